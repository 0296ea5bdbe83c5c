//! Which port serves each VLAN on a shared segment.
//!
//! The ports are put in order: first those that do not defer, and then by id. The first one serves,
//! once all others have heard its nonce. A port steps its nonce whenever its place in the order
//! changes, so two ports that have heard each other's nonces see the same order.

use super::peer::{Peer, SEGMENT_SILENCE};
use super::{Engine, Status, parts::Parts, port::Port};
use crate::datapath::meter::RateLimit;
use crate::protocols::mtp::wire::{MAX_RANGES, PortState, Roots};
use crate::settings::Tagging;
use crate::types::{Instant, PortId, Role, Root, VlanId, VlanSet};
use std::{collections::BTreeSet, time::Duration};

/// How long a root must have been better, or no longer be, before a segment changes hands. Roots
/// differ for a moment in every failover.
const DEFER_AFTER: Duration = Duration::from_secs(2);
/// The least time between two comparisons of the roots, however fast hellos come.
const COMPARE_INTERVAL: Duration = Duration::from_millis(50);
/// The rate limit on the flushes that a host port causes. Any host can play a switch that comes and
/// goes on its segment, and a flush concerns all.
const FLUSHES_FOR_HOSTS: RateLimit = RateLimit::every(10_000_000_000, 4);

/// One port's part in its segment.
#[derive(Clone, Debug, Default)]
pub(super) struct Segment {
    /// The VLANs that another port serves.
    pub yields: VlanSet,
    /// The VLANs in which it lets the others go first, since one of them has a better root.
    pub defers: VlanSet,
    /// The roots in its last hello.
    pub roots: Roots,
    /// Some did not fit.
    pub lacks_roots: bool,
    pub parts: Parts,
    /// The VLANs of the ports that come first and that it has no room to track, and until when.
    strangers: Option<(Box<VlanSet>, Instant)>,
    /// When a port last came or went, or a VLAN changed hands.
    pub stirred_at: Option<Instant>,
    /// What `defers` is to become, and since when.
    wanted: VlanSet,
    wanted_since: Instant,
    compare_at: Instant,
    /// The last nonce that all others had heard, and the VLANs that it has served ever since.
    agreed: Option<(u64, VlanSet)>,
    /// The VLANs that have changed hands, and whose flush waits for the rate limit.
    flush_owed: VlanSet,
    flush_due: Instant,
}

impl Segment {
    pub fn void_agreement(&mut self) {
        self.agreed = None;
    }
}

impl Port {
    /// Gets ready to carry other VLANs. The new ones wait until the others have heard of them.
    pub(super) fn carry_others_on_segment(&mut self, vlans: &VlanSet) {
        for vlan in vlans.without(&self.settings.vlans) {
            self.segment.yields.insert(vlan);
            self.unserved.insert(vlan);
        }
        self.step_nonce();
    }

    /// Asks the others for a new acknowledgement, and keeps what they have agreed to.
    fn step_nonce(&mut self) {
        self.nonce = self.nonce.wrapping_add(1);
        self.want_hello();
    }

    /// The other ports that may be serving.
    pub(super) fn rivals(&self) -> impl Iterator<Item = &Peer> {
        // One hello may slip through while old bridges turn from one of our ports to another.
        let least = if self.speaks_stp() { 2 } else { 0 };
        self.peers
            .iter()
            .filter(move |peer| peer.state != PortState::Down && peer.crossing.hellos >= least)
    }

    /// Leaves its VLANs to a port that is heard and not tracked, if that one comes first.
    pub(super) fn give_way_to_stranger(&mut self, us: PortId, stranger: &Peer, now: Instant) {
        if stranger.id < us && stranger.state != PortState::Down {
            let mut vlans =
                self.segment.strangers.take().map(|(vlans, _)| vlans).unwrap_or_default();
            vlans.add_all(&self.contested_by(stranger).intersection(&self.settings.vlans));
            self.segment.strangers = Some((vlans, now + SEGMENT_SILENCE));
        }
    }

    /// Whether its segment is changing hands, or may be about to.
    pub(super) fn is_segment_stirring(&self, now: Instant) -> bool {
        self.segment.stirred_at.is_some_and(|at| now - at < SEGMENT_SILENCE)
            || self.rivals().any(|peer| now - peer.heard_at > SEGMENT_SILENCE / 2)
    }

    /// Whether the two ports can settle each VLAN by itself, and by their roots. A switch of release
    /// 0.1.0 sends no boot id, and goes by ids alone.
    fn is_alike(&self, peer: &Peer) -> bool {
        peer.extras.boot.is_some()
            && self.settings.tagging.tpid().unwrap_or(0) == peer.tpid
            && self.settings.untagged == peer.untagged
    }

