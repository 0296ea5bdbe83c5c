//! Carries old bridges' BPDUs through the network, so that to them it is one wire.
//!
//! An untagged BPDU is for a domain: the VLANs of its port, and of every trunk toward old bridges
//! that shares one with them. It goes over every link that carries one of those VLANs, and each
//! switch adds its own trunks. Any other BPDU is for one VLAN. The bridge floods that as data, and
//! this only takes it where the bridge does not.

use crate::datapath::bridge::DropReason;
use crate::datapath::bridge::punt::BPDU_ADDRESS;
use crate::protocols::mtp::engine::{BorderPort, BorderRule, Engine};
use crate::protocols::mtp::wire::Relay;
use crate::protocols::stp::Bpdu;
use crate::types::{Instant, PortId, PortNumber, PortSet, VlanId, VlanSet};
use std::collections::{BTreeMap, VecDeque};
use std::{sync::Arc, time::Duration};

use super::frames::as_sent_by;

/// The same bytes are relayed once in this time.
const REMEMBERED: Duration = Duration::from_millis(500);
/// A BPDU waits this long for a port on a shared segment, which may be about to hear it itself.
const SHARED_WAIT: Duration = Duration::from_millis(10);
/// The most BPDUs that are remembered. One port's rate limits let it fill a third of that.
const MAX_REMEMBERED: usize = 8192;
/// Twice the depth of a tree.
const MAX_HOPS: u8 = 64;
/// In how many VLANs a BPDU without a native VLAN goes to a switch of release 0.1.0.
const PLAIN_COPIES: usize = 16;
/// The most frames that are sent in one go.
const AT_ONCE: usize = 64;

/// A BPDU without its tag, and its VLAN unless it is for a domain.
type Key = (Arc<[u8]>, Option<VlanId>);

#[derive(Clone, Debug, Default)]
struct Seen {
    /// The ports that have heard it or sent it.
    done: PortSet,
    /// The part of its domain that is known here.
    domain: Option<Box<VlanSet>>,
}

#[derive(Clone, Debug)]
enum Job {
    /// As it is, on a port that has not heard it.
    Out { key: Key, port: PortNumber, origin: Option<PortId> },
    /// To a neighbour, in an MTP frame.
    Wrapped { port: PortNumber, relay: Relay, vlans: Box<VlanSet> },
    /// To a neighbour that takes it only as data.
    Plain { key: Key, port: PortNumber, vlan: VlanId },
}

#[derive(Clone, Debug, Default)]
pub(super) struct BpduRelay {
    seen: BTreeMap<Key, Seen>,
    /// When each is forgotten, in that order.
    expiry: VecDeque<(Instant, Key)>,
    due: VecDeque<Job>,
    waiting: VecDeque<(Instant, Job)>,
}

impl BpduRelay {
    fn remember(&mut self, key: &Key, now: Instant) -> Result<&mut Seen, DropReason> {
        while let Some((_, old)) = self.expiry.front().filter(|(until, _)| *until <= now) {
            self.seen.remove(old);
            self.expiry.pop_front();
        }
        if !self.seen.contains_key(key) {
            if self.seen.len() == MAX_REMEMBERED {
                return Err(DropReason::BpduPoliced);
            }
            self.expiry.push_back((now + REMEMBERED, key.clone()));
        }
        Ok(self.seen.entry(key.clone()).or_default())
    }

    fn queue(&mut self, job: Job, waits: bool, now: Instant) {
        if waits {
            self.waiting.push_back((now + SHARED_WAIT, job));
        } else {
            self.due.push_back(job);
        }
    }

