//! Frames in DPDK's buffers.

mod bulk;
mod gso;

pub(super) use bulk::{Filler, Span, free_first};
pub(crate) use gso::Gso;

use super::{Eal, last_error, missing};
use anyhow::{Context, Result};
use dpdk_sys::*;
use mtp_core::datapath::bridge::{Frame, HEADER};
use std::sync::atomic::{AtomicU16, AtomicUsize, Ordering};
use std::{ffi::CString, ptr::NonNull};

/// A pool of buffers. It lasts as long as the process, since frames may be anywhere.
#[derive(Clone, Copy, Debug)]
pub struct Pool(pub(super) NonNull<rte_mempool>);

// SAFETY: DPDK's pools are made for use by many threads.
unsafe impl Send for Pool {}
// SAFETY: as above.
unsafe impl Sync for Pool {}

/// The size of a buffer that has this room for a frame.
fn with_headroom(room: u16) -> Result<u16> {
    let headroom = MTP_MBUF_HEADROOM as u16;
    room.checked_add(headroom).with_context(|| {
        format!(
            "a buffer holds at most {} bytes, not {room}; lower dpdk.buffer_size",
            u16::MAX - headroom
        )
    })
}

impl Pool {
    /// The size of each core's own cache of a pool, in buffers.
    pub const CACHE: usize = mtp_core::budget::CACHE;

    /// The memory that a pool takes, with something to spare.
    pub fn bytes(buffers: usize, room: u16, hugepages: bool) -> usize {
        mtp_core::budget::Budget { buffers, room }.pool_bytes(hugepages)
    }

    /// Makes a pool. `room` is the longest frame in one buffer. `node` is a NUMA node, or None for
    /// any.
    pub fn new(_: Eal, buffers: usize, room: u16, node: Option<u32>) -> Result<Self> {
        static POOLS: AtomicUsize = AtomicUsize::new(0);
        let name = CString::new(format!("frames{}", POOLS.fetch_add(1, Ordering::Relaxed)))?;
        let size = with_headroom(room)?;
        let count = u32::try_from(buffers).context("too many buffers; lower dpdk.buffers")?;
        let node = node.map_or(-1, u32::cast_signed);
        // SAFETY: DPDK has started, and checks the numbers itself.
        let pool = unsafe {
            rte_pktmbuf_pool_create(name.as_ptr(), count, Self::CACHE as u32, 0, size, node)
        };
        NonNull::new(pool).map(Self).with_context(|| {
            let error = last_error();
            missing::essentials().unwrap_or(format!("no memory for {buffers} buffers: {error}"))
        })
    }

    /// Makes a frame, unless the pool is empty. `fill` gets the whole buffer and returns how much
    /// of it is the frame.
    pub fn frame(self, fill: impl FnOnce(&mut [u8]) -> usize) -> Option<Mbuf> {
        // SAFETY: the pool is alive.
        let mut frame = Mbuf(NonNull::new(unsafe { mtp_mbuf_alloc(self.0.as_ptr()) })?);
        // SAFETY: the buffer is ours alone, and DPDK's memory is never uninitialised.
        let buffer = unsafe { std::slice::from_raw_parts_mut(frame.data(), frame.room()) };
        let length = fill(buffer).min(buffer.len());
        frame.grow(length as i32);
        Some(frame)
    }

    /// Copies bytes into a new frame, in a chain of buffers if one is too small. None if the pool
    /// is empty.
    pub fn copy_of(self, mut bytes: &[u8]) -> Option<Mbuf> {
        let mut first = self.frame(|buffer| {
            let part = bytes.split_off(..buffer.len().min(bytes.len())).unwrap_or_default();
            buffer[..part.len()].copy_from_slice(part);
            part.len()
        })?;
        if !bytes.is_empty() {
            let rest = std::mem::ManuallyDrop::new(self.copy_of(bytes)?);
            first.set(NEXT, rest.0.as_ptr());
            first.set(SEGMENTS, 1 + rest.get(SEGMENTS));
            first.set(FRAME_LENGTH, first.get(FRAME_LENGTH) + rest.get(FRAME_LENGTH));
        }
        Some(first)
    }

