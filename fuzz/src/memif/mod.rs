//! The memif driver, with a peer that says and writes anything.

pub mod peer;

use arbitrary::{Arbitrary, Unstructured};
use mtp_core::datapath::bridge::{BURST, Burst};
use mtp_dpdk::dpdk::{Eal, EalSetup, Ethdev, Pool, RxQueue, Setup, TxQueue};
use peer::{BUFFER, Field, MEMORY, Message, Peer, Ring, SLOTS};
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

const BUFFERS: usize = 2048;
/// Small, so that frames often take a chain of buffers.
const ROOM: u16 = 512;

/// A change to one message of the handshake.
#[derive(Arbitrary)]
enum Edit {
    Byte {
        at: u8,
        value: u8,
    },
    /// Most fields are among the first bytes, and small.
    Field {
        at: u8,
        value: u8,
    },
    Length(u8),
    NoFile,
    WrongFile,
}

/// A length or an offset, most often near some limit.
#[derive(Arbitrary)]
enum Number {
    Small(u8),
    Inside(u16),
    NearTheEnd(i8),
    NearlyAll(u8),
}

#[derive(Arbitrary)]
enum Step {
    Describe { ring: Ring, slot: u8, flags: u8, region: u8, length: Number, offset: Number },
    Move(Ring, Field, u8),
    Set(Ring, Field, u16),
    PeerSends(u16),
    Shrink(u16),
    Receive(u8),
    Send { frames: u8, length: u16 },
}

impl Edit {
    fn apply(&self, message: &mut Message) {
        match *self {
            Self::Byte { at, value } => message.bytes[usize::from(at % 128)] = value,
            Self::Field { at, value } => message.bytes[usize::from(at % 16)] = value % 20,
            Self::Length(length) => message.bytes.resize(length.into(), 0),
            Self::NoFile => message.files.clear(),
            Self::WrongFile => message.files.insert(0, 0),
        }
    }
}

impl Number {
    fn get(&self) -> u32 {
        match *self {
            Self::Small(number) => number.into(),
            Self::Inside(number) => u32::from(number) % MEMORY,
            Self::NearTheEnd(number) => MEMORY.wrapping_add_signed(number.into()),
            Self::NearlyAll(number) => u32::MAX - u32::from(number),
        }
    }
}

struct Port {
    device: Arc<Ethdev>,
    rx: RxQueue,
    tx: TxQueue,
    pool: Pool,
}

fn dpdk() -> (Eal, Pool) {
    static DPDK: OnceLock<(Eal, Pool)> = OnceLock::new();
    *DPDK.get_or_init(|| {
        let cores = core_affinity::get_core_ids().unwrap().iter().map(|core| core.id).collect();
        let extra = vec!["--no-pci".into(), "--no-telemetry".into()];
        let setup = EalSetup { cores, plain_memory: Some(32 << 20), extra, ..EalSetup::default() };
        let eal = Eal::start(&setup).unwrap();
        (eal, Pool::new(eal, BUFFERS, ROOM, None).unwrap())
    })
}

impl Port {
    fn open(role: &str, socket: &Path, rx_interrupts: bool) -> Self {
        let (eal, pool) = dpdk();
        let socket = format!("socket={},socket-abstract=no", socket.display());
        let rings = format!("rsize={},bsize={BUFFER}", SLOTS.ilog2());
        let device =
            Ethdev::open(eal, &format!("net_memif0,role={role},{socket},{rings}")).unwrap();
        let setup = Setup {
            rx_queues: 1,
            tx_queues: 1,
            descriptors: 512,
            mtu: 9000,
            rx_interrupts,
            link_interrupts: false,
            chains: true,
            pool,
        };
        let (mut rx, mut tx) = device.set_up(setup).unwrap();
        device.start().unwrap();
        Self { device, rx: rx.remove(0), tx: tx.remove(0), pool }
    }

    fn wait_for_link(&self, is_up: bool) {
        let start = Instant::now();
        while self.device.has_link() != is_up {
            assert!(start.elapsed() < Duration::from_secs(5), "the link never became {is_up}");
            std::thread::sleep(Duration::from_micros(50));
        }
    }

    fn receive(&mut self, most: usize) -> Vec<Vec<u8>> {
        let mut burst = Burst::new();
        self.rx.receive(&mut burst, most);
        assert!(burst.len() <= most);
        burst.iter().map(|frame| frame.segments().collect::<Vec<_>>().concat()).collect()
    }

    fn send(&mut self, frame: &[u8], copies: usize) {
        self.tx.send(&mut (0..copies).map(|_| self.pool.copy_of(frame).unwrap()).collect());
    }

    fn take(&mut self, step: Step, peer: &Peer) {
        let frame = |length: u16| vec![0x5a; usize::from(length % 2500) + 1];
        match step {
            Step::Describe { ring, slot, flags, region, length, offset } => {
                let short = [flags % 3, region % 3].map(u16::from);
                peer.describe(ring, slot.into(), short, [length.get(), offset.get()]);
            }
            Step::Move(ring, field, by) => {
                peer.set(ring, field, peer.get(ring, field).wrapping_add(u16::from(by % 20)));
            }
            Step::Set(ring, field, value) => peer.set(ring, field, value),
            Step::PeerSends(length) => peer.send(&frame(length % 700)),
            // Seldom, since it ends the connection.
            Step::Shrink(size) if u32::from(size) < MEMORY / 4 => {
                _ = peer.memory.set_len(u64::from(size) * 4);
            }
            Step::Shrink(_) => {}
            Step::Receive(most) => drop(self.receive(usize::from(most) + 1)),
            Step::Send { frames, length } => self.send(&frame(length), usize::from(frames % 40)),
        }
    }

    fn serves_a_good_client(&mut self, socket: &Path) {
        self.wait_for_link(false);
        let mut client = Peer::connect(socket, "", |_, _| {}).unwrap();
        self.wait_for_link(true);
        let frames = [(0..=u8::MAX).cycle().take(1500).collect::<Vec<u8>>()];
        client.send(&frames[0]);
        assert_eq!(self.receive(BURST), frames);
        self.send(&frames[0], 1);
        assert_eq!(client.receive(), frames);
    }
}

/// The bytes become a memif peer's handshake, and what it then writes to the rings. The driver must
/// lose no buffer, and as a server it must then serve a good client.
pub fn memif(bytes: &[u8]) {
    let mut input = Unstructured::new(bytes);
    let Ok((is_server, interrupts, edit)) = input.arbitrary::<(bool, bool, Option<(u8, Edit)>)>()
    else {
        return;
    };
    let apply = |number: usize, message: &mut Message| match &edit {
        Some((which, edit)) if usize::from(which % 6) == number => edit.apply(message),
        _ => {}
    };
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("memif");
    let listener = (!is_server).then(|| peer::listen(&socket));
    let mut port = Port::open(if is_server { "server" } else { "client" }, &socket, interrupts);
    let peer = match &listener {
        Some(listener) => Peer::accept(listener, apply),
        None => Peer::connect(&socket, "", apply),
    };
    if let Ok(peer) = peer {
        // A client may yet refuse the last message.
        if is_server || edit.is_none() {
            port.wait_for_link(true);
        }
        while let (false, Ok(step)) = (input.is_empty(), input.arbitrary()) {
            port.take(step, &peer);
        }
    }
    if is_server {
        port.serves_a_good_client(&socket);
    }
    assert_eq!(port.pool.free_and_used().1, 0, "buffers were lost");
}
