use super::*;
use crate::datapath::fdb::Fdb;
use crate::datapath::sweeper::Sweeper;
use crate::protocols::mtp::engine::Engine;
use crate::types::{Instant, MacAddr};
use std::time::Duration;

/// Ports 1 and 2 are in VLAN 10, port 3 in 20; 4 and 5 are trunks, 5 with 10 untagged.
const CONFIG: &str = r#"
    port = [
        { device = "p1", role = "host", vlan = 10, mtu = 9000 },
        { device = "p2", role = "host", vlan = 10, mtu = 9000 },
        { device = "p3", role = "host", vlan = 20 },
        { device = "p4", role = "host", tagged = "10,20" },
        { device = "p5", role = "host", vlan = 10, tagged = 20 },
    ]
    static = [{ vlan = 10, mac = "02:00:00:00:00:99", port = 2 }]
"#;
const ALL: u8 = 0xff;

struct Switch {
    engine: Engine,
    table: Fdb,
    counters: Counters,
    bridge: Bridge<HeapFrame>,
    leased: bool,
    meters: Meters,
    now: Instant,
}

fn port(number: u8) -> PortNumber {
    PortNumber::new(number).unwrap()
}

fn frame(to: u8, from: u8, tags: &[u16], length: usize) -> Vec<u8> {
    let mac = |host: u8| if host == ALL { [ALL; 6] } else { [2, 0, 0, 0, 0, host] };
    let mut bytes = [mac(to), mac(from)].concat();
    for tag in tags.iter() {
        bytes.extend([[0x81, 0], tag.to_be_bytes()].concat());
    }
    bytes.extend([0x08, 0]);
    bytes.resize(length, 0x5a);
    bytes
}

impl Switch {
    fn new(limit: usize) -> Self {
        let settings =
            crate::config::Config::from_toml(CONFIG, &Default::default()).unwrap().settings;
        let mut engine = Engine::new(MacAddr::from_u64(2), settings, 1, Instant::ZERO);
        for number in 1..=5 {
            engine.handle_carrier(port(number), true, Instant::ZERO);
        }
        Self {
            engine,
            table: Fdb::new(limit, 1),
            counters: Counters::default(),
            bridge: Bridge::default(),
            leased: true,
            meters: Meters::default(),
            now: Instant::ZERO,
        }
    }

    fn send(&mut self, at: u8, bytes: Vec<u8>) -> Vec<(u8, Vec<u8>)> {
        self.send_all(at, &[bytes])
    }

    fn send_all(&mut self, at: u8, frames: &[Vec<u8>]) -> Vec<(u8, Vec<u8>)> {
        let snapshot = self.engine.snapshot();
        let fdb = self.table.handle();
        let counters = &self.counters;
        let from = Ingress {
            port: port(at),
            snapshot,
            table: fdb,
            counters,
            leased: self.leased,
            meters: &self.meters,
            now: self.now,
        };
        self.bridge.forward(&mut frames.iter().cloned().map(HeapFrame::new).collect(), &from);
        let mut out = Vec::new();
        self.bridge.flush(counters, |to, frames| {
            out.extend(frames.drain(..).map(|frame| (to.get(), frame.bytes().to_vec())))
        });
        out
    }

    fn ports(&mut self, at: u8, bytes: Vec<u8>) -> Vec<u8> {
        self.send(at, bytes).into_iter().map(|(to, _)| to).collect()
    }

    #[track_caller]
    fn drops(&mut self, at: u8, bytes: Vec<u8>, reason: DropReason) {
        let before = self.counters.port(port(at)).drops(reason);
        assert_eq!(self.send(at, bytes), []);
        assert_eq!(self.counters.port(port(at)).drops(reason), before + 1);
    }
}

#[test]
fn a_broadcast_stays_in_its_vlan_and_is_tagged_per_port() {
    let plain = frame(ALL, 1, &[], 60);
    let tagged = frame(ALL, 1, &[10], 64);
    assert_eq!(
        Switch::new(9).send(1, plain.clone()),
        [(2, plain.clone()), (4, tagged), (5, plain)]
    );
}

