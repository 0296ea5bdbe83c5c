//! Makes finished frames in mbufs out of what a sender left unfinished.

use super::mtu::MAX_MTU;
use super::offload::{MAX_WHOLE_FRAME, Offload, VIRTIO_HEADER, virtio_header};
use crate::dpdk::{Mbuf, Pool};
use mtp_core::datapath::bridge::{DropReason, Frame, PortCounters};

/// The longest frame of any port, with its header and three tags.
const MAX_PORT_FRAME: usize = MAX_MTU as usize + 26;

/// Writes segments into mbufs.
pub(super) struct SegmentWriter {
    /// For a segment that is too long for one mbuf.
    long: Box<[u8]>,
}

impl SegmentWriter {
    pub fn new() -> Self {
        Self { long: vec![0; MAX_PORT_FRAME].into() }
    }

    /// Makes the segment with this index, and says whether it is the last.
    pub fn write(
        &mut self,
        offload: &Offload,
        received: &[u8],
        index: usize,
        pool: Pool,
    ) -> Result<(Mbuf, bool), DropReason> {
        let mut written = None;
        let frame = pool.frame(|buffer| {
            written = offload.write(received, index, buffer);
            written.map_or(0, |(length, _)| length)
        });
        let frame = frame.ok_or(DropReason::NoBuffer)?;
        if let Some((_, is_last)) = written {
            return Ok((frame, is_last));
        }
        let is_too_long = offload.segment_length() > MAX_PORT_FRAME;
        let reason = if is_too_long { DropReason::TooLong } else { DropReason::BadOffload };
        let (length, is_last) = offload.write(received, index, &mut self.long).ok_or(reason)?;
        Ok((pool.copy_of(&self.long[..length]).ok_or(DropReason::NoBuffer)?, is_last))
    }
}

/// Cuts up GSO frames that have crossed the bridge whole.
pub(crate) struct Segmenter {
    /// The frame in one piece, after its virtio header.
    buffer: Box<[u8]>,
    writer: SegmentWriter,
}

impl Segmenter {
    pub fn new() -> Self {
        let buffer = vec![0; VIRTIO_HEADER + MAX_WHOLE_FRAME].into();
        Self { buffer, writer: SegmentWriter::new() }
    }

    /// Gives `emit` the frames that this one is on the wire, and counts those that cannot be made.
    pub fn cut(&mut self, frame: Mbuf, counters: &PortCounters, mut emit: impl FnMut(Mbuf)) {
        let Some(gso) = frame.gso() else { return emit(frame) };
        let Some((offload, pool)) = self.read(&frame).zip(frame.pool()) else {
            return counters.count_drop(DropReason::BadOffload, gso.segments() as u64);
        };
        for index in 0..gso.segments() {
            match self.writer.write(&offload, &self.buffer, index, pool) {
                Ok((mut segment, _)) => {
                    segment.set_priority(frame.priority());
                    emit(segment);
                }
                Err(reason) => counters.count_drop(reason, 1),
            }
        }
    }

    /// Copies a frame into the buffer, and finds its headers where its tags have left them.
    fn read(&mut self, frame: &Mbuf) -> Option<Offload> {
        let header = virtio_header(frame.gso(), frame.length());
        let mut length = 0;
        for part in std::iter::once(&header[..]).chain(frame.segments()) {
            self.buffer.get_mut(length..length + part.len())?.copy_from_slice(part);
            length += part.len();
        }
        Offload::read(&mut self.buffer[..length])
    }
}
