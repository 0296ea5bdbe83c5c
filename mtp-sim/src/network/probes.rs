//! Hosts' frames, forwarded by the real bridge and the real FDB.

use super::{Action, Network, Node, Violation, packet::Packet, switch::Input};
use mtp_core::datapath::bridge::HeapFrame;
use mtp_core::topology::{End, Topology};
use mtp_core::types::{MacAddr, VlanId};
use std::collections::HashMap;

/// A loop through host ports may last until the next hello, so a probe's copies are limited.
const COPIES_PER_PLUG: usize = 4;
/// A probe's EtherType, which IEEE keeps for experiments, and its length.
const ETHERTYPE: u16 = 0x88b5;
const LENGTH: usize = 64;

#[derive(Clone)]
struct Probe {
    vlan: VlanId,
    copies: usize,
    reached: Vec<usize>,
    /// What the way to each of those cost.
    costs: Vec<u64>,
}

#[derive(Default)]
pub(super) struct Probes {
    sent: Vec<Probe>,

    /// The hosts that have another's address.
    moved: HashMap<usize, MacAddr>,
    carried: HashMap<End, u64>,
    received: HashMap<usize, Vec<Vec<u8>>>,
    /// A frame has gone from a switch into a port that serves hosts.
    has_strayed: bool,
}

/// A copy counts what its own ports carry.
impl Clone for Probes {
    fn clone(&self) -> Self {
        Self {
            sent: self.sent.clone(),
            moved: self.moved.clone(),
            has_strayed: self.has_strayed,
            ..Self::default()
        }
    }
}

impl Network {
    /// A host's MAC address, which changes if it is swapped with another.
    pub fn address(&self, host: usize) -> MacAddr {
        self.probes.moved.get(&host).copied().unwrap_or(Topology::host_address(host))
    }

    pub(super) fn swap_hosts(&mut self, a: usize, b: usize) {
        let swapped = [(a, self.address(b)), (b, self.address(a))];
        self.probes.moved.extend(swapped);
    }

    /// Sends one frame to a host, or to all. Returns the probe's number.
    pub fn probe(&mut self, from: usize, to: Option<usize>, vlan: VlanId) -> usize {
        self.probe_as(
            from,
            self.address(from),
            to.map_or(MacAddr::BROADCAST, |to| self.address(to)),
            vlan,
        )
    }

    /// Sends one frame from a host, with any addresses. Returns the probe's number.
    pub fn probe_as(&mut self, from: usize, source: MacAddr, to: MacAddr, vlan: VlanId) -> usize {
        let mut bytes = [to.0, source.0].concat();
        if self.topology.hosts[from].vlans.len() > 1 {
            bytes.extend([[0x81, 0], vlan.get().to_be_bytes()].concat());
        }
        bytes.extend(ETHERTYPE.to_be_bytes());
        bytes.resize(LENGTH, 0);
        let probe = self.probes.sent.len();
        self.probes.sent.push(Probe { vlan, copies: 0, reached: Vec::new(), costs: Vec::new() });
        self.note(|network| {
            format!(
                "{} sends probe {probe} to {to:?} in VLAN {vlan}",
                network.topology.hosts[from].name
            )
        });
        self.send_data(
            self.wires.hosts[from],
            Packet {
                probe,
                frame: HeapFrame::new(bytes),
                left_the_switches: false,
                cost: 0,
                last_cost: 0,
            },
        );
        probe
    }

    /// Sends the frame by which a switch announces a host, queries or declares. It is data to other switches.
    pub(super) fn announce(&mut self, from: End, frame: HeapFrame) {
        let packet = self.unchecked(frame);
        self.leave(from, packet);
    }

    /// Sends any frame from a host. Returns the probe's number.
    pub fn send_frame(&mut self, from: usize, frame: &[u8]) -> usize {
        let packet = self.unchecked(HeapFrame::new(frame.into()));
        let probe = packet.probe;
        self.send_data(self.wires.hosts[from], packet);
        probe
    }

    /// A probe that may arrive in any VLAN.
    fn unchecked(&mut self, frame: HeapFrame) -> Packet {
        let probe = self.probes.sent.len();
        self.probes.sent.push(Probe {
            vlan: VlanId::DEFAULT,
            copies: 0,
            reached: Vec::new(),
            costs: Vec::new(),
        });
        Packet { probe, frame, left_the_switches: true, cost: 0, last_cost: 0 }
    }

    /// The frames that a host has got since this was last asked. They are kept from the first call on.
    pub fn take_frames(&mut self, host: usize) -> Vec<Vec<u8>> {
        std::mem::take(self.probes.received.entry(host).or_default())
    }

