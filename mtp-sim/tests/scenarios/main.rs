mod backbone;
mod beats;
mod flushes;
mod hosts;
mod multicast;
mod ports;
mod registration;
mod segments;

use mtp_core::protocols::mtp::engine::{Engine, Rule, Status};
use mtp_core::settings::{OptionsByPort, PortOptions, Settings, Snooping};
use mtp_core::topology::{End, Host, Link, Topology};
use mtp_core::types::{PortNumber, Role, VlanId};
use mtp_sim::generate::Shape;
use mtp_sim::what_if::{single_failures, try_out};
use mtp_sim::{Cut, Fault, Network};
use std::time::Duration;

const TRIANGLE: &str = include_str!("../../../conf/topologies/triangle.topo");
const SECOND: Duration = Duration::from_secs(1);

#[track_caller]
fn check(network: &mut Network) {
    network.settle().unwrap();
    network.verify_tables().unwrap();
    network.verify_hosts(false).unwrap();
}

fn breaking(rule: Option<Rule>, topology: &Topology) -> Network {
    let prepare = move |engine: &mut Engine| {
        if let Some(rule) = rule {
            engine.break_rule(rule);
        }
    };
    let mut network = Network::switched_off(topology, 1, std::rc::Rc::new(prepare));
    for switch in 0..topology.switches.len() {
        network.apply(Fault::Start(switch));
    }
    check(&mut network);
    network
}

fn settled(topology: &Topology) -> Network {
    breaking(None, topology)
}

fn network(text: &str) -> Network {
    settled(&text.parse().unwrap())
}

fn shape(shape: Shape, vlans: &str) -> Topology {
    shape.build(&vlans.parse().unwrap()).unwrap()
}

#[track_caller]
fn after(network: &mut Network, fault: Fault) {
    network.apply(fault);
    network.run_for(3 * SECOND).unwrap();
    check(network);
}

#[track_caller]
fn configure(network: &mut Network, switch: usize, change: impl FnOnce(&mut Settings)) {
    let mut settings = network.settings(switch).clone();
    change(&mut settings);
    after(network, Fault::Configure(switch, Box::new(settings)));
}

fn end(network: &Network, name: &str) -> End {
    network.topology().end(name).unwrap()
}

fn options(ports: impl IntoIterator<Item = u8>, set: impl Fn(&mut PortOptions)) -> OptionsByPort {
    let mut options = PortOptions::default();
    set(&mut options);
    ports.into_iter().map(|port| (PortNumber::new(port).unwrap(), options.clone())).collect()
}

/// The hosts that get a frame, once for each copy.
fn delivered(network: &mut Network, from: usize, frame: &[u8]) -> Vec<usize> {
    let probe = network.send_frame(from, frame);
    network.run_for(SECOND / 1000).unwrap();
    let mut hosts = network.reached(probe).to_vec();
    hosts.sort_unstable();
    hosts
}

fn ethernet(to: [u8; 6], host: usize, rest: &[&[u8]]) -> Vec<u8> {
    let mut frame = [&to[..], &Topology::host_address(host).0, &rest.concat()].concat();
    frame.resize(frame.len().max(60), 0);
    frame
}

fn pvids(network: &Network, vlan: u16) -> Vec<String> {
    network
        .engines()
        .map(|(_, engine)| engine.vids(VlanId::new(vlan).unwrap()).unwrap().pvid)
        .collect()
}

fn reason(network: &Network, name: &str) -> String {
    let end = end(network, name);
    network.engine(end.switch).unwrap().port_view(end.port).unwrap().reason
}

#[test]
fn recovery_takes_no_more_crossings_than_in_the_model() {
    let five = include_str!("../../../conf/topologies/two-vlans.topo")
        .replace("vlan 2", "vlan 1")
        .replace("root SW5", "#");
    let cases = [
        (five.parse().unwrap(), [1, 2, 3]),
        (shape(Shape::Ring(16), "1"), [4, 8, 15]),
        (shape(Shape::LeafSpine { spines: 4, leaves: 12 }, "1"), [0, 2, 4]),
        (shape(Shape::Grid { rows: 8, columns: 8 }, "1"), [1, 8, 16]),
    ];
    for (topology, expected) in cases {
        let network = settled(&topology);
        let links = topology.links.len();
        let faults = single_failures(&network);
        let mut crossings: Vec<u64> = faults[..=links]
            .iter()
            .map(|fault| try_out(&network, fault).unwrap().crossings)
            .collect();
        crossings[..links].sort_unstable();
        assert_eq!([crossings[links / 2], crossings[links - 1], crossings[links]], expected);
    }
}

