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
