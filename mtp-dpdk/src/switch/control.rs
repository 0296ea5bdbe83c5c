//! The control core: lanes, engine, snapshot, lanes.

use super::shared::{Shared, View};
use super::{
    Command, Handle, Worker, failover, lane, output::Outbound, rewire::Rewirer, worker::Inbound,
};
use crate::dpdk::Pool;
use crossbeam::channel;
use mtp_core::api::Failovers;
use mtp_core::bridge::Drop;
use mtp_core::engine::{Absence, Engine, Event, LEASE, Refused};
use mtp_core::rcu;
use mtp_core::settings::Settings;
use mtp_core::table::Sweeper;
use mtp_core::types::{Instant, MacAddr, PortNumber, PortSet};
use std::sync::{Arc, atomic::Ordering::Relaxed};
use std::time::Duration;

/// The most frames read from a lane between two looks at the timers.
const FRAMES_AT_ONCE: usize = 32;
/// A grace period lasts a burst. If it takes longer than this, a core has lost its processor.
pub(super) const GRACE: Duration = Duration::from_micros(100);
/// Events wait this long, so that writing the log does not compete with a failover.
const EVENT_DELAY: Duration = Duration::from_millis(20);
const MOST_EVENTS: usize = 1024;

pub(super) struct Wiring {
    pub writer: rcu::Writer<View>,
    /// The ports that may be touched only with carrier. At first they have none.
    pub paused: PortSet,
    pub inbound: Vec<lane::Receiver<Inbound>>,
    pub outbound: Vec<lane::Sender<Outbound>>,
    /// By port: the worker that sends its MTP frames.
    pub homes: [usize; 256],
    pub pool: Pool,
}

pub struct Control {
    engine: Engine,
    shared: Arc<Shared>,
    wiring: Wiring,
    only_with_carrier: PortSet,
    /// As the devices report it. The engine is told of none on a port that is down or has no queues.
    carriers: PortSet,
    down: PortSet,
    detached: PortSet,
    /// What the last view held, and when it was published.
    published: (u64, PortSet),
    published_at: Instant,
    commands: channel::Receiver<Command>,
    handle: Handle,
    sweeper: Sweeper,
    failovers: failover::Timer,
    events: Vec<(Instant, Event)>,
    events_due: Instant,
    reporter: Option<channel::Sender<(Instant, Event)>>,
}

