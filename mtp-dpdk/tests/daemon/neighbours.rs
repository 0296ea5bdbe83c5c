//! What a host or a neighbour can do to a switch, and what it cannot.

use crate::support::*;
use mtp_core::protocols::mtp::engine::VidsRow;
use mtp_core::protocols::mtp::wire::{self, Message, Sender, Writer};

fn tables(lab: &Test, switches: std::ops::Range<usize>) -> Vec<Vec<VidsRow>> {
    // A copy of a hello with another boot id draws the warning of a duplicate.
    let without_warnings = |row| VidsRow { warnings: Vec::new(), ..row };
    switches.map(|it| lab.vids(it).unwrap().into_iter().map(without_warnings).collect()).collect()
}

/// A real frame as it is, damaged, or as if from another switch.
fn twisted(real: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut frame = real.to_vec();
    match (random.u8(..4), wire::parse(real).unwrap()) {
        (0, _) => {}
        (1, (mut from, Message::Hello(hello))) => {
            from.id.switch = MacAddr::from_u64(random.u64(..40) * 2);
            let mut writer = Writer::new(station(1), Sender { nonce: random.u64(..), ..from });
            writer.hello(&hello);
            frame = writer.finish().into();
        }
        _ => {
            for _ in 0..3 {
                frame[random.usize(14..real.len())] = random.u8(..);
            }
        }
    }
    frame
}

#[test]
fn a_better_root_behind_a_host_port_joins_no_tree() {
    let lab = Test::built("root R 2\nlink R:1 A:1\nlink A:8 E:1\nroot E 1\nhost a A:9\nhost r R:9");
    lab.set(1, 8, "role = 'host'");
    lab.start([0, 1]).unwrap();
    lab.settle().unwrap();
    let before = tables(&lab, 0..2);
    lab.without_loss(|| lab.start([2]).unwrap());
    lab.becomes(1, 8, Status::Shared);
    assert_eq!((tables(&lab, 0..2), &lab.vids(2).unwrap()[0].children[..]), (before, &[][..]));
}

#[test]
fn a_flood_of_mtp_frames_is_policed_and_disturbs_no_other_port() {
    let lab = Test::built(&format!("{TRIANGLE}\nhost x A:7\nhost y A:8"));
    lab.set(1, 8, "role = 'switch'");
    let overheard = [
        Wire::on(&lab, Node::Switch(1), "eth1"),
        Wire::on(&lab, Node::Switch(0), "eth1"),
        Wire::host(&lab, 0),
    ];
    let lab = lab.started();
    let real: Vec<Vec<u8>> = overheard.iter().flat_map(Wire::all).filter(|it| is_mtp(it)).collect();
    pause(100);
    let before = tables(&lab, 0..3);
    let seen = lab.events(1).len();
    let mut random = fastrand::Rng::with_seed(1);
    let frames: Vec<Vec<u8>> =
        real.iter().cycle().take(5000).map(|it| twisted(it, &mut random)).collect();
    for (host, port) in [(2, 7), (3, 8)] {
        let wire = Wire::host(&lab, host);
        lab.without_loss(|| {
            let start = Instant::now();
            while start.elapsed() < Duration::from_secs(2) {
                for frame in frames.iter() {
                    wire.send(frame);
                }
            }
        });
        assert!(lab.port(1, port).drops["mtp-policed"] > 1000);
    }
    assert_eq!(tables(&lab, 0..3), before);
    assert!(
        lab.events(1)[seen..]
            .iter()
            .filter(|event| event.kind != "duplicate-switch")
            .all(|event| event.port.is_some_and(|port| [7, 8].contains(&port.get())))
    );
    assert!((0..3).all(|switch| lab.metric(switch, "failovers_total") == 0.0));
}

#[test]
fn the_log_is_held_to_a_rate() {
    // No two trees are neighbours, so each has lines of its own.
    let odd = Vec::from_iter((1..1000).step_by(2).map(|vlan| vlan.to_string())).join(",");
    let lab = Test::up(&format!("root R 1\nlink R:1 A:1 vlan {odd}"));
    lab.logs(1, " lines were not logged");
    assert!(
        lab.log(1).lines().count() < 500
            && lab.metric(1, "log_lines_lost_total{reason=\"too-many\"}") > 0.0
    );
}

