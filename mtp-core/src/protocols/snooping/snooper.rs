//! Snooping in every VLAN of one switch. It works a slice at a time.

use super::SnoopingRow;
use super::domain::{Domain, QUICK, Sign};
use super::members::Members;
use super::message::{Message, Query, Wish};
use crate::datapath::bridge::DropReason;
use crate::datapath::groups::Family;
use crate::datapath::snapshot::Snapshot;
use crate::settings::{GROUP_LIMIT, OptionsByPort, Snooping};
use crate::types::{Instant, PortNumber, PortSet, SwitchId, VlanId, VlanSet};
use std::collections::{BTreeMap, BTreeSet};

/// The most VLANs, timers or memberships in one slice.
const SLICE: usize = 64;
/// No more timers are run in a slice that has made this many frames.
const FRAMES: usize = 32;

/// The VLANs in which a switch has heard a router behind old bridges: for IPv4 and then IPv6, a
/// querier and then any other. After a change at the border, it may be behind another switch.
pub(crate) type BorderRouters = [VlanSet; 4];

fn border_index(family: Family, sign: Sign) -> usize {
    2 * family as usize + usize::from(sign == Sign::Hello)
}

#[derive(Clone, Debug)]
struct Vlan {
    /// The host ports that forwarded when it was last looked at.
    open: PortSet,
    /// The ports that have closed, and still have memberships.
    closing: PortSet,
    /// By family, each with the time at which it stands in `timers`.
    domains: [(Domain, Instant); 2],
}

#[derive(Clone, Debug)]
pub(crate) struct Snooper {
    id: SwitchId,
    settings: Snooping,
    /// The ports that are configured to lead to routers, and those with limits of their own.
    routers: PortSet,
    limits: BTreeMap<PortNumber, usize>,
    vlans: BTreeMap<VlanId, Vlan>,
    members: Members,
    timers: BTreeSet<(Instant, VlanId, Family)>,
    /// The VLANs to look at again, those of them whose border has changed, and those with a new link.
    stale: VlanSet,
    shaken: VlanSet,
    linked: VlanSet,
    /// Where the next slice of those begins, so that every VLAN has its turn.
    cursor: VlanId,
    /// The VLANs whose rules the snapshot lacks.
    unpublished: VlanSet,
    /// Until when a router that was heard at our border counts.
    at_border: BTreeMap<(usize, VlanId), Instant>,
    has_border_news: bool,
    far_routers: BorderRouters,
}

impl Snooper {
    pub fn new(id: SwitchId) -> Self {
        Self {
            id,
            settings: Snooping::default(),
            routers: PortSet::EMPTY,
            limits: BTreeMap::new(),
            vlans: BTreeMap::new(),
            members: Members::new(),
            timers: BTreeSet::new(),
            stale: VlanSet::default(),
            shaken: VlanSet::default(),
            linked: VlanSet::default(),
            cursor: VlanId::DEFAULT,
            unpublished: VlanSet::default(),
            at_border: BTreeMap::new(),
            has_border_news: false,
            far_routers: BorderRouters::default(),
        }
    }

    pub fn configure(&mut self, settings: Snooping, options: &OptionsByPort) {
        self.routers =
            options.iter().filter(|(_, it)| it.multicast_router).map(|(&port, _)| port).collect();
        self.limits =
            options.iter().filter_map(|(&port, it)| Some((port, it.group_limit?))).collect();
        self.stale.add_all(&self.settings.vlans);
        self.stale.add_all(&settings.vlans);
        self.settings = settings;
    }

    pub fn vlans(&self) -> &VlanSet {
        &self.settings.vlans
    }

    /// Says that host ports have opened or closed.
    pub fn note_ports(&mut self) {
        self.stale.add_all(&self.settings.vlans);
    }

    pub fn note_new_link(&mut self) {
        for (vlans, _) in &self.settings.queriers {
            self.linked.add_all(&vlans.intersection(&self.settings.vlans));
        }
        self.stale.add_all(&self.linked);
    }

    /// Says that the border has had a takeover or a topology change.
    pub fn note_border_change(&mut self, vlans: &VlanSet) {
        self.shaken.add_all(&vlans.intersection(&self.settings.vlans));
        self.stale.add_all(&self.shaken);
    }

    pub fn set_far_routers(&mut self, routers: BorderRouters) {
        self.far_routers = routers;
    }

    /// The routers at this switch's border, if `is_due` or there is a new one.
    pub fn take_border_routers(&mut self, is_due: bool, now: Instant) -> Option<BorderRouters> {
        if !std::mem::take(&mut self.has_border_news) && !is_due {
            return None;
        }
        self.at_border.retain(|_, until| now < *until);
        let mut routers = BorderRouters::default();
        for &(index, vlan) in self.at_border.keys() {
            routers[index].insert(vlan);
        }
        Some(routers)
    }

