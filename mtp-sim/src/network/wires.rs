//! Cables and hubs: who hears whom.

use super::{Action, Network, safety::Witness};
use mtp_core::datapath::bridge::{HeapFrame, punt::Protocol};
use mtp_core::protocols::mtp::wire;
use mtp_core::topology::{End, Topology};
use mtp_core::types::PortNumber;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Node {
    Port(End),
    Host(usize),
}

/// One end of a cable. Plugs 2n and 2n + 1 are cable n's.
#[derive(Clone, Debug)]
pub(crate) struct Plug {
    pub node: Node,
    /// Its own cable, or the one that a hub has joined it to.
    pub segment: usize,
    pub carrier: bool,
    /// Frames toward it are lost.
    pub deaf: bool,
    /// Its switch has no power, so the far end has no carrier.
    pub dark: bool,
    pub was_on_hub: bool,
}

#[derive(Clone)]
pub(super) struct Wires {
    pub plugs: Vec<Plug>,
    /// The plugs on each segment.
    pub segments: Vec<Vec<usize>>,
    /// Each switch's plugs.
    pub ports: Vec<Vec<(PortNumber, usize)>>,
    pub hosts: Vec<usize>,
}

impl Wires {
    pub fn new(topology: &Topology) -> Self {
        let links = topology.links.iter().flat_map(|link| link.ends.map(Node::Port));
        let hosts = topology
            .hosts
            .iter()
            .enumerate()
            .flat_map(|(index, host)| [Node::Port(host.at), Node::Host(index)]);
        let plug = |(at, node)| Plug {
            node,
            segment: at / 2,
            carrier: true,
            deaf: false,
            dark: false,
            was_on_hub: false,
        };
        let plugs: Vec<Plug> = links.chain(hosts).enumerate().map(plug).collect();
        let mut wires = Self {
            segments: (0..plugs.len() / 2).map(|cable| vec![2 * cable, 2 * cable + 1]).collect(),
            ports: vec![Vec::new(); topology.switches.len()],
            hosts: Vec::new(),
            plugs,
        };
        for (at, plug) in wires.plugs.iter().enumerate() {
            match plug.node {
                Node::Port(end) => wires.ports[end.switch].push((end.port, at)),
                Node::Host(_) => wires.hosts.push(at),
            }
        }
        wires
    }

    /// # Panics
    /// If the topology has no such port.
    pub fn plug(&self, end: End) -> usize {
        self.ports[end.switch]
            .iter()
            .find(|(port, _)| *port == end.port)
            .expect("a port of the topology")
            .1
    }

    pub fn has_carrier(&self, plug: usize) -> bool {
        self.plugs[plug].carrier && (!self.plugs[plug ^ 1].dark || self.is_on_hub(plug))
    }

    pub fn is_on_hub(&self, plug: usize) -> bool {
        self.segments[self.plugs[plug].segment].len() > 2
    }

    /// The plugs that a frame from this one reaches.
    pub fn listeners(&self, from: usize) -> impl Iterator<Item = usize> + '_ {
        let others = self.segments[self.plugs[from].segment].iter().copied();
        others.filter(move |&to| {
            to != from && self.has_carrier(from) && self.has_carrier(to) && !self.plugs[to].deaf
        })
    }

    pub fn move_cable(&mut self, plug: usize, segment: usize) {
        for plug in [plug, plug ^ 1] {
            let old = std::mem::replace(&mut self.plugs[plug].segment, segment);
            self.segments[old].retain(|&other| other != plug);
            self.segments[segment].push(plug);
        }
        if self.segments[segment].len() > 2 {
            for &plug in &self.segments[segment] {
                self.plugs[plug].was_on_hub = true;
            }
        }
    }
}

impl Network {
    pub(crate) fn plugs(&self) -> &[Plug] {
        &self.wires.plugs
    }

    /// The plugs of each segment that have carrier.
    pub(crate) fn segments(&self) -> impl Iterator<Item = Vec<&Plug>> {
        let live = |plugs: &Vec<usize>| {
            plugs
                .iter()
                .filter(|&&plug| self.wires.has_carrier(plug))
                .map(|&plug| &self.wires.plugs[plug])
                .collect()
        };
        self.wires.segments.iter().map(live)
    }

    pub(super) fn send_control(&mut self, from: End, frame: HeapFrame) {
        let plug = self.wires.plug(from);
        let faces_bridge = matches!(self.wires.plugs[plug ^ 1].node, Node::Port(far) if self.topology.is_old(far.switch));
        let is_for_hosts = matches!(Protocol::of(frame.bytes()), None | Some(Protocol::Mrp));
        if is_for_hosts && !frame.bytes().starts_with(&wire::DESTINATION.0) {
            return self.announce(from, frame);
        } else if faces_bridge {
            return self.pass_control(from, frame.bytes().into(), 0);
        }
        let conditions = self.conditions;
        let from = Witness {
            plug,
            changes: self.switches[from.switch].changes,
            is_hello: wire::is_hello(frame.bytes()),
            crossings: None,
        };
        let is_port = |&to: &usize| matches!(self.wires.plugs[to].node, Node::Port(_));
        for to in self.wires.listeners(plug).filter(is_port).collect::<Vec<usize>>() {
            let copies = usize::from(!self.happens(conditions.loss))
                + usize::from(self.happens(conditions.duplicates));
            for _ in 0..copies {
                let most = if self.happens(conditions.stragglers) {
                    Duration::from_secs(1)
                } else {
                    conditions.jitter
                };
                let at = self.now + conditions.delay + self.up_to(most);
                self.records_under_way += usize::from(!from.is_hello);
                self.schedule(at, Action::Control { to, frame: frame.clone(), from });
            }
        }
    }
}
