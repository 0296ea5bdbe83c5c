//! Copies frames into a connection's ring. It never allocates, locks, logs or waits.

use super::arguments::Role;
use super::handover::{Handover, Holder};
use super::region::Region;
use super::ring::{Descriptor, Fault, NEXT, Ring};
use crate::dpdk::mbuf::{self, Span};
use crate::dpdk::{Mbuf, prefetch};
use mtp_core::datapath::bridge::{Burst, Frame};
use nix::time::ClockId;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

/// How many slots ahead a buffer is fetched. Its descriptor is fetched twice as far ahead.
const AHEAD: u16 = 16;

/// With smaller buffers, a client could make each frame cost the core as much as a burst.
const SMALLEST_BUFFER: usize = 32;
/// One interrupt in so many is timed. The connection ends when so many of those in a row are slow.
const TIMED_INTERRUPTS: u8 = 8;
/// The processor time of a slow one. A peer can make it so, by watching its eventfd very often.
const SLOW_INTERRUPT: Duration = Duration::from_micros(200);

/// A transmit queue.
pub(crate) struct Sender {
    ring: Holder<Writer>,
}

/// A ring that we fill.
pub(super) struct Writer {
    ring: Ring,
    /// The slots that were free when we last looked. Each look fetches a line from the peer's core.
    free: u16,
    /// The size of a client's buffers. A server finds each buffer's size in its descriptor.
    buffer_size: Option<u32>,
    interrupts: u8,
    slow_interrupts: u8,
}

impl Sender {
    pub(super) fn new(handover: Arc<Handover<Writer>>) -> Self {
        Self { ring: Holder::new(handover) }
    }

    /// Sends a burst, and leaves in it what found no room.
    #[inline(never)]
    pub fn send(&mut self, burst: &mut Burst<Mbuf>) {
        let Some((writer, counts)) = self.ring.current() else { return };
        let (sent, bytes) = writer.write(burst);
        counts.bytes.add(bytes);
        mbuf::free_first(burst, sent);
    }
}

impl Writer {
    pub fn new(ring: Ring, buffer_size: u16) -> Self {
        let buffer_size = (ring.role == Role::Client).then_some(buffer_size.into());
        Self { ring, free: 0, buffer_size, interrupts: 0, slow_interrupts: 0 }
    }

    /// Returns how many of the frames it has written, and their bytes.
    #[inline(always)]
    fn write(&mut self, frames: &[Mbuf]) -> (usize, u64) {
        if usize::from(self.free) < frames.len() + usize::from(2 * AHEAD) {
            self.count_free();
        }
        let mut sent = 0;
        let mut bytes = 0;
        loop {
            let (count, their_bytes) = self.write_plain(&frames[sent..]);
            self.advance(count);
            sent += usize::from(count);
            bytes += their_bytes;
            let Some(frame) = frames.get(sent) else { break };
            let Some(slots) = self.write_chain(frame) else { break };
            self.advance(slots);
            sent += 1;
            bytes += frame.length() as u64;
        }
        if sent > 0 {
            self.ring.ours().store(self.ring.next, Release);
            if self.ring.wants_interrupts() {
                self.interrupt();
            }
        }
        (sent, bytes)
    }

    #[inline(never)]
    fn interrupt(&mut self) {
        self.interrupts = (self.interrupts + 1) % TIMED_INTERRUPTS;
        if self.interrupts != 0 {
            return self.ring.interrupt.raise();
        }
        let used = || ClockId::CLOCK_THREAD_CPUTIME_ID.now().map_or(Duration::ZERO, Duration::from);
        let start = used();
        self.ring.interrupt.raise();
        let is_slow = used().saturating_sub(start) > SLOW_INTERRUPT;
        self.slow_interrupts = if is_slow { self.slow_interrupts.saturating_add(1) } else { 0 };
        if self.slow_interrupts >= TIMED_INTERRUPTS {
            self.ring.memory.fault.store(Some(Fault::SlowInterrupt));
        }
    }

    #[inline(always)]
    fn count_free(&mut self) {
        let ring = &self.ring;
        let lap = if ring.role == Role::Client { ring.slots } else { 0 };
        self.free = ring.distance_to(ring.theirs().load(Acquire).wrapping_add(lap));
    }

    #[inline(always)]
    fn advance(&mut self, slots: u16) {
        self.ring.next = self.ring.next.wrapping_add(slots);
        self.free -= slots;
    }

    /// The whole of a free slot's buffer.
    #[inline(always)]
    fn buffer(&self, descriptor: &Descriptor, regions: &[Region]) -> Option<Span> {
        let size = self.buffer_size.unwrap_or_else(|| descriptor.length.load(Relaxed));
        descriptor.buffer(regions, size)
    }

    /// Writes the first frames that are in one piece, and fit one slot. Returns how many, and their
    /// bytes. It prefetches past the last, for the next burst.
    #[inline(always)]
    fn write_plain(&self, frames: &[Mbuf]) -> (u16, u64) {
        let ring = &self.ring;
        let regions = &ring.memory.regions[..];
        let mut count = 0;
        let mut bytes = 0;
        for frame in frames.iter().take(self.free.into()) {
            let data = frame.bytes();
            if count + 2 * AHEAD < self.free {
                prefetch::write(ring.ahead(count + 2 * AHEAD));
                if let Some(later) = ring.ahead(count + AHEAD).buffer(regions, 0) {
                    prefetch::write(later.start());
                }
            }
            let descriptor = ring.ahead(count);
            let Some(buffer) = self.buffer(descriptor, regions) else { break };
            if data.len() != frame.length() || !buffer.fill(data) {
                break;
            }
            descriptor.flags.store(0, Relaxed);
            descriptor.length.store(data.len() as u32, Relaxed);
            count += 1;
            bytes += data.len() as u64;
        }
        (count, bytes)
    }

    /// Writes one frame of any kind, and returns the slots that it took. None if there is no room.
    #[inline(never)]
    fn write_chain(&mut self, frame: &Mbuf) -> Option<u16> {
        self.count_free();
        // A descriptor's length is its buffer's size until we change it, so first see that all fits.
        let mut slots = 0;
        let mut room = 0;
        while room < frame.length() {
            room += self.free_buffer(slots)?.len();
            slots += 1;
        }
        let mut pieces = frame.segments();
        let mut piece: &[u8] = &[];
        for slot in 0..slots {
            let buffer = self.free_buffer(slot)?;
            let mut filled = 0;
            while filled < buffer.len() {
                if piece.is_empty() {
                    let Some(next) = pieces.next() else { break };
                    piece = next;
                }
                let part = piece.split_off(..piece.len().min(buffer.len() - filled))?;
                buffer.skip(filled).fill(part);
                filled += part.len();
            }
            let descriptor = self.ring.ahead(slot);
            descriptor.flags.store(if slot + 1 < slots { NEXT } else { 0 }, Relaxed);
            descriptor.length.store(filled as u32, Relaxed);
        }
        Some(slots)
    }

    /// The buffer of the slot this far ahead, if that is free and the buffer is of use.
    fn free_buffer(&self, slot: u16) -> Option<Span> {
        if slot >= self.free {
            return None;
        }
        let memory = &self.ring.memory;
        let buffer = self.buffer(self.ring.ahead(slot), &memory.regions);
        let buffer = buffer.filter(|it| it.len() >= SMALLEST_BUFFER || self.buffer_size.is_some());
        if buffer.is_none() {
            memory.fault.store(Some(Fault::BadBuffer));
        }
        buffer
    }
}
