//! What the bridge needs of a buffer.

use arrayvec::ArrayVec;
use std::rc::Rc;

/// The most frames in a burst.
pub const BURST: usize = 256;

/// Frames that came by one port, or are to leave by one.
pub type Burst<F> = ArrayVec<F, BURST>;

/// The bytes that the bridge reads of a frame: two addresses, a tag and an EtherType.
pub const HEADER: usize = 18;

/// An Ethernet frame without its checksum. Dropping it frees it.
pub trait Frame: Sized {
    /// Its length in bytes.
    fn length(&self) -> usize;

    /// How many frames it is on the wire. A GSO frame is as many as it has segments.
    #[inline(always)]
    fn wire_frames(&self) -> usize {
        1
    }

    /// The length of the longest of those, which is what an MTU limits.
    #[inline(always)]
    fn wire_length(&self) -> usize {
        self.length()
    }

    /// Its first bytes. Bytes past the frame's end may be anything.
    fn header(&self) -> &[u8; HEADER];

    /// As much of the frame as lies in one piece.
    fn start(&self) -> &[u8];

    /// Another handle on the same bytes.
    fn share(&self) -> Self;

    /// Puts `new` in place of the first `old` bytes, copying the frame first if it is shared.
    /// Returns false if there is no buffer for that.
    fn replace_start<const N: usize>(&mut self, old: usize, new: [u8; N]) -> bool;

    /// Adds zeros up to a length of at most 60, copying the frame first if it is shared.
    fn pad(&mut self, length: usize);

    /// The priority that it queues with, from 0 to 7. It is kept beside the bytes, and outlasts a
    /// change of tag.
    fn priority(&self) -> u8;

    /// Sets the priority that it queues with. Its tag does not change.
    fn set_priority(&mut self, priority: u8);
}

/// A frame in ordinary memory, for the simulator and for tests.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HeapFrame(Rc<(Vec<u8>, [u8; HEADER])>, u8);

impl HeapFrame {
    /// Wraps these bytes, with priority 0.
    pub fn new(bytes: Vec<u8>) -> Self {
        let header = std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0));
        Self(Rc::new((bytes, header)), 0)
    }

    /// The whole frame.
    pub fn bytes(&self) -> &[u8] {
        &self.0.0
    }
}

impl Frame for HeapFrame {
    fn length(&self) -> usize {
        self.bytes().len()
    }

    fn header(&self) -> &[u8; HEADER] {
        &self.0.1
    }

    fn start(&self) -> &[u8] {
        self.bytes()
    }

    fn share(&self) -> Self {
        self.clone()
    }

    fn replace_start<const N: usize>(&mut self, old: usize, new: [u8; N]) -> bool {
        self.0 = Self::new([&new, &self.bytes()[old..]].concat()).0;
        true
    }

    fn pad(&mut self, length: usize) {
        self.0 = Self::new([self.bytes(), &vec![0; length - self.length()]].concat()).0;
    }

    fn priority(&self) -> u8 {
        self.1
    }

    fn set_priority(&mut self, priority: u8) {
        self.1 = priority;
    }
}

/// The fields of a header. Addresses are read eight bytes at a time, as FDB keys take them.
#[derive(Clone, Copy)]
pub(crate) struct Header<'a>(pub &'a [u8; HEADER]);

/// The bytes of two addresses and an EtherType.
pub(crate) const UNTAGGED_HEADER: usize = 14;
pub(crate) const TAG_TYPE: u16 = 0x8100;
pub(crate) const TAG_LENGTH: usize = 4;
pub(crate) const VLAN_BITS: u16 = 0x0fff;
pub(crate) const PRIORITY_SHIFT: u32 = 13;

impl Header<'_> {
    #[inline(always)]
    pub fn bytes<const N: usize>(&self, at: usize) -> [u8; N] {
        *self.0[at..].first_chunk().expect("a field of the header")
    }

    #[inline(always)]
    pub fn destination(&self) -> u64 {
        u64::from_le_bytes(self.bytes(0))
    }

    #[inline(always)]
    pub fn source(&self) -> u64 {
        u64::from_le_bytes(self.bytes(6))
    }

    /// The priority and VLAN, if there is a tag.
    #[inline(always)]
    pub fn tag(&self) -> Option<u16> {
        self.tag_of(Some(TAG_TYPE))
    }

    /// The same on a port whose tags have this type, if it has any.
    #[inline(always)]
    pub fn tag_of(&self, tpid: Option<u16>) -> Option<u16> {
        (self.bytes(12) == tpid?.to_be_bytes()).then(|| u16::from_be_bytes(self.bytes(14)))
    }

    /// The type of what follows the addresses, or of what follows one tag.
    #[inline(always)]
    pub fn ethertype(&self, past_tag: bool) -> u16 {
        u16::from_be_bytes(if past_tag { self.bytes(16) } else { self.bytes(12) })
    }

    /// Whether this EtherType follows the addresses, or the tag if there is one.
    #[inline(always)]
    pub fn carries(&self, ethertype: u16) -> bool {
        ethertype.to_be_bytes()
            == if self.tag().is_some() { self.bytes(16) } else { self.bytes(12) }
    }
}
