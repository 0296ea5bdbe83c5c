//! The machine's own interface in a VLAN.

use crate::support::*;

#[test]
fn the_machine_has_its_address_in_one_vlan_at_every_start() {
    let lab = Test::built("link A:1 B:1 vlan 10,20\nhost a B:8 vlan 10\nhost b B:9 vlan 20");
    lab.add(0, "[metrics]\nlisten = '10.0.9.9:9850'");
    lab.add(
        0,
        "[[interface]]\nname = 'mgmt0'\nvlan = 10\naddress = '10.0.9.9/16'\ngateway = '10.0.0.1'",
    );
    let lab = lab.started();
    let reaches = |host: usize, address: &str| {
        let mut ping = lab.command(Node::Host(host), "ping");
        ping.args(["-c1", "-w1", address]).output().unwrap().status.success()
    };
    let mac = || lab.shell(Node::Switch(0), "ip -br link show mgmt0");
    let first = mac();
    for _ in 0..2 {
        eventually("it answers", || reaches(0, "10.0.9.9"));
        assert!(!reaches(1, "10.0.9.9"));
        assert_eq!(mac(), first);
        assert!(lab.shell(Node::Switch(0), "ip route").contains("default via 10.0.0.1 dev mgmt0"));
        lab.inside(Node::Host(0), || Ok(std::net::TcpStream::connect("10.0.9.9:9850")?)).unwrap();
        lab.restart(0);
    }
    eventually("LLDP tells it", || lab.ctl(1, "show lldp").contains("10.0.9.9"));

    lab.ctl(0, "set interface mgmt0 vlan 20 address 10.0.9.8/16");
    eventually("it has moved", || reaches(1, "10.0.9.8"));
    assert!(!lab.shell(Node::Switch(0), "ip address").contains("10.0.9.9"));
    lab.ctl(0, "unset interface mgmt0");
    assert!(!lab.shell(Node::Switch(0), "ip link").contains("mgmt0"));
    lab.ctl(0, "set interface mgmt1 vlan 10 address 10.0.9.7/16");
    eventually("a new one answers", || reaches(0, "10.0.9.7"));
}

const MANAGED: &str = "[[interface]]
name = 'm0'
address = ['10.0.9.9/16', '2001:db8::9/64']
gateway = ['10.0.0.1', '2001:db8::1']";

fn managed() -> Test {
    let lab = Test::built(ONE_SWITCH);
    lab.add(0, MANAGED);
    lab.started()
}

#[track_caller]
fn has_addresses_and_routes(lab: &Test) {
    within(Duration::from_secs(3), "it has its addresses and routes", || {
        let shown = lab.shell(Node::Switch(0), "ip address; ip route; ip -6 route");
        ["10.0.9.9/16", "2001:db8::9/64", "via 10.0.0.1 dev m0", "via 2001:db8::1 dev m0"]
            .iter()
            .all(|it| shown.contains(it))
    });
}

#[test]
fn addresses_and_routes_outlast_a_link_that_goes_down_and_a_wrong_gateway() {
    let lab = managed();
    has_addresses_and_routes(&lab);
    lab.ctl(0, "port down m0");
    lab.ctl(0, "port up m0");
    has_addresses_and_routes(&lab);
    for pause in ["0", "0.3"] {
        lab.shell(
            Node::Switch(0),
            &format!("ip link set m0 down; sleep {pause}; ip link set m0 up"),
        );
        has_addresses_and_routes(&lab);
    }
    let said = refusal(&mut lab.mtpctl(0, "set interface m0 gateway 10.1.0.1"));
    assert!(said.contains("no host in the network"), "{said}");
    has_addresses_and_routes(&lab);
}

#[test]
fn an_address_that_could_not_be_added_is_tried_again() {
    let lab = Test::up(ONE_SWITCH);
    let disable_ipv6 = |value: u8| {
        lab.shell(
            Node::Switch(0),
            &format!("echo {value} >/proc/sys/net/ipv6/conf/m0/disable_ipv6"),
        )
    };
    lab.ctl(0, "set interface m0 address 10.0.9.9/16 gateway 10.0.0.1");
    disable_ipv6(1);
    lab.ctl(0, "set interface m0 address ['2001:db8::9/64','10.0.9.9/16']");
    lab.logs(0, "m0: cannot add 2001:db8::9/64");
    assert!(lab.shell(Node::Switch(0), "ip route").contains("via 10.0.0.1"));
    disable_ipv6(0);
    eventually("it is added", || lab.shell(Node::Switch(0), "ip address").contains("2001:db8::9"));
}

#[test]
fn the_link_local_address_is_the_kernels_for_the_fixed_mac_address() {
    let lab = managed();
    let link_local = || {
        has_addresses_and_routes(&lab);
        let mut shown = String::new();
        eventually("it has one", || {
            shown = lab.shell(Node::Switch(0), "ip -6 -br address show m0 scope link");
            shown.contains("fe80")
        });
        Vec::from_iter(shown.split_whitespace().skip(2).map(String::from))
    };
    let first = link_local();
    lab.restart(0);
    assert_eq!(link_local(), first);
    lab.shell(Node::Switch(0), "ip link set m0 down; ip link set m0 up");
    assert_eq!(link_local(), first);
}

#[test]
fn the_name_of_another_interface_is_refused() {
    let lab = managed();
    let check = || {
        let mut command = lab.command(Node::Switch(0), MTPD);
        command.args(["--check", "-c"]).arg(lab.file(Node::Switch(0), "toml"));
        command
    };
    succeed(&mut check());
    lab.shell(Node::Switch(0), "ip tuntap add other mode tap");
    assert!(refusal(&mut lab.mtpctl(0, "set interface other vlan 1")).contains("name is taken"));
    lab.edit(0, "'m0'", "'lo'");
    for mut command in [check(), lab.mtpctl(0, "reload --dry-run"), lab.mtpctl(0, "reload")] {
        let said = refusal(&mut command);
        assert!(said.contains("interface lo: that name is taken"), "{said}");
    }
}

#[test]
fn a_tap_that_goes_down_counts_no_retry_as_an_error() {
    const ROUNDS: u64 = 5;
    let lab = managed();
    let host = Wire::host(&lab, 0);
    for _ in 0..ROUNDS {
        lab.becomes(0, 253, Status::Hosts);
        lab.shell(Node::Switch(0), "ip link set m0 down");
        host.send(&frame(ALL, station(1), &[], 46));
        lab.becomes(0, 253, Status::NoCarrier);
        lab.shell(Node::Switch(0), "ip link set m0 up");
    }
    assert_eq!(lab.port(0, 253).drops["tx-error"], 0);
}

#[test]
fn an_interface_keeps_its_number_when_an_earlier_one_goes() {
    let lab = managed();
    lab.ctl(0, "set interface m1 vlan 1");
    assert!(lab.ctl(0, "unset interface m0").contains("keeps the ports' numbers"));
    assert_eq!(lab.ctl(0, "set interface m1 vlan 1"), "Nothing changes.\n");
    lab.restart(0);
    assert_eq!(lab.json(0, "show ports m1")[0]["number"], 252);
}
