//! One IP version in one VLAN: its querier, its routers, and the ports that get every group.

use super::message::Query;
use crate::datapath::snapshot::FamilyRule;
use crate::types::{Instant, MacAddr, PortNumber, PortSet};
use std::{collections::BTreeMap, net::IpAddr, time::Duration};

/// The defaults of IGMP and MLD.
const ROBUSTNESS: u8 = 2;
const INTERVAL: Duration = Duration::from_secs(125);
const RESPONSE: Duration = Duration::from_secs(10);
/// Whatever a querier says of its timers, it counts no longer than this without a query.
const LONGEST_SILENCE: Duration = Duration::from_secs(1800);
/// The time that hosts get to answer when something has changed.
pub(super) const QUICK: Duration = Duration::from_secs(1);
/// What a host's timer and the way back may add to that.
pub(super) const SLACK: Duration = Duration::from_millis(200);
/// A new querier asks this many times in quick succession. So does a port that has changed.
const STARTUP_QUERIES: u8 = 3;
const PROBES: u8 = 2;
/// However much changes, one VLAN's ports are asked no more often than this.
const PROBE_INTERVAL: Duration = Duration::from_millis(200);
/// The other end of a new link forwards by then.
const LINK_DELAY: Duration = Duration::from_millis(300);
/// Two queries that are this close together have crossed.
const CROSSING: Duration = Duration::from_secs(3);
/// How long a router's hello counts, and how long it is until its next.
const HELLO_LIFETIME: Duration = Duration::from_secs(255);
const NEXT_HELLO: Duration = Duration::from_secs(35);

/// Why a port is taken to lead to a router.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sign {
    Query,
    Hello,
    /// The querier may be here: it was before the port closed, or it is behind old bridges.
    Guess,
}

/// Another querier. The one that is least wins an election.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// A snooping switch without an address of its own queries from 0.0.0.0.
    is_nameless: bool,
    address: IpAddr,
    /// Switches that are all given the same address differ in this.
    sender: MacAddr,
}

/// The ports whose hosts are being asked what they have joined.
#[derive(Clone, Copy, Debug)]
struct Probe {
    ports: PortSet,
    /// Those of them that get every group meanwhile.
    flooded: PortSet,
    left: u8,
    at: Instant,
}

#[derive(Clone, Debug)]
pub(super) struct Domain {
    /// The address that this switch queries from, if it may.
    own: Option<IpAddr>,
    /// The querier, unless that is this switch, and until when it counts.
    other: Option<(Rank, Instant)>,
    robustness: u8,
    interval: Duration,
    response: Duration,
    /// When every host has answered the querier. Until then, groups are flooded.
    answered_at: Instant,
    is_answered: bool,
    query_at: Instant,
    /// When the querier last queried, whether that is this switch or another.
    queried_at: Option<Instant>,
    startup_left: u8,
    routers: BTreeMap<(PortNumber, Sign), Instant>,
    /// Oldest first, and when the next may begin.
    probes: Vec<Probe>,
    probe_at: Instant,
}

impl Domain {
    pub fn new() -> Self {
        Self {
            own: None,
            other: None,
            robustness: ROBUSTNESS,
            interval: INTERVAL,
            response: RESPONSE,
            answered_at: Instant::NEVER,
            is_answered: false,
            query_at: Instant::NEVER,
            queried_at: None,
            startup_left: 0,
            routers: BTreeMap::new(),
            probes: Vec::new(),
            probe_at: Instant::ZERO,
        }
    }

    pub fn set_own(&mut self, address: Option<IpAddr>, now: Instant) {
        if std::mem::replace(&mut self.own, address) != address {
            self.other.take_if(|(other, _)| other.is_nameless && address.is_some());
            if self.other.is_none() {
                self.take_over(now);
            }
        }
    }