impl Control {
    pub(super) fn new(
        engine: Engine,
        shared: Arc<Shared>,
        wiring: Wiring,
        rewirer: Rewirer,
        ageing: Duration,
    ) -> Self {
        let (sender, commands) = channel::bounded(256);
        Self {
            engine,
            only_with_carrier: wiring.paused,
            published: (0, wiring.paused),
            published_at: Instant::ZERO,
            carriers: PortSet::EMPTY,
            down: PortSet::EMPTY,
            detached: PortSet::EMPTY,
            commands,
            handle: Handle::new(sender, rewirer, shared.clone()),
            sweeper: Sweeper::new(ageing, shared.clock.now()),
            failovers: failover::Timer::new(),
            events: Vec::with_capacity(MOST_EVENTS),
            events_due: Instant::NEVER,
            reporter: None,
            shared,
            wiring,
        }
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    pub fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// The engine's events from now on. Those that find the queue full are lost.
    pub fn events(&mut self) -> channel::Receiver<(Instant, Event)> {
        let (sender, receiver) = channel::bounded(MOST_EVENTS);
        self.reporter = Some(sender);
        receiver
    }

    pub fn failovers(&self) -> Failovers {
        self.failovers.report(self.shared.clock.now())
    }

    pub fn set_carrier(&mut self, port: PortNumber, up: bool) {
        self.wiring.paused.set(port, !up && self.only_with_carrier.contains(port));
        self.carriers.set(port, up);
        let up = (self.carriers - self.down - self.detached).contains(port);
        self.change(|engine, now| engine.handle_carrier(port, up, now));
    }

    /// A port that is down sends nothing, and heeds nothing.
    pub fn set_down(&mut self, port: PortNumber, down: bool) {
        self.down.set(port, down);
        self.update_absence(port);
    }

    pub fn is_down(&self, port: PortNumber) -> bool {
        self.down.contains(port)
    }

    pub(super) fn attach(
        &mut self,
        port: PortNumber,
        address: MacAddr,
        home: usize,
        only_with_carrier: bool,
    ) {
        self.engine.set_port_address(port, address);
        self.wiring.homes[port.index()] = home;
        self.only_with_carrier.set(port, only_with_carrier);
        self.carriers.remove(port);
        self.detached.remove(port);
        self.update_absence(port);
    }

    pub(super) fn detach(&mut self, port: PortNumber) {
        self.detached.insert(port);
        self.update_absence(port);
    }

    fn update_absence(&mut self, port: PortNumber) {
        let why = match port {
            _ if self.down.contains(port) => Absence::Operator,
            _ if self.detached.contains(port) => Absence::Device,
            _ => Absence::Carrier,
        };
        // In the order that keeps the port from passing through a status that is not true.
        if why == Absence::Carrier {
            self.set_carrier(port, self.carriers.contains(port));
        }
        self.change(|engine, now| engine.explain_absence(port, why, now));
        self.set_carrier(port, self.carriers.contains(port));
    }

    pub fn set_drained(&mut self, port: PortNumber, drained: bool) {
        self.change(|engine, now| engine.set_drained(port, drained, now));
    }

    pub fn reconfigure(&mut self, settings: Settings, ageing: Duration) {
        self.sweeper.set_ageing(ageing);
        self.change(|engine, now| engine.reconfigure(settings, now));
    }

    fn change(&mut self, change: impl FnOnce(&mut Engine, Instant)) {
        let now = self.shared.clock.now();
        change(&mut self.engine, now);
        self.take_events(now);
    }

    /// Whether every forwarding core uses the engine's own snapshot.
    pub fn is_in_step(&self) -> bool {
        self.published == (self.engine.snapshot().generation(), self.wiring.paused)
            && self.wiring.writer.is_seen()
    }

    /// Whether a frame or a command waits.
    pub fn has_input(&self) -> bool {
        !self.commands.is_empty() || self.wiring.inbound.iter().any(|lane| !lane.is_empty())
    }

    /// One round. Returns when the next is due if no input comes. That may be at once.
    pub fn poll(&mut self, now: Instant) -> Instant {
        let behind = self.read_frames(now);
        self.excuse_congestion(now, behind);
        self.engine.advance(now);
        self.publish(now);
        self.take_events(now);
        let in_step = self.is_in_step();
        if in_step {
            self.engine.confirm(self.published.0);
            if self.engine.is_settled() && self.failovers.is_running() {
                self.failovers.finish(self.shared.clock.now());
            }
            // Seldom, since every forwarding core reads it.
            if self.shared.lease_until.get() < now + LEASE * 9 / 10 {
                self.shared.lease_until.set(now + LEASE);
            }
        }
        self.transmit(now);
        if let Ok(command) = self.commands.try_recv() {
            match command {
                Command::Carrier(port, up) => self.set_carrier(port, up),
                Command::Run(job) => job(self),
            }
            return now;
        }
        match in_step {
            true => self.engine.wake_at().min(self.tidy(now)),
            false if now - self.published_at < GRACE => now,
            false => self.engine.wake_at().min(now + GRACE),
        }
    }

    /// The same on the thread of the only worker, which then sees the snapshot and sends the frames.
    pub fn poll_beside(&mut self, worker: &mut Worker) -> Instant {
        loop {
            let now = self.shared.clock.now();
            let (wake_at, was_in_step) = (self.poll(now), self.is_in_step());
            worker.poll(PortSet::EMPTY, now);
            if was_in_step {
                return wake_at;
            }
        }
    }

    /// Returns how long the frames that are still unread may have waited.
    fn read_frames(&mut self, now: Instant) -> Duration {
        let mut behind = Duration::ZERO;
        for lane in &mut self.wiring.inbound {
            for left in (0..FRAMES_AT_ONCE).rev() {
                let Some((port, frame, received)) = lane.pop() else { break };
                self.shared.waiting[port.index()].fetch_sub(1, Relaxed);
                let Some(frame) = frame else {
                    self.engine.handle_send_failure(port, now);
                    continue;
                };
                if let Err(refused) = self.engine.handle_frame(port, frame.bytes(), now) {
                    let reason = if refused == Refused::Stale {
                        Drop::MtpStale
                    } else {
                        Drop::MtpUnreadable
                    };
                    self.shared.control_counters.port(port).drop(reason, 1);
                }
                if left == 0 {
                    behind = behind.max(now - received);
                }
            }
        }
        behind
    }

    /// A neighbour is not blamed for hellos that we may have lost, or have yet to read.
    fn excuse_congestion(&mut self, now: Instant, behind: Duration) {
        for port in self.engine.overdue(now).iter() {
            let patience = self.engine.settings().timers.hello / 2;
            let held_up = behind > patience
                || self.shared.cores.iter().any(|core| now - core.heartbeat.get() > patience);
            let congested = self.shared.cores.iter().map(|core| core.congested[port.index()].get());
            self.engine.handle_congestion(
                port,
                if held_up { now } else { congested.max().unwrap_or_default().min(now) },
            );
        }
    }

    fn publish(&mut self, now: Instant) {
        let (snapshot, paused) = (self.engine.snapshot(), self.wiring.paused);
        let update = |view: &mut View| {
            view.snapshot.catch_up(snapshot);
            view.paused = paused;
        };
        if self.published != (snapshot.generation(), paused) && self.wiring.writer.publish(update) {
            (self.published, self.published_at) = ((snapshot.generation(), paused), now);
        }
    }

    fn transmit(&mut self, now: Instant) {
        let Wiring { outbound, homes, pool, .. } = &mut self.wiring;
        self.engine.poll_transmit(now, |port, bytes| {
            let queued =
                pool.copy_of(bytes).map(|frame| outbound[homes[port.index()]].push((port, frame)));
            if queued != Some(true) {
                let reason = if queued.is_some() { Drop::ControlFull } else { Drop::NoBuffer };
                self.shared.control_counters.port(port).drop(reason, 1);
            }
        });
    }

    fn take_events(&mut self, now: Instant) {
        while let Some(event) = self.engine.poll_event() {
            self.failovers.note(&event, now);
            if self.reporter.is_some() && self.events.len() < MOST_EVENTS {
                self.events.push((now, event));
                self.events_due = self.events_due.min(now + EVENT_DELAY);
            }
        }
    }

    /// The work that can wait. Returns when there is more.
    fn tidy(&mut self, now: Instant) -> Instant {
        if self.events_due <= now {
            self.events_due = Instant::NEVER;
            self.events.drain(..).for_each(|event| {
                _ = self.reporter.as_ref().map(|reporter| reporter.try_send(event))
            });
        }
        self.sweeper.advance(self.shared.table.table(), self.engine.snapshot(), now);
        self.sweeper.wake_at().min(self.events_due)
    }
}