    /// Takes the copy of an IGMP or MLD message, without its tag.
    pub fn handle_frame(
        &mut self,
        (port, vlan): (PortNumber, VlanId),
        frame: &[u8],
        snapshot: &Snapshot,
        bridged: impl FnOnce() -> PortSet,
        now: Instant,
    ) -> Result<(), DropReason> {
        let message = Message::parse(frame).or(Err(DropReason::SnoopingUnreadable))?;
        if !self.settings.vlans.contains(vlan) {
            return Ok(());
        }
        let host_port = Some(port).filter(|&it| open_host_ports(vlan, snapshot).contains(it));
        let state = self.vlans.entry(vlan).or_insert_with(Vlan::new);
        if host_port.is_some() && !state.open.contains(port) {
            // So that what it teaches goes when it closes, however soon that is.
            state.closing.insert(port);
            self.stale.insert(vlan);
        }
        let (family, sign, lifetime) = match (message, host_port) {
            (Message::Query(query, sender), _) if query.group.is_none() && sender != self.id => {
                let family = Family::of(query.source);
                let (domain, _) = &mut state.domains[family as usize];
                domain.hear_query(&query, [sender, self.id], host_port, now);
                (family, Sign::Query, domain.querier_time())
            }
            (Message::Router(family), Some(port)) => {
                (family, Sign::Hello, state.domains[family as usize].0.hear_hello(port, now))
            }
            (Message::Report(wishes), Some(port)) => {
                let limit = self.limits.get(&port).copied().unwrap_or(GROUP_LIMIT);
                let mut result = Ok(());
                for (group, wish) in wishes {
                    let family = group.ip().map_or(Family::V4, Family::of);
                    let until = now + state.domains[family as usize].0.membership_time();
                    let member = (vlan, port, group);
                    if wish == Wish::Leave {
                        self.members.leave(member, now);
                    } else {
                        let is_slow = wish == Wish::JoinSlowly;
                        result = result.and(self.members.join(member, until, is_slow, limit));
                    }
                }
                return result;
            }
            _ => return Ok(()),
        };
        self.follow(vlan, family);
        if host_port.is_some_and(|port| bridged().contains(port)) {
            let key = (border_index(family, sign), vlan);
            self.has_border_news |= self.at_border.insert(key, now + lifetime).is_none();
        }
        Ok(())
    }

    /// Sets a domain's timer, and notes that its rule may have changed.
    fn follow(&mut self, vlan: VlanId, family: Family) {
        let Some(state) = self.vlans.get_mut(&vlan) else { return };
        let (domain, at) = &mut state.domains[family as usize];
        self.timers.remove(&(*at, vlan, family));
        *at = domain.wake_at();
        if *at != Instant::NEVER {
            self.timers.insert((*at, vlan, family));
        }
        self.unpublished.insert(vlan);
    }

    /// Does a slice of the work that is waiting, and writes the outcome into the snapshot.
    pub fn advance(&mut self, snapshot: &mut Snapshot, bridged: PortSet, now: Instant) {
        let mut budget = SLICE;
        let later = self.stale.iter().filter(|&vlan| vlan >= self.cursor);
        let earlier = self.stale.iter().take_while(|&vlan| vlan < self.cursor);
        for vlan in Vec::from_iter(later.chain(earlier).take(SLICE)) {
            self.cursor = vlan;
            if self.look_at(vlan, snapshot, bridged, &mut budget, now) {
                self.stale.remove(vlan);
            }
        }
        for vlan in Vec::from_iter(self.unpublished.iter().take(4 * SLICE)) {
            self.unpublished.remove(vlan);
            let domains = self.vlans.get(&vlan).into_iter().flat_map(|it| &it.domains);
            for (family, (domain, _)) in Family::BOTH.into_iter().zip(domains) {
                snapshot.set_family_rule(vlan, family, domain.rule(self.routers));
            }
        }
        self.members.publish(snapshot, 8 * SLICE);
    }

