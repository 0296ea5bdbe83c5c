//! Around all other stages, on a switch with mirrors: copies of frames as they come in or go out.

use super::punt::Protocol;
use super::{DropReason, Frame, HEADER, Ingress, Outbox, priority::vlan_of, provider::outer_tag};
use crate::datapath::frame::{TAG_LENGTH, VLAN_BITS};
use crate::datapath::snapshot::Mirror;
use crate::types::{PortNumber, VlanId};

impl<F: Frame> Outbox<F> {
    pub(super) fn mirror_incoming(&mut self, burst: &[F], mirror: &Mirror, from: &Ingress<'_>) {
        let is_in_vlan = |frame: &F| {
            let mut tag = outer_tag(frame.header(), from);
            // The mark of shortest-path unicast lies outside the frame's own tag.
            if tag.is_some_and(|tag| tag & VLAN_BITS == VLAN_BITS) {
                tag = frame
                    .start()
                    .get(TAG_LENGTH..)
                    .and_then(<[u8]>::first_chunk)
                    .and_then(|rest| outer_tag(rest, from));
            }
            VlanId::new(vlan_of(tag, from)).is_some_and(|vlan| mirror.vlans.contains(vlan))
        };
        let takes_all = mirror.incoming.contains(from.port);
        if takes_all
            || !mirror.vlans.is_empty()
                && from.snapshot.layout().mirrors.iter().all(|it| it.to != from.port)
        {
            for frame in burst.iter().filter(|frame| takes_all || is_in_vlan(frame)) {
                self.copy_to(mirror.to, frame.share(), from);
            }
        }
    }

    pub(super) fn mirror_outgoing(&mut self, mirror: &Mirror, from: &Ingress<'_>) {
        for port in (self.waiting & mirror.outgoing).iter() {
            for at in 0..self.queues[port.index()].len() {
                self.copy_to(mirror.to, self.queues[port.index()][at].share(), from);
            }
        }
    }

    /// A switch behind the mirror would take our neighbours' MTP frames for its own.
    fn copy_to(&mut self, port: PortNumber, frame: F, from: &Ingress<'_>) {
        if frame.wire_length() > usize::from(from.snapshot.port(port).longest) + TAG_LENGTH {
            from.counters.port(port).count_drop(DropReason::EgressMtu, frame.wire_frames() as u64);
        } else if frame.length() >= HEADER && Protocol::of(frame.header()) != Some(Protocol::Mtp) {
            self.enqueue(port, frame, from.counters);
        }
    }
}
