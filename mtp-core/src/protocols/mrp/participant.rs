//! One port's part in registration: the state machines of all its attributes, and their timers.

use super::attribute::{Attribute, Event, Kind, Pdu};
use super::machines::Machines;
use super::{garp, mrpdu};
use crate::datapath::bridge::DropReason;
use crate::datapath::bridge::punt::{GROUP_REGISTRATION, PROVIDER_REGISTRATION, VLAN_REGISTRATION};
use crate::protocols::reader::{Reader, WireError};
use crate::settings::Registration;
use crate::types::{Instant, MacAddr, VlanId, VlanSet};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// The most group addresses that a port's neighbour may register.
pub(crate) const MAX_GROUPS: usize = 1024;
/// The least time between two chances to send. The standard allows three in 300 ms.
const HOLD_TIME: Duration = Duration::from_millis(100);
const PERIODIC_TIME: Duration = Duration::from_secs(1);
/// The neighbour is asked to declare everything again after this time, and up to half as much more.
const LEAVE_ALL_TIME: Duration = Duration::from_secs(10);
/// Registrations that end within this time of each other go together.
const LEAVE_GRAIN: Duration = Duration::from_millis(50);
const LONGEST_802_3: u16 = 1500;

#[derive(Clone, Debug)]
pub(crate) struct Participant {
    pub protocol: Registration,
    /// Its port's tags are a provider's.
    pub is_provider: bool,
    pub group_limit: usize,
    /// By VLAN id, up to the highest that has been used.
    vlans: Vec<Machines>,
    groups: BTreeMap<Attribute, Machines>,
    registered_groups: usize,
    /// The VLANs in which the neighbour may register groups, and those in which it is yet to be asked to.
    contexts: VlanSet,
    unasked: VlanSet,
    is_active: bool,
    has_news: bool,
    wants_to_send: bool,
    send_at: Instant,
    periodic_at: Instant,
    leave_all_at: Instant,
    leave_at: Instant,
    random: fastrand::Rng,
}

impl Participant {
    pub fn new(protocol: Registration, is_provider: bool, seed: u64) -> Self {
        Self {
            protocol,
            is_provider,
            group_limit: MAX_GROUPS,
            vlans: Vec::new(),
            groups: BTreeMap::new(),
            registered_groups: 0,
            contexts: VlanSet::default(),
            unasked: VlanSet::default(),
            is_active: false,
            has_news: true,
            wants_to_send: false,
            send_at: Instant::ZERO,
            periodic_at: Instant::NEVER,
            leave_all_at: Instant::NEVER,
            leave_at: Instant::NEVER,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    /// Forgets everything, since the neighbour is gone.
    pub fn reset(&mut self) {
        let has_news = self.has_news || !self.vlans.is_empty() || !self.groups.is_empty();
        let fresh = Self::new(self.protocol, self.is_provider, self.random.u64(..));
        *self = Self { group_limit: self.group_limit, has_news, ..fresh };
    }

    pub fn is_active(&self) -> bool {
        self.is_active
    }

    /// A port that does not serve hosts only listens. One that begins to asks for all declarations.
    pub fn set_active(&mut self, is_active: bool, now: Instant) {
        if std::mem::replace(&mut self.is_active, is_active) != is_active {
            let repeats = is_active && self.protocol == Registration::Mvrp;
            self.leave_all_at = if is_active { now } else { Instant::NEVER };
            self.periodic_at = if repeats { now + PERIODIC_TIME } else { Instant::NEVER };
        }
    }

    /// Says in which VLANs groups count. GMRP repeats nothing unasked, so a new one asks for all.
    pub fn set_contexts(&mut self, vlans: VlanSet, now: Instant) {
        let new = vlans.difference(&self.contexts);
        self.contexts = vlans;
        if !new.is_empty() && self.protocol == Registration::Gvrp {
            self.unasked.add_all(&new);
            self.leave_all_at = now;
        }
    }

    /// Whether a registration has come or gone since this was last asked.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    pub fn has_news(&self) -> bool {
        self.has_news
    }

    fn vlans_where(&self, test: impl Fn(&Machines) -> bool) -> VlanSet {
        let those = self.vlans.iter().enumerate().filter(|(_, it)| test(it));
        those.filter_map(|(id, _)| VlanId::new(id as u16)).collect()
    }

    pub fn registered_vlans(&self) -> VlanSet {
        self.vlans_where(Machines::is_registered)
    }

    pub fn declared_vlans(&self) -> VlanSet {
        self.vlans_where(Machines::is_declared)
    }

    pub fn registered_groups(&self) -> impl Iterator<Item = Attribute> + '_ {
        self.groups.iter().filter(|(_, it)| it.is_registered()).map(|(&group, _)| group)
    }

