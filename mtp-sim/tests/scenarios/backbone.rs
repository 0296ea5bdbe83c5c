//! Provider backbone bridging, at sizes that no lab has.

use super::*;
use mtp_core::settings::Tagging;
use std::fmt::Write;

const FIRST_ISID: u32 = 70_000;
const ALL: [u8; 6] = [0xff; 6];

/// Two switches in the middle, and edges that are linked to both. Each host is a customer of the
/// service that `service` gives it, in one of four backbone VLANs.
fn backbone(edges: usize, ports: usize, mac_limit: usize, service: fn(usize) -> usize) -> Network {
    let mut text =
        String::from("switch M0 M1\nroot M0 1\nroot M1 2\nlink M0:255 M1:255 vlan 1-4\n");
    for edge in 0..edges {
        for middle in 0..2 {
            writeln!(text, "link M{middle}:{} E{edge}:{} vlan 1-4", edge + 1, 254 + middle)
                .unwrap();
        }
        for (port, host) in (1..=ports).zip(edge * ports..) {
            writeln!(text, "host h{host} E{edge}:{port} vlan {}", 1 + service(host) % 4).unwrap();
        }
    }
    let topology: Topology = text.parse().unwrap();
    let mut network = Network::switched_off(&topology, 1, std::rc::Rc::new(|_| {}));
    network.mac_limit = mac_limit;
    for switch in 0..topology.switches.len() {
        let mut settings = network.settings(switch).clone();
        let mut all = OptionsByPort::new();
        for (index, host) in
            topology.hosts.iter().enumerate().filter(|(_, it)| it.at.switch == switch)
        {
            let port = settings.ports.iter_mut().find(|it| it.number == host.at.port).unwrap();
            port.tagging = Tagging::Tunnel;
            port.role = Role::Host;
            let isid = FIRST_ISID + service(index) as u32;
            all.extend(options([host.at.port.get()], |it| it.isid = Some(isid)));
        }
        network.apply(Fault::Configure(switch, Box::new(settings)));
        network.set_services(switch, all, Snooping::default());
        network.apply(Fault::Start(switch));
    }
    network.settle().unwrap();
    network.run_for(SECOND / 10).unwrap();
    network
}

fn customer(number: usize) -> [u8; 6] {
    mtp_core::types::MacAddr::from_u64(6 << 40 | number as u64).0
}

fn frame(to: [u8; 6], from: [u8; 6]) -> Vec<u8> {
    [&to[..], &from, &[0x88, 0xb5], &[7; 46]].concat()
}

/// Sends each frame from its host, and checks who has got it.
#[track_caller]
fn check_all(network: &mut Network, frames: impl Iterator<Item = (usize, Vec<u8>, Vec<usize>)>) {
    let sent =
        Vec::from_iter(frames.map(|(from, frame, to)| (network.send_frame(from, &frame), to)));
    network.run_for(SECOND / 1000).unwrap();
    for (probe, expected) in sent {
        let mut reached = network.reached(probe).to_vec();
        reached.sort_unstable();
        assert_eq!(reached, expected);
    }
}

#[test]
fn ten_thousand_services_with_the_same_addresses_never_meet() {
    const SERVICES: usize = 10_000;
    let mut network = backbone(80, 250, 2000, |host| host % SERVICES);
    // Every service has the same two addresses, and every other one has them the other way round.
    let address = |host: usize| customer((host + host / SERVICES) % 2);
    let partner = |host: usize| (host + SERVICES) % (2 * SERVICES);
    let broadcasts =
        (0..SERVICES).map(|host| (host, frame(ALL, address(host)), vec![partner(host)]));
    check_all(&mut network, broadcasts);
    for hosts in [SERVICES..2 * SERVICES, 0..SERVICES] {
        let unicast =
            |host| (host, frame(address(partner(host)), address(host)), vec![partner(host)]);
        check_all(&mut network, hosts.map(unicast));
    }
}

