//! Whether a frame that was queued under an earlier snapshot may still leave.
//!
//! A frame can wait in an egress queue for longer than a failover's flushes last. Sent afterwards,
//! it would teach the switches beyond the old way to its source, and nothing would flush that.

use super::{Frame, shortest::MARK};
use crate::datapath::fdb::{FdbHandle, Key};
use crate::datapath::frame::{Header, TAG_LENGTH, VLAN_BITS};
use crate::datapath::snapshot::{Mode, Snapshot};
use crate::types::{PortNumber, VlanId};

/// What a port's egress queues hold their frames against.
#[derive(Clone, Copy)]
pub struct Recheck<'a> {
    port: PortNumber,
    pub(super) snapshot: &'a Snapshot,
    fdb: FdbHandle<'a>,
}

impl<'a> Recheck<'a> {
    /// For the queues of a port, which may be a LAG's member.
    #[inline]
    pub fn new(port: PortNumber, snapshot: &'a Snapshot, fdb: FdbHandle<'a>) -> Self {
        Self { port: snapshot.lag_map().bridge_port(port), snapshot, fdb }
    }

    pub(super) fn is_outdated(&self, frame: &impl Frame) -> bool {
        let Self { port, snapshot, fdb } = *self;
        if snapshot.layout().mirrors.iter().any(|mirror| mirror.to == port) {
            return false;
        }
        let Some(vlan) = self.vlan_of(frame) else { return true };
        let is_link = !snapshot.host_ports().contains(port);
        // Nothing is learnt from it there, and it may be on a route.
        if is_link && snapshot.routing(vlan.get()).mode == Mode::Shortest {
            return false;
        }
        let source = Key::from_frame(vlan.get(), Header(frame.header()).source());
        let is_behind_us = || {
            snapshot.static_port(vlan.get(), source.mac()).is_some()
                || snapshot.backbone().is_some_and(|it| it.address == source.mac())
                || fdb.lookup(source).is_some_and(|(known, meta)| {
                    known != port && snapshot.is_current(vlan, known, meta)
                })
        };
        !snapshot.open_ports(vlan).contains(port) || is_link && !is_behind_us()
    }

    fn vlan_of(&self, frame: &impl Frame) -> Option<VlanId> {
        let tpid = self.snapshot.layout().policy(self.port).tpid;
        let vlan_at = |at: usize| {
            Some(Header(frame.start().get(at..)?.first_chunk()?).tag_of(tpid)? & VLAN_BITS)
        };
        let tagged = if vlan_at(0) == Some(MARK) { vlan_at(TAG_LENGTH) } else { vlan_at(0) };
        VlanId::new(tagged.unwrap_or(self.snapshot.port(self.port).untagged))
    }
}