    /// Follows a VLAN's settings and ports. Returns false if the budget did not last.
    fn look_at(
        &mut self,
        vlan: VlanId,
        snapshot: &Snapshot,
        bridged: PortSet,
        budget: &mut usize,
        now: Instant,
    ) -> bool {
        let is_on = self.settings.vlans.contains(vlan);
        let open = if is_on { open_host_ports(vlan, snapshot) } else { PortSet::EMPTY };
        let state = self.vlans.entry(vlan).or_insert_with(Vlan::new);
        let was_open = std::mem::replace(&mut state.open, open);
        state.closing = (state.closing | was_open) - open;
        let is_shaken = self.shaken.remove(vlan);
        let is_linked = self.linked.remove(vlan);
        for (family, (domain, _)) in Family::BOTH.into_iter().zip(&mut state.domains) {
            let mut queriers = self.settings.queriers_in(vlan).iter().copied();
            domain.set_own(queriers.find(|&it| Family::of(it) == family), now);
            domain.close(state.closing);
            if !is_on {
                *domain = Domain::new();
            }
            if is_linked {
                domain.greet_link(now);
            }
            // Every host reports again, so that old bridges that snoop learn the new way to it.
            let asked = if is_shaken { open } else { open - was_open };
            for sign in [Sign::Query, Sign::Hello] {
                let index = border_index(family, sign);
                let is_near = self.at_border.get(&(index, vlan)).is_some_and(|&until| now < until);
                if is_near || self.far_routers[index].contains(vlan) {
                    domain.guess_routers(asked & bridged, sign, now);
                }
            }
            domain.ask(asked, asked & bridged, now);
        }
        let is_left = |&port: &PortNumber| !self.members.purge(vlan, port, budget);
        state.closing = state.closing.iter().filter(is_left).collect();
        let is_done = state.closing.is_empty();
        for family in Family::BOTH {
            self.follow(vlan, family);
        }
        if is_done && !is_on {
            self.vlans.remove(&vlan);
        }
        is_done
    }

    /// Runs a slice of the timers that are due. `send` gets untagged frames.
    pub fn run_timers(
        &mut self,
        snapshot: &Snapshot,
        now: Instant,
        mut send: impl FnMut(PortNumber, VlanId, &[u8]),
    ) {
        let mut frames = 0;
        for _ in 0..SLICE {
            if frames >= FRAMES || now < self.timer_at() {
                return;
            }
            if let Some((vlan, query, ports)) = self.run_timer(snapshot, now) {
                let frame = query.encode(self.id);
                frames += ports.len();
                for port in ports.iter() {
                    send(port, vlan, &frame);
                }
            }
        }
    }

    fn run_timer(&mut self, snapshot: &Snapshot, now: Instant) -> Option<(VlanId, Query, PortSet)> {
        let (vlan, family, query, ports) = match self.timers.first().filter(|(at, ..)| *at <= now) {
            Some(&(_, vlan, family)) => {
                let due = self.vlans.get_mut(&vlan)?.domains[family as usize].0.advance(now);
                self.follow(vlan, family);
                let (query, ports) = due?;
                (vlan, family, query, ports)
            }
            None => {
                let (vlan, port, group) = self.members.run_timer(now)?;
                let family = Family::of(group.ip()?);
                let query = self.domain(vlan, family)?.query(group.ip(), QUICK)?;
                (vlan, family, query, Some(PortSet::only(port)))
            }
        };
        let domain = self.domain(vlan, family)?;
        // A router would take a query in its own name for a rival's.
        let routers =
            if domain.is_querier() { PortSet::EMPTY } else { domain.routers() | self.routers };
        let ports = match ports {
            Some(ports) => (ports & open_host_ports(vlan, snapshot)) - routers,
            None => snapshot.open_ports(vlan) - snapshot.customer_ports(),
        };
        Some((vlan, query, ports))
    }

    fn domain(&self, vlan: VlanId, family: Family) -> Option<&Domain> {
        Some(&self.vlans.get(&vlan)?.domains[family as usize].0)
    }

    /// Whether [`Self::advance`] has work.
    pub fn is_busy(&self) -> bool {
        !self.stale.is_empty()
            || !self.unpublished.is_empty()
            || self.members.has_changes()
            || self.has_border_news
    }

    /// When [`Self::run_timers`] has.
    pub fn timer_at(&self) -> Instant {
        self.timers.first().map_or(Instant::NEVER, |&(at, ..)| at).min(self.members.wake_at())
    }

    pub fn groups_on(&self, port: PortNumber) -> usize {
        self.members.count_on(port)
    }

    pub fn rows(&self, vlan: VlanId) -> Vec<SnoopingRow> {
        let Some(state) = self.vlans.get(&vlan) else { return Vec::new() };
        let row = |(protocol, (domain, _)): (&str, &(Domain, Instant))| SnoopingRow {
            vlan,
            protocol: protocol.into(),
            querier: domain.querier(),
            is_querier: domain.is_querier(),
            floods: domain.floods(),
            routers: ((domain.routers() | self.routers) & state.open).iter().collect(),
        };
        ["igmp", "mld"].into_iter().zip(&state.domains).map(row).collect()
    }
}

impl Vlan {
    fn new() -> Self {
        let domains = Family::BOTH.map(|_| (Domain::new(), Instant::NEVER));
        Self { open: PortSet::EMPTY, closing: PortSet::EMPTY, domains }
    }
}

fn open_host_ports(vlan: VlanId, snapshot: &Snapshot) -> PortSet {
    (snapshot.open_ports(vlan) & snapshot.host_ports()) - snapshot.customer_ports()
}
