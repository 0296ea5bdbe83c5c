//! The control thread's loop, which sleeps until a frame, a carrier change, a command or a timer.

use super::devices::Watched;
use crate::linux::CarrierWatch;
use crate::switch::{Control, Worker};
use anyhow::{Context, Result};
use mtp_core::types::{Instant, PortNumber, PortSet};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use std::{collections::BTreeMap, time::Duration};

/// What woke us, if it is not a port's number.
const CARRIER: u64 = 256;
const OTHER: u64 = 257;

/// A port with nothing to sleep on is polled, the less often the longer it has been idle.
const SHORTEST_NAP: Duration = Duration::from_micros(20);
const LONGEST_NAP: Duration = Duration::from_millis(2);

pub struct Sleeper {
    epoll: Epoll,
    timer: TimerFd,
    /// When the timer goes off, if it has not.
    timer_at: Instant,
    carrier: Option<(CarrierWatch, Vec<(u32, PortNumber)>)>,
    /// The ports that have no descriptor.
    unwatched: PortSet,
    /// It never sleeps.
    polls: bool,
}

impl Sleeper {
    /// `worker` is the one that shares this thread, if one does.
    pub fn new(
        control: &Control,
        devices: &BTreeMap<PortNumber, Watched>,
        worker: Option<&Worker>,
        polls: bool,
    ) -> Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let timer = TimerFd::new(
            ClockId::CLOCK_MONOTONIC,
            TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC,
        )?;
        // These two need no reading: each new ring or expiry is an edge.
        let edge = EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, OTHER);
        epoll.add(&timer, edge)?;
        epoll.add(&control.shared().doorbell.event, edge)?;

        let index = |(&port, device): (&PortNumber, &Watched)| {
            if let Watched::Linux(interface) = device {
                Some((interface.index, port))
            } else {
                None
            }
        };
        let interfaces: Vec<(u32, PortNumber)> = devices.iter().filter_map(index).collect();
        let watch = (!interfaces.is_empty())
            .then(CarrierWatch::open)
            .transpose()
            .context("cannot watch for carrier")?;
        watch.iter().try_for_each(|watch| {
            epoll.add(watch, EpollEvent::new(EpollFlags::EPOLLIN, CARRIER))
        })?;

        let mut unwatched = PortSet::EMPTY;
        for (port, _, rx) in worker.into_iter().flat_map(Worker::inputs) {
            let descriptors = rx.descriptors();
            unwatched.set(port, descriptors.is_empty());
            descriptors.iter().try_for_each(|descriptor| {
                epoll.add(descriptor, EpollEvent::new(EpollFlags::EPOLLIN, port.get().into()))
            })?;
        }
        Ok(Self {
            epoll,
            timer,
            timer_at: Instant::NEVER,
            carrier: watch.map(|watch| (watch, interfaces)),
            unwatched,
            polls,
        })
    }

    /// The control core beside forwarding cores.
    pub fn run_control(&mut self, control: &mut Control) {
        let shared = control.shared().clone();
        while shared.is_running() {
            let now = shared.clock.now();
            let wake_at = if self.polls { control.poll(now).min(now) } else { control.poll(now) };
            if wake_at > now || self.carrier.is_some() {
                self.wait(control, wake_at);
            }
        }
    }

    /// One thread for everything: the same worker and the same control core, in turns.
    pub fn run_alone(&mut self, control: &mut Control, worker: &mut Worker) {
        let shared = control.shared().clone();
        let (mut ready, mut last_frame) = (PortSet::EMPTY, Instant::ZERO);
        while shared.is_running() {
            let now = shared.clock.now();
            // After a change of carrier, the new tree comes before any frame.
            let due = ready | self.unwatched | worker.pending();
            let frames = worker.poll(if control.is_in_step() { due } else { PortSet::EMPTY }, now);
            let mut wake_at = control.poll_beside(worker);
            last_frame = if frames > 0 { now } else { last_frame };
            if !worker.pending().is_empty()
                || worker.has_output()
                || frames > 0 && !self.unwatched.is_empty()
            {
                wake_at = now;
            } else if !self.unwatched.is_empty() || worker.is_backlogged() {
                wake_at =
                    wake_at.min(now + ((now - last_frame) / 8).clamp(SHORTEST_NAP, LONGEST_NAP));
            }
            ready = self.wait(control, wake_at);
        }
    }

    /// Passes on changes of carrier, and returns the ports that have frames.
    fn wait(&mut self, control: &mut Control, until: Instant) -> PortSet {
        let now = control.shared().clock.now();
        let mut sleeps = now < until;
        if sleeps {
            // A timer that is too early costs one idle round; setting it each time costs more.
            if until < self.timer_at || self.timer_at <= now {
                _ = self
                    .timer
                    .set(Expiration::OneShot((until - now).into()), TimerSetTimeFlags::empty());
                self.timer_at = until;
            }
            control.shared().doorbell.set_asleep(true);
            sleeps = !control.has_input() && control.shared().is_running();
        }
        let (mut events, mut ready) = ([EpollEvent::empty(); 64], PortSet::EMPTY);
        let count = self
            .epoll
            .wait(&mut events, if sleeps { EpollTimeout::NONE } else { EpollTimeout::ZERO })
            .unwrap_or(0);
        control.shared().doorbell.set_asleep(false);
        for event in &events[..count] {
            if let Some(port) = u8::try_from(event.data()).ok().and_then(PortNumber::new) {
                ready.insert(port);
            } else if let (CARRIER, Some((watch, interfaces))) = (event.data(), &mut self.carrier) {
                watch.read(|index, up| {
                    interfaces
                        .iter()
                        .filter(|known| known.0 == index)
                        .for_each(|known| control.set_carrier(known.1, up))
                });
            }
        }
        ready
    }
}
