//! Six entries in one cache line.

use super::{EntryMeta, Hashed};
use crate::sync::atomic::{AtomicU16, AtomicU32, AtomicU64, Ordering::Relaxed};
use crate::types::PortNumber;

pub(super) const SLOTS: usize = 6;

/// One cache line of the FDB, with six entries. All zeros is an empty bucket.
///
/// Nothing else is published through an entry, so its atomics need no order. A reader may pair a
/// word with the metadata before or after it: one frame is then flooded, or sent to the host's last port.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub struct Bucket {
    words: [AtomicU64; SLOTS],
    metas: [AtomicU16; SLOTS],
    /// How many addresses have passed this bucket for a later one.
    overflow: AtomicU32,
}

#[cfg(not(loom))]
const _: () = assert!(size_of::<Bucket>() == 64);

/// An address and its port, changed as one. The hash's top four bits are left out: they follow
/// from where the bucket is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Word(pub u64);

impl Word {
    pub const EMPTY: Self = Self(0);

    #[inline(always)]
    pub fn new(hashed: Hashed, port: PortNumber) -> Self {
        Self(Self::without_port(hashed) | u64::from(port.get()))
    }

    #[inline(always)]
    pub fn without_port(hashed: Hashed) -> u64 {
        hashed.0 << 4
    }

    #[inline(always)]
    pub fn port(self) -> Option<PortNumber> {
        PortNumber::new(self.0 as u8)
    }

    #[inline(always)]
    pub fn holds(self, hashed: Hashed) -> bool {
        (1..=0xff).contains(&(self.0 ^ Self::without_port(hashed)))
    }

    /// Quicker than [`Self::holds`], but an empty slot may pass too.
    #[inline(always)]
    pub fn may_hold(self, hashed: Hashed) -> bool {
        self.0 ^ Self::without_port(hashed) <= 0xff
    }

    pub fn hashed(self, top_bits: u64) -> Hashed {
        Hashed(top_bits << 60 | self.0 >> 8 << 4)
    }
}

impl Bucket {
    #[inline(always)]
    pub(super) fn word(&self, slot: usize) -> Word {
        Word(self.words[slot].load(Relaxed))
    }

    /// A bit for each slot whose word passes. It has no early exit, since none could be predicted.
    #[inline(always)]
    pub(super) fn slots_where(&self, passes: impl Fn(Word) -> bool) -> u32 {
        (0..SLOTS).rev().fold(0, |bits, slot| 2 * bits + u32::from(passes(self.word(slot))))
    }

    #[inline(always)]
    pub(super) fn meta(&self, slot: usize) -> EntryMeta {
        EntryMeta(self.metas[slot].load(Relaxed))
    }

    #[inline]
    pub(super) fn set_meta(&self, slot: usize, meta: EntryMeta) {
        self.metas[slot].store(meta.0, Relaxed);
    }

    #[inline]
    pub(super) fn replace(&self, slot: usize, old: Word, new: Word) -> bool {
        self.word(slot) == old
            && self.words[slot].compare_exchange(old.0, new.0, Relaxed, Relaxed).is_ok()
    }

    /// Empties a slot if it still holds `word`, and `meta` if one is given.
    pub(super) fn clear(&self, slot: usize, word: Word, meta: Option<EntryMeta>) -> bool {
        let swap = |old: EntryMeta, new: EntryMeta| {
            self.metas[slot].compare_exchange(old.0, new.0, Relaxed, Relaxed).is_ok()
        };
        let Some(meta) = meta else { return self.replace(slot, word, Word::EMPTY) };
        if !swap(meta, EntryMeta::NONE) {
            return false;
        }
        let cleared = self.replace(slot, word, Word::EMPTY);
        if !cleared {
            swap(EntryMeta::NONE, meta);
        }
        cleared
    }

    /// Changes an entry's metadata, unless it has been learnt again meanwhile.
    pub(super) fn restamp(&self, slot: usize, old: EntryMeta, new: EntryMeta) {
        _ = self.metas[slot].compare_exchange(old.0, new.0, Relaxed, Relaxed);
    }

    #[inline]
    pub(super) fn has_overflowed(&self) -> bool {
        self.overflow.load(Relaxed) != 0
    }

    pub(super) fn count_overflow(&self, change: i32) {
        self.overflow.fetch_add(change.cast_unsigned(), Relaxed);
    }
}