    /// With no other querier, this switch queries if it may, and floods if not.
    fn take_over(&mut self, now: Instant) {
        self.robustness = ROBUSTNESS;
        self.interval = INTERVAL;
        self.response = RESPONSE;
        self.startup_left = STARTUP_QUERIES;
        self.query_at = if self.own.is_some() { now } else { Instant::NEVER };
        if self.own.is_none() {
            self.answered_at = Instant::NEVER;
            self.is_answered = false;
        }
    }

    pub fn querier(&self) -> Option<IpAddr> {
        self.other.map(|(other, _)| other.address).or(self.own)
    }

    pub fn is_querier(&self) -> bool {
        self.other.is_none() && self.own.is_some()
    }

    pub fn floods(&self) -> bool {
        !self.is_answered
    }

    /// How long a report counts. It outlasts the querier, so that no gap opens when that goes.
    pub fn membership_time(&self) -> Duration {
        (self.interval * self.robustness.into()).min(LONGEST_SILENCE) + self.response
    }

    pub fn querier_time(&self) -> Duration {
        self.membership_time() - self.response / 2
    }

    /// Takes a general query. `port` is None if it came by a switch link.
    pub fn hear_query(
        &mut self,
        query: &Query,
        [sender, us]: [MacAddr; 2],
        port: Option<PortNumber>,
        now: Instant,
    ) {
        let rank =
            Rank { is_nameless: query.source.is_unspecified(), address: query.source, sender };
        let ours = self.own.map(|address| Rank { is_nameless: false, address, sender: us });
        // A router that is left to query is never silenced by us, whatever its address.
        let has_crossed = self.queried_at.is_some_and(|at| now - at < CROSSING);
        let is_left_to_query = !rank.is_nameless && !has_crossed;
        let wins = match (self.other, ours) {
            (Some((other, _)), _) => rank <= other || is_left_to_query,
            (None, Some(ours)) => rank < ours || is_left_to_query,
            (None, None) => true,
        };
        if wins {
            let (robustness, interval) = query.pace.unwrap_or_default();
            self.robustness = if robustness == 0 { ROBUSTNESS } else { robustness };
            self.interval = if interval.is_zero() { INTERVAL } else { interval };
            self.response = query.response.clamp(RESPONSE, INTERVAL);
            self.other = Some((rank, now + self.querier_time()));
            self.query_at = Instant::NEVER;
            self.queried_at = Some(now);
            self.answered_at = self.answered_at.min(now + query.response + SLACK);
        }
        if let Some(port) = port {
            self.routers.insert((port, Sign::Query), now + self.querier_time());
        }
        if wins {
            self.forget_routers(|sign, _| sign == Sign::Guess, now);
        }
    }

    /// Takes a router's hello, and returns how long that counts.
    pub fn hear_hello(&mut self, port: PortNumber, now: Instant) -> Duration {
        self.routers.insert((port, Sign::Hello), now + HELLO_LIFETIME);
        HELLO_LIFETIME
    }

    /// Takes ports to lead to a router that is behind old bridges, until that has spoken again.
    pub fn guess_routers(&mut self, ports: PortSet, sign: Sign, now: Instant) {
        let guess = match sign {
            Sign::Hello => (Sign::Hello, now + NEXT_HELLO),
            _ => (Sign::Guess, now + self.querier_time()),
        };
        for port in ports.iter() {
            let until = self.routers.entry((port, guess.0)).or_default();
            *until = guess.1.max(*until);
        }
    }

    pub fn routers(&self) -> PortSet {
        self.routers.keys().map(|&(port, _)| port).collect()
    }

    /// The hosts on a router's port have heard each other's reports, and kept their own back.
    fn forget_routers(&mut self, is_over: impl Fn(Sign, Instant) -> bool, now: Instant) {
        let before = self.routers();
        self.routers.retain(|&(_, sign), until| !is_over(sign, *until));
        let former = before - self.routers();
        self.ask(former, former, now);
    }

