//! The FDB. Every forwarding core reads and updates it in place, without locks.
//!
//! Nothing is wiped: a flush changes the [`Generation`] that counts as current, and the control core
//! removes old entries a slice at a time.
//!
//! A few thousand addresses strewn over room for a million would miss the TLB on every frame. So
//! they start in a small level. Once that has overflowed, the large level is the one in use, and
//! the small one's addresses move there as their hosts speak or the sweeper comes by.

mod batch;
mod bucket;
mod hash;
mod level;
mod meta;
pub(crate) mod probe;
mod search;
#[cfg(all(test, not(loom)))]
mod tests;
mod walk;

pub use bucket::Bucket;
pub use hash::Key;
pub(crate) use meta::Remote;
pub use meta::{EntryMeta, Generation, Tick};
#[cfg(all(target_arch = "x86_64", not(loom)))]
pub(crate) use probe::Avx2;
pub(crate) use probe::{Portable, Probe};
pub(crate) use search::{Buckets, Searches};
pub(crate) use walk::Stored;

use crate::sync::atomic::{AtomicU8, AtomicUsize, Ordering};
use crate::types::PortNumber;
use crossbeam::utils::CachePadded;
use hash::{Hashed, Hasher};
use level::{Level, PortCounts, WINDOW};

/// The most addresses that an FDB can be configured to hold.
pub(crate) const MAX_LIMIT: usize = 1 << 26;
/// The most addresses in the small level, which then takes 430 KiB.
const SMALL_LIMIT: usize = 16_384;
/// A window must span less than a sixteenth of the homes: see `Word`.
const FEWEST_HOMES: usize = 256;

/// Memory for buckets, which the daemon takes from huge pages.
pub type Storage = Box<dyn AsRef<[Bucket]> + Send + Sync>;

/// The forwarding database: which port each address in each VLAN is behind.
pub struct Fdb {
    storage: Storage,
    limit: usize,
    tick: AtomicU8,
    /// Of the small level, then of the large.
    hashers: [Hasher; 2],
    counts: [CachePadded<AtomicUsize>; 2],
    by_port: PortCounts,
}

/// A handle on the FDB that is cheap to use for many frames.
#[derive(Clone, Copy)]
pub struct FdbHandle<'a> {
    buckets: &'a [Bucket],
    owner: &'a Fdb,
}

/// What learning an address did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Learnt {
    /// It was not in the FDB, and now is.
    New,
    /// It was known behind another port, with this metadata.
    Moved(PortNumber, EntryMeta),
    /// It stays behind the port that it was known on.
    Refreshed,
    /// There was no room for it.
    Full,
}

/// How many home buckets each level has. At 2.4 addresses in 6 slots, under 1% are not at home.
fn homes(limit: usize) -> [usize; 2] {
    [limit.min(SMALL_LIMIT), if limit > SMALL_LIMIT { limit } else { 0 }]
        .map(|limit| (limit * 5 / 12).max(FEWEST_HOMES))
}

impl Fdb {
    /// How many buckets an FDB for `limit` addresses needs.
    pub fn buckets_for(limit: usize) -> usize {
        homes(limit).iter().map(|homes| homes + WINDOW).sum()
    }

    /// An empty FDB on the heap, for `limit` addresses. `seed` picks its hash function.
    pub fn new(limit: usize, seed: u64) -> Self {
        let buckets: Vec<Bucket> =
            (0..Self::buckets_for(limit)).map(|_| Bucket::default()).collect();
        Self::in_storage(Box::new(buckets), limit, seed)
    }

    /// An empty FDB in memory that the caller provides.
    ///
    /// # Panics
    /// If there are fewer buckets than [`Fdb::buckets_for`] asks. They must be empty.
    pub fn in_storage(storage: Storage, limit: usize, seed: u64) -> Self {
        assert!(
            (*storage).as_ref().len() >= Self::buckets_for(limit),
            "too little memory for the FDB"
        );
        let hashers = homes(limit).map(|homes| Hasher::new(seed, homes));
        Self {
            storage,
            limit,
            tick: AtomicU8::new(Tick::FIRST.get()),
            hashers,
            counts: Default::default(),
            by_port: PortCounts::default(),
        }
    }

