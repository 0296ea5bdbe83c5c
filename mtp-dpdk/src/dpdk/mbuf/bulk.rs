//! Fills and frees mbufs a burst at a time, for a driver that copies.

use super::*;
use crate::dpdk::prefetch::{self, LINE};
use mtp_core::datapath::bridge::Burst;

/// How many frames ahead a frame's first line is fetched.
const AHEAD: usize = 16;

/// Bytes that another process may write at any time. They are only ever copied.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    start: *mut u8,
    length: usize,
}

impl Span {
    /// # Safety
    /// The bytes must stay mapped for as long as the span is used, and Rust must not refer to them.
    #[inline(always)]
    pub unsafe fn new(start: *mut u8, length: usize) -> Self {
        Self { start, length }
    }

    #[inline(always)]
    pub fn start(self) -> *mut u8 {
        self.start
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.length
    }

    /// What follows the first `count` bytes.
    pub fn skip(self, count: usize) -> Self {
        let count = count.min(self.length);
        Self { start: self.start.wrapping_add(count), length: self.length - count }
    }

    /// Copies as much as there is room for.
    pub fn copy_to(self, bytes: &mut [u8]) {
        // SAFETY: both have that many bytes.
        unsafe { copy(self.start, bytes.as_mut_ptr(), self.length.min(bytes.len())) }
    }

    /// Copies bytes to its start, or returns false if they do not fit.
    #[inline(always)]
    pub fn fill(self, bytes: &[u8]) -> bool {
        let fits = bytes.len() <= self.length;
        if fits {
            // SAFETY: both have that many bytes.
            unsafe { copy(bytes.as_ptr(), self.start, bytes.len()) };
        }
        fits
    }
}

/// Copies the shortest frames without a call.
///
/// # Safety
/// As for `ptr::copy_nonoverlapping`.
#[inline(always)]
unsafe fn copy(from: *const u8, to: *mut u8, length: usize) {
    const HALF: usize = LINE / 2;
    // SAFETY: the two parts may overlap each other, and both are within the length.
    unsafe {
        if (HALF..=LINE).contains(&length) {
            to.copy_from_nonoverlapping(from, HALF);
            to.add(length - HALF).copy_from_nonoverlapping(from.add(length - HALF), HALF);
        } else if (LINE..=LINE + HALF).contains(&length) {
            to.copy_from_nonoverlapping(from, LINE);
            to.add(length - HALF).copy_from_nonoverlapping(from.add(length - HALF), HALF);
        } else {
            to.copy_from_nonoverlapping(from, length);
        }
    }
}

/// Makes frames from one pool.
pub(crate) struct Filler {
    pool: Pool,
    room: usize,
}

impl Filler {
    pub fn new(pool: Pool) -> Self {
        // SAFETY: the pool is alive.
        Self { pool, room: unsafe { mtp_pool_room(pool.0.as_ptr()) }.into() }
    }

    pub fn pool(&self) -> Pool {
        self.pool
    }

    /// The longest frame in one buffer.
    #[inline(always)]
    pub fn room(&self) -> usize {
        self.room
    }

    /// Adds a copy of each frame to the burst, cut to one buffer. If the pool or the burst has no room
    /// for all, it adds none and returns false.
    #[inline(always)]
    pub fn copy_all(&self, frames: &[Span], burst: &mut Burst<Mbuf>) -> bool {
        for frame in frames.iter().take(AHEAD) {
            prefetch::read(frame.start);
        }
        let held = burst.len();
        let new = burst.as_mut_ptr().wrapping_add(held).cast();
        // SAFETY: the burst has room for the pointers, and the pool is alive.
        let is_taken = (1..=burst.remaining_capacity()).contains(&frames.len())
            && unsafe { mtp_pool_get(self.pool.0.as_ptr(), new, frames.len() as u32) } == 0;
        if !is_taken {
            return false;
        }
        // SAFETY: an `Mbuf` is a pointer, and a free one has one reference and one segment.
        unsafe { burst.set_len(held + frames.len()) };
        for (index, (mbuf, frame)) in burst[held..].iter_mut().zip(frames).enumerate() {
            if let Some(later) = frames.get(index + AHEAD) {
                prefetch::read(later.start);
            }
            let length = frame.length.min(self.room);
            mbuf.reset(length as u16);
            // SAFETY: the buffer is ours alone, and has that room.
            unsafe { copy(frame.start, mbuf.data(), length) };
        }
        true
    }
}

impl Mbuf {
    /// Sets all that the switch and the drivers read of a frame without offloads.
    #[inline(always)]
    fn reset(&mut self, length: u16) {
        self.set(DATA_OFFSET, MTP_MBUF_HEADROOM as u16);
        self.set(field::<u64>(MTP_MBUF_OL_FLAGS), 0);
        self.set(field::<u32>(MTP_MBUF_PACKET_TYPE), 0);
        self.set(FRAME_LENGTH, length.into());
        self.set(DATA_LENGTH, length);
        self.set(PRIORITY, 0);
    }

    /// Whether it can go back to its pool as it is.
    #[inline(always)]
    fn is_plain(&self) -> bool {
        self.references().load(Ordering::Acquire) == 1
            && self.get(SEGMENTS) == 1
            && self.get(field::<u64>(MTP_MBUF_OL_FLAGS)) & MTP_MBUF_F_BORROWS == 0
    }
}

/// Frees the first `count` frames of a burst, and moves the rest up.
#[inline(always)]
pub(crate) fn free_first(burst: &mut Burst<Mbuf>, count: usize) {
    let Some(first) = burst.first() else { return };
    let pool = first.get(POOL);
    let is_plain = |frame: &&Mbuf| frame.is_plain() && frame.get(POOL) == pool;
    let plain = burst.iter().take(count).take_while(is_plain).count();
    let count = count.clamp(plain, burst.len());
    let left = burst.len() - count;
    let frames = burst.as_mut_ptr();
    // SAFETY: an `Mbuf` is a pointer. Each of the first `count` is given up once, and then overwritten
    // or cut off.
    unsafe {
        mtp_pool_put(pool, frames.cast(), plain as u32);
        if plain < count {
            rte_pktmbuf_free_bulk(frames.add(plain).cast(), (count - plain) as u32);
        }
        frames.copy_from(frames.add(count), left);
        burst.set_len(left);
    }
}
