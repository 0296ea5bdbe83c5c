//! The fast path for a multicast group that leaves by just one port.

use super::{Findings, egress::Egress};
use crate::datapath::bridge::{BURST, Frame, Ingress, snooping};
use crate::datapath::fdb::EntryMeta;
use crate::datapath::groups::{Family, Group, Packet};
use crate::datapath::snapshot::Multicast;
use crate::types::PortSet;
use arrayvec::ArrayVec;

/// Whether a frame is for a group, and is sure to be no control frame by its address.
#[inline(always)]
pub(super) fn is_for_ip_group(frame: &impl Frame) -> bool {
    matches!(frame.header(), [0x01, 0x00, 0x5e, ..] | [0x33, 0x33, ..])
}

/// One frame's group.
struct Wanted<'a> {
    index: u16,
    vlan: u16,
    family: Family,
    group: Group,
    members: &'a PortSet,
}

/// What holds for all of a port's frames of one IP version in one VLAN.
#[derive(Default)]
struct Domain {
    /// What a source's entry holds if learning would not change it. None if the slow path must decide.
    learnt: Option<EntryMeta>,
    /// The ports that a frame may leave by, and those of them that get every group.
    exits: PortSet,
    always: PortSet,
}

impl Domain {
    #[inline(never)]
    fn of((vlan, family): (u16, Family), multicast: &Multicast, from: &Ingress<'_>) -> Self {
        let snapshot = from.snapshot;
        let view = snapshot.vlan(vlan);
        let Some(rules) = multicast.vlan(vlan) else { return Self::default() };
        let unasked = rules.families[family as usize].groups | rules.takes_all;
        let exits = view.open.without(from.port) - snapshot.isolated_from(from.port);
        let learnt = EntryMeta::new(view.generation(snapshot.port(from.port)), from.table.tick());
        Self {
            learnt: (view.open.contains(from.port) && unasked != PortSet::ALL).then_some(learnt),
            exits,
            always: exits - (snapshot.host_ports() - unasked),
        }
    }
}

impl Findings {
    /// Decides anew for those frames that are for a group, and whose source is known.
    #[inline(never)]
    pub(super) fn decide_groups(
        &mut self,
        frames: &[impl Frame],
        multicast: &Multicast,
        from: &Ingress<'_>,
    ) {
        let layout = from.snapshot.layout();
        if layout.policy(from.port).limits_multicast() {
            return;
        }
        let Self { headers, sources, egresses, .. } = self;
        let mut all = ArrayVec::<Wanted<'_>, BURST>::new();
        for (index, frame) in frames.iter().enumerate().take(BURST) {
            if let Packet::Data(family, group) = snooping::read(frame, headers.are_tagged[index]) {
                let vlan = headers.vlans[index];
                all.push(Wanted {
                    index: index as u16,
                    vlan,
                    family,
                    group,
                    members: &PortSet::EMPTY,
                });
            }
        }
        // A loop of its own, so that the processor waits for several of its cache misses at once.
        for wanted in &mut all {
            wanted.members =
                multicast.members(wanted.vlan, wanted.group).unwrap_or(&PortSet::EMPTY);
        }
        let mut last = ((0, Family::V4), Domain::default());
        for &Wanted { index, vlan, family, members, .. } in &all {
            let index = usize::from(index);
            if last.0 != (vlan, family) {
                last = ((vlan, family), Domain::of((vlan, family), multicast, from));
            }
            let domain = &last.1;
            let mut ports = (*members & domain.exits) | domain.always;
            if multicast.addresses > 0 {
                let registered = snooping::registered(&frames[index], vlan, multicast);
                ports = ports | (registered.unwrap_or_default() & domain.exits);
            }
            if let Some(port) = ports.sole()
                && domain.learnt.is_some_and(|it| sources.found(index) == Some((from.port, it)))
                && !layout.unusual.contains(port)
            {
                let turns =
                    (from.snapshot.port(port).untagged != vlan) != headers.are_tagged[index];
                egresses[index] = Egress::new(port.get(), turns, false);
            }
        }
    }
}
