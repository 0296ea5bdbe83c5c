//! When an entry was learnt: in which generation of its port and tree, and at what time.

use crate::types::PortNumber;

/// The low bits of an entry's metadata hold its tick.
const TICK_BITS: u32 = 4;
const TICK_MASK: u16 = (1 << TICK_BITS) - 1;
/// How many ticks there are. 0 is not one.
const TICKS: u8 = TICK_MASK as u8;

/// Tells entries learnt since a flush from older ones. It is an 11-bit counter above a bit that
/// tells switch links from host ports. The counter wraps, but stale entries are removed long before
/// it comes round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Generation(u16);

impl Generation {
    pub(crate) const STEP: u16 = Self::LINK << 1;
    const LINK: u16 = 1 << TICK_BITS;

    /// How many counts there are.
    pub(crate) const COUNT: usize = (1 << u16::BITS) / Self::STEP as usize;

    /// In the customer table, a link's generation stands for the index of another edge.
    #[inline]
    pub(crate) fn of_edge(index: usize) -> Self {
        Self((index as u16 * Self::STEP) | Self::LINK)
    }

    /// `steps` is a multiple of [`Generation::STEP`].
    #[inline(always)]
    pub(crate) fn plus(self, steps: u16) -> Self {
        Self(self.0.wrapping_add(steps))
    }

    #[inline]
    pub(crate) fn is_of_link(self) -> bool {
        self.0 & Self::LINK != 0
    }

    /// That of a link with the same count. No current entry of a host port bears it.
    #[inline]
    pub(crate) fn of_link(self) -> Self {
        Self(self.0 | Self::LINK)
    }

    pub(crate) fn next(self, is_link: bool) -> Self {
        Self(self.plus(Self::STEP).0 & !Self::LINK | if is_link { Self::LINK } else { 0 })
    }
}

/// A coarse clock that goes round from 1 to 15.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tick(u8);

impl Tick {
    /// The tick at which an FDB starts.
    pub const FIRST: Self = Self(1);
    pub(crate) const PER_AGEING: u8 = 8;

    #[inline(always)]
    pub(crate) fn new(tick: u8) -> Self {
        Self(tick)
    }

    pub(crate) fn get(self) -> u8 {
        self.0
    }

    pub(super) fn next(self) -> Self {
        Self(self.0 % TICKS + 1)
    }

    pub(crate) fn since(self, earlier: Self) -> u8 {
        (self.0 + TICKS - earlier.0) % TICKS
    }
}

/// An FDB entry's metadata: a generation and a tick in 16 bits. It is 0 while an entry is being
/// written or removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EntryMeta(pub(super) u16);

impl EntryMeta {
    pub(super) const NONE: Self = Self(0);
    pub(super) const GENERATION_BITS: u16 = !TICK_MASK;

    /// The metadata of an entry that is learnt in this generation, at this tick.
    #[inline(always)]
    pub fn new(generation: Generation, tick: Tick) -> Self {
        Self(generation.0 | u16::from(tick.0))
    }

    /// Whether the entry was learnt in this generation, at any tick.
    #[inline(always)]
    pub fn is_of(self, generation: Generation) -> bool {
        (self.0 ^ generation.0).wrapping_sub(1) < TICKS as u16
    }

    /// How many flushes before a link's present generation it was learnt. None unless the entry
    /// bears a link's generation.
    #[inline]
    pub(crate) fn flushes_before(self, now: Generation) -> Option<u16> {
        let then = Generation(self.0 & Self::GENERATION_BITS);
        let is_of_link = then.is_of_link() && self.tick().0 != 0;
        is_of_link.then(|| now.0.wrapping_sub(then.0) / Generation::STEP)
    }

    /// The edge that an entry of the customer table names, if it names one.
    #[inline(always)]
    pub(crate) fn edge(self) -> Option<usize> {
        Generation(self.0).is_of_link().then_some(usize::from(self.0 / Generation::STEP))
    }

    /// The same entry, as if it had been flushed just once.
    pub(crate) fn one_flush_before(self, now: Generation) -> Self {
        Self::new(Generation(now.0.wrapping_sub(Generation::STEP)), self.tick())
    }

    pub(crate) fn tick(self) -> Tick {
        Tick((self.0 & TICK_MASK) as u8)
    }
}

/// An entry for another switch's host. In place of a port and a generation it names the route to that
/// switch, so a failover touches no entry. Its tick is 0, which no learnt entry's is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Remote(pub usize);

impl Remote {
    /// The routes for each port number, counting down from 255.
    const PER_PORT: usize = 4095;

    #[inline(always)]
    pub fn of((port, meta): (PortNumber, EntryMeta)) -> Option<Self> {
        let low = usize::from(meta.0 >> TICK_BITS).checked_sub(1).filter(|_| meta.tick().0 == 0)?;
        Some(Self(usize::from(u8::MAX - port.get()) * Self::PER_PORT + low))
    }

    pub fn entry(self) -> (PortNumber, EntryMeta) {
        let port = PortNumber::new(u8::MAX - (self.0 / Self::PER_PORT) as u8);
        (
            port.unwrap_or(PortNumber::MIN),
            EntryMeta(((self.0 % Self::PER_PORT + 1) << TICK_BITS) as u16),
        )
    }
}
