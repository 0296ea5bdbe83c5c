//! Limits on how often something may happen at a port. Every forwarding core shares them.

use crate::types::{Instant, PortNumber};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A rate limit: so many a second, and a burst of so many after a pause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RateLimit {
    interval: u64,
    lead: u64,
}

impl RateLimit {
    /// Allows `per_second` on average, and bursts of `at_once`.
    pub const fn new(per_second: u32, at_once: u32) -> Self {
        Self::every(1_000_000_000_u64.div_ceil(per_second as u64), at_once)
    }

    /// Allows one in so many nanoseconds on average, and bursts of `at_once`.
    pub const fn every(nanoseconds: u64, at_once: u32) -> Self {
        Self { interval: nanoseconds, lead: nanoseconds * at_once.saturating_sub(1) as u64 }
    }

    /// Decides whether one more may pass. `due` is when it would come at an even rate. Returns the
    /// new `due` if it may.
    #[inline]
    pub fn admit(self, due: Instant, now: Instant) -> Option<Instant> {
        (self.next(due) <= now).then(|| Instant(due.max(now).0 + self.interval))
    }

    /// The same limit, for something that counts as so many.
    pub(crate) fn weighing(self, count: usize) -> Self {
        Self { interval: self.interval * count as u64, ..self }
    }

    /// When the next may pass.
    pub fn next(self, due: Instant) -> Instant {
        Instant(due.0.saturating_sub(self.lead))
    }
}

/// What is counted against a rate limit. Each port has one meter of each kind.
#[derive(Clone, Copy, Debug)]
pub enum Meter {
    /// Broadcast frames.
    Broadcast,
    /// Multicast frames.
    Multicast,
    /// Unicast frames that are flooded.
    Unknown,
    /// Spanning-tree frames.
    Bpdus,
    /// MTP hellos.
    Hellos,
    /// Any other MTP frame.
    Records,
    /// LACP and marker frames.
    Lacp,
    /// New hosts that are to be advertised.
    Adverts,
}

/// The meters that came after [`Meter`] was released. They are numbered on from it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum LaterMeter {
    /// BPDUs that the control plane relays or answers.
    TakenBpdus = 8,
    /// BPDUs of one VLAN, and the control plane's copies of them.
    PerVlanBpdus,
    BpduCopies,
    Lldp,
    Snooping,
    Mrp,
}

#[derive(Debug, Default)]
#[repr(align(64))]
struct PortMeters([AtomicU64; LaterMeter::Mrp as usize + 1]);

/// The meters of every port.
#[derive(Debug)]
pub struct Meters(Box<[PortMeters; 256]>);

impl Default for Meters {
    fn default() -> Self {
        Self(Box::new(std::array::from_fn(|_| PortMeters::default())))
    }
}

impl Meters {
    /// Whether one more is within the limit, and if so counts it. A refusal writes nothing, so a
    /// flood does not make the cores contend.
    #[inline]
    pub fn admit(&self, port: PortNumber, meter: Meter, limit: RateLimit, now: Instant) -> bool {
        self.admit_at(port, meter as usize, limit, now)
    }

    pub(crate) fn admit_later(
        &self,
        port: PortNumber,
        meter: LaterMeter,
        limit: RateLimit,
        now: Instant,
    ) -> bool {
        self.admit_at(port, meter as usize, limit, now)
    }

    #[inline]
    fn admit_at(&self, port: PortNumber, meter: usize, limit: RateLimit, now: Instant) -> bool {
        let admit = |due: u64| limit.admit(Instant(due), now).map(|due| due.0);
        self.0[port.index()].0[meter].fetch_update(Relaxed, Relaxed, admit).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_the_burst_and_then_the_rate() {
        let meters = Meters::default();
        let limit = RateLimit::new(1000, 100);
        let passes =
            |&us: &u64| meters.admit(PortNumber::MIN, Meter::Unknown, limit, Instant(us * 1000));
        assert_eq!((0..2_000_000).step_by(7).filter(passes).count(), 100 + 1999);
    }
}
