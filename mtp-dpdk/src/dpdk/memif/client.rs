//! The client's side: it looks for its server, makes the shared memory, and shakes hands.

use super::arguments::Role;
use super::channel::{Channel, new_socket, out_of_turn};
use super::interrupt::Interrupt;
use super::link::{Connection, Link};
use super::message::{ETHERNET, Hello, Init, Message, Placement, VERSION};
use super::region::Region;
use super::ring::{Memory, Ring};
use anyhow::{Context, Result, anyhow, ensure};
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, atomic::Ordering::Relaxed};
use std::time::Duration;

/// How often a client looks for its server.
const RETRY: Duration = Duration::from_millis(50);
/// How long it waits after a handshake has failed.
const RETRY_IF_REFUSED: Duration = Duration::from_millis(500);
const CACHE_LINE: u32 = 64;

/// Connects again and again, until the port is closed.
pub(super) fn run(link: &Link) {
    let mut pause = Duration::ZERO;
    while link.rest(pause) {
        pause = RETRY;
        match connect(link) {
            Ok(channel) => {
                let (error, was_up) = link.run(&channel, || shake_hands(link, &channel));
                channel.hang_up(&format!("{error:#}"));
                if !was_up {
                    pause = RETRY_IF_REFUSED;
                }
            }
            Err(error) => link.note(&error),
        }
    }
}

fn connect(link: &Link) -> Result<Arc<Channel>> {
    let socket = new_socket()?;
    match nix::sys::socket::connect(socket.as_raw_fd(), &link.arguments.socket) {
        Ok(()) => Ok(Arc::new(Channel(socket))),
        Err(nix::Error::ENOENT | nix::Error::ECONNREFUSED) => {
            Err(anyhow!("no server listens on {}", super::show(&link.arguments.socket)))
        }
        Err(nix::Error::EAGAIN) => Err(anyhow!("the server accepts no connection")),
        Err(error) => Err(error).context("cannot connect"),
    }
}

/// It waits for a stopped server without end. DPDK 22.11 aborts if it finds that a client has hung
/// up before it was greeted.
fn shake_hands(link: &Link, channel: &Channel) -> Result<Connection> {
    link.note(&anyhow!("the server has not answered"));
    let receive = || anyhow::Ok(channel.receive(None)?.context("no answer came")?.0);
    let ask = |message: Message, file: Option<BorrowedFd<'_>>, answer: Message| {
        channel.send(&message, &link.name, file)?;
        let reply = receive()?;
        if reply == answer { Ok(()) } else { Err(out_of_turn(&reply)) }
    };
    let hello = match receive()? {
        Message::Hello(hello) => hello,
        other => return Err(out_of_turn(&other)),
    };
    let layout = Layout::new(link, &hello)?;
    let init = Init {
        version: VERSION,
        id: link.arguments.id,
        mode: ETHERNET,
        secret: link.arguments.secret,
        name: super::own_name(),
    };
    ask(Message::Init(init), None, Message::Ack)?;

    let file = new_memory(layout.size)?;
    let size = layout.size.into();
    let memory = Memory::new(vec![Region::map(&file, size)?]);
    ask(Message::AddRegion { index: 0, size }, Some(file.as_fd()), Message::Ack)?;
    let mut connection = Connection { peer: hello.name, memory, rx: Vec::new(), tx: Vec::new() };
    for number in 0..layout.to_server + layout.to_client {
        let (placement, ring) = layout.make_ring(&connection.memory, number)?;
        ask(Message::AddRing(placement), Some(ring.interrupt.as_fd()), Message::Ack)?;
        if placement.leads_to_server { &mut connection.tx } else { &mut connection.rx }.push(ring);
    }
    ask(Message::Connect, None, Message::Connected)?;
    Ok(connection)
}

/// Memory that the server cannot shrink.
fn new_memory(size: u32) -> Result<OwnedFd> {
    let file = memfd_create("memif", MFdFlags::MFD_ALLOW_SEALING | MFdFlags::MFD_CLOEXEC)?;
    nix::unistd::ftruncate(&file, size.into())?;
    let seals = SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SEAL;
    fcntl(&file, FcntlArg::F_ADD_SEALS(seals))?;
    Ok(file)
}

/// One region, in which each ring is followed by its buffers. The rings to the server come first.
struct Layout {
    to_server: u16,
    to_client: u16,
    log2_slots: u8,
    buffer_size: u32,
    /// From one buffer to the next.
    stride: u32,
    /// From one ring to the next.
    ring_stride: u32,
    size: u32,
}

impl Layout {
    fn new(link: &Link, hello: &Hello) -> Result<Self> {
        let versions = hello.min_version..=hello.max_version;
        ensure!(versions.contains(&VERSION), "the server does not speak memif 2.0");
        let to_server = link.queues.tx.len() as u16;
        let to_client = link.queues.rx.len() as u16;
        let most = hello.max_ring_to_server.min(hello.max_ring_to_client).saturating_add(1);
        ensure!(to_server.max(to_client) <= most, "the server takes {most} queues; lower queues");
        let log2_slots = link.arguments.log2_slots.min(hello.max_log2_slots);
        let buffer_size = u32::from(link.arguments.buffer_size);
        // An odd number of lines, so that the frames' starts spread over all the cache's sets.
        let stride = (buffer_size.div_ceil(CACHE_LINE) | 1) * CACHE_LINE;
        let ring_stride =
            Ring::bytes(log2_slots).next_multiple_of(CACHE_LINE) + (stride << log2_slots);
        let size = ring_stride.checked_mul((to_server + to_client).into());
        let size = size.context("the rings would take over 4 GiB; lower rsize or bsize")?;
        Ok(Self { to_server, to_client, log2_slots, buffer_size, stride, ring_stride, size })
    }

    fn make_ring(&self, memory: &Arc<Memory>, number: u16) -> Result<(Placement, Ring)> {
        let placement = Placement {
            leads_to_server: number < self.to_server,
            index: number.checked_sub(self.to_server).unwrap_or(number),
            region: 0,
            offset: u32::from(number) * self.ring_stride,
            log2_slots: self.log2_slots,
            private_header: 0,
        };
        let ring = Ring::at(memory, placement, Role::Client, Interrupt::new()?)?;
        let buffers = placement.offset + Ring::bytes(self.log2_slots).next_multiple_of(CACHE_LINE);
        for slot in 0..ring.slots {
            ring.ahead(slot).offset.store(buffers + u32::from(slot) * self.stride, Relaxed);
            ring.ahead(slot).length.store(self.buffer_size, Relaxed);
        }
        ring.write_cookie();
        Ok((placement, ring))
    }
}
