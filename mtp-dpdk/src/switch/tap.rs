//! Copies frames for a capture. The copies hold no buffer, so a slow reader only misses frames.

use super::ring::ring;
use crate::dpdk::Mbuf;
use mtp_core::api::Direction;
use mtp_core::datapath::bridge::punt;
use mtp_core::datapath::bridge::{Counter, Frame};
use mtp_core::types::{Instant, PortNumber, PortSet};
use rtrb::{Consumer, Producer};
use std::sync::Arc;

/// The most captures at once.
pub const MAX_TAPS: usize = 4;
/// The bytes that can wait between one core and the reader.
const RING: usize = 8 << 20;
/// The time, the length, the bytes kept, the port and the direction.
const HEAD: usize = 8 + 4 + 2 + 1 + 1;

/// A forwarding core's end of a capture.
pub(super) struct Tap {
    ports: PortSet,
    direction: Direction,
    snaplen: u16,
    ring: Producer<u8>,
    missed: Arc<Counter>,
}

/// Reads the frames that one forwarding core has copied for a capture.
pub struct TapReader {
    ring: Consumer<u8>,
    missed: Arc<Counter>,
}

/// One captured frame.
pub struct Captured {
    /// When it was seen.
    pub at: Instant,
    /// The port that it came in or left by.
    pub port: PortNumber,
    /// Whether it was leaving.
    pub is_outgoing: bool,
    /// Its whole length.
    pub length: u32,
    /// Its start, up to the capture's snap length.
    pub bytes: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Taps {
    /// The ports that any of them watches.
    ports: PortSet,
    slots: [Option<Box<Tap>>; MAX_TAPS],
}

pub(super) fn pair(ports: PortSet, direction: Direction, snaplen: u16) -> (Tap, TapReader) {
    let (producer, consumer) = ring(RING);
    let missed = Arc::<Counter>::default();
    let tap = Tap { ports, direction, snaplen, ring: producer, missed: missed.clone() };
    (tap, TapReader { ring: consumer, missed })
}

impl Taps {
    pub fn swap(&mut self, slot: usize, tap: &mut Option<Box<Tap>>) {
        std::mem::swap(&mut self.slots[slot], tap);
        self.ports = self.slots.iter().flatten().fold(PortSet::EMPTY, |all, tap| all | tap.ports);
    }

    /// Whether any capture is of this port.
    #[inline(always)]
    pub fn watches(&self, port: PortNumber) -> bool {
        self.ports.contains(port)
    }

    #[inline(always)]
    pub fn see(&mut self, port: PortNumber, direction: Direction, frames: &[Mbuf], now: Instant) {
        if self.watches(port) {
            self.copy(port, direction, frames, now);
        }
    }

    #[cold]
    fn copy(&mut self, port: PortNumber, direction: Direction, frames: &[Mbuf], now: Instant) {
        for tap in self.slots.iter_mut().flatten() {
            if tap.ports.contains(port) && tap.direction.includes(direction) {
                for frame in frames.iter().filter(|frame| !punt::is_beat(frame.bytes())) {
                    tap.write(port, direction, frame, now);
                }
            }
        }
    }
}

impl Tap {
    fn write(&mut self, port: PortNumber, direction: Direction, frame: &Mbuf, now: Instant) {
        let mut left = frame.length().min(self.snaplen.into());
        if self.ring.slots() < HEAD + left {
            return self.missed.add(1);
        }
        let head: [&[u8]; 4] = [
            &now.0.to_le_bytes(),
            &(frame.length() as u32).to_le_bytes(),
            &(left as u16).to_le_bytes(),
            &[port.get(), (direction == Direction::Out).into()],
        ];
        let parts = frame.segments().map(|bytes| {
            let kept = left.min(bytes.len());
            left -= kept;
            &bytes[..kept]
        });
        for bytes in head.into_iter().chain(parts) {
            _ = self.ring.push_entire_slice(bytes);
        }
    }
}

impl TapReader {
    /// The next frame, once all of it is there.
    pub fn read(&mut self) -> Option<Captured> {
        let mut head = [0; HEAD];
        let chunk = self.ring.read_chunk(HEAD).ok()?;
        let (first, second) = chunk.as_slices();
        for (to, from) in head.iter_mut().zip(first.iter().chain(second)) {
            *to = *from;
        }
        let [time @ .., l0, l1, l2, l3, k0, k1, port, is_outgoing] = head;
        let whole = HEAD + usize::from(u16::from_le_bytes([k0, k1]));
        let chunk = self.ring.read_chunk(whole).ok()?;
        let mut bytes = <[&[u8]; 2]>::from(chunk.as_slices()).concat();
        chunk.commit_all();
        bytes.drain(..HEAD);
        Some(Captured {
            at: Instant(u64::from_le_bytes(time)),
            port: PortNumber::new(port)?,
            is_outgoing: is_outgoing == 1,
            length: u32::from_le_bytes([l0, l1, l2, l3]),
            bytes,
        })
    }

    /// How many frames found no room in the ring.
    pub fn missed(&self) -> u64 {
        self.missed.get()
    }
}
