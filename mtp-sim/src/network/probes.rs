//! Hosts' frames, forwarded by the real bridge and the real MAC table.

use super::{Action, Network, Node, Violation};
use mtp_core::bridge::{Bridge, Burst, Counters, HeapFrame, Ingress};
use mtp_core::table::MacTable;
use mtp_core::topology::{End, Topology};
use mtp_core::types::{MacAddr, VlanId};
use std::{cell::RefCell, collections::HashMap};

/// A loop through host ports may last until the next hello, so a probe's copies are limited.
const COPIES_PER_PLUG: usize = 4;

thread_local! {
    /// It holds nothing between bursts, so every switch can use the one.
    static BRIDGE: RefCell<(Bridge<HeapFrame>, Counters)> = RefCell::default();
}

#[derive(Clone)]
pub(super) struct Packet {
    probe: usize,
    frame: HeapFrame,
    /// It was on a hub, or went from a switch into a port that serves hosts. Which VLAN it is in
    /// from there on is not up to the switches.
    left_the_switches: bool,
}

#[derive(Clone)]
struct Probe {
    vlan: VlanId,
    copies: usize,
    reached: Vec<usize>,
}

#[derive(Default)]
pub(super) struct Probes {
    sent: Vec<Probe>,
    tables: HashMap<usize, MacTable>,
}

/// The switches of a copy have learnt nothing.
impl Clone for Probes {
    fn clone(&self) -> Self {
        Self { sent: self.sent.clone(), tables: HashMap::new() }
    }
}

impl Probes {
    pub fn forget(&mut self, switch: usize) {
        self.tables.remove(&switch);
    }
}

impl Network {
    /// Sends one frame to a host, or to all. Returns the probe's number.
    pub fn probe(&mut self, from: usize, to: Option<usize>, vlan: VlanId) -> usize {
        let mut bytes = [
            to.map_or(MacAddr::BROADCAST, Topology::host_address).0,
            Topology::host_address(from).0,
        ]
        .concat();
        if self.topology.hosts[from].vlans.len() > 1 {
            bytes.extend([[0x81, 0], vlan.get().to_be_bytes()].concat());
        }
        bytes.extend([0x88, 0xb5]);
        bytes.resize(64, 0);
        let probe = self.probes.sent.len();
        self.probes.sent.push(Probe { vlan, copies: 0, reached: Vec::new() });
        self.note(|network| {
            format!(
                "{} sends probe {probe} to {to:?} in VLAN {vlan}",
                network.topology.hosts[from].name
            )
        });
        self.send_data(
            self.wires.hosts[from],
            Packet { probe, frame: HeapFrame::new(bytes), left_the_switches: false },
        );
        probe
    }

    /// The hosts that a probe has reached, once for each copy.
    pub fn reached(&self, probe: usize) -> &[usize] {
        &self.probes.sent[probe].reached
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
            Node::Port(end) => {
                let is_link_cable = matches!(self.wires.plugs[to ^ 1].node, Node::Port(_));
                let as_host =
                    self.switches[end.switch].forwarding.snapshot.host_ports().contains(end.port);
                let left_the_switches = packet.left_the_switches || is_link_cable && as_host;
                self.bridge(end, Packet { left_the_switches, ..packet });
            }
        }
    }

    fn bridge(&mut self, End { switch: index, port }: End, packet: Packet) {
        let (switch, limit) = (&self.switches[index], self.topology.hosts.len() * 2);
        let table = self
            .probes
            .tables
            .entry(index)
            .or_insert_with(|| MacTable::new(limit.max(600), index as u64));
        let mut out = Vec::new();
        BRIDGE.with_borrow_mut(|(bridge, counters)| {
            let (snapshot, leased) = (&switch.forwarding.snapshot, switch.is_leased(self.now));
            let from = Ingress { port, snapshot, table: table.table(), counters, leased };
            bridge.forward(&mut Burst::from_iter([packet.frame.clone()]), &from);
            bridge.flush(counters, |port, frames| {
                out.extend(frames.drain(..).map(|frame| (port, frame)))
            });
        });
        for (port, frame) in out {
            let end = End { switch: index, port };
            self.note(|network| {
                format!("probe {} leaves by {}", packet.probe, network.topology.end_name(end))
            });
            self.send_data(self.wires.plug(end), Packet { frame, ..packet });
        }
    }

    fn deliver(&mut self, index: usize, packet: &Packet) {
        let (probe, host) = (&mut self.probes.sent[packet.probe], &self.topology.hosts[index]);
        probe.reached.push(index);
        let arrived_in = match packet.frame.bytes()[12..] {
            [0x81, 0, high, low, ..] => VlanId::new(u16::from_be_bytes([high, low])),
            _ => host.vlans.first(),
        };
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
