//! One port: whom it hears, and so what it is used for.

mod decide;
mod hello;
mod peers;

use super::{
    Status,
    beats::{PortBeats, Silence},
    old_bridges::OldBridges,
    peer::{Peer, SEGMENT_SILENCE},
    restart::Parting,
    segment::Segment,
    trust::Trust,
};

use crate::protocols::mtp::wire::VlanList;
use crate::settings::{Bpdu, PortSettings};
use crate::types::{Instant, MacAddr, PortNumber, Role, VlanSet};
use std::time::Duration;

/// How long an `auto` port listens for a switch before it serves hosts.
const LISTEN: Duration = Duration::from_millis(500);
/// The same for a port that was a switch link. A cable may have its carrier long before it passes
/// frames, and the two ends would then both serve hosts, and loop.
const LISTEN_FOR_OLD_LINK: Duration = Duration::from_secs(10);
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
}
