//! A DPDK device's queues. Each has one owner, and keeps its port open.

use super::{Ethdev, Mbuf, memif, messages, pmd::Pmd};
use dpdk_sys::*;
use mtp_core::datapath::bridge::Burst;
use std::os::fd::BorrowedFd;
use std::{fmt, panic::AssertUnwindSafe, sync::Arc};

/// One receive queue of a port. Only its owner can poll it.
#[derive(Debug)]
pub struct RxQueue {
    queue: Queue<memif::Receiver>,
    /// Whether a burst is taken in several calls.
    in_steps: bool,
    _keeps_open: Arc<Ethdev>,
}

/// One transmit queue of a port. Only its owner can send on it.
#[derive(Debug)]
pub struct TxQueue {
    queue: Queue<memif::Sender>,
    _keeps_open: Arc<Ethdev>,
}

enum Queue<M> {
    Dpdk { port: u16, index: u16 },
    Memif(Box<AssertUnwindSafe<M>>),
}

impl<M> fmt::Debug for Queue<M> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dpdk { port, index } => write!(out, "queue {index} of port {port}"),
            Self::Memif(_) => out.write_str("a memif queue"),
        }
    }
}

impl RxQueue {
    pub(super) fn of_pmd(ethdev: &Arc<Ethdev>, pmd: &Pmd, index: u16) -> Self {
        let queue = Queue::Dpdk { port: pmd.id, index };
        Self { queue, in_steps: pmd.refills_little(), _keeps_open: ethdev.clone() }
    }

    pub(super) fn of_memif(ethdev: &Arc<Ethdev>, receiver: memif::Receiver) -> Self {
        let queue = Queue::Memif(Box::new(AssertUnwindSafe(receiver)));
        Self { queue, in_steps: false, _keeps_open: ethdev.clone() }
    }

    /// Adds received frames to the burst, up to `most` frames in all.
    #[inline(always)]
    pub fn receive(&mut self, burst: &mut Burst<Mbuf>, most: usize) {
        let held = burst.len();
        let room = most.min(burst.capacity()).saturating_sub(held);
        match &mut self.queue {
            Queue::Memif(receiver) => receiver.receive(burst, room),
            // SAFETY: the queue is ours alone, an `Mbuf` is a pointer, and the burst has that room.
            &mut Queue::Dpdk { port, index } => unsafe {
                let frames = burst.as_mut_ptr().add(held).cast();
                let count = if self.in_steps {
                    mtp_rx_steps(port, index, frames, room as u16)
                } else {
                    mtp_rx_burst(port, index, frames, room as u16)
                };
                burst.set_len(held + usize::from(count));
            },
        }
    }

    /// A file descriptor that is readable once a frame has come, if the port was set up with receive
    /// interrupts.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        match &self.queue {
            Queue::Memif(receiver) => receiver.descriptor(),
            // SAFETY: the port is open, and it keeps the descriptor open for as long as it is.
            &Queue::Dpdk { port, index } => messages::quietly(|| unsafe {
                let descriptor = rte_eth_dev_rx_intr_ctl_q_get_fd(port, index);
                (descriptor >= 0).then(|| BorrowedFd::borrow_raw(descriptor))
            }),
        }
    }

    /// Whether frames wait of which the descriptor does not tell.
    pub(crate) fn has_pending(&self) -> bool {
        matches!(&self.queue, Queue::Memif(receiver) if receiver.has_pending())
    }
}

impl TxQueue {
    pub(super) fn of_pmd(ethdev: &Arc<Ethdev>, pmd: &Pmd, index: u16) -> Self {
        Self { queue: Queue::Dpdk { port: pmd.id, index }, _keeps_open: ethdev.clone() }
    }

    pub(super) fn of_memif(ethdev: &Arc<Ethdev>, sender: memif::Sender) -> Self {
        let queue = Queue::Memif(Box::new(AssertUnwindSafe(sender)));
        Self { queue, _keeps_open: ethdev.clone() }
    }

    /// Sends a burst, and leaves in it what the port did not take.
    #[inline(always)]
    pub fn send(&mut self, burst: &mut Burst<Mbuf>) {
        match &mut self.queue {
            Queue::Memif(sender) => sender.send(burst),
            // SAFETY: the queue is ours alone. The driver owns what it took; the rest moves to the
            // front.
            &mut Queue::Dpdk { port, index } => unsafe {
                let frames = burst.as_mut_ptr();
                let count = burst.len();
                let sent = usize::from(mtp_tx_burst(port, index, frames.cast(), count as u16));
                if sent < count {
                    frames.copy_from(frames.add(sent), count - sent);
                }
                burst.set_len(count - sent);
            },
        }
    }
}
