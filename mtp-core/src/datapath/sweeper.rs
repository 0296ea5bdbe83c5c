//! Removes the FDB entries that are old or forgotten.

use super::fdb::{FdbHandle, Remote, Stored, Tick};
use super::snapshot::Snapshot;
use crate::types::Instant;
use std::{cell::Cell, ops::Range, time::Duration};

/// The buckets looked at in one go.
const SLICE: usize = 256;
/// How long a walk through the whole FDB takes, if the ageing time allows it.
const WALK: Duration = Duration::from_secs(2);

/// How long a silent host stays in the FDB, unless that is configured.
pub(crate) const DEFAULT_AGEING: Duration = Duration::from_secs(300);

/// Runs the FDB's clock, and removes entries a slice at a time.
#[derive(Clone, Debug)]
pub struct Sweeper {
    tick_length: Duration,
    tick_at: Instant,
    /// The next bucket, and how many are left to look at.
    cursor: usize,
    left: usize,
    slice_at: Instant,
    generation: u64,
}

impl Sweeper {
    /// Starts the FDB's clock. An address goes after between 1 and 1.25 times `ageing` without a
    /// frame.
    pub fn new(ageing: Duration, now: Instant) -> Self {
        let tick_length = ageing / Tick::PER_AGEING.into();
        Self {
            tick_length,
            tick_at: now + tick_length,
            cursor: 0,
            left: 0,
            slice_at: now,
            generation: 0,
        }
    }

    /// Changes the ageing time, from the tick that is under way.
    pub fn set_ageing(&mut self, ageing: Duration) {
        let tick_length = ageing / Tick::PER_AGEING.into();
        self.tick_at = Instant(self.tick_at.0.saturating_sub(self.tick_length.as_nanos() as u64))
            + tick_length;
        self.tick_length = tick_length;
    }

    /// Advances the FDB's clock, and sweeps a slice, if either is due. `snapshot` must be the one
    /// that every forwarding core uses, or what they have just learnt would look stale.
    pub fn advance(&mut self, fdb: FdbHandle<'_>, snapshot: &Snapshot, now: Instant) {
        self.advance_by(fdb, snapshot.generation(), now, |buckets| sweep(fdb, buckets, snapshot));
    }

    /// The same for any table. A new `generation` starts a walk. Returns whether the clock has ticked.
    pub(crate) fn advance_by(
        &mut self,
        fdb: FdbHandle<'_>,
        generation: u64,
        now: Instant,
        sweep: impl FnOnce(Range<usize>),
    ) -> bool {
        let ticked = self.tick_at <= now;
        if ticked {
            fdb.advance_tick();
            self.tick_at = now + self.tick_length;
        }
        let buckets = fdb.buckets_in_use();
        let slice_interval = || WALK.min(self.tick_length) / buckets.div_ceil(SLICE) as u32;
        let changed = std::mem::replace(&mut self.generation, generation) != generation;
        if changed || ticked || self.left == 0 && fdb.is_growing() {
            // Not at once: a failover is what changes the snapshot.
            self.slice_at = if self.left == 0 { now + slice_interval() } else { self.slice_at };
            self.left = if fdb.is_empty() { 0 } else { buckets };
        }
        if self.wake_at() <= now {
            let start = if self.cursor < buckets { self.cursor } else { 0 };
            self.cursor = buckets.min(start + SLICE);
            sweep(start..self.cursor);
            self.left = self.left.saturating_sub(self.cursor - start);
            self.slice_at = self.slice_at + slice_interval();
        }
        ticked
    }

    /// Whether it has yet to be advanced under this generation.
    pub(crate) fn is_behind(&self, generation: u64) -> bool {
        self.generation != generation
    }

    /// When the next tick or slice is due.
    pub fn wake_at(&self) -> Instant {
        if self.left > 0 { self.slice_at.min(self.tick_at) } else { self.tick_at }
    }
}

fn sweep(fdb: FdbHandle<'_>, buckets: Range<usize>, snapshot: &Snapshot) {
    let behind_links = |(key, port, meta): Stored| {
        let is_young = fdb.tick().since(meta.tick()) <= Tick::PER_AGEING;
        snapshot.behind_links(key.vlan()?.get(), port, meta).filter(|_| is_young)
    };
    let has_old_stamps = Cell::new(false);
    fdb.retain(buckets.clone(), |stored @ (_, port, meta)| {
        // Another switch's host is removed by whoever put it there.
        Remote::of((port, meta)).is_some()
            || fdb.entry(stored, snapshot).is_some()
            || behind_links(stored)
                .inspect(|&new| has_old_stamps.update(|has| has || new != meta))
                .is_some()
    });
    // A silent host's entry must outlast any number of flushes.
    if has_old_stamps.get() {
        fdb.restamp(buckets, behind_links);
    }
}