#[test]
fn one_host_cannot_push_the_others_out_of_the_table() {
    let lab = Test::built("host a S:1\nhost b S:2\nhost c S:3");
    lab.add(0, "[bridge]\nmac_limit = 100");
    lab.set(0, 1, "mac_limit = 10");
    let lab = lab.started();
    let to_itself = |from, number| frame(station(from), station(from + number), &[], 46);
    let hosts = Hosts::of(&lab);
    hosts.0[0].send_all((0..2000).map(|number| to_itself(0, number)));
    eventually("the rest are not learnt", || lab.port(0, 1).table_full == 1990);
    hosts.reaches(1, &to_itself(5000, 0), &[]);
    hosts.reaches(2, &frame(station(5000), station(6000), &[], 46), &[1]);
    // Nor can it take another's address once it has its share. That address is flooded to.
    hosts.reaches(0, &frame(station(0), station(5000), &[], 46), &[]);
    assert_eq!(
        ["1", "2"].map(|port| lab.ctl(0, &format!("show macs --count --port {port}"))),
        ["10\n", "0\n"]
    );
    hosts.reaches(2, &frame(station(5000), station(6000), &[], 46), &[0, 1]);
    lab.ctl(0, "clear macs --port 1");
    hosts.reaches(0, &to_itself(7000, 0), &[]);
}

#[test]
fn each_kind_of_storm_is_held_to_its_rate() {
    let lab = Test::built(ONE_SWITCH);
    lab.set(0, 1, "storm = { broadcast = 100, multicast = 300, unknown = 900 }");
    let hosts = Hosts::of(&lab);
    let lab = lab.started();
    hosts.reaches(1, &frame(ALL, station(2), &[], 46), &[0]);
    let kinds = [ALL, MacAddr([1, 0, 0x5e, 0, 0, 1]), station(3), station(2)];
    let start = Instant::now();
    for _ in 0..500 {
        for &to in kinds.iter().cycle().take(20) {
            hosts.0[0].send(&frame(to, station(1), &[], 46));
        }
        pause(2);
    }
    let seconds = start.elapsed().as_secs_f64();
    let got = hosts.0[1].take(2500);
    let drops = lab.port(0, 1).drops;
    let passed = kinds.map(|to| got.iter().filter(|frame| frame.starts_with(&to.0)).count() as u64);
    for (passed, (name, rate)) in
        passed.into_iter().zip([("broadcast", 100.0), ("multicast", 300.0), ("unknown", 900.0)])
    {
        assert!(
            (0.5..1.3).contains(&(passed as f64 / seconds / rate)),
            "{name}: {passed} in {seconds} s"
        );
        assert_eq!(passed + drops[&format!("storm-{name}")], 2500);
    }
    assert_eq!(passed[3], 2500);
}

#[test]
fn bpdus_are_flooded_dropped_or_close_the_port() {
    let lab = Test::built("host a S:1\nhost b S:2\nhost c S:3");
    lab.set(0, 2, "bpdu = 'drop'");
    lab.set(0, 3, "bpdu = 'guard'");
    let hosts = Hosts::of(&lab);
    let lab = lab.started();
    let [bpdu, other] = [BPDU, ALL].map(|to| frame(to, station(1), &[], 46));
    hosts.reaches(0, &bpdu, &[1, 2]);
    for host in 1..3 {
        hosts.reaches(host, &bpdu, &[]);
    }
    lab.logs(0, "port 3: closed: it heard a BPDU");
    hosts.reaches(1, &other, &[0]);
    hosts.reaches(2, &other, &[]);
    assert_eq!([2, 3].map(|port| lab.port(0, port).drops["bpdu"]), [1, 1]);
    lab.ctl(0, "port resume 3");
    lab.becomes(0, 3, Status::Hosts);
    hosts.reaches(2, &other, &[0, 1]);
}

#[test]
fn a_ring_through_linux_bridges_with_stp_ends_up_free_of_loops() {
    let lab = Test::built(
        "link A:1 B:1\nlink A:2 X:1\nlink X:2 Y:2\nlink Y:1 B:2\nhost a A:9\nhost x X:9\nhost y Y:9",
    );
    for switch in 0..2 {
        lab.set(switch, 2, "role = 'host'");
    }
    lab.start([0, 1]).unwrap();
    lab.settle().unwrap();
    let bridge =
        "ip link add old type bridge stp_state 1 forward_delay 200 hello_time 100 mcast_snooping 0
        for port in 1 2 9; do ip link set eth$port master old; done
        ip link set old addrgenmode none; ip link set old up";
    for switch in 2..4 {
        _ = lab.shell(Node::Switch(switch), bridge);
    }
    let count = |state: &str| -> usize {
        (2..4)
            .map(|switch| lab.shell(Node::Switch(switch), "bridge link").matches(state).count())
            .sum()
    };
    eventually("one port blocks", || {
        (count("state blocking"), count("state forwarding")) == (1, 5)
    });
    assert_eq!([0, 1, 2].map(|from| lab.broadcast(from)), [[0, 1, 1], [1, 0, 1], [1, 1, 0]]);
}
