//! The client's side of memif's handshake.

use super::rings::{LOG2_SLOTS, Port, RING_BYTES};
use crate::process::patiently;
use anyhow::{Result, ensure};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::socket::{
    self, AddressFamily, ControlMessage, MsgFlags, SockFlag, SockType, UnixAddr,
};
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::{io::IoSlice, path::Path};

/// The size of every memif control message.
const MESSAGE: usize = 128;
/// memif 2.0.
const VERSION: u16 = 0x200;

/// The type of a control message.
#[derive(Clone, Copy, Debug)]
enum Kind {
    Ack = 1,
    Hello,
    Init,
    AddRegion,
    AddRing,
    Connect,
    Connected,
}

fn expect(socket: &OwnedFd, kind: Kind) -> Result<()> {
    let mut reply = [0; MESSAGE];
    socket::recv(socket.as_raw_fd(), &mut reply, MsgFlags::empty())?;
    ensure!(
        reply[0] == kind as u8,
        "memif: no {kind:?}, but: {}",
        String::from_utf8_lossy(&reply[6..]).trim_matches('\0')
    );
    Ok(())
}

fn ask(
    socket: &OwnedFd,
    kind: Kind,
    fields: &[&[u8]],
    files: &[RawFd],
    answer: Kind,
) -> Result<()> {
    let mut message = [&(kind as u16).to_le_bytes()[..], &fields.concat()].concat();
    message.resize(MESSAGE, 0);
    let rights = [ControlMessage::ScmRights(files)];
    socket::sendmsg::<()>(
        socket.as_raw_fd(),
        &[IoSlice::new(&message)],
        &rights[..files.len()],
        MsgFlags::empty(),
        None,
    )?;
    expect(socket, answer)
}

/// Connects to the memif interface with this id. `template` gives the frame in each slot toward
/// the switch.
pub fn attach(
    path: &Path,
    id: u32,
    return_rings: usize,
    template: impl Fn(usize) -> Vec<u8>,
) -> Result<Port> {
    // A switch listens before all its ports are ready.
    let socket = patiently(|| {
        let socket =
            socket::socket(AddressFamily::Unix, SockType::SeqPacket, SockFlag::SOCK_CLOEXEC, None)?;
        socket::connect(socket.as_raw_fd(), &UnixAddr::new(path)?)?;
        expect(&socket, Kind::Hello)?;
        ask(
            &socket,
            Kind::Init,
            &[&VERSION.to_le_bytes(), &id.to_le_bytes(), &[0; 25], b"load"],
            &[],
            Kind::Ack,
        )?;
        Ok(socket)
    })?;
    let mut port = Port::new(return_rings, template)?;
    ask(
        &socket,
        Kind::AddRegion,
        &[&[0; 2], &(port.bytes as u64).to_le_bytes()],
        &[port.memory.as_raw_fd()],
        Kind::Ack,
    )?;
    for ring in 0..=return_rings as u16 {
        let to_server = u16::from(ring == 0);
        let index = ring.saturating_sub(1);
        let offset = u32::from(ring) * RING_BYTES as u32;
        let fields: [&[u8]; 5] = [
            &to_server.to_le_bytes(),
            &index.to_le_bytes(),
            &[0; 2],
            &offset.to_le_bytes(),
            &[LOG2_SLOTS],
        ];
        ask(
            &socket,
            Kind::AddRing,
            &fields,
            &[EventFd::from_flags(EfdFlags::EFD_NONBLOCK)?.as_raw_fd()],
            Kind::Ack,
        )?;
    }
    ask(&socket, Kind::Connect, &[b"load"], &[], Kind::Connected)?;
    port.open_return_rings();
    port.socket = Some(socket);
    Ok(port)
}
