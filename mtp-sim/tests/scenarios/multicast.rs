//! IGMP snooping, with the timers that real hosts would take minutes for.

use super::*;

const GROUP: [u8; 4] = [239, 1, 1, 1];
const ROUTER: [u8; 4] = [192, 0, 2, 254];
/// Host 0 sends from the root. Hosts 1 and 2 are at B, and host 3 is at C.
const NETWORK: &str = "switch A B C\nroot A 1\nlink A:1 B:1\nlink A:2 C:1\nlink B:2 C:2
    host sender A:9\nhost member B:9\nhost other B:8\nhost far C:9";

fn with_checksum(mut bytes: Vec<u8>, at: usize) -> Vec<u8> {
    let sum: u32 = bytes.chunks(2).map(|it| u32::from(it[0]) << 8 | u32::from(it[1])).sum();
    let sum = (sum - 1) % 0xffff + 1;
    bytes[at..at + 2].copy_from_slice(&(!sum as u16).to_be_bytes());
    bytes
}

fn packet(host: usize, from: [u8; 4], to: [u8; 4], protocol: u8, body: &[u8]) -> Vec<u8> {
    let start = [0x45, 0, 0, 20 + body.len() as u8, 0, 0, 0, 0, 1, protocol, 0, 0];
    let header = with_checksum([&start[..], &from, &to].concat(), 10);
    ethernet([1, 0, 0x5e, to[1] & 0x7f, to[2], to[3]], host, &[&[8, 0], &header, body])
}

fn igmp(host: usize, kind: u8, group: [u8; 4]) -> Vec<u8> {
    packet(host, [192, 0, 2, 9], group, 2, &with_checksum([[kind, 0, 0, 0], group].concat(), 2))
}

fn join(network: &mut Network, host: usize, group: [u8; 4]) -> Vec<usize> {
    delivered(network, host, &igmp(host, 0x16, group))
}

/// A general query of version 2, which gives hosts a second.
fn query(network: &mut Network, host: usize, from: [u8; 4]) {
    let body = with_checksum(vec![0x11, 10, 0, 0, 0, 0, 0, 0], 2);
    delivered(network, host, &packet(host, from, [224, 0, 0, 1], 2, &body));
}

fn stream(network: &mut Network, group: [u8; 4]) -> Vec<usize> {
    delivered(network, 0, &packet(0, [192, 0, 2, 1], group, 17, &[0; 8]))
}

fn snoop(network: &mut Network, querier: Option<&str>, options: &OptionsByPort) {
    let mut snooping = Snooping::default();
    snooping.vlans = VlanId::DEFAULT.into();
    snooping.queriers.extend(querier.map(|it| (snooping.vlans.clone(), vec![it.parse().unwrap()])));
    for switch in 0..network.topology().switches.len() {
        network.set_services(switch, options.clone(), snooping.clone());
    }
    network.run_for(4 * SECOND).unwrap();
}

fn querying(text: &str) -> Network {
    let mut network = network(text);
    snoop(&mut network, Some("192.0.2.250"), &OptionsByPort::new());
    network
}

fn queriers(network: &Network) -> Vec<usize> {
    let queries = |&switch: &usize| {
        network
            .control_plane(switch)
            .is_some_and(|it| it.snooping_rows(VlanId::DEFAULT)[0].is_querier)
    };
    (0..network.topology().switches.len()).filter(queries).collect()
}

/// The source and the group of each query that a host has got.
fn queries_to(network: &mut Network, host: usize) -> Vec<([u8; 4], [u8; 4])> {
    let frames = network.take_frames(host).into_iter().filter(|it| it[23] == 2 && it[38] == 0x11);
    frames.map(|it| (it[26..30].try_into().unwrap(), it[42..46].try_into().unwrap())).collect()
}

/// Runs for so many seconds, in which a host answers every query.
fn answering(
    network: &mut Network,
    host: usize,
    seconds: u32,
    mut check: impl FnMut(&mut Network),
) {
    network.take_frames(host);
    for _ in 0..2 * seconds {
        network.run_for(SECOND / 2).unwrap();
        if !queries_to(network, host).is_empty() {
            join(network, host, GROUP);
        }
        check(network);
    }
}

#[test]
fn groups_are_flooded_unless_there_is_a_querier() {
    let mut network = network(NETWORK);
    snoop(&mut network, None, &OptionsByPort::new());
    assert_eq!(join(&mut network, 1, GROUP), [0, 2, 3]);
    assert_eq!(stream(&mut network, GROUP), [1, 2, 3]);
    query(&mut network, 3, ROUTER);
    assert_eq!(stream(&mut network, GROUP), [1, 2, 3], "hosts have yet to answer");
    assert_eq!(join(&mut network, 1, GROUP), [3]);
    network.run_for(2 * SECOND).unwrap();
    assert_eq!(stream(&mut network, GROUP), [1, 3]);
    // It has the same MAC address as the group that is joined.
    assert_eq!(stream(&mut network, [238, 1, 1, 1]), [3]);
    assert_eq!(stream(&mut network, [224, 0, 0, 251]), [1, 2, 3]);
    for _ in 0..270 {
        network.run_for(SECOND).unwrap();
        assert!(stream(&mut network, GROUP).contains(&1));
    }
    assert_eq!(stream(&mut network, GROUP), [1, 2, 3]);
}

