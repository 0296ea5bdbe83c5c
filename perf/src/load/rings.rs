//! One memif port's shared memory: a ring toward the switch, rings back, and their buffers.

use super::frames::Start;
use anyhow::Result;
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};
use std::sync::atomic::{AtomicU16, Ordering::*};
use std::{os::fd::OwnedFd, ptr::NonNull};

/// A ring's size, as memif states it.
pub const LOG2_SLOTS: u8 = 10;
/// The slots in a ring.
pub const SLOTS: u16 = 1 << LOG2_SLOTS;
/// The size of a ring, without its buffers.
pub const RING_BYTES: usize = size_of::<Ring>();
const ROOM: u32 = 2048;
/// A line more than the room, so that the frames' starts spread over the cache's sets.
const STRIDE: usize = ROOM as usize + 64;
/// How many slots ahead buffers are prefetched.
const AHEAD: u16 = 16;
/// The magic number at the start of a memif ring.
const COOKIE: u32 = 0x3e3_1f20;
/// The ring flag that asks for no interrupts.
const NO_INTERRUPTS: u16 = 1;

/// The whole buffer of one slot.
pub type Buffer = [u8; ROOM as usize];

#[repr(C)]
struct Slot {
    flags: u16,
    region: u16,
    length: u32,
    offset: u32,
    metadata: u32,
}

#[repr(C, align(64))]
struct Line<T>(T);

#[repr(C)]
struct Head {
    cookie: u32,
    flags: u16,
    head: AtomicU16,
}

/// A memif SPSC ring, as it lies in shared memory.
#[repr(C)]
struct Ring {
    head: Line<Head>,
    tail: Line<AtomicU16>,
    slots: [Slot; SLOTS as usize],
}

/// The client's side of a memif port. Ring 0 leads to the switch, and the others back.
pub struct Port {
    /// The shared memory's file, which the switch maps too.
    pub memory: OwnedFd,
    /// The shared memory's size.
    pub bytes: usize,
    start: NonNull<u8>,
    /// By ring: the next slot to write, in ring 0, or to read.
    next: Vec<u16>,
    /// The connection, which must stay open.
    pub socket: Option<OwnedFd>,
}

