//! One port: whom it hears, and so what it is used for.

use super::{
    Status,
    beats::{PortBeats, Silence},
    old_bridges::{Gate, OldBridges},
    peer::{Peer, SEGMENT_SILENCE},
    restart::Parting,
    segment::Segment,
    trust::Trust,
};

use crate::protocols::mtp::wire::{Extras, Heard, Hello, MAX_HEARD, PortState, Sender, VlanList};
use crate::settings::{Bpdu, PortSettings, Settings, Timers};
use crate::types::{Instant, MacAddr, PortId, PortNumber, Role, VlanId, VlanSet};
use std::time::Duration;

/// How long an `auto` port listens for a switch before it serves hosts.
const LISTEN: Duration = Duration::from_millis(500);
/// The same for a port that was a switch link. A cable may have its carrier long before it passes
/// frames, and the two ends would then both serve hosts, and loop.
const LISTEN_FOR_OLD_LINK: Duration = Duration::from_secs(10);
/// The longest time between hellos on a port that is not a switch link that is up.
const HOST_HELLO: Duration = Duration::from_millis(100);
/// The same on a port that leaves its whole segment to others, and so can be part of no loop.
const STANDBY_HELLO: Duration = Duration::from_millis(400);
/// The least MTU that MTP's own frames are made to fit.
const NARROWEST_LINK: u16 = 1280;
/// How many hellos must come in a row before a link leaves quarantine.
const HELLOS_TO_TRUST: u32 = 3;
/// A link is forgiven one flap for each such time that it stays up.
const FLAP_DECAY: Duration = Duration::from_secs(5);
/// Each flap after the first makes the quarantine this many times as long.
const FLAP_PENALTY: f64 = 1.5;
/// The most flaps that are held against a link.
const MAX_FLAPS: u32 = 24;
/// How many hellos may go ahead of their time. Each regular one earns another.
const MAX_EARLY_HELLOS: u8 = 6;

/// MTP's state of one port.
#[derive(Clone, Debug)]
pub(super) struct Port {
    pub number: PortNumber,
    /// When its status may next change by itself.
    pub update_at: Instant,
    /// When its next regular hello is due.
    pub hello_at: Instant,
    pub status: Status,
    pub carrier: bool,
    pub drained: bool,
    /// Why it has no carrier, if it has none.
    pub down_status: Status,
    /// It has heard a switch, and so does not take silence for hosts.
    pub is_link: bool,
    /// It was a switch link when it last knew, perhaps before it lost its carrier.
    pub was_link: bool,
    /// This end's half of the link's epoch.
    pub nonce: u64,
    /// The source address of its MTP frames.
    pub address: MacAddr,
    /// The other MTP ports that it hears.
    pub peers: Vec<Peer>,
    pub trust: Trust,
    /// It has heard a BPDU that it guards against.
    pub is_tripped: bool,

    hello_wanted: bool,
    /// How many more hellos may go ahead of their time.
    early_hellos: u8,
    sequence: u32,
    listen_until: Instant,
    /// A reason to stay blocked, and until when. It holds while it keeps coming.
    trouble: Option<(Status, Instant)>,
    /// Since when the link is in quarantine, or up.
    since: Instant,
    /// The link has passed its quarantine.
    trusted: bool,
    pub flaps: u32,
    pub parting: Option<Parting>,
    pub segment: Segment,
    /// The VLANs that its neighbour declares, if it has to.
    pub declared: Option<Box<VlanSet>>,
    /// The VLANs that the snapshot blocks: they are not declared, or another port serves them.
    pub unserved: VlanSet,
    pub old: OldBridges,
    pub beats: PortBeats,
    /// The silence for which its peer was last given up.
    pub silence: Silence,
    pub settings: PortSettings,
    vlan_list: VlanList<'static>,
}

