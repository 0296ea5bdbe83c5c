//! A frame of which only the start exists, in one cache line.

use crate::load::frames::Start;
use mtp_core::datapath::bridge::{Frame, HEADER};

/// Room for tags before the frame.
const HEADROOM: usize = 8;
/// The frame starts within this many bytes. It is a power of two, so a mask is the bounds check.
const STARTS: usize = 16;

#[derive(Clone)]
#[repr(align(64))]
struct Line {
    bytes: [u8; STARTS + size_of::<Start>()],
    start: usize,
    length: usize,
    priority: u8,
}

/// Like an mbuf, it is one pointer, and a change of tag moves its start.
pub struct Buffer(Box<Line>);

impl Buffer {
    pub fn new() -> Self {
        Self(Box::new(Line { bytes: [0; _], start: HEADROOM, length: 0, priority: 0 }))
    }

    /// Makes it a frame with this start and length, as a driver would.
    pub fn receive(&mut self, start: &Start, length: usize) {
        self.0.bytes[HEADROOM..][..start.len()].copy_from_slice(start);
        self.0.start = HEADROOM;
        self.0.length = length;
    }

    #[inline(always)]
    pub fn first<const N: usize>(&self) -> &[u8; N] {
        self.start().first_chunk().expect("the line has room after any start")
    }
}

impl Frame for Buffer {
    #[inline(always)]
    fn length(&self) -> usize {
        self.0.length
    }

    #[inline(always)]
    fn header(&self) -> &[u8; HEADER] {
        self.first()
    }

    #[inline(always)]
    fn start(&self) -> &[u8] {
        &self.0.bytes[self.0.start % STARTS..]
    }

    fn share(&self) -> Self {
        Self(self.0.clone())
    }

    #[inline(always)]
    fn replace_start<const N: usize>(&mut self, old: usize, new: [u8; N]) -> bool {
        let line = &mut *self.0;
        line.start = line.start + old - N;
        line.length = line.length + N - old;
        line.bytes[line.start % STARTS..][..N].copy_from_slice(&new);
        true
    }

    fn pad(&mut self, length: usize) {
        self.0.length = self.0.length.max(length);
    }

    fn priority(&self) -> u8 {
        self.0.priority
    }

    fn set_priority(&mut self, priority: u8) {
        self.0.priority = priority;
    }
}