    /// A handle through which to look addresses up and learn them.
    #[inline]
    pub fn handle(&self) -> FdbHandle<'_> {
        FdbHandle { buckets: (*self.storage).as_ref(), owner: self }
    }

    /// The entries held, with those that are flushed but not yet removed.
    pub fn len(&self) -> usize {
        self.counts.iter().map(|count| count.load(Ordering::Relaxed)).sum()
    }

    /// Whether it holds no entry, not even a flushed one.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The most addresses that it learns.
    pub fn limit(&self) -> usize {
        self.limit
    }

    /// The memory that its buckets take.
    pub fn bytes(&self) -> usize {
        size_of_val((*self.storage).as_ref())
    }

    #[inline(always)]
    pub(crate) fn tick(&self) -> Tick {
        Tick::new(self.tick.load(Ordering::Relaxed))
    }
}

impl<'a> FdbHandle<'a> {
    /// The FDB's clock, by which entries age.
    #[inline(always)]
    pub fn tick(&self) -> Tick {
        self.owner.tick()
    }

    #[inline(always)]
    fn levels(&self) -> [Level<'a>; 2] {
        let Fdb { hashers: [small, large], counts, by_port, .. } = self.owner;
        let (first, rest) = self.buckets.split_at(small.homes() + WINDOW);
        let second = &rest[..large.homes() + WINDOW];
        [
            Level { buckets: first, hasher: small, count: &counts[0], by_port },
            Level { buckets: second, hasher: large, count: &counts[1], by_port },
        ]
    }

    /// The home buckets of the level in use.
    #[inline(always)]
    pub(crate) fn home_buckets(&self) -> Buckets<'a> {
        let [small, large] = self.levels();
        let is_large = large.len() > 0;
        let level = if is_large { large } else { small };
        Buckets { buckets: level.buckets, hasher: *level.hasher, is_large }
    }

    /// An address's port and metadata. The entry may be flushed or old: the metadata tells.
    pub fn lookup(&self, key: Key) -> Option<(PortNumber, EntryMeta)> {
        self.levels()
            .iter()
            .rev()
            .filter(|level| level.len() > 0)
            .find_map(|level| level.lookup(key))
    }

    /// Notes that an address is behind a port.
    pub fn learn(&self, key: Key, port: PortNumber, meta: EntryMeta) -> Learnt {
        let [small, large] = self.levels();
        let limit = self.owner.limit;
        if large.len() == 0 {
            let learnt = small.learn(key, port, meta, limit.min(SMALL_LIMIT));
            if learnt != Learnt::Full || limit <= SMALL_LIMIT {
                return learnt;
            }
        }
        let Some((old_port, old_meta)) = (small.len() > 0).then(|| small.lookup(key)).flatten()
        else {
            loop {
                let in_small = small.len();
                let learnt = large.learn(key, port, meta, limit.saturating_sub(in_small));
                // Other cores may have moved addresses up meanwhile, which were then counted twice.
                if learnt != Learnt::Full || small.len() >= in_small {
                    return learnt;
                }
            }
        };
        // It is in both for a moment, so that it is never in neither.
        if large.learn(key, port, meta, usize::MAX) == Learnt::Full {
            return small.learn(key, port, meta, 0);
        }
        small.forget(key);
        if old_port == port { Learnt::Refreshed } else { Learnt::Moved(old_port, old_meta) }
    }

    /// Whether a walk through every entry is quick.
    pub fn is_small(&self) -> bool {
        self.levels()[1].len() == 0
    }

    /// The entries behind a port, with those that are flushed but not yet removed.
    pub fn count_on(&self, port: PortNumber) -> usize {
        self.owner.by_port.get(port)
    }

    /// Removes an address.
    pub fn forget(&self, key: Key) {
        for level in self.levels().iter() {
            level.forget(key);
        }
    }
}
