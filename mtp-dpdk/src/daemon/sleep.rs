//! The control thread's loop, which sleeps until a frame, a carrier change, a command or a timer.

use super::links::Alarm;
use crate::linux::CarrierWatch;
use crate::switch::{Control, Worker};
use anyhow::{Context, Result};
use crossbeam::channel::Receiver;
use mtp_core::types::{Instant, PortNumber, PortSet};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

/// The epoll token of the netlink socket. The tokens below it are ports' numbers.
const CARRIER_TOKEN: u64 = 256;
/// The epoll token of the timer and the doorbell.
const OTHER_TOKEN: u64 = 257;

/// A port with nothing to sleep on is polled, the less often the longer it has been idle.
const SHORTEST_NAP: Duration = Duration::from_micros(20);
const LONGEST_NAP: Duration = Duration::from_millis(2);
/// A nap lasts the idle time divided by this.
const NAP_DIVISOR: u32 = 8;
/// A round polls every port if none has for this long.
const POLL_ALL: Duration = Duration::from_millis(250);
/// The most events taken from epoll at once.
const MAX_EVENTS: usize = 64;

/// The Linux interfaces that are ports, by index, with a socket that tells of their carrier.
pub struct Interfaces(Option<(CarrierWatch, Vec<(u32, PortNumber)>)>);

impl Interfaces {
    /// Opens the netlink socket, unless there is no interface to watch.
    pub fn watch(interfaces: impl Iterator<Item = (u32, PortNumber)>) -> Result<Self> {
        let interfaces: Vec<_> = interfaces.collect();
        let watch = (!interfaces.is_empty()).then(CarrierWatch::open).transpose();
        Ok(Self(watch.context("cannot watch for carrier")?.map(|watch| (watch, interfaces))))
    }
}

/// Runs the control thread, and puts it to sleep in epoll when there is nothing to do.
pub struct Sleeper {
    /// Sent whenever a port has come or gone.
    news: Receiver<Interfaces>,
    /// Rung when an interface may have changed.
    on_change: Alarm,
    epoll: Epoll,
    timer: TimerFd,
    /// When the timer goes off, if it has not.
    timer_at: Instant,
    carrier: Option<(CarrierWatch, Vec<(u32, PortNumber)>)>,
    /// The ports that have no descriptor.
    unwatched: PortSet,
    /// Whether it polls, and never sleeps.
    polls: bool,
}

impl Sleeper {
    /// Makes the epoll set and the timer. It watches the ports once the first news has come.
    pub fn new(news: Receiver<Interfaces>, on_change: Alarm, polls: bool) -> Result<Self> {
        let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
        Ok(Self {
            news,
            on_change,
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            timer: TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?,
            timer_at: Instant::NEVER,
            carrier: None,
            unwatched: PortSet::EMPTY,
            polls,
        })
    }

