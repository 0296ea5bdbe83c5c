//! `mtpctl port`: each answer, and each table, says what is then so.

use crate::support::*;
use serde_json::json;

#[track_caller]
fn says(lab: &Test, words: &str, answer: &str) {
    assert_eq!(lab.ctl(0, words).trim_end(), answer, "{words}");
}

#[track_caller]
fn reasons_become(lab: &Test, switch: usize, reasons: [&str; 2]) {
    eventually(&format!("{reasons:?}"), || {
        column(&lab.json(switch, "show lags"), "reason") == json!(reasons)
    });
}

#[test]
fn a_port_command_says_whether_the_port_is_in_use() {
    let lab = Test::built("host a S:1\nhost b S:2\nhost c S:3\nhost watcher S:4");
    lab.set(0, 2, "mtu = 2000");
    lab.set(0, 3, "bpdu = 'guard'");
    lab.set_aside(0, 4);
    lab.add(0, "[[mirror]]\nto = 4\nports = [1]");
    let lab = lab.started();
    assert_eq!(column(&lab.json(0, "show ports"), "mtu"), json!([1500, 2000, 1500, 1500]));
    let table = lab.ctl(0, "show ports 2");
    let under_heading = &table.lines().nth(1).unwrap()[table.find("MTU").unwrap()..];
    assert!(under_heading.starts_with("2000 "), "{table}");

    says(&lab, "port resume 1", "port 1 was in use already");
    says(&lab, "port drain 1", "port 1 is drained");
    says(&lab, "port resume 1", "port 1 is back in use");
    says(&lab, "port down 1", "port 1 is down");
    let still_down = "port 1 is resumed, but not in use: taken down; see: mtpctl port up";
    says(&lab, "port resume 1", still_down);
    assert_eq!(lab.port(0, 1).view.status, Status::Down);
    lab.shell(Node::Host(0), "ip link set eth0 down");
    says(&lab, "port up 1", "port 1 is up, but not in use: no carrier");
    lab.shell(Node::Host(0), "ip link set eth0 up");
    lab.becomes(0, 1, Status::Hosts);
    assert!(refusal(&mut lab.mtpctl(0, "port down 1 --member")).contains("is not a member"));
    assert!(refusal(&mut lab.mtpctl(0, "port drain 4")).ends_with("use: mtpctl port down 4"));
    assert!(lab.ctl(0, "trace 2").ends_with("yes     a mirror's copy\n"));

    says(&lab, "port drain 3", "port 3 is drained");
    says(&lab, "port up 3", "port 3 is up");
    Wire::host(&lab, 2).send(&frame(BPDU, station(1), &[], 46));
    lab.becomes(0, 3, Status::BpduGuard);
    let guarded = "port 3 is up, but not in use: it heard a BPDU; see: mtpctl port resume";
    says(&lab, "port up 3", guarded);
    lab.ctl(0, "port drain 3");
    says(&lab, "port up 3", guarded);
    lab.ctl(0, "port down 3");
    lab.ctl(0, "port up 3");
    lab.becomes(0, 3, Status::BpduGuard);
    says(&lab, "port resume 3", "port 3 is back in use");

    assert!(lab.port(0, 3).tx_frames > 0);
    lab.set(0, 3, "bpdu");
    lab.set_aside(0, 3);
    lab.add(0, "[[mirror]]\nto = 3\nvlans = 7");
    lab.ctl(0, "reload");
    assert_eq!(lab.json(0, "show mirrors")[1]["to"], 3);
    assert_eq!(lab.json(0, "show mirrors")[1]["sent"], 0);

    lab.shell(Node::Switch(0), "ip link delete eth2");
    lab.becomes(0, 2, Status::NoDevice);
    says(&lab, "port up 2", "port 2 is up, but not in use: its device is gone");
}

