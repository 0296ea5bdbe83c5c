//! Provider backbone bridging between real daemons.

use crate::capture;
use crate::support::*;
use serde_json::json;

/// Edges A and B, with M and N between them. Hosts 0 and 1 are one customer's, and 2 and 3 another's.
const NETWORK: &str =
    "switch A B M N\nroot M 1 vlan 100\nlink A:1 M:1 vlan 100\nlink B:1 M:2 vlan 100
    link A:2 N:1 vlan 100\nlink B:2 N:2 vlan 100
    host a A:8 vlan 100\nhost b B:8 vlan 100\nhost x A:9 vlan 100\nhost y B:9 vlan 100";

fn edges(link_keys: &str) -> Test {
    let lab = Test::built(NETWORK);
    for switch in 0..4 {
        for port in 1..=2 {
            lab.set(switch, port, link_keys);
        }
    }
    for switch in 0..2 {
        for (port, isid) in [(8, 70_000), (9, 70_001)] {
            lab.set(switch, port, &format!("mode = 'tunnel'\nisid = {isid}\npriority = 5"));
        }
    }
    lab
}

fn has_room(lab: &Test) {
    for switch in 0..4 {
        let mtu = || lab.shell(Node::Switch(switch), "cat /sys/class/net/eth[12]/mtu");
        eventually("the links have room", || mtu() == "1534\n1534\n");
    }
}

#[test]
fn two_services_share_a_backbone_vlan_and_never_meet() {
    for link_keys in ["vlan\ntagged = 100\ntpid = 0x88a8", "vlan = 100"] {
        let lab = edges(link_keys).started();
        let hosts = Hosts::of(&lab);
        has_room(&lab);
        for tags in [&[][..], &[C_TAG + priority(2) + 7]] {
            for (to, payload) in [(ALL, 46), (station(2), 1500), (BPDU, 46)] {
                let there = frame(to, station(1), tags, payload);
                let back = frame(station(1), station(2), tags, payload);
                hosts.reaches(0, &there, &[1]);
                hosts.reaches(3, &there, &[2]);
                hosts.reaches(1, &back, &[0]);
                hosts.reaches(2, &back, &[3]);
            }
        }
        lab.transfer(0, 1, Lab::address(1).into());
        assert_eq!(lab.json(0, &format!("trace 8 --to {}", station(2)))["action"], "forward");
        let edges = [0, 1].map(|edge| lab.json(edge, "show version")["id"].clone());
        assert_eq!(column(&lab.json(2, "show macs"), "mac"), json!(edges));
        let learnt = lab.metric(0, "customer_macs_learnt_total");
        lab.cut(lab.topology.end("A:1").unwrap()).unwrap();
        eventually("the tree is mended", || lab.pings(0, 1));
        assert!(lab.ctl(0, &format!("trace 8 --to {}", station(2))).contains("behind edge"));
        assert_eq!(lab.metric(0, "customer_macs_learnt_total"), learnt);
        let shown = lab.ctl(0, "show backbone");
        let row = ["70000", "06:00:00:00:00:02", "-", "B"];
        assert!(shown.lines().any(|line| line.split_whitespace().eq(row)), "{shown}");
        lab.ctl(0, "clear macs --mac 06:00");
        assert!(!lab.ctl(0, "show backbone").contains("06:00:00:00:00:02"));
    }
}

#[test]
fn the_customers_of_an_edge_that_restarts_are_forgotten() {
    let lab = edges("vlan = 100").started();
    has_room(&lab);
    let is_known = || lab.ctl(0, "show backbone").contains("06:00:00:00:00:02");
    Hosts::of(&lab).reaches(1, &frame(ALL, station(2), &[], 46), &[0]);
    assert!(is_known());
    lab.restart(1);
    within(Duration::from_secs(8), "the customer is forgotten", || !is_known());
}

#[test]
fn tshark_reads_the_wrapping() {
    let lab = edges("vlan\ntagged = 100\ntpid = 0x88a8").started();
    let hosts = Hosts::of(&lab);
    let file = lab.file(Node::Switch(2), "pcapng");
    let capture = capture::start(&lab, 2, &format!("1 -w {}", file.display()));
    hosts.reaches(0, &frame(ALL, station(1), &[C_TAG + 7], 46), &[1]);
    hosts.reaches(1, &frame(station(1), station(2), &[C_TAG + 7], 46), &[0]);
    capture::stop(capture);
    let fields = "eth.dst eth.src ieee8021ad.id ieee8021ad.priority ieee8021ah.isid ieee8021ah.priority \
        ieee8021ah.cdst ieee8021ah.csrc vlan.id";
    let [a, b] = [0, 1].map(mtp_core::topology::Topology::switch_id);
    let expected = [
        format!("01:1e:83:01:11:70 {a} 100 5 70000 5 {ALL} {} 7", station(1)),
        format!("{a} {b} 100 5 70000 5 {} {} 7", station(1), station(2)),
    ];
    assert_eq!(tshark(&file, "ieee8021ah.isid", fields), expected);
}

#[test]
fn a_port_without_room_says_so_and_a_customer_changes_service() {
    let lab = edges("vlan = 100");
    lab.set_device(2, 1, "net_pcap1,iface=eth1");
    let lab = lab.started();
    lab.logs(2, "port 1: its MTU of 1500 has no room for a customer's 1500");
    assert!(!lab.log(3).contains("no room"));
    let hosts = Hosts::of(&lab);
    let hello = frame(ALL, station(1), &[], 46);
    lab.ctl(0, "set port 8 isid 70001");
    hosts.reaches(0, &hello, &[2, 3]);
    let said = refusal(&mut lab.mtpctl(0, "unset port 8 isid"));
    assert!(said.contains("could reach every service"), "{said}");
}
