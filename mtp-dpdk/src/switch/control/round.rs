//! One round of the control core: it reads its rings, publishes the snapshot, and sends.

use super::{Control, GRACE, MAX_COMMANDS, MAX_EVENTS, Rings, Wiring};
use crate::switch::{Command, Worker, shared::View, worker::News};
use mtp_core::control::Event;
use mtp_core::datapath::bridge::DropReason;
use mtp_core::protocols::mtp::engine::LEASE;
use mtp_core::types::{Instant, PortNumber, PortSet};
use std::sync::{Mutex, PoisonError, atomic::Ordering::Relaxed};
use std::time::Duration;

/// The most frames read from a ring between two looks at the timers.
const FRAMES_AT_ONCE: usize = 32;
/// And the time after which no more are read.
const LONGEST_READ: Duration = Duration::from_micros(500);
/// Events wait this long, so that writing the log does not compete with a failover.
const EVENT_DELAY: Duration = Duration::from_millis(20);

type Job = Box<dyn FnOnce(&mut Control) + Send>;

fn unlocked(rings: &mut Mutex<Rings>) -> &mut Rings {
    rings.get_mut().unwrap_or_else(PoisonError::into_inner)
}

impl Control {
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

    pub(super) fn take_events(&mut self, now: Instant) {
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
