//! A GSO frame that crosses the switch whole, wherever it meets another feature.

use super::{ADDRESSES, TCP, guest, ipv6};
use crate::capture;
use crate::support::*;
use internet_checksum::checksum;
use std::{fs::File, io::Write};

const SWITCH: Node = Node::Switch(0);
const THREE_HOSTS: &str = "host guest S:1\nhost b S:2\nhost c S:3";
const TCP_HEADER: usize = 20;
/// The most payload that an MTU of 1,500 leaves a segment.
const FULL: usize = 1440;
const SEGMENTS: usize = 4;
/// The station that the guest talks to.
const PEER: u64 = 2;

/// TCP over IPv6 that is to be cut into segments of `size`. The last is half as long.
#[derive(Clone, Copy)]
struct Gso<'a> {
    to: MacAddr,
    tags: &'a [u32],
    size: usize,
    count: usize,
}

fn gso(tags: &[u32]) -> Gso<'_> {
    Gso { to: station(PEER), tags, size: FULL, count: SEGMENTS }
}

impl Gso<'_> {
    fn payload(self) -> Vec<u8> {
        (0..self.count * self.size - self.size / 2).map(|at| (at % 251) as u8).collect()
    }

    fn frame(self, sequence: u32, payload: &[u8], is_finished: bool) -> Vec<u8> {
        let header = [[0, 1, 0, 2], sequence.to_be_bytes(), [0; 4], [0x50, 0x10, 1, 0], [0; 4]];
        let mut tcp = [header.as_flattened(), payload].concat();
        let pseudo = [&ADDRESSES[..], &[0, TCP], &(tcp.len() as u16).to_be_bytes()].concat();
        let sum = match is_finished {
            true => checksum(&[&pseudo[..], &tcp].concat()),
            false => checksum(&pseudo).map(|byte| !byte),
        };
        tcp[16..18].copy_from_slice(&sum);
        let tags: Vec<u8> = self.tags.iter().flat_map(|tag| tag.to_be_bytes()).collect();
        [&self.to.0[..], &station(1).0, &tags, &[0x86, 0xdd], &ipv6(TCP, &tcp)].concat()
    }

    /// As its sender leaves it.
    fn whole(self) -> Vec<Vec<u8>> {
        vec![self.frame(0, &self.payload(), false)]
    }

    /// As it is on a wire.
    fn cut(self) -> Vec<Vec<u8>> {
        let payload = self.payload();
        let parts = (0..).step_by(self.size).zip(payload.chunks(self.size));
        parts.map(|(sequence, part)| self.frame(sequence, part, true)).collect()
    }

    fn send(self, mut tap: &File) {
        let frame = self.whole().remove(0);
        let headers = frame.len() - self.payload().len();
        let numbers = [headers, self.size, headers - TCP_HEADER, 16];
        let numbers = numbers.map(|number| (number as u16).to_ne_bytes());
        // It asks for a checksum, and for TCP over IPv6 to be cut.
        tap.write_all(&[&[1, 4], numbers.as_flattened(), &frame].concat()).unwrap();
    }
}

/// A lab that is not started, with a guest on the first switch's port 1.
fn with_guest(topology: &str) -> (Test, File) {
    let lab = Test::built(topology);
    let tap = guest(&lab, "guest");
    lab.set_device(0, 1, "guest");
    (lab, tap)
}

/// Has the first switch know the peer to be behind its port 2.
fn pin_peer(lab: &Test, vlan: u16) {
    lab.add(0, &format!("[[static]]\nmac = '{}'\nport = 2\nvlan = {vlan}", station(PEER)));
}

/// Exactly these frames must come from the guest.
#[track_caller]
fn arrives(wire: &Wire, expected: &[Vec<u8>]) {
    let mut got = Vec::new();
    let from_guest = || wire.data().into_iter().filter(|frame| frame[6..12] == station(1).0);
    eventually("they arrive", || {
        got.extend(from_guest());
        got.len() >= expected.len()
    });
    pause(50);
    got.extend(from_guest());
    let lengths = |frames: &[Vec<u8>]| frames.iter().map(Vec::len).collect::<Vec<_>>();
    assert!(got == expected, "got {:?}, expected {:?}", lengths(&got), lengths(expected));
}

