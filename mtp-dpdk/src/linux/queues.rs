//! An interface's two directions, in the shape of DPDK's queues.

use super::Interface;
use super::mtu::MAX_MTU;
use super::offload::{Offload, VIRTIO_HEADER};
use crate::dpdk::{Mbuf, Pool};
use mtp_core::datapath::bridge::{Burst, DropReason, Frame, PortCounters};
use mtp_core::protocols::mtp::wire::MAX_FRAME;
use nix::errno::Errno;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, atomic::Ordering::Relaxed};

/// The largest GSO frame that Linux makes, with BIG TCP, and room for its headers. The memory
/// is not touched until such a frame comes.
const MAX_GSO_FRAME: usize = VIRTIO_HEADER + (512 << 10) + 256;
/// The longest frame of any port, with its header and three tags.
const MAX_PORT_FRAME: usize = MAX_MTU as usize + 26;
/// The bytes of a frame's two MAC addresses, which a tag follows.
const ADDRESSES: usize = 12;
const TAG: usize = 4;

/// The receive queue of a Linux interface. It segments GSO frames and completes checksums.
pub struct Receiver {
    interface: Arc<Interface>,
    pool: Pool,
    buffer: Box<[u8]>,
    /// For a frame that is too long for one mbuf.
    whole: Box<[u8]>,
    /// Boxed, since every kind of receive queue takes the room of the largest.
    pending: Box<Option<Pending>>,
}

/// A GSO frame in the buffer that has more segments to give.
struct Pending {
    offload: Offload,
    tag: Option<[u8; TAG]>,
    segment: usize,
}

impl Receiver {
    /// Makes a queue that receives into buffers from `pool`.
    pub fn new(interface: Arc<Interface>, pool: Pool) -> Self {
        let buffer = vec![0; MAX_GSO_FRAME].into();
        let whole = vec![0; MAX_PORT_FRAME].into();
        Self { interface, pool, buffer, whole, pending: Box::new(None) }
    }

    /// The sockets to sleep on: that for control frames, and that for data.
    pub fn descriptors(&self) -> [BorrowedFd<'_>; 2] {
        [self.interface.control.0.as_fd(), self.interface.data.0.as_fd()]
    }

    /// Fills an empty burst with up to `most` frames, and counts those that it drops. Control frames
    /// come first, but leave half of the burst to data.
    pub fn receive(&mut self, burst: &mut Burst<Mbuf>, most: usize, counters: &PortCounters) {
        self.pool = self.interface.larger_pool.load().unwrap_or(self.pool);
        for _ in 0..most / 2 {
            let buffer = &mut self.whole[..VIRTIO_HEADER + MAX_FRAME + 64];
            let Ok(received) = self.interface.control.receive(buffer) else { break };
            match buffer.get(VIRTIO_HEADER..received.length).map(|frame| self.pool.copy_of(frame)) {
                Some(Some(frame)) => burst.push(frame),
                Some(None) => counters.count_drop(DropReason::NoBuffer, 1),
                None => counters.count_drop(DropReason::TooLong, 1),
            }
        }
        for _ in burst.len()..most {
            match self.next_data_frame() {
                Ok(Some(frame)) => burst.push(frame),
                Ok(None) => break,
                Err(reason) => counters.count_drop(reason, 1),
            }
        }
        let bytes: usize = burst.iter().map(Frame::length).sum();
        self.interface.rx_bytes.fetch_add(bytes as u64, Relaxed);
    }

    /// Whether frames wait that no descriptor tells of.
    pub fn has_pending(&self) -> bool {
        self.pending.is_some()
    }

    /// The next segment of the frame in the buffer, or else the socket's next frame, if any.
    fn next_data_frame(&mut self) -> Result<Option<Mbuf>, DropReason> {
        let pending = match self.pending.take() {
            Some(pending) => Some(pending),
            None => self.read()?,
        };
        pending.map(|pending| self.next_segment(pending)).transpose()
    }

    fn read(&mut self) -> Result<Option<Pending>, DropReason> {
        match self.interface.data.receive(&mut self.buffer) {
            Ok(received) if received.length > MAX_GSO_FRAME => Err(DropReason::BadOffload),
            Ok(received) => {
                let offload = Offload::read(&mut self.buffer[..received.length]);
                let offload = offload.ok_or(DropReason::BadOffload)?;
                Ok(Some(Pending { offload, tag: received.tag, segment: 0 }))
            }
            // The kernel had a kind of segmentation that it cannot describe.
            Err(Errno::EINVAL) => Err(DropReason::BadOffload),
            Err(_) => Ok(None),
        }
    }

    /// Makes the next frame out of the buffer, and puts back the tag that the kernel took off.
    fn next_segment(&mut self, pending: Pending) -> Result<Mbuf, DropReason> {
        let Pending { offload, tag, segment } = pending;
        let mut written = None;
        let mut frame = self.pool.frame(|buffer| {
            written = offload.write(&self.buffer, segment, buffer);
            written.map_or(0, |(length, _)| length)
        });
        if frame.is_some() && written.is_none() {
            written = offload.write(&self.buffer, segment, &mut self.whole);
            let is_too_long = offload.segment_length() > MAX_PORT_FRAME;
            let (length, _) = written.ok_or(if is_too_long {
                DropReason::TooLong
            } else {
                DropReason::BadOffload
            })?;
            frame = self.pool.copy_of(&self.whole[..length]);
        }
        let (mut frame, (_, is_last)) = frame.zip(written).ok_or(DropReason::NoBuffer)?;
        *self.pending = (!is_last).then_some(Pending { offload, tag, segment: segment + 1 });
        if let Some(tag) = tag {
            let header = frame.header();
            let mut start = [0; ADDRESSES + TAG];
            start[..ADDRESSES].copy_from_slice(&header[..ADDRESSES]);
            start[ADDRESSES..].copy_from_slice(&tag);
            if !frame.replace_start(ADDRESSES, start) {
                return Err(DropReason::Runt);
            }
        }
        Ok(frame)
    }
}
