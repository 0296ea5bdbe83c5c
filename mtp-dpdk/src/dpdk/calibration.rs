//! Cuts short the 100 ms that DPDK sleeps at its start to time the processor's clock, which is most of
//! what a restart costs. DPDK measures how long it really slept, so a few milliseconds serve as well.

use nix::sys::pthread::{pthread_kill, pthread_self};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use nix::time::ClockId;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::{thread, time::Duration};

/// A process ignores it by default, so nobody else means anything by it.
const NUDGE: Signal = Signal::SIGURG;
/// The least that is left of a sleep.
const SHORTEST: Duration = Duration::from_millis(5);
/// The time between looks at the sleeper, and the time that it is left alone after a nudge.
const LOOK: Duration = Duration::from_millis(2);
const RESPITE: Duration = Duration::from_millis(20);

/// A nudge may come just as the sleep begins. This runs before the sleep returns, so it is measured too.
extern "C" fn linger(_: libc::c_int) {
    thread::sleep(SHORTEST);
}

/// The clock of the processor time that the calling thread uses.
fn own_clock() -> Option<ClockId> {
    let mut clock = 0;
    // SAFETY: the thread exists, and one id is written.
    let result = unsafe { libc::pthread_getcpuclockid(pthread_self(), &mut clock) };
    (result == 0).then(|| ClockId::from_raw(clock))
}

/// Runs `start`, and wakes it from its sleeps until DPDK knows the clock. That is before DPDK probes
/// any device.
pub(super) fn hurried<T>(start: impl FnOnce() -> T) -> T {
    // SAFETY: it only reads a word, which is 0 until the clock is known.
    hurried_until(|| unsafe { dpdk_sys::rte_get_tsc_hz() } != 0, start)
}

fn hurried_until<T>(is_known: fn() -> bool, start: impl FnOnce() -> T) -> T {
    let Some(clock) = own_clock() else { return start() };
    let action = SigAction::new(SigHandler::Handler(linger), SaFlags::SA_RESTART, SigSet::empty());
    // SAFETY: the handler only sleeps, which takes no lock.
    let Ok(before) = (unsafe { sigaction(NUDGE, &action) }) else { return start() };
    let sleeper = pthread_self();
    let (running, ended) = mpsc::channel::<()>();
    let nudge = move || {
        let goes_on =
            |time| ended.recv_timeout(time) == Err(RecvTimeoutError::Timeout) && !is_known();
        let mut used = clock.now();
        while goes_on(LOOK) {
            // A nudge would only hold up a thread that is at work.
            if clock.now() == used {
                _ = pthread_kill(sleeper, NUDGE);
                goes_on(RESPITE);
            }
            used = clock.now();
        }
    };
    let result = thread::scope(|scope| {
        let _running = running;
        // Without the thread, the start is only slower.
        _ = thread::Builder::new().spawn_scoped(scope, nudge);
        start()
    });
    // SAFETY: that action was in force before.
    _ = unsafe { sigaction(NUDGE, &before) };
    result
}

#[cfg(test)]
mod tests {
    use super::*;
    use nix::time::{ClockNanosleepFlags, clock_nanosleep};
    use std::time::Instant;

    #[test]
    fn a_sleep_is_cut_to_some_milliseconds_whenever_it_begins() {
        const WHOLE: Duration = Duration::from_secs(5);
        for work in (0..20).map(|step| step * LOOK / 4) {
            let sleep = || {
                let start = Instant::now();
                while start.elapsed() < work {}
                let start = Instant::now();
                _ = clock_nanosleep(
                    ClockId::CLOCK_MONOTONIC,
                    ClockNanosleepFlags::empty(),
                    &WHOLE.into(),
                );
                start.elapsed()
            };
            let slept = hurried_until(|| false, sleep);
            assert!((SHORTEST..WHOLE).contains(&slept), "{slept:?} after {work:?} of work");
        }
    }
}
