//! Any bytes into an interface, and exactly what comes out of one.

use crate::support::*;
use nix::sys::socket::{self, ControlMessageOwned, LinkAddr, MsgFlags, sockopt};
use std::os::fd::{AsRawFd, OwnedFd};

pub const ALL: MacAddr = MacAddr::BROADCAST;
pub const BPDU: MacAddr = MacAddr([1, 0x80, 0xc2, 0, 0, 0]);
/// To these, add a VLAN and a priority.
pub const C_TAG: u32 = 0x8100 << 16;
pub const S_TAG: u32 = 0x88a8 << 16;

pub fn priority(priority: u32) -> u32 {
    priority << 13
}

pub fn station(number: u64) -> MacAddr {
    MacAddr::from_u64(6 << 40 | number)
}

/// No byte of its payload is zero, so padding shows.
pub fn frame(to: MacAddr, from: MacAddr, tags: &[u32], payload: usize) -> Vec<u8> {
    let tags: Vec<u8> = tags.iter().flat_map(|tag| tag.to_be_bytes()).collect();
    let payload: Vec<u8> = (0..payload).map(|at| (at % 251 + 1) as u8).collect();
    [&to.0[..], &from.0, &tags, &[0x88, 0xb5], &payload].concat()
}

pub fn padded(mut frame: Vec<u8>) -> Vec<u8> {
    frame.resize(frame.len().max(60), 0);
    frame
}

pub fn is_mtp(frame: &[u8]) -> bool {
    frame[12..14] == [0x88, 0x50]
}

pub fn is_own_lldp(frame: &[u8]) -> bool {
    // A goodbye names no program. It has a lab switch's id, and ends with a time to live of 0.
    const LAB_CHASSIS: [u8; 7] = [2, 7, 4, 2, 0, 0, 0];
    const NO_TIME_LEFT: [u8; 6] = [6, 2, 0, 0, 0, 0];
    let has = |bytes: &[u8]| frame.windows(bytes.len()).any(|it| it == bytes);
    let is_goodbye = frame[14..].starts_with(&LAB_CHASSIS) && has(&NO_TIME_LEFT);
    frame[12..14] == [0x88, 0xcc] && (has(b"mtpd ") || is_goodbye)
}

pub struct Wire(OwnedFd);

impl Wire {
    pub fn on(lab: &Lab, node: Node, interface: &str) -> Self {
        let socket: OwnedFd = lab.inside(node, || Tap::open(interface)).unwrap().into();
        socket::setsockopt(&socket, sockopt::RcvBufForce, &(64 << 20)).unwrap();
        // SAFETY: the kernel reads one int.
        #[allow(unsafe_code)]
        let result = unsafe {
            libc::setsockopt(
                socket.as_raw_fd(),
                libc::SOL_PACKET,
                libc::PACKET_AUXDATA,
                std::ptr::from_ref(&1).cast(),
                4,
            )
        };
        assert_eq!(result, 0);
        Self(socket)
    }

    pub fn host(lab: &Lab, host: usize) -> Self {
        Self::on(lab, Node::Host(host), "eth0")
    }

    #[track_caller]
    pub fn send(&self, frame: &[u8]) {
        assert_eq!(socket::send(self.0.as_raw_fd(), frame, MsgFlags::empty()), Ok(frame.len()));
    }

    /// Slowly enough for a switch that shares our processor.
    pub fn send_all(&self, frames: impl IntoIterator<Item = impl AsRef<[u8]>>) {
        for (count, frame) in (1..).zip(frames) {
            self.send(frame.as_ref());
            if count % 50 == 0 {
                pause(1);
            }
        }
    }

