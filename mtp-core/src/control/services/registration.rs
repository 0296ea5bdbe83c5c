//! Passes declarations on: from port to port, and by the bulletins from switch to switch.
//!
//! To its neighbours the whole MTP network is one bridge. What any port registers, or is configured
//! with, every other port declares.

use super::topics;
use crate::datapath::bridge::DropReason;
use crate::datapath::groups::Group;
use crate::datapath::snapshot::Snapshot;
use crate::protocols::bulletin::Board;
use crate::protocols::mrp::{Attribute, Kind, MAX_GROUPS, Participant, RegistrationRow};
use crate::protocols::mtp::engine::Engine;
use crate::settings::{OptionsByPort, Tagging};
use crate::types::{Instant, MacAddr, PortNumber, PortSet, VlanId, VlanSet};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// However fast neighbours change their minds, the outcome is worked out no more often than this.
const INTERVAL: Duration = Duration::from_millis(20);
/// The most group addresses of other switches that are held. Past that, whole VLANs stand for them.
const MAX_FAR_GROUPS: usize = 4 * MAX_GROUPS;

#[derive(Clone, Debug, Default)]
pub(super) struct Registrations {
    participants: BTreeMap<PortNumber, Participant>,
    /// Something has changed that the outcome depends on, and when that may be worked out.
    is_stale: bool,
    work_at: Instant,
    /// The VLANs that have a member on some port of this switch, and on a second or a far one.
    once: VlanSet,
    twice: VlanSet,
    /// Each group, with the ports that have registered it, and whether another switch has too.
    groups: BTreeMap<Attribute, (PortSet, bool)>,
    /// The ports that have yet to be told what to declare. One is told in each round.
    owed: PortSet,
    /// When the first of the participants' timers is due.
    timer_at: Option<Instant>,
}

impl Registrations {
    pub fn ports(&self) -> PortSet {
        self.participants.keys().copied().collect()
    }

    pub fn configure(&mut self, options: &OptionsByPort, engine: &mut Engine) {
        let mut old = std::mem::take(&mut self.participants);
        let ports =
            Vec::from_iter(engine.settings().ports.iter().map(|it| (it.number, it.tagging)));
        for (port, tagging) in ports {
            let Some((protocol, options)) =
                options.get(&port).and_then(|it| Some((it.registration?, it)))
            else {
                engine.set_declared(port, None);
                continue;
            };
            let is_provider = tagging != Tagging::Customer;
            let is_same =
                |it: &Participant| (it.protocol, it.is_provider) == (protocol, is_provider);
            let new = || Participant::new(protocol, is_provider, engine.draw_seed());
            let mut participant = old.remove(&port).filter(is_same).unwrap_or_else(new);
            participant.group_limit = options.group_limit.unwrap_or(MAX_GROUPS).min(MAX_GROUPS);
            engine.set_declared(port, Some(participant.registered_vlans()));
            self.participants.insert(port, participant);
        }
        self.is_stale = true;
    }

    /// `hosts` have begun or ceased to serve, and `changed` have a new status.
    pub fn note_ports(&mut self, hosts: PortSet, changed: PortSet, engine: &Engine) {
        self.is_stale |= !hosts.is_empty();
        for (&port, participant) in &mut self.participants {
            if changed.contains(port) && !engine.faces_hosts(port) {
                participant.reset();
                self.is_stale |= participant.has_news();
            }
        }
    }

    pub fn note_bulletins(&mut self) {
        self.is_stale = true;
    }

    pub fn handle_frame(
        &mut self,
        port: PortNumber,
        frame: &[u8],
        vlan: Option<VlanId>,
        engine: &Engine,
        now: Instant,
    ) -> Result<(), DropReason> {
        let participant = self.participants.get_mut(&port).filter(|_| engine.faces_hosts(port));
        let participant = participant.ok_or(DropReason::PortClosed)?;
        let result = participant.handle_frame(frame, vlan, now);
        self.is_stale |= participant.has_news();
        self.timer_at = Some(participant.wake_at().min(self.timer_at.unwrap_or(Instant::NEVER)));
        result
    }

    /// Groups are registered only in the VLANs that are `snooping`.
    pub fn advance(
        &mut self,
        board: &mut Board,
        engine: &mut Engine,
        snooping: &VlanSet,
        now: Instant,
    ) {
        if let Some(port) = self.owed.iter().next() {
            self.owed.remove(port);
            self.declare(port, engine, snooping, now);
        } else if self.wake_at() <= now {
            self.is_stale = false;
            self.work_at = now + INTERVAL;
            self.owed = self.ports();
            for (&port, participant) in &mut self.participants {
                if participant.take_news() {
                    engine.set_declared(port, Some(participant.registered_vlans()));
                }
            }
            self.gather_vlans(board, engine);
            self.gather_groups(board, engine, snooping);
        }
    }

    fn gather_vlans(&mut self, board: &mut Board, engine: &Engine) {
        self.once = VlanSet::default();
        self.twice = topics::read_members(board);
        for port in engine.snapshot().host_ports().iter() {
            let served = engine.served_vlans(port);
            self.twice.add_all(&self.once.intersection(&served));
            self.once.add_all(&served);
        }
        topics::post_members(board, !self.participants.is_empty(), &self.once);
    }