    fn machines(&mut self, attribute: Attribute) -> &mut Machines {
        let Some(vlan) = attribute.vlan() else { return self.groups.entry(attribute).or_default() };
        if self.vlans.len() <= vlan.index() {
            self.vlans.resize(vlan.index() + 1, Machines::default());
        }
        &mut self.vlans[vlan.index()]
    }

    /// Goes through every attribute in order, and then sets the timers anew.
    fn for_all(&mut self, mut change: impl FnMut(Attribute, &mut Machines)) {
        let mut leave_at = Instant::NEVER;
        let mut wants_to_send = false;
        let vlans = self.vlans.iter_mut().enumerate().map(|(id, it)| (Attribute::of_vlan(id), it));
        for (attribute, machines) in vlans.chain(self.groups.iter_mut().map(|(key, it)| (*key, it)))
        {
            change(attribute, machines);
            leave_at = leave_at.min(machines.leaves_at());
            wants_to_send |= machines.wants_to_send();
        }
        self.leave_at = leave_at;
        self.wants_to_send = wants_to_send;
        self.groups.retain(|_, machines| !machines.is_idle());
        self.registered_groups = self.registered_groups().count();
    }

    /// Says what the port is to declare from now on.
    pub fn declare(&mut self, vlans: &VlanSet, groups: &BTreeSet<Attribute>) {
        let last = vlans.iter().last().map(|vlan| Attribute::of_vlan(vlan.index()));
        for &attribute in last.iter().chain(groups) {
            self.machines(attribute);
        }
        self.for_all(|attribute, machines| {
            machines.declare(match attribute.vlan() {
                Some(vlan) => vlans.contains(vlan),
                None => groups.contains(&attribute),
            });
        });
    }

    /// Takes a frame without its tag. `vlan` is the one that it came in, if the port may register
    /// groups there.
    pub fn handle_frame(
        &mut self,
        frame: &[u8],
        vlan: Option<VlanId>,
        now: Instant,
    ) -> Result<(), DropReason> {
        let is_of_groups = frame.starts_with(&GROUP_REGISTRATION.0);
        let context = if is_of_groups { Some(vlan.ok_or(DropReason::WrongVlan)?) } else { None };
        let pdu = self.parse(frame, context).or(Err(DropReason::MrpUnreadable))?;
        if !pdu.leave_all.is_empty() {
            self.for_all(|attribute, machines| {
                if attribute.context == context && pdu.leave_all.contains(&attribute.kind) {
                    machines.start_again(now);
                }
            });
        }
        let mut result = Ok(());
        for &(attribute, event) in pdu.events.iter().filter(|(it, _)| it.is_allowed()) {
            result = result.and(self.hear(attribute, event, now));
        }
        result
    }

    fn parse(&self, frame: &[u8], context: Option<VlanId>) -> Result<Pdu, WireError> {
        let mut reader = Reader(frame);
        reader.bytes(2 * size_of::<MacAddr>())?;
        match (self.protocol, reader.u16()?) {
            (Registration::Mvrp, given) if given == ethertype(context) => {
                mrpdu::parse(reader.0, context)
            }
            (Registration::Gvrp, length @ ..=LONGEST_802_3) => {
                garp::parse(reader.bytes(length.into())?, context)
            }
            _ => Err(WireError::Foreign),
        }
    }

