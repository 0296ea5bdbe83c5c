//! Copies frames from a connection's rings into mbufs. It never allocates, locks, logs or waits.

use super::arguments::Role;
use super::handover::{Handover, Holder, QueueCounts};
use super::interrupt::Wakeup;
use super::ring::{NEXT, Ring};
use crate::dpdk::mbuf::{Filler, Span};
use crate::dpdk::{Mbuf, Pool, prefetch};
use arrayvec::ArrayVec;
use mtp_core::datapath::bridge::{BURST, Burst};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A longer frame is an error. No port's MTU allows one.
const LONGEST: usize = u16::MAX as usize;
const DESCRIPTORS_PER_LINE: usize = 4;

/// A receive queue. It reads several rings if the peer has more than the port has queues.
pub(crate) struct Receiver {
    rings: Holder<Vec<Ring>>,
    /// Counts the calls, so that each ring comes first in turn.
    turn: usize,
    wakeup: Option<Arc<Wakeup>>,
    has_pending: bool,
    reader: Reader,
}

struct Reader {
    filler: Filler,
    /// The size of a client's buffers.
    buffer_size: u32,
    /// Where a frame in several pieces is put together.
    gathered: Box<[u8]>,
}

impl Receiver {
    pub(super) fn new(
        handover: Arc<Handover<Vec<Ring>>>,
        wakeup: Option<Arc<Wakeup>>,
        pool: Pool,
        buffer_size: u16,
    ) -> Self {
        let reader = Reader {
            filler: Filler::new(pool),
            buffer_size: buffer_size.into(),
            gathered: vec![0; LONGEST].into(),
        };
        Self { rings: Holder::new(handover), turn: 0, wakeup, has_pending: false, reader }
    }

    /// Adds at most `room` frames to the burst.
    #[inline(never)]
    pub fn receive(&mut self, burst: &mut Burst<Mbuf>, room: usize) {
        if let Some(wakeup) = &self.wakeup {
            wakeup.clear();
        }
        self.has_pending = false;
        let Some((rings, counts)) = self.rings.current() else { return };
        // It counts buffers and not frames, so that long frames cannot drain the pool.
        let mut quota = room.min(BURST);
        self.turn = if self.turn + 1 < rings.len() { self.turn + 1 } else { 0 };
        let (before, after) = rings.split_at_mut(self.turn);
        for ring in after.iter_mut().chain(before) {
            let waiting = ring.theirs().load(Acquire).wrapping_sub(ring.next);
            if waiting > ring.slots && quota > 0 {
                self.reader.skip(ring, waiting, counts);
                quota = 0;
            } else if waiting > 0 {
                let read = self.reader.read(ring, waiting, burst, &mut quota, counts);
                self.has_pending |= read < waiting;
            }
        }
    }

    /// It is readable once frames have come, if the port was set up with interrupts.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.wakeup.as_deref().map(Wakeup::as_fd)
    }

    /// Whether the last call left frames behind. No interrupt comes for those.
    pub fn has_pending(&self) -> bool {
        self.has_pending
    }
}

impl Reader {
    /// Reads until the quota is spent. Returns how many slots it has given back.
    #[inline(always)]
    fn read(
        &mut self,
        ring: &mut Ring,
        waiting: u16,
        burst: &mut Burst<Mbuf>,
        quota: &mut usize,
        counts: &QueueCounts,
    ) -> u16 {
        let mut read = 0;
        for slot in (0..waiting.min(*quota as u16)).step_by(DESCRIPTORS_PER_LINE) {
            prefetch::read(ring.ahead(slot));
        }
        while *quota > 0 && read < waiting {
            let most = (waiting - read).min(*quota as u16);
            let (slots, buffers) = match self.read_plain(ring, most, burst, counts) {
                0 => self.read_chain(ring, waiting - read, burst, counts),
                frames => (frames, frames.into()),
            };
            if slots == 0 {
                break;
            }
            self.give_back(ring, slots);
            read += slots;
            *quota = quota.saturating_sub(buffers);
        }
        read
    }

