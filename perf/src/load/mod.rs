//! A load generator for any switch with memif ports.
//!
//! It is the memif client and owns the rings, so it copies nothing: one core of it outruns one
//! core of a switch. It keeps no more frames in flight than the rings hold, so a loss is the switch's.

mod compat;
mod connect;
pub(crate) mod frames;
mod neighbour;
#[allow(unsafe_code)]
mod rings;
pub(crate) mod services;
pub(crate) mod workload;

#[allow(deprecated)]
pub use compat::{Tags, Traffic};

use anyhow::Result;
use frames::{Judge, Order, Sender, Start};
use hdrhistogram::Histogram;
use neighbour::Neighbour;
use rings::{Port, SLOTS};
use std::path::Path;
use std::time::{Duration, Instant};
use workload::{Pattern, Service, Workload};

const BATCH: u16 = 64;
/// The most frames that may be on their way to one port. Two more batches would still fit its ring.
const WINDOW: i64 = (SLOTS - 2 * BATCH) as i64;
const MAX_PORTS: usize = 16;
/// Frames that are out for this long are taken for lost, so that the load goes on.
const GIVE_UP: Duration = Duration::from_millis(50);

/// The load generator, connected to each of one switch's ports.
pub struct Load {
    workload: Workload,
    ports: Vec<Port>,
    senders: Vec<Sender>,
    judges: Vec<Judge>,
    neighbours: Vec<Neighbour>,
    /// By port: the frames sent into it, those due out of it, and those that came out of it whole.
    /// A LAG's frames count for its first member.
    sent: [u64; MAX_PORTS],
    due: [u64; MAX_PORTS],
    received: [u64; MAX_PORTS],
    damaged: u64,
}

/// The result of one spell of load.
#[derive(Clone, Copy, Debug, Default)]
pub struct Turn {
    /// Millions of frames that came back, a second.
    pub mpps: f64,
    /// The frames that did not come back whole. It is negative if too many came.
    pub lost: i64,
    /// The frames that came back at a wrong port, or with a wrong length, tag or marker.
    pub damaged: u64,
    /// The share of the time with nothing to do. Near 0, the rate is ours and not the switch's.
    pub waiting: f64,
}

impl Load {
    /// Connects to each port of the switch at this memif socket. `queues` is how many transmit
    /// queues the switch opens on a port.
    pub(crate) fn attach(socket: &Path, workload: Workload, queues: usize) -> Result<Self> {
        let port = |id: usize| {
            connect::attach(socket, id as u32, queues, |slot| frames::template(&workload, id, slot))
        };
        Ok(Self {
            workload,
            ports: (0..workload.ports()).map(port).collect::<Result<_>>()?,
            senders: workload.senders().map(|side| Sender::new(&workload, side)).collect(),
            judges: (0..workload.ports()).map(|port| Judge::new(&workload, port)).collect(),
            neighbours: (0..workload.links)
                .map(|side| Neighbour::new(side, workload))
                .collect::<Result<_>>()?,
            sent: [0; _],
            due: [0; _],
            received: [0; _],
            damaged: 0,
        })
    }

    /// Lets the neighbours, if there are any, talk with the switch until they have said all.
    pub fn converse(&mut self) -> Result<()> {
        let start = Instant::now();
        let mut quiet_since = Instant::now();
        // The switch sends again what they missed, within a third of a second.
        while !self.neighbours.is_empty() && quiet_since.elapsed() < Duration::from_millis(500) {
            anyhow::ensure!(start.elapsed() < Duration::from_secs(30), "the links do not settle");
            for (neighbour, port) in self.neighbours.iter_mut().zip(&mut self.ports) {
                if !neighbour.step(port)? {
                    quiet_since = Instant::now();
                }
            }
            std::thread::sleep(neighbour::STEP);
        }
        Ok(())
    }

    /// Has each side join its groups.
    pub(crate) fn join_groups(&mut self) -> Result<()> {
        for (side, port) in self.ports.iter_mut().enumerate() {
            for report in services::reports(frames::host(side, 0)) {
                port.send_other(&report)?;
            }
        }
        Ok(())
    }

    /// Whether the first hosts' frames get through.
    pub fn answers(&mut self) -> bool {
        let turn = self.run(Duration::from_micros(1), Order::Counting);
        turn.lost == 0 && self.sent[0] > 0
    }

    /// Has every host send once, each to one that has sent before.
    pub fn teach(&mut self) -> Turn {
        self.run(Duration::from_secs(20), Order::Counting)
    }

    /// Sends for this long, with sources and destinations at random.
    pub fn turn(&mut self, time: Duration) -> Turn {
        self.run(time, Order::Random)
    }

