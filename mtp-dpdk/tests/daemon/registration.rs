//! MVRP, MMRP, GVRP and GMRP between real daemons, read by tshark.

use crate::capture;
use crate::support::*;
use serde_json::json;

const GROUP: MacAddr = MacAddr([3, 0, 0, 0, 0, 7]);

/// An MRP frame that gives each of a run of attributes the same event.
fn mrp(tags: &[u32], kind: u8, first: &[u8], count: u16, event: u8) -> Vec<u8> {
    let is_of_vlans = u8::from(tags.is_empty());
    let to = MacAddr([1, 0x80, 0xc2, 0, 0, 0x20 + is_of_vlans]);
    let mut start = frame(to, station(1), tags, 0);
    *start.last_mut().unwrap() = 0xf6 - is_of_vlans;
    let events = vec![event * 43; usize::from(count.div_ceil(3))];
    let header = [0, kind, first.len() as u8];
    padded([&start[..], &header, &count.to_be_bytes(), first, &events, &[0; 4]].concat())
}

pub fn vlans(first: u16, count: u16, is_join: bool) -> Vec<u8> {
    mrp(&[], 1, &first.to_be_bytes(), count, if is_join { 3 } else { 5 })
}

fn lab(name: &str, protocols: [&str; 2]) -> Test {
    let lab = Test::beside(
        name,
        "link A:1 B:1 vlan 1-4094\nhost a A:9 vlan 1-4094\nhost b B:8 vlan 1-4094\nhost c B:9 vlan 1-99",
    );
    lab.configure("[[vlan]]\nids = 10\nsnooping = true").unwrap();
    for (switch, port, protocol) in [(0, 9, "mvrp"), (1, 8, protocols[0]), (1, 9, protocols[1])] {
        lab.set(switch, port, &format!("registration = '{protocol}'"));
    }
    lab.started()
}

#[test]
fn declarations_cross_the_network_in_both_encodings() {
    let lab = lab("encodings", ["mvrp", "gvrp"]);
    let hosts = Hosts::of(&lab);
    let file = lab.file(Node::Switch(1), "pcapng");
    let capture = capture::start(&lab, 1, &format!("1 8 9 -w {}", file.display()));
    let declared = || column(&lab.json(1, "show registrations"), "declared");
    let tagged = [C_TAG + 10];
    let gvrp = [0, 16, 0x42, 0x42, 3, 0, 1, 1, 4, 1, 0, 10, 4, 1, 0, 200, 0, 0];
    let gvrp = padded([&[1, 0x80, 0xc2, 0, 0, 0x21][..], &station(3).0, &gvrp].concat());
    let mut rounds = 0;
    eventually("all have declared", || {
        hosts.0[0].send_all([vlans(10, 2, true), mrp(&tagged, 2, &GROUP.0, 1, 3)]);
        hosts.0[1].send(&vlans(10, 1, true));
        hosts.0[2].send(&gvrp);
        rounds += usize::from(declared() == json!(["10-11", "10-11"]));
        rounds > 20
    });
    let row = &lab.json(1, "show registrations")[1];
    assert_eq!([&row["registered"], &row["refused"]], ["10", "200"]);
    assert!(lab.port(1, 9).view.reason.contains("has not declared"));
    let to = |to, vlan| frame(to, station(2), &[C_TAG + vlan], 46);
    let bpdu = crate::border::bpdu(0x8000, 2, 0);
    let bpdu = |vlan: u32| [&bpdu[..12], &(C_TAG + vlan).to_be_bytes(), &bpdu[12..]].concat();
    hosts.0[1].send_all([to(ALL, 10), to(GROUP, 10), to(ALL, 11), bpdu(11)]);
    hosts.0[0].send(&bpdu(11));
    pause(100);
    let got = |host: usize| {
        Vec::from_iter(hosts.0[host].data().into_iter().filter(|it| it[11] == 2 && it[6] == 6))
    };
    assert_eq!([got(0), got(2)], [vec![to(ALL, 10), to(GROUP, 10)], vec![to(ALL, 10)]]);

    hosts.0[0].send(&vlans(11, 1, false));
    eventually("it is withdrawn", || !declared().to_string().contains("11"));
    pause(300);
    capture::stop(capture);
    let sent = |filter: &str, fields| {
        tshark(&file, &format!("frame.packet_flags_direction == 2 && {filter}"), fields)
    };
    let has = |filter, fields, line: &str| {
        assert!(sent(filter, fields).contains(&line.into()), "{:?}", sent(filter, fields))
    };
    has("mrp-mvrp", "mrp-mvrp.vid mrp-mvrp.three_packed_event", "10 1,3");
    has("mrp-mmrp", "vlan.id mrp-mmrp.attribute_type mrp-mmrp.number_of_values", "10 2 1");
    has("gvrp", "gvrp.attribute_value gvrp.attribute_event", "10,11 2,1");
    has("gmrp", "vlan.id gmrp.attribute_value_group_membership", "10 03:00:00:00:00:07");
    assert!(!sent("mrp-mvrp.three_packed_event == 5", "frame.number").is_empty());
    assert!(!sent("gvrp.attribute_event == 3", "frame.number").is_empty());
    has("mtp.bulletin.topic == 2", "_ws.col.Info", "Bulletin 2 from 02:00:00:00:00:02");
    assert!(sent("_ws.malformed || mtp.malformed || _ws.lua.error", "frame.number").is_empty());
}

#[test]
fn every_vlan_is_declared_at_once() {
    let lab = lab("all", ["gvrp", "mvrp"]);
    let hosts = Hosts::of(&lab);
    for (is_join, expected) in [(true, json!(["1-4094", "1-99"])), (false, json!(["", ""]))] {
        eventually("the far ports follow", || {
            hosts.0[0].send(&vlans(1, 4094, is_join));
            column(&lab.json(1, "show registrations"), "declared") == expected
        });
    }
    assert_eq!([0, 1].map(|switch| lab.metric(switch, "failovers_total")), [0.0; 2]);
    lab.ctl(0, "unset port 9 registration");
    eventually("its VLANs are configured ones", || {
        lab.metric(1, "declared_vlans{port=\"8\"}") == 4094.0
    });
}
