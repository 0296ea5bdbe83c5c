//! Which port has joined which group, and until when.

use super::domain::{QUICK, SLACK};
use super::message::V1_RESPONSE;
use crate::datapath::bridge::DropReason;
use crate::datapath::groups::Group;
use crate::datapath::snapshot::Snapshot;
use crate::types::{Instant, PortNumber, PortSet, VlanId};
use std::collections::{BTreeMap, BTreeSet};

/// After a leave, the port is asked this many times whether another host is left.
const CHECKS: u8 = 2;

pub(super) type Member = (VlanId, PortNumber, Group);

#[derive(Clone, Copy, Debug, Default)]
struct Membership {
    /// When it is next looked at, and when it runs out.
    at: Instant,
    until: Instant,
    /// How often the port is yet to be asked. None unless a host has left, or it has run out.
    checks: Option<u8>,
    /// Until then it has a host that would not answer in time.
    slow_until: Instant,
}

#[derive(Clone, Debug)]
pub(super) struct Members {
    all: BTreeMap<Member, Membership>,
    timers: BTreeSet<(Instant, Member)>,
    /// By port.
    counts: Vec<usize>,
    /// Those that have come or gone since the snapshot was written.
    changed: BTreeSet<Member>,
}

impl Members {
    pub fn new() -> Self {
        Self {
            all: BTreeMap::new(),
            timers: BTreeSet::new(),
            counts: vec![0; PortNumber::MAX.index() + 1],
            changed: BTreeSet::new(),
        }
    }

    pub fn count_on(&self, port: PortNumber) -> usize {
        self.counts[port.index()]
    }

    /// Puts a membership in, or with None takes it out.
    fn set(&mut self, member @ (_, port, _): Member, new: Option<Membership>) {
        let old = match new {
            Some(new) => self.all.insert(member, new),
            None => self.all.remove(&member),
        };
        if let Some(old) = old {
            self.timers.remove(&(old.at, member));
            self.counts[port.index()] -= 1;
        }
        if let Some(new) = new {
            self.timers.insert((new.at, member));
            self.counts[port.index()] += 1;
        }
        // One that has come and gone again needs no change.
        if old.is_some() != new.is_some() && !self.changed.remove(&member) {
            self.changed.insert(member);
        }
    }

    /// A report that only renews a membership costs one search: its timer is moved when it is due.
    pub fn join(
        &mut self,
        member @ (_, port, _): Member,
        until: Instant,
        is_slow: bool,
        limit: usize,
    ) -> Result<(), DropReason> {
        let slow_until = if is_slow { until } else { Instant::ZERO };
        if let Some(known) = self.all.get_mut(&member) {
            known.until = until;
            known.checks = None;
            known.slow_until = known.slow_until.max(slow_until);
        } else if self.count_on(port) < limit {
            self.set(member, Some(Membership { at: until, until, checks: None, slow_until }));
        } else {
            return Err(DropReason::GroupLimit);
        }
        Ok(())
    }

    pub fn leave(&mut self, member: Member, now: Instant) {
        let heeds = |it: &&mut Membership| it.checks.is_none() && it.slow_until <= now;
        let Some(known) = self.all.get_mut(&member).filter(heeds) else { return };
        known.checks = Some(CHECKS);
        if known.at > now + QUICK + SLACK {
            let sooner = Membership { at: now, ..*known };
            self.set(member, Some(sooner));
        }
    }

    /// Ends up to `budget` of a port's memberships in a VLAN. Returns whether that was all.
    pub fn purge(&mut self, vlan: VlanId, port: PortNumber, budget: &mut usize) -> bool {
        while let Some((&member, _)) = self.all.range((vlan, port, Group::MIN)..).next()
            && (member.0, member.1) == (vlan, port)
        {
            let Some(left) = budget.checked_sub(1) else { return false };
            *budget = left;
            self.set(member, None);
        }
        true
    }

    /// Runs the first timer. Returns the membership if its port is to be asked about it. One that runs
    /// out is checked as after a leave, since the querier's queries may not have reached its host.
    pub fn run_timer(&mut self, now: Instant) -> Option<Member> {
        let &(_, member) = self.timers.first()?;
        let old = *self.all.get(&member)?;
        if old.checks.is_none() && now < old.until {
            self.set(member, Some(Membership { at: old.until, ..old }));
            return None;
        }
        let left = old.checks.unwrap_or(CHECKS).checked_sub(1);
        let wait = match left {
            Some(0) if old.slow_until >= old.until => V1_RESPONSE + SLACK,
            Some(0) => QUICK + SLACK,
            _ => QUICK,
        };
        self.set(member, left.map(|_| Membership { at: now + wait, checks: left, ..old }));
        left.map(|_| member)
    }

    pub fn wake_at(&self) -> Instant {
        self.timers.first().map_or(Instant::NEVER, |&(at, _)| at)
    }

    pub fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    /// Writes up to `most` changes into the snapshot.
    pub fn publish(&mut self, snapshot: &mut Snapshot, most: usize) {
        for member @ (vlan, port, group) in
            std::iter::from_fn(|| self.changed.pop_first()).take(most)
        {
            let mut ports = snapshot.members(vlan, group).unwrap_or(PortSet::EMPTY);
            ports.set(port, self.all.contains_key(&member));
            snapshot.set_members(vlan, group, Some(ports).filter(|it| !it.is_empty()));
        }
    }
}