#[test]
fn a_failover_needs_nothing_relearnt() {
    for cut in [Cut::Carrier, Cut::Silent] {
        let mut network = querying(NETWORK);
        join(&mut network, 1, GROUP);
        network.apply(Fault::Cut(end(&network, "B:1"), cut));
        let frames = [packet(0, ROUTER, GROUP, 17, &[0; 8]), ethernet([0xff; 6], 0, &[])];
        for _ in 0..5000 {
            let probes = frames.each_ref().map(|frame| network.send_frame(0, frame));
            network.run_for(SECOND / 5000).unwrap();
            let of_broadcast = network.reached(probes[1]).iter().filter(|&&host| host == 1);
            assert_eq!(network.reached(probes[0]), Vec::from_iter(of_broadcast.copied()));
        }
        assert_eq!(stream(&mut network, GROUP), [1]);
    }
}

#[test]
fn switches_with_one_address_elect_one_querier_and_another_takes_over() {
    let mut network = querying(&NETWORK.replace("sender A:9", "sender C:8"));
    assert_eq!(queriers(&network), [0]);
    join(&mut network, 1, GROUP);
    join(&mut network, 2, GROUP);
    network.apply(Fault::PowerOff(0));
    network.run_for(SECOND).unwrap();
    answering(&mut network, 1, 400, |network| {
        assert!(matches!(stream(network, GROUP)[..], [1] | [1, 2]));
    });
    assert_eq!(queriers(&network), [1]);
    assert_eq!(stream(&mut network, GROUP), [1], "a host that never answers is forgotten");
    after(&mut network, Fault::Start(0));
    assert_eq!(queriers(&network), [0]);
}

#[test]
fn a_router_is_left_to_query_whatever_its_address() {
    for (address, still_querying) in [(ROUTER, &[][..]), ([192, 0, 2, 1], &[]), ([0; 4], &[0])] {
        let mut network = querying(NETWORK);
        network.run_for(5 * SECOND).unwrap();
        query(&mut network, 3, address);
        assert_eq!(queriers(&network), still_querying);
        for _ in 0..5 {
            assert_eq!(stream(&mut network, GROUP), [3]);
            network.run_for(125 * SECOND).unwrap();
            assert_eq!(queriers(&network), still_querying);
            query(&mut network, 3, address);
        }
    }
}

#[test]
fn a_leave_is_checked_on_its_port_alone() {
    let mut network = querying(NETWORK);
    for host in [1, 2, 3] {
        join(&mut network, host, GROUP);
        network.take_frames(host);
    }
    for host in [1, 2] {
        delivered(&mut network, host, &igmp(host, 0x17, GROUP));
    }
    // Another host on the first port is left.
    network.run_for(SECOND * 3 / 2).unwrap();
    join(&mut network, 1, GROUP);
    assert_eq!(stream(&mut network, GROUP), [1, 2, 3]);
    network.run_for(SECOND).unwrap();
    assert_eq!(stream(&mut network, GROUP), [1, 3]);
    let asked = [1, 2, 3].map(|host| queries_to(&mut network, host));
    let twice = vec![([192, 0, 2, 250], GROUP); 2];
    assert_eq!(asked, [twice.clone(), twice, vec![]]);
}

#[test]
fn a_host_of_version_1_outlasts_the_leave_of_another() {
    let mut network = querying(NETWORK);
    for kind in [0x12, 0x16, 0x17] {
        delivered(&mut network, 1, &igmp(1, kind, GROUP));
    }
    network.run_for(20 * SECOND).unwrap();
    assert_eq!(stream(&mut network, GROUP), [1]);
}

#[test]
fn a_port_that_closes_forgets_and_is_asked_when_it_opens() {
    let mut network = querying(NETWORK);
    join(&mut network, 1, GROUP);
    let port = end(&network, "B:9");
    network.apply(Fault::Cut(port, Cut::Carrier));
    network.run_for(SECOND / 100).unwrap();
    network.take_frames(1);
    network.apply(Fault::Mend(port));
    network.run_for(SECOND * 6 / 10).unwrap();
    assert_eq!(queries_to(&mut network, 1)[0], ([192, 0, 2, 250], [0; 4]));
    assert_eq!(stream(&mut network, GROUP), []);
}

