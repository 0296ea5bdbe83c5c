//! Searches for many addresses at once, each in its home bucket, with no branch on its slot.

use super::bucket::{SLOTS, Word};
use super::probe::{prefetch, prefetch_far};
use super::{Bucket, EntryMeta, Hasher, Key, Probe};
use crate::types::PortNumber;

/// How many searches ahead a bucket is fetched. The small level is in a cache, and the large one
/// mostly in memory.
const NEAR: usize = 16;
const FAR: usize = 64;

/// The buckets in which most addresses are. One that is not found here may still be in the FDB.
#[derive(Clone, Copy)]
pub(crate) struct Buckets<'a> {
    pub(super) buckets: &'a [Bucket],
    pub(super) hasher: Hasher,
    pub(super) is_large: bool,
}

/// Up to `N` searches. Each field is an array, so that the compiler can use vector instructions.
#[repr(align(64))]
pub(crate) struct Searches<const N: usize> {
    /// Each address's word, without a port.
    words: [u64; N],
    homes: [u32; N],
    /// The port that each search has found, or 0.
    pub ports: [u8; N],
    /// It means nothing where there is no port.
    pub metas: [EntryMeta; N],
}

impl<const N: usize> Default for Searches<N> {
    fn default() -> Self {
        Self { words: [0; N], homes: [0; N], ports: [0; N], metas: [EntryMeta::NONE; N] }
    }
}

impl<const N: usize> Searches<N> {
    /// Hashes the key of one search.
    #[inline(always)]
    pub fn set(&mut self, index: usize, key: Key, buckets: &Buckets<'_>) {
        let hashed = buckets.hasher.hash(key);
        self.words[index] = Word::without_port(hashed);
        self.homes[index] = buckets.hasher.home(hashed) as u32;
    }

    #[inline(always)]
    pub fn found(&self, index: usize) -> Option<(PortNumber, EntryMeta)> {
        Some((PortNumber::new(self.ports[index])?, self.metas[index]))
    }

    #[inline(always)]
    fn prefetch<const AHEAD: usize>(&self, index: usize, buckets: &[Bucket]) {
        let home = buckets.as_ptr().wrapping_add(self.homes[index] as usize);
        if AHEAD == FAR { prefetch_far(home) } else { prefetch(home) }
    }

    #[inline(always)]
    fn search(&mut self, index: usize, probe: impl Probe, buckets: &[Bucket]) {
        let word = self.words[index];
        let bucket = &buckets[self.homes[index] as usize];
        // Without a likely slot it reads the last.
        let slot = (probe.likely_slots(bucket, word) | 1 << (SLOTS - 1)).trailing_zeros() as usize;
        self.ports[index] = u8::try_from(bucket.word(slot).0 ^ word).unwrap_or(0);
        self.metas[index] = bucket.meta(slot);
    }
}

impl Buckets<'_> {
    /// One search by itself.
    #[inline(always)]
    pub fn find(&self, probe: impl Probe, key: Key) -> Option<(PortNumber, EntryMeta)> {
        let mut searches = Searches::<1>::default();
        searches.set(0, key, self);
        searches.search(0, probe, self.buckets);
        searches.found(0)
    }

    /// Makes the first `count` searches of both sets.
    #[inline(always)]
    pub fn search<const N: usize>(
        &self,
        probe: impl Probe,
        count: usize,
        sets: [&mut Searches<N>; 2],
    ) {
        if self.is_large {
            self.search_ahead::<N, FAR>(probe, count, sets);
        } else {
            self.search_ahead::<N, NEAR>(probe, count, sets);
        }
    }

    #[inline(always)]
    fn search_ahead<const N: usize, const AHEAD: usize>(
        &self,
        probe: impl Probe,
        count: usize,
        [first, second]: [&mut Searches<N>; 2],
    ) {
        let buckets = self.buckets;
        let count = count.min(N);
        for index in 0..count.min(AHEAD) {
            first.prefetch::<AHEAD>(index, buckets);
            second.prefetch::<AHEAD>(index, buckets);
        }
        let done = count.saturating_sub(AHEAD);
        for index in 0..done {
            first.prefetch::<AHEAD>(index + AHEAD, buckets);
            first.search(index, probe, buckets);
            second.prefetch::<AHEAD>(index + AHEAD, buckets);
            second.search(index, probe, buckets);
        }
        for index in done..count {
            first.search(index, probe, buckets);
            second.search(index, probe, buckets);
        }
    }
}