    fn run(&mut self, time: Duration, order: Order) -> Turn {
        self.damaged = 0;
        self.sent.fill(0);
        self.due.fill(0);
        self.received.fill(0);
        for sender in &mut self.senders {
            sender.rewind();
        }
        let senders = self.senders.len();
        let enough = match order {
            Order::Counting => self.workload.hosts_per_side().into(),
            Order::Random => u64::MAX,
        };
        let mut written_off = [0; MAX_PORTS];
        let mut first = 0;
        let mut waited = Duration::ZERO;
        let start = Instant::now();
        let mut now = start;
        let mut moved = start;
        while now - start < time && self.sent[..senders].iter().any(|&sent| sent < enough) {
            let came = self.collect();
            let mut went = false;
            // The sides share the room, so the one that has waited longest goes first.
            for side in (first..senders).chain(0..first) {
                if self.has_room(side, &written_off) && self.offer(side, BATCH, order) {
                    went = true;
                    first = side + 1;
                }
            }
            let before = std::mem::replace(&mut now, Instant::now());
            waited += if came || went { Duration::ZERO } else { now - before };
            if came {
                moved = now;
            } else if now - moved > GIVE_UP {
                written_off = std::array::from_fn(|port| self.in_flight(port));
                moved = now;
            }
        }
        // A mirror's copies are judged, but are no part of the rate.
        let is_mirrored = self.workload.service == Some(Service::Mirror);
        let counted = if is_mirrored { self.workload.sides } else { MAX_PORTS };
        let came_back: u64 = self.received[..counted].iter().sum();
        let seconds = (now - start).as_secs_f64();
        while self.lost() > 0 && now.elapsed() < 4 * GIVE_UP {
            self.collect();
        }
        Turn {
            mpps: came_back as f64 / seconds / 1e6,
            lost: self.lost(),
            damaged: self.damaged,
            waiting: waited.as_secs_f64() / seconds,
        }
    }

    /// Sends one frame at a time, and returns the nanoseconds until each came back.
    pub fn latency(&mut self, samples: usize) -> Result<Histogram<u64>> {
        let mut histogram = Histogram::new(3)?;
        for _ in 0..samples {
            let before = self.received[1];
            let start = Instant::now();
            self.offer(0, 1, Order::Random);
            while self.received[1] == before && start.elapsed() < GIVE_UP {
                self.collect_from(1);
            }
            histogram.record(start.elapsed().as_nanos() as u64)?;
            let pause = Instant::now();
            while pause.elapsed() < Duration::from_micros(10) {
                self.collect();
            }
        }
        Ok(histogram)
    }

    fn in_flight(&self, port: usize) -> i64 {
        self.due[port].cast_signed() - self.received[port].cast_signed()
    }

    fn lost(&self) -> i64 {
        (0..self.ports.len()).map(|port| self.in_flight(port)).sum()
    }

    /// Whether every port that this side's frames may leave by has room for another batch.
    fn has_room(&self, side: usize, written_off: &[i64; MAX_PORTS]) -> bool {
        let is_open = |port: usize| self.in_flight(port) - written_off[port] <= WINDOW;
        match self.workload.pattern {
            Pattern::AnyToAny => (0..self.ports.len()).all(is_open),
            _ => is_open(side ^ 1) && self.workload.copies_of(side).all(is_open),
        }
    }

    fn offer(&mut self, side: usize, count: u16, order: Order) -> bool {
        let sender = &mut self.senders[side];
        let due = &mut self.due;
        let mut address = |start: &mut Start| due[sender.address(start, order)] += 1;
        let port = &mut self.ports[side];
        let is_sent = match self.workload.service {
            Some(Service::Groups) => port.send(count, |start| {
                let mut unicast = Start::default();
                address(&mut unicast);
                services::address_group(start, &unicast);
            }),
            Some(Service::Backbone) if side == 1 => {
                port.send(count, |start| services::address_wrapped(start, &mut address))
            }
            _ => port.send(count, address),
        };
        if !is_sent {
            return false;
        }
        self.sent[side] += u64::from(count);
        for port in self.workload.copies_of(side) {
            self.due[port] += u64::from(count);
        }
        true
    }

    fn collect(&mut self) -> bool {
        let mut came = false;
        for port in 0..self.ports.len() {
            came |= self.collect_from(port);
        }
        came
    }

    fn collect_from(&mut self, port: usize) -> bool {
        let judge = self.judges[port];
        match self.workload.service {
            Some(Service::Groups) => self.collect_by(port, |start, _| judge.is_right_group(start)),
            Some(Service::Backbone) if port == 1 => {
                self.collect_by(port, |start, length| judge.is_right_wrapped(start, length))
            }
            _ => self.collect_by(port, |start, length| judge.is_right(start, length)),
        }
    }

    #[inline(always)]
    fn collect_by<const N: usize>(
        &mut self,
        port: usize,
        is_right: impl Fn(&[u8; N], usize) -> Option<bool>,
    ) -> bool {
        let mut whole = 0;
        let mut damaged = 0;
        self.ports[port].receive(|frame, length| {
            match frame.first_chunk().and_then(|start| is_right(start, length)) {
                Some(true) => whole += 1,
                Some(false) => damaged += 1,
                None => {}
            }
        });
        let is_lag = self.workload.service == Some(Service::Lag);
        self.received[if is_lag { self.workload.side_of(port) } else { port }] += whole;
        self.damaged += damaged;
        whole > 0
    }
}
