//! Gives a forwarding core each new connection's rings. The core neither waits nor frees: it leaves
//! the old rings behind, and the next connection's thread drops them.

use crossbeam::atomic::AtomicCell;
use crossbeam::utils::CachePadded;
use mtp_core::datapath::bridge::Counter;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::*};

/// No connection has this number.
const NONE: u64 = 0;

/// Rings, with the number of their connection.
type Numbered<T> = Option<Box<(u64, T)>>;

/// What one queue's core and the connections' threads share.
pub(super) struct Handover<T> {
    connection: AtomicU64,
    cell: AtomicCell<Numbered<T>>,
    pub counts: CachePadded<QueueCounts>,
}

/// Only the queue's core writes these.
#[derive(Default)]
pub(super) struct QueueCounts {
    pub bytes: Counter,
    pub errors: Counter,
}

impl<T> Default for Handover<T> {
    fn default() -> Self {
        const { assert!(AtomicCell::<Numbered<T>>::is_lock_free()) };
        Self { connection: NONE.into(), cell: AtomicCell::new(None), counts: Default::default() }
    }
}

impl<T> Handover<T> {
    /// Connections are numbered from 1.
    pub fn give(&self, connection: u64, rings: T) {
        self.cell.store(Some(Box::new((connection, rings))));
        self.connection.store(connection, Release);
    }

    pub fn withdraw(&self) {
        self.connection.store(NONE, Release);
    }
}

/// A core's end.
pub(super) struct Holder<T> {
    handover: Arc<Handover<T>>,
    held: Numbered<T>,
}

impl<T> Holder<T> {
    pub fn new(handover: Arc<Handover<T>>) -> Self {
        Self { handover, held: None }
    }

    /// The present connection's rings, if there is one, and the queue's counters.
    #[inline(always)]
    pub fn current(&mut self) -> Option<(&mut T, &QueueCounts)> {
        let wanted = self.handover.connection.load(Acquire);
        if wanted != NONE && self.held.as_ref().is_none_or(|held| held.0 != wanted) {
            // If these are the rings of a still later connection, a later call finds them again.
            self.held = self.handover.cell.swap(self.held.take());
        }
        let held = self.held.as_mut().filter(|held| held.0 == wanted)?;
        Some((&mut held.1, &self.handover.counts))
    }
}