    /// Reads the first frames that lie in one slot each, and fit one buffer. Returns how many.
    #[inline(always)]
    fn read_plain(
        &self,
        ring: &Ring,
        most: u16,
        burst: &mut Burst<Mbuf>,
        counts: &QueueCounts,
    ) -> u16 {
        let regions = &ring.memory.regions[..];
        let mut frames = ArrayVec::<Span, BURST>::new();
        let longest = self.filler.room().min(self.longest_piece(ring));
        let mut bytes = 0;
        for slot in 0..most.min(BURST as u16) {
            let descriptor = ring.ahead(slot);
            let length = descriptor.length.load(Relaxed);
            let Some(frame) = descriptor.buffer(regions, length) else { break };
            if descriptor.flags.load(Relaxed) & NEXT != 0 || frame.len() > longest {
                break;
            }
            bytes += u64::from(length);
            frames.push(frame);
        }
        if !self.filler.copy_all(&frames, burst) {
            return 0;
        }
        counts.bytes.add(bytes);
        frames.len() as u16
    }

    /// Reads one frame of any kind. Returns the slots that it had and the buffers that it cost, which
    /// are none if the pool is empty.
    #[inline(never)]
    fn read_chain(
        &mut self,
        ring: &Ring,
        waiting: u16,
        burst: &mut Burst<Mbuf>,
        counts: &QueueCounts,
    ) -> (u16, usize) {
        let (slots, length) = self.gather(ring, waiting);
        match length {
            Some(length) => {
                let Some(frame) = self.filler.pool().copy_of(&self.gathered[..length]) else {
                    return (0, 0);
                };
                burst.push(frame);
                counts.bytes.add(length as u64);
            }
            None => counts.errors.add(1),
        }
        // DPDK 22.11 leaves the flag set when it uses a slot again for a short frame.
        for slot in 0..slots - 1 {
            ring.ahead(slot).flags.store(0, Relaxed);
        }
        (slots, length.unwrap_or(LONGEST).div_ceil(self.filler.room()).max(slots.into()))
    }

    /// Puts the next frame together. Returns its slots, and its length unless it is damaged.
    fn gather(&mut self, ring: &Ring, waiting: u16) -> (u16, Option<usize>) {
        let mut length = Some(0);
        for slot in 0..waiting {
            let descriptor = ring.ahead(slot);
            let piece = descriptor.buffer(&ring.memory.regions, descriptor.length.load(Relaxed));
            let piece = piece.filter(|piece| piece.len() <= self.longest_piece(ring));
            length = length.zip(piece).and_then(|(length, piece)| {
                piece.copy_to(self.gathered[length..].get_mut(..piece.len())?);
                Some(length + piece.len())
            });
            if descriptor.flags.load(Relaxed) & NEXT == 0 {
                return (slot + 1, length);
            }
        }
        (waiting, None)
    }

    /// DPDK from 23.03 on writes past a client's buffer, if that is smaller than its own.
    #[inline(always)]
    fn longest_piece(&self, ring: &Ring) -> usize {
        if ring.role == Role::Client { self.buffer_size as usize } else { LONGEST }
    }

    /// Drops all that is in a ring that the peer has overrun. DPDK does that when a chain meets a
    /// ring that is nearly full, and its client would not connect again.
    #[cold]
    fn skip(&self, ring: &mut Ring, waiting: u16, counts: &QueueCounts) {
        counts.errors.add(1);
        ring.next = ring.next.wrapping_add(waiting - ring.slots);
        for slot in 0..ring.slots {
            ring.ahead(slot).flags.store(0, Relaxed);
        }
        self.give_back(ring, ring.slots);
    }

    /// Lets the peer fill the next slots again.
    #[inline(always)]
    fn give_back(&self, ring: &mut Ring, slots: u16) {
        let is_client = ring.role == Role::Client;
        if is_client {
            for slot in 0..slots {
                ring.ahead(slot).flags.store(0, Relaxed);
                ring.ahead(slot).length.store(self.buffer_size, Relaxed);
            }
        }
        ring.next = ring.next.wrapping_add(slots);
        ring.ours().store(ring.next.wrapping_add(if is_client { ring.slots } else { 0 }), Release);
    }
}