#[test]
fn the_middle_holds_only_edges_and_its_failover_teaches_no_edge_anything() {
    const CUSTOMERS: usize = 100_000;
    const EDGES: usize = 4;
    let mut network = backbone(EDGES, 1, 2 * CUSTOMERS, |_| 0);
    let others = |host| Vec::from_iter((0..EDGES).filter(|&it| it != host));
    let hellos =
        (0..CUSTOMERS).map(|it| (it % EDGES, frame(ALL, customer(it)), others(it % EDGES)));
    check_all(&mut network, hellos);
    let learnt = |network: &Network| {
        let tables = network.engines().filter_map(|(_, it)| it.snapshot().customer_table());
        Vec::from_iter(tables.map(|table| table.learnt()))
    };
    assert_eq!(learnt(&network), [CUSTOMERS as u64; EDGES]);
    let edges = Vec::from_iter((2..2 + EDGES).map(Topology::switch_id));
    let faults = [Fault::Cut(end(&network, "E0:254"), Cut::Carrier), Fault::PowerOff(0)];
    for (fault, middle) in faults.into_iter().zip([0, 1]) {
        network.apply(fault);
        network.run_for(3 * SECOND).unwrap();
        let next = |it: usize| (it + 1) % CUSTOMERS;
        let unicast =
            |it| (it % EDGES, frame(customer(next(it)), customer(it)), vec![next(it) % EDGES]);
        check_all(&mut network, (0..CUSTOMERS).map(unicast));
        assert_eq!(learnt(&network), [CUSTOMERS as u64; EDGES]);
        let mut held = network.learnt_addresses(middle);
        held.sort();
        assert_eq!(held, edges);
    }
}

#[test]
fn customers_move_age_and_are_bridged_on_their_own_edge() {
    let mut network = backbone(2, 2, 600, |_| 0);
    let to_first = frame(customer(1), customer(2));
    for home in [0, 2, 3, 0] {
        delivered(&mut network, home, &frame(ALL, customer(1)));
        assert_eq!(delivered(&mut network, 1, &to_first), [home]);
    }
    delivered(&mut network, 2, &frame(ALL, customer(1)));
    network.run_for(380 * SECOND).unwrap();
    let entries =
        network.engines().filter_map(|(_, it)| Some(it.snapshot().customer_table()?.entries()));
    assert_eq!(Vec::from_iter(entries), [0, 0]);
    assert_eq!(delivered(&mut network, 1, &to_first), [0, 2, 3]);
}

#[test]
fn a_customer_cannot_forge_its_way_into_another_service() {
    let mut network = backbone(2, 2, 600, |host| host % 2 * 4);
    let isid = (FIRST_ISID + 4).to_be_bytes();
    for to in [[1, 0x1e, 0x83, isid[1], isid[2], isid[3]], Topology::switch_id(3).0] {
        let forged =
            [&to[..], &customer(9), &[0x88, 0xe7], &isid, &frame(ALL, customer(9))].concat();
        assert_eq!(delivered(&mut network, 0, &forged), [2]);
    }
}

#[test]
fn a_segment_that_changes_edges_is_found_again() {
    let mut network = backbone(3, 1, 600, |_| 0);
    network.apply(Fault::Hub(end(&network, "E0:1"), end(&network, "E1:1")));
    network.run_for(3 * SECOND).unwrap();
    delivered(&mut network, 0, &frame(ALL, customer(1)));
    let to_segment = frame(customer(1), customer(2));
    assert_eq!(delivered(&mut network, 2, &to_segment), [0, 1]);
    network.take_frames(0);
    // Customer 2 stays silent, so only its edge can tell a bridge on the segment of each new way.
    for fault in [Fault::PowerOff(2), Fault::Start(2), Fault::PowerOff(2)] {
        network.apply(fault);
        network.run_for(5 * SECOND).unwrap();
        let mut announced =
            Vec::from_iter(network.take_frames(0).iter().map(|it| it[6..12].to_vec()));
        announced.dedup();
        assert_eq!(announced, [customer(2)]);
    }
    assert_eq!(delivered(&mut network, 2, &to_segment), [0, 1]);
}