    fn gather_groups(&mut self, board: &mut Board, engine: &mut Engine, snooping: &VlanSet) {
        let is_in =
            |vlans: &VlanSet, group: &Attribute| group.context.is_some_and(|it| vlans.contains(it));
        let mut groups = BTreeMap::<Attribute, (PortSet, bool)>::new();
        for (&port, participant) in &self.participants {
            let vlans = engine.served_vlans(port).intersection(snooping);
            for group in participant.registered_groups().filter(|it| is_in(&vlans, it)) {
                groups.entry(widen(group, group.kind == Kind::Service)).or_default().0.insert(port);
            }
        }
        topics::post_groups(board, &Vec::from_iter(groups.keys().copied()));
        for (count, group) in
            topics::read_groups(board).filter(|it| is_in(snooping, it)).enumerate()
        {
            groups.entry(widen(group, count >= MAX_FAR_GROUPS)).or_default().1 = true;
        }
        let snapshot = engine.snapshot_mut();
        for &gone in self.groups.keys().filter(|it| !groups.contains_key(it)) {
            publish(gone, None, snapshot);
        }
        for (&group, &(ports, _)) in &groups {
            publish(group, Some(ports), snapshot);
        }
        self.groups = groups;
    }

    /// Has a port declare what the other ports have, as far as it may carry that itself.
    fn declare(&mut self, port: PortNumber, engine: &Engine, snooping: &VlanSet, now: Instant) {
        let Some(participant) = self.participants.get_mut(&port) else { return };
        let offered = engine.offered_vlans(port);
        let served = engine.served_vlans(port);
        let mut vlans = self.once.difference(&served);
        vlans.add_all(&self.twice);
        if let Some(native) = VlanId::new(engine.snapshot().port(port).untagged) {
            vlans.remove(native);
        }
        let is_due = |(group, (ports, is_far)): &(&Attribute, &(PortSet, bool))| {
            (*is_far || !ports.without(port).is_empty())
                && group.context.is_some_and(|vlan| served.contains(vlan))
        };
        let due = self.groups.iter().filter(is_due).enumerate();
        let groups =
            BTreeSet::from_iter(due.map(|(count, (&it, _))| widen(it, count >= MAX_GROUPS)));
        participant.set_active(!offered.is_empty(), now);
        participant.set_contexts(served.intersection(snooping), now);
        participant.declare(&vlans.intersection(&offered), &groups);
        self.timer_at = Some(participant.wake_at().min(self.timer_at.unwrap_or(Instant::NEVER)));
    }

    /// Runs the timers of the port that is first due. `send` gets untagged frames.
    pub fn run_timers(
        &mut self,
        addresses: &[MacAddr; 256],
        now: Instant,
        mut send: impl FnMut(PortNumber, Option<VlanId>, &[u8]),
    ) {
        if now < self.timer_at() {
            return;
        }
        let first = self.participants.iter_mut().min_by_key(|(_, it)| it.wake_at());
        if let Some((&port, participant)) = first.filter(|(_, it)| it.wake_at() <= now) {
            participant
                .advance(addresses[port.index()], now, |vlan, frame| send(port, vlan, &frame));
            self.is_stale |= participant.has_news();
        }
        self.timer_at = self.participants.values().map(Participant::wake_at).min();
    }

    #[inline]
    pub fn timer_at(&self) -> Instant {
        self.timer_at.unwrap_or(Instant::NEVER)
    }

    /// When [`Self::advance`] has work.
    #[inline]
    pub fn wake_at(&self) -> Instant {
        match (self.owed.is_empty(), self.is_stale) {
            (false, _) => Instant::ZERO,
            (true, true) => self.work_at,
            (true, false) => Instant::NEVER,
        }
    }

    pub fn row(&self, port: PortNumber, engine: &Engine) -> Option<RegistrationRow> {
        let participant = self.participants.get(&port)?;
        let allowed = &engine.settings().port(port)?.vlans;
        let declared = participant.registered_vlans();
        let text = |group: Attribute| match group.kind {
            Kind::Group => Some((group.context?, MacAddr::from_u64(group.value).to_string())),
            _ => Some((group.context?, "all".into())),
        };
        Some(RegistrationRow {
            port,
            protocol: participant.protocol.to_string(),
            is_active: participant.is_active(),
            registered: declared.intersection(allowed),
            refused: declared.difference(allowed),
            declared: participant.declared_vlans(),
            groups: participant.registered_groups().filter_map(text).collect(),
        })
    }
}

/// A wish for all groups of the VLAN takes in any one group.
fn widen(group: Attribute, to_all: bool) -> Attribute {
    group.context.filter(|_| to_all).map_or(group, Attribute::all_groups)
}

/// An address that only other switches have registered has an entry with no port.
fn publish(group: Attribute, ports: Option<PortSet>, snapshot: &mut Snapshot) {
    let Some(vlan) = group.context else { return };
    match group.kind {
        Kind::Group => {
            snapshot.set_members(vlan, Group::of_mac(MacAddr::from_u64(group.value)), ports)
        }
        _ => snapshot.set_takes_all(vlan, ports.unwrap_or_default()),
    }
}
