//! The fast path, with either probe, does to every frame just what the slow path would.

use super::*;
use crate::config::FullConfig;
use crate::control::ControlPlane;
use crate::datapath::fdb::Fdb;
use crate::datapath::groups::{Family, Group};
use crate::datapath::snapshot::FamilyRule;
use crate::protocols::mtp::engine::Engine;
use crate::types::MacAddr;
use std::time::Duration;

/// Ports 1 and 2 are in VLAN 10, port 3 in 20; 4 and 5 are trunks, 5 with 10 native.
const PLAIN: &str = "port = [
    { device = 'p1', role = 'host', vlan = 10, mtu = 9000 },
    { device = 'p2', role = 'host', vlan = 10, mtu = 9000 },
    { device = 'p3', role = 'host', vlan = 20 },
    { device = 'p4', role = 'host', tagged = '10,20' },
    { device = 'p5', role = 'host', vlan = 10, tagged = 20 },
]
static = [{ vlan = 10, mac = '02:00:00:00:02:00', port = 2 }]";

/// No static address keeps the fast path from learning, and the ports lie in three words of a set.
const WIDE: &str = "port = [
    { number = 1, device = 'p1', role = 'host', vlan = 10 },
    { number = 65, device = 'p2', role = 'host', vlan = 20 },
    { number = 66, device = 'p3', role = 'host', tagged = '10,20' },
    { number = 255, device = 'p4', role = 'host', vlan = 10, tagged = 20 },
]";

const SERVICES: &str = "port = [
    { device = 'p1', role = 'host', vlan = 10, priority = 5, mac_limit = 6 },
    { device = 'p2', role = 'host', vlan = 10, mode = 'tunnel' },
    { device = 'p3', role = 'host', vlan = 20, priority = 3, storm = { unknown = 100 } },
    { device = 'p4', role = 'host', tagged = '10,20', classes = 4 },
    { device = 'p5', role = 'host', vlan = 10, tagged = 20 },
    { device = 'p6', role = 'host', tagged = '10,20', tpid = 0x88a8 },
    { device = 'p7' },
]
vlan = [{ ids = 20, priority = 6 }]
mirror = [{ to = 7, ports = [4], vlans = 20 }]";

/// Three of these form a line, each one's port 2 cabled to the next one's port 1. The FDB files
/// routes under the number of the last port.
const ROUTED: &str = "port = [
    { number = 1, device = 'p1', vlan = 10, tagged = 20 },
    { number = 2, device = 'p2', vlan = 10, tagged = 20 },
    { number = 3, device = 'p3', role = 'host', vlan = 10, tagged = 20, priority = 2 },
    { number = 4, device = 'p4', role = 'host', tagged = '10,20' },
    { number = 255, device = 'p5', role = 'host', vlan = 10 },
]
vlan = [{ ids = 10, unicast = 'shortest' }]";

/// Port 2 has joined the first group of VLAN 10, and ports 3 and 4 the second.
const SNOOPING: &str = "port = [
    { device = 'p1', role = 'host', vlan = 10, isolated = true },
    { device = 'p2', role = 'host', vlan = 10, isolated = true },
    { device = 'p3', role = 'host', vlan = 10, storm = { multicast = 100 } },
    { device = 'p4', role = 'host', tagged = '10,20' },
    { device = 'p5', role = 'host', vlan = 10, tagged = 20 },
]
vlan = [{ ids = 10, snooping = true }]";

/// Ports 1 and 2 are in one service and port 3 in another. Ports 4 and 5 lead to other edges.
const EDGE: &str = "port = [
    { device = 'p1', role = 'host', vlan = 10, mode = 'tunnel', isid = 256, priority = 5 },
    { device = 'p2', role = 'host', vlan = 10, mode = 'tunnel', isid = 256, mtu = 9000 },
    { device = 'p3', role = 'host', vlan = 10, mode = 'tunnel', isid = 257, mac_limit = 4 },
    { device = 'p4', role = 'host', tagged = '10,20', tpid = 0x88a8 },
    { device = 'p5', role = 'host', vlan = 10, tagged = 20 },
]
bridge = { mac_limit = 600 }";