impl Port {
    pub fn new(
        settings: PortSettings,
        address: MacAddr,
        random: &mut fastrand::Rng,
        now: Instant,
    ) -> Self {
        Self {
            number: settings.number,
            update_at: Instant::NEVER,
            hello_at: Instant::NEVER,
            status: Status::NoCarrier,
            carrier: false,
            drained: false,
            down_status: Status::NoCarrier,
            is_link: false,
            was_link: false,
            nonce: random.u64(..),
            address,
            peers: Vec::new(),
            trust: Trust::default(),
            is_tripped: false,

            hello_wanted: false,
            early_hellos: MAX_EARLY_HELLOS,
            sequence: random.u32(..),
            listen_until: Instant::ZERO,
            trouble: None,
            since: Instant::ZERO,
            trusted: false,
            flaps: 0,
            parting: None,
            segment: Segment::default(),
            declared: None,
            unserved: VlanSet::default(),
            old: OldBridges::new(now),
            beats: PortBeats::default(),
            silence: Silence::default(),
            vlan_list: VlanList::encode(&settings.vlans),
            settings,
        }
    }

    pub fn configure(&mut self, settings: PortSettings, now: Instant) {
        if settings.role != self.settings.role {
            self.listen_afresh(now);
        }
        self.is_tripped &= settings.bpdu == Bpdu::Guard;
        self.vlan_list = VlanList::encode(&settings.vlans);
        self.settings = settings;
    }

    pub fn set_carrier(&mut self, up: bool, now: Instant) {
        self.carrier = up;
        self.beats.is_silent = false;
        self.beats.is_forgiven = false;
        self.parting = None;
        self.is_link = false;
        self.trouble = None;
        self.listen_until = now + if self.was_link { LISTEN_FOR_OLD_LINK } else { LISTEN };
        self.hello_at = if up { now } else { Instant::NEVER };
        if up {
            // Not when it goes: freeing memory would delay the failover.
            self.peers.clear();
            self.old.set_carrier(now);
        }
    }

    /// Drains the port, or puts it back. Coming back, a port finds out afresh what it is joined to.
    pub fn set_drained(&mut self, drained: bool, now: Instant) {
        self.drained = drained;
        if !drained {
            self.is_tripped = false;
            self.flaps = 0;
            self.listen_afresh(now);
        }
    }

    fn listen_afresh(&mut self, now: Instant) {
        self.is_link = false;
        self.was_link = false;
        self.listen_until = now + LISTEN;
        for peer in &mut self.peers {
            peer.crossing.has_bridge = false;
        }
    }

    /// Whether it stays blocked for longer than it would, were the operator to resume it.
    pub fn awaits_resume(&self) -> bool {
        self.is_tripped
            || self.is_kept_from_link()
            || self.status == Status::Silent
            || self.was_link && self.status == Status::Listening && !self.old.is_held
    }

    /// Whether the frames that come now are most likely a host's first. They may come before the
    /// carrier is reported.
    pub fn expects_hosts(&self) -> bool {
        let is_undecided = self.status == Status::NoCarrier
            || self.status == Status::Listening && self.peers.is_empty();
        // What an old bridge floods would come twice, and late.
        let may_be_bridge = self.speaks_stp()
            || self.carrier && (self.old.has_spoken || !self.old.saw_carrier_rise());
        is_undecided && !may_be_bridge && !self.was_link && self.settings.role != Role::Switch
    }

    /// Notes a reason to stay blocked for a while.
    pub fn note_trouble(&mut self, reason: Status, now: Instant) {
        self.trouble = Some((reason, now + SEGMENT_SILENCE));
    }

    /// Forgets the reason to stay blocked, if it is this one.
    pub fn end_trouble(&mut self, reason: Status) {
        self.trouble.take_if(|(has, _)| *has == reason);
    }

