//! LLDP, beside lldpd and beside neighbours that say anything.

use crate::support::*;
use serde_json::{Value, json};
use std::process::Stdio;

fn element(kind: u16, value: &[u8]) -> Vec<u8> {
    [&(kind << 9 | value.len() as u16).to_be_bytes()[..], value].concat()
}

fn neighbour(id: u8, text: &[u8]) -> Vec<u8> {
    let header = [&[1, 0x80, 0xc2, 0, 0, 0x0e][..], &station(1).0, &[0x88, 0xcc]].concat();
    let ids = [element(1, &[7, id]), element(2, &[b"\x07", text].concat()), element(3, &[0, 120])];
    padded([header, ids.concat(), element(4, text), element(5, text), element(0, &[])].concat())
}

#[test]
fn lldpd_and_the_switch_see_each_other_at_once_and_say_goodbye() {
    let lab = Test::built(ONE_SWITCH);
    lab.set(0, 1, "name = 'printer'\ndescription = 'second floor'\nvlan = 7");
    let lab = lab.started();
    // Its first four frames are over, and the next would be 30 s later.
    pause(3500);
    let socket = lab.file(Node::Host(0), "lldpd");
    let mut lldpd = lab.command(Node::Host(0), "lldpd");
    lldpd.args(["-d", "-I", "eth0", "-u"]).arg(&socket).stderr(Stdio::null());
    let lldpd = Daemon(lldpd.spawn().unwrap());
    let lldpcli = |words: &str| {
        let mut command = lab.command(Node::Host(0), "lldpcli");
        command.args(["-f", "keyvalue", "-u"]).arg(&socket).args(words.split(' '));
        String::from_utf8(command.output().unwrap().stdout).unwrap()
    };
    eventually("lldpd hears us", || lldpcli("show neighbors").contains("chassis.name=S"));
    let seen = lldpcli("show neighbors details");
    for fact in [
        "chassis.mac=02:00:00:00:00:01",
        "chassis.Bridge.enabled=on",
        "port.ifname=printer",
        "port.descr=second floor",
        "port.ttl=121",
        "vlan.vlan-id=7",
    ] {
        assert!(seen.contains(fact), "{fact}: {seen}");
    }

    lldpcli("configure system hostname nas");
    lldpcli("configure lldp portidsubtype ifname");
    let heard = || {
        let rows = lab.json(0, "show lldp");
        ["port", "system_name", "port_id"].map(|key| column(&rows, key))
    };
    eventually("we hear lldpd", || heard() == [json!([1]), json!(["nas"]), json!(["eth0"])]);
    assert_eq!(lab.metric(0, "lldp_neighbours{port=\"1\"}"), 1.0);

    lab.ctl(0, "set port 1 lldp receive");
    eventually("lldpd forgets us", || !lldpcli("show neighbors").contains("chassis"));
    assert_eq!(heard()[0], json!([1]));
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(lldpd.0.id().cast_signed()), Signal::SIGTERM)
        .unwrap();
    eventually("we forget lldpd", || lab.json(0, "show lldp") == json!([]));
}

#[test]
fn a_neighbours_text_stays_text_and_their_number_is_bounded() {
    let lab = Test::built(ONE_SWITCH);
    lab.set(0, 2, "lldp = 'off'");
    let hosts = Hosts::of(&lab).0;
    let lab = lab.started();
    let text = "\x1b[2J\x07\"}\r\n\u{9b}\u{202e}x";
    hosts[0].send(&neighbour(0, text.as_bytes()));
    hosts[0].send(&neighbour(1, b"\xff\xfe"));
    hosts[0].send(&padded(neighbour(2, b"")[..16].into()));
    hosts[0].send_all((3..30).map(|id| neighbour(id, b"x")));
    hosts[1].send(&neighbour(0, b"x"));
    eventually("the rest are counted", || lab.port(0, 1).drops["lldp-policed"] == 13);
    assert_eq!(lab.port(0, 1).drops["lldp-unreadable"], 1);
    let rows = lab.json(0, "show lldp");
    assert_eq!(column(&rows, "port"), Value::from(vec![1; 16]));
    assert_eq!(rows[0]["system_name"], text);
    for words in ["show lldp", "--json show lldp", "metrics", "show events"] {
        let shown = lab.ctl(0, words);
        let steers = |it: char| it.is_control() && it != '\n' || it == '\u{202e}';
        assert!(!shown.contains(steers), "{words}: {shown:?}");
    }
    assert!(hosts[0].all().iter().any(|it| is_own_lldp(it)));
    assert!(hosts[1].all().iter().all(|it| is_mtp(it)));
}
