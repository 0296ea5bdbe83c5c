//! mesh-17 under traffic, with a fault every second and every service on. `make soak` makes it last half an hour.

mod services;

use crate::support::*;
use mtp_core::topology::{End, Topology};
use std::collections::{BTreeSet, HashMap};

const VLANS: [u16; 3] = [10, 20, 30];
/// A frame under way as a tree turns can come by more than one way. A storm would bring thousands.
const MAX_COPIES: u8 = 4;

/// Every other switch runs throughout, so that its memory can be watched.
fn is_mortal(switch: usize) -> bool {
    switch.is_multiple_of(2)
}

const RARP: [u8; 2] = [0x80, 0x35];

fn vlan_of(host: usize) -> u16 {
    VLANS[host % VLANS.len()]
}

fn network() -> String {
    let mut hosts = 0..;
    let lines =
        include_str!("../../../conf/topologies/mesh-17.topo").lines().map(|line| {
            match line.split(' ').next() {
                Some("link") => format!("{line} vlan 10,20-21,30,40-41\n"),
                Some("host") => format!("{line} vlan {}\n", vlan_of(hosts.next().unwrap())),
                _ => format!("{line}\n"),
            }
        });
    lines.collect::<String>().replace("root S0 1", "root S0 1 vlan 10,30")
        + services::HOSTS
        + "root S8 1 vlan 20-21\nroot S11 2\ngroup 20-21\nshortest 30"
}

#[derive(Default)]
struct Traffic {
    rounds: u32,
    /// By receiver and sender: how often each numbered frame has come.
    copies: HashMap<(usize, usize), Vec<u8>>,
}

impl Traffic {
    /// Each host sends a broadcast, and a frame to the next host of its VLAN.
    fn round(&mut self, hosts: &[Wire]) {
        for (host, wire) in hosts.iter().enumerate() {
            let next = Some(host + VLANS.len())
                .filter(|&next| next < hosts.len())
                .unwrap_or(host % VLANS.len());
            for (number, to) in (2 * self.rounds..).zip([ALL, station(next as u64)]) {
                wire.send(&padded(
                    [frame(to, station(host as u64), &[], 0), number.to_be_bytes().into()].concat(),
                ));
            }
            for frame in wire.data() {
                let from = usize::from(frame[11]);
                // A switch that starts beside a dead one serves hosts there, and later announces its own.
                if vlan_of(from) == vlan_of(host) && frame[12..14] == RARP {
                    continue;
                }
                let is_query = matches!(frame[..3], [1, 0, 0x5e] | [0x33, 0x33, 0]);
                if is_query {
                    continue;
                }
                let number = u32::from_be_bytes(*frame[14..].first_chunk().unwrap()) as usize;
                assert!(
                    vlan_of(from) == vlan_of(host) && frame[12..14] == [0x88, 0xb5],
                    "host {host} got {frame:02x?}"
                );
                let copies = self.copies.entry((host, from)).or_default();
                copies.resize(copies.len().max(number + 1), 0);
                copies[number] += 1;
                assert!(copies[number] <= MAX_COPIES, "a storm from host {from} to host {host}");
            }
        }
        self.rounds += 1;
    }
}

struct Faults<'a> {
    lab: &'a Test,
    random: fastrand::Rng,
    cut: BTreeSet<End>,
    dead: BTreeSet<usize>,
}

impl Faults<'_> {
    fn strike(&mut self) {
        let lab = self.lab;
        let random = &mut self.random;
        let switch = random.usize(..lab.topology.switches.len());
        let ends = random.choice(&lab.topology.links).unwrap().ends;
        let mortal = switch - switch % 2;
        match random.u8(..7) {
            0 | 1 if self.cut.len() < 6 && self.cut.insert(ends[0]) => {
                // Two ends that both started on a silent link would serve hosts, and loop until a hello.
                let may_be_silent = !ends.iter().all(|end| is_mortal(end.switch));
                if may_be_silent && random.bool() {
                    lab.silence(ends[0])
                } else {
                    lab.cut(ends[0])
                }
                .unwrap();
            }
            2 if !self.cut.is_empty() => {
                let end = *random.choice(&self.cut).unwrap();
                self.cut.remove(&end);
                lab.mend(end).unwrap();
            }
            3 if self.dead.len() < 3 && self.dead.insert(mortal) => {
                lab.signal(mortal, Signal::SIGKILL).unwrap()
            }
            4 if !self.dead.is_empty() => lab.start(self.dead.pop_first()).unwrap(),
            5 if !self.dead.contains(&mortal) => lab.restart(mortal),
            6 if !self.dead.contains(&ends[0].switch) => {
                lab.set(ends[0].switch, ends[0].port.get(), &format!("cost = {}", random.u8(1..5)));
                lab.ctl(ends[0].switch, "reload");
            }
            _ => return self.strike(),
        }
        for switch in (0..lab.topology.switches.len()).filter(|it| !self.dead.contains(it)) {
            assert!(lab.ports(switch).is_ok(), "switch {switch} has crashed");
        }
    }

    fn mend_all(self) {
        for end in self.cut {
            self.lab.mend(end).unwrap();
        }
        services::configure(self.lab);
        self.lab.start(self.dead).unwrap();
        for switch in 0..self.lab.topology.switches.len() {
            _ = self.lab.ctl(switch, "reload");
        }
    }
}

