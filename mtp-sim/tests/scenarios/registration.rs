//! Declarations across a network. The daemon's tests have the encodings read by others.

use super::*;
use mtp_core::settings::{Registration, Tagging};
use mtp_core::types::VlanSet;

const MVRP: [u8; 6] = [1, 0x80, 0xc2, 0, 0, 0x21];
const MMRP: [u8; 6] = [1, 0x80, 0xc2, 0, 0, 0x20];
const JOIN: u8 = 3 * 36;
const LEAVE: u8 = 5 * 36;
/// Hosts 0 to 2 are on trunks that register, and host 3 is a configured member of VLAN 30.
const NETWORK: &str = "switch A B C\nroot A 1
    link A:1 B:1 vlan 10-40\nlink A:2 C:1 vlan 10-40\nlink B:2 C:2 vlan 10-40
    host a A:9 vlan 10-30\nhost b B:9 vlan 10-30\nhost c C:9 vlan 10-30\nhost fixed A:8 vlan 30";

fn registering(mut network: Network) -> Network {
    let mut snooping = Snooping::default();
    snooping.vlans = "10".parse().unwrap();
    for switch in 0..3 {
        let options = options([9], |it| it.registration = Some(Registration::Mvrp));
        network.set_services(switch, options, snooping.clone());
    }
    network.run_for(SECOND).unwrap();
    network
}

fn declare(network: &mut Network, host: usize, vlan: u8, event: u8) {
    let frame = ethernet(MVRP, host, &[&[0x88, 0xf5, 0, 1, 2, 0, 1, 0, vlan, event]]);
    network.send_frame(host, &frame);
}

fn declared(network: &Network) -> [String; 3] {
    [0, 1, 2]
        .map(|switch| {
            let row = network.control_plane(switch)?.registration_row(PortNumber::new(9).unwrap());
            Some(row?.declared)
        })
        .map(|vlans: Option<VlanSet>| vlans.unwrap_or_default().to_string())
}

fn broadcast(network: &mut Network, from: usize, vlan: u8) -> Vec<usize> {
    delivered(network, from, &ethernet([0xff; 6], from, &[&[0x81, 0, 0, vlan]]))
}

/// Runs for so many seconds, in which some hosts keep declaring a VLAN.
fn declaring(network: &mut Network, hosts: &[usize], vlan: u8, seconds: u32) {
    for _ in 0..2 * seconds {
        for &host in hosts {
            declare(network, host, vlan, JOIN);
        }
        network.run_for(SECOND / 2).unwrap();
    }
}

#[test]
fn a_port_carries_what_is_declared_and_allowed() {
    let mut network = registering(network(NETWORK));
    assert_eq!(declared(&network), ["30", "30", "30"]);
    assert_eq!(broadcast(&mut network, 0, 30), []);
    for (host, vlan) in [(0, 10), (0, 30), (0, 40), (1, 40)] {
        declare(&mut network, host, vlan, JOIN);
    }
    network.run_for(SECOND / 10).unwrap();
    assert_eq!(declared(&network), ["30", "10,30", "10,30"]);
    assert_eq!(
        [10, 30, 40].map(|vlan| broadcast(&mut network, 0, vlan)),
        [vec![], vec![3], vec![]]
    );
    declare(&mut network, 1, 10, JOIN);
    network.run_for(SECOND / 10).unwrap();
    assert_eq!(broadcast(&mut network, 0, 10), [1]);
    declare(&mut network, 0, 10, LEAVE);
    network.run_for(SECOND * 12 / 10).unwrap();
    assert_eq!(declared(&network), ["10,30", "30", "10,30"]);
    assert_eq!(broadcast(&mut network, 1, 10), []);
    network.run_for(17 * SECOND).unwrap();
    assert_eq!(declared(&network), ["30", "30", "30"], "a silent neighbour is forgotten");
}