#[track_caller]
fn drops_become(lab: &Test, port: u8, reason: &str, count: usize) {
    eventually(reason, || lab.port(0, port).drops[reason] == count as u64);
}

#[track_caller]
fn every_buffer_returns(lab: &Test) {
    eventually("every buffer is back", || lab.metric(0, "buffers_used") == 0.0);
}

#[test]
fn its_addressee_gets_it_whole_and_it_is_counted_as_on_the_wire() {
    let (lab, tap) = with_guest(THREE_HOSTS);
    let wires = Hosts::of(&lab).0;
    let lab = lab.started();
    gso(&[]).send(&tap);
    arrives(&wires[2], &gso(&[]).cut());
    assert_eq!(lab.port(0, 1).flooded, SEGMENTS as u64);

    wires[1].send(&frame(ALL, station(PEER), &[], 46));
    wires[2].take(1);
    let before = lab.port(0, 2);
    wires[1].all();
    for _ in 0..20 {
        gso(&[]).send(&tap);
    }
    arrives(&wires[1], &vec![gso(&[]).whole().remove(0); 20]);
    let bytes = gso(&[]).cut().concat().len() as u64;
    let received = lab.port(0, 1);
    assert_eq!((received.rx_frames, received.rx_bytes), (21 * SEGMENTS as u64, 21 * bytes));
    // The port has sent hellos too, which are all of one length.
    let sent = lab.port(0, 2);
    let hellos = sent.tx_frames - before.tx_frames - 20 * SEGMENTS as u64;
    let mut hello = None;
    eventually("a hello", || {
        hello = wires[1].all().pop();
        hello.is_some()
    });
    assert_eq!(sent.tx_bytes - before.tx_bytes, 20 * bytes + hellos * hello.unwrap().len() as u64);

    // Its addressee's entry is flushed, and not yet removed.
    lab.ctl(0, "port drain 2");
    gso(&[]).send(&tap);
    arrives(&wires[2], &gso(&[]).cut());
    every_buffer_returns(&lab);
}

#[test]
fn a_change_of_tags_leaves_it_sound_whoever_cuts_it() {
    const TRUNK: &str = "vlan\ntagged = [5]";
    let ways: [(&str, &[u32], &str, &[u32]); 5] = [
        ("vlan = 5", &[], TRUNK, &[C_TAG + 5]),
        (TRUNK, &[C_TAG + 5], "vlan = 5", &[]),
        ("vlan = 5", &[C_TAG + priority(3)], TRUNK, &[C_TAG + priority(3) + 5]),
        (TRUNK, &[C_TAG + 5, C_TAG + 7], TRUNK, &[C_TAG + 5, C_TAG + 7]),
        (
            "mode = 'tunnel'",
            &[C_TAG + 7],
            "vlan\ntagged = [5]\ntpid = 0x88a8",
            &[S_TAG + 5, C_TAG + 7],
        ),
    ];
    for (keys_in, tags_in, keys_out, tags_out) in ways {
        let (lab, tap) = with_guest("host guest S:1 vlan 5\nhost b S:2 vlan 5");
        lab.set(0, 1, keys_in);
        lab.set(0, 2, keys_out);
        pin_peer(&lab, 5);
        let lab = lab.started();
        let wire = Wire::host(&lab, 1);
        let sent = Gso { size: 1000, ..gso(tags_in) };
        let expected = Gso { tags: tags_out, ..sent };
        // The kernel itself cuts up a frame with two tags.
        if tags_out.len() < 2 {
            sent.send(&tap);
            arrives(&wire, &expected.whole());
        }
        // So it does for an interface without offloads, where our virtio header says.
        lab.shell(SWITCH, "ethtool -K eth2 tx off");
        sent.send(&tap);
        arrives(&wire, &expected.cut());
        // For an egress queue, we do.
        lab.shell(SWITCH, "ethtool -K eth2 tx on");
        lab.set(0, 2, "classes = 2");
        lab.ctl(0, "reload");
        sent.send(&tap);
        arrives(&wire, &expected.cut());
    }
}

