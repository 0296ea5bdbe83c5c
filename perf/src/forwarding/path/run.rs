//! One run of the bridge. Only the bridge is timed: each burst is written before the clock starts,
//! which leaves it in the cache, and is judged after the clock stops.

use super::buffer::Buffer;
use crate::load::frames::{self, Judge, Order, Sender, Start};
use crate::load::workload::Workload;
use anyhow::{Context, Result, ensure};
use mtp_core::config::{Config, Flags};
use mtp_core::datapath::bridge::{Bridge, Burst, Counters, Frame, Ingress};
use mtp_core::datapath::fdb::Fdb;
use mtp_core::datapath::meter::Meters;
use mtp_core::protocols::mtp::engine::Engine;
use mtp_core::types::{Instant, MacAddr, PortNumber};
use std::{collections::HashMap, time::Duration};

/// The daemon's default.
pub const BURST: usize = 256;
const BURSTS: usize = 8192;
const MAC_LIMIT: usize = 1 << 20;
const MILLION: u32 = 1_000_000;

/// Which bridge runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Way {
    /// Learning and lookup in Rust's HashMap, with no tag changed
    HashMap,
    /// mtpd's, without vector instructions
    Portable,
    /// mtpd's, as chosen at run time
    Vector,
}

#[derive(Clone, Copy)]
pub struct Case {
    workload: Workload,
    /// Whether the time is that of filling the FDB, and not of forwarding once it is full.
    learning: bool,
}

impl Case {
    pub fn named(name: &str) -> Result<Self> {
        let workload = match name {
            "any" => Workload::ANY_TO_ANY,
            "any-million" => Workload { hosts: MILLION, ..Workload::ANY_TO_ANY },
            "mixed" => Workload::MIXED,
            "learning" => Workload { hosts: MILLION, ..Workload::PLAIN },
            _ => {
                let hosts = name.parse().ok().filter(|hosts| (2..=MILLION).contains(hosts));
                Workload { hosts: hosts.context("no such case; see --help")?, ..Workload::PLAIN }
            }
        };
        Ok(Self { workload, learning: name == "learning" })
    }
}

/// One run of the forwarding path: which bridge, which case and how many bursts.
#[derive(Clone, Copy, clap::Args)]
pub struct Run {
    way: Way,
    /// any, any-million, mixed, learning, or a number of hosts on two ports, up to 1000000
    #[arg(value_parser = Case::named)]
    case: Case,
    /// How many bursts of 256 frames are timed. Learning ends when every host has sent
    #[arg(default_value_t = BURSTS)]
    bursts: usize,
}

/// A switch without drivers.
struct Switch {
    way: Way,
    ports: Vec<PortNumber>,
    engine: Engine,
    fdb: Fdb,
    bridge: Bridge<Buffer>,
    counters: Counters,
    meters: Meters,
    hash_map: HashMap<([u8; 2], [u8; 6]), usize>,
    burst: Burst<Buffer>,
    /// By side: what the last burst sent there.
    sent: Vec<Vec<Buffer>>,
}

impl Switch {
    fn new(way: Way, workload: &Workload) -> Result<Self> {
        let port = |side| {
            format!("[[port]]\ndevice = 'p{side}'\nrole = 'host'\n{}", workload.vlan_keys(side))
        };
        let text: String = (0..workload.sides).map(port).collect();
        let settings = Config::from_toml(&text, &Flags::default())?.settings;
        let ports: Vec<PortNumber> = settings.ports.iter().map(|port| port.number).collect();
        let mut engine = Engine::new(MacAddr::from_u64(2), settings, 1, Instant::ZERO);
        for &port in &ports {
            engine.handle_carrier(port, true, Instant::ZERO);
        }
        let storage = mtp_dpdk::dpdk::table_storage(Fdb::buckets_for(MAC_LIMIT), true, true)?;
        Ok(Self {
            way,
            sent: ports.iter().map(|_| Vec::with_capacity(BURST)).collect(),
            ports,
            engine,
            fdb: Fdb::in_storage(storage, MAC_LIMIT, 1),
            bridge: if way == Way::Portable { Bridge::portable() } else { Bridge::default() },
            counters: Counters::default(),
            meters: Meters::default(),
            hash_map: HashMap::new(),
            burst: Burst::new(),
        })
    }