#[test]
fn without_dead_prefixes_a_dead_root_lingers() {
    let topology = shape(Shape::Grid { rows: 4, columns: 4 }, "1");
    let slow = breaking(Some(Rule::DeadPrefixes), &topology);
    let [with, without] = [settled(&topology), slow]
        .map(|network| try_out(&network, &Fault::PowerOff(0)).unwrap().crossings);
    assert!(with <= 8 && without > 20, "{with} {without}");
}

/// How many frames to a silent host go astray a millisecond after a cut, over every link and host.
fn strays(broken: Option<Rule>, seed: u64) -> usize {
    let mut topology = shape(Shape::Mesh { switches: 9, degree: 3, seed }, "1");
    let host = |switch| Host {
        name: format!("h{switch}"),
        at: End { switch, port: "99".parse().unwrap() },
        vlans: VlanId::DEFAULT.into(),
    };
    topology.hosts = (0..9).map(host).collect();
    let settled = breaking(broken, &topology);
    let strays = |(link, silent): (&Link, usize)| {
        let mut network = settled.clone();
        network.probe(silent, None, VlanId::DEFAULT);
        network.run_for(SECOND / 1000).unwrap();
        network.apply(Fault::Cut(link.ends[0], Cut::Carrier));
        network.run_for(SECOND / 1000).unwrap();
        let all = network.probe((silent + 1) % 9, None, VlanId::DEFAULT);
        let probes: Vec<usize> = (0..9)
            .filter(|&from| from != silent)
            .map(|from| network.probe(from, Some(silent), VlanId::DEFAULT))
            .collect();
        network.run_for(SECOND / 1000).unwrap();
        let is_whole = network.reached(all).len() == 8;
        probes
            .iter()
            .filter(|&&probe| is_whole && !network.reached(probe).contains(&silent))
            .count()
    };
    topology.links.iter().flat_map(|link| (0..9).map(move |host| (link, host))).map(strays).sum()
}

#[test]
fn the_flush_finds_a_silent_host_at_once() {
    let in_all = |broken| (0..10).map(|seed| strays(broken, seed)).sum::<usize>();
    assert_eq!(in_all(None), 0);
    assert!(in_all(Some(Rule::Flush)) > 0);
}

#[test]
fn a_standby_root_takes_over_and_gives_back() {
    let mut network = network(&format!("{TRIANGLE}root B 2"));
    assert_eq!(network.engine(1).unwrap().all_vids()[0].standby, ["2.1", "2.2.1"]);
    after(&mut network, Fault::Crash(0));
    assert_eq!(pvids(&network, 1), ["2.1", "2"]);
    after(&mut network, Fault::Start(0));
    assert_eq!(pvids(&network, 1), ["1", "1.1", "1.2"]);
}

#[test]
fn with_no_root_the_lowest_switch_is_it() {
    assert_eq!(pvids(&network(&TRIANGLE.replace("root R 1", "")), 1), ["auto", "auto.1", "auto.2"]);
}

#[test]
fn two_roots_with_one_id_draw_a_warning() {
    let network = network(&format!("{TRIANGLE}root B 1"));
    assert_eq!(pvids(&network, 1), ["1", "1.1", "1.2"]);
    assert_eq!(
        network.engine(1).unwrap().all_vids()[0].warnings,
        ["VLAN 1: two switches are root 1; give one another id"]
    );
}

#[test]
fn a_costly_link_is_gone_round() {
    let mut network = network(&TRIANGLE.replace("R:1 A:1", "R:1 A:1 cost 3"));
    assert_eq!(pvids(&network, 1), ["1", "1.2.1", "1.2"]);
    configure(&mut network, 1, |settings| settings.ports[0].cost = 2);
    assert_eq!(pvids(&network, 1), ["1", "1.1", "1.2"]);
}