#[test]
fn a_switch_link_gets_its_segments_each_with_the_mark_of_shortest_paths() {
    let (lab, tap) = with_guest("host guest A:1\nlink A:2 B:1\nhost b B:2\nshortest 1");
    // A has no route to a static host behind a link, so it sends the frame along the tree.
    pin_peer(&lab, 1);
    let lab = lab.started();
    eventually("routes", || lab.json(0, "show vlans")[0]["unicast"] == "shortest");
    let link = Wire::on(&lab, Node::Switch(1), "eth1");
    gso(&[]).send(&tap);
    arrives(&link, &gso(&[C_TAG + 4095]).cut());
}

#[test]
fn an_mtu_limits_its_segments_and_not_its_length() {
    let (lab, tap) = with_guest(ONE_SWITCH);
    lab.shell(SWITCH, "ip link set eth2 mtu 1400");
    pin_peer(&lab, 1);
    let lab = lab.started();
    let wire = Wire::host(&lab, 1);
    let of_size = |size| Gso { size, ..gso(&[]) };
    for size in [FULL + 1, FULL, FULL - 99, FULL - 100] {
        of_size(size).send(&tap);
    }
    arrives(&wire, &of_size(FULL - 100).whole());
    drops_become(&lab, 1, "too-long", SEGMENTS);
    drops_become(&lab, 2, "egress-mtu", 2 * SEGMENTS);
}

#[test]
fn a_dpdk_port_gets_finished_frames() {
    let longest = Gso { count: 45, ..gso(&[]) };
    for device in ["net_af_packet0,iface=eth2", "net_pcap0,iface=eth2", "net_tap0,iface=tap0"] {
        let (lab, tap) = with_guest(THREE_HOSTS);
        lab.set_device(0, 2, device);
        pin_peer(&lab, 1);
        let lab = lab.started();
        let is_tap = device.starts_with("net_tap");
        let wire = if is_tap { Wire::on(&lab, SWITCH, "tap0") } else { Wire::host(&lab, 1) };
        longest.send(&tap);
        arrives(&wire, &longest.cut());

        let bystander = Wire::host(&lab, 2);
        let flooded = Gso { to: station(9), ..longest };
        flooded.send(&tap);
        arrives(&wire, &flooded.cut());
        arrives(&bystander, &flooded.cut());
    }
}

#[test]
fn so_does_a_memif_port_that_another_core_sends_on() {
    let (lab, tap) = with_guest("host guest A:1\nlink A:2 B:1\nhost b B:2");
    lab.join_by_memif([(0, 2), (1, 1)]);
    lab.add_to_dpdk(0, &format!("forwarding_cores = {:?}", cores()));
    pin_peer(&lab, 1);
    let lab = lab.started();
    let wire = Wire::host(&lab, 1);
    // It is more than one batch between the cores.
    let many = Gso { size: 300, count: 200, ..gso(&[]) };
    many.send(&tap);
    arrives(&wire, &many.cut());
}

#[test]
fn its_segments_queue_one_by_one_in_its_class() {
    let (lab, tap) = with_guest(ONE_SWITCH);
    lab.set(0, 1, "priority = 6");
    lab.set(0, 2, "rate = '10M'");
    pin_peer(&lab, 1);
    let lab = lab.started();
    let wire = Wire::host(&lab, 1);
    let longest = Gso { count: 45, ..gso(&[]) };
    longest.send(&tap);
    arrives(&wire, &longest.cut());
    let sent = column(&lab.json(0, "show queues"), "sent");
    assert_eq!(sent, serde_json::json!([0, 45, 0, 0, 0, 0, 0, 0]));
    every_buffer_returns(&lab);
}

#[test]
fn a_storm_limit_counts_each_segment_and_none_is_trapped_whole() {
    let (lab, tap) = with_guest(ONE_SWITCH);
    // Two may come at once.
    lab.set(0, 1, "storm = { broadcast = 11, unknown = 11 }");
    let lab = lab.started();
    let wire = Wire::host(&lab, 1);
    for (to, reason) in [(station(PEER), "storm-unknown"), (ALL, "storm-broadcast")] {
        let flooded = Gso { to, ..gso(&[]) };
        flooded.send(&tap);
        arrives(&wire, &flooded.cut()[..2]);
        drops_become(&lab, 1, reason, SEGMENTS - 2);
    }
    Gso { to: MacAddr([1, 0x80, 0xc2, 0, 0, 2]), ..gso(&[]) }.send(&tap);
    drops_become(&lab, 1, "link-local", SEGMENTS);
}

