//! The procedure of `docs/from-stp.md`, from five RSTP bridges to five switches, under traffic.

use crate::border::all_hear_once;
use crate::support::*;
use mtp_core::topology::Topology;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const MANUAL: &str = include_str!("../../../docs/from-stp.md");
const FIVE: &str = include_str!("../../../conf/topologies/migration.topo");
const INTERVAL: Duration = Duration::from_millis(20);
const LONGEST_OUTAGE: Duration = Duration::from_secs(1);
const MAX_REPEATS: usize = 2;

/// The rounds that arrived, by sender, receiver and whether by broadcast.
type Arrivals = HashMap<(u8, usize, bool), Vec<u16>>;

/// In each round, each of these hosts sends to all and to each other one. Returns how many rounds there
/// were, and which of them arrived.
fn traffic_during(wires: &[(usize, Wire)], change: impl FnOnce()) -> (u16, Arrivals) {
    let stop = AtomicBool::new(false);
    let send = || {
        let mut round = 0_u16;
        while !stop.load(Relaxed) {
            for (from, wire) in wires {
                let others = wires
                    .iter()
                    .filter(|(to, _)| to != from)
                    .map(|(to, _)| Topology::host_address(*to));
                for to in others.chain([ALL]) {
                    let header = frame(to, Topology::host_address(*from), &[], 0);
                    wire.send(&padded(
                        [&header[..], &[*from as u8], &round.to_be_bytes()].concat(),
                    ));
                }
            }
            round += 1;
            std::thread::sleep(INTERVAL);
        }
        round
    };
    let rounds = std::thread::scope(|scope| {
        let sender = scope.spawn(send);
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(change));
        stop.store(true, Relaxed);
        result.and(sender.join()).unwrap()
    });
    pause(100);
    let mut arrived = HashMap::<_, Vec<u16>>::new();
    for (to, wire) in wires {
        let is_ours = |frame: &Vec<u8>| {
            frame.starts_with(&ALL.0) || frame.starts_with(&Topology::host_address(*to).0)
        };
        for frame in wire.data().into_iter().filter(is_ours) {
            let round = u16::from_be_bytes([frame[15], frame[16]]);
            arrived.entry((frame[14], *to, frame.starts_with(&ALL.0))).or_default().push(round);
        }
    }
    (rounds, arrived)
}

#[test]
fn five_bridges_are_replaced_one_at_a_time_without_a_storm_or_a_long_outage() {
    let lab = Test::up(FIVE);
    all_hear_once(&lab);
    let steps: Vec<&str> = MANUAL
        .lines()
        .filter_map(|line| line.trim().strip_prefix("sudo mtpctl lab replace "))
        .collect();
    assert_eq!(steps.len(), 5);
    for name in steps {
        let replaced = lab.topology.switch(name).unwrap();
        let hosts = (0..5).filter(|&host| lab.topology.hosts[host].at.switch != replaced);
        let wires: Vec<(usize, Wire)> = hosts.map(|host| (host, Wire::host(&lab, host))).collect();
        let (rounds, mut arrived) = traffic_during(&wires, || {
            pause(200);
            succeed(mtpctl().args(["lab", "replace", name]));
            pause(3000);
        });
        // A broadcast on its way while the tree changes can come twice, and so back to its sender too.
        for (host, _) in &wires {
            let echoes = arrived.remove(&(*host as u8, *host, true)).unwrap_or_default();
            assert!(echoes.len() <= MAX_REPEATS, "{name}: host {host} got back rounds {echoes:?}");
        }
        assert_eq!(arrived.len(), 4 * 3 * 2);
        let mut longest = Duration::ZERO;
        for (flow, mut got) in arrived {
            let count = got.len();
            got.sort_unstable();
            got.dedup();
            assert!(
                count - got.len() <= MAX_REPEATS,
                "{name}: {flow:?} came {count} times in {rounds} rounds"
            );
            got.push(rounds);
            let lost = got.windows(2).map(|pair| pair[1] - pair[0] - 1).max().unwrap().max(got[0]);
            longest = longest.max(INTERVAL * lost.into());
            assert!(longest <= LONGEST_OUTAGE, "{name}: {flow:?} was lost for {longest:?}");
        }
        println!("Replacing {name} cost the other hosts at most {longest:?}.");
        all_hear_once(&lab);
    }
    let links = (0..5)
        .flat_map(|switch| lab.ports(switch).unwrap())
        .filter(|it| it.view.status == Status::Up);
    assert_eq!(links.count(), 2 * lab.topology.links.len());
    assert!(lab.meets_expectations());
}