/// Each port has this many hosts.
const HOSTS: u8 = 8;

#[derive(Clone, Copy)]
enum Path {
    Fast,
    Portable,
    Slow,
}

/// Each frame that left, with its port.
type Sent = Vec<(PortNumber, HeapFrame)>;

struct Switch {
    control: ControlPlane,
    fdb: Fdb,
    counters: Counters,
    meters: Meters,
    bridge: Bridge<HeapFrame>,
    now: Instant,
}

fn port(number: u8) -> PortNumber {
    PortNumber::new(number).unwrap()
}

fn host(port: u8, index: u8) -> [u8; 6] {
    [2, 0, 0, 0, port, index]
}

impl Switch {
    fn new(config: &str, id: u64) -> Self {
        let config =
            FullConfig::from_toml(config, &Default::default(), &Default::default()).unwrap();
        let settings = &config.settings;
        let now = Instant::ZERO;
        let engine = Engine::new(MacAddr::from_u64(6 << 40 | id), settings.clone(), id, now);
        let mut control = ControlPlane::new(engine, now);
        control.configure_options(&config, now);
        for port in &settings.ports {
            control.set_carrier(port.number, true, now);
        }
        let fdb = Fdb::new(600, 1);
        Self {
            control,
            fdb,
            counters: Counters::default(),
            meters: Meters::default(),
            bridge: Bridge::default(),
            now,
        }
    }

    fn forward(&mut self, path: Path, at: PortNumber, frames: &[Vec<u8>]) -> Sent {
        let from = Ingress {
            port: at,
            snapshot: self.control.snapshot(),
            table: self.fdb.handle(),
            counters: &self.counters,
            leased: true,
            meters: &self.meters,
            now: self.now,
        };
        let mut burst = frames.iter().cloned().map(HeapFrame::new).collect();
        match path {
            Path::Fast | Path::Portable => self.bridge.forward(&mut burst, &from),
            Path::Slow => self.bridge.with_services(&mut burst, &from, |bridge, burst, from| {
                for frame in burst.drain(..) {
                    bridge.out.slow_path::<true>(frame, from);
                }
            }),
        }
        let mut sent = Sent::new();
        self.bridge.flush(&self.counters, |to, frames| {
            sent.extend(frames.drain(..).map(|frame| (to, frame)))
        });
        sent
    }

    fn counts(&self, at: PortNumber) -> Vec<u64> {
        let counters = self.counters.port(at);
        let named = [&counters.flooded, &counters.learnt, &counters.moves, &counters.table_full];
        let drops = DropReason::ALL.iter().map(|&reason| counters.drops(reason));
        named.map(Counter::get).into_iter().chain(drops).collect()
    }
}

fn run_line(line: &mut [Switch; 3], millis: usize) {
    for _ in 0..millis {
        for index in 0..line.len() {
            let Switch { control, fdb, bridge, now, .. } = &mut line[index];
            *now = *now + Duration::from_millis(1);
            for host in bridge.learn_events().drain(..) {
                control.handle_learn_event(host, fdb.handle(), *now);
            }
            control.advance(fdb.handle(), *now);
            control.confirm(control.snapshot().generation());
            let mut sent = Vec::new();
            control.poll_transmit(fdb.handle(), *now, |at, frame| sent.push((at, frame.to_vec())));
            for (at, frame) in sent {
                let (next, its_port) = match (index, at.get()) {
                    (1.., 1) => (index - 1, port(2)),
                    (..2, 2) => (index + 1, port(1)),
                    _ => continue,
                };
                let Switch { control, fdb, now, .. } = &mut line[next];
                _ = control.handle_frame(its_port, &frame, fdb.handle(), *now);
            }
        }
    }
}

