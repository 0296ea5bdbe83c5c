//! A port's queues, of either kind.

use crate::dpdk::{Mbuf, RxQueue, TxQueue};
use crate::linux;
use mtp_core::datapath::bridge::{Burst, PortCounters};
use mtp_core::types::{MacAddr, PortNumber};
use std::os::fd::BorrowedFd;

/// An open port, ready to be given to a switch.
pub struct Port {
    /// Its number in the switch.
    pub number: PortNumber,
    /// Its MAC address, the source of its control frames.
    pub address: MacAddr,
    /// Its receive queues.
    pub rx: Vec<Rx>,
    /// Its transmit queues: at least one.
    pub tx: Vec<Tx>,
    /// Every worker, in the order in which they get this port's queues. One that gets no transmit
    /// queue hands its frames to one that did.
    pub workers: Vec<usize>,
    /// Its queues must not be touched while it has no carrier.
    pub only_with_carrier: bool,
}

/// A receive queue.
pub enum Rx {
    /// A queue of a DPDK device.
    Dpdk(RxQueue),
    /// A Linux interface, read through packet sockets.
    Linux(linux::Receiver),
}

/// A transmit queue.
pub enum Tx {
    /// A queue of a DPDK device.
    Dpdk(TxQueue),
    /// A Linux interface, written through packet sockets.
    Linux(Box<linux::Sender>),
}

impl Rx {
    /// Fills an empty burst, and returns how many frames it is on the wire. That is more than its
    /// length if it has GSO frames, each of which `keeps_gso` must allow.
    #[inline(always)]
    pub(super) fn receive(
        &mut self,
        burst: &mut Burst<Mbuf>,
        most: usize,
        keeps_gso: impl Fn(&Mbuf) -> bool,
        counters: &PortCounters,
    ) -> usize {
        match self {
            Self::Dpdk(queue) => {
                queue.receive(burst, most);
                burst.len()
            }
            Self::Linux(receiver) => receiver.receive_gso(burst, most, keeps_gso, counters),
        }
    }

    /// The file descriptors to sleep on until frames come. With none, the queue can only be polled.
    pub fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        match self {
            Self::Dpdk(queue) => queue.descriptor().into_iter().collect(),
            Self::Linux(receiver) => receiver.descriptors().into(),
        }
    }

    pub(super) fn has_pending(&self) -> bool {
        match self {
            Self::Dpdk(queue) => queue.has_pending(),
            Self::Linux(receiver) => receiver.has_pending(),
        }
    }
}

impl Tx {
    /// Leaves in the burst what the port did not take. Returns false if the link proves to be down.
    #[inline(always)]
    pub(super) fn send(&mut self, burst: &mut Burst<Mbuf>, counters: &PortCounters) -> bool {
        let offered = burst.len();
        match self {
            Self::Dpdk(queue) => queue.send(burst),
            Self::Linux(sender) => return sender.send_and_count(burst, counters),
        }
        counters.tx_frames.add((offered - burst.len()) as u64);
        true
    }

    /// Whether it can be given GSO frames whole.
    pub(super) fn takes_gso(&self) -> bool {
        matches!(self, Self::Linux(sender) if sender.takes_gso())
    }
}