    /// Asks the hosts on some ports what they have joined. The `flooded` get every group meanwhile.
    pub fn ask(&mut self, ports: PortSet, flooded: PortSet, now: Instant) {
        if ports.is_empty() || self.querier().is_none() {
            return;
        }
        // These may have missed the query that all others are answering.
        let flooded = if self.is_answered { flooded } else { ports };
        if let Some(waiting) = self.probes.last_mut().filter(|probe| probe.left == PROBES) {
            waiting.ports = waiting.ports | ports;
            waiting.flooded = waiting.flooded | flooded;
        } else {
            let at = self.probe_at.max(now);
            self.probe_at = at + PROBE_INTERVAL;
            self.probes.push(Probe { ports, flooded, left: PROBES, at });
        }
    }

    /// A router may not notice that its port was closed, and so may still be there when it opens.
    pub fn close(&mut self, ports: PortSet) {
        for port in ports.iter() {
            if let Some(until) = self.routers.remove(&(port, Sign::Query)) {
                self.routers.insert((port, Sign::Guess), until);
            }
        }
    }

    /// Has the querier tell the switches behind a new link of itself.
    pub fn greet_link(&mut self, now: Instant) {
        if self.is_querier() {
            self.startup_left = self.startup_left.max(1);
            self.query_at = self.query_at.min(now + LINK_DELAY);
        }
    }

    /// A query in the querier's name, which no election takes for a rival's.
    pub fn query(&self, group: Option<IpAddr>, response: Duration) -> Option<Query> {
        let pace = Some((self.robustness, self.interval));
        // A query for one group takes no part in an election, and hosts may doubt a stranger's address.
        let source = self.own.filter(|_| group.is_some()).or(self.querier())?;
        Some(Query { source, group, response, pace })
    }

    /// Runs the timers. Returns a query to send, with the host ports that it is for, or with None if
    /// it is for the whole VLAN.
    pub fn advance(&mut self, now: Instant) -> Option<(Query, Option<PortSet>)> {
        if self.other.take_if(|(_, until)| *until <= now).is_some() {
            self.take_over(now);
        }
        self.is_answered |= self.answered_at <= now;
        self.forget_routers(|_, until| until <= now, now);
        if self.query_at <= now {
            return self.next_query(now).map(|query| (query, None));
        }
        self.probes.retain(|probe| probe.left > 0 || now < probe.at);
        let probe = self.probes.iter_mut().find(|probe| probe.at <= now)?;
        probe.left -= 1;
        probe.at = now + if probe.left == 0 { QUICK + SLACK } else { QUICK };
        let ports = probe.ports;
        Some((self.query(None, QUICK)?, Some(ports)))
    }

    fn next_query(&mut self, now: Instant) -> Option<Query> {
        let (response, pause) = match self.startup_left {
            0 => (RESPONSE, INTERVAL),
            1 => (QUICK, INTERVAL / 4),
            _ => (QUICK, QUICK),
        };
        self.startup_left = self.startup_left.saturating_sub(1);
        self.query_at = now + pause;
        self.queried_at = Some(now);
        self.answered_at = self.answered_at.min(now + response + SLACK);
        self.query(None, response)
    }

    /// What the bridge is to do. `routers` are the configured ones.
    pub fn rule(&self, routers: PortSet) -> FamilyRule {
        let routers = routers | self.routers();
        FamilyRule {
            reports: if self.querier().is_some() { routers } else { PortSet::ALL },
            groups: if self.is_answered {
                self.probes.iter().fold(routers, |all, it| all | it.flooded)
            } else {
                PortSet::ALL
            },
        }
    }

    pub fn wake_at(&self) -> Instant {
        let times = [
            self.other.map(|(_, until)| until),
            (!self.is_answered).then_some(self.answered_at),
            self.probes.iter().map(|probe| probe.at).min(),
        ];
        let routers = self.routers.values().copied();
        times.into_iter().flatten().chain(routers).fold(self.query_at, Instant::min)
    }
}
