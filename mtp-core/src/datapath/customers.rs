//! A backbone edge's table of customer addresses (802.1ah). Forwarding cores update it in place.
//!
//! It is a second FDB. In the place of a VLAN its keys have a service's number on this switch. An
//! entry for a far customer has no port: it names the edge that the customer is behind, so no
//! change of the backbone's tree touches it.

use super::fdb::{EntryMeta, Fdb, FdbHandle, Generation, Key, Learnt, Tick};
use crate::types::{MacAddr, PortNumber};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// An edge has one of the slots of the row that its address picks.
const ROW: usize = 16;
const ROWS: usize = Generation::COUNT / ROW;
/// A slot has an address, and above it the tick at which that edge was last heard.
const TICK_SHIFT: u32 = 48;
const SCATTER: u64 = 0x9e37_79b9_7f4a_7c15;
/// Far customers are filed under this port.
const FAR: PortNumber = PortNumber::MAX;

/// Which port or which other edge each customer's address is behind, for each service.
pub struct CustomerTable {
    fdb: Fdb,
    edges: Box<[AtomicU64]>,
    learnt: AtomicU64,
}

// A snapshot holds one, and must keep this trait. The FDB's storage here is only atomics.
impl std::panic::RefUnwindSafe for CustomerTable {}

impl std::fmt::Debug for CustomerTable {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{} customer addresses", self.fdb.len())
    }
}

impl CustomerTable {
    /// An empty table for `limit` addresses. `seed` picks its hash function. A large one takes
    /// milliseconds to make.
    pub fn new(limit: usize, seed: u64) -> Self {
        let edges = (0..Generation::COUNT).map(|_| AtomicU64::new(0)).collect();
        Self { fdb: Fdb::new(limit, seed), edges, learnt: AtomicU64::new(0) }
    }

    /// How often an address has been learnt anew, or has moved.
    pub fn learnt(&self) -> u64 {
        self.learnt.load(Relaxed)
    }

    /// The entries held, with those that no longer count and are yet to be removed.
    pub fn entries(&self) -> usize {
        self.fdb.len()
    }

    #[inline(always)]
    pub(crate) fn fdb(&self) -> FdbHandle<'_> {
        self.fdb.handle()
    }

    #[inline]
    pub(crate) fn edge(&self, index: usize) -> Option<MacAddr> {
        Some(MacAddr::from_u64(self.edges.get(index)?.load(Relaxed))).filter(|it| it.is_station())
    }

    /// Whether an entry names the edge of this address, and neither needs refreshing.
    #[inline(always)]
    pub(crate) fn is_fresh(&self, meta: EntryMeta, address: MacAddr) -> bool {
        let slot = meta.edge().and_then(|index| self.edges.get(index));
        meta.tick() == self.fdb.tick()
            && slot.is_some_and(|it| it.load(Relaxed) == self.word(address))
    }

    #[inline(always)]
    fn word(&self, address: MacAddr) -> u64 {
        address.to_u64() | u64::from(self.fdb.tick().get()) << TICK_SHIFT
    }

    /// Notes that an edge has been heard, and returns its index. None if there is no room.
    #[inline]
    fn hear_edge(&self, address: MacAddr) -> Option<usize> {
        let word = self.word(address);
        let first = (address.to_u64().wrapping_mul(SCATTER) >> u32::BITS) as usize % ROWS * ROW;
        let claim = |index: usize, old: u64| {
            old == word || self.edges[index].compare_exchange(old, word, Relaxed, Relaxed).is_ok()
        };
        let is_its = |&index: &usize| {
            let old = self.edges[index].load(Relaxed);
            MacAddr::from_u64(old) == address
                && (claim(index, old) || self.edge(index) == Some(address))
        };
        (first..first + ROW).find(is_its).or_else(|| (first..first + ROW).find(|&it| claim(it, 0)))
    }

    /// Returns false if there is no room.
    #[inline]
    pub(crate) fn learn(&self, key: Key, port: PortNumber, generation: Generation) -> bool {
        let fdb = self.fdb();
        let meta = EntryMeta::new(generation, fdb.tick());
        let old = fdb.lookup(key);
        if old == Some((port, meta)) {
            return true;
        }
        let has_room = fdb.learn(key, port, meta) != Learnt::Full;
        if has_room && !old.is_some_and(|(known, meta)| known == port && meta.is_of(generation)) {
            self.learnt.fetch_add(1, Relaxed);
        }
        has_room
    }

    /// The same for a customer behind another edge.
    #[inline]
    pub(crate) fn learn_far(&self, key: Key, edge: MacAddr) -> bool {
        self.hear_edge(edge).is_some_and(|index| self.learn(key, FAR, Generation::of_edge(index)))
    }

    /// Frees the slots of the edges that have been silent for longer than any entry lasts.
    pub(crate) fn age_edges(&self) {
        let now = self.fdb.tick();
        for slot in &self.edges {
            let word = slot.load(Relaxed);
            if word != 0 && now.since(Tick::new((word >> TICK_SHIFT) as u8)) > Tick::PER_AGEING + 2
            {
                _ = slot.compare_exchange(word, 0, Relaxed, Relaxed);
            }
        }
    }
}