    /// The buffers that are free, with those in the cores' caches, and those that are not.
    pub fn free_and_used(self) -> (usize, usize) {
        let pool = self.0.as_ptr();
        // SAFETY: the pool is alive, and these only read it.
        unsafe { (rte_mempool_avail_count(pool) as usize, rte_mempool_in_use_count(pool) as usize) }
    }
}

/// One reference to a frame. The bytes change only while it is the only one.
#[derive(Debug)]
#[repr(transparent)]
pub struct Mbuf(NonNull<rte_mbuf>);

// SAFETY: any thread may free an mbuf, and its reference count is atomic.
unsafe impl Send for Mbuf {}

/// A field's offset in the installed DPDK's `rte_mbuf`, and its type.
struct Field<T>(u32, std::marker::PhantomData<T>);

const fn field<T>(offset: u32) -> Field<T> {
    Field(offset, std::marker::PhantomData)
}

const BUFFER: Field<*mut u8> = field(MTP_MBUF_BUF_ADDR);
const BUFFER_LENGTH: Field<u16> = field(MTP_MBUF_BUF_LEN);
const DATA_OFFSET: Field<u16> = field(MTP_MBUF_DATA_OFF);
const DATA_LENGTH: Field<u16> = field(MTP_MBUF_DATA_LEN);
const FRAME_LENGTH: Field<u32> = field(MTP_MBUF_PKT_LEN);
const REFERENCES: Field<u16> = field(MTP_MBUF_REFCNT);
const SEGMENTS: Field<u16> = field(MTP_MBUF_NB_SEGS);
const NEXT: Field<*mut rte_mbuf> = field(MTP_MBUF_NEXT);
/// The frame's priority, kept in the VLAN TCI field. No driver reads that unless it is asked to
/// insert a tag, and a copy keeps it.
const PRIORITY: Field<u16> = field(MTP_MBUF_VLAN_TCI);
const POOL: Field<*mut rte_mempool> = field(MTP_MBUF_POOL);

impl Mbuf {
    #[inline(always)]
    fn at<T>(&self, field: Field<T>) -> *mut T {
        self.0.as_ptr().wrapping_byte_add(field.0 as usize).cast()
    }

    #[inline(always)]
    fn get<T>(&self, field: Field<T>) -> T {
        // SAFETY: the mbuf is alive, and the field is one of those above.
        unsafe { self.at(field).read() }
    }

    #[inline(always)]
    fn set<T>(&mut self, field: Field<T>, value: T) {
        // SAFETY: as in `get`. Every caller has made sure that the mbuf is not shared.
        unsafe { self.at(field).write(value) }
    }

    #[inline(always)]
    fn references(&self) -> &AtomicU16 {
        // SAFETY: DPDK, too, changes it atomically whenever the mbuf is shared.
        unsafe { AtomicU16::from_ptr(self.at(REFERENCES)) }
    }

    #[inline(always)]
    fn data(&self) -> *mut u8 {
        self.get(BUFFER).wrapping_add(self.get(DATA_OFFSET).into())
    }

    /// The bytes from the frame's start to the buffer's end.
    fn room(&self) -> usize {
        (self.get(BUFFER_LENGTH) - self.get(DATA_OFFSET)).into()
    }

    #[inline(always)]
    fn grow(&mut self, bytes: i32) {
        self.set(DATA_LENGTH, self.get(DATA_LENGTH).wrapping_add_signed(bytes as i16));
        self.set(FRAME_LENGTH, self.get(FRAME_LENGTH).wrapping_add_signed(bytes));
    }

