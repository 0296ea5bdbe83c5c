//! The other end of a memif link, which does as it is told, right or wrong. It shares no code with
//! the driver, and reaches the shared memory through its file.

use nix::sys::eventfd::EventFd;
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::socket::{
    self, AddressFamily, Backlog, ControlMessage, ControlMessageOwned, MsgFlags, SockFlag,
    SockType, UnixAddr, sockopt,
};
use nix::sys::time::TimeVal;
use std::fs::File;
use std::io::{IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::fs::FileExt;
use std::path::Path;

/// The slots of each of a client's two rings.
pub const SLOTS: u16 = 16;
/// The size of each of a client's buffers.
pub const BUFFER: u32 = 128;
/// The size of a client's memory: a page for each ring, and one for its buffers.
pub const MEMORY: u32 = 4 * PAGE;

const PAGE: u32 = 4096;
const VERSION: [u8; 2] = 0x200_u16.to_ne_bytes();
const COOKIE: u32 = 0x3e3_1f20;
const NEXT: u16 = 1;
const ACK: u16 = 1;
const HELLO: u16 = 2;
const INIT: u16 = 3;
const ADD_REGION: u16 = 4;
const ADD_RING: u16 = 5;
const CONNECT: u16 = 6;
const CONNECTED: u16 = 7;
const DISCONNECT: u16 = 8;

/// One of the link's two rings.
#[derive(Clone, Copy, Debug, arbitrary::Arbitrary)]
#[non_exhaustive]
pub enum Ring {
    /// From the server.
    ToClient,
    /// From the client.
    ToServer,
}

/// A number in a ring's header, by its offset.
#[derive(Clone, Copy, Debug, arbitrary::Arbitrary)]
#[non_exhaustive]
pub enum Field {
    /// Its lowest bit masks interrupts.
    Flags = 4,
    /// The client moves it.
    Head = 6,
    /// The server moves it.
    Tail = 64,
}

/// A message of the handshake, before it is sent.
#[non_exhaustive]
pub struct Message {
    /// It may be made longer or shorter.
    pub bytes: Vec<u8>,
    /// The files that go with it.
    pub files: Vec<RawFd>,
}

impl Message {
    fn new(kind: u16, fields: &[&[u8]], file: Option<RawFd>) -> Self {
        let mut bytes = [&kind.to_ne_bytes(), &fields.concat()[..]].concat();
        bytes.resize(128, 0);
        Self { bytes, files: Vec::from_iter(file) }
    }

    fn kind(&self) -> u16 {
        u16::from_ne_bytes([self.bytes[0], self.bytes[1]])
    }
}

/// A client or a server, whose handshake has succeeded.
pub struct Peer {
    socket: OwnedFd,
    /// The shared memory.
    pub memory: File,
    /// A client's eventfds, by ring.
    pub interrupts: [EventFd; 2],
    rings: [u32; 2],
    /// The next slot that a client reads.
    next: u16,
}

fn new_socket() -> OwnedFd {
    let flags = SockFlag::SOCK_CLOEXEC;
    let socket = socket::socket(AddressFamily::Unix, SockType::SeqPacket, flags, None).unwrap();
    socket::setsockopt(&socket, sockopt::ReceiveTimeout, &TimeVal::new(10, 0)).unwrap();
    socket
}

/// A server's socket, for [`Peer::accept`].
pub fn listen(path: &Path) -> OwnedFd {
    let socket = new_socket();
    socket::bind(socket.as_raw_fd(), &UnixAddr::new(path).unwrap()).unwrap();
    socket::listen(&socket, Backlog::MAXCONN).unwrap();
    socket
}

#[allow(unsafe_code)]
fn own(file: RawFd) -> OwnedFd {
    // SAFETY: each caller passes one that the kernel has just opened.
    unsafe { OwnedFd::from_raw_fd(file) }
}

impl Peer {
    fn new(socket: OwnedFd) -> Self {
        let memory = File::from(memfd_create("peer", MFdFlags::MFD_CLOEXEC).unwrap());
        memory.set_len(MEMORY.into()).unwrap();
        let interrupts = [(); 2].map(|()| EventFd::new().unwrap());
        Self { socket, memory, interrupts, rings: [0, 2 * PAGE], next: 0 }
    }

    /// Connects as a client of id 0. `edit` gets each message and its number, before it is sent.
    /// The error is what the server said.
    pub fn connect(
        path: &Path,
        secret: &str,
        mut edit: impl FnMut(usize, &mut Message),
    ) -> Result<Self, String> {
        let peer = Self::new(new_socket());
        socket::connect(peer.socket.as_raw_fd(), &UnixAddr::new(path).unwrap()).unwrap();
        let mut messages = vec![Message::new(INIT, &[&VERSION, &[0; 5], secret.as_bytes()], None)];
        // The rings are in region 0, and the buffers in region 1.
        for region in 0..2_u16 {
            let fields: [&[u8]; 2] = [&region.to_ne_bytes(), &u64::from(MEMORY).to_ne_bytes()];
            messages.push(Message::new(ADD_REGION, &fields, Some(peer.memory.as_raw_fd())));
        }
        for ring in [Ring::ToServer, Ring::ToClient] {
            let offset = peer.rings[ring as usize];
            peer.write(offset, &COOKIE.to_ne_bytes());
            let flags = (ring as u16).to_ne_bytes();
            let fields: [&[u8]; 4] =
                [&flags, &[0; 4], &offset.to_ne_bytes(), &[SLOTS.ilog2() as u8]];
            let interrupt = peer.interrupts[ring as usize].as_raw_fd();
            messages.push(Message::new(ADD_RING, &fields, Some(interrupt)));
        }
        messages.push(Message::new(CONNECT, &[], None));
        for slot in 0..SLOTS {
            peer.offer(slot);
        }
        peer.set(Ring::ToClient, Field::Head, SLOTS);
        let mut answer = peer.hear()?;
        for (number, mut message) in messages.into_iter().enumerate() {
            edit(number, &mut message);
            peer.say(&message);
            answer = peer.hear()?;
        }
        if answer.kind() == CONNECTED { Ok(peer) } else { Err("it waits for more".into()) }
    }

    /// Serves the next client. `edit` and the error are as for [`Self::connect`].
    pub fn accept(
        listener: &OwnedFd,
        mut edit: impl FnMut(usize, &mut Message),
    ) -> Result<Self, String> {
        let mut peer = Self::new(own(socket::accept(listener.as_raw_fd()).unwrap()));
        let mut answer = Message::new(HELLO, &[&[0; 32], &VERSION, &VERSION, &[0; 6], &[14]], None);
        for number in 0.. {
            let is_last = answer.kind() == CONNECTED;
            edit(number, &mut answer);
            peer.say(&answer);
            if is_last {
                break;
            }
            let message = peer.hear()?;
            let file = message.files.first().copied().map(own);
            let bytes = &message.bytes;
            match message.kind() {
                ADD_REGION => peer.memory = file.unwrap().into(),
                ADD_RING => {
                    let ring = usize::from(bytes[2] | bytes[3]);
                    peer.rings[ring] = u32::from_ne_bytes(bytes[8..12].try_into().unwrap());
                }
                _ => {}
            }
            answer =
                Message::new(if message.kind() == CONNECT { CONNECTED } else { ACK }, &[], None);
        }
        Ok(peer)
    }

    fn say(&self, message: &Message) {
        let parts = [IoSlice::new(&message.bytes)];
        let rights = [ControlMessage::ScmRights(&message.files)];
        let flags = MsgFlags::MSG_NOSIGNAL;
        _ = socket::sendmsg::<()>(self.socket.as_raw_fd(), &parts, &rights, flags, None);
    }

    /// The next message, or else why the other end has hung up. It panics if neither comes.
    pub fn hear(&self) -> Result<Message, String> {
        let mut bytes = vec![0; 128];
        let mut parts = [IoSliceMut::new(&mut bytes)];
        let mut control = nix::cmsg_space!(RawFd);
        let socket = self.socket.as_raw_fd();
        let received = loop {
            match socket::recvmsg::<()>(socket, &mut parts, Some(&mut control), MsgFlags::empty()) {
                Err(nix::Error::EINTR | nix::Error::ECONNRESET) => {}
                result => break result.expect("the driver neither answers nor hangs up"),
            }
        };
        let files = match received.cmsgs().unwrap().next() {
            Some(ControlMessageOwned::ScmRights(files)) => files,
            _ => Vec::new(),
        };
        let message = Message { bytes, files };
        match message.kind() {
            0 => Err("it hung up".into()),
            DISCONNECT => Err(String::from_utf8_lossy(&message.bytes[6..]).replace('\0', "")),
            _ => Ok(message),
        }
    }

    fn write(&self, offset: u32, bytes: &[u8]) {
        // A client's memory is sealed against growing.
        _ = self.memory.write_at(bytes, offset.into());
    }

    fn read<const N: usize>(&self, offset: u32) -> [u8; N] {
        let mut bytes = [0; N];
        _ = self.memory.read_at(&mut bytes, offset.into());
        bytes
    }

    /// Reads a number of a ring's header.
    pub fn get(&self, ring: Ring, field: Field) -> u16 {
        u16::from_ne_bytes(self.read(self.rings[ring as usize] + field as u32))
    }

    /// Writes one.
    pub fn set(&self, ring: Ring, field: Field, value: u16) {
        self.write(self.rings[ring as usize] + field as u32, &value.to_ne_bytes());
    }

    fn descriptor(&self, ring: Ring, slot: u16) -> u32 {
        self.rings[ring as usize] + 128 + 16 * u32::from(slot % SLOTS)
    }

    fn buffer(&self, ring: Ring, slot: u16) -> u32 {
        self.rings[ring as usize] + PAGE + BUFFER * u32::from(slot % SLOTS)
    }

    /// Writes a descriptor: its flags and region, and its length and offset.
    pub fn describe(&self, ring: Ring, slot: u16, short: [u16; 2], long: [u32; 2]) {
        let short = short.map(u16::to_ne_bytes).concat();
        let long = long.map(u32::to_ne_bytes).concat();
        self.write(self.descriptor(ring, slot), &[short, long].concat());
    }

    fn offer(&self, slot: u16) {
        self.describe(Ring::ToClient, slot, [0, 1], [BUFFER, self.buffer(Ring::ToClient, slot)]);
    }

    /// Has a client move its head, and wake the server if that has asked for it.
    pub fn advance(&self, slots: u16) {
        let head = self.get(Ring::ToServer, Field::Head);
        self.set(Ring::ToServer, Field::Head, head.wrapping_add(slots));
        if self.get(Ring::ToServer, Field::Flags) == 0 {
            self.interrupts[Ring::ToServer as usize].write(1).unwrap();
        }
    }

    /// Has a client send a frame, in as many slots as it needs.
    pub fn send(&self, frame: &[u8]) {
        let head = self.get(Ring::ToServer, Field::Head);
        let slots = frame.len().div_ceil(BUFFER as usize) as u16;
        for (index, piece) in (0..slots).zip(frame.chunks(BUFFER as usize)) {
            let slot = head.wrapping_add(index);
            let buffer = self.buffer(Ring::ToServer, slot);
            let flags = if index + 1 < slots { NEXT } else { 0 };
            self.write(buffer, piece);
            self.describe(Ring::ToServer, slot, [flags, 1], [piece.len() as u32, buffer]);
        }
        self.advance(slots);
    }

    /// Has a client take the frames that have come.
    pub fn receive(&mut self) -> Vec<Vec<u8>> {
        let mut frames = Vec::new();
        let mut frame = Vec::new();
        let tail = self.get(Ring::ToClient, Field::Tail);
        while self.next != tail {
            let descriptor = self.descriptor(Ring::ToClient, self.next);
            let length = u32::from_ne_bytes(self.read(descriptor + 4));
            let buffer: [u8; BUFFER as usize] = self.read(self.buffer(Ring::ToClient, self.next));
            frame.extend(&buffer[..length as usize]);
            if u16::from_ne_bytes(self.read(descriptor)) & NEXT == 0 {
                frames.push(std::mem::take(&mut frame));
            }
            self.offer(self.next);
            self.next = self.next.wrapping_add(1);
        }
        self.set(Ring::ToClient, Field::Head, self.next.wrapping_add(SLOTS));
        frames
    }
}