#[test]
fn the_addresses_behind_an_edge_that_has_gone_are_forgotten() {
    let mut network = backbone(3, 1, 600, |_| 0);
    network.run_for(SECOND).unwrap();
    delivered(&mut network, 0, &frame(ALL, customer(1)));
    let to_silent_customer = frame(customer(1), customer(2));
    network.run_for(20 * SECOND).unwrap();
    assert_eq!(delivered(&mut network, 2, &to_silent_customer), [0]);
    network.apply(Fault::PowerOff(2));
    network.run_for(17 * SECOND).unwrap();
    assert_eq!(delivered(&mut network, 2, &to_silent_customer), [1]);
}

#[test]
fn the_addresses_behind_an_edge_are_forgotten_when_it_restarts_or_a_port_leaves_the_service() {
    let restart: fn(&mut Network) = |network| {
        network.apply(Fault::PowerOff(2));
        network.run_for(2 * SECOND).unwrap();
        network.apply(Fault::Start(2));
    };
    let leave: fn(&mut Network) = |network| {
        network.set_services(2, options([1], |it| it.isid = Some(300)), Snooping::default());
    };
    let stay: fn(&mut Network) = |network| {
        network.set_services(2, options([1], |it| it.isid = Some(FIRST_ISID)), Snooping::default());
    };
    for (change, reached) in [(restart, &[0, 1][..]), (leave, &[1]), (stay, &[0])] {
        let mut network = backbone(3, 1, 600, |_| 0);
        network.run_for(SECOND).unwrap();
        delivered(&mut network, 0, &frame(ALL, customer(1)));
        change(&mut network);
        network.run_for(2 * SECOND).unwrap();
        assert_eq!(delivered(&mut network, 2, &frame(customer(1), customer(2))), reached);
    }
}

#[test]
fn nothing_of_the_backbone_reaches_a_customer_unwrapped() {
    let mut network = backbone(2, 2, 600, |_| 0);
    // Host 1 becomes a part of the backbone.
    let mut settings = network.settings(2).clone();
    settings.ports[1].tagging = Tagging::Customer;
    network.set_services(2, options([1], |it| it.isid = Some(FIRST_ISID)), Snooping::default());
    network.apply(Fault::Configure(2, Box::new(settings)));
    network.run_for(3 * SECOND).unwrap();
    let bpdu = ethernet([1, 0x80, 0xc2, 0, 0, 0], 1, &[&[0, 7, 0x42, 0x42, 3, 0, 0, 0, 0x80]]);
    let own_address = [&ALL[..], &Topology::switch_id(2).0, &[0x88, 0xb5], &[0; 46]].concat();
    let carried = |network: &Network| ["E0:1", "E1:1"].map(|it| network.carried(end(network, it)));
    let before = carried(&network);
    for frame in [bpdu, own_address, frame(ALL, customer(1))] {
        assert_eq!(delivered(&mut network, 1, &frame), []);
    }
    assert_eq!(carried(&network), before);
    assert!(!network.learnt_addresses(2).contains(&Topology::switch_id(2)));
}

#[test]
fn an_edge_refuses_its_own_address_only_in_a_backbone_vlan() {
    // Host 0 is a customer in VLAN 1. Hosts 1 and 2 are plain hosts there, and 3 and 4 in VLAN 2.
    let mut network = backbone(1, 5, 600, |host| usize::from(host > 2));
    let mut settings = network.settings(2).clone();
    for port in &mut settings.ports[1..5] {
        port.tagging = Tagging::Customer;
    }
    network.set_services(2, options([1], |it| it.isid = Some(FIRST_ISID)), Snooping::default());
    network.apply(Fault::Configure(2, Box::new(settings)));
    network.run_for(3 * SECOND).unwrap();
    let own_address = Topology::switch_id(2).0;
    for (from, to, expected) in [(1, 2, &[][..]), (3, 4, &[4])] {
        delivered(&mut network, to, &frame(ALL, customer(to)));
        for destination in [customer(to), ALL] {
            assert_eq!(delivered(&mut network, from, &frame(destination, own_address)), expected);
        }
    }
}