#[test]
fn a_group_uses_only_links_that_carry_all_of_it() {
    let mut network = network(
        "root R 1\ngroup 5-6\nlink R:1 A:1 vlan 5,7\nlink R:2 A:2 vlan 5-7\nhost a A:9 vlan 5\nhost r R:9 vlan 5",
    );
    assert_eq!([5, 6, 7].map(|vlan| pvids(&network, vlan).remove(1)), ["1.2", "1.2", "1.1"]);
    configure(&mut network, 1, |settings| settings.groups.clear());
    assert_eq!(
        reason(&network, "A:2"),
        "switch link up; VLAN 5-6 closed: the two switches group their VLANs differently"
    );
    configure(&mut network, 0, |settings| settings.groups.clear());
    assert_eq!([5, 6, 7].map(|vlan| pvids(&network, vlan).remove(1)), ["1.1", "1.2", "1.1"]);
}

/// Each end takes up the grouping that the other has just given up, and their records are delayed.
fn forwards_by_two_trees(broken: Option<Rule>) -> bool {
    let mut network =
        breaking(broken, &"root A 1\nroot B 2\nlink A:1 B:1 vlan 1-3".parse().unwrap());
    configure(&mut network, 0, |settings| settings.groups = vec!["2-3".parse().unwrap()]);
    configure(&mut network, 1, |settings| settings.groups = vec!["1,3".parse().unwrap()]);
    let [a, b] = [0, 1].map(|switch| network.settings(switch).clone());
    network.conditions.loss = 1.0;
    network.apply(Fault::Configure(
        0,
        Box::new(Settings { groups: b.groups.clone(), roots: Vec::new(), ..a.clone() }),
    ));
    network.apply(Fault::Configure(
        1,
        Box::new(Settings { groups: a.groups, roots: Vec::new(), ..b }),
    ));
    network.run_for(SECOND / 100).unwrap();
    network.engines().all(|(_, engine)| !engine.all_vids()[2].forwarding.is_empty())
}

#[test]
fn only_the_join_barrier_keeps_a_link_to_one_tree_for_a_vlan() {
    assert_eq!([None, Some(Rule::JoinBarrier)].map(forwards_by_two_trees), [false, true]);
}

#[test]
fn different_untagged_vlans_close_only_themselves() {
    let mut network =
        network("root R 1\nlink R:1 A:1 vlan 1-3\nhost a A:9 vlan 2\nhost r R:9 vlan 1");
    configure(&mut network, 0, |settings| settings.ports[0].untagged = VlanId::new(1));
    configure(&mut network, 1, |settings| settings.ports[0].untagged = VlanId::new(2));
    assert_eq!(
        reason(&network, "A:1"),
        "switch link up; VLAN 1-2 closed: the two ends have different untagged VLANs"
    );
    assert_eq!(pvids(&network, 3), ["1", "1.1"]);
}

#[test]
fn a_link_that_works_one_way_is_closed_at_both_ends() {
    let mut network = network(TRIANGLE);
    let port = end(&network, "A:1");
    after(&mut network, Fault::Cut(port, Cut::OneWay));
    assert_eq!(reason(&network, "A:1"), "closed: the neighbour is silent");
    assert_eq!(reason(&network, "R:1"), "closed: the neighbour is not ready, or does not hear us");
}

#[test]
fn a_silent_link_serves_hosts_only_on_the_operators_word() {
    let mut network = network(TRIANGLE);
    let port = end(&network, "A:1");
    after(&mut network, Fault::Crash(0));
    assert_eq!(reason(&network, "A:1"), "closed: the neighbour is silent");
    after(&mut network, Fault::Drain(port, false));
    assert_eq!(reason(&network, "A:1"), "serves hosts");
}