#[test]
fn declarations_outlast_failovers_and_lost_frames_but_not_their_switch() {
    let mut network = registering(network(NETWORK));
    network.conditions.loss = 0.02;
    declaring(&mut network, &[1], 10, 1);
    network.apply(Fault::Cut(end(&network, "B:1"), Cut::Carrier));
    for _ in 0..40 {
        declaring(&mut network, &[1], 10, 1);
        assert_eq!(declared(&network), ["10,30", "30", "10,30"]);
    }
    network.conditions.loss = 0.0;
    network.apply(Fault::Start(2));
    declaring(&mut network, &[1], 10, 2);
    assert_eq!(declared(&network), ["10,30", "30", "10,30"]);
    // It starts again with nothing registered, and must outbid its own old post.
    network.apply(Fault::Start(1));
    network.run_for(2 * SECOND).unwrap();
    assert_eq!(declared(&network), ["30", "30", "30"]);
    network.apply(Fault::PowerOff(0));
    network.run_for(17 * SECOND).unwrap();
    assert_eq!(declared(&network), ["", "", ""]);
}

#[test]
fn a_port_that_yields_declares_nothing_and_takes_over_at_once() {
    let mut network = network(NETWORK);
    let hub = Fault::Hub(end(&network, "B:9"), end(&network, "C:9"));
    after(&mut network, hub);
    let mut network = registering(network);
    declaring(&mut network, &[1], 10, 2);
    assert_eq!(declared(&network), ["10,30", "30", ""]);
    network.apply(Fault::Drain(end(&network, "B:9"), true));
    declaring(&mut network, &[0, 1], 10, 3);
    assert_eq!(declared(&network), ["10,30", "", "10,30"]);
    assert_eq!(broadcast(&mut network, 0, 10), [1, 2]);
}

#[test]
fn a_registered_group_reaches_only_its_ports_and_is_declared_at_the_others() {
    const GROUP: [u8; 6] = [3, 0, 0, 0, 0, 7];
    const TAG: &[u8] = &[0x81, 0, 0, 10];
    let mut network = registering(network(NETWORK));
    declaring(&mut network, &[0, 1, 2], 10, 1);
    let to_group = ethernet(GROUP, 0, &[TAG]);
    assert_eq!(delivered(&mut network, 0, &to_group), [1, 2]);
    network.take_frames(2);
    for address in [GROUP, [0xff; 6]] {
        let join = ethernet(MMRP, 1, &[TAG, &[0x88, 0xf6, 0, 2, 6, 0, 1], &address, &[JOIN]]);
        network.send_frame(1, &join);
    }
    network.run_for(SECOND / 4).unwrap();
    let passed_on = [TAG, &[0x88, 0xf6, 0, 2, 6, 0, 1], &GROUP, &[JOIN]].concat();
    assert!(network.take_frames(2).iter().any(|frame| frame[12..].starts_with(&passed_on)));
    assert_eq!(delivered(&mut network, 0, &to_group), [1]);
    assert_eq!(broadcast(&mut network, 0, 10), [1, 2]);
    network.send_frame(2, &ethernet(MMRP, 2, &[TAG, &[0x88, 0xf6, 0, 1, 1, 0, 1, 0, JOIN]]));
    network.run_for(SECOND / 10).unwrap();
    assert_eq!(delivered(&mut network, 0, &to_group), [1, 2], "it has asked for all groups");
}

#[test]
fn a_provider_trunk_carries_its_customers_declarations() {
    let mut network = network(NETWORK);
    for (switch, port, tagging) in [(0, 8, Tagging::Tunnel), (1, 9, Tagging::Provider)] {
        let mut settings = network.settings(switch).clone();
        settings.ports.iter_mut().find(|it| it.number.get() == port).unwrap().tagging = tagging;
        network.apply(Fault::Configure(switch, Box::new(settings)));
    }
    network.run_for(3 * SECOND).unwrap();
    let mut network = registering(network);
    let join = |to, host| ethernet(to, host, &[&[0x88, 0xf5, 0, 1, 2, 0, 1, 0, 30, JOIN]]);
    network.send_frame(1, &join([1, 0x80, 0xc2, 0, 0, 0x0d], 1));
    network.run_for(SECOND / 10).unwrap();
    assert_eq!(delivered(&mut network, 3, &join(MVRP, 3)), [1]);
}
