//! One forwarding core's transmit path to every port. MTP frames go ahead of data.

mod gso;

use super::{Tx, shaper::Shaping, shared::View, tap::Taps};
use crate::dpdk::Mbuf;
use crate::linux::Segmenter;
use arrayvec::ArrayVec;
use mtp_core::api::Direction;
use mtp_core::budget::{BATCH, HANDOFF};
use mtp_core::datapath::bridge::{Burst, Counters, DropReason, PortCounters, Recheck};
use mtp_core::datapath::fdb::FdbHandle;
use mtp_core::datapath::lag_map::Lag;
use mtp_core::protocols::mtp::wire;
use mtp_core::types::{Instant, PortNumber, PortSet};
use rtrb::{Consumer, Producer};

/// Frames that one worker hands to another, with the port to send them on.
pub type Batch = (PortNumber, ArrayVec<Mbuf, BATCH>);
/// A frame from the control core, with the port to send it on.
pub type Outbound = (PortNumber, Mbuf);

/// What a worker sends by, and counts in, during one round.
pub struct Round<'a> {
    pub view: &'a View,
    pub fdb: FdbHandle<'a>,
    pub counters: &'a Counters,
    pub now: Instant,
}

/// How one worker sends on one port.
pub enum TxPath {
    /// The port has no device.
    None,
    /// It has a transmit queue of its own.
    Own(Box<Queue>),
    /// It hands its frames to this worker, since two cores must not send on one queue.
    Worker(usize),
}

impl TxPath {
    pub fn own(tx: Tx) -> Self {
        Self::Own(Box::new(Queue { tx, backlog: Burst::new() }))
    }
}

/// A transmit queue, and the control frames that wait for it.
pub struct Queue {
    tx: Tx,
    /// MTP frames that the port has not taken yet. No data is sent past them.
    backlog: Burst<Mbuf>,
}

/// One worker's transmit paths and egress queues, by port.
pub struct Outputs {
    tx_paths: Box<[TxPath; 256]>,
    backlogged: PortSet,
    shapings: Box<[Shaping; 256]>,
    /// The ports that have egress queues, and those of ours in which frames wait.
    shaped: PortSet,
    queued: PortSet,
    /// The ports whose links have proved to be down, until the worker has passed that on.
    pub failed: PortSet,
    pub taps: Taps,
    /// It is taken out while it is in use.
    segmenter: Option<Segmenter>,
    from_control: Consumer<Outbound>,
    pub to_workers: Vec<Producer<Batch>>,
    pub from_workers: Vec<Consumer<Batch>>,
}

impl Outputs {
    pub fn new(from_control: Consumer<Outbound>) -> Self {
        let tx_paths = Box::new(std::array::from_fn(|_| TxPath::None));
        Self {
            tx_paths,
            backlogged: PortSet::EMPTY,
            shapings: Box::new(std::array::from_fn(|_| Shaping::None)),
            shaped: PortSet::EMPTY,
            queued: PortSet::EMPTY,
            failed: PortSet::EMPTY,
            taps: Taps::default(),
            segmenter: Some(Segmenter::new()),
            from_control,
            to_workers: Vec::new(),
            from_workers: Vec::new(),
        }
    }

    /// Exchanges a port's transmit path for another.
    pub fn swap(&mut self, port: PortNumber, tx_path: &mut TxPath) {
        std::mem::swap(&mut self.tx_paths[port.index()], tx_path);
        self.backlogged.remove(port);
    }

    /// Exchanges a port's egress queues for others, and drops the frames in the old ones.
    pub fn swap_shaping(&mut self, port: PortNumber, shaping: &mut Shaping, counters: &Counters) {
        self.shaped.set(port, !matches!(shaping, Shaping::None));
        self.queued.remove(port);
        std::mem::swap(&mut self.shapings[port.index()], shaping);
        if let Shaping::Own(old) = shaping {
            old.clear(counters.port(port));
        }
    }

    /// When the next frame may leave an egress queue.
    pub fn due(&self, now: Instant) -> Instant {
        let due = |port: PortNumber| match &self.shapings[port.index()] {
            Shaping::Own(shaper) => shaper.due(now),
            _ => Instant::NEVER,
        };
        self.queued.iter().map(due).fold(Instant::NEVER, Instant::min)
    }

    /// Whether the control core has left frames to send.
    pub fn has_control_frames(&self) -> bool {
        !self.from_control.is_empty()
    }

    /// Whether a port has yet to take some control frames.
    pub fn is_backlogged(&self) -> bool {
        !self.backlogged.is_empty()
    }

    /// Sends the bridge's frames for a port or a LAG, and leaves in the burst what found no room.
    #[inline(always)]
    pub fn send(&mut self, port: PortNumber, burst: &mut Burst<Mbuf>, round: &Round<'_>) {
        match round.view.snapshot.lag_map().lag_of(port) {
            None => {
                self.taps.see(port, Direction::Out, burst, round.now);
                self.send_on(port, burst, round);
            }
            Some(lag) => self.send_to_lag(lag, burst, round),
        }
    }

    #[inline(never)]
    fn send_to_lag(&mut self, lag: &Lag, burst: &mut Burst<Mbuf>, round: &Round<'_>) {
        lag.split(burst, |member, frames| {
            self.taps.see(member, Direction::Out, frames, round.now);
            self.send_on(member, frames, round);
            round.counters.port(member).count_drop(DropReason::TxFull, frames.len() as u64);
        });
    }

