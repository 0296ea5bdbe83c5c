//! The mark of a GSO frame: TCP segments that travel as one frame, with one set of headers.
//!
//! No driver is ever given such a frame, and none leaves the core that received it.

use super::{Field, Mbuf, field};
use dpdk_sys::{MTP_MBUF_LAST_FREE_FLAG, MTP_MBUF_OL_FLAGS, MTP_MBUF_TX_OFFLOAD};
use mtp_core::datapath::bridge::Frame;
use std::num::NonZeroU16;
use std::sync::atomic::Ordering;

const FLAGS: Field<u64> = field(MTP_MBUF_OL_FLAGS);
/// DPDK hands its free flags out from the first, so no driver has this one.
const IS_GSO: u64 = 1 << MTP_MBUF_LAST_FREE_FLAG;
/// It means something only with that flag. A copy of the frame keeps both.
const GSO: Field<Gso> = field(MTP_MBUF_TX_OFFLOAD);
const _: () = assert!(size_of::<Gso>() <= size_of::<u64>());

/// How a GSO frame is to be cut. It counts from the frame's end, so a change of tags leaves it true.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gso {
    /// The bytes of TCP's payload in the whole frame.
    pub payload: u16,
    /// The same in each segment but the last.
    pub size: NonZeroU16,
    /// The length of the TCP header.
    pub tcp_header: u8,
    /// The virtio header's `gso_type`.
    pub kind: u8,
}

impl Gso {
    /// How many frames it is on the wire.
    pub fn segments(self) -> usize {
        self.payload.div_ceil(self.size.get()).into()
    }

    /// The bytes of the headers in a frame of this length.
    pub fn headers(self, length: usize) -> usize {
        length - usize::from(self.payload)
    }

    pub(super) fn after_first_segment(self) -> usize {
        self.payload.saturating_sub(self.size.get()).into()
    }
}

impl Mbuf {
    /// How it is to be cut, if it is a GSO frame.
    #[inline(always)]
    pub(crate) fn gso(&self) -> Option<Gso> {
        (self.get(FLAGS) & IS_GSO != 0).then(|| self.get(GSO))
    }

    /// Marks a new frame, which nobody shares yet, as a GSO frame.
    pub(crate) fn with_gso(mut self, gso: Gso) -> Self {
        self.set(GSO, gso);
        self.set(FLAGS, self.get(FLAGS) | IS_GSO);
        self
    }

    /// Its bytes on the wire, where each segment has the headers.
    pub(crate) fn wire_bytes(&self) -> usize {
        let repeated = |gso: Gso| (gso.segments() - 1) * gso.headers(self.length());
        self.length() + self.gso().map_or(0, repeated)
    }

    /// Takes the mark off with the last reference. Not every driver resets the flags of a buffer
    /// that it receives into.
    #[inline(always)]
    pub(super) fn clear_gso(&mut self) {
        let flags = self.get(FLAGS);
        if flags & IS_GSO != 0 && self.references().load(Ordering::Acquire) == 1 {
            self.set(FLAGS, flags & !IS_GSO);
        }
    }
}