/// In KiB, of each switch that runs throughout.
fn memory(lab: &Test) -> Vec<i64> {
    let of = |switch| {
        let status = std::fs::read_to_string(format!(
            "/proc/{}/status",
            lab.client(switch).unwrap().process().unwrap()
        ))
        .unwrap();
        let sizes = status
            .lines()
            .filter(|line| line.starts_with("RssAnon") || line.starts_with("RssShmem"));
        sizes.map(|line| line.split_whitespace().nth(1).unwrap().parse::<i64>().unwrap()).sum()
    };
    (0..lab.topology.switches.len()).filter(|&switch| !is_mortal(switch)).map(of).collect()
}

fn has_the_simulators_tables(lab: &Test, topology: &Topology) {
    let mut model = mtp_sim::Network::new(topology, 1);
    model.settle().unwrap();
    model.verify_tables().unwrap();
    // A link that has flapped is in quarantine for up to 10 s.
    lab.settle().unwrap();
    eventually("the right tables", || {
        model.engines().all(|(switch, engine)| lab.vids(switch).unwrap() == engine.all_vids())
    });
}

#[test]
fn a_network_comes_through_a_fault_every_second() {
    let setting = |name: &str, default: u64| {
        std::env::var(name).map_or(default, |text| text.parse().unwrap())
    };
    let seconds = setting("SOAK_SECONDS", 60);
    let seed = setting("SOAK_SEED", 1);
    let lab = Test::built(&network());
    services::configure(&lab);
    let lab = lab.started();
    let all_hosts = Hosts::of(&lab).0;
    let (hosts, served) = all_hosts.split_at(all_hosts.len() - services::COUNT);
    let mut served_frames = 0;
    let mut traffic = Traffic::default();
    let growth = std::thread::scope(|scope| {
        let faults = scope.spawn(|| {
            let mut faults = Faults {
                lab: &lab,
                random: fastrand::Rng::with_seed(seed),
                cut: BTreeSet::new(),
                dead: BTreeSet::new(),
            };
            let start = Instant::now();
            let mut early = Vec::new();
            for second in 1..=seconds {
                faults.strike();
                if second == seconds / 3 {
                    early = memory(&lab);
                }
                std::thread::sleep(Duration::from_secs(second).saturating_sub(start.elapsed()));
            }
            faults.mend_all();
            memory(&lab).iter().zip(early).map(|(late, early)| late - early).max().unwrap()
        });
        while !faults.is_finished() {
            traffic.round(hosts);
            served_frames += services::round(served).iter().sum::<usize>();
            pause(20);
        }
        faults.join().unwrap()
    });
    has_the_simulators_tables(&lab, &lab.topology);
    services::check(served);
    for from in 0..hosts.len() {
        let once =
            (0..hosts.len()).map(|to| usize::from(to != from && vlan_of(to) == vlan_of(from)));
        assert_eq!(lab.broadcast(from)[..hosts.len()], once.collect::<Vec<_>>());
    }
    for switch in 0..lab.topology.switches.len() {
        eventually("every buffer is back", || lab.metric(switch, "buffers_used") == 0.0);
    }
    let copies =
        |least: u8| traffic.copies.values().flatten().filter(|&&count| count >= least).count();
    eprintln!(
        "{seconds} faults; {} frames arrived, {} of them again; memory grew by at most {growth} KiB",
        copies(1),
        copies(2)
    );
    assert!(growth < 2048 && copies(1) > 20 * traffic.rounds as usize);
    assert!(served_frames > 2 * traffic.rounds as usize);
}
