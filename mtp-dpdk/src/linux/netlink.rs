//! Netlink's messages and attributes, and requests to the kernel.

use nix::errno::Errno;
use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket,
};
use std::os::fd::{AsRawFd, OwnedFd};

/// The size of an `nlmsghdr`, and the offset of its type. Its length comes first.
const MESSAGE_HEADER: usize = 16;
const TYPE_AT: usize = 4;
/// The size of an `nlattr`: its length and its type.
const ATTRIBUTE_HEADER: usize = 4;
const ALIGNMENT: usize = 4;
/// The kernel makes no part of a dump longer than this.
pub const BUFFER_BYTES: usize = 32 << 10;

/// Opens a socket that never waits. The kernel answers a request while it is being sent.
pub fn open(protocol: SockProtocol) -> nix::Result<OwnedFd> {
    let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
    socket(AddressFamily::Netlink, SockType::Raw, flags, protocol)
}

/// Makes a request, with `flags` beside `NLM_F_REQUEST`.
pub fn message(kind: u16, flags: i32, body: &[u8]) -> Vec<u8> {
    let length = (MESSAGE_HEADER + body.len()) as u32;
    let flags = (flags | libc::NLM_F_REQUEST) as u16;
    let sequence_and_sender = [0; 8];
    let header = [&length.to_ne_bytes()[..], &kind.to_ne_bytes(), &flags.to_ne_bytes()].concat();
    [&header[..], &sequence_and_sender, body].concat()
}

/// Makes an attribute, with its padding.
pub fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let length = (ATTRIBUTE_HEADER + value.len()) as u16;
    let mut bytes = [&length.to_ne_bytes()[..], &kind.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(ALIGNMENT), 0);
    bytes
}

/// Makes an attribute that holds a C string.
pub fn text_attribute(kind: u16, text: &str) -> Vec<u8> {
    attribute(kind, &[text.as_bytes(), &[0]].concat())
}

/// Makes an attribute that holds others.
pub fn nested(kind: u16, attributes: &[Vec<u8>]) -> Vec<u8> {
    attribute(kind | libc::NLA_F_NESTED as u16, &attributes.concat())
}

/// Reads a 32-bit field in the machine's own order.
pub fn word(bytes: &[u8], at: usize) -> Option<u32> {
    bytes.get(at..)?.first_chunk().copied().map(u32::from_ne_bytes)
}

/// Reads a 16-bit field in the machine's own order.
pub fn short(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_ne_bytes)
}

/// Reads a C string.
pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

/// Each message's type and body. The last may have been cut short.
pub fn messages(mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let length = (word(bytes, 0)? as usize).max(MESSAGE_HEADER).next_multiple_of(ALIGNMENT);
        let message = bytes.split_off(..length.min(bytes.len()))?;
        Some((short(message, TYPE_AT)?, message.get(MESSAGE_HEADER..)?))
    })
}

/// Each attribute's type and value.
pub fn attributes(mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let length = usize::from(short(bytes, 0)?);
        let kind = short(bytes, size_of::<u16>())? & libc::NLA_TYPE_MASK as u16;
        let value = bytes.get(ATTRIBUTE_HEADER..length)?;
        bytes = bytes.get(length.next_multiple_of(ALIGNMENT)..).unwrap_or_default();
        Some((kind, value))
    })
}

/// The value of the first attribute of this type.
pub fn find(bytes: &[u8], kind: u16) -> Option<&[u8]> {
    attributes(bytes).find(|&(found, _)| found == kind).map(|(_, value)| value)
}

/// Sends requests, and returns the body of each answer, or the first error.
pub fn exchange(socket: &OwnedFd, requests: &[u8]) -> nix::Result<Vec<Vec<u8>>> {
    send(socket.as_raw_fd(), requests, MsgFlags::empty())?;
    answers(socket)
}

/// Reads the answers that wait, up to the first error.
pub fn answers(socket: &OwnedFd) -> nix::Result<Vec<Vec<u8>>> {
    let mut buffer = vec![0; BUFFER_BYTES];
    let mut answers = Vec::new();
    loop {
        let length = match recv(socket.as_raw_fd(), &mut buffer, MsgFlags::empty()) {
            Err(Errno::EAGAIN) => return Ok(answers),
            other => other?,
        };
        for (kind, body) in messages(&buffer[..length]) {
            if !matches!(kind.into(), libc::NLMSG_ERROR | libc::NLMSG_DONE) {
                answers.push(body.to_vec());
            } else if let Some(code) = word(body, 0).filter(|&code| code != 0) {
                return Err(Errno::from_raw(code.cast_signed().wrapping_neg()));
            }
        }
    }
}

/// Makes one request about interfaces.
pub fn ask(kind: u16, flags: i32, body: &[u8]) -> nix::Result<Vec<Vec<u8>>> {
    exchange(&open(SockProtocol::NetlinkRoute)?, &message(kind, flags, body))
}
