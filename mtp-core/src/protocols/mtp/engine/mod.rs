//! The Meshed Tree Protocol as a state machine without I/O or clock.
//!
//! Drivers do not run the [`Engine`] themselves. They drive a
//! [`ControlPlane`](crate::control::ControlPlane), which hands the engine its frames and carriers,
//! advances it, and collects what it has to send.
//!
//! The engine writes which ports forward into its [snapshot](Engine::snapshot). It holds its
//! records back until that snapshot is [confirmed](Engine::confirm), so they cannot leave early.

mod agreement;
mod beats;
mod border;
mod configure;
mod dead;
mod event;
mod flush;
mod hosts;
mod identity;
mod link;
mod link_vlans;
mod marks;
mod messages;
mod neighbour;
mod old_bridges;
mod parts;
mod peer;
mod port;
mod ranges;
pub(crate) mod receive;
mod recompute;
mod restart;
mod retire;
pub(crate) mod route;
mod rules;
mod segment;
mod select;
mod served;
pub(crate) mod status;
mod transmit;
mod tree;
mod trust;
mod tunnel;
mod view;

pub use beats::Silence;
pub(crate) use border::BorderPort;
pub use event::{Event, Loss, Traffic};
pub use hosts::{HostRow, MAX_HOSTS};
pub(crate) use old_bridges::Gate;
pub(crate) use receive::Refused;
pub(crate) use route::MAX_ROUTES;
#[cfg(not(feature = "testing"))]
pub(crate) use rules::BorderRule;
#[cfg(feature = "testing")]
pub use rules::{BorderRule, Counter, FlushRule, Rule};
pub(crate) use status::DownReason;
pub use status::Status;
pub use view::{Child, Neighbour, PortView, VidsRow};

use crate::datapath::snapshot::Snapshot;
use crate::protocols::mtp::wire::{Carried, VlanList};
use crate::settings::Settings;
use crate::types::{Instant, MacAddr, PortNumber, PortSet, SwitchId};
use link::Link;
use port::Port;
use std::time::Duration;
use tree::Forest;

/// A switch whose engine has not advanced for this long must forward nothing.
pub const LEASE: Duration = Duration::from_secs(1);

/// One switch's MTP state: its ports, its links to neighbours, and its trees.
#[derive(Clone, Debug)]
#[allow(clippy::vec_box, reason = "a link is large, and moves between lists in a failover")]
pub struct Engine {
    id: SwitchId,
    identity: identity::Identity,
    settings: Settings,
    /// A digest of the VLAN groups.
    groups: u64,
    random: fastrand::Rng,
    /// For the other protocols, whose draws then change none of MTP's.
    seeds: fastrand::Rng,
    /// Sorted by number.
    ports: Vec<Port>,
    /// The switch links that are up.
    links: Vec<Box<Link>>,
    /// Links that went down. Their memory is kept, since freeing it would delay the failover.
    spare_links: Vec<Box<Link>>,
    forest: Forest,
    retired: retire::Retired,
    hosts: hosts::Directory,
    /// The settings' shortest-path VLANs, as hellos carry them.
    shortest: VlanList<'static>,
    snapshot: Snapshot,
    /// The generation that every forwarding core is known to use.
    confirmed: u64,
    /// Records wait for this many more slices, so that a failover first mends every tree.
    hold_records: usize,
    advanced_at: Instant,
    dead_sequence: u32,
    events: event::Log,
    traffic: Traffic,
    rules: rules::Rules,
    border: border::Border,
    /// The message for another protocol that the last frame has brought.
    message: Option<(Carried, Vec<u8>)>,
    has_beat_news: bool,
    /// Until when the bridge keeps its own hosts' entries against what the links say.
    echoes_until: Instant,
}

