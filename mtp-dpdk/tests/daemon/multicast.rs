//! IGMP and MLD snooping, with the kernel's own hosts and its bridge.

use crate::capture;
use crate::support::*;
use serde_json::json;
use std::net::{IpAddr, SocketAddr, UdpSocket};

const SNOOPING: &str = "[[vlan]]\nids = 1\nsnooping = true\n";
const QUERIER: &str = "querier = ['10.0.0.250', 'fe80::fa']\n";
/// Host 0 sends, and the others are two switches away.
const NETWORK: &str = "root A 1\nlink A:1 B:1\nlink A:2 C:1\nlink B:2 C:2
    host sender A:9\nhost one B:7\nhost two B:8\nhost three B:9\nhost none C:9";
const UDP_PORT: u16 = 5000;

/// Gives the hosts IPv6, and a way to every group.
fn prepare(lab: &Test) {
    for host in 0..lab.topology.hosts.len() {
        let script = format!(
            "ip route add default dev eth0; ip address add fe80::1:{host}/64 dev eth0 nodad"
        );
        lab.shell(Node::Host(host), &script);
    }
}

fn use_versions(lab: &Test, host: usize, igmp: u8, mld: u8) {
    let script = format!(
        "cd /proc/sys/net; echo {igmp} >ipv4/conf/eth0/force_igmp_version
        echo {mld} >ipv6/conf/eth0/force_mld_version"
    );
    lab.shell(Node::Host(host), &script);
}

fn socket_for(lab: &Test, host: usize, group: IpAddr) -> UdpSocket {
    let any = if group.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" };
    lab.inside(Node::Host(host), || Ok(UdpSocket::bind(any)?)).unwrap()
}

/// The host is a member until this is dropped.
fn join(lab: &Test, host: usize, group: &str) -> UdpSocket {
    let socket = socket_for(lab, host, group.parse().unwrap());
    match group.parse().unwrap() {
        IpAddr::V4(group) => socket.join_multicast_v4(&group, &Lab::address(host)),
        IpAddr::V6(group) => socket.join_multicast_v6(&group, 0),
    }
    .unwrap();
    socket
}

/// The hosts whose cables carry a datagram to a group.
fn receivers(lab: &Test, hosts: &Hosts, from: usize, group: &str) -> Vec<usize> {
    let to = SocketAddr::new(group.parse().unwrap(), UDP_PORT);
    let text = fastrand::u128(..).to_be_bytes();
    socket_for(lab, from, to.ip()).send_to(&text, to).unwrap();
    pause(60);
    let copies = |wire: &Wire| wire.data().iter().filter(|frame| frame.ends_with(&text)).count();
    hosts.0.iter().enumerate().flat_map(|(host, wire)| vec![host; copies(wire)]).collect()
}

#[track_caller]
fn comes_to_reach(lab: &Test, hosts: &Hosts, from: usize, group: &str, expected: &[usize]) {
    eventually(&format!("{group} reaches {expected:?}"), || {
        receivers(lab, hosts, from, group) == expected
    });
}