#[test]
fn hosts_are_learnt_per_vlan_and_followed_when_they_move() {
    let mut switch = Switch::new(9);
    assert_eq!(switch.ports(1, frame(2, 1, &[], 60)), [2, 4, 5]);
    assert_eq!(switch.ports(2, frame(1, 2, &[], 60)), [1]);
    assert_eq!(switch.ports(1, frame(2, 1, &[], 60)), [2]);
    assert_eq!(switch.ports(3, frame(2, 1, &[], 60)), [4, 5]);
    assert_eq!(switch.ports(4, frame(1, 2, &[10], 64)), [1]);
    assert_eq!(switch.send(1, frame(2, 1, &[], 60)), [(4, frame(2, 1, &[10], 64))]);
    assert_eq!(switch.counters.port(port(4)).moves.get(), 1);
}

#[test]
fn a_short_frame_is_padded_with_zeros_when_its_tag_comes_off() {
    let padded = [frame(ALL, 1, &[], 56), vec![0; 4]].concat();
    assert_eq!(Switch::new(9).send(4, frame(ALL, 1, &[20], 60))[0], (3, padded));
}

#[test]
fn a_frame_too_short_for_a_nic_is_padded() {
    let padded = [frame(ALL, 1, &[], 16), vec![0; 44]].concat();
    assert_eq!(Switch::new(9).send(1, frame(ALL, 1, &[], 16))[0], (2, padded));
}

#[test]
fn vlan_0_carries_priority_only() {
    let out = Switch::new(9).send(3, frame(ALL, 1, &[0xa000], 64));
    assert_eq!(out, [(4, frame(ALL, 1, &[0xa014], 64)), (5, frame(ALL, 1, &[0xa014], 64))]);
}

#[test]
fn a_second_tag_cannot_hop_vlans_over_a_trunk() {
    let both = frame(ALL, 1, &[10, 20], 68);
    let out = Switch::new(9).send(1, both.clone());
    assert_eq!(out, [(2, frame(ALL, 1, &[20], 64)), (4, both.clone()), (5, both)]);
}

#[test]
fn every_refusal_has_its_name_even_between_known_hosts() {
    let mut switch = Switch::new(9);
    switch.send(1, frame(ALL, 1, &[], 60));
    switch.send(2, frame(ALL, 2, &[], 60));
    let patched = |mut bytes: Vec<u8>, at: usize, new: &[u8]| {
        bytes[at..at + new.len()].copy_from_slice(new);
        bytes
    };
    switch.drops(1, frame(2, 1, &[], 13), DropReason::Runt);
    switch.drops(1, frame(2, 1, &[10], 17), DropReason::Runt);
    switch.drops(1, frame(2, 1, &[], 9015), DropReason::TooLong);
    switch.drops(1, frame(2, ALL, &[], 60), DropReason::BadSource);
    switch.drops(1, patched(frame(2, 1, &[], 60), 6, &[0; 6]), DropReason::BadSource);
    switch.drops(1, frame(2, 1, &[20], 64), DropReason::WrongVlan);
    switch.drops(1, frame(2, 1, &[4095], 64), DropReason::WrongVlan);
    switch.drops(4, frame(2, 1, &[], 60), DropReason::WrongVlan);
    switch.drops(
        1,
        patched(frame(2, 1, &[], 60), 0, &[1, 0x80, 0xc2, 0, 0, 0x0e]),
        DropReason::LinkLocal,
    );
    switch.drops(1, patched(frame(2, 1, &[10], 64), 16, &[0x88, 0x50]), DropReason::TaggedMtp);
    switch.drops(1, frame(1, 1, &[], 60), DropReason::SamePort);
    switch.leased = false;
    switch.drops(1, frame(2, 1, &[], 60), DropReason::LeaseExpired);
    assert_eq!(switch.send(1, patched(frame(2, 1, &[], 60), 12, &[0x88, 0x50])), []);
    assert_eq!(switch.bridge.control_frames().len(), 1);
    switch.leased = true;
    switch.engine.set_drained(port(1), true, Instant::ZERO);
    switch.drops(1, frame(2, 1, &[], 60), DropReason::PortClosed);
}

