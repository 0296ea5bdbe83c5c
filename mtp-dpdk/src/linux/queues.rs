//! An interface's two directions, in the shape of DPDK's queues.

use super::Interface;
use super::offload::{NOTE, Unfinished};
use crate::dpdk::{Mbuf, Pool};
use arrayvec::ArrayVec;
use mtp_core::bridge::{Burst, Drop, Frame, PortCounters};
use mtp_core::wire::{self, MAX_FRAME};
use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, send};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::{Arc, atomic::Ordering::Relaxed};

/// The largest unsegmented frame that Linux makes by default, with room for its headers.
const LARGEST: usize = NOTE + 65_536 + 256;
const ADDRESSES: usize = 12;
/// A burst no longer than this cannot have filled a queue.
const LIGHT_LOAD: usize = 4;

pub struct Receiver {
    interface: Arc<Interface>,
    pool: Pool,
    buffer: Box<[u8]>,
    pending: Option<Pending>,
}

/// A frame in the buffer that has more segments to give.
#[derive(Clone, Copy)]
struct Pending {
    length: usize,
    tag: Option<[u8; 4]>,
    segment: usize,
}

impl Receiver {
    pub fn new(interface: Arc<Interface>, pool: Pool) -> Self {
        Self { interface, pool, buffer: vec![0; LARGEST].into(), pending: None }
    }

    pub fn descriptors(&self) -> [BorrowedFd<'_>; 2] {
        [self.interface.control.0.as_fd(), self.interface.data.0.as_fd()]
    }

    /// MTP frames come first, but leave half of the burst to data.
    pub fn receive(&mut self, burst: &mut Burst<Mbuf>, most: usize, counters: &PortCounters) {
        for _ in 0..most / 2 {
            let mut length = 0;
            let frame = self.pool.frame(|buffer| {
                length =
                    self.interface.control.receive(buffer).map_or(0, |received| received.length);
                length
            });
            let Some(frame) = frame.filter(|_| length > 0) else { break };
            burst.push(frame);
        }
        for _ in burst.len()..most {
            let next = self.pending.take().map_or_else(|| self.read(), |pending| Ok(Some(pending)));
            match next.and_then(|next| next.map(|pending| self.finish(pending)).transpose()) {
                Ok(Some(frame)) => burst.push(frame),
                Ok(None) => break,
                Err(reason) => counters.drop(reason, 1),
            }
        }
        let bytes: usize = burst.iter().map(Frame::length).sum();
        self.interface.rx_bytes.fetch_add(bytes as u64, Relaxed);
    }

    /// Whether frames wait that no descriptor tells of.
    pub fn has_pending(&self) -> bool {
        self.pending.is_some()
    }

    fn read(&mut self) -> Result<Option<Pending>, Drop> {
        match self.interface.data.receive(&mut self.buffer) {
            Ok(received) if received.length > LARGEST => Err(Drop::BadOffload),
            Ok(received) => {
                Ok(Some(Pending { length: received.length, tag: received.tag, segment: 0 }))
            }
            // The kernel had a kind of segmentation that it cannot describe.
            Err(Errno::EINVAL) => Err(Drop::BadOffload),
            Err(_) => Ok(None),
        }
    }

    fn finish(&mut self, pending: Pending) -> Result<Mbuf, Drop> {
        let unfinished = Unfinished::new(&self.buffer[..pending.length]).ok_or(Drop::BadOffload)?;
        let (mut written, mut room) = (None, 0);
        let frame = self.pool.frame(|buffer| {
            (room, written) = (buffer.len(), unfinished.write(pending.segment, buffer));
            written.map_or(0, |(length, _)| length)
        });
        let mut frame = frame.ok_or(Drop::NoBuffer)?;
        let (_, is_last) = written.ok_or(if unfinished.segment_length() > room {
            Drop::TooLong
        } else {
            Drop::BadOffload
        })?;
        self.pending = (!is_last).then_some(Pending { segment: pending.segment + 1, ..pending });
        if let Some(tag) = pending.tag {
            let header = frame.header();
            let start: [u8; 16] =
                std::array::from_fn(
                    |at| if at < ADDRESSES { header[at] } else { tag[at - ADDRESSES] },
                );
            frame.replace_start(ADDRESSES, start).then_some(()).ok_or(Drop::Runt)?;
        }
        Ok(frame)
    }
}

pub struct Sender {
    interface: Arc<Interface>,
    /// The last hello. To a neighbour, a copy of it means nothing.
    hello: ArrayVec<u8, MAX_FRAME>,
}

impl Sender {
    pub fn new(interface: Arc<Interface>) -> Self {
        Self { interface, hello: ArrayVec::new() }
    }

    /// Leaves in the burst what may fit later. Returns how many frames the kernel refused for good,
    /// and whether that shows the link to be down.
    pub fn send(&mut self, burst: &mut Burst<Mbuf>) -> (usize, bool) {
        let (mut done, mut refused, is_light) = (0, 0, burst.len() <= LIGHT_LOAD);
        for frame in burst.iter().map(Mbuf::bytes) {
            if wire::is_hello(frame) {
                self.hello = frame.try_into().unwrap_or_default();
            }
            match self.send_one(frame) {
                Err(Errno::EAGAIN) => break,
                Err(_) => refused += 1,
                Ok(bytes) => _ = self.interface.tx_bytes.fetch_add(bytes as u64, Relaxed),
            }
            done += 1;
        }
        burst.drain(..done);
        (refused, refused > 0 && self.is_down(is_light))
    }

    fn send_one(&self, frame: &[u8]) -> nix::Result<usize> {
        send(self.interface.control.0.as_raw_fd(), frame, MsgFlags::empty())
    }

    /// The kernel reports a lost carrier a millisecond or so after sends begin to fail. A refusal
    /// may also be about the one frame, so a hello is tried; or about congestion, so there must be none.
    fn is_down(&self, is_light: bool) -> bool {
        match self.send_one(&self.hello) {
            Err(Errno::ENETDOWN | Errno::ENXIO) => true,
            Err(Errno::ENOBUFS) => is_light && self.interface.control.is_drained(),
            _ => false,
        }
    }
}