    /// The hosts that a probe has reached, once for each copy.
    pub fn reached(&self, probe: usize) -> &[usize] {
        &self.probes.sent[probe].reached
    }

    /// The path cost of a probe's first copy to reach a host. None if none has come there.
    pub fn cost(&self, probe: usize, host: usize) -> Option<u64> {
        let Probe { reached, costs, .. } = &self.probes.sent[probe];
        Some(costs[reached.iter().position(|&it| it == host)?])
    }

    /// How many hosts' frames a port has sent.
    pub fn carried(&self, end: End) -> u64 {
        self.probes.carried.get(&end).copied().unwrap_or(0)
    }

    fn send_data(&mut self, from: usize, mut packet: Packet) {
        packet.left_the_switches |= self.wires.is_on_hub(from);
        for to in self.wires.listeners(from).collect::<Vec<usize>>() {
            let copies = &mut self.probes.sent[packet.probe].copies;
            *copies += 1;
            if *copies <= COPIES_PER_PLUG * self.wires.plugs.len() {
                self.schedule(
                    self.now + self.conditions.delay,
                    Action::Data { to, packet: packet.clone() },
                );
            }
        }
    }

    pub(super) fn receive_data(&mut self, to: usize, packet: Packet) {
        match self.wires.plugs[to].node {
            Node::Host(host) => self.deliver(host, &packet),
            Node::Port(end) if self.topology.is_old(end.switch) => self.bridge_data(end, &packet),
            Node::Port(end) => {
                if let Some(packet) = self.hold(end, packet) {
                    self.admit(end, packet);
                }
            }
        }
    }

    /// Whether a switch has taken a frame from another switch for a host's, whose sender then seems
    /// to have moved.
    pub(crate) fn has_strayed_frames(&self) -> bool {
        self.probes.has_strayed
    }

    /// Has a switch take in a packet.
    pub(super) fn admit(&mut self, end: End, packet: Packet) {
        let far = self.wires.plugs[self.wires.plug(end) ^ 1].node;
        let is_link_cable = matches!(far, Node::Port(far) if !self.topology.is_old(far.switch));
        let host_ports = self.switches[end.switch].forwarding.snapshot.host_ports();
        let as_host = host_ports.contains(self.bridge_port(end).port);
        self.probes.has_strayed |= is_link_cable && as_host;
        let left_the_switches = packet.left_the_switches || is_link_cable && as_host;
        self.forward(end, Packet { left_the_switches, ..packet });
    }

    fn forward(&mut self, from: End, packet: Packet) {
        let bridged = self.bridge(from, packet.frame.clone());
        if let Some(frame) =
            bridged.trapped.filter(|_| self.switches[from.switch].services.is_some())
        {
            self.give(from.switch, Input::Punted(from.port, frame));
        }
        for (port, frame) in bridged.sent {
            let end = End { port, ..from };
            let settings = self.settings(from.switch);
            let vlan = self.probes.sent[packet.probe].vlan;
            let cost = packet.cost + packet.last_cost;
            let last_cost =
                settings.lead_of(port).map_or(0, |port| settings.cost(port, vlan).into());
            self.queue(end, Packet { frame, cost, last_cost, ..packet });
        }
    }

    /// Puts a packet on a port's cable.
    pub(super) fn leave(&mut self, end: End, packet: Packet) {
        *self.probes.carried.entry(end).or_default() += 1;
        self.note(|network| {
            format!("probe {} leaves by {}", packet.probe, network.topology.end_name(end))
        });
        self.send_data(self.wires.plug(end), packet);
    }

    fn deliver(&mut self, index: usize, packet: &Packet) {
        let probe = &mut self.probes.sent[packet.probe];
        let host = &self.topology.hosts[index];
        if let Some(frames) = self.probes.received.get_mut(&index) {
            frames.push(packet.frame.bytes().into());
        }
        probe.reached.push(index);
        probe.costs.push(packet.cost);
        let arrived_in = match packet.frame.bytes()[12..] {
            [0x81, 0, high, low, ..] => VlanId::new(u16::from_be_bytes([high, low])),
            _ => host.vlans.first(),
        };
        // A link through a hub outlives the hub by a moment, and sends its host the tree's mark.
        let is_marked = matches!(packet.frame.bytes()[12..], [0x81, 0, 0x0f, 0xff, ..]);
        if is_marked && self.wires.plugs[self.wires.hosts[index]].was_on_hub {
            return;
        }
        if (arrived_in != Some(probe.vlan) || !host.vlans.contains(probe.vlan))
            && !packet.left_the_switches
        {
            let leak = Violation::Leak(format!(
                "a frame of VLAN {} reached {} in VLAN {}",
                probe.vlan, host.name, host.vlans
            ));
            self.violate(leak);
        }
    }
}
