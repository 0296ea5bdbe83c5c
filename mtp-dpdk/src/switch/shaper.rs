//! Feeds a port from its egress queues. One core holds them, and the others hand it their frames.

use super::Tx;
use crate::dpdk::Mbuf;
use mtp_core::datapath::bridge::{Burst, DropReason, PortCounters, Queues, Recheck};
use mtp_core::settings::Egress;
use mtp_core::types::Instant;
use std::time::Duration;

/// So few are offered at once, since a higher class cannot pass those that the device leaves.
const OFFERED: usize = 16;
/// The offers double up to this, for as long as the device takes all.
const MAX_OFFERED: usize = 64;
/// When a device that was full is tried again by a switch that sleeps, and when it is given up on.
const RETRY: Duration = Duration::from_micros(50);
const STUCK: Duration = Duration::from_secs(1);

/// One worker's part in a port's egress queues.
#[derive(Default)]
pub enum Shaping {
    /// The port has none.
    #[default]
    None,
    /// This worker holds them.
    Own(Box<Shaper>),
    /// That worker holds them.
    Worker(usize),
}

/// A port's egress queues, and the frames from them that its device has yet to take.
pub struct Shaper {
    pub queues: Queues<Mbuf>,
    offered: Burst<Mbuf>,
    offered_at: Instant,
}

impl Shaping {
    /// What a worker needs, if `home` holds the queues.
    pub fn of(egress: Option<&Egress>, home: usize, worker: usize) -> Self {
        match egress {
            None => Self::None,
            Some(_) if worker != home => Self::Worker(home),
            Some(egress) => Self::Own(Box::new(Shaper {
                queues: Queues::new(egress),
                offered: Burst::new(),
                offered_at: Instant::ZERO,
            })),
        }
    }
}

impl Shaper {
    /// Sends what is due, if the port can be sent on. Returns false if its link proves to be down.
    pub fn serve(
        &mut self,
        mut tx: Option<&mut Tx>,
        recheck: Recheck<'_>,
        counters: &PortCounters,
        now: Instant,
    ) -> bool {
        let mut most = OFFERED;
        loop {
            if now - self.offered_at > STUCK {
                counters.count_drop(DropReason::TxFull, self.offered.drain(..).len() as u64);
            }
            if self.offered.is_empty() {
                self.queues.take_current(&mut self.offered, most, recheck, counters, now);
                most = (2 * most).min(MAX_OFFERED);
                self.offered_at = now;
            }
            let Some(tx) = tx.as_deref_mut().filter(|_| !self.offered.is_empty()) else {
                return true;
            };
            let works = tx.send(&mut self.offered, counters);
            if !works || !self.offered.is_empty() {
                return works;
            }
        }
    }

    /// Drops every frame that waits.
    pub fn clear(&mut self, counters: &PortCounters) {
        self.queues.drop_older(Instant::NEVER, counters);
        counters.count_drop(DropReason::TxFull, self.offered.drain(..).len() as u64);
    }

    /// Whether no frame waits.
    pub fn is_empty(&self) -> bool {
        self.offered.is_empty() && self.queues.is_empty()
    }

    /// When there is next something to send.
    pub fn due(&self, now: Instant) -> Instant {
        if self.offered.is_empty() { self.queues.due() } else { now + RETRY }
    }
}