#[test]
fn hosts_of_every_version_get_what_they_join_and_nothing_else() {
    let lab = Test::beside("versions", NETWORK);
    lab.configure(&format!("{SNOOPING}{QUERIER}")).unwrap();
    prepare(&lab);
    for (host, igmp, mld) in [(1, 1, 1), (2, 2, 1), (3, 3, 2)] {
        use_versions(&lab, host, igmp, mld);
    }
    // This one has joined before there was a switch to hear it.
    let _early = join(&lab, 3, "239.9.9.9");
    let lab = lab.started();
    let hosts = Hosts::of(&lab);
    comes_to_reach(&lab, &hosts, 0, "239.9.9.9", &[3]);
    let file = lab.file(Node::Switch(1), "pcapng");
    let capture = capture::start(&lab, 1, &format!("8 -w {}", file.display()));
    for group in ["239.1.1.1", "ff05::1:7"] {
        comes_to_reach(&lab, &hosts, 0, group, &[]);
        let members = [1, 2, 3].map(|host| join(&lab, host, group));
        comes_to_reach(&lab, &hosts, 0, group, &[1, 2, 3]);
        let [_first, second, third] = members;
        drop((second, third));
        comes_to_reach(&lab, &hosts, 0, group, &[1]);
    }
    for group in ["224.0.0.251", "ff02::fb", "ff02::1:ff00:7"] {
        assert_eq!(receivers(&lab, &hosts, 0, group), [1, 2, 3, 4]);
    }
    lab.shell(Node::Host(0), "ping -c1 -w3 fe80::1:4%eth0");
    capture::stop(capture);
    let sent = "frame.packet_flags_direction == 2";
    let fields = "ip.src ip.dst igmp.version igmp.max_resp igmp.qqic igmp.checksum.status ip.ttl";
    let queries = tshark(&file, &format!("{sent} && igmp.maddr == 239.1.1.1"), fields);
    assert_eq!(queries[0], "10.0.0.250 239.1.1.1 3 10 125 1 1");
    let fields = "ipv6.src ipv6.dst icmpv6.mld.maximum_response_code icmpv6.checksum.status";
    let queries =
        tshark(&file, &format!("{sent} && icmpv6.mld.multicast_address == ff05::1:7"), fields);
    assert_eq!(queries[0], "fe80::fa ff05::1:7 1000 1");

    let queriers =
        [0, 1, 2].map(|it| column(&lab.json(it, "show multicast")["vlans"], "is_querier"));
    assert_eq!(queriers, [json!([true, true]), json!([false, false]), json!([false, false])]);
    let shown = lab.ctl(1, "show multicast");
    assert!(shown.lines().any(|it| it.split_whitespace().eq(["1", "239.9.9.9", "9"])), "{shown}");
    assert!(lab.ctl(1, "trace 1 --group 239.9.9.9").contains("no host here has joined"));
    assert_eq!(lab.metric(1, "multicast_groups{port=\"9\"}"), 1.0);
    assert!(lab.port(2, 1).drops["no-listener"] > 0);
}

#[test]
fn a_stream_comes_through_a_failover_as_a_broadcast_does() {
    let lab = Test::built(NETWORK);
    lab.configure(&format!("{SNOOPING}{QUERIER}")).unwrap();
    prepare(&lab);
    let lab = lab.started();
    let hosts = Hosts::of(&lab);
    let _member = join(&lab, 1, "239.1.1.1");
    comes_to_reach(&lab, &hosts, 0, "239.1.1.1", &[1]);
    let sender = socket_for(&lab, 0, Lab::address(0).into());
    sender.set_broadcast(true).unwrap();
    for number in 0..1000 {
        for to in ["239.1.1.1", "255.255.255.255"] {
            sender.send_to(b"stream", (to, UDP_PORT)).unwrap();
        }
        if number == 100 {
            lab.silence(lab.topology.end("B:1").unwrap()).unwrap();
        }
        pause(1);
    }
    pause(100);
    let counts = |wire: &Wire| {
        let frames = wire.data();
        [0x01, 0xff].map(|first| {
            frames.iter().filter(|it| it[0] == first && it.ends_with(b"stream")).count()
        })
    };
    let [group, broadcast] = counts(&hosts.0[1]);
    // The gap may begin and end between the two frames of a pair.
    assert!(group.abs_diff(broadcast) <= 1 && (200..1000).contains(&group), "{group} {broadcast}");
    assert_eq!([2, 3, 4].map(|host| counts(&hosts.0[host])[0]), [0; 3]);
}

