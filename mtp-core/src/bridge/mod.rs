//! The 802.1Q bridge. It never allocates, locks, logs or waits.
//!
//! A burst from one port passes twice. [`known`] first hashes every address and fetches its
//! bucket, then forwards the usual frame: unicast between two hosts that are already learnt.
//! Any other frame goes through every stage: [`classify`], [`learn`], [`lookup`], [`flood`], [`tag`].

mod classify;
mod counters;
mod flood;
mod frame;
mod known;
mod learn;
mod lookup;
mod tag;
#[cfg(all(test, not(loom)))]
mod tests;
mod trace;

pub use counters::{Counter, Counters, Drop, PortCounters};
pub use frame::{Frame, HEADER, HeapFrame};
pub use trace::trace;

use crate::snapshot::Snapshot;
use crate::table::{Portable, Table};
use crate::types::{PortNumber, PortSet};
use arrayvec::ArrayVec;
use classify::Class;

/// The most frames in a burst.
pub const BURST: usize = 256;

pub type Burst<F> = ArrayVec<F, BURST>;

/// What the bridge reads and counts in while it handles one burst.
#[derive(Clone, Copy)]
pub struct Ingress<'a> {
    pub port: PortNumber,
    pub snapshot: &'a Snapshot,
    pub table: Table<'a>,
    pub counters: &'a Counters,
    /// False once the control core has been silent for a whole lease. Only MTP frames pass then.
    pub leased: bool,
}

/// Where one core's frames wait to be sent. Empty it after every burst.
pub struct Bridge<F> {
    out: Outbox<F>,
    located: Box<[known::Located; BURST]>,
    #[cfg(all(target_arch = "x86_64", not(loom)))]
    vector: Option<crate::table::Avx2>,
}

struct Outbox<F> {
    /// By port number. The MTP frames for the control core are at 0.
    queues: Box<[Burst<F>; 256]>,
    waiting: PortSet,
}

impl<F: Frame> Default for Bridge<F> {
    fn default() -> Self {
        let queues: Box<[Burst<F>]> = (0..256).map(|_| Burst::new()).collect();
        Self {
            out: Outbox {
                queues: queues.try_into().unwrap_or_else(|_| unreachable!("there are 256")),
                waiting: PortSet::EMPTY,
            },
            located: Box::new([known::Located::default(); BURST]),
            #[cfg(all(target_arch = "x86_64", not(loom)))]
            vector: crate::table::Avx2::detect(),
        }
    }
}

impl<F: Frame> Bridge<F> {
    /// A bridge that uses no vector instructions, whatever the processor has.
    pub fn portable() -> Self {
        Self {
            #[cfg(all(target_arch = "x86_64", not(loom)))]
            vector: None,
            ..Self::default()
        }
    }

    /// Takes every frame out of the burst, and queues or drops it.
    #[inline]
    pub fn forward(&mut self, burst: &mut Burst<F>, from: &Ingress<'_>) {
        from.counters.port(from.port).rx_frames.add(burst.len() as u64);
        #[cfg(all(target_arch = "x86_64", not(loom)))]
        if let Some(vector) = self.vector {
            return self.forward_known(vector, burst, from);
        }
        self.forward_known(Portable, burst, from);
    }

    /// The MTP frames of the last burst.
    #[inline]
    pub fn control_frames(&mut self) -> &mut Burst<F> {
        &mut self.out.queues[0]
    }

    /// Hands over each port's frames, in the order they came. What `send` leaves is dropped.
    #[inline]
    pub fn flush(&mut self, counters: &Counters, mut send: impl FnMut(PortNumber, &mut Burst<F>)) {
        for port in std::mem::take(&mut self.out.waiting).iter() {
            let queue = &mut self.out.queues[port.index()];
            send(port, queue);
            if !queue.is_empty() {
                counters.port(port).drop(Drop::TxFull, queue.len() as u64);
                queue.clear();
            }
        }
    }
}

impl<F: Frame> Outbox<F> {
    /// Every stage in turn, for one frame of any kind.
    #[inline(never)]
    fn forward_any(&mut self, mut frame: F, from: &Ingress<'_>) {
        let outcome = classify::classify(&mut frame, from).and_then(|class| match class {
            Class::Control => self.queues[0].try_push(frame).map_err(|_| Drop::ControlFull),
            Class::Data(data) => {
                learn::learn(&data, from);
                self.send_to(lookup::lookup(&data, from)?, frame, &data, from);
                Ok(())
            }
        });
        if let Err(reason) = outcome {
            from.counters.port(from.port).drop(reason, 1);
        }
    }

    #[inline(always)]
    fn enqueue_all(
        &mut self,
        port: PortNumber,
        mut frames: impl ExactSizeIterator<Item = F>,
        counters: &Counters,
    ) {
        let queue = &mut self.queues[port.index()];
        self.waiting.insert(port);
        queue.extend(frames.by_ref().take(queue.remaining_capacity()));
        frames.for_each(|_| counters.port(port).drop(Drop::TxFull, 1));
    }

    #[inline(always)]
    fn enqueue(&mut self, port: PortNumber, frame: F, counters: &Counters) {
        let queue = &mut self.queues[port.index()];
        if queue.is_empty() {
            self.waiting.insert(port);
        }
        if queue.try_push(frame).is_err() {
            counters.port(port).drop(Drop::TxFull, 1);
        }
    }
}