    /// What has come in since the last call, each with the tag that the kernel took off.
    pub fn all(&self) -> Vec<Vec<u8>> {
        let mut buffer = [0; 10_000];
        let mut ancillary = vec![0; 128];
        let mut frames = Vec::new();
        loop {
            let mut parts = [std::io::IoSliceMut::new(&mut buffer)];
            let Ok(message) = socket::recvmsg::<LinkAddr>(
                self.0.as_raw_fd(),
                &mut parts,
                Some(&mut ancillary),
                MsgFlags::empty(),
            ) else {
                return frames;
            };
            let tag = message.cmsgs().unwrap().find_map(|note| match note {
                ControlMessageOwned::Unknown(note)
                    if u32::from(note.data_bytes[0]) & libc::TP_STATUS_VLAN_VALID != 0 =>
                {
                    let field = |at: usize| {
                        u16::from_ne_bytes([note.data_bytes[at], note.data_bytes[at + 1]])
                            .to_be_bytes()
                    };
                    Some([field(18), field(16)].concat())
                }
                _ => None,
            });
            let length = message.bytes;
            let is_incoming = message.address.unwrap().pkttype() != libc::PACKET_OUTGOING;
            frames.extend(
                is_incoming.then(|| {
                    [&buffer[..12], &tag.unwrap_or_default(), &buffer[12..length]].concat()
                }),
            );
        }
    }

    /// The same without MTP and LLDP frames. A port's own hellos may be tagged.
    pub fn data(&self) -> Vec<Vec<u8>> {
        let is_tagged_hello = |frame: &[u8]| {
            frame[12..14] == [0x81, 0] && is_mtp(&frame[4..]) && frame.get(38) == Some(&24)
        };
        let is_own = |frame: &[u8]| is_mtp(frame) || is_tagged_hello(frame) || is_own_lldp(frame);
        self.all().into_iter().filter(|frame| !is_own(frame)).collect()
    }

    /// Waits for so many data frames, and returns them with any more that follow soon.
    #[track_caller]
    pub fn take(&self, count: usize) -> Vec<Vec<u8>> {
        let mut frames = Vec::new();
        eventually(&format!("{count} frames arrive"), || {
            frames.extend(self.data());
            frames.len() >= count
        });
        pause(50);
        frames.extend(self.data());
        frames
    }
}

/// A wire on every host.
pub struct Hosts(pub Vec<Wire>);

impl Hosts {
    pub fn of(lab: &Lab) -> Self {
        Self((0..lab.topology.hosts.len()).map(|host| Wire::host(lab, host)).collect())
    }

    /// Exactly these hosts must get exactly these bytes, once.
    #[track_caller]
    pub fn check(&self, from: usize, frame: &[u8], expected: &[(usize, &[u8])]) {
        self.0[from].send(frame);
        let mut got = Vec::new();
        let start = Instant::now();
        let mut is_done = false;
        while !is_done {
            is_done = got.len() >= expected.len() || start.elapsed() > Duration::from_secs(3);
            pause(if is_done { 25 } else { 1 });
            for (host, wire) in self.0.iter().enumerate() {
                got.extend(wire.data().into_iter().map(|frame| (host, frame)));
            }
        }
        got.sort();
        let got: Vec<(usize, &[u8])> =
            got.iter().map(|(host, frame)| (*host, &frame[..])).collect();
        let brief = |frames: &[(usize, &[u8])]| -> Vec<String> {
            frames
                .iter()
                .map(|(host, it)| {
                    format!("{host}: {} bytes, {:02x?}", it.len(), &it[..it.len().min(22)])
                })
                .collect()
        };
        assert!(got == expected, "got {:#?}, expected {:#?}", brief(&got), brief(expected));
    }

    /// The same for a frame that is not changed on its way.
    #[track_caller]
    pub fn reaches(&self, from: usize, frame: &[u8], hosts: &[usize]) {
        self.check(from, frame, &hosts.iter().map(|&host| (host, frame)).collect::<Vec<_>>());
    }
}

/// Lets every interface of the lab carry any frame.
pub fn widen(lab: &Test) {
    let nodes = (0..lab.topology.switches.len())
        .map(Node::Switch)
        .chain((0..lab.topology.hosts.len()).map(Node::Host));
    for node in nodes {
        _ = lab.shell(node, "for it in /sys/class/net/eth*; do echo 9300 >$it/mtu; done");
    }
}