/// The middle of a line of three. The hosts of its ports 1 and 2 are at its neighbours.
fn routed_switch() -> Switch {
    let mut line = [1, 2, 3].map(|id| Switch::new(ROUTED, id));
    run_line(&mut line, 1000);
    for (neighbour, behind) in [(0, 1), (2, 2)] {
        for index in 0..HOSTS {
            line[neighbour].forward(
                Path::Fast,
                port(3),
                &[frame([0xff; 6], host(behind, index), &[], 60)],
            );
        }
    }
    run_line(&mut line, 100);
    let [_, middle, _] = line;
    let far_host = Key::new("10".parse().unwrap(), MacAddr(host(2, 0)));
    let way = middle.control.snapshot().way_to(far_host, middle.fdb.handle(), Some(port(1)));
    assert_eq!(way, Some(port(2)));
    middle
}

fn frame(to: [u8; 6], from: [u8; 6], tags: &[u8], length: usize) -> Vec<u8> {
    let mut bytes = [&to[..], &from, tags, &[0x08, 0]].concat();
    bytes.resize(length, 0x5a);
    bytes
}

/// Mostly runs of frames of one form to one port, as the fast path likes them, and some of all else.
fn burst(random: &mut fastrand::Rng, at: u8, ports: &[u8]) -> Vec<Vec<u8>> {
    const USUAL_TAGS: [&[u8]; 3] = [&[], &[0x81, 0, 0, 10], &[0x81, 0, 0xa0, 20]];
    const ODD_TAGS: [&[u8]; 7] = [
        &[0x81, 0, 0x20, 0],
        &[0x81, 0, 0, 30],
        &[0x81, 0, 0, 10, 0x81, 0, 0, 20],
        &[0x88, 0xa8, 0, 10],
        &[0x88, 0xa8, 0, 20, 0x81, 0, 0, 10],
        &[0x81, 0, 0x0f, 0xff],
        &[0x88, 0x50],
    ];
    let mut frames = Vec::new();
    for _ in 0..random.usize(1..=3) {
        let to = *random.choice(ports).unwrap();
        let tags = random.choice(USUAL_TAGS).unwrap();
        for _ in 0..random.usize(1..=8) {
            let mut destination = host(to, random.u8(..HOSTS));
            let mut source = host(at, random.u8(..HOSTS));
            let mut tags = tags;
            let mut length = 64;
            match random.u8(..60) {
                0 => destination = [0xff; 6],
                1 => destination = host(to, HOSTS),
                2 => source = [1; 6],
                // A host that moves, or one that no neighbour has advertised.
                3 => source = host(*random.choice(&ports[2..]).unwrap(), 0),
                4..8 => destination = host(*random.choice(ports).unwrap(), random.u8(..HOSTS)),
                8..12 => tags = random.choice(ODD_TAGS).unwrap(),
                12..16 => length = random.choice([15, 60, 1514, 1515, 1518, 1519]).unwrap(),
                _ => {}
            }
            frames.push(frame(destination, source, tags, length));
        }
    }
    frames.splice(..0, vec![frames[0].clone(); random.usize(..3)]);
    match random.u8(..20) {
        0 => vec![frames[0].clone(); random.usize(1..=BURST)],
        1 => frames.into_iter().cycle().take(BURST).collect(),
        _ => frames,
    }
}

fn compare(build: impl Fn() -> Switch, ports: &[u8], has_services: bool) {
    compare_after(build, ports, has_services, |_, _| {});
}

