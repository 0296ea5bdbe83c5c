//! Cuts short the 100 ms that DPDK sleeps at its start to time the processor's clock, which is most of
//! what a restart costs. DPDK measures how long it really slept, so a few milliseconds serve as well.

use nix::sys::pthread::{pthread_kill, pthread_self};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::{thread, time::Duration};

/// A process ignores it by default, so nobody else means anything by it.
const NUDGE: Signal = Signal::SIGURG;
const PERIOD: Duration = Duration::from_millis(8);

extern "C" fn ignore(_: libc::c_int) {}

/// Runs `start`, and wakes it from its sleeps until DPDK knows the clock. That is before DPDK probes
/// any device.
pub(super) fn hurried<T>(start: impl FnOnce() -> T) -> T {
    let action = SigAction::new(SigHandler::Handler(ignore), SaFlags::SA_RESTART, SigSet::empty());
    // SAFETY: the handler does nothing.
    let Ok(before) = (unsafe { sigaction(NUDGE, &action) }) else { return start() };
    let sleeper = pthread_self();
    let (running, ended) = mpsc::channel::<()>();
    let nudge = move || {
        // SAFETY: it only reads a word, which is 0 until the clock is known.
        let is_known = || unsafe { dpdk_sys::rte_get_tsc_hz() } != 0;
        while ended.recv_timeout(PERIOD) == Err(RecvTimeoutError::Timeout) && !is_known() {
            _ = pthread_kill(sleeper, NUDGE);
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