    /// Callgrind finds this by its name.
    #[inline(never)]
    fn timed_burst(&mut self, side: usize) {
        if self.way == Way::HashMap {
            return self.through_hash_map(side);
        }
        let ingress = Ingress {
            port: self.ports[side],
            snapshot: self.engine.snapshot(),
            table: self.fdb.handle(),
            counters: &self.counters,
            leased: true,
            meters: &self.meters,
            now: Instant::ZERO,
        };
        self.bridge.forward(&mut self.burst, &ingress);
        let first = self.ports[0].index();
        self.bridge.flush(&self.counters, |port, queue| {
            self.sent[port.index() - first].extend(queue.drain(..))
        });
    }

    fn through_hash_map(&mut self, side: usize) {
        for frame in self.burst.drain(..) {
            let [addresses @ .., tpid, _, high, low, _, _] = *frame.header();
            let vlan = if tpid == 0x81 { [high, low] } else { [0; 2] };
            let (addresses, _) = addresses.as_chunks();
            self.hash_map.insert((vlan, addresses[1]), side);
            let to = self.hash_map.get(&(vlan, addresses[0])).copied();
            self.sent[to.unwrap_or(side ^ 1)].push(frame);
        }
    }
}

/// What became of some bursts.
#[derive(Default)]
struct Outcome {
    time: Duration,
    right: usize,
    wrong: usize,
}

/// Offers the switch a burst from each side in turn.
fn offer(switch: &mut Switch, workload: &Workload, order: Order, bursts: usize) -> Outcome {
    let sides = 0..workload.sides;
    let mut senders: Vec<Sender> = sides.clone().map(|side| Sender::new(workload, side)).collect();
    let judges: Vec<Judge> = sides.clone().map(|side| Judge::new(workload, side)).collect();
    let templates: Vec<_> = sides.clone().map(|side| frames::template(workload, side, 0)).collect();
    let mut pool = Vec::new();
    let mut outcome = Outcome::default();
    for side in sides.cycle().take(bursts) {
        let mut start: Start = std::array::from_fn(|at| templates[side][at]);
        for _ in 0..BURST {
            let mut buffer = pool.pop().unwrap_or_else(Buffer::new);
            senders[side].address(&mut start, order);
            buffer.receive(&start, templates[side].len());
            switch.burst.push(buffer);
        }
        let clock = std::time::Instant::now();
        switch.timed_burst(side);
        outcome.time += clock.elapsed();
        for (judge, sent) in judges.iter().zip(&mut switch.sent) {
            let is_right = |it: &&Buffer| judge.is_right(it.first(), it.length()) == Some(true);
            let right = sent.iter().filter(is_right).count();
            outcome.right += right;
            outcome.wrong += sent.len() - right;
            pool.append(sent);
        }
    }
    outcome
}

impl Run {
    /// Does the run, and returns the time for each frame.
    pub fn nanoseconds(self) -> Result<f64> {
        let Case { workload, learning } = self.case;
        ensure!(
            self.way != Way::HashMap || workload != Workload::MIXED,
            "the HashMap bridge changes no tag; choose another case"
        );
        let mut switch = Switch::new(self.way, &workload)?;
        let lessons = (workload.hosts_per_side() as usize).div_ceil(BURST) * workload.sides;
        let bursts = if learning { self.bursts.min(lessons) } else { self.bursts };
        let outcome = if learning {
            offer(&mut switch, &workload, Order::Counting, bursts)
        } else {
            offer(&mut switch, &workload, Order::Counting, lessons);
            offer(&mut switch, &workload, Order::Random, bursts)
        };
        ensure!(
            outcome.right == bursts * BURST && outcome.wrong == 0,
            "of {} frames, {} came out right, and {} were damaged or at a wrong port",
            bursts * BURST,
            outcome.right,
            outcome.wrong
        );
        // On two ports, a flooded frame comes out right too.
        if self.way != Way::HashMap && (!learning || bursts == lessons) {
            let flooded = |switch: &Switch| switch.counters.port(switch.ports[0]).flooded.get();
            let before = flooded(&switch);
            offer(&mut switch, &workload, Order::Random, lessons);
            ensure!(flooded(&switch) == before, "some hosts were not learnt");
        }
        Ok(outcome.time.as_nanos() as f64 / outcome.right.max(1) as f64)
    }
}