    /// Takes a BPDU for the domain of these VLANs. `from` is the port or link that brought it.
    /// Returns whether the bytes are new here.
    pub fn for_domain(
        &mut self,
        engine: &Engine,
        relay: &Relay,
        vlans: &VlanSet,
        from: Option<PortNumber>,
        now: Instant,
    ) -> Result<bool, DropReason> {
        let key = (relay.bpdu[..].into(), None);
        let seen = self.remember(&key, now)?;
        let is_new = seen.domain.is_none();
        if let Some(port) = from {
            seen.done.insert(port);
        }
        let known = seen.domain.get_or_insert_default();
        if vlans.is_subset_of(known) {
            return Ok(false);
        }
        let added = domain(engine, vlans).difference(known);
        known.add_all(&added);
        let is_ours = Bpdu::parse(&relay.bpdu).is_ok_and(|bpdu| bpdu.is_ours());
        for port in engine.border_ports().filter(|port| takes(port, relay, &added, is_ours)) {
            if engine.keeps(BorderRule::PassYielding) || is_open(engine, &port) {
                let job =
                    Job::Out { key: key.clone(), port: port.number, origin: Some(relay.origin) };
                self.queue(job, port.is_shared && !is_ours, now);
            }
        }
        if relay.hops < MAX_HOPS {
            self.pass_to_links(engine, &key, relay, &added, from.map(|port| (port, vlans)));
        }
        Ok(is_new)
    }

    /// `from` is where the BPDU came in, with the VLANs that it had there.
    fn pass_to_links(
        &mut self,
        engine: &Engine,
        key: &Key,
        relay: &Relay,
        added: &VlanSet,
        from: Option<(PortNumber, &VlanSet)>,
    ) {
        let snapshot = engine.snapshot();
        for (port, carried) in engine.link_vlans() {
            let mut vlans = added.intersection(&carried);
            if let Some((_, had)) = from.filter(|&(link, _)| link == port) {
                vlans = vlans.difference(had);
            }
            if vlans.is_empty() {
                continue;
            }
            if snapshot.relay_links().contains(port) {
                let relay = Relay { hops: relay.hops + 1, ..relay.clone() };
                self.due.push_back(Job::Wrapped { port, relay, vlans: Box::new(vlans) });
                continue;
            }
            let is_chosen = |&vlan: &VlanId| {
                relay.native.is_none_or(|native| native == vlan)
                    && snapshot.open_ports(vlan).contains(port)
            };
            for vlan in vlans.iter().filter(is_chosen).take(PLAIN_COPIES) {
                self.due.push_back(Job::Plain { key: key.clone(), port, vlan });
            }
        }
    }

    /// Takes a BPDU for one VLAN. `is_flooded` says whether the bridge has sent it on the open ports.
    pub fn for_vlan(
        &mut self,
        engine: &Engine,
        bpdu: &[u8],
        vlan: VlanId,
        from: PortNumber,
        is_flooded: bool,
        now: Instant,
    ) -> Result<(), DropReason> {
        if engine.is_undeclared(from, vlan) {
            return Err(DropReason::PortClosed);
        }
        let open = engine.snapshot().open_ports(vlan);
        let is_ieee = bpdu.starts_with(&BPDU_ADDRESS.0);
        let mut ports = open - engine.snapshot().host_ports();
        let mut shared = PortSet::EMPTY;
        for port in engine.border_ports().filter(|port| port.vlans.contains(vlan)) {
            let passes = open.contains(port.number) || engine.keeps(BorderRule::PassYielding);
            let is_ended = port.speaks_stp && (is_ieee || engine.is_held(port.number));
            ports.set(port.number, passes && !is_ended);
            shared.set(port.number, port.is_shared);
        }
        if is_flooded && (ports - open).is_empty() {
            return Ok(());
        }
        let key: Key = (bpdu.into(), Some(vlan));
        // A switch of release 0.1.0 may have brought back what we have relayed.
        let relayed = self.seen.get(&(key.0.clone(), None)).and_then(|seen| seen.domain.as_ref());
        let is_relayed = relayed.is_some_and(|domain| domain.contains(vlan));
        let seen = self.remember(&key, now)?;
        let is_repeat = is_relayed || !seen.done.is_empty();
        seen.done.insert(from);
        if is_flooded {
            seen.done = seen.done | open;
        }
        if is_repeat {
            return if is_flooded { Ok(()) } else { Err(DropReason::BpduRepeated) };
        }
        for port in (ports - seen.done).iter() {
            // The port that serves this one's segment has most likely heard it too.
            let waits = shared.contains(port) || !open.contains(from);
            self.queue(Job::Out { key: key.clone(), port, origin: None }, waits, now);
        }
        Ok(())
    }