#[test]
fn mirrors_and_captures_show_its_segments() {
    let (lab, tap) = with_guest("host guest S:1\nhost b S:2 vlan 1,2\nhost watcher S:3");
    lab.set_aside(0, 3);
    lab.add(0, "[[mirror]]\nto = 3\nports = [1]");
    pin_peer(&lab, 1);
    let wires = Hosts::of(&lab).0;
    let lab = lab.started();
    // The tag goes on a copy, since the mirror shares the frame.
    gso(&[]).send(&tap);
    arrives(&wires[1], &gso(&[C_TAG + 1]).whole());
    arrives(&wires[2], &gso(&[]).cut());

    let file = lab.file(SWITCH, "pcapng");
    for (port, tags) in [(1, &[][..]), (2, &[C_TAG + 1])] {
        let capture = capture::start(&lab, 0, &format!("{port} -w {}", file.display()));
        gso(&[]).send(&tap);
        arrives(&wires[1], &gso(&[C_TAG + 1]).cut());
        capture::stop(capture);
        let lengths: Vec<_> = gso(tags).cut().iter().map(|it| it.len().to_string()).collect();
        assert_eq!(tshark(&file, "tcp", "frame.len"), lengths);
    }
    every_buffer_returns(&lab);
}

#[test]
fn a_lag_sends_it_by_the_member_that_its_flow_takes() {
    let (lab, tap) = with_guest(THREE_HOSTS);
    lab.set_aside(0, 3);
    lab.add(0, "[[lag]]\nports = [2, 3]\nlacp = 'off'");
    pin_peer(&lab, 1);
    let wires = Hosts::of(&lab).0;
    lab.start_all().unwrap();
    lab.becomes(0, 2, Status::Hosts);
    let single = Gso { count: 1, ..gso(&[]) };
    single.send(&tap);
    let mut member = None;
    eventually("a member sends", || {
        member = (1..=2).find(|&host| !wires[host].data().is_empty());
        member.is_some()
    });
    gso(&[]).send(&tap);
    arrives(&wires[member.unwrap()], &gso(&[]).whole());
}

#[test]
fn what_a_full_socket_refuses_is_counted_as_on_the_wire() {
    const SENT: usize = 200;
    let (lab, tap) = with_guest(ONE_SWITCH);
    pin_peer(&lab, 1);
    let lab = lab.started();
    lab.shell(SWITCH, "tc qdisc add dev eth2 root tbf rate 8bit burst 100000 limit 100000000");
    let longest = Gso { count: 45, ..gso(&[]) };
    for sent in 1..=SENT {
        longest.send(&tap);
        eventually("it is read", || lab.port(0, 1).rx_frames == (sent * longest.count) as u64);
    }
    eventually("each segment was sent or dropped", || {
        let port = lab.port(0, 2);
        let dropped = port.drops["tx-full"];
        dropped > 0 && port.tx_frames + dropped >= (SENT * longest.count) as u64
    });
    lab.shell(SWITCH, "tc qdisc delete dev eth2 root");
    every_buffer_returns(&lab);
}

#[test]
fn a_backlog_of_them_leaves_in_order() {
    let (lab, tap) = with_guest(ONE_SWITCH);
    lab.set(0, 2, "classes = 2");
    pin_peer(&lab, 1);
    let lab = lab.started();
    let wire = Wire::host(&lab, 1);
    let process = lab.client(0).unwrap().process().unwrap();
    nix::sys::signal::kill(process, Signal::SIGSTOP).unwrap();
    // Those of one segment, and of very short ones, do not stay whole.
    let shapes = [(FULL, 45), (FULL, 1), (256, 250), (100, 300), (FULL, 2)].repeat(4);
    let backlog = shapes.into_iter().map(|(size, count)| Gso { size, count, ..gso(&[]) });
    let mut expected = Vec::new();
    for frame in backlog {
        frame.send(&tap);
        expected.extend(frame.cut());
    }
    nix::sys::signal::kill(process, Signal::SIGCONT).unwrap();
    arrives(&wire, &expected);
    every_buffer_returns(&lab);
}