#[test]
fn a_flapping_link_waits_longer_each_time_and_is_forgiven() {
    let mut network = network(TRIANGLE);
    let port = end(&network, "A:1");
    let mut flap = |up_for: Duration| {
        network.run_for(up_for).unwrap();
        network.apply(Fault::Cut(port, Cut::Carrier));
        network.run_for(Duration::from_millis(1)).unwrap();
        network.apply(Fault::Mend(port));
        let start = network.now();
        while network.engine(port.switch).unwrap().status(port.port) != Some(Status::Up) {
            network.run_for(Duration::from_millis(25)).unwrap();
        }
        (network.now() - start).as_millis()
    };
    assert_eq!([0, 0, 0, 0, 60].map(|seconds| flap(seconds * SECOND)), [225, 325, 475, 700, 225]);
}

#[test]
fn the_next_port_takes_over_a_shared_segment() {
    let mut network = network(&format!("{TRIANGLE}host hr R:9"));
    let [a, b] = ["A:9", "B:9"].map(|name| end(&network, name));
    after(&mut network, Fault::Hub(a, b));
    assert_eq!(
        reason(&network, "B:9"),
        "on a shared segment; VLAN 1 closed: another port serves the segment"
    );
    // A's control core hangs. Its lease ends before B takes over, and it asks before it resumes.
    network.apply(Fault::Pause(a.switch, 5 * SECOND));
    let copies = (0..40).map(|_| {
        let probe = network.probe(2, None, VlanId::DEFAULT);
        network.run_for(SECOND / 5).unwrap();
        char::from(b'0' + network.reached(probe).iter().filter(|&&host| host == 1).count() as u8)
    });
    let mut copies: Vec<char> = copies.collect();
    copies.dedup();
    assert_eq!(String::from_iter(copies), "10101");
}

#[test]
fn a_hub_between_two_vlans_joins_them_no_longer_than_a_hello() {
    let mut network =
        network("link A:1 B:1 vlan 1-2\nhost a A:8 vlan 1\nhost b B:8 vlan 2\nhost c B:9 vlan 2");
    network.apply(Fault::Hub(end(&network, "A:8"), end(&network, "B:8")));
    network.run_for(Duration::from_millis(101)).unwrap();
    let probe = network.probe(0, None, VlanId::DEFAULT);
    network.run_for(SECOND).unwrap();
    assert_eq!(network.reached(probe), [1]);
}

#[test]
fn a_switch_port_never_serves_hosts() {
    let mut network = network(TRIANGLE);
    configure(&mut network, 1, |settings| settings.ports[2].role = Role::Switch);
    assert_eq!(
        reason(&network, "A:9"),
        "closed: its role is switch, but it hears no single switch"
    );
}

#[test]
fn the_hop_limit_is_reported_where_it_is_reached() {
    let network = settled(&shape(Shape::Line(36), "1"));
    let warned = network.engines().filter(|(_, engine)| {
        engine.all_vids()[0].warnings.iter().any(|warning| warning.contains("32 hops"))
    });
    assert_eq!(warned.map(|(switch, _)| switch).next(), Some(32));
    assert!(pvids(&network, 1)[33].starts_with("auto"));
}

#[test]
fn a_thousand_switches_survive_their_root() {
    let mut network = settled(&shape(Shape::Mesh { switches: 1000, degree: 4, seed: 1 }, "1"));
    after(&mut network, Fault::PowerOff(0));
    assert!(pvids(&network, 1).iter().all(|pvid| pvid.starts_with("auto")));
}

#[test]
fn at_rest_4094_trees_cost_under_a_megabit_and_no_work() {
    let mut topology = shape(Shape::Ring(4), "all");
    // No tree is like the next.
    topology.roots[0].1.vlans = topology.roots[0].1.vlans.iter().step_by(2).collect();
    let mut network = settled(&topology);
    let counts = |network: &Network| {
        [
            network.total(|traffic| traffic.bytes),
            network.total(|traffic| traffic.trees_settled),
            network.total(|traffic| traffic.refreshes),
        ]
    };
    let before = counts(&network);
    network.verify_silence(60 * SECOND).unwrap();
    let [bytes, settled, refreshes] = std::array::from_fn(|at| counts(&network)[at] - before[at]);
    let bits_per_link = bytes * 8 / 60 / 4;
    eprintln!("{bits_per_link} bit/s on a link, both ways together");
    assert!(bits_per_link < 1_000_000 && settled == 0 && refreshes >= 8 * 4094);
}
