//! What comes in by an interface, in the shape of a DPDK receive queue.

use super::Interface;
use super::offload::{Offload, VIRTIO_HEADER};
use super::segmenter::SegmentWriter;
use super::socket::Received;
use crate::dpdk::{Mbuf, Pool};
use arrayvec::ArrayVec;
use mtp_core::datapath::bridge::{BURST, Burst, DropReason, Frame, PortCounters};
use mtp_core::protocols::mtp::wire::MAX_FRAME;
use nix::errno::Errno;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, atomic::Ordering::Relaxed};

/// The largest GSO frame that Linux makes, with BIG TCP, and room for its headers. The memory
/// is not touched until such a frame comes.
const MAX_GSO_FRAME: usize = VIRTIO_HEADER + (512 << 10) + 256;
const MAX_CONTROL_FRAME: usize = VIRTIO_HEADER + MAX_FRAME + 64;
/// The most data frames that one system call reads.
const BATCH: usize = 8;
/// The bytes of a frame's two MAC addresses, which a tag follows.
const ADDRESSES: usize = 12;
const TAG: usize = 4;

/// The receive queue of a Linux interface. It segments GSO frames and completes checksums.
pub struct Receiver {
    interface: Arc<Interface>,
    pool: Pool,
    control_buffer: [Box<[u8]>; 1],
    /// Boxed, since every kind of receive queue takes the room of the largest.
    batch: Box<Batch>,
}

/// The data frames of the last system call.
struct Batch {
    buffers: [Box<[u8]>; BATCH],
    received: ArrayVec<Received, BATCH>,
    /// The first frame that is not yet all in mbufs, and its first segment that is not.
    next: usize,
    segment: usize,
    /// The work on that frame, once it has been read. Reading may move its headers.
    offload: Option<Offload>,
    writer: SegmentWriter,
}

/// A burst that is being filled.
struct Intake<'a> {
    burst: &'a mut Burst<Mbuf>,
    /// How many frames it holds, counted as on the wire, and how many it is to hold.
    wire_frames: usize,
    most: usize,
    keeps_gso: &'a dyn Fn(&Mbuf) -> bool,
    pool: Pool,
}

impl Receiver {
    /// Makes a queue that receives into buffers from `pool`.
    pub fn new(interface: Arc<Interface>, pool: Pool) -> Self {
        let batch = Batch {
            buffers: std::array::from_fn(|_| vec![0; MAX_GSO_FRAME].into()),
            received: ArrayVec::new(),
            next: 0,
            segment: 0,
            offload: None,
            writer: SegmentWriter::new(),
        };
        let control_buffer = [vec![0; MAX_CONTROL_FRAME].into()];
        Self { interface, pool, control_buffer, batch: Box::new(batch) }
    }

    /// The sockets to sleep on: that for control frames, and that for data.
    pub fn descriptors(&self) -> [BorrowedFd<'_>; 2] {
        [self.interface.control.0.as_fd(), self.interface.data.0.as_fd()]
    }

    /// Fills an empty burst with up to `most` frames, and counts those that it drops. Control frames
    /// come first, but leave half of the burst to data.
    pub fn receive(&mut self, burst: &mut Burst<Mbuf>, most: usize, counters: &PortCounters) {
        self.receive_gso(burst, most, |_| false, counters);
    }

    /// The same, but it leaves whole the GSO frames that `keeps_gso` allows. Returns how many
    /// frames the burst is on the wire. That is at most [`BURST`], so whole frames need no more
    /// buffers than the budget has for any burst.
    #[inline(never)]
    pub(crate) fn receive_gso(
        &mut self,
        burst: &mut Burst<Mbuf>,
        most: usize,
        keeps_gso: impl Fn(&Mbuf) -> bool,
        counters: &PortCounters,
    ) -> usize {
        self.pool = self.interface.larger_pool.load().unwrap_or(self.pool);
        for _ in 0..most / 2 {
            match self.next_control_frame() {
                Ok(Some(frame)) => burst.push(frame),
                Ok(None) => break,
                Err(reason) => counters.count_drop(reason, 1),
            }
        }
        let mut intake = Intake {
            wire_frames: burst.len(),
            burst,
            most,
            keeps_gso: &keeps_gso,
            pool: self.pool,
        };
        self.receive_data(&mut intake, counters);
        let bytes: usize = intake.burst.iter().map(Mbuf::wire_bytes).sum();
        self.interface.rx_bytes.fetch_add(bytes as u64, Relaxed);
        intake.wire_frames
    }