    /// Takes in a hello, which is a copy if it has a `vlan`. Returns whether it says anything new,
    /// or None if it was overtaken.
    pub fn hear(
        &mut self,
        us: PortId,
        from: Sender,
        hello: &Hello<'_>,
        extras: Extras,
        vlan: Option<VlanId>,
        now: Instant,
    ) -> Option<bool> {
        let role = self.role();
        let known = self.peers.iter().position(|peer| peer.id == from.id);
        let (at, news) = match known {
            Some(at) => {
                let renewed = self.peers[at].nonce != from.nonce;
                let resized = self.peers[at].extras.mtu != extras.mtu;
                let news = self.peers[at].hear(us, from, hello, now)?;
                self.hello_wanted |= renewed;
                (at, news || resized)
            }
            None if self.add_peer(us, Peer::new(us, from, hello, now), now) => {
                (self.peers.len() - 1, true)
            }
            None => return Some(true),
        };
        let peer = &mut self.peers[at];
        // It has missed our last hello, and waits for the link.
        self.hello_wanted |=
            extras.beats.is_some_and(|it| it.forgives) && peer.heard_us != Some(self.nonce);
        peer.extras = extras;
        let is_down = peer.state == PortState::Down;
        peer.crossing.hellos = if is_down { 0 } else { peer.crossing.hellos.saturating_add(1) };
        peer.crossing.is_untagged |= vlan.is_none();
        peer.crossing.vlan = vlan;
        self.compare_speakers(at, now);
        self.hello_wanted |= role != self.role();
        Some(news)
    }

    /// Adds a peer at the end of the list, if there is room. Toward old bridges the lowest ids have
    /// it, since spanning tree is about to part the ports.
    fn add_peer(&mut self, us: PortId, peer: Peer, now: Instant) -> bool {
        if self.peers.len() == MAX_HEARD {
            if !self.is_border() {
                self.note_trouble(Status::Crowded, now);
                return false;
            }
            self.end_trouble(Status::Crowded);
            let highest = (0..MAX_HEARD).max_by_key(|&at| self.peers[at].id);
            let Some(at) = highest.filter(|&at| peer.id < self.peers[at].id) else {
                self.give_way_to_stranger(us, &peer, now);
                return false;
            };
            let evicted = self.peers.remove(at);
            self.give_way_to_stranger(us, &evicted, now);
        }
        self.peers.push(peer);
        self.segment.stirred_at = Some(now);
        self.want_hello();
        true
    }

    /// The MTUs of this end and of the other end of a link, if they are known to differ.
    pub fn unequal_mtus(&self) -> Option<(u16, u16)> {
        let theirs = self.peers.first()?.extras.mtu?;
        (theirs != self.settings.mtu).then_some((self.settings.mtu, theirs))
    }

    /// The MTU that MTP's own frames keep to on a link.
    pub fn link_mtu(&self) -> u16 {
        let theirs = self.peers.first().and_then(|peer| peer.extras.mtu);
        self.settings.mtu.min(theirs.unwrap_or(u16::MAX)).max(NARROWEST_LINK)
    }

    /// Forgets what has been silent for too long. We were held up for `late` ourselves. Returns
    /// whether a port is gone that may be serving hosts.
    pub fn expire(&mut self, now: Instant, late: Duration, dead_after: u32) -> bool {
        let is_link = self.is_link;
        let rivals = self.rivals().count();
        self.peers.retain_mut(|peer| {
            peer.excuse(late, now);
            let is_kept = now < peer.deadline(is_link, dead_after);
            if !is_kept && !self.beats.is_silent {
                self.silence = Silence { time: now - peer.heard_at, by_beats: false };
            }
            is_kept
        });
        let has_lost_rival = self.rivals().count() < rivals;
        if has_lost_rival {
            self.segment.stirred_at = Some(now);
        }
        has_lost_rival
    }

