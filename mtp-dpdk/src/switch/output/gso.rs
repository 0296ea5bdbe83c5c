//! The way out for a burst that may have GSO frames: whole where a port takes them, or else cut up.
//!
//! None gets past here into a driver, an egress queue, a capture or another core's ring.

use super::{Outputs, Round, TxPath};
use crate::dpdk::Mbuf;
use mtp_core::api::Direction;
use mtp_core::budget::BATCH;
use mtp_core::datapath::bridge::{Burst, DropReason, Frame};
use mtp_core::datapath::snapshot::Snapshot;
use mtp_core::types::PortNumber;

impl Outputs {
    /// Sends the bridge's frames for a port or a LAG, and drops what finds no room.
    #[inline(never)]
    pub fn send_with_gso(&mut self, port: PortNumber, burst: &mut Burst<Mbuf>, round: &Round<'_>) {
        match round.view.snapshot.lag_map().lag_of(port) {
            None => self.send_whole_or_cut(port, burst, round),
            Some(lag) => {
                lag.split(burst, |member, frames| self.send_whole_or_cut(member, frames, round));
            }
        }
        drop_rest(port, burst, round);
    }

    fn takes_gso(&self, port: PortNumber, snapshot: &Snapshot) -> bool {
        matches!(&self.tx_paths[port.index()], TxPath::Own(queue) if queue.tx.takes_gso())
            && !self.shaped.contains(port)
            && !self.taps.watches(port)
            && snapshot.emits_gso(port)
    }

    fn send_whole_or_cut(&mut self, port: PortNumber, burst: &mut Burst<Mbuf>, round: &Round<'_>) {
        if self.takes_gso(port, &round.view.snapshot) {
            return self.send_or_drop(port, burst, round);
        }
        let Some(mut segmenter) = self.segmenter.take() else {
            return drop_rest(port, burst, round);
        };
        let mut segments = Burst::new();
        for frame in burst.drain(..) {
            segmenter.cut(frame, round.counters.port(port), |segment| {
                segments.push(segment);
                if segments.len() == BATCH {
                    self.send_or_drop(port, &mut segments, round);
                }
            });
        }
        if !segments.is_empty() {
            self.send_or_drop(port, &mut segments, round);
        }
        self.segmenter = Some(segmenter);
    }

    fn send_or_drop(&mut self, port: PortNumber, burst: &mut Burst<Mbuf>, round: &Round<'_>) {
        self.taps.see(port, Direction::Out, burst, round.now);
        self.send_on(port, burst, round);
        drop_rest(port, burst, round);
    }
}

fn drop_rest(port: PortNumber, burst: &mut Burst<Mbuf>, round: &Round<'_>) {
    let frames: usize = burst.drain(..).map(|frame| frame.wire_frames()).sum();
    round.counters.port(port).count_drop(DropReason::TxFull, frames as u64);
}
