//! Several devices as one port.

use crate::capture;
use crate::support::*;
use serde_json::json;

const FLOWS: u64 = 64;
const PAIR: &str = "root A 1\nlink A:1 B:1\nlink A:2 B:2\nhost a A:9\nhost b B:9";

fn group(lab: &Test, switch: usize, keys: &str) {
    lab.set_aside(switch, 2);
    lab.add(switch, &format!("[[lag]]\nports = [1, 2]\n{keys}"));
}

#[track_caller]
fn members_become(lab: &Test, switch: usize, states: [&str; 2]) {
    eventually(&format!("{states:?}"), || {
        column(&lab.json(switch, "show lags"), "state") == json!(states)
    });
}

/// Every flow must arrive once, and none come back. Returns how many each member carried.
#[track_caller]
fn spread(lab: &Test, from: usize) -> [usize; 2] {
    let members = ["eth1", "eth2"].map(|name| Wire::on(lab, Node::Switch(1 - from), name));
    let hosts = Hosts::of(lab).0;
    let first = 100 * (from as u64 + 1);
    hosts[from].send_all((first..first + FLOWS).map(|flow| frame(ALL, station(flow), &[], 46)));
    let count = |frames: Vec<Vec<u8>>| {
        frames.iter().filter(|it| it[6] == 6 && it[12..14] == [0x88, 0xb5]).count()
    };
    assert_eq!(
        [count(hosts[1 - from].take(FLOWS as usize)), count(hosts[from].data())],
        [FLOWS as usize, 0]
    );
    members.map(|member| count(member.data()))
}

#[test]
fn between_two_switches_a_lost_member_moves_its_flows_and_not_the_tree() {
    for modes in [["off", "off"], ["active", "passive"]] {
        let lab = Test::built(PAIR);
        for (switch, mode) in modes.iter().enumerate() {
            group(&lab, switch, &format!("lacp = '{mode}'"));
        }
        lab.start_all().unwrap();
        for switch in 0..2 {
            members_become(&lab, switch, ["active"; 2]);
        }
        lab.becomes(1, 1, Status::Up);
        lab.settle().unwrap();
        assert!(spread(&lab, 0).iter().all(|&flows| flows > 16));
        lab.transfer(0, 1, Lab::address(1).into());
        let seen = lab.events(1).len();
        for (member, states, flows) in
            [("A:1", ["no-carrier", "active"], [0, 64]), ("A:2", ["active", "no-carrier"], [64, 0])]
        {
            let end = lab.topology.end(member).unwrap();
            assert!(lab.through(false, || lab.cut(end).unwrap()).recovered);
            members_become(&lab, 1, states);
            assert_eq!(spread(&lab, 0), flows);
            lab.mend(end).unwrap();
            for switch in 0..2 {
                members_become(&lab, switch, ["active"; 2]);
            }
        }
        let events = lab.events(1).split_off(seen);
        assert!(
            events.iter().all(|it| it.kind == "member" || it.port.unwrap().get() == 2),
            "{events:#?}"
        );
        assert_eq!(lab.vids(1).unwrap()[0].main, ["1.1"]);

        for member in ["A:1", "A:2"] {
            lab.cut(lab.topology.end(member).unwrap()).unwrap();
        }
        lab.becomes(1, 1, Status::NoMember);
    }
}

#[test]
fn lacp_finds_a_member_that_has_fallen_silent_and_the_tree_stands() {
    let lab = Test::built(PAIR);
    for switch in 0..2 {
        group(&lab, switch, "");
    }
    lab.start_all().unwrap();
    for switch in 0..2 {
        members_become(&lab, switch, ["active"; 2]);
    }
    lab.becomes(1, 1, Status::Up);
    lab.silence(lab.topology.end("A:1").unwrap()).unwrap();
    for switch in 0..2 {
        members_become(&lab, switch, ["no-partner", "active"]);
    }
    assert_eq!(spread(&lab, 0), [0, 64]);
    assert!((0..2).all(|switch| lab.metric(switch, "failovers_total") == 0.0));
}

#[test]
fn a_member_that_leads_elsewhere_is_not_used() {
    let lab = Test::built("link A:1 B:1\nlink A:2 C:1\nhost a A:9\nhost b B:9\nhost c C:9");
    group(&lab, 0, "");
    for switch in 1..3 {
        lab.add(switch, "[[lag]]\nports = [1]");
    }
    lab.start([0, 1]).unwrap();
    members_become(&lab, 0, ["active", "no-partner"]);
    lab.start([2]).unwrap();
    members_become(&lab, 0, ["active", "other-partner"]);
    eventually("only the partner's host hears", || lab.broadcast(0) == [0, 1, 0]);
    assert!(unwrapped(&lab.ctl(0, "show lags")).contains("its partner is not the other members'"));
}