/// `change` gets each frame with its port.
fn compare_after(
    build: impl Fn() -> Switch,
    ports: &[u8],
    has_services: bool,
    mut change: impl FnMut(u8, &mut Vec<u8>),
) {
    let mut switches = [Path::Slow, Path::Fast, Path::Portable].map(|path| (path, build()));
    switches[2].1.bridge = Bridge::portable();
    assert_eq!(switches[0].1.control.snapshot().layout().has_services, has_services);
    let mut random = fastrand::Rng::with_seed(8);
    let mut offered = 0;
    for _ in 0..5_000 {
        let at = *random.choice(ports).unwrap();
        let mut frames = burst(&mut random, at, ports);
        for frame in &mut frames {
            change(at, frame);
        }
        offered += frames.len();
        let gone = MacAddr(host(*random.choice(&ports[2..]).unwrap(), random.u8(..4 * HOSTS)));
        let [slow, fast, portable] = switches.each_mut().map(|(path, switch)| {
            switch.fdb.handle().forget(Key::new("20".parse().unwrap(), gone));
            switch.now = switch.now + Duration::from_millis(1);
            let sent = switch.forward(*path, port(at), &frames);
            let learnt = switch.bridge.learn_events().take();
            (sent, learnt, switch.bridge.control_frames().take(), switch.counts(port(at)))
        });
        assert_eq!(fast, slow);
        assert_eq!(portable, slow);
    }
    let fast_frames = offered - switches[1].1.bridge.out.slow_frames;
    assert!(fast_frames > offered / 10, "only {fast_frames} of {offered} took the fast path");
}

#[test]
fn both_paths_agree_without_services() {
    compare(|| Switch::new(PLAIN, 1), &[1, 2, 3, 4, 5], false);
}

#[test]
fn both_paths_agree_on_learning_and_on_high_port_numbers() {
    compare(|| Switch::new(WIDE, 1), &[1, 65, 66, 255], false);
}

#[test]
fn both_paths_agree_with_priorities_mirrors_limits_and_provider_tags() {
    compare(|| Switch::new(SERVICES, 1), &[1, 2, 3, 4, 5, 6], true);
}

#[test]
fn both_paths_agree_on_routed_unicast() {
    compare(routed_switch, &[1, 2, 3, 4, 255], true);
}

#[test]
fn both_paths_agree_on_groups_and_isolation() {
    let build = || {
        let mut switch = Switch::new(SNOOPING, 1);
        let snapshot = switch.control.snapshot_mut();
        let vlan = "10".parse().unwrap();
        let routers = PortSet::EMPTY;
        snapshot.set_family_rule(
            vlan,
            Family::V4,
            FamilyRule { reports: routers, groups: routers },
        );
        for (last, ports) in [(0, &[2][..]), (1, &[3, 4]), (2, &[4]), (3, &[5])] {
            let group = Group::of_ip([239, 0, 0, last].into()).unwrap();
            snapshot.set_members(vlan, group, Some(ports.iter().map(|&it| port(it)).collect()));
        }
        switch
    };
    let mut random = fastrand::Rng::with_seed(1);
    compare_after(build, &[1, 2, 3, 4, 5], false, |_, frame| {
        let at = if frame[12] == 0x81 { 18 } else { 14 };
        if frame.len() >= 60 && random.u8(..4) > 0 {
            // Two groups have each address.
            let [first, last] = [random.choice([239, 239, 239, 238]).unwrap(), random.u8(..5)];
            frame[..6].copy_from_slice(&[1, 0, 0x5e, 0, 0, last]);
            frame[at + 16..at + 20].copy_from_slice(&[first, 0, 0, last]);
        }
    });
}

#[test]
fn both_paths_agree_at_a_backbone_edge() {
    compare_after(
        || Switch::new(EDGE, 1),
        &[1, 2, 3, 4, 5],
        true,
        |at, frame| {
            if at >= 4 && frame.len() >= 60 {
                let tag: &[u8] = if at == 4 { &[0x88, 0xa8, 0, 10] } else { &[] };
                let isid = [0x88, 0xe7, 0, 0, 1, frame[11] % 3 % 2];
                let edges = [6, 0, 0, 0, 0, 1, 6, 0, 0, 0, at, frame[11] % 2];
                frame.splice(..0, [&edges, tag, &isid].concat());
            }
        },
    );
}