#[test]
fn a_jumbo_frame_leaves_only_where_it_fits() {
    let mut switch = Switch::new(9);
    assert_eq!(switch.ports(1, frame(ALL, 1, &[], 1514)), [2, 4, 5]);
    assert_eq!(switch.ports(1, frame(ALL, 1, &[], 9014)), [2]);
    assert_eq!(switch.counters.port(port(4)).drops(DropReason::EgressMtu), 1);
}

#[test]
fn a_static_entry_does_not_move() {
    let mut switch = Switch::new(9);
    switch.send(5, frame(ALL, 0x99, &[], 60));
    assert_eq!(switch.ports(1, frame(0x99, 1, &[], 60)), [2]);
    switch.engine.handle_carrier(port(2), false, Instant::ZERO);
    switch.drops(1, frame(0x99, 1, &[], 60), DropReason::NoWayOut);
}

#[test]
fn a_full_table_floods_and_keeps_what_it_has() {
    let mut switch = Switch::new(1);
    switch.send(1, frame(ALL, 1, &[], 60));
    assert_eq!(switch.ports(2, frame(1, 2, &[], 60)), [1]);
    assert_eq!(switch.ports(1, frame(2, 1, &[], 60)), [2, 4, 5]);
    assert_eq!(switch.counters.port(port(2)).table_full.get(), 1);
}

#[test]
fn a_port_that_loses_carrier_forgets_its_hosts() {
    let mut switch = Switch::new(9);
    switch.send(2, frame(ALL, 2, &[], 60));
    for up in [false, true] {
        switch.engine.handle_carrier(port(2), up, Instant::ZERO);
    }
    assert_eq!(switch.ports(1, frame(2, 1, &[], 60)), [2, 4, 5]);
}

#[test]
fn silent_hosts_age_out_and_talking_ones_stay() {
    let mut switch = Switch::new(500);
    let mut sweeper = Sweeper::new(Duration::from_secs(80), Instant::ZERO);
    for host in 1..=140 {
        _ = switch.send(2, frame(ALL, host, &[], 60));
    }
    for second in 0..400 {
        switch.send(2, frame(ALL, 1, &[], 60));
        sweeper.advance(
            switch.table.handle(),
            switch.engine.snapshot(),
            Instant::ZERO + Duration::from_secs(second),
        );
        let fdb = switch.table.handle();
        let mut hosts: Vec<u8> =
            fdb.entries(switch.engine.snapshot()).map(|entry| entry.mac.0[5]).collect();
        hosts.sort_unstable();
        match second {
            ..=80 => assert_eq!(hosts, Vec::from_iter(1..=140)),
            100.. => assert_eq!((hosts, switch.table.len()), (vec![1], 1)),
            _ => {}
        }
    }
}

#[test]
fn the_sweeper_moves_silent_hosts_to_the_large_level() {
    let mut switch = Switch::new(20_000);
    let mut sweeper = Sweeper::new(Duration::from_secs(300), Instant::ZERO);
    for host in 1..=17_000_u16 {
        let mut bytes = frame(ALL, 1, &[], 60);
        bytes[8..10].copy_from_slice(&host.to_be_bytes());
        switch.send(2, bytes);
    }
    let fdb = switch.table.handle();
    let snapshot = switch.engine.snapshot();
    let first = crate::datapath::fdb::Key::new("10".parse().unwrap(), MacAddr([2, 0, 0, 1, 0, 1]));
    let is_at_home = || fdb.home_buckets().find(Portable, first).is_some();
    assert!(!is_at_home());
    for step in 0..300 {
        sweeper.advance(fdb, snapshot, Instant::ZERO + Duration::from_millis(10 * step));
    }
    assert!(
        is_at_home() && switch.table.len() == 17_000 && fdb.entries(snapshot).count() == 17_000
    );
}

#[test]
fn a_host_that_speaks_as_its_vlan_turns_to_shortest_paths_is_reported() {
    let mut switch = Switch::new(9);
    let mut settings = switch.engine.settings().clone();
    settings.shortest = "10".parse().unwrap();
    switch.engine.reconfigure(settings, Instant::ZERO);
    switch.send(1, frame(ALL, 1, &[], 60));
    assert_eq!(switch.bridge.learn_events().len(), 1);
}
