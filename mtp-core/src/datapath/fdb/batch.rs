//! Learns many new addresses at once. Of the four atomic operations that one costs, they share three.

use super::bucket::{SLOTS, Word};
use super::level::Level;
use super::{EntryMeta, FdbHandle, Hashed, Key, Probe, SMALL_LIMIT};
use crate::sync::atomic::{Ordering, fence};
use crate::types::PortNumber;

/// For fewer addresses, sharing saves less than it costs.
const FEWEST: usize = if cfg!(loom) { 1 } else { 4 };
const ALL_SLOTS: u32 = (1 << SLOTS) - 1;

impl FdbHandle<'_> {
    /// Adds the addresses that are new and fit into their home buckets, and returns how many those
    /// are. `learn` gets each of the others in its turn.
    #[inline(always)]
    pub(crate) fn add_all(
        &self,
        probe: impl Probe,
        port: PortNumber,
        sources: impl ExactSizeIterator<Item = (Key, EntryMeta)> + Clone,
        mut learn: impl FnMut(Key, EntryMeta),
    ) -> usize {
        let [small, large] = self.levels();
        let limit = self.owner.limit;
        let (level, limit, left_behind) = match large.len() {
            0 => (small, limit.min(SMALL_LIMIT), 0),
            _ => (large, limit.saturating_sub(small.len()), small.len()),
        };
        let count = sources.len();
        if count < FEWEST || !level.reserve(count, limit) {
            sources.for_each(|(key, meta)| learn(key, meta));
            return 0;
        }
        if left_behind > 0 {
            sources.clone().for_each(|(key, _)| small.prefetch(key));
        }
        let mut added = 0;
        for (key, meta) in sources.clone() {
            let is_left_behind = left_behind > 0 && small.lookup(key).is_some();
            if !is_left_behind && level.add_at_home(probe, key, port, meta) {
                added += 1;
            } else {
                learn(key, meta);
            }
        }
        level.count.fetch_sub(count - added, Ordering::Relaxed);
        level.by_port.add(Some(port), added.cast_signed());
        // Of two cores that add one address, at least one now sees both entries.
        fence(Ordering::SeqCst);
        for (key, _) in sources {
            level.keep_one(probe, level.hasher.hash(key));
        }
        added
    }

    /// Lets loom try `add_all`.
    #[cfg(loom)]
    pub fn learn_as_batch(&self, key: Key, port: PortNumber, meta: EntryMeta) {
        let learn = |key, meta| _ = self.learn(key, port, meta);
        self.add_all(super::Portable, port, [(key, meta)].into_iter(), learn);
    }
}

impl Level<'_> {
    /// Counts entries before they are made. It leaves as much room again, for those that turn out
    /// to need learning one by one.
    #[inline(always)]
    fn reserve(&self, entries: usize, limit: usize) -> bool {
        let room = |count: usize| (count + 2 * entries <= limit).then_some(count + entries);
        self.count.fetch_update(Ordering::Relaxed, Ordering::Relaxed, room).is_ok()
    }

    /// Fails if the level may have the address already, or its home is full. It counts nothing.
    #[inline(always)]
    fn add_at_home(&self, probe: impl Probe, key: Key, port: PortNumber, meta: EntryMeta) -> bool {
        let hashed = self.hasher.hash(key);
        let word = Word::new(hashed, port);
        let home = &self.buckets[self.hasher.home(hashed)];
        let alike = probe.likely_slots(home, word.0) & ALL_SLOTS;
        let slot = probe.likely_slots(home, Word::EMPTY.0).trailing_zeros() as usize;
        let is_added = alike == 0
            && slot < SLOTS
            && !home.has_overflowed()
            && home.replace(slot, Word::EMPTY, word);
        if is_added {
            home.set_meta(slot, meta);
        }
        is_added
    }

    /// Removes the copies that a race may have left.
    #[inline(always)]
    fn keep_one(&self, probe: impl Probe, hashed: Hashed) {
        let home = &self.buckets[self.hasher.home(hashed)];
        let alike = probe.likely_slots(home, Word::without_port(hashed)) & ALL_SLOTS;
        if !alike.is_power_of_two() || home.has_overflowed() {
            self.remove_copies(hashed);
        }
    }
}
