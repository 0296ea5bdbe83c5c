//! The fast path's first pass: each frame's VLAN, and the hashes of its two addresses.

use crate::datapath::bridge::{BURST, Frame, punt};
use crate::datapath::fdb::{Buckets, Key, Searches};
use crate::datapath::frame::{HEADER, Header, TAG_LENGTH, TAG_TYPE, VLAN_BITS};

const TYPE_AT: usize = 12;
const TCI_AT: usize = 14;

/// What the fast path takes from one port.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// The native VLAN, or 0.
    pub untagged: u16,
    /// The longest frame, not counting its tag.
    pub longest: u32,
}

/// The headers of a burst, with an array for each field. The loops over these become vector
/// instructions, as long as they have no branch and no call.
#[repr(align(64))]
pub(super) struct Headers {
    destinations: [u64; BURST],
    sources: [u64; BURST],
    /// The TPID and the TCI, if there is a tag.
    tags: [u32; BURST],
    /// The TCI again, and the EtherType after it.
    inners: [u32; BURST],
    lengths: [u32; BURST],
    /// It is 0 for a frame that must take the slow path. No port is open for VLAN 0.
    pub vlans: [u16; BURST],
    pub are_tagged: [bool; BURST],
}

impl Default for Headers {
    fn default() -> Self {
        Self {
            destinations: [0; _],
            sources: [0; _],
            tags: [0; _],
            inners: [0; _],
            lengths: [0; _],
            vlans: [0; _],
            are_tagged: [false; _],
        }
    }
}

impl Headers {
    #[inline(always)]
    pub fn read(&mut self, frames: &[impl Frame]) {
        for (index, frame) in frames[..frames.len().min(BURST)].iter().enumerate() {
            let header = Header(frame.header());
            self.destinations[index] = header.destination();
            self.sources[index] = header.source();
            self.tags[index] = u32::from_le_bytes(header.bytes(TYPE_AT));
            self.inners[index] = u32::from_le_bytes(header.bytes(TCI_AT));
            self.lengths[index] = frame.length() as u32;
        }
    }

    #[inline(always)]
    pub fn find_vlans(&mut self, count: usize, limits: Limits) {
        for index in 0..count.min(BURST) {
            let tag = self.tags[index].swap_bytes();
            let length = self.lengths[index];
            let is_tagged = tag >> u16::BITS == TAG_TYPE.into();
            let inner = self.inners[index].swap_bytes() & u32::from(u16::MAX);
            let ethertype = if is_tagged { inner } else { tag >> u16::BITS };
            let vlan = if is_tagged { tag & u32::from(VLAN_BITS) } else { limits.untagged.into() };
            let longest = limits.longest + if is_tagged { TAG_LENGTH as u32 } else { 0 };
            let is_usual = (length >= HEADER as u32)
                & (length <= longest)
                & (ethertype != TAG_TYPE.into())
                & !punt::may_be_unicast_control(ethertype);
            self.vlans[index] = if is_usual { vlan as u16 } else { 0 };
            self.are_tagged[index] = is_tagged;
        }
    }

    /// The same for a port that reads no tag, and has all its frames in one `vlan`.
    #[inline(always)]
    pub fn put_into(&mut self, vlan: u16, count: usize, longest: u32) {
        for index in 0..count.min(BURST) {
            let length = self.lengths[index];
            let ethertype = self.tags[index].swap_bytes() >> u16::BITS;
            let is_usual = (length >= HEADER as u32)
                & (length <= longest)
                & !punt::may_be_unicast_control(ethertype);
            self.vlans[index] = if is_usual { vlan } else { 0 };
        }
    }

    /// Takes one frame's addresses from a header inside it, with the VLAN to look them up in.
    #[inline(always)]
    pub fn put(&mut self, index: usize, inner: Option<(u16, Header<'_>)>) {
        self.vlans[index] = 0;
        if let Some((vlan, header)) = inner {
            self.vlans[index] = vlan;
            self.destinations[index] = header.destination();
            self.sources[index] = header.source();
        }
    }

    #[inline(always)]
    pub fn hash(
        &self,
        count: usize,
        buckets: &Buckets<'_>,
        sources: &mut Searches<BURST>,
        destinations: &mut Searches<BURST>,
    ) {
        for index in 0..count.min(BURST) {
            sources.set(index, self.source(index), buckets);
            let destination = Key::from_frame(self.vlans[index], self.destinations[index]);
            destinations.set(index, destination, buckets);
        }
    }

    #[inline(always)]
    pub fn source(&self, index: usize) -> Key {
        Key::from_frame(self.vlans[index], self.sources[index])
    }

    /// Has the first frame's header stand for the others'.
    #[inline(always)]
    pub fn repeat_first(&mut self, count: usize) {
        let vlan = self.vlans[0];
        self.vlans[..count].fill(vlan);
    }
}