    /// Works out the port's status. Also sets the time at which the answer may change by itself.
    pub fn decide(&mut self, us: PortId, timers: &Timers, now: Instant) -> Status {
        self.update_at = Instant::NEVER;
        self.old.is_held = false;
        if !self.carrier {
            return self.down_status;
        }
        let bridge_until = self.old.expire(now);
        let role = self.role();
        match &self.peers[..] {
            [] if role != Role::Host => {}
            [peer]
                if role != Role::Host && peer.role != Role::Host && peer.id.switch != us.switch =>
            {
                if !self.is_link {
                    self.is_link = true;
                    self.was_link = true;
                    self.start_quarantine(now);
                }
            }
            _ => {
                self.is_link = false;
                if std::mem::take(&mut self.was_link) {
                    self.listen_until = self.listen_until.min(now + LISTEN);
                }
            }
        }
        let deadlines =
            self.peers.iter().map(|peer| peer.deadline(self.is_link, timers.dead_after));
        self.update_at = deadlines.fold(bridge_until, Instant::min);
        let role = self.settings.role;
        let trouble = self.trouble;
        match trouble {
            _ if self.drained => Status::Drained,
            _ if self.is_tripped => Status::BpduGuard,
            Some((reason @ (Status::WrongKey | Status::Unproved), until))
                if self.peers.is_empty() && self.is_before(until, now) =>
            {
                reason
            }
            _ if self.is_link => self.decide_link(timers, now),
            Some((reason, until)) if self.is_before(until, now) => reason,
            _ if role == Role::Switch => Status::NoSwitch,
            _ if role == Role::Auto && self.is_before(self.listen_until, now) => Status::Listening,
            _ => self.decide_hosts(),
        }
    }

    /// Works out the status of a port that only spanning tree could keep from serving hosts.
    fn decide_hosts(&mut self) -> Status {
        self.old.is_held = self.old.gate.is_some_and(|gate| gate != Gate::Open);
        match self.old.gate {
            Some(Gate::Discarding) => Status::Listening,
            Some(Gate::Guarded) => Status::BpduGuard,
            _ if self.peers.is_empty() => Status::Hosts,
            _ => Status::Shared,
        }
    }

    /// The state that its hellos report.
    pub fn on_wire(&self) -> PortState {
        // No other port need make way for it before spanning tree has opened it.
        let is_gated = self.old.gate.is_some_and(|gate| gate != Gate::Open);
        if self.old.is_held || is_gated && self.status == Status::Listening {
            PortState::Down
        } else {
            self.status.on_wire()
        }
    }

    /// Notes that an old bridge has agreed that the port may forward. It has then blocked the way by
    /// which other ports were heard, and may already depend on this one.
    pub fn note_bridge_agrees(&mut self, now: Instant) {
        self.listen_until = self.listen_until.min(now);
        for peer in &mut self.peers {
            peer.crossing.hellos = 0;
        }
    }

    /// Works out the status of a port that has heard a switch.
    fn decide_link(&mut self, timers: &Timers, now: Instant) -> Status {
        let was_silent =
            matches!(self.status, Status::Silent | Status::WrongKey | Status::Unproved);
        if was_silent && !self.beats.is_forgiven {
            self.start_quarantine(now);
        }
        let Some(peer) = self.peers.first() else {
            if self.beats.is_forgiven {
                self.note_link_lost(now);
            }
            return Status::Silent;
        };
        if self.beats.is_silent {
            return Status::Silent;
        }
        let steady = peer.in_a_row >= HELLOS_TO_TRUST;
        let agreed = peer.state == PortState::Ready && peer.heard_us == Some(self.nonce);
        let is_down = peer.state == PortState::Down;
        self.trusted |= self.is_reunited(now);
        if !self.trusted {
            let damped =
                timers.quarantine.mul_f64(FLAP_PENALTY.powi(self.flaps.saturating_sub(1) as i32));
            let until = self.since + damped.min(timers.max_quarantine.max(timers.quarantine));
            self.trusted = !self.is_before(until, now) && steady;
        }
        if !self.trusted {
            Status::Quarantine
        } else if agreed {
            Status::Up
        } else if is_down {
            Status::NeighbourDown
        } else {
            Status::Waiting
        }
    }

    /// Whether a time is still to come. If so, the port's state is updated then.
    fn is_before(&mut self, time: Instant, now: Instant) -> bool {
        if now < time {
            self.update_at = self.update_at.min(time);
        }
        now < time
    }

