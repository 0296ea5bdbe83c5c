//! The fast path for a multicast group that leaves by just one port.

use super::{Findings, egress::Egress};
use crate::datapath::bridge::{Frame, Ingress, snooping};
use crate::datapath::fdb::EntryMeta;
use crate::datapath::snapshot::{Multicast, VlanView};
use crate::types::PortSet;

/// Whether a frame is for a group, and is sure to be no control frame by its address.
#[inline(always)]
pub(super) fn is_for_ip_group(frame: &impl Frame) -> bool {
    matches!(frame.header(), [0x01, 0x00, 0x5e, ..] | [0x33, 0x33, ..])
}

impl Findings {
    /// Decides anew for those of the first frames that are for a group, and whose source is known.
    #[inline(never)]
    pub(super) fn decide_groups(
        &mut self,
        frames: &[impl Frame],
        multicast: &Multicast,
        from: &Ingress<'_>,
    ) {
        let snapshot = from.snapshot;
        let layout = snapshot.layout();
        if layout.policy(from.port).limits_multicast() {
            return;
        }
        let links = PortSet::ALL - snapshot.host_ports();
        let barred = PortSet::only(from.port) | snapshot.isolated_from(from.port);
        let mut last = (0, VlanView::default());
        for (index, frame) in frames.iter().enumerate().filter(|(_, it)| is_for_ip_group(*it)) {
            let vlan = self.headers.vlans[index];
            if vlan != last.0 {
                last = (vlan, snapshot.vlan(vlan));
            }
            let view = &last.1;
            let learnt =
                EntryMeta::new(view.generation(snapshot.port(from.port)), from.table.tick());
            if !view.open.contains(from.port)
                || self.sources.found(index) != Some((from.port, learnt))
            {
                continue;
            }
            let is_tagged = self.headers.are_tagged[index];
            let snooped = snooping::snoop(frame, is_tagged, vlan, multicast);
            let mut exits = ((snooped.hosts | links) & (view.open - barred)).iter();
            if let (Some(port), None, None) = (exits.next(), exits.next(), snooped.message)
                && snooped.hosts != PortSet::ALL
                && !layout.unusual.contains(port)
            {
                let turns = (snapshot.port(port).untagged != vlan) != is_tagged;
                self.egresses[index] = Egress::new(port.get(), turns, false);
            }
        }
    }
}
