//! The control core: it drives the [`ControlPlane`], between the forwarding cores' rings and their snapshot.

use super::shared::{Shared, View};
use super::{
    Command, Handle, Worker, failover,
    output::Outbound,
    reconfigure::Reconfigurer,
    worker::{Inbound, News},
};
use crate::dpdk::Pool;
use crossbeam::channel;
use mtp_core::api::{FailoverReport, Failovers};
use mtp_core::config::FullConfig;
use mtp_core::control::{ControlPlane, Event};
use mtp_core::datapath::bridge::DropReason;
use mtp_core::datapath::customers::CustomerTable;
use mtp_core::datapath::fdb::Key;
use mtp_core::datapath::rcu;
use mtp_core::protocols::lacp::MemberRow;
use mtp_core::protocols::mtp::engine::{Engine, LEASE};
use mtp_core::settings::{Beat, Settings, StpSettings};
use mtp_core::types::{Instant, MacAddr, PortNumber, PortSet, SwitchId, VlanId};
use rtrb::{Consumer, Producer};
use std::sync::{Arc, Mutex, PoisonError, atomic::Ordering::Relaxed};
use std::time::Duration;

/// The most frames read from a ring between two looks at the timers.
const FRAMES_AT_ONCE: usize = 32;
/// And the time after which no more are read.
const LONGEST_READ: Duration = Duration::from_micros(500);
/// A grace period lasts a burst. If it takes longer than this, a core has lost its processor.
pub(super) const GRACE: Duration = Duration::from_micros(100);
/// Events wait this long, so that writing the log does not compete with a failover.
const EVENT_DELAY: Duration = Duration::from_millis(20);
const MAX_EVENTS: usize = 1024;
const MAX_COMMANDS: usize = 256;

pub(super) struct Wiring {
    pub writer: rcu::Writer<View>,
    /// The ports that may be touched only with carrier. At first they have none.
    pub paused: PortSet,
    /// No other thread takes the lock. It only keeps [`Control`] `Sync`, which rtrb's ends are not.
    pub rings: Mutex<Rings>,
    /// By port: the worker that sends its MTP frames.
    pub homes: [usize; 256],
    pub pool: Pool,
}

/// The control core's ends of its rings, one of each kind for each worker.
pub(super) struct Rings {
    pub inbound: Vec<Consumer<Inbound>>,
    pub learn_events: Vec<Consumer<Key>>,
    pub outbound: Vec<Producer<Outbound>>,
}

fn unlocked(rings: &mut Mutex<Rings>) -> &mut Rings {
    rings.get_mut().unwrap_or_else(PoisonError::into_inner)
}

/// Takes each event, with the time at which it happened.
type Reporter = Box<dyn Fn(Instant, Event) + Send + Sync>;

type Job = Box<dyn FnOnce(&mut Control) + Send>;

/// The control core's half of a switch. Call [`Control::poll`] again and again.
pub struct Control {
    plane: ControlPlane,
    shared: Arc<Shared>,
    wiring: Wiring,
    only_with_carrier: PortSet,

    /// What the last view held, and when it was published.
    published: (u64, PortSet, u64),
    published_at: Instant,
    /// The generation of the last snapshot that every core has used.
    confirmed: u64,
    commands: channel::Receiver<Command>,
    handle: Handle,
    failovers: failover::Timer,
    events: Vec<(Instant, Event)>,
    events_due: Instant,
    reporter: Option<Reporter>,
}

impl Control {
    pub(super) fn new(
        plane: ControlPlane,
        shared: Arc<Shared>,
        wiring: Wiring,
        reconfigurer: Reconfigurer,
    ) -> Self {
        let (sender, commands) = channel::bounded(MAX_COMMANDS);
        Self {
            plane,
            only_with_carrier: wiring.paused,
            published: (0, wiring.paused, 0),
            published_at: Instant::ZERO,
            confirmed: 0,
            commands,
            handle: Handle::new(sender, reconfigurer, shared.clone()),

            failovers: failover::Timer::new(),
            events: Vec::with_capacity(MAX_EVENTS),
            events_due: Instant::NEVER,
            reporter: None,
            shared,
            wiring,
        }
    }