    #[inline(always)]
    fn send_on(&mut self, port: PortNumber, burst: &mut Burst<Mbuf>, round: &Round<'_>) {
        match &mut self.tx_paths[port.index()] {
            _ if self.shaped.contains(port) => self.queue(port, burst, round),
            TxPath::Own(queue) if queue.backlog.is_empty() && !round.view.paused.contains(port) => {
                let works = queue.tx.send(burst, round.counters.port(port));
                if !works {
                    self.failed.insert(port);
                }
            }
            &mut TxPath::Worker(worker) => self.hand_over(worker, port, burst),
            _ => {}
        }
    }

    #[inline]
    fn hand_over(&mut self, worker: usize, port: PortNumber, burst: &mut Burst<Mbuf>) {
        let ring = &mut self.to_workers[worker];
        while !burst.is_empty() && ring.slots() > 0 {
            _ = ring.push((port, burst.drain(..burst.len().min(BATCH)).collect()));
        }
    }

    /// Adds to a port's egress queues, and sends from them what is due.
    #[inline(never)]
    fn queue(&mut self, port: PortNumber, burst: &mut Burst<Mbuf>, round: &Round<'_>) {
        match (&mut self.shapings[port.index()], &mut self.tx_paths[port.index()]) {
            (&mut Shaping::Worker(worker), _) => self.hand_over(worker, port, burst),
            (Shaping::Own(shaper), tx_path) => {
                let recheck = Recheck::new(port, &round.view.snapshot, round.fdb);
                shaper.queues.follow(recheck);
                shaper.queues.put(burst, round.counters.port(port), round.now);
                match tx_path {
                    TxPath::Own(queue) if !round.view.paused.contains(port) => {
                        let tx = queue.backlog.is_empty().then_some(&mut queue.tx);
                        if !shaper.serve(tx, recheck, round.counters.port(port), round.now) {
                            self.failed.insert(port);
                        }
                    }
                    _ => shaper.clear(round.counters.port(port)),
                }
                self.queued.set(port, !shaper.is_empty());
            }
            (Shaping::None, _) => {}
        }
    }

    /// Sends a beat past the egress queues. Control frames that wait will do instead.
    #[inline]
    pub fn send_beat(&mut self, port: PortNumber, beat: Option<Mbuf>, counters: &PortCounters) {
        let Some(beat) = beat else { return counters.count_drop(DropReason::NoBuffer, 1) };
        if let TxPath::Own(queue) = &mut self.tx_paths[port.index()]
            && queue.backlog.is_empty()
        {
            queue.backlog.push(beat);
            if !queue.tx.send(&mut queue.backlog, counters) {
                self.failed.insert(port);
            }
            // A port that has no room for it has other frames to send.
            queue.backlog.clear();
        }
    }

    /// Sends what the control core and the other workers have left for us, and what is queued.
    #[inline(always)]
    pub fn relay(&mut self, round: &Round<'_>) {
        if self.has_control_frames() || self.is_backlogged() {
            self.relay_control(round);
        }
        for ring in 0..self.from_workers.len() {
            if !self.from_workers[ring].is_empty() {
                self.relay_data(ring, round);
            }
        }
        if !self.queued.is_empty() {
            for port in self.queued.iter() {
                self.queue(port, &mut Burst::new(), round);
            }
        }
    }

    #[inline(never)]
    fn relay_control(&mut self, round: &Round<'_>) {
        for _ in 0..BATCH {
            let Ok((port, frame)) = self.from_control.pop() else { break };
            let TxPath::Own(queue) = &mut self.tx_paths[port.index()] else {
                round.counters.port(port).count_drop(DropReason::TxFull, 1);
                continue;
            };
            self.taps.see(port, Direction::Out, std::slice::from_ref(&frame), round.now);
            if queue.backlog.is_full() {
                // Whatever is lost will be sent again, and the newest is worth most.
                queue.backlog.remove(0);
                round.counters.port(port).count_drop(DropReason::TxFull, 1);
            }
            // Hellos pass records, but not each other.
            let hellos =
                || queue.backlog.iter().take_while(|frame| wire::is_hello(frame.bytes())).count();
            let place = if wire::is_hello(frame.bytes()) { hellos() } else { queue.backlog.len() };
            queue.backlog.insert(place, frame);
            self.backlogged.insert(port);
        }
        for port in self.backlogged.iter() {
            let TxPath::Own(queue) = &mut self.tx_paths[port.index()] else { continue };
            if round.view.paused.contains(port) {
                round
                    .counters
                    .port(port)
                    .count_drop(DropReason::TxFull, queue.backlog.len() as u64);
                queue.backlog.clear();
            } else if !queue.tx.send(&mut queue.backlog, round.counters.port(port)) {
                self.failed.insert(port);
            }
            self.backlogged.set(port, !queue.backlog.is_empty());
        }
    }

    #[inline(never)]
    fn relay_data(&mut self, ring: usize, round: &Round<'_>) {
        for _ in 0..HANDOFF {
            let Ok((port, batch)) = self.from_workers[ring].pop() else { break };
            let mut burst: Burst<Mbuf> = batch.into_iter().collect();
            self.send_on(port, &mut burst, round);
            round.counters.port(port).count_drop(DropReason::TxFull, burst.len() as u64);
        }
    }
}
