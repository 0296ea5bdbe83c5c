//! Where a GSO frame may stay whole.
//!
//! Such a frame must be unicast TCP, so that it is never trapped. The stages judge it by
//! [`Frame::wire_length`], and count it as its segments. It stays whole only for its addressee:
//! whoever overhears it in a flood or through a mirror gets frames as they are on a wire.

use super::{Frame, shortest::MARK};
use crate::datapath::fdb::{FdbHandle, Key, Remote};
use crate::datapath::frame::{Header, TAG_LENGTH, VLAN_BITS};
use crate::datapath::snapshot::Snapshot;
use crate::types::PortNumber;

impl Snapshot {
    /// Whether a GSO frame may come in whole by this port. Its destination must be known. The port
    /// must neither hold its frames nor limit unknown unicast, since both go frame by frame.
    pub fn admits_gso(&self, frame: &impl Frame, port: PortNumber, fdb: FdbHandle<'_>) -> bool {
        let bridge_port = self.lag_map().bridge_port(port);
        let [.., unknown] = self.layout().policy(bridge_port).storm;
        let vlan = self.vlan_past_mark(frame, bridge_port);
        let destination = Key::from_frame(vlan, Header(frame.header()).destination());
        let counts = |entry @ (port, meta)| {
            let is_current = |vlan| self.is_current(vlan, port, meta);
            Remote::of(entry).is_some() || destination.vlan().is_some_and(is_current)
        };
        let is_known = fdb.lookup(destination).is_some_and(counts)
            || self.static_port(vlan, destination.mac()).is_some();
        let is_wrapped = self.customer_ports().contains(bridge_port);
        is_known && unknown.is_none() && !self.holds_frames(port) && !is_wrapped
    }

    /// Whether a GSO frame may leave whole by this port, if its device takes one. The port must
    /// serve hosts. Another switch may read its end of a veth with a driver that knows no offloads.
    pub fn emits_gso(&self, port: PortNumber) -> bool {
        let port = self.lag_map().bridge_port(port);
        let is_mirror = self.layout().mirrors.iter().any(|mirror| mirror.to == port);
        self.host_ports().contains(port) && !self.border().stp.contains(port) && !is_mirror
    }

    fn vlan_past_mark(&self, frame: &impl Frame, port: PortNumber) -> u16 {
        let vlan_at = |offset: usize| {
            let header = Header(frame.start().get(offset..)?.first_chunk()?);
            Some(header.tag_of(self.layout().policy(port).tpid)? & VLAN_BITS)
        };
        let outer = vlan_at(0);
        let vlan = if outer == Some(MARK) { vlan_at(TAG_LENGTH) } else { outer };
        vlan.filter(|&vlan| vlan != 0).unwrap_or(self.port(port).untagged)
    }
}