/// A bridge of the kernel's, in the place of switch L. Hosts 2 and 3 are on it.
fn beside_linux_bridge(name: &str, ours: &str, options: &str) -> Test {
    let lab = Test::beside(
        name,
        "link A:1 B:1\nlink B:5 L:1\nhost a A:9\nhost b A:8\nhost x L:8\nhost y L:9",
    );
    lab.configure(&format!("{SNOOPING}{ours}")).unwrap();
    prepare(&lab);
    let script = format!(
        "ip link add br0 type bridge mcast_igmp_version 3 mcast_mld_version 2 {options}
        for port in eth1 eth8 eth9; do ip link set $port master br0; done
        ip address add 10.0.0.254/16 dev br0; ip address add fe80::fe/64 dev br0 nodad; ip link set br0 up"
    );
    lab.start([0, 1]).unwrap();
    lab.becomes(1, 5, Status::Hosts);
    lab.becomes(1, 1, Status::Up);
    lab.shell(Node::Switch(2), &script);
    lab
}

#[test]
fn a_linux_bridge_is_the_querier_and_gets_every_group() {
    let times = "mcast_query_response_interval 100 mcast_startup_query_interval 200 mcast_query_interval 200";
    for (name, own_address) in [("nameless", 0), ("named", 1)] {
        let options = format!("mcast_querier 1 mcast_query_use_ifaddr {own_address} {times}");
        let lab = beside_linux_bridge(name, "", &options);
        let hosts = Hosts::of(&lab);
        for group in ["239.1.1.1", "ff05::1:7"] {
            comes_to_reach(&lab, &hosts, 0, group, &[]);
            let _members = [1, 3].map(|host| join(&lab, host, group));
            comes_to_reach(&lab, &hosts, 0, group, &[1, 3]);
            comes_to_reach(&lab, &hosts, 2, group, &[1, 3]);
        }
        assert_eq!(column(&lab.json(1, "show multicast")["vlans"], "routers"), json!([[5], [5]]));
    }
}

#[test]
fn a_linux_bridge_snoops_on_our_queries() {
    let lab = beside_linux_bridge("second", QUERIER, "");
    let hosts = Hosts::of(&lab);
    // The bridge has come up after the last query.
    for words in ["port drain 5", "port resume 5"] {
        lab.ctl(1, words);
    }
    for group in ["239.1.1.1", "ff05::1:7"] {
        let _members = [1, 3].map(|host| join(&lab, host, group));
        comes_to_reach(&lab, &hosts, 0, group, &[1, 3]);
        comes_to_reach(&lab, &hosts, 2, group, &[1, 3]);
    }
}

#[test]
fn thousands_of_joins_are_taken_up_to_the_limit() {
    let lab = Test::built("host sender S:1\nhost greedy S:2\nhost modest S:3");
    lab.configure(&format!("{SNOOPING}{QUERIER}")).unwrap();
    lab.set(0, 2, "group_limit = 4096");
    prepare(&lab);
    let lab = lab.started();
    let hosts = Hosts::of(&lab);
    use_versions(&lab, 1, 2, 1);
    let script =
        "cd /proc/sys/net; echo 5000 >ipv4/igmp_max_memberships; echo 9999999 >core/optmem_max";
    lab.shell(Node::Host(1), script);
    let greedy = join(&lab, 1, "239.0.0.0");
    comes_to_reach(&lab, &hosts, 0, "239.0.0.0", &[1]);
    for number in 1..4200 {
        greedy.join_multicast_v4(&(239 << 24 | number).into(), &Lab::address(1)).unwrap();
    }
    eventually("it is full", || lab.metric(0, "multicast_groups{port=\"2\"}") == 4096.0);
    eventually("the rest is refused", || lab.port(0, 2).drops["group-limit"] >= 104);
    let _modest = join(&lab, 2, "239.1.1.1");
    comes_to_reach(&lab, &hosts, 0, "239.1.1.1", &[2]);
    comes_to_reach(&lab, &hosts, 0, "239.0.0.0", &[1]);
    lab.ctl(0, "unset vlan 1 querier");
    comes_to_reach(&lab, &hosts, 0, "239.1.1.1", &[1, 2]);
}
