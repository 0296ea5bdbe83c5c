//! A load generator for any switch with memif ports.
//!
//! It is the memif client and owns the rings, so it copies nothing: one core of it outruns one
//! core of a switch. It keeps no more frames in flight than the rings hold, so a loss is the switch's.

mod connect;
pub(crate) mod frames;
mod neighbour;
#[allow(unsafe_code)]
mod rings;
mod traffic;
pub(crate) mod workload;

pub use traffic::{Tags, Traffic};

use anyhow::Result;
use hdrhistogram::Histogram;
use neighbour::Neighbour;
use rings::{Port, SLOTS};
use std::path::Path;
use std::time::{Duration, Instant};
use traffic::Order;

const BATCH: u16 = 64;
/// The first state of the xorshift generator that picks hosts.
const SEED: u64 = 88_172_645_463_325_252;
/// Frames that are out for this long are taken for lost, so that the load goes on.
const GIVE_UP: Duration = Duration::from_millis(50);

/// The load generator, connected to each of one switch's ports.
pub struct Load {
    traffic: Traffic,
    ports: Vec<Port>,
    neighbours: Vec<Neighbour>,
    /// By port: the frames sent into it, and those that came out of it whole.
    sent: Vec<u64>,
    received: Vec<u64>,
    damaged: u64,
    random: u64,
}

/// The result of one spell of load.
#[derive(Clone, Copy, Debug, Default)]
pub struct Turn {
    /// Millions of frames that came back, a second.
    pub mpps: f64,
    /// The frames that did not come back whole. It is negative if too many came.
    pub lost: i64,
    /// The frames that came back with a wrong length, destination or marker.
    pub damaged: u64,
    /// The share of the time with nothing to do. Near 0, the rate is ours and not the switch's.
    pub waiting: f64,
}

impl Load {
    /// Connects to each port of the switch at this memif socket. `queues` is how many transmit
    /// queues the switch opens on a port.
    pub fn connect(socket: &Path, traffic: Traffic, queues: usize) -> Result<Self> {
        let port = |id: usize| connect::attach(socket, id as u32, queues, &traffic.template(id));
        let ports: Vec<Port> = (0..traffic.ports()).map(port).collect::<Result<_>>()?;
        Ok(Self {
            traffic,
            sent: vec![0; ports.len()],
            received: vec![0; ports.len()],
            ports,
            neighbours: (0..traffic.links)
                .map(|side| Neighbour::new(side, traffic))
                .collect::<Result<_>>()?,
            damaged: 0,
            random: SEED,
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
        self.received.fill(0);
        let start = Instant::now();
        let mut written_off = [0; 2];
        let mut waited = Duration::ZERO;
        let mut now = start;
        let mut moved = start;
        let senders = if self.traffic.flood { 0..1 } else { 0..2 };
        let enough = if order == Order::Counting {
            u64::from(self.traffic.hosts_per_side())
        } else {
            u64::MAX
        };
        while now - start < time && self.sent[senders.clone()].iter().any(|&sent| sent < enough) {
            let came = self.collect();
            let mut went = false;
            for side in senders.clone() {
                if self.in_flight(side) - written_off[side] <= i64::from(SLOTS - 2 * BATCH) {
                    went |= self.offer(side, BATCH, order);
                }
            }
            let before = std::mem::replace(&mut now, Instant::now());
            waited += if came || went { Duration::ZERO } else { now - before };
            if came || now - moved > GIVE_UP {
                if !came {
                    for side in senders.clone() {
                        written_off[side] = self.in_flight(side);
                    }
                }
                moved = now;
            }
        }
        let came_back: u64 = self.received.iter().sum();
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

    fn in_flight(&self, side: usize) -> i64 {
        let back = if self.traffic.flood {
            self.received[1..].iter().copied().min().unwrap_or(0)
        } else {
            self.received[1 - side]
        };
        self.sent[side].cast_signed() - back.cast_signed()
    }

    fn lost(&self) -> i64 {
        let copies = self.ports.len() as u64 - 1;
        (self.sent.iter().sum::<u64>() * copies).cast_signed()
            - self.received.iter().sum::<u64>().cast_signed()
    }

    fn offer(&mut self, side: usize, count: u16, order: Order) -> bool {
        let traffic = self.traffic;
        let mut number = self.sent[side];
        let mut random = self.random;
        let sent = self.ports[side].send(count, |start| {
            random ^= random << 13;
            random ^= random >> 7;
            random ^= random << 17;
            traffic.address(start, side, order, number, random);
            number += 1;
        });
        self.sent[side] = number;
        self.random = random;
        sent
    }

    fn collect(&mut self) -> bool {
        let mut came = false;
        for port in 0..self.ports.len() {
            came |= self.collect_from(port);
        }
        came
    }

    fn collect_from(&mut self, port: usize) -> bool {
        let expected = self.traffic.expected(port);
        let mut whole = 0;
        let mut damaged = 0;
        self.ports[port].receive(|start, length| match expected.judge(start, length) {
            Some(true) => whole += 1,
            Some(false) => damaged += 1,
            None => {}
        });
        self.received[port] += whole;
        self.damaged += damaged;
        whole > 0
    }
}
