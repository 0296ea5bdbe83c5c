//! What leaves by an interface, in the shape of a DPDK transmit queue.

use super::Interface;
use super::offload::{VIRTIO_HEADER, virtio_header};
use super::socket::SEND_BATCH;
use crate::dpdk::Mbuf;
use arrayvec::ArrayVec;
use mtp_core::datapath::bridge::{Burst, DropReason, Frame, PortCounters};
use mtp_core::protocols::mtp::wire::{self, MAX_FRAME};
use nix::errno::Errno;
use std::io::IoSlice;
use std::sync::{Arc, atomic::Ordering::Relaxed};

/// The most buffers and virtio headers in one system call.
const MAX_PARTS: usize = 256;
/// A burst no longer than this cannot have filled a queue.
const LIGHT_LOAD: usize = 4;

/// A transmit queue of a Linux interface.
pub struct Sender {
    interface: Arc<Interface>,
    /// The last hello. To a neighbour, a copy of it means nothing.
    hello: ArrayVec<u8, MAX_FRAME>,
}

/// What became of a burst's frames, counted as on the wire.
#[derive(Default)]
struct Outcome {
    sent: usize,
    /// Refused as being over the interface's MTU.
    too_long: usize,
    /// Refused for good, for any other reason.
    failed: usize,
    is_down: bool,
}

impl Sender {
    /// Makes a queue. An interface may have one for each core.
    pub fn new(interface: Arc<Interface>) -> Self {
        Self { interface, hello: ArrayVec::new() }
    }

    /// Whether it can be given GSO frames whole.
    pub(crate) fn takes_gso(&self) -> bool {
        self.interface.takes_gso.load(Relaxed)
    }

    /// Sends a burst, and leaves in it what may fit later. Returns how many frames the kernel
    /// refused for good, and whether that shows the link to be down.
    pub fn send(&mut self, burst: &mut Burst<Mbuf>) -> (usize, bool) {
        let outcome = self.send_burst(burst);
        (outcome.too_long + outcome.failed, outcome.is_down)
    }

    /// The same, but it counts what was sent and refused. Returns false if the link is down.
    pub(crate) fn send_and_count(
        &mut self,
        burst: &mut Burst<Mbuf>,
        counters: &PortCounters,
    ) -> bool {
        let outcome = self.send_burst(burst);
        counters.tx_frames.add(outcome.sent as u64);
        counters.count_drop(DropReason::EgressMtu, outcome.too_long as u64);
        counters.count_drop(DropReason::TxFull, outcome.failed as u64);
        !outcome.is_down
    }

    fn send_burst(&mut self, burst: &mut Burst<Mbuf>) -> Outcome {
        let is_light = wire_frames(burst) <= LIGHT_LOAD;
        self.remember_hello(burst);
        let mut outcome = Outcome::default();
        let mut bytes = 0;
        let mut done = 0;
        while let Some(first) = burst.get(done) {
            match self.send_batch(&burst[done..]) {
                Err(Errno::EAGAIN) => break,
                // Not even the first fits a system call.
                Ok(0) | Err(Errno::EMSGSIZE) => {
                    outcome.too_long += first.wire_frames();
                    done += 1;
                }
                Err(_) => {
                    outcome.failed += first.wire_frames();
                    done += 1;
                }
                Ok(count) => {
                    let sent = &burst[done..done + count];
                    outcome.sent += wire_frames(sent);
                    bytes += sent.iter().map(Mbuf::wire_bytes).sum::<usize>();
                    done += count;
                }
            }
        }
        burst.drain(..done);
        self.interface.tx_bytes.fetch_add(bytes as u64, Relaxed);
        outcome.is_down = outcome.failed > 0 && self.is_down(is_light);
        outcome
    }

    fn remember_hello(&mut self, burst: &[Mbuf]) {
        let Some(hello) = burst.iter().rfind(|frame| wire::is_hello(frame.bytes())) else { return };
        self.hello.clear();
        if hello.length() <= self.hello.capacity() {
            self.hello.extend(hello.segments().flatten().copied().take(MAX_FRAME));
        }
    }

    /// Sends as many of the first frames as one system call takes, and returns their number.
    fn send_batch(&self, frames: &[Mbuf]) -> nix::Result<usize> {
        let header = |frame: &Mbuf| virtio_header(frame.gso(), frame.length());
        let headers: ArrayVec<_, SEND_BATCH> = frames.iter().take(SEND_BATCH).map(header).collect();
        let mut parts = ArrayVec::<IoSlice<'_>, MAX_PARTS>::new();
        let mut ranges = ArrayVec::<_, SEND_BATCH>::new();
        for (frame, header) in frames.iter().zip(&headers) {
            let start = parts.len();
            let mut its_parts = std::iter::once(&header[..]).chain(frame.segments());
            if !its_parts.all(|part| parts.try_push(IoSlice::new(part)).is_ok()) {
                break;
            }
            ranges.push(start..parts.len());
        }
        self.interface.control.send(ranges.into_iter().map(|range| &parts[range]))
    }

    /// Whether a refused frame means that the link is down. The kernel reports a lost carrier a
    /// millisecond or so after sends begin to fail. A refusal may also be about the one frame, so a
    /// hello is tried; or about congestion, so there must be none.
    fn is_down(&self, is_light: bool) -> bool {
        let hello = [IoSlice::new(&[0; VIRTIO_HEADER]), IoSlice::new(&self.hello)];
        match self.interface.control.send(std::iter::once(&hello[..])) {
            Err(Errno::ENETDOWN | Errno::ENXIO) => true,
            Err(Errno::ENOBUFS) => is_light && self.interface.control.is_drained(),
            _ => false,
        }
    }
}

fn wire_frames(frames: &[Mbuf]) -> usize {
    frames.iter().map(Frame::wire_frames).sum()
}