    /// The first segment. That is the whole frame, unless it is a long one in small buffers.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: DPDK keeps this many bytes there, and nobody writes to a shared frame.
        unsafe { std::slice::from_raw_parts(self.data(), self.get(DATA_LENGTH).into()) }
    }

    /// All of the frame, piece by piece.
    pub fn segments(&self) -> impl Iterator<Item = &[u8]> {
        let borrow = |raw| NonNull::new(raw).map(|raw| std::mem::ManuallyDrop::new(Self(raw)));
        let chain =
            std::iter::successors(borrow(self.0.as_ptr()), move |one| borrow(one.get(NEXT)));
        chain.take(self.get(SEGMENTS).into()).map(|segment| {
            // SAFETY: as in `bytes`. Our reference keeps every segment alive.
            unsafe { std::slice::from_raw_parts(segment.data(), segment.get(DATA_LENGTH).into()) }
        })
    }

    /// The pool that its first buffer is from.
    pub(crate) fn pool(&self) -> Option<Pool> {
        NonNull::new(self.get(POOL)).map(Pool)
    }

    /// Makes this the only reference, to a frame with fresh headroom.
    #[cold]
    fn unshare(&mut self) -> bool {
        // SAFETY: the mbuf and its pool are alive.
        let copy = unsafe { rte_pktmbuf_copy(self.0.as_ptr(), self.get(POOL), 0, u32::MAX) };
        let Some(copy) = NonNull::new(copy) else { return false };
        *self = Self(copy);
        true
    }

    #[inline(always)]
    fn add_reference(&self) {
        // A sole owner has nobody to race with.
        match self.references().load(Ordering::Relaxed) {
            1 => self.references().store(2, Ordering::Relaxed),
            _ => _ = self.references().fetch_add(1, Ordering::Relaxed),
        }
    }
}

impl Frame for Mbuf {
    #[inline(always)]
    fn length(&self) -> usize {
        self.get(FRAME_LENGTH) as usize
    }

    #[inline(always)]
    fn wire_frames(&self) -> usize {
        self.gso().map_or(1, Gso::segments)
    }

    #[inline(always)]
    fn wire_length(&self) -> usize {
        self.length() - self.gso().map_or(0, Gso::after_first_segment)
    }

    #[inline(always)]
    fn header(&self) -> &[u8; HEADER] {
        // SAFETY: every driver leaves room for a whole frame after the start, however short this is.
        unsafe { &*self.data().cast() }
    }

    #[inline(always)]
    fn start(&self) -> &[u8] {
        self.bytes()
    }

    #[inline(always)]
    fn share(&self) -> Self {
        self.add_reference();
        let mut next = if self.get(SEGMENTS) > 1 { self.get(NEXT) } else { std::ptr::null_mut() };
        // DPDK frees a chain segment by segment, so each has its own count.
        while let Some(segment) =
            NonNull::new(next).map(|next| std::mem::ManuallyDrop::new(Self(next)))
        {
            segment.add_reference();
            next = segment.get(NEXT);
        }
        Self(self.0)
    }

    #[inline(always)]
    fn replace_start<const N: usize>(&mut self, old: usize, new: [u8; N]) -> bool {
        let fits = |frame: &Self| {
            frame.bytes().len() >= old && usize::from(frame.get(DATA_OFFSET)) + old >= N
        };
        let is_ours = self.references().load(Ordering::Acquire) == 1;
        if !(is_ours && fits(self) || self.unshare() && fits(self)) {
            return false;
        }
        let growth = N as i32 - old as i32;
        self.set(DATA_OFFSET, self.get(DATA_OFFSET).wrapping_add_signed(-growth as i16));
        self.grow(growth);
        // SAFETY: the frame is ours alone, and now begins with N bytes inside its buffer.
        unsafe { self.data().cast::<[u8; N]>().write(new) };
        true
    }

    fn pad(&mut self, length: usize) {
        let have = self.length();
        let is_ours = self.references().load(Ordering::Acquire) == 1;
        let is_whole = is_ours && self.get(SEGMENTS) == 1 || self.unshare();
        if is_whole && (have..=self.room()).contains(&length) {
            // SAFETY: the frame is ours alone, and its buffer has that room.
            unsafe { self.data().add(have).write_bytes(0, length - have) };
            self.grow((length - have) as i32);
        }
    }

    #[inline(always)]
    fn priority(&self) -> u8 {
        self.get(PRIORITY) as u8
    }

    #[inline(always)]
    fn set_priority(&mut self, priority: u8) {
        if self.references().load(Ordering::Acquire) == 1 || self.unshare() {
            self.set(PRIORITY, priority.into());
        }
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        self.clear_gso();
        // SAFETY: this gives up the one reference that we own.
        unsafe { mtp_mbuf_free(self.0.as_ptr()) }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_buffer_too_large_for_dpdk_is_refused() {
        let most = u16::MAX - dpdk_sys::MTP_MBUF_HEADROOM as u16;
        assert_eq!(super::with_headroom(most).unwrap(), u16::MAX);
        assert!(super::with_headroom(most + 1).unwrap_err().to_string().contains("buffer_size"));
    }
}