#[test]
fn a_port_past_its_limit_harms_no_other() {
    let mut network = network(NETWORK);
    snoop(&mut network, Some("192.0.2.250"), &options([8], |it| it.group_limit = Some(3)));
    for last in 1..=10 {
        join(&mut network, 2, [239, 1, 1, last]);
    }
    join(&mut network, 1, [239, 1, 1, 10]);
    let got = [3, 4, 10].map(|last| stream(&mut network, [239, 1, 1, last]));
    assert_eq!(got, [vec![2], vec![], vec![1]]);
}

#[test]
fn routers_are_configured_or_learnt_from_hellos() {
    let mut network = network(NETWORK);
    snoop(&mut network, Some("192.0.2.250"), &options([8], |it| it.multicast_router = true));
    assert_eq!(stream(&mut network, GROUP), [2]);
    delivered(&mut network, 3, &packet(3, ROUTER, [224, 0, 0, 13], 103, &[0x20, 0, 0, 0]));
    assert_eq!(stream(&mut network, GROUP), [2, 3]);
    assert_eq!(join(&mut network, 1, GROUP), [2, 3]);
}

/// Hosts 1 and 3 are on a hub at B and C, which B serves.
fn with_hub() -> Network {
    let mut network = network(NETWORK);
    let hub = Fault::Hub(end(&network, "B:9"), end(&network, "C:9"));
    after(&mut network, hub);
    network
}

#[test]
fn after_a_takeover_the_segment_is_asked_and_flooded_until_it_has_answered() {
    let mut network = with_hub();
    snoop(&mut network, Some("192.0.2.250"), &OptionsByPort::new());
    join(&mut network, 1, GROUP);
    let unwanted = [239, 2, 2, 2];
    assert_eq!([GROUP, unwanted].map(|it| stream(&mut network, it)), [vec![1, 3], vec![]]);
    network.take_frames(1);
    network.apply(Fault::Drain(end(&network, "B:9"), true));
    while delivered(&mut network, 0, &ethernet([0xff; 6], 0, &[])) != [1, 2, 3] {}
    network.run_for(SECOND / 1000).unwrap();
    assert_eq!([GROUP, unwanted].map(|it| stream(&mut network, it)), [[1, 3], [1, 3]]);
    assert!(!queries_to(&mut network, 1).is_empty());
    answering(&mut network, 1, 4, |network| assert_eq!(stream(network, GROUP), [1, 3]));
    assert_eq!(stream(&mut network, unwanted), []);
}

#[test]
fn a_querier_on_a_segment_gets_every_group_after_a_takeover() {
    let mut network = with_hub();
    snoop(&mut network, None, &OptionsByPort::new());
    query(&mut network, 1, ROUTER);
    network.run_for(2 * SECOND).unwrap();
    network.take_frames(1);
    network.apply(Fault::PowerOff(1));
    network.run_for(60 * SECOND).unwrap();
    assert_eq!(stream(&mut network, GROUP), [1, 3]);
    assert_eq!(queries_to(&mut network, 1), [], "it would take its own address for a rival's");
}

#[test]
fn a_querier_that_hosts_do_not_hear_stops_no_stream() {
    let mut network = querying(NETWORK);
    join(&mut network, 1, GROUP);
    for _ in 0..6 {
        query(&mut network, 3, [192, 0, 2, 1]);
        network.take_frames(1);
        answering(&mut network, 1, 100, |network| assert_eq!(stream(network, GROUP), [1, 3]));
    }
    assert_eq!(queriers(&network), []);
}

#[test]
fn a_router_is_remembered_while_its_port_is_drained() {
    let mut network = network(NETWORK);
    snoop(&mut network, None, &OptionsByPort::new());
    query(&mut network, 3, ROUTER);
    network.take_frames(3);
    for is_drained in [true, false] {
        let drain = Fault::Drain(end(&network, "C:9"), is_drained);
        after(&mut network, drain);
    }
    assert_eq!(stream(&mut network, GROUP), [3]);
    assert_eq!(queries_to(&mut network, 3), []);
    query(&mut network, 2, ROUTER);
    network.run_for(3 * SECOND).unwrap();
    assert_eq!(stream(&mut network, GROUP), [2], "it has moved");
}

#[test]
fn a_port_that_flaps_has_no_other_asked() {
    let mut network = querying(NETWORK);
    let [quiet, flapping] = ["B:9", "B:8"].map(|name| end(&network, name));
    for port in [quiet].into_iter().chain([flapping; 10]) {
        network.apply(Fault::Cut(port, Cut::Carrier));
        network.run_for(SECOND / 10).unwrap();
        network.apply(Fault::Mend(port));
        network.take_frames(1);
        network.run_for(SECOND).unwrap();
    }
    assert_eq!(queries_to(&mut network, 1), []);
}
