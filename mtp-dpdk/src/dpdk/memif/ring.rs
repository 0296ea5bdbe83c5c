//! A ring in shared memory. The peer may write anything there at any time, so each value is read
//! once, and checked before it is used.

use super::arguments::Role;
use super::interrupt::Interrupt;
use super::message::{MAX_LOG2_SLOTS, Placement};
use super::region::Region;
use crate::dpdk::mbuf::Span;
use anyhow::{Context, Result, bail, ensure};
use crossbeam::atomic::AtomicCell;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, AtomicU32, Ordering::*};

const COOKIE: u32 = 0x3e3_1f20;
/// The flag by which a ring's reader says that it polls.
const MASK_INTERRUPTS: u16 = 1;
/// The flag of a descriptor whose frame goes on in the next.
pub(super) const NEXT: u16 = 1;

/// What a forwarding core has found wrong. It ends the connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Overrun,
    BadBuffer,
    SlowInterrupt,
}

/// All that one connection shares.
#[derive(Debug)]
pub(super) struct Memory {
    pub regions: Vec<Region>,
    pub fault: AtomicCell<Option<Fault>>,
}

impl Memory {
    pub fn new(regions: Vec<Region>) -> Arc<Self> {
        Arc::new(Self { regions, fault: AtomicCell::new(None) })
    }

    /// Fails if the peer has done something that the connection cannot outlast.
    pub fn check(&self) -> Result<()> {
        ensure!(!self.regions.iter().any(Region::has_faulted), "the shared memory has shrunk");
        match self.fault.load() {
            None => Ok(()),
            Some(Fault::Overrun) => bail!("a ring's head and tail are more than its size apart"),
            Some(Fault::BadBuffer) => bail!("a free buffer is tiny, or outside the shared memory"),
            Some(Fault::SlowInterrupt) => bail!("waking the peer takes too long"),
        }
    }
}

/// The bytes at this place, if all are inside the region.
#[inline(always)]
fn span(regions: &[Region], region: u16, offset: u32, length: u32) -> Option<Span> {
    let region = regions.get(usize::from(region))?;
    let is_inside = u64::from(offset) + u64::from(length) <= region.size as u64;
    let start = region.start.as_ptr().wrapping_add(offset as usize);
    // SAFETY: they are in a mapping that the ring keeps, and no span outlives a burst.
    is_inside.then(|| unsafe { Span::new(start, length as usize) })
}

/// One slot of a ring.
#[repr(C)]
pub(super) struct Descriptor {
    pub flags: AtomicU16,
    pub region: AtomicU16,
    pub length: AtomicU32,
    pub offset: AtomicU32,
    _metadata: AtomicU32,
}

impl Descriptor {
    /// The first `length` bytes of its buffer, if they are inside the shared memory.
    #[inline(always)]
    pub fn buffer(&self, regions: &[Region], length: u32) -> Option<Span> {
        span(regions, self.region.load(Relaxed), self.offset.load(Relaxed), length)
    }
}

/// What comes before the descriptors. The client moves the head, and the server the tail.
#[repr(C)]
struct Header {
    cookie: AtomicU32,
    flags: AtomicU16,
    head: AtomicU16,
    _rest_of_line: [AtomicU16; 28],
    tail: AtomicU16,
    _rest_of_next_line: [AtomicU16; 31],
}

const _: () = assert!(size_of::<Header>() == 128 && size_of::<Descriptor>() == 16);

#[derive(Debug)]
pub(super) struct Ring {
    header: NonNull<Header>,
    pub slots: u16,
    pub role: Role,
    /// The next slot that we read or fill. It is never read back from the shared memory.
    pub next: u16,
    pub memory: Arc<Memory>,
    pub interrupt: Arc<Interrupt>,
}

// SAFETY: the pointer is to atomics, in memory that the ring keeps mapped.
unsafe impl Send for Ring {}
// SAFETY: as above.
unsafe impl Sync for Ring {}

impl Ring {
    /// The size of a ring, without its buffers.
    pub fn bytes(log2_slots: u8) -> u32 {
        (size_of::<Header>() + (size_of::<Descriptor>() << log2_slots)) as u32
    }

    pub fn at(
        memory: &Arc<Memory>,
        at: Placement,
        role: Role,
        interrupt: Interrupt,
    ) -> Result<Self> {
        let Placement { region, offset, log2_slots, .. } = at;
        ensure!(log2_slots <= MAX_LOG2_SLOTS, "a ring has over 2^{MAX_LOG2_SLOTS} slots");
        ensure!(at.private_header == 0, "private headers are not supported");
        let whole = span(&memory.regions, region, offset, Self::bytes(log2_slots));
        let header = whole.and_then(|whole| NonNull::new(whole.start().cast::<Header>()));
        let header = header.context("a ring is outside the shared memory")?;
        ensure!(header.is_aligned(), "a ring is not aligned");
        let memory = memory.clone();
        let interrupt = Arc::new(interrupt);
        Ok(Self { header, slots: 1 << log2_slots, role, next: 0, memory, interrupt })
    }

    #[inline(always)]
    fn header(&self) -> &Header {
        // SAFETY: `at` has checked the place, and any bytes are valid atomics.
        unsafe { self.header.as_ref() }
    }

    pub fn write_cookie(&self) {
        self.header().cookie.store(COOKIE, Relaxed);
    }

    pub fn has_cookie(&self) -> bool {
        self.header().cookie.load(Relaxed) == COOKIE
    }

    /// The descriptor of the slot that is this far past the next.
    #[inline(always)]
    pub fn ahead(&self, distance: u16) -> &Descriptor {
        let slot = self.next.wrapping_add(distance) & (self.slots - 1);
        // SAFETY: as in `header`. The descriptors follow it.
        unsafe { self.header.add(1).cast::<Descriptor>().add(slot.into()).as_ref() }
    }

    /// The counter that the peer moves.
    #[inline(always)]
    pub fn theirs(&self) -> &AtomicU16 {
        if self.role == Role::Server { &self.header().head } else { &self.header().tail }
    }

    /// The counter that we move.
    #[inline(always)]
    pub fn ours(&self) -> &AtomicU16 {
        if self.role == Role::Server { &self.header().tail } else { &self.header().head }
    }

    /// The slots from the next up to this one. None, and a fault, if the ring has fewer.
    #[inline(always)]
    pub fn distance_to(&self, slot: u16) -> u16 {
        let distance = slot.wrapping_sub(self.next);
        if distance <= self.slots {
            return distance;
        }
        self.memory.fault.store(Some(Fault::Overrun));
        0
    }

    pub fn ask_for_interrupts(&self, wanted: bool) {
        self.header().flags.store(if wanted { 0 } else { MASK_INTERRUPTS }, SeqCst);
    }

    #[inline(always)]
    pub fn wants_interrupts(&self) -> bool {
        self.header().flags.load(Relaxed) & MASK_INTERRUPTS == 0
    }
}