#[test]
fn open_vswitch_is_an_lacp_partner() {
    for (ours, theirs) in [("active", "passive"), ("passive", "active")] {
        let lab = Test::built(PAIR);
        lab.set(0, 1, "role = 'host'");
        group(&lab, 0, &format!("lacp = '{ours}'"));
        lab.start([0]).unwrap();
        let file = lab.file(Node::Switch(0), "pcapng");
        let capture = capture::start(&lab, 0, &format!("2 -d out -w {}", file.display()));
        let bond = format!(
            "add-bond peer bond eth1 eth2 lacp={theirs} bond_mode=balance-slb other_config:lacp-time=fast"
        );
        let peer = lab.open_vswitch(1, &format!("{bond} -- add-port peer eth9"));
        members_become(&lab, 0, ["active"; 2]);
        eventually("it agrees", || {
            peer.configure("get interface eth1 lacp_current -- get interface eth2 lacp_current")
                .unwrap()
                == "true\ntrue\n"
        });
        eventually("hosts talk", || lab.pings(0, 1));
        // Longer than either side waits for the other.
        pause(3500);
        assert!((0..2).all(|from| spread(&lab, from).iter().all(|&flows| flows > 12)));
        capture::stop(capture);
        let sent = tshark(
            &file,
            "lacp && !_ws.malformed",
            "lacp.actor.key lacp.actor.port lacp.actor.state.distributing lacp.partner.state.distributing",
        );
        assert_eq!(sent.last().unwrap(), "1 2 1 1");

        assert!(
            lab.through(false, || lab.cut(lab.topology.end("B:1").unwrap()).unwrap()).recovered
        );
        assert_eq!([0, 1].map(|from| spread(&lab, from)), [[0, 64]; 2]);
        assert_eq!(lab.log(0).matches("port 1: serves hosts").count(), 1);
    }
}

fn paired(keys: &str) -> Test {
    let lab = Test::built(PAIR);
    for switch in 0..2 {
        group(&lab, switch, keys);
    }
    lab.start_all().unwrap();
    for switch in 0..2 {
        members_become(&lab, switch, ["active"; 2]);
    }
    lab.becomes(1, 1, Status::Up);
    lab
}

/// Slow LACP would take 90 s to notice, and the carriers stay.
#[test]
fn a_member_says_goodbye_when_it_is_removed_and_when_the_daemon_stops() {
    let lab = paired("lacp_rate = 'slow'");
    let in_use = || lab.json(1, "show lags").to_string().matches(r#""state":"active""#).count();
    let file = std::fs::read_to_string(lab.file(Node::Switch(0), "toml")).unwrap();
    lab.reload_with(0, &file.replace("ports = [1, 2]", "ports = [1]")).unwrap();
    eventually("one member is left", || in_use() == 1);
    lab.reload_with(0, &file).unwrap();
    members_become(&lab, 1, ["active"; 2]);
    lab.signal(0, Signal::SIGTERM).unwrap();
    eventually("none is left", || in_use() == 0);
}

#[test]
fn lacp_frames_pass_a_full_receive_queue() {
    let lab = paired("");
    let flood = Wire::on(&lab, Node::Switch(0), "eth2");
    let frames = || std::iter::repeat_n(frame(station(1), station(1), &[], 1400), 5000);
    // While the switch stands still, data fills its queue, and then a goodbye comes.
    lab.signal(1, Signal::SIGSTOP).unwrap();
    flood.send_all(frames());
    lab.signal(0, Signal::SIGTERM).unwrap();
    eventually("it stops", || !lab.socket(0).exists());
    lab.signal(1, Signal::SIGCONT).unwrap();
    eventually("it hears the goodbye", || lab.json(1, "show lags")[1]["state"] != "active");
    assert_ne!(lab.json(1, "show lags")[1]["state"], "no-partner", "it has only timed out");
}

#[test]
fn the_far_end_is_not_misled_by_a_member_that_leaves() {
    let lab = paired("lacp_rate = 'slow'");
    let file = std::fs::read_to_string(lab.file(Node::Switch(0), "toml")).unwrap();
    lab.reload_with(0, &file.replace("ports = [1, 2]", "ports = [1]")).unwrap();
    pause(300);
    assert!(!lab.log(1).contains("link down"));
    // Its LAG is now another, and the old one's goodbye must not keep that out for 90 s.
    lab.reload_with(0, &file.replace("ports = [1, 2]", "ports = [2]")).unwrap();
    members_become(&lab, 1, ["other-partner", "active"]);
}

#[test]
fn with_a_fallback_one_member_serves_a_server_until_that_speaks_lacp() {
    let lab = Test::built(PAIR);
    group(&lab, 0, "fallback = true");
    lab.set(0, 1, "role = 'host'");
    lab.start([0]).unwrap();
    members_become(&lab, 0, ["active", "no-partner"]);
    assert!(lab.ctl(0, "show lags").contains("fallback"));
    let server = ["eth1", "eth2"].map(|name| Wire::on(&lab, Node::Switch(1), name));
    let host = Wire::host(&lab, 0);
    let request = frame(ALL, station(1), &[], 46);
    server[1].send(&frame(ALL, station(2), &[], 46));
    server[0].send(&request);
    assert_eq!(host.take(1), [request]);

    group(&lab, 1, "");
    lab.set(1, 1, "role = 'host'");
    lab.start([1]).unwrap();
    members_become(&lab, 0, ["active"; 2]);
    assert!(!lab.ctl(0, "show lags").contains("fallback"));

    lab.signal(1, Signal::SIGKILL).unwrap();
    lab.ctl(0, "unset lag 1 fallback");
    members_become(&lab, 0, ["no-partner"; 2]);
}
