//! The network and its queue of events.

mod beats;
mod buffers;
mod datapath;
mod faults;
mod old_bridges;
mod packet;
mod probes;
mod routes;
mod safety;
mod services;
mod switch;
mod trace;
mod wires;

pub(crate) use faults::PortFault;
pub use faults::{Cut, Fault};
pub use safety::Violation;
pub(crate) use wires::{Node, Plug};

use mtp_core::control::ControlPlane;
use mtp_core::datapath::bridge::HeapFrame;
use mtp_core::protocols::mtp::engine::{Engine, Status, Traffic};
use mtp_core::settings::StpTimers;
use mtp_core::topology::{End, FullTopology, Topology};
use mtp_core::types::{Instant, PortNumber, VlanId};
use std::collections::BTreeMap;
use std::{rc::Rc, time::Duration};
use switch::Switch;

/// A network that is not quiet after this long is stuck.
const PATIENCE: Duration = Duration::from_secs(180);

/// The least that an FDB holds, unless the caller sets another limit.
const MIN_MAC_LIMIT: usize = 600;
/// How often a settling network is looked at.
const SETTLE_STEP: Duration = Duration::from_millis(10);

/// How badly wires and switches behave. Shares are from 0 to 1, and apply to MTP frames.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conditions {
    /// The time to cross a link.
    pub delay: Duration,
    /// Up to this much more, which reorders frames.
    pub jitter: Duration,
    /// The share that is held up for up to a second.
    pub stragglers: f64,
    /// The share that is lost.
    pub loss: f64,
    /// The share that gets a second copy.
    pub duplicates: f64,
    /// The longest that a snapshot takes to reach the forwarding side.
    pub snapshot_delay: Duration,
}

impl Default for Conditions {
    fn default() -> Self {
        let delay = Duration::from_micros(10);
        let none = Duration::ZERO;
        Self {
            delay,
            jitter: none,
            stragglers: 0.0,
            loss: 0.0,
            duplicates: 0.0,
            snapshot_delay: none,
        }
    }
}

#[derive(Clone)]
enum Action {
    Control { to: usize, frame: HeapFrame, from: safety::Witness },
    Data { to: usize, packet: packet::Packet },
    Dequeue(End),
    Wake { switch: usize },
    Publish { switch: usize, life: u32 },
    Tick { switch: usize, life: u32 },
    Pulse { switch: usize, life: u32 },
    Beat { to: End, frame: HeapFrame },
}

/// A simulated network: its switches, cables and hosts, and the events that are to come. Switches
/// and hosts go by their index in the topology.
#[derive(Clone)]
pub struct Network {
    /// How its wires and switches behave from now on.
    pub conditions: Conditions,
    /// The most addresses in each FDB that is made from now on.
    pub mac_limit: usize,
    topology: Rc<FullTopology>,
    now: Instant,
    /// By time, and then in the order of scheduling.
    queue: BTreeMap<(Instant, u64), Action>,
    scheduled: u64,
    random: fastrand::Rng,
    switches: Vec<Switch>,
    old: old_bridges::OldBridges,
    /// A fault is being applied, which counts the links that it changes.
    is_applying: bool,
    wires: wires::Wires,
    probes: probes::Probes,
    records_under_way: usize,
    /// Called on every engine as it starts.
    prepare: Rc<dyn Fn(&mut Engine)>,
    violation: Option<Violation>,
    /// The VLANs whose forwarding links are counted, and that count whenever it changed.
    watched: Vec<VlanId>,
    link_counts: Vec<(Instant, isize)>,
    trace: Option<Vec<String>>,
}

impl Network {
    /// Builds a network, and starts every switch.
    pub fn new(topology: &Topology, seed: u64) -> Self {
        Self::with_bridges(&topology.clone().into(), seed)
    }

    /// The same for a network that may have old bridges.
    pub fn with_bridges(topology: &FullTopology, seed: u64) -> Self {
        let mut network = Self::switched_off_with_bridges(topology, seed, Rc::new(|_| {}));
        for switch in 0..topology.switches.len() {
            network.apply(Fault::Start(switch));
        }
        network
    }

    /// Builds a network whose switches wait for [`Fault::Start`]. `prepare` is called on every
    /// engine as it starts.
    pub fn switched_off(topology: &Topology, seed: u64, prepare: Rc<dyn Fn(&mut Engine)>) -> Self {
        Self::switched_off_with_bridges(&topology.clone().into(), seed, prepare)
    }

    pub(crate) fn switched_off_with_bridges(
        topology: &FullTopology,
        seed: u64,
        prepare: Rc<dyn Fn(&mut Engine)>,
    ) -> Self {
        let has_border = topology.all_speak_stp || !topology.stp_ports.is_empty();
        let switch = |(index, settings)| {
            Switch::new(
                settings,
                if has_border { topology.stp_settings(index) } else { Default::default() },
            )
        };
        Self {
            conditions: Conditions::default(),
            mac_limit: (topology.hosts.len() * 2).max(MIN_MAC_LIMIT),
            now: Instant::ZERO,
            queue: BTreeMap::new(),
            scheduled: 0,
            random: fastrand::Rng::with_seed(seed),
            switches: topology.settings().into_iter().enumerate().map(switch).collect(),
            old: old_bridges::OldBridges::default(),
            is_applying: false,
            wires: wires::Wires::new(topology),
            probes: probes::Probes::default(),
            records_under_way: 0,
            prepare,
            violation: None,
            watched: Vec::new(),
            link_counts: Vec::new(),
            trace: None,
            topology: Rc::new(topology.clone()),
        }
    }