impl Engine {
    /// Starts an engine. Every port starts without carrier. `seed` must differ from one start to
    /// the next.
    pub fn new(id: SwitchId, settings: Settings, seed: u64, now: Instant) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut engine = Self {
            id,
            identity: identity::Identity::new(random.u64(..)),
            settings: Settings::default(),
            groups: 0,
            dead_sequence: random.u32(..),
            random,
            seeds: fastrand::Rng::with_seed(!seed),
            ports: Vec::new(),
            links: Vec::new(),
            spare_links: Vec::new(),
            forest: Forest::default(),
            retired: retire::Retired::default(),
            hosts: hosts::Directory::default(),
            shortest: VlanList::default(),
            snapshot: Snapshot::default(),
            confirmed: 0,
            hold_records: 0,
            advanced_at: now,
            events: event::Log::default(),
            traffic: Traffic::default(),
            rules: rules::Rules::default(),
            border: border::Border::default(),
            message: None,
            has_beat_news: false,
            echoes_until: Instant::NEVER,
        };
        engine.reconfigure(settings, now);
        engine
    }

    /// This switch's id.
    pub fn id(&self) -> SwitchId {
        self.id
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Sets the source address of a port's MTP frames. It is the switch id until then.
    pub fn set_port_address(&mut self, port: PortNumber, address: MacAddr) {
        if let Some(at) = self.port_at(port) {
            self.ports[at].address = address;
        }
    }

    /// Says whether a port has a carrier.
    pub fn handle_carrier(&mut self, port: PortNumber, up: bool, now: Instant) {
        if let Some(at) = self.port_at(port).filter(|&at| self.ports[at].carrier != up) {
            self.ports[at].set_carrier(up, now);
            self.update_port_state(at, now);
        }
    }

    /// Says what a port's status is while it has no carrier.
    pub(crate) fn set_down_reason(&mut self, port: PortNumber, why: DownReason, now: Instant) {
        let status = match why {
            DownReason::Carrier => Status::NoCarrier,
            DownReason::Device => Status::NoDevice,
            DownReason::Operator => Status::Down,
            DownReason::Member => Status::Member,
            DownReason::Mirror => Status::Mirror,
            DownReason::Members => Status::NoMember,
        };
        if let Some(at) = self.port_at(port).filter(|&at| self.ports[at].down_status != status) {
            self.ports[at].down_status = status;
            self.update_port_state(at, now);
        }
    }

    /// Says that the port can send nothing, which may be known before its carrier is reported lost.
    pub fn handle_send_failure(&mut self, port: PortNumber, now: Instant) {
        if let Some(at) = self.port_at(port) {
            self.lose_link(at, Loss::Send, now);
            self.update_port_state(at, now);
        }
    }

    /// Says that until then, hellos may have been lost or held up on our side of a link.
    pub fn handle_congestion(&mut self, port: PortNumber, until: Instant) {
        if let Some(at) = self.port_at(port).filter(|&at| self.ports[at].status == Status::Up) {
            self.ports[at].peers[0].give_credit(until);
        }
    }

    /// Says by when all of a link's queues were last polled. Silence after that does not count yet.
    pub(crate) fn handle_last_look(&mut self, port: PortNumber, looked_at: Instant, now: Instant) {
        if let Some(at) = self.port_at(port).filter(|&at| self.ports[at].status == Status::Up) {
            self.ports[at].peers[0].await_look(looked_at, self.settings.timers.dead_after, now);
        }
    }

    /// The links that the next advance would give up for silence, unless they were congested.
    pub fn overdue(&self, now: Instant) -> PortSet {
        let overdue =
            self.ports.iter().filter(|port| port.status == Status::Up && port.update_at <= now);
        overdue.map(|port| port.number).collect()
    }

    /// Takes a port out of use, telling the neighbour, or puts it back. Putting back a silent
    /// switch link has it find out afresh what it is joined to. Nothing else clears BPDU guard.
    pub fn set_drained(&mut self, port: PortNumber, drained: bool, now: Instant) {
        let changes = |port: &Port| port.drained != drained || !drained && port.awaits_resume();
        if let Some(at) = self.port_at(port).filter(|&at| changes(&self.ports[at])) {
            self.ports[at].set_drained(drained, now);
            self.update_port_state(at, now);
        }
    }

    /// Ends a drain, and nothing else. The port keeps its guard, and what it knows of its link.
    pub(crate) fn end_drain(&mut self, port: PortNumber, now: Instant) {
        if let Some(at) = self.port_at(port).filter(|&at| self.ports[at].drained) {
            self.ports[at].drained = false;
            self.update_port_state(at, now);
        }
    }

    /// Runs the timers that are due, and one slice of the work that is waiting.
    /// Hand in every frame that has arrived first, or a neighbour may be blamed for our delay.
    pub fn advance(&mut self, now: Instant) {
        let due = self.ports.iter().map(|port| port.update_at.min(port.hello_at)).min();
        let late = now - due.unwrap_or(now).max(self.advanced_at);
        let pause = now - std::mem::replace(&mut self.advanced_at, now);
        let lease_lost = pause >= LEASE;
        if lease_lost {
            self.events.push(Event::HeldUp { pause });
        }
        for at in 0..self.ports.len() {
            if lease_lost && !self.ports[at].is_link {
                // Another switch may have taken over a segment: ask before serving it again.
                self.renew_nonce(at);
                self.ports[at].update_at = now;
            }
            if self.ports[at].update_at <= now {
                let port = &mut self.ports[at];
                if port.expire(now, late, self.settings.timers.dead_after)
                    && port.status.serves_hosts()
                {
                    // The segment may have split, and taken some of its hosts to the other port.
                    self.snapshot.reset_port(port.number, true);
                }
                self.update_port_state(at, now);
            }
        }
        for link in self.links.iter_mut() {
            link.run_timers(now);
        }
        if self.echoes_until <= now {
            self.echoes_until = Instant::NEVER;
            self.snapshot.set_expects_echoes(false);
        }
        self.check_identity(now);
        self.recompute_slice(now);
        if self.border.has_new_roots {
            self.follow_roots(now);
        }
        if self.border.wake_at() <= now {
            self.flush_border_ports(now);
        }
    }

    /// The ports as they should now forward.
    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// For the filters that other protocols keep in it.
    pub(crate) fn snapshot_mut(&mut self) -> &mut Snapshot {
        &mut self.snapshot
    }

    /// Says that no forwarding core uses a snapshot older than this generation.
    pub fn confirm(&mut self, generation: u64) {
        self.confirmed = generation;
    }

    /// Whether every tree has taken in what has happened.
    pub fn is_settled(&self) -> bool {
        self.forest.waiting() == 0
    }

    /// Whether it is settled, and nothing is left to send or to wait for but hellos and refreshes.
    pub fn is_quiet(&self) -> bool {
        self.is_settled()
            && self.is_confirmed()
            && self.forest.wake_at().min(self.border.wake_at()).min(self.echoes_until)
                == Instant::NEVER
            && self.links.iter().all(|link| link.is_quiet())
            && self.are_hosts_quiet()
            && self.are_routes_quiet()
            && self.ports.iter().all(|port| self.is_segment_quiet(port))
    }

    /// When to go round again if nothing happens. It may be in the past.
    pub fn wake_at(&self) -> Instant {
        let confirmed = self.is_confirmed();
        if !self.is_settled() || confirmed && self.links.iter().any(|link| link.has_records()) {
            return Instant::ZERO;
        }
        let ports = self.ports.iter().map(|port| port.update_at.min(port.next_hello(confirmed)));
        let links = self.links.iter().map(|link| link.wake_at());
        ports.chain(links).chain([self.border.wake_at(), self.echoes_until]).fold(
            self.forest.wake_at().min(self.hosts_wake_at()).min(self.advanced_at + LEASE / 4),
            Instant::min,
        )
    }

    pub(crate) fn next_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// What the engine has sent and recomputed since it started.
    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    fn is_confirmed(&self) -> bool {
        self.confirmed == self.snapshot.generation() || !self.rules.obey(rules::Rule::SnapshotFirst)
    }

    fn port_at(&self, port: PortNumber) -> Option<usize> {
        self.ports.binary_search_by_key(&port, |port| port.number).ok()
    }

    fn link_at(&self, port: PortNumber) -> Option<usize> {
        self.links.iter().position(|link| link.port == port)
    }
}