    /// The VLANs that would loop or leak if both this port and the peer served the segment.
    pub(super) fn contested_by(&self, peer: &Peer) -> VlanSet {
        let mut vlans = peer.vlans.decode();
        // Untagged frames would pass from its VLAN into ours.
        if let Some(ours) =
            self.settings.untagged.filter(|_| peer.untagged.is_some() && peer.crossing.is_untagged)
        {
            vlans.insert(ours);
        }
        // So would any frame whose tag only one of the two reads.
        if self.settings.tagging.tpid().unwrap_or(0) != peer.tpid {
            vlans.add_all(&self.settings.vlans);
        }
        vlans
    }

    /// The VLANs that this port must leave to others.
    fn yielded_vlans(&self, us: PortId) -> VlanSet {
        let mut yields = VlanSet::default();
        for peer in self.rivals() {
            let contested = self.contested_by(peer).intersection(&self.settings.vlans);
            yields.add_all(&self.second_to(peer, us, &contested));
            yields.add_all(&self.unknown_to(peer, &contested));
        }
        yields = self.segment.parts.apply_to(&yields);
        if let Some((vlans, _)) = &self.segment.strangers {
            yields.add_all(vlans);
        }
        yields.intersection(&self.settings.vlans)
    }

    /// Those of the VLANs in which the peer comes first.
    fn second_to(&self, peer: &Peer, us: PortId, vlans: &VlanSet) -> VlanSet {
        let it_defers = peer.extras.deferred_vlans();
        let we_defer = &self.segment.defers;
        match (self.is_alike(peer), peer.id < us) {
            _ if peer.role == Role::Switch => VlanSet::default(),
            (true, true) => vlans.difference(&it_defers.difference(we_defer)),
            (true, false) => vlans.intersection(&we_defer.difference(&it_defers)),
            (false, true) => vlans.clone(),
            (false, false) => VlanSet::default(),
        }
    }

    /// Those of the VLANs in which the peer does not know our place. It may be forwarding them,
    /// whoever comes first.
    fn unknown_to(&self, peer: &Peer, vlans: &VlanSet) -> VlanSet {
        if peer.heard_us == Some(self.nonce) || peer.state == PortState::Listening {
            return VlanSet::default();
        }
        match (peer.heard_us, &self.segment.agreed) {
            (Some(heard), Some((agreed, served)))
                if heard.wrapping_sub(*agreed) <= self.nonce.wrapping_sub(*agreed) =>
            {
                vlans.difference(served)
            }
            _ => vlans.clone(),
        }
    }

    fn note_agreement(&mut self) {
        let served = self.settings.vlans.difference(&self.segment.yields);
        if self.rivals().all(|peer| peer.heard_us == Some(self.nonce)) {
            self.segment.agreed = Some((self.nonce, served));
        } else if let Some((_, vlans)) = &mut self.segment.agreed {
            *vlans = vlans.intersection(&served);
        }
    }

    /// Whether the others serve all its VLANs, and know its place.
    pub(super) fn is_standby(&self) -> bool {
        self.status == Status::Shared
            && self.settings.vlans.is_subset_of(&self.segment.yields)
            && self.rivals().all(|peer| peer.heard_us == Some(self.nonce))
    }

    fn goes_by_roots(&self) -> bool {
        self.status == Status::Shared && self.rivals().all(|peer| self.is_alike(peer))
    }
}

impl Engine {
    /// Starts or stops serving hosts on a port, as its status and its segment require. `served` is
    /// whether it did so before.
    pub(super) fn serve_hosts(&mut self, at: usize, served: bool, now: Instant) {
        let us = self.port_id(at);
        let port = &self.ports[at];
        let serves = port.status.serves_hosts();
        let is_shared = port.status == Status::Shared;
        if serves != served {
            self.snapshot.reset_port(us.port, serves);
            self.border.news.hosts.insert(us.port);
        }
        if serves && !served {
            self.forget_flushed(at);
        }
        if is_shared || served {
            self.share_segment(at, now);
        }
        let port = &mut self.ports[at];
        if serves != served && !port.peers.is_empty() {
            port.segment.flush_owed.add_all(&port.settings.vlans);
        }
        if !port.segment.flush_owed.is_empty() {
            self.flush_for_segment(at, now);
        }
    }

