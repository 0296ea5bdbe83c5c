//! One connection's socket. It is used by that connection's own thread, so a slow peer delays no
//! other.

use super::message::{self, Message};
use anyhow::{Context, Result, anyhow, bail, ensure};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{
    self, AddressFamily, ControlMessage, ControlMessageOwned, MsgFlags, Shutdown, SockFlag,
    SockType, sockopt,
};
use std::io::{IoSlice, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;

/// The most files that Linux passes with one message. With less room we could not close them all.
const MAX_FILES: usize = 253;

/// A message, and the file that came with it.
pub(super) type Received = (Message, Option<OwnedFd>);

/// A socket of the kind that memif uses.
pub(super) fn new_socket() -> nix::Result<OwnedFd> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    socket::socket(AddressFamily::Unix, SockType::SeqPacket, flags, None)
}

#[derive(Debug)]
pub(super) struct Channel(pub OwnedFd);

impl Channel {
    /// Fails if the peer has left so many messages unread that there is no room.
    pub fn send(&self, message: &Message, name: &str, file: Option<BorrowedFd<'_>>) -> Result<()> {
        let files = Vec::from_iter(file.map(|file| file.as_raw_fd()));
        let rights = [ControlMessage::ScmRights(&files)];
        let sent = socket::sendmsg::<()>(
            self.0.as_raw_fd(),
            &[IoSlice::new(&message.encode(name))],
            &rights[..files.len()],
            MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL,
            None,
        );
        match sent {
            Ok(_) => Ok(()),
            Err(nix::Error::EPIPE | nix::Error::ECONNRESET) => bail!("the peer hung up"),
            Err(error) => Err(error).context("the peer takes no message"),
        }
    }

    /// The next message, or None if there is none in that time. A goodbye is an error.
    pub fn receive(&self, patience: Option<Duration>) -> Result<Option<Received>> {
        let timeout = patience.map_or(Ok(PollTimeout::NONE), PollTimeout::try_from)?;
        loop {
            match poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], timeout) {
                Ok(0) => return Ok(None),
                Err(nix::Error::EINTR) => {}
                ready => return ready.map_err(Into::into).and_then(|_| self.read().map(Some)),
            }
        }
    }

    fn read(&self) -> Result<Received> {
        let mut bytes = [0; message::SIZE];
        let mut parts = [IoSliceMut::new(&mut bytes)];
        let mut control = nix::cmsg_space!([RawFd; MAX_FILES]);
        let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_CMSG_CLOEXEC | MsgFlags::MSG_TRUNC;
        let received =
            socket::recvmsg::<()>(self.0.as_raw_fd(), &mut parts, Some(&mut control), flags);
        let received = received.map_err(|error| match error {
            nix::Error::ECONNRESET => anyhow!("the peer hung up"),
            other => other.into(),
        })?;
        let mut files = Vec::new();
        for part in received.cmsgs().ok().context("the switch may open no more files")? {
            if let ControlMessageOwned::ScmRights(numbers) = part {
                // SAFETY: the kernel has just opened these for us.
                files.extend(numbers.into_iter().map(|it| unsafe { OwnedFd::from_raw_fd(it) }));
            }
        }
        for file in &files {
            // Or closing a socket that was passed to us could take as long as its sender likes.
            _ = socket::setsockopt(
                file,
                sockopt::Linger,
                &libc::linger { l_onoff: 0, l_linger: 0 },
            );
        }
        let length = received.bytes;
        ensure!(length != 0, "the peer hung up");
        ensure!(length == message::SIZE, "a message has {length} bytes, not {}", message::SIZE);
        match Message::decode(&bytes)? {
            Message::Disconnect(reason) if reason.is_empty() => bail!("the peer disconnected"),
            Message::Disconnect(reason) => bail!("the peer disconnected, and said: {reason}"),
            message => Ok((message, files.into_iter().next())),
        }
    }

    /// Tells the peer why, if it still listens, and ends every wait on this socket.
    pub fn hang_up(&self, reason: &str) {
        _ = self.send(&Message::Disconnect(reason.into()), "", None);
        _ = socket::shutdown(self.0.as_raw_fd(), Shutdown::Both);
    }
}

/// The error for a message that the protocol does not allow here.
pub(super) fn out_of_turn(message: &Message) -> anyhow::Error {
    anyhow!("{} came out of turn", message.name())
}
