//! Which VLANs each port serves for hosts. Snooping and registration follow that.

use super::{Engine, Status, port::Port};
use crate::types::{Instant, PortNumber, PortSet, VlanId, VlanSet};

/// What has happened since the control plane last asked.
#[derive(Clone, Debug, Default)]
pub(crate) struct PortNews {
    /// The ports that have begun or ceased to serve hosts, in some VLAN.
    pub hosts: PortSet,
    /// The ports whose status has changed.
    pub status: PortSet,
    /// The VLANs that have had a takeover or a topology change at the border, on any switch.
    pub border: VlanSet,
    /// Those of them that have had a takeover.
    pub taken_over: VlanSet,
}

impl PortNews {
    #[inline]
    pub fn is_empty(&self) -> bool {
        (self.hosts | self.status).is_empty() && self.border.is_empty()
    }
}

impl Port {
    /// The tagged VLANs that its neighbour would have to declare, and has not.
    pub(super) fn undeclared(&self) -> VlanSet {
        self.declared.as_ref().map(|it| self.settings.tagged().difference(it)).unwrap_or_default()
    }
}

impl Engine {
    #[inline]
    pub(crate) fn has_port_news(&self) -> bool {
        !self.border.news.is_empty()
    }

    pub(crate) fn take_port_news(&mut self) -> PortNews {
        std::mem::take(&mut self.border.news)
    }

    /// The VLANs in which a port serves hosts, or would if its neighbour declared them.
    pub(crate) fn offered_vlans(&self, port: PortNumber) -> VlanSet {
        let port = self.port_at(port).map(|at| &self.ports[at]);
        let serving = port.filter(|port| port.status.serves_hosts());
        serving.map(|port| port.settings.vlans.difference(&port.segment.yields)).unwrap_or_default()
    }

    /// The VLANs in which a port serves hosts.
    pub(crate) fn served_vlans(&self, port: PortNumber) -> VlanSet {
        let unserved = self.port_at(port).map(|at| &self.ports[at].unserved);
        unserved.map(|it| self.offered_vlans(port).difference(it)).unwrap_or_default()
    }

    /// Whether a port blocks a VLAN because its neighbour has not declared it.
    pub(crate) fn is_undeclared(&self, port: PortNumber, vlan: VlanId) -> bool {
        let port = self.port_at(port).map(|at| &self.ports[at]);
        port.is_some_and(|it| {
            it.declared.is_some() && it.status != Status::Up && it.undeclared().contains(vlan)
        })
    }

    /// Whether a port has a carrier, and no switch of ours at its other end.
    pub(crate) fn faces_hosts(&self, port: PortNumber) -> bool {
        self.port_at(port).is_some_and(|at| self.ports[at].carrier && !self.ports[at].is_link)
    }

    /// The host ports that lead to old bridges or share a segment, or just did. Hosts move between those unheard.
    pub(crate) fn ports_toward_bridges(&self, now: Instant) -> PortSet {
        let serving = self.ports.iter().filter(|port| port.status.serves_hosts());
        let bridged = serving.filter(|port| {
            port.is_border() || !port.peers.is_empty() || port.is_segment_stirring(now)
        });
        bridged.map(|port| port.number).collect()
    }

    /// Blocks a port's tagged VLANs but for these, while it serves hosts. None lifts that.
    pub(crate) fn set_declared(&mut self, port: PortNumber, vlans: Option<VlanSet>) {
        if let Some(at) = self.port_at(port) {
            self.ports[at].declared = vlans.map(Box::new);
            self.update_unserved(at);
        }
    }

    /// Has a port that serves hosts forget their addresses.
    pub(crate) fn forget_hosts(&mut self, port: PortNumber) {
        if self.snapshot.host_ports().contains(port) {
            self.snapshot.reset_port(port, true);
        }
    }

    /// A random number for another protocol.
    pub(crate) fn draw_seed(&mut self) -> u64 {
        self.seeds.u64(..)
    }

    /// A random number that may go on the wire, since it tells nothing of the seeds.
    pub(crate) fn draw_nonce(&mut self) -> u32 {
        self.random.u32(..)
    }

    /// Writes the VLANs that a port carries and does not serve into the snapshot.
    pub(super) fn update_unserved(&mut self, at: usize) {
        let port = &mut self.ports[at];
        let mut unserved = port.segment.yields.clone();
        if port.status != Status::Up {
            unserved.add_all(&port.undeclared());
        }
        if unserved != port.unserved {
            self.snapshot.set_unserved(port.number, &port.unserved, &unserved);
            port.unserved = unserved;
            self.border.news.hosts.insert(port.number);
        }
    }
}
