//! The soak's hosts that use snooping, registration and backbone services.

use crate::registration::vlans;
use crate::support::*;

/// Three trunks that declare VLAN 21, and two customers of each of two services.
pub const HOSTS: &str = "host sender S1:20 vlan 21,41\nhost member S6:20 vlan 21,41
    host other S9:20 vlan 21,41\nhost x1 S3:21 vlan 40\nhost x2 S12:21 vlan 40
    host y1 S3:22 vlan 40\nhost y2 S12:22 vlan 40\n";
pub const COUNT: usize = 7;
const TRUNKS: usize = 3;

pub fn configure(lab: &Test) {
    lab.configure(
        "[[vlan]]\nids = '10,20-21,30'\nsnooping = true\nquerier = ['10.0.0.250', 'fe80::fa']",
    )
    .unwrap();
    for (index, host) in lab.topology.hosts.last_chunk::<COUNT>().unwrap().iter().enumerate() {
        let keys = match index.checked_sub(TRUNKS) {
            None => "registration = 'mvrp'".into(),
            Some(customer) => format!("mode = 'tunnel'\nisid = {}", 70_000 + customer / 2),
        };
        lab.set(host.at.switch, host.at.port.get(), &keys);
    }
}

/// A packet of this protocol to 239.1.1.1, in VLAN 21. For IGMP, it joins.
fn to_group(host: usize, protocol: u8) -> Vec<u8> {
    let [high, low] = (0xc9e0 - u16::from(protocol)).to_be_bytes();
    let header = [0x45, 0, 0, 28, 0, 0, 0, 0, 1, protocol, high, low, 0, 0, 0, 0, 239, 1, 1, 1];
    let report = [0x16, 0, 0xf9, 0xfc, 239, 1, 1, 1];
    let start =
        [&[1, 0, 0x5e, 1, 1, 1][..], &station(100 + host as u64).0, &[0x81, 0, 0, 21, 8, 0]];
    padded([&start.concat(), &header[..], &report].concat())
}

/// Returns how many frames each host has got from the sender, or from its partner.
pub fn round(hosts: &[Wire]) -> [usize; COUNT] {
    for wire in &hosts[..TRUNKS] {
        wire.send(&vlans(21, 1, true));
    }
    hosts[1].send(&to_group(1, 2));
    hosts[0].send(&to_group(0, 17));
    for (customer, wire) in hosts[TRUNKS..].iter().enumerate() {
        // Both services have the same two addresses, and differ in their frames' length.
        let [from, to] = [customer % 2, 1 - customer % 2].map(|it| station(it as u64));
        wire.send(&frame(to, from, &[], 100 + customer / 2));
    }
    std::array::from_fn(|host| {
        let mut frames = hosts[host].data();
        let Some(customer) = host.checked_sub(TRUNKS) else {
            return frames.iter().filter(|&it| *it == to_group(0, 17)).count();
        };
        // An edge announces its customers when another edge's port opens.
        frames.retain(|frame| frame[12..14] != super::RARP);
        let is_of_service = |frame: &Vec<u8>| frame.len() == 114 + customer / 2;
        assert!(frames.iter().all(is_of_service), "customer {customer} got {frames:02x?}");
        frames.len()
    })
}

pub fn check(hosts: &[Wire]) {
    eventually("the member and the customers get one copy each", || {
        pause(100);
        round(hosts) == [0, 1, 0, 1, 1, 1, 1]
    });
}