    /// Sends what is due. Returns the BPDUs that have left the network, each with its port.
    pub fn transmit(
        &mut self,
        engine: &mut Engine,
        now: Instant,
        send: &mut impl FnMut(PortNumber, &[u8]),
    ) -> Vec<(PortNumber, Bpdu)> {
        while self.waiting.front().is_some_and(|(at, _)| *at <= now) {
            self.due.extend(self.waiting.pop_front().map(|(_, job)| job));
        }
        let mut passed = Vec::new();
        for job in self.due.drain(..self.due.len().min(AT_ONCE)) {
            match job {
                Job::Wrapped { port, relay, vlans } => {
                    engine.send_relay(port, &relay, &vlans, send)
                }
                Job::Plain { key, port, vlan } => {
                    send(port, &as_sent_by(port, &key.0, vlan, engine.snapshot()));
                }
                Job::Out { key, port, origin } => {
                    let Some(seen) = self.seen.get_mut(&key) else { continue };
                    if !seen.done.contains(port) {
                        passed.extend(
                            send_out(engine, &key, port, origin, now, send)
                                .map(|bpdu| (port, bpdu)),
                        );
                    }
                    seen.done.insert(port);
                }
            }
        }
        passed
    }

    #[inline]
    pub fn wake_at(&self) -> Instant {
        match self.waiting.front() {
            _ if !self.due.is_empty() => Instant::ZERO,
            Some(&(at, _)) => at,
            None => Instant::NEVER,
        }
    }
}

/// Sends a BPDU unless its port has been blocked meanwhile. Returns it if it has left the network.
fn send_out(
    engine: &mut Engine,
    (frame, vlan): &Key,
    port: PortNumber,
    origin: Option<PortId>,
    now: Instant,
    send: &mut impl FnMut(PortNumber, &[u8]),
) -> Option<Bpdu> {
    let snapshot = engine.snapshot();
    let serves_hosts = snapshot.host_ports().contains(port);
    match *vlan {
        _ if snapshot.customer_ports().contains(port) => return None,
        Some(vlan) if engine.is_undeclared(port, vlan) => return None,
        None if serves_hosts => send(port, frame),
        Some(vlan) if serves_hosts || snapshot.open_ports(vlan).contains(port) => {
            send(port, &as_sent_by(port, frame, vlan, snapshot));
        }
        _ => return None,
    }
    let bpdu = Bpdu::parse(frame).ok().filter(|_| serves_hosts)?;
    engine.note_bpdu_sent(port, bpdu.speaker(), origin, now + bpdu.lifetime());
    Some(bpdu)
}

/// The VLANs that this switch's trunks toward old bridges join to these.
fn domain(engine: &Engine, vlans: &VlanSet) -> VlanSet {
    let mut domain = vlans.clone();
    let joins = |port: &BorderPort<'_>, domain: &VlanSet| {
        port.is_border
            && (port.floods || port.speaks_stp)
            && port.is_plain
            && port.vlans.intersects(domain)
            && !port.vlans.is_subset_of(domain)
    };
    while let Some(trunk) = engine.border_ports().find(|port| joins(port, &domain))
        && engine.keeps(BorderRule::Domains)
    {
        domain.add_all(trunk.vlans);
    }
    domain
}

/// Whether a port passes on a BPDU for a domain with these VLANs.
fn takes(port: &BorderPort<'_>, relay: &Relay, vlans: &VlanSet, is_ours: bool) -> bool {
    if port.floods && port.is_plain {
        return port.vlans.intersects(vlans);
    }
    // A provider's port, or one that keeps BPDUs out, is in no domain. It gets what would reach it as data.
    let is_reached =
        port.native.is_some_and(|vlan| relay.native == Some(vlan) && vlans.contains(vlan));
    is_reached && !is_ours && !port.speaks_stp
}

fn is_open(engine: &Engine, port: &BorderPort<'_>) -> bool {
    port.vlans.iter().any(|vlan| engine.snapshot().open_ports(vlan).contains(port.number))
}