impl Port {
    /// Maps and lays out the memory. `template` gives the frame in each slot toward the switch.
    pub fn new(return_rings: usize, template: impl Fn(usize) -> Vec<u8>) -> Result<Self> {
        let rings = 1 + return_rings;
        let memory = memfd_create("load", MFdFlags::MFD_ALLOW_SEALING | MFdFlags::MFD_CLOEXEC)?;
        let bytes = rings * (RING_BYTES + usize::from(SLOTS) * STRIDE);
        nix::unistd::ftruncate(&memory, bytes.try_into()?)?;
        fcntl(&memory, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK))?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        let flags = MapFlags::MAP_SHARED | MapFlags::MAP_POPULATE;
        // SAFETY: a new mapping overlaps nothing.
        let start = unsafe { mmap(None, bytes.try_into()?, access, flags, &memory, 0) }?.cast();
        let port = Self { memory, bytes, start, next: vec![0; rings], socket: None };
        for index in 0..rings {
            // SAFETY: the mapping holds these rings and buffers, and is not shared yet.
            let ring = unsafe { &mut *port.ring(index) };
            ring.head.0 = Head { cookie: COOKIE, flags: NO_INTERRUPTS, head: AtomicU16::new(0) };
            for (slot, at) in ring.slots.iter_mut().zip(0..) {
                slot.length = ROOM;
                slot.offset = port.offset(index, at) as u32;
                if index == 0 {
                    let frame = template(at.into());
                    anyhow::ensure!(
                        frame.len() <= ROOM as usize,
                        "a frame has at most {ROOM} bytes"
                    );
                    slot.length = frame.len() as u32;
                    // SAFETY: as above.
                    unsafe {
                        port.buffer(0, at).cast::<u8>().copy_from(frame.as_ptr(), frame.len())
                    };
                }
            }
        }
        Ok(port)
    }

    /// Gives the switch every slot of the return rings. It resets them as it connects.
    pub fn open_return_rings(&self) {
        for ring in 1..self.next.len() {
            self.counters(ring).0.store(SLOTS, Release);
        }
    }

    fn ring(&self, index: usize) -> *mut Ring {
        self.start.as_ptr().cast::<Ring>().wrapping_add(index)
    }

    /// A ring's head and tail.
    fn counters(&self, ring: usize) -> (&AtomicU16, &AtomicU16) {
        // SAFETY: the ring is in the mapping, and both sides use these two as atomics.
        unsafe { (&(*self.ring(ring)).head.0.head, &(*self.ring(ring)).tail.0) }
    }

    #[inline(always)]
    fn offset(&self, ring: usize, slot: u16) -> usize {
        self.next.len() * RING_BYTES
            + (ring * usize::from(SLOTS) + usize::from(slot % SLOTS)) * STRIDE
    }

    #[inline(always)]
    fn buffer(&self, ring: usize, slot: u16) -> *mut Start {
        self.start.as_ptr().wrapping_add(self.offset(ring, slot)).cast()
    }

    /// Sends `count` frames, or none if there is no room for all. `fill` writes each one's start.
    #[inline(always)]
    pub fn send<const N: usize>(&mut self, count: u16, mut fill: impl FnMut(&mut [u8; N])) -> bool {
        const { assert!(N <= ROOM as usize) };
        let first = self.next[0];
        if SLOTS - first.wrapping_sub(self.counters(0).1.load(Acquire)) < count {
            return false;
        }
        for slot in (0..count).map(|at| first.wrapping_add(at)) {
            prefetch::<true>(self.buffer(0, slot.wrapping_add(AHEAD)));
            // SAFETY: the switch has given this slot back.
            fill(unsafe { &mut *self.buffer(0, slot).cast() });
        }
        self.next[0] = first.wrapping_add(count);
        self.counters(0).0.store(self.next[0], Release);
        true
    }

    /// Sends a frame that is not like the others, waits until it is taken, and puts its slot right.
    pub fn send_other(&mut self, frame: &[u8]) -> Result<()> {
        self.wait_until_taken()?;
        let slot = self.next[0];
        let swap = |port: &Self, bytes: &mut Buffer, length: &mut u32| {
            // SAFETY: the switch has given every slot back.
            unsafe {
                port.buffer(0, slot).cast::<Buffer>().swap(bytes);
                std::mem::swap(
                    &mut (*port.ring(0)).slots[usize::from(slot % SLOTS)].length,
                    length,
                );
            }
        };
        let mut bytes = [0; ROOM as usize];
        let mut length = frame.len() as u32;
        bytes[..frame.len()].copy_from_slice(frame);
        swap(self, &mut bytes, &mut length);
        self.send::<0>(1, |_| {});
        self.wait_until_taken()?;
        swap(self, &mut bytes, &mut length);
        Ok(())
    }

    fn wait_until_taken(&self) -> Result<()> {
        let start = std::time::Instant::now();
        while self.counters(0).1.load(Acquire) != self.next[0] {
            anyhow::ensure!(start.elapsed().as_secs() < 10, "the switch takes no frame");
            std::thread::yield_now();
        }
        Ok(())
    }

    /// Shows `look` each frame that has come, with its length, and gives the slots back.
    #[inline(always)]
    pub fn receive(&mut self, mut look: impl FnMut(&Buffer, usize)) {
        for ring in 1..self.next.len() {
            let first = self.next[ring];
            let tail = self.counters(ring).1.load(Acquire);
            let count = tail.wrapping_sub(first);
            for at in 0..count.min(AHEAD) {
                prefetch::<false>(self.buffer(ring, first.wrapping_add(at)));
            }
            for (slot, left) in (0..count).map(|at| (first.wrapping_add(at), count - at)) {
                if left > AHEAD {
                    prefetch::<false>(self.buffer(ring, slot.wrapping_add(AHEAD)));
                }
                // SAFETY: the switch has finished with every slot before the tail.
                let described = unsafe { &mut (*self.ring(ring)).slots[usize::from(slot % SLOTS)] };
                // SAFETY: as above.
                let frame = unsafe { &*self.buffer(ring, slot).cast() };
                look(frame, described.length as usize);
                described.length = ROOM;
                described.flags = 0;
            }
            if count > 0 {
                self.next[ring] = tail;
                self.counters(ring).0.store(tail.wrapping_add(SLOTS), Release);
            }
        }
    }
}

#[inline(always)]
fn prefetch<const TO_WRITE: bool>(_line: *const Start) {
    // SAFETY: a prefetch reads nothing. A processor without `prefetchw` passes over it.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        if TO_WRITE {
            std::arch::asm!("prefetchw [{}]", in(reg) _line, options(nostack, readonly, preserves_flags));
        } else {
            std::arch::asm!("prefetcht0 [{}]", in(reg) _line, options(nostack, readonly, preserves_flags));
        }
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // SAFETY: no borrow of the mapping is left.
        _ = unsafe { munmap(self.start.cast(), self.bytes) };
    }
}
