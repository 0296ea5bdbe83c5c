//! One array of buckets. An address lives in its home bucket, or if that is full in one of the next.

use super::bucket::{Bucket, Word};
use super::hash::{Hashed, Hasher};
use super::probe::prefetch;
use super::{EntryMeta, Key, Learnt};
use crate::sync::atomic::{AtomicUsize, Ordering, fence};
use crate::types::PortNumber;
use std::sync::atomic::AtomicIsize;

/// How many buckets from its home an address may be.
pub(super) const WINDOW: usize = 12;

/// A bucket and a slot in it.
pub(super) type Place = (usize, usize);

#[derive(Clone, Copy)]
pub(super) struct Level<'a> {
    pub buckets: &'a [Bucket],
    pub hasher: &'a Hasher,
    pub count: &'a AtomicUsize,
    pub by_port: &'a PortCounts,
}

/// The entries behind each port, in both levels.
pub(super) struct PortCounts(Box<[AtomicIsize; 256]>);

impl Default for PortCounts {
    fn default() -> Self {
        Self(Box::new(std::array::from_fn(|_| AtomicIsize::new(0))))
    }
}

impl PortCounts {
    pub fn get(&self, port: PortNumber) -> usize {
        self.0[port.index()].load(Ordering::Relaxed).max(0).cast_unsigned()
    }

    #[inline]
    pub fn add(&self, port: Option<PortNumber>, change: isize) {
        self.0[port.map_or(0, PortNumber::index)].fetch_add(change, Ordering::Relaxed);
    }
}

impl Level<'_> {
    #[inline]
    pub fn len(&self) -> usize {
        self.count.load(Ordering::Relaxed)
    }

    /// Starts to fetch an address's home bucket.
    #[inline]
    pub fn prefetch(&self, key: Key) {
        prefetch(self.buckets.as_ptr().wrapping_add(self.hasher.home(self.hasher.hash(key))));
    }

    #[inline(always)]
    pub fn lookup(&self, key: Key) -> Option<(PortNumber, EntryMeta)> {
        let ((bucket, slot), word) = self.first_place(self.hasher.hash(key))?;
        Some((word.port()?, self.buckets[bucket].meta(slot)))
    }

    #[inline(always)]
    fn first_place(&self, hashed: Hashed) -> Option<(Place, Word)> {
        self.place_from(hashed, (self.hasher.home(hashed), 0))
    }

    /// The first place from this one on that holds the address.
    #[inline(always)]
    fn place_from(&self, hashed: Hashed, (first, mut from): Place) -> Option<(Place, Word)> {
        for (index, bucket) in
            (first..).zip(&self.buckets[first..self.hasher.home(hashed) + WINDOW])
        {
            let slots = bucket.slots_where(|word| word.may_hold(hashed));
            let slots = each(slots & u32::MAX << std::mem::take(&mut from));
            // Each word is read again, since its slot may have changed hands.
            let mut words = slots.map(|slot| ((index, slot), bucket.word(slot)));
            let found = words.find(|(_, word)| word.holds(hashed));
            if found.is_some() || !bucket.has_overflowed() {
                return found;
            }
        }
        None
    }

    /// Every place that holds the address, nearest first. A race can leave two for a moment.
    #[inline]
    fn places(&self, hashed: Hashed) -> impl Iterator<Item = (Place, Word)> + '_ {
        std::iter::successors(self.first_place(hashed), move |&((bucket, slot), _)| {
            self.place_from(hashed, (bucket, slot + 1))
        })
    }

    /// It adds no entry past the limit.
    #[inline]
    pub fn learn(&self, key: Key, port: PortNumber, meta: EntryMeta, limit: usize) -> Learnt {
        let hashed = self.hasher.hash(key);
        let new = Word::new(hashed, port);
        let Some(((bucket, slot), old)) = self.first_place(hashed) else {
            return if self.insert(hashed, new, meta, limit) { Learnt::New } else { Learnt::Full };
        };
        let bucket = &self.buckets[bucket];
        let mut learnt = Learnt::Refreshed;
        let old_meta = bucket.meta(slot);
        if let Some(old_port) = old.port().filter(|&old_port| old_port != port) {
            if !bucket.replace(slot, old, new) {
                // Another core was faster. The host's next frame will try again.
                return Learnt::Refreshed;
            }
            self.by_port.add(old.port(), -1);
            self.by_port.add(new.port(), 1);
            learnt = Learnt::Moved(old_port, old_meta);
        } else if old_meta == meta {
            return learnt;
        }
        bucket.set_meta(slot, meta);
        learnt
    }

    #[inline(always)]
    fn insert(&self, hashed: Hashed, word: Word, meta: EntryMeta, limit: usize) -> bool {
        let count = self.count;
        let home = self.hasher.home(hashed);
        let room = |count: usize| (count < limit).then_some(count + 1);
        if count.fetch_update(Ordering::Relaxed, Ordering::Relaxed, room).is_err() {
            return false;
        }
        for bucket in &self.buckets[home..home + WINDOW] {
            let mut empty = each(bucket.slots_where(|word| word == Word::EMPTY));
            if let Some(slot) = empty.find(|&slot| bucket.replace(slot, Word::EMPTY, word)) {
                bucket.set_meta(slot, meta);
                self.by_port.add(word.port(), 1);
                // Of two cores that insert one address, at least one now sees both entries.
                fence(Ordering::SeqCst);
                let at_home = self.buckets[home].slots_where(|word| word.may_hold(hashed));
                if !at_home.is_power_of_two() || self.buckets[home].has_overflowed() {
                    self.remove_copies(hashed);
                }
                return true;
            }
            bucket.count_overflow(1);
        }
        for bucket in self.buckets[home..home + WINDOW].iter() {
            bucket.count_overflow(-1);
        }
        count.fetch_sub(1, Ordering::Relaxed);
        false
    }

    #[cold]
    pub fn remove_copies(&self, hashed: Hashed) {
        for (place, word) in self.places(hashed).skip(1) {
            self.remove(place, word, None, self.hasher.home(hashed));
        }
    }

    pub fn forget(&self, key: Key) {
        let hashed = self.hasher.hash(key);
        let home = self.hasher.home(hashed);
        for (place, word) in self.places(hashed) {
            self.remove(place, word, None, home);
        }
    }

    /// Given metadata, it leaves an entry that has been refreshed since.
    pub fn remove(&self, (bucket, slot): Place, word: Word, meta: Option<EntryMeta>, home: usize) {
        if self.buckets[bucket].clear(slot, word, meta) {
            for bucket in self.buckets[home..bucket].iter() {
                bucket.count_overflow(-1);
            }
            self.count.fetch_sub(1, Ordering::Relaxed);
            self.by_port.add(word.port(), -1);
        }
    }
}

/// The slots whose bits are set.
#[inline(always)]
fn each(mut slots: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let slot = (slots != 0).then(|| slots.trailing_zeros() as usize)?;
        slots &= slots - 1;
        Some(slot)
    })
}