    fn hear(&mut self, attribute: Attribute, event: Event, now: Instant) -> Result<(), DropReason> {
        let is_group = attribute.kind != Kind::Vlan;
        let known = if is_group {
            self.groups.get(&attribute)
        } else {
            self.vlans.get(attribute.value as usize)
        };
        let old = known.copied().unwrap_or_default();
        let mut new = old;
        new.hear(event, now);
        if new.is_registered() && !old.is_registered() {
            if is_group && self.registered_groups >= self.group_limit {
                return Err(DropReason::GroupLimit);
            }
            self.registered_groups += usize::from(is_group);
            self.has_news = true;
        }
        // Linux's GVRP does not hear another host's leave, and so would not declare the VLAN again.
        let has_left = new.leaves_at() < old.leaves_at();
        if has_left && self.is_active && self.protocol == Registration::Gvrp {
            self.leave_all_at = now;
        }
        if new != old {
            *self.machines(attribute) = new;
            self.leave_at = self.leave_at.min(new.leaves_at());
            self.wants_to_send |= new.wants_to_send();
        }
        Ok(())
    }

    /// Runs the timers. `send` gets untagged frames, each with the VLAN that it is to go in, if any.
    pub fn advance(
        &mut self,
        source: MacAddr,
        now: Instant,
        mut send: impl FnMut(Option<VlanId>, Vec<u8>),
    ) {
        let may_send = self.send_at <= now;
        let asks_again = may_send && self.leave_all_at <= now;
        let repeats = self.periodic_at <= now;
        if asks_again {
            self.leave_all_at = now + LEAVE_ALL_TIME.mul_f64(1.0 + self.random.f64() / 2.0);
        }
        if repeats {
            self.periodic_at = now + PERIODIC_TIME;
        }
        let mut pdus = BTreeMap::<Option<VlanId>, Pdu>::new();
        let mut has_left = false;
        if asks_again {
            pdus.entry(None).or_default().ask_again(Kind::Vlan);
            for vlan in std::mem::take(&mut self.unasked).iter() {
                pdus.entry(Some(vlan)).or_default().leave_all = vec![Kind::Service, Kind::Group];
            }
        }
        self.for_all(|attribute, machines| {
            if machines.leaves_at() <= now {
                machines.deregister();
                has_left = true;
            }
            if repeats {
                machines.repeat();
            }
            if asks_again && !machines.is_idle() {
                machines.start_again(now);
                pdus.entry(attribute.context).or_default().ask_again(attribute.kind);
            }
            if may_send && let Some(event) = machines.transmit() {
                pdus.entry(attribute.context).or_default().events.push((attribute, event));
            }
        });
        self.has_news |= has_left;
        self.leave_at = self.leave_at.max(now + LEAVE_GRAIN);
        if !pdus.is_empty() {
            self.send_at = now + HOLD_TIME;
        }
        for (context, pdu) in pdus {
            for frame in self.encode(&pdu, context, source) {
                send(context, frame);
            }
        }
    }

    fn encode(&self, pdu: &Pdu, context: Option<VlanId>, source: MacAddr) -> Vec<Vec<u8>> {
        let destination = match context {
            Some(_) => GROUP_REGISTRATION,
            None if self.is_provider => PROVIDER_REGISTRATION,
            None => VLAN_REGISTRATION,
        };
        let is_mrp = self.protocol == Registration::Mvrp;
        let frame = |body: Vec<u8>| {
            let type_or_length = if is_mrp { ethertype(context) } else { body.len() as u16 };
            [&destination.0[..], &source.0, &type_or_length.to_be_bytes(), &body].concat()
        };
        let encode = if is_mrp { mrpdu::encode } else { garp::encode };
        encode(pdu, context).into_iter().map(frame).collect()
    }

    pub fn wake_at(&self) -> Instant {
        let wanted = if self.wants_to_send { Instant::ZERO } else { self.leave_all_at };
        wanted.max(self.send_at).min(self.periodic_at).min(self.leave_at)
    }
}

fn ethertype(context: Option<VlanId>) -> u16 {
    if context.is_none() { mrpdu::MVRP_ETHERTYPE } else { mrpdu::MMRP_ETHERTYPE }
}