    /// A handle by which other threads speak to this switch.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// What it shares with the forwarding cores.
    pub fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    /// The MTP engine, for its views of ports, neighbours and trees.
    pub fn engine(&self) -> &Engine {
        self.plane.engine()
    }

    /// The whole control plane, for the views that take in more than MTP.
    pub fn plane(&self) -> &ControlPlane {
        &self.plane
    }

    /// The events from now on. Those that find the queue full are lost.
    pub fn subscribe(&mut self) -> channel::Receiver<(Instant, Event)> {
        self.subscribe_as(Some)
    }

    pub(crate) fn subscribe_as<T: Send + 'static>(
        &mut self,
        convert: fn(Event) -> Option<T>,
    ) -> channel::Receiver<(Instant, T)> {
        let (sender, receiver) = channel::bounded(MAX_EVENTS);
        self.reporter = Some(Box::new(move |at, event| {
            if let Some(event) = convert(event) {
                _ = sender.try_send((at, event));
            }
        }));
        receiver
    }

    /// How long this switch's failovers took.
    pub fn failovers(&self) -> Failovers {
        self.failovers.report(self.shared.clock.now())
    }

    /// The same, with how long each loss took to notice, and each link's allowance.
    pub fn failover_report(&self) -> FailoverReport {
        let mut report = self.failovers.detailed(self.shared.clock.now());
        report.links = self.plane.beat_rows();
        report.without_beats = self.plane.links_without_beats();
        report
    }

    /// The members of every LAG.
    pub fn members(&self) -> Vec<MemberRow> {
        self.plane.members()
    }

    /// Says whether a port's device has a carrier.
    pub fn set_carrier(&mut self, port: PortNumber, up: bool) {
        let now = self.shared.clock.now();
        self.note_carrier(port, up, now);
        self.take_events(now);
    }

    fn note_carrier(&mut self, port: PortNumber, up: bool, now: Instant) {
        self.wiring.paused.set(port, !up && self.only_with_carrier.contains(port));
        self.plane.set_carrier(port, up, now);
    }

    /// Takes a port down, or brings it up. A port that is down sends nothing, and heeds nothing.
    pub fn set_down(&mut self, port: PortNumber, down: bool) {
        self.change(|plane, now| plane.set_down(port, down, now));
    }

    /// Whether the operator has taken a port down.
    pub fn is_down(&self, port: PortNumber) -> bool {
        self.plane.is_down(port)
    }

    pub(super) fn attach(
        &mut self,
        port: PortNumber,
        address: MacAddr,
        home: usize,
        only_with_carrier: bool,
    ) {
        self.wiring.homes[port.index()] = home;
        self.wiring.paused.set(port, only_with_carrier);
        self.only_with_carrier.set(port, only_with_carrier);
        self.change(|plane, now| plane.attach(port, address, now));
    }

    pub(super) fn detach(&mut self, port: PortNumber) {
        self.change(|plane, now| plane.detach(port, now));
    }

    /// Takes a port out of use and tells its neighbour so, or puts it back.
    pub fn set_drained(&mut self, port: PortNumber, drained: bool) {
        self.change(|plane, now| plane.set_drained(port, drained, now));
    }

    pub(crate) fn end_drain(&mut self, port: PortNumber) {
        self.change(|plane, now| plane.end_drain(port, now));
    }

    /// Applies new settings and a new ageing time.
    pub fn reconfigure(&mut self, settings: Settings, ageing: Duration) {
        self.plane.set_ageing(ageing);
        self.change(|plane, now| plane.reconfigure(settings, now));
    }

    /// Says which ports speak spanning tree, and as which root.
    pub fn configure_stp(&mut self, settings: StpSettings) {
        self.change(|plane, now| plane.configure_stp(settings, now));
    }

    /// Applies the ports' options, and has the switch take part in LLDP and in surveys.
    pub fn configure_options(&mut self, config: &FullConfig) {
        self.change(|plane, now| plane.configure_options(config, now));
    }

    pub(crate) fn offer_customer_table(&mut self, table: CustomerTable) {
        self.plane.offer_customer_table(table);
    }

    /// Starts a survey, and returns this switch's id and description.
    pub(crate) fn start_survey(&mut self, vlan: VlanId) -> (SwitchId, Vec<u8>) {
        let own = self.plane.start_survey(fastrand::u32(..), vlan, self.shared.clock.now());
        (self.engine().id(), own)
    }

    pub(crate) fn take_survey_answer(&mut self) -> Option<(SwitchId, Vec<u8>)> {
        self.plane.take_survey_answer()
    }

    /// Turns beats on, for forwarding cores that poll. On the `slow_ports`, a frame costs a system call.
    pub fn configure_beats(&mut self, beat: Beat, slow_ports: PortSet) {
        self.change(|plane, now| plane.configure_beats(beat, slow_ports, now));
    }

    fn change(&mut self, change: impl FnOnce(&mut ControlPlane, Instant)) {
        let now = self.shared.clock.now();
        change(&mut self.plane, now);
        self.take_events(now);
    }

    fn to_publish(&self) -> (u64, PortSet, u64) {
        (self.plane.snapshot().generation(), self.wiring.paused, self.plane.beat_rules().0)
    }

    /// Whether every forwarding core uses the control plane's own snapshot.
    pub fn is_in_step(&self) -> bool {
        self.published == self.to_publish() && self.wiring.writer.is_seen()
    }

    /// Whether a frame or a command waits.
    pub fn has_input(&self) -> bool {
        let rings = self.wiring.rings.lock().unwrap_or_else(PoisonError::into_inner);
        !self.commands.is_empty()
            || rings.inbound.iter().any(|ring| !ring.is_empty())
            || rings.learn_events.iter().any(|ring| !ring.is_empty())
    }

    /// Whether more frames wait than one round reads.
    pub(crate) fn is_behind(&mut self) -> bool {
        unlocked(&mut self.wiring.rings).inbound.iter().any(|ring| ring.slots() > FRAMES_AT_ONCE)
    }

    /// One round. Returns when the next is due if no input comes. That may be at once.
    pub fn poll(&mut self, now: Instant) -> Instant {
        let job = self.read_commands(now);
        self.read_frames(now);
        self.excuse_congestion(now);
        self.plane.measure_gaps(now, || {
            let gaps = self.shared.cores.iter().map(|core| core.longest_gap.swap(0, Relaxed));
            Duration::from_nanos(gaps.max().unwrap_or(0))
        });
        self.plane.advance(self.shared.table.handle(), now);
        self.publish(now);
        self.read_learn_events(now);
        let was_confirmed = self.confirmed == self.published.0;
        let in_step = self.is_in_step();
        let mut settled_at = None;
        if in_step {
            self.confirmed = self.published.0;
            self.plane.confirm(self.confirmed);
            if self.engine().is_settled() && (!was_confirmed || self.failovers.is_running()) {
                settled_at = Some(self.shared.clock.now());
            }
            // Seldom, since every forwarding core reads it.
            if self.shared.lease_until.get() < now + LEASE * 9 / 10 {
                self.shared.lease_until.set(now + LEASE);
            }
        } else {
            // The snapshot may be the same, and a port that has just got its carrier still be paused.
            self.plane.await_confirmation();
        }
        self.transmit(now);
        // Not before: a claim must not wait for the log.
        self.take_events(now);
        if let Some(settled_at) = settled_at {
            self.failovers.finish(settled_at);
        }
        if let Some(job) = job {
            job(self);
            return now;
        }
        if in_step {
            self.report_events(now);
            self.plane.wake_at().min(self.events_due)
        } else if now - self.published_at < GRACE {
            now
        } else {
            self.plane.wake_at().min(now + GRACE)
        }
    }

    /// Polls the control core and the only worker on one thread, until the worker has seen the
    /// snapshot and sent the frames. Returns when the next round is due.
    pub fn poll_beside(&mut self, worker: &mut Worker) -> Instant {
        loop {
            let now = self.shared.clock.now();
            let wake_at = self.poll(now);
            let was_in_step = self.is_in_step();
            worker.poll(PortSet::EMPTY, now);
            if was_in_step {
                return wake_at;
            }
        }
    }

    /// Takes the news of carriers, up to the next job. That is returned, to be run after the round.
    fn read_commands(&mut self, now: Instant) -> Option<Job> {
        for _ in 0..MAX_COMMANDS {
            match self.commands.try_recv().ok()? {
                Command::Carrier(port, up) => self.note_carrier(port, up, now),
                Command::Run(job) => return Some(job),
            }
        }
        None
    }

    fn read_frames(&mut self, now: Instant) {
        for ring in 0..self.shared.cores.len() {
            for count in 1..=FRAMES_AT_ONCE {
                // One record can be for thousands of trees.
                if count % 4 == 0 && self.shared.clock.now() - now > LONGEST_READ {
                    break;
                }
                let Ok((port, news)) = unlocked(&mut self.wiring.rings).inbound[ring].pop() else {
                    break;
                };
                self.shared.waiting[port.index()].fetch_sub(1, Relaxed);
                match news {
                    News::Frame(frame) => self.handle_frame(port, frame.bytes(), now),
                    News::SendFailure => self.plane.handle_send_failure(port, now),
                    News::Liveness(liveness) => self.plane.handle_liveness(port, liveness, now),
                }
            }
        }
    }

    fn handle_frame(&mut self, port: PortNumber, frame: &[u8], now: Instant) {
        if let Err(reason) = self.plane.handle_frame(port, frame, self.shared.table.handle(), now) {
            self.shared.control_counters.port(port).count_drop(reason, 1);
        }
    }

    fn read_learn_events(&mut self, now: Instant) {
        for ring in &mut unlocked(&mut self.wiring.rings).learn_events {
            for host in std::iter::from_fn(|| ring.pop().ok()).take(FRAMES_AT_ONCE) {
                self.plane.handle_learn_event(host, self.shared.table.handle(), now);
            }
        }
    }

    /// A neighbour is not blamed for frames that we may have lost, or have yet to read.
    fn excuse_congestion(&mut self, now: Instant) {
        let cores = &self.shared.cores;
        let congested_at = |port: PortNumber| {
            let times = cores.iter().map(|core| core.congested[port.index()].get());
            times.max().unwrap_or_default().min(now)
        };
        let looked_at = |port: PortNumber| {
            let polled = cores.iter().map(|core| core.looked[port.index()].get()).min();
            let is_all_read = self.shared.waiting[port.index()].load(Relaxed) == 0;
            polled.filter(|_| is_all_read).unwrap_or(Instant::ZERO)
        };
        self.plane.excuse_congestion(now, congested_at, looked_at);
    }

    fn publish(&mut self, now: Instant) {
        let next = self.to_publish();
        let update = |view: &mut View| {
            view.snapshot.catch_up(self.plane.snapshot());
            view.paused = self.wiring.paused;
            let (generation, rules) = self.plane.beat_rules();
            if view.beats_generation != generation {
                view.beats_generation = generation;
                rules.clone_into(&mut view.beats);
            }
        };
        if self.published != next && self.wiring.writer.publish(update) {
            self.published = next;
            self.published_at = now;
        }
    }

    fn transmit(&mut self, now: Instant) {
        let Wiring { rings, homes, pool, .. } = &mut self.wiring;
        let outbound = &mut unlocked(rings).outbound;
        self.plane.poll_transmit(self.shared.table.handle(), now, |port, bytes| {
            let counters = self.shared.control_counters.port(port);
            let Some(frame) = pool.copy_of(bytes) else {
                return counters.count_drop(DropReason::NoBuffer, 1);
            };
            if outbound[homes[port.index()]].push((port, frame)).is_err() {
                counters.count_drop(DropReason::ControlFull, 1);
            }
        });
    }

    fn take_events(&mut self, now: Instant) {
        while let Some(event) = self.plane.poll_event() {
            if let Event::Mtp(event) = &event {
                self.failovers.note(event, self.plane.engine(), now);
            }
            if self.reporter.is_some() && self.events.len() < MAX_EVENTS {
                self.events.push((now, event));
                self.events_due = self.events_due.min(now + EVENT_DELAY);
            }
        }
    }

    fn report_events(&mut self, now: Instant) {
        if let Some(report) = &self.reporter
            && self.events_due <= now
        {
            self.events_due = Instant::NEVER;
            for (at, event) in self.events.drain(..) {
                report(at, event);
            }
        }
    }
}
