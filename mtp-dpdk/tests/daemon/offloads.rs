//! Hosts and guests leave segmentation to the switch.

mod whole;

use crate::support::*;
use internet_checksum::checksum;
use std::{fs::File, io::Write, os::fd::AsRawFd};

const TCP: u8 = 6;
const ADDRESSES: [u8; 32] = *b"the source......and destination.";

/// Makes a tap on the switch, as a hypervisor does. Each frame is written after a virtio header.
fn guest(lab: &Test, name: &str) -> File {
    let open = || Ok(File::options().read(true).write(true).open("/dev/net/tun")?);
    let tap = lab.inside(Node::Switch(0), open).unwrap();
    let flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as u16;
    let mut request = [0; size_of::<libc::ifreq>()];
    request[..name.len()].copy_from_slice(name.as_bytes());
    request[libc::IFNAMSIZ..][..2].copy_from_slice(&flags.to_ne_bytes());
    // SAFETY: the kernel reads and writes one `ifreq`.
    #[allow(unsafe_code)]
    let result = unsafe { libc::ioctl(tap.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) };
    assert_eq!(result, 0);
    tap
}

fn ipv6(next: u8, body: &[u8]) -> Vec<u8> {
    let length = (body.len() as u16).to_be_bytes();
    [&[0x60, 0, 0, 0][..], &length, &[next, 64], &ADDRESSES, body].concat()
}

/// A frame with TCP over IPv6, inside an IPv6 header and `wrapper`, which is of this protocol.
fn wrapped(protocol: u8, wrapper: &[u8], sequence: u32, payload: &[u8]) -> Vec<u8> {
    let header = [[0, 1, 0, 2], sequence.to_be_bytes(), [0; 4], [0x50, 0x10, 1, 0], [0; 4]];
    let mut tcp = [header.as_flattened(), payload].concat();
    let length = (tcp.len() as u16).to_be_bytes();
    let sum = checksum(&[&ADDRESSES[..], &[0, TCP], &length, &tcp].concat());
    tcp[16..18].copy_from_slice(&sum);
    let packet = ipv6(protocol, &[wrapper, &ipv6(TCP, &tcp)].concat());
    [&station(2).0[..], &station(1).0, &[0x86, 0xdd], &packet].concat()
}

#[test]
fn a_guests_segments_arrive_sound_or_are_counted() {
    const SIZE: usize = 1000;
    let lab = Test::built(ONE_SWITCH);
    let mut tap = guest(&lab, "guest");
    lab.set_device(0, 1, "guest");
    let lab = lab.started();
    let wire = Wire::host(&lab, 1);
    let payload: Vec<u8> = (0..3500).map(|at| (at % 251) as u8).collect();
    let mut send = |protocol, wrapper: &[u8]| {
        let frame = wrapped(protocol, wrapper, 0, &payload);
        let headers = (frame.len() - payload.len()) as u16;
        // It asks for a checksum, and for TCP over IPv6 to be cut.
        let numbers = [headers, SIZE as u16, headers - 20, 16].map(u16::to_ne_bytes);
        tap.write_all(&[&[1, 4], numbers.as_flattened(), &frame].concat()).unwrap();
    };
    let srv6 = [&[41, 2, 4, 0, 0, 0, 0, 0][..], &[7; 16]].concat();
    let encapsulation_limit = [41, 0, 4, 1, 4, 1, 1, 0];
    for (protocol, wrapper) in [(43, &srv6[..]), (60, &encapsulation_limit), (41, &[])] {
        send(protocol, wrapper);
        let parts = (0..).step_by(SIZE).zip(payload.chunks(SIZE));
        let sound = parts.map(|(sequence, part)| wrapped(protocol, wrapper, sequence, part));
        assert_eq!(wire.take(4), sound.collect::<Vec<_>>(), "{protocol}");
    }

    // Only its sender can number the segments of GRE with sequence numbers.
    send(47, &[0x10, 0, 0x86, 0xdd, 0, 0, 0, 1]);
    eventually("it is counted", || lab.port(0, 1).drops["bad-offload"] == 1);
    assert!(wire.data().is_empty());
}

#[test]
fn segments_of_over_64_kib_are_not_lost() {
    let lab = Test::up(ONE_SWITCH);
    for host in 0..2 {
        let script = format!("ip address add fd00::{}/64 dev eth0 nodad", host + 1);
        lab.shell(Node::Host(host), &script);
    }
    lab.shell(Node::Host(0), "ip link set eth0 gso_max_size 185000");
    lab.transfer(0, 1, "fd00::2".parse().unwrap());
    assert_eq!(lab.port(0, 1).drops["bad-offload"], 0);
}