    /// Whether frames wait that no descriptor tells of.
    pub fn has_pending(&self) -> bool {
        self.batch.next < self.batch.received.len()
    }

    fn next_control_frame(&mut self) -> Result<Option<Mbuf>, DropReason> {
        let received = self.interface.control.receive(&mut self.control_buffer);
        let Some(received) = or_none(received)?.pop() else { return Ok(None) };
        let [buffer] = &self.control_buffer;
        let frame = buffer.get(VIRTIO_HEADER..received.length).ok_or(DropReason::TooLong)?;
        self.pool.copy_of(frame).map(Some).ok_or(DropReason::NoBuffer)
    }

    fn receive_data(&mut self, intake: &mut Intake<'_>, counters: &PortCounters) {
        let mut is_drained = false;
        // Frames that are dropped take a turn too, so that they cannot keep the core here.
        for _ in 0..intake.most {
            if intake.is_full() || is_drained && !self.has_pending() {
                break;
            }
            if !self.has_pending() {
                match or_none(self.interface.data.receive(&mut self.batch.buffers)) {
                    Ok(received) => {
                        is_drained = !received.is_full();
                        self.batch.received = received;
                        self.batch.next = 0;
                    }
                    Err(reason) => counters.count_drop(reason, 1),
                }
            }
            if !self.batch.take_frame(intake, counters) {
                break;
            }
        }
    }
}

/// No frames, unless the error means that one was lost.
fn or_none<T: Default>(received: nix::Result<T>) -> Result<T, DropReason> {
    match received {
        // The kernel had a kind of segmentation that it cannot describe.
        Err(Errno::EINVAL) => Err(DropReason::BadOffload),
        other => Ok(other.unwrap_or_default()),
    }
}

impl Batch {
    /// Moves the next frame, if any, into the burst. Returns false if some of it has to wait.
    fn take_frame(&mut self, intake: &mut Intake<'_>, counters: &PortCounters) -> bool {
        let Some(&received) = self.received.get(self.next) else { return true };
        let is_done = self.try_take(received, intake).unwrap_or_else(|(reason, frames)| {
            counters.count_drop(reason, frames as u64);
            true
        });
        if is_done {
            self.next += 1;
            self.segment = 0;
        }
        is_done
    }

    /// An error says why the rest of the frame is lost, and how many frames that is.
    fn try_take(
        &mut self,
        received: Received,
        intake: &mut Intake<'_>,
    ) -> Result<bool, (DropReason, usize)> {
        let unreadable = (DropReason::BadOffload, 1);
        let bytes = self.buffers[self.next].get_mut(..received.length).ok_or(unreadable)?;
        let offload = match self.offload.take() {
            Some(offload) => offload,
            None => Offload::read(bytes).ok_or(unreadable)?,
        };
        if self.segment == 0
            && let Some((frame, gso)) = offload.whole(bytes, received.tag)
        {
            if intake.wire_frames + gso.segments() > BURST {
                self.offload = Some(offload);
                return Ok(false);
            }
            let frame = intake.pool.copy_of(frame).map(|frame| frame.with_gso(gso));
            let frame = frame.and_then(|frame| with_tag(frame, received.tag).ok());
            if let Some(frame) = frame.filter(intake.keeps_gso) {
                intake.push(frame);
                return Ok(true);
            }
        }
        while !intake.is_full() {
            let lost = |reason| (reason, offload.count() - self.segment);
            let written = self.writer.write(&offload, bytes, self.segment, intake.pool);
            let (frame, is_last) = written.map_err(lost)?;
            intake.push(with_tag(frame, received.tag).map_err(lost)?);
            if is_last {
                return Ok(true);
            }
            self.segment += 1;
        }
        self.offload = Some(offload);
        Ok(false)
    }
}

impl Intake<'_> {
    fn is_full(&self) -> bool {
        self.wire_frames >= self.most
    }

    fn push(&mut self, frame: Mbuf) {
        self.wire_frames += frame.wire_frames();
        self.burst.push(frame);
    }
}

/// Puts back the tag that the kernel took off.
fn with_tag(mut frame: Mbuf, tag: Option<[u8; TAG]>) -> Result<Mbuf, DropReason> {
    let Some(tag) = tag else { return Ok(frame) };
    let mut start = [0; ADDRESSES + TAG];
    start[..ADDRESSES].copy_from_slice(&frame.header()[..ADDRESSES]);
    start[ADDRESSES..].copy_from_slice(&tag);
    frame.replace_start(ADDRESSES, start).then_some(frame).ok_or(DropReason::Runt)
}