#[test]
fn a_lag_goes_down_whole_or_by_the_member() {
    const DOWN: &str = "out of use: taken down; see: mtpctl port up";
    const UNPLUGGED: &str = "out of use: no carrier";
    const IN_USE: &str = "in use";
    let lab = Test::built("root A 1\nlink A:1 B:1\nlink A:2 B:2\nhost a A:9\nhost b B:9");
    for switch in 0..2 {
        lab.set_aside(switch, 2);
        // Failovers are counted below, so a daemon that the machine holds up must not cause one.
        lab.add(switch, "[timers]\ndead_after = 50\n[[lag]]\nports = [1, 2]");
    }
    lab.start_all().unwrap();
    let draws = |picture: &str| {
        let picture = format!("VLAN 1\nA (1)\n{picture}\n");
        eventually(&picture, || succeed(mtpctl().args(["lab", "draw"])) == picture);
    };
    let both = "├─1─1─ B (1.1)\n└─2─2─ B (1.1)";
    draws(both);
    lab.settle().unwrap();
    assert!(lab.pings(0, 1));
    says(&lab, "show macs --port 2 --count", "1");
    assert!(lab.ctl(0, "trace 9").contains("a member, for which port 1 stands"));

    says(&lab, "port down 1 --member", "member 1 is down");
    reasons_become(&lab, 0, [DOWN, IN_USE]);
    assert_eq!(lab.port(0, 1).view.reason, format!("switch link up; this member: {DOWN}"));
    draws("└─2─2─ B (1.1)\ndown: A:1 - B:1");
    assert!(lab.pings(0, 1));
    assert!(lab.ctl(0, "port up 1 --member").starts_with("member 1 is up"));
    draws(both);

    says(&lab, "port down 2", "member 2 is down");
    reasons_become(&lab, 0, [IN_USE, DOWN]);
    assert_eq!(lab.json(0, "trace 2")["drop"], "member-idle");
    assert_eq!(lab.metric(0, "failovers_total"), 0.0);
    lab.ctl(0, "port up 2");
    draws(both);

    // As any release of mtpctl asks it.
    let request = Request::PortDown { port: "1".parse().unwrap() };
    let answer: String = lab.client(0).unwrap().ask(&request).unwrap();
    assert_eq!(answer, "port 1 (members 1, 2) is down");
    reasons_become(&lab, 0, [DOWN; 2]);
    reasons_become(&lab, 1, [UNPLUGGED; 2]);
    assert_eq!(column(&lab.json(0, "show ports"), "status"), json!(["down", "down", "hosts"]));
    assert!(lab.ctl(1, "show failovers").starts_with("1 link lost. "));
    let failovers = lab.json(1, "show failovers");
    assert_eq!(["p50_us", "max_us"].map(|key| &failovers[key]), [&failovers["last"][0]["us"]; 2]);
    assert!(lab.ctl(0, "port resume 1").contains("not in use: taken down"));
    lab.ctl(0, "port up 1");
    draws(both);

    lab.silence(lab.topology.end("A:2").unwrap()).unwrap();
    reasons_become(&lab, 0, [IN_USE, "out of use: it hears no LACP"]);
    assert_eq!(lab.metric(0, "port_up{port=\"2\"}"), 0.0);
    assert_eq!(lab.port(0, 2).view.reason, "a member of group 1: out of use: it hears no LACP");
    lab.shell(Node::Switch(0), "ip link delete eth1");
    eventually("the device is missed", || {
        lab.json(0, "show lags")[0]["reason"] == "out of use: its device is gone"
    });
}

#[test]
fn a_link_that_is_taken_down_and_up_is_not_taken_for_hosts() {
    let lab = Test::up("link A:1 B:1");
    lab.ctl(0, "port down 1");
    lab.silence(lab.topology.end("A:1").unwrap()).unwrap();
    lab.ctl(0, "port up 1");
    lab.becomes(0, 1, Status::Listening);
    lab.ctl(0, "port up 1");
    pause(1500);
    assert_eq!(lab.port(0, 1).view.status, Status::Listening);
}