    /// Adds new ports' descriptors to the epoll set. `worker` is the one that shares this thread,
    /// if one does. A descriptor leaves the set when it is closed, so only the new ones matter.
    fn take_news(&mut self, control: &Control, worker: Option<&Worker>) {
        let Some(Interfaces(carrier)) = self.news.try_iter().last() else { return };
        let add = |descriptor: BorrowedFd<'_>, flags: EpollFlags, name: u64| {
            let added =
                self.epoll.add(descriptor, EpollEvent::new(EpollFlags::EPOLLIN | flags, name));
            matches!(added, Ok(()) | Err(nix::Error::EEXIST))
        };
        // These two need no reading: each new ring or expiry is an edge.
        for descriptor in [self.timer.as_fd(), control.shared().doorbell.event.as_fd()] {
            self.polls |= !add(descriptor, EpollFlags::EPOLLET, OTHER_TOKEN);
        }
        if let Some((watch, _)) = &carrier {
            _ = add(watch.as_fd(), EpollFlags::empty(), CARRIER_TOKEN);
        }
        self.unwatched = PortSet::EMPTY;
        for (port, _, rx) in worker.into_iter().flat_map(Worker::inputs) {
            let descriptors = rx.descriptors();
            let watch = |&it: &BorrowedFd<'_>| add(it, EpollFlags::empty(), port.get().into());
            if descriptors.is_empty() || !descriptors.iter().all(watch) {
                self.unwatched.insert(port);
            }
        }
        self.carrier = carrier;
    }

    /// Runs the control core beside forwarding cores, until the switch stops.
    pub fn run_control(&mut self, control: &mut Control) {
        let shared = control.shared().clone();
        while shared.is_running() {
            self.take_news(control, None);
            let now = shared.clock.now();
            let wake_at = if self.polls { control.poll(now).min(now) } else { control.poll(now) };
            if wake_at > now || self.carrier.is_some() {
                self.wait(control, wake_at);
            }
        }
    }

    /// Runs the worker and the control core in turns on this one thread, until the switch stops.
    pub fn run_alone(&mut self, control: &mut Control, worker: &mut Worker) {
        let shared = control.shared().clone();
        let mut ready = PortSet::EMPTY;
        let mut last_frame = Instant::ZERO;
        let mut all_due = Instant::ZERO;
        while shared.is_running() {
            self.take_news(control, Some(worker));
            let now = shared.clock.now();
            // After a change of carrier, the new tree comes before any frame.
            let mut due = ready | self.unwatched | worker.pending();
            // A neighbour is given up only once its port's queues have been found empty.
            if all_due <= now || !control.engine().overdue(now).is_empty() {
                due = PortSet::ALL;
                all_due = now + POLL_ALL;
            }
            // A burst of joins is better left in the port's queue than lost in the control core's.
            let may_read = control.is_in_step() && !control.is_behind();
            let frames = worker.poll(if may_read { due } else { PortSet::EMPTY }, now);
            let mut wake_at = control.poll_beside(worker).min(worker.due(now));
            if frames > 0 {
                last_frame = now;
            }
            if !worker.pending().is_empty()
                || worker.has_output()
                || frames > 0 && !self.unwatched.is_empty()
            {
                wake_at = now;
            } else if !self.unwatched.is_empty() || worker.is_backlogged() {
                wake_at = wake_at
                    .min(now + ((now - last_frame) / NAP_DIVISOR).clamp(SHORTEST_NAP, LONGEST_NAP));
            }
            ready = self.wait(control, wake_at);
        }
    }

    /// Passes on changes of carrier, and returns the ports that have frames.
    fn wait(&mut self, control: &mut Control, until: Instant) -> PortSet {
        let now = control.shared().clock.now();
        let mut sleeps = now < until && !self.polls;
        if sleeps {
            // A timer that is too early costs one idle round; setting it each time costs more.
            if until < self.timer_at || self.timer_at <= now {
                _ = self
                    .timer
                    .set(Expiration::OneShot((until - now).into()), TimerSetTimeFlags::empty());
                self.timer_at = until;
            }
            control.shared().doorbell.set_asleep(true);
            sleeps = !control.has_input() && self.news.is_empty() && control.shared().is_running();
        }
        let mut events = [EpollEvent::empty(); MAX_EVENTS];
        let count = self
            .epoll
            .wait(&mut events, if sleeps { EpollTimeout::NONE } else { EpollTimeout::ZERO })
            .unwrap_or(0);
        control.shared().doorbell.set_asleep(false);
        let mut ready = PortSet::EMPTY;
        for event in &events[..count] {
            if let Some(port) = u8::try_from(event.data()).ok().and_then(PortNumber::new) {
                ready.insert(port);
            } else if let (CARRIER_TOKEN, Some((watch, interfaces))) =
                (event.data(), &mut self.carrier)
            {
                let mut is_ours = false;
                let has_news = watch.read(|index, up| {
                    for &(_, port) in interfaces.iter().filter(|(known, _)| *known == index) {
                        control.set_carrier(port, up);
                        is_ours = true;
                    }
                });
                if has_news || is_ours {
                    self.on_change.ring();
                }
            }
        }
        ready
    }
}
