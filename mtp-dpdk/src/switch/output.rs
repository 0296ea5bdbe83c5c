//! One forwarding core's way out to every port. MTP frames go ahead of data.

use super::{Tx, lane, tap::Taps};
use crate::dpdk::Mbuf;
use arrayvec::ArrayVec;
use mtp_core::api::Direction;
use mtp_core::bridge::{Burst, Counters, Drop};
use mtp_core::budget::{BATCH, HANDOFF};
use mtp_core::types::{Instant, PortNumber, PortSet};
use mtp_core::wire;

pub type Batch = (PortNumber, ArrayVec<Mbuf, BATCH>);
pub type Outbound = (PortNumber, Mbuf);

pub enum Way {
    None,
    Own(Box<Queue>),
    /// Two cores must not send on one queue, so this worker sends for us.
    Worker(usize),
}

impl Way {
    pub fn own(tx: Tx) -> Self {
        Self::Own(Box::new(Queue { tx, backlog: Burst::new() }))
    }
}

pub struct Queue {
    tx: Tx,
    /// MTP frames that the port has not taken yet. No data is sent past them.
    backlog: Burst<Mbuf>,
}

pub struct Outputs {
    ways: Box<[Way; 256]>,
    backlogged: PortSet,
    /// The ports whose links have proved to be down, until the worker has passed that on.
    pub failed: PortSet,
    pub taps: Taps,
    from_control: lane::Receiver<Outbound>,
    pub to_workers: Vec<lane::Sender<Batch>>,
    pub from_workers: Vec<lane::Receiver<Batch>>,
}

impl Outputs {
    pub fn new(from_control: lane::Receiver<Outbound>) -> Self {
        let ways = Box::new(std::array::from_fn(|_| Way::None));
        Self {
            ways,
            backlogged: PortSet::EMPTY,
            failed: PortSet::EMPTY,
            taps: Taps::default(),
            from_control,
            to_workers: Vec::new(),
            from_workers: Vec::new(),
        }
    }

    pub fn swap(&mut self, port: PortNumber, way: &mut Way) {
        std::mem::swap(&mut self.ways[port.index()], way);
        self.backlogged.remove(port);
    }

    pub fn has_control_frames(&self) -> bool {
        !self.from_control.is_empty()
    }

    pub fn is_backlogged(&self) -> bool {
        !self.backlogged.is_empty()
    }

    /// Sends data, and leaves in the burst what found no room.
    #[inline(always)]
    pub fn send(
        &mut self,
        port: PortNumber,
        burst: &mut Burst<Mbuf>,
        paused: &PortSet,
        counters: &Counters,
    ) {
        match &mut self.ways[port.index()] {
            Way::Own(queue) if queue.backlog.is_empty() && !paused.contains(port) => {
                let works = queue.tx.send(burst, counters.port(port));
                if !works {
                    self.failed.insert(port);
                }
            }
            Way::Worker(worker) => {
                let lane = &mut self.to_workers[*worker];
                while !burst.is_empty() && lane.room() > 0 {
                    lane.push((port, burst.drain(..burst.len().min(BATCH)).collect()));
                }
            }
            _ => {}
        }
    }

    /// Sends what the control core and the other workers have left for us.
    #[inline(always)]
    pub fn relay(&mut self, paused: &PortSet, counters: &Counters, now: Instant) {
        if self.has_control_frames() || self.is_backlogged() {
            self.relay_control(paused, counters, now);
        }
        for lane in 0..self.from_workers.len() {
            if !self.from_workers[lane].is_empty() {
                self.relay_data(lane, paused, counters);
            }
        }
    }

    #[inline(never)]
    fn relay_control(&mut self, paused: &PortSet, counters: &Counters, now: Instant) {
        for _ in 0..BATCH {
            let Some((port, frame)) = self.from_control.pop() else { break };
            let Way::Own(queue) = &mut self.ways[port.index()] else {
                counters.port(port).drop(Drop::TxFull, 1);
                continue;
            };
            self.taps.see(port, Direction::Out, std::slice::from_ref(&frame), now);
            if queue.backlog.is_full() {
                // Whatever is lost will be sent again, and the newest is worth most.
                queue.backlog.remove(0);
                counters.port(port).drop(Drop::TxFull, 1);
            }
            // Hellos pass records, but not each other.
            let hellos =
                || queue.backlog.iter().take_while(|frame| wire::is_hello(frame.bytes())).count();
            let place = if wire::is_hello(frame.bytes()) { hellos() } else { queue.backlog.len() };
            queue.backlog.insert(place, frame);
            self.backlogged.insert(port);
        }
        for port in self.backlogged.iter() {
            let Way::Own(queue) = &mut self.ways[port.index()] else { continue };
            if paused.contains(port) {
                counters.port(port).drop(Drop::TxFull, queue.backlog.len() as u64);
                queue.backlog.clear();
            } else if !queue.tx.send(&mut queue.backlog, counters.port(port)) {
                self.failed.insert(port);
            }
            self.backlogged.set(port, !queue.backlog.is_empty());
        }
    }

    #[inline(never)]
    fn relay_data(&mut self, lane: usize, paused: &PortSet, counters: &Counters) {
        for _ in 0..HANDOFF {
            let Some((port, batch)) = self.from_workers[lane].pop() else { break };
            let mut burst: Burst<Mbuf> = batch.into_iter().collect();
            self.send(port, &mut burst, paused, counters);
            counters.port(port).drop(Drop::TxFull, burst.len() as u64);
        }
    }
}