    fn start_quarantine(&mut self, now: Instant) {
        self.since = now;
        self.trusted = false;
        self.beats.is_forgiven = false;
        for peer in self.peers.iter_mut() {
            peer.in_a_row = peer.in_a_row.min(1);
        }
    }

    pub fn note_link_up(&mut self, now: Instant) {
        self.since = now;
        self.parting = None;
        self.old.has_spoken = false;
        self.beats.is_forgiven = false;
    }

    /// For how long its link has been up.
    pub fn link_age(&self, now: Instant) -> Duration {
        now - self.since
    }

    /// Counts a flap, and puts the link back into quarantine.
    pub fn note_link_lost(&mut self, now: Instant) {
        let decays = (now - self.since).as_nanos() / FLAP_DECAY.as_nanos();
        let forgiven = decays.min(MAX_FLAPS.into()) as u32;
        self.flaps = (self.flaps.saturating_sub(forgiven) + 1).min(MAX_FLAPS);
        self.start_quarantine(now);
    }

    /// Asks for a hello ahead of its time, if another MTP port is there to hear it.
    pub fn want_hello(&mut self) {
        self.hello_wanted |= self.carrier && !self.peers.is_empty();
    }

    /// Lets enough hellos go ahead of their time for the link to come up at once.
    pub fn allow_handshake(&mut self) {
        self.early_hellos = MAX_EARLY_HELLOS;
    }

    /// Has a port that may have left standby send hellos at the usual rate again.
    pub fn leave_standby(&mut self, now: Instant) {
        if self.carrier {
            self.hello_at = self.hello_at.min(now + HOST_HELLO);
        }
    }

    /// Asks for a hello for a port that is heard but not yet believed.
    pub fn want_hello_for_stranger(&mut self) {
        self.hello_wanted = true;
    }

    /// When the next hello is due. A hello may promise that the port is blocked, so it waits for
    /// the snapshot as records do. The regular hellos of a link that is up promise nothing, and
    /// never wait.
    pub fn next_hello(&self, confirmed: bool) -> Instant {
        if confirmed && self.hello_wanted && self.early_hellos > 0 && self.carrier {
            Instant::ZERO
        } else if !confirmed && self.status != Status::Up {
            Instant::NEVER
        } else {
            self.hello_at
        }
    }

    /// The hello to send now.
    pub fn take_hello<'a>(
        &'a mut self,
        switch: &'a Settings,
        vlan_groups: u64,
        shortest: &'a VlanList<'static>,
        now: Instant,
    ) -> Hello<'a> {
        self.early_hellos = if self.hello_at <= now {
            (self.early_hellos + 1).min(MAX_EARLY_HELLOS)
        } else {
            self.early_hellos - 1
        };
        // A slow link states its own interval from the start, since it may come up at any moment.
        let usual = if self.is_standby() { STANDBY_HELLO } else { HOST_HELLO };
        let interval =
            if self.is_link && !self.peers.is_empty() { switch.timers.hello } else { usual };
        self.hello_at =
            now + if self.status == Status::Up { interval } else { interval.min(usual) };
        self.hello_wanted = false;
        self.sequence = self.sequence.wrapping_add(1);
        // Hosts are not told, and with many ports heard there would be no room.
        let tells_all = self.is_link && self.peers.len() <= 1;
        Hello {
            role: self.role(),
            state: self.on_wire(),
            sequence: self.sequence,
            interval,
            untagged: self.settings.untagged,
            groups: vlan_groups,
            heard: self.peers.iter().map(|peer| Heard { id: peer.id, nonce: peer.nonce }).collect(),
            vlans: self.vlan_list.borrowed(),
            name: if tells_all { switch.name.as_bytes() } else { &[] },
            tpid: self.settings.tagging.tpid().unwrap_or(0),
            shortest: if tells_all { shortest.borrowed() } else { VlanList::default() },
            freshness: None,
        }
    }
}