    fn share_segment(&mut self, at: usize, now: Instant) {
        self.compare_parts(at, now);
        self.compare_roots(at, now);
        let us = self.port_id(at);
        let port = &mut self.ports[at];
        port.segment.strangers.take_if(|(_, until)| *until <= now);
        let is_shared = port.status == Status::Shared;
        let yields = if is_shared { port.yielded_vlans(us) } else { VlanSet::default() };
        let old = std::mem::replace(&mut port.segment.yields, yields.clone());
        if is_shared {
            port.note_agreement();
        } else {
            port.segment.void_agreement();
        }
        if yields == old {
            return;
        }
        port.leave_standby(now);
        port.segment.stirred_at = Some(now);
        if port.segment.parts.is_joining(now) {
            self.border.note_join(us.port);
        }
        if !yields.is_subset_of(&old) {
            self.snapshot.reset_port(us.port, true);
        }
        for vlan in old.without(&yields).chain(yields.without(&old)) {
            port.segment.flush_owed.insert(vlan);
        }
        self.border.news.hosts.insert(us.port);
        self.update_unserved(at);
    }

    /// The segment's hosts are now behind another port, perhaps of another switch. Only a port of the
    /// role `host` is held to the rate limit.
    fn flush_for_segment(&mut self, at: usize, now: Instant) {
        let port = &mut self.ports[at];
        if port.settings.role == Role::Host {
            let Some(due) = FLUSHES_FOR_HOSTS.admit(port.segment.flush_due, now) else {
                port.update_at = port.update_at.min(FLUSHES_FOR_HOSTS.next(port.segment.flush_due));
                return;
            };
            port.segment.flush_due = due;
        }
        let vlans = std::mem::take(&mut port.segment.flush_owed);
        self.flush_for_takeover(&vlans, now);
    }

    /// Has a port defer where another has had a better root for long enough. The others' hellos
    /// call for this, so it needs no timer.
    fn compare_roots(&mut self, at: usize, now: Instant) {
        let goes_by_roots = self.ports[at].goes_by_roots();
        if goes_by_roots && now < self.ports[at].segment.compare_at {
            return;
        }
        let wanted = self.vlans_to_defer(&self.ports[at]);
        let segment = &mut self.ports[at].segment;
        segment.compare_at = now + COMPARE_INTERVAL;
        if wanted != segment.wanted {
            segment.wanted = wanted;
            segment.wanted_since = now;
        }
        let is_due = !goes_by_roots || now - segment.wanted_since >= DEFER_AFTER;
        if is_due && segment.defers != segment.wanted {
            segment.defers.clone_from(&segment.wanted);
            self.ports[at].step_nonce();
        }
    }

    pub(super) fn root_in(&self, vlan: VlanId) -> Option<Root> {
        Some(self.forest[self.forest.carrying(vlan)?].pvid().vid.root())
    }

    /// The VLANs in which another port on the segment has a better root.
    fn vlans_to_defer(&self, port: &Port) -> VlanSet {
        let mut vlans = VlanSet::default();
        for peer in port.rivals().filter(|_| port.goes_by_roots()) {
            for vlan in peer.vlans.decode().intersection(&port.settings.vlans).iter() {
                let theirs = peer.extras.roots.iter().find(|((_, last), _)| vlan <= *last);
                if theirs.zip(self.root_in(vlan)).is_some_and(|((_, theirs), ours)| *theirs < ours)
                {
                    vlans.insert(vlan);
                }
            }
        }
        if vlans.ranges().count() <= MAX_RANGES {
            vlans
        } else if vlans.len() * 2 > port.settings.vlans.len() {
            // They do not fit into a hello, so most of them decide for all.
            VlanSet::all()
        } else {
            VlanSet::default()
        }
    }

    /// The roots for a port's hello. A range may take in VLANs that the port lacks. If there are too
    /// many ranges, each root is given for all VLANs, the best first. Also returns whether all fit.
    pub(super) fn roots_to_tell(&self, port: &Port) -> (Roots, bool) {
        let mut roots = Roots::new();
        if port.status != Status::Shared && port.settings.tagging != Tagging::Tunnel {
            return (roots, false);
        }
        let all =
            || port.settings.vlans.iter().filter_map(|vlan| Some((vlan, self.root_in(vlan)?)));
        for (vlan, root) in all() {
            if let Some(((_, last), _)) = roots.last_mut().filter(|(_, known)| *known == root) {
                *last = vlan;
            } else if roots.try_push(((vlan, vlan), root)).is_err() {
                let distinct: BTreeSet<Root> = all().map(|(_, root)| root).collect();
                let everywhere = |&root| Some((VlanSet::all().ranges().next()?, root));
                let roots = distinct.iter().take(MAX_RANGES).filter_map(everywhere).collect();
                return (roots, distinct.len() <= MAX_RANGES);
            }
        }
        (roots, true)
    }

    /// Whether nothing is about to change on a port's segment.
    pub(super) fn is_segment_quiet(&self, port: &Port) -> bool {
        port.segment.flush_owed.is_empty()
            && (port.status != Status::Shared
                || port.segment.roots == self.roots_to_tell(port).0
                    && port.segment.parts.is_quiet()
                    && port.segment.defers == self.vlans_to_defer(port))
    }
}
