//! The MAC table. Every forwarding core reads and updates it in place, without locks.
//!
//! An address lives in its home bucket, one cache line, or if that is full in one of the next
//! few. Nothing is moved or wiped: a flush changes the [`Stamp`] that counts as current, and the
//! control core removes old entries a slice at a time.

mod bucket;
mod hash;
mod probe;
mod stamp;
mod sweep;
#[cfg(all(test, not(loom)))]
mod tests;

pub use bucket::Bucket;
pub use hash::Key;
#[cfg(all(target_arch = "x86_64", not(loom)))]
pub use probe::Avx2;
pub use probe::{Portable, Probe};
pub use stamp::{Mark, Stamp, Tick};
pub use sweep::{Entry, Sweeper};

use crate::sync::atomic::{AtomicU8, AtomicUsize, Ordering, fence};
use crate::types::PortNumber;
use bucket::{SLOTS, Word};
use crossbeam::utils::CachePadded;
pub(crate) use hash::Hashed;
use hash::Hasher;

/// How many buckets from its home an address may be.
const WINDOW: usize = 12;
/// The fewest homes. A window must span less than a sixteenth of them: see [`Word`].
const FEWEST_HOMES: usize = 256;
pub const MAX_LIMIT: usize = 1 << 26;

/// Memory for buckets, which the daemon takes from huge pages.
pub type Storage = Box<dyn AsRef<[Bucket]> + Send + Sync>;

pub struct MacTable {
    storage: Storage,
    hasher: Hasher,
    limit: usize,
    tick: AtomicU8,
    count: CachePadded<AtomicUsize>,
}

/// A handle on the table that is cheap to use for many frames.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    buckets: &'a [Bucket],
    hasher: Hasher,
    owner: &'a MacTable,
}

/// What learning an address did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Learnt {
    New,
    /// It was known behind another port, with this mark.
    Moved(PortNumber, Mark),
    Refreshed,
    Full,
}

/// A bucket and a slot in it.
type Place = (usize, usize);

impl MacTable {
    /// How many buckets a limit needs. At 2.4 addresses in 6 slots, under 1% are not at home.
    pub fn buckets_for(limit: usize) -> usize {
        (limit * 5 / 12).max(FEWEST_HOMES) + WINDOW
    }

    pub fn new(limit: usize, seed: u64) -> Self {
        let buckets: Vec<Bucket> =
            (0..Self::buckets_for(limit)).map(|_| Bucket::default()).collect();
        Self::in_storage(Box::new(buckets), limit, seed)
    }

    /// # Panics
    /// If there are fewer buckets than [`MacTable::buckets_for`] asks. They must be empty.
    pub fn in_storage(storage: Storage, limit: usize, seed: u64) -> Self {
        let buckets = Self::buckets_for(limit);
        assert!((*storage).as_ref().len() >= buckets, "too little memory for the table");
        Self {
            storage,
            hasher: Hasher::new(seed, buckets - WINDOW),
            limit,
            tick: AtomicU8::new(Tick::FIRST.get()),
            count: CachePadded::new(AtomicUsize::new(0)),
        }
    }

    #[inline]
    pub fn table(&self) -> Table<'_> {
        let buckets = &(*self.storage).as_ref()[..self.hasher.homes() + WINDOW];
        Table { buckets, hasher: self.hasher, owner: self }
    }

    /// The entries held, with those that are flushed but not yet removed.
    pub fn len(&self) -> usize {
        self.count.load(Ordering::Relaxed)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn bytes(&self) -> usize {
        size_of_val((*self.storage).as_ref())
    }
}

impl<'a> Table<'a> {
    #[inline(always)]
    pub fn tick(&self) -> Tick {
        Tick::new(self.owner.tick.load(Ordering::Relaxed))
    }

    /// Hashes a key and finds its home, which the caller should fetch ahead of use.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub(crate) fn locate(&self, key: Key) -> (Hashed, &'a Bucket) {
        let hashed = self.hasher.hash(key);
        // SAFETY: a home is below `homes()`, and `MacTable::table` took more buckets than that.
        (hashed, unsafe { self.buckets.get_unchecked(self.hasher.home(hashed)) })
    }

    pub fn lookup(&self, key: Key) -> Option<(PortNumber, Mark)> {
        let ((bucket, slot), word) = self.places(self.hasher.hash(key)).next()?;
        Some((word.port()?, self.buckets[bucket].mark(slot)))
    }

    /// Every place that holds the address, nearest first. A race can leave two for a moment.
    #[inline]
    fn places(&self, hashed: Hashed) -> impl Iterator<Item = (Place, Word)> + '_ {
        let home = self.hasher.home(hashed);
        (home..home + WINDOW)
            .take_while(move |&bucket| bucket == home || self.buckets[bucket - 1].has_overflowed())
            .flat_map(|bucket| (0..SLOTS).map(move |slot| (bucket, slot)))
            .map(|(bucket, slot)| ((bucket, slot), self.buckets[bucket].word(slot)))
            .filter(move |(_, word)| word.holds(hashed))
    }

    pub fn learn(&self, key: Key, port: PortNumber, mark: Mark) -> Learnt {
        let hashed = self.hasher.hash(key);
        let new = Word::new(hashed, port);
        let Some(((bucket, slot), old)) = self.places(hashed).next() else {
            return if self.insert(hashed, new, mark) { Learnt::New } else { Learnt::Full };
        };
        let (bucket, mut learnt) = (&self.buckets[bucket], Learnt::Refreshed);
        let old_mark = bucket.mark(slot);
        if let Some(old_port) = old.port().filter(|&old_port| old_port != port) {
            if !bucket.replace(slot, old, new) {
                // Another core was faster. The host's next frame will try again.
                return Learnt::Refreshed;
            }
            learnt = Learnt::Moved(old_port, old_mark);
        } else if old_mark == mark {
            return learnt;
        }
        bucket.set_mark(slot, mark);
        learnt
    }

    fn insert(&self, hashed: Hashed, word: Word, mark: Mark) -> bool {
        let (count, home) = (&self.owner.count, self.hasher.home(hashed));
        let room = |count: usize| (count < self.owner.limit).then_some(count + 1);
        if count.fetch_update(Ordering::Relaxed, Ordering::Relaxed, room).is_err() {
            return false;
        }
        for bucket in &self.buckets[home..home + WINDOW] {
            if let Some(slot) = (0..SLOTS).find(|&slot| bucket.replace(slot, Word::EMPTY, word)) {
                bucket.set_mark(slot, mark);
                // Of two cores that insert one address, at least one now sees both entries.
                fence(Ordering::SeqCst);
                self.places(hashed)
                    .skip(1)
                    .for_each(|(place, word)| self.remove(place, word, None, home));
                return true;
            }
            bucket.count_overflow(1);
        }
        self.buckets[home..home + WINDOW].iter().for_each(|bucket| bucket.count_overflow(-1));
        count.fetch_sub(1, Ordering::Relaxed);
        false
    }

    pub fn forget(&self, key: Key) {
        let hashed = self.hasher.hash(key);
        let home = self.hasher.home(hashed);
        self.places(hashed).for_each(|(place, word)| self.remove(place, word, None, home));
    }

    /// Given a mark, it leaves an entry that has been refreshed since.
    fn remove(&self, (bucket, slot): Place, word: Word, mark: Option<Mark>, home: usize) {
        if self.buckets[bucket].clear(slot, word, mark) {
            self.buckets[home..bucket].iter().for_each(|bucket| bucket.count_overflow(-1));
            self.owner.count.fetch_sub(1, Ordering::Relaxed);
        }
    }
}