    /// The topology that it was built from.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// The same, with its old bridges.
    pub fn full_topology(&self) -> &FullTopology {
        &self.topology
    }

    /// Sets the timers that a switch gives to old bridges, from its next start.
    pub(crate) fn set_stp_timers(&mut self, switch: usize, timers: Option<StpTimers>) {
        self.switches[switch].stp.timers = timers;
    }

    /// Whether a switch has known a configured root since it started.
    pub(crate) fn has_had_root(&self, switch: usize) -> bool {
        self.switches[switch].has_had_root
    }

    /// The simulated time.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// A switch's MTP engine, unless the switch is off.
    pub fn engine(&self, switch: usize) -> Option<&Engine> {
        self.control_plane(switch).map(ControlPlane::engine)
    }

    /// A switch's control plane, unless the switch is off.
    pub fn control_plane(&self, switch: usize) -> Option<&ControlPlane> {
        self.switches[switch].control.as_deref()
    }

    /// Each switch that is on, with its engine.
    pub fn engines(&self) -> impl Iterator<Item = (usize, &Engine)> {
        (0..self.switches.len()).filter_map(|switch| Some((switch, self.engine(switch)?)))
    }

    /// What a switch is configured with, on or off.
    pub fn settings(&self, switch: usize) -> &mtp_core::settings::Settings {
        &self.switches[switch].settings
    }

    /// One of the engines' counts, over the switches that are on.
    pub fn total(&self, count: impl Fn(Traffic) -> u64) -> u64 {
        self.engines().map(|(_, engine)| count(engine.traffic())).sum()
    }

    /// Runs for this much simulated time. Stops at the first event that breaks a promise.
    pub fn run_for(&mut self, time: Duration) -> Result<(), Violation> {
        let end = self.now + time;
        while self.violation.is_none() {
            let Some(next) = self.queue.first_entry().filter(|next| next.key().0 <= end) else {
                self.now = end;
                break;
            };
            self.now = next.key().0;
            match next.remove() {
                Action::Control { to, frame, from } => self.receive_control(to, frame, from),
                Action::Data { to, packet } => self.receive_data(to, packet),
                Action::Dequeue(end) => self.serve_queues(end, None),
                Action::Wake { switch } if self.switches[switch].wake_at == self.now => {
                    self.step(switch)
                }
                Action::Publish { switch, life } if self.switches[switch].life == life => {
                    self.finish_publishing(switch)
                }
                Action::Tick { switch, life } if self.switches[switch].life == life => {
                    self.tick_bridge(switch)
                }
                Action::Pulse { switch, life } if self.switches[switch].life == life => {
                    self.pulse(switch)
                }
                Action::Beat { to, frame } => _ = self.bridge(to, frame),
                Action::Wake { .. }
                | Action::Publish { .. }
                | Action::Tick { .. }
                | Action::Pulse { .. } => {}
            }
        }
        self.violation.clone().map_or(Ok(()), Err)
    }

    /// Runs until it is quiet. A silent failure must have been given the time to be noticed.
    pub fn settle(&mut self) -> Result<(), Violation> {
        let give_up = self.now + PATIENCE;
        let mut calm = 0;
        // Twice, so that a hello under way can end the calm.
        while calm < 2 {
            if self.now > give_up {
                return Err(Violation::Stuck(format!(
                    "the network is not quiet after {PATIENCE:?}"
                )));
            }
            self.run_for(SETTLE_STEP.max(self.conditions.delay * 2))?;
            calm = if self.is_quiet() { calm + 1 } else { 0 };
        }
        Ok(())
    }

    fn is_quiet(&self) -> bool {
        let changing = |engine: &Engine, port: PortNumber| {
            matches!(engine.status(port), Some(Status::Listening | Status::Quarantine))
        };
        self.records_under_way == 0
            && self.is_border_quiet()
            && !self.has_queued_frames()
            && self.engines().all(|(switch, engine)| {
                self.control_plane(switch).is_some_and(ControlPlane::is_quiet)
                    && !engine.settings().ports.iter().any(|port| changing(engine, port.number))
            })
    }

    fn schedule(&mut self, at: Instant, action: Action) {
        self.scheduled += 1;
        self.queue.insert((at, self.scheduled), action);
    }

    fn up_to(&mut self, most: Duration) -> Duration {
        // Cubed: most waits are short, and a few are long.
        if most.is_zero() { most } else { most.mul_f64(self.random.f64().powi(3)) }
    }

    fn happens(&mut self, share: f64) -> bool {
        share > 0.0 && self.random.f64() < share
    }
}
