//! Hears from the kernel when an interface gains or loses carrier, or changes in another way.

use super::link::{self, CHANGED_FLAGS_AT, FLAGS_AT, INDEX_AT};
use super::netlink::{self, BUFFER_BYTES, word};
use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, NetlinkAddr, SockProtocol, bind, recv, send};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

const GROUPS: i32 =
    libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR | libc::RTMGRP_TC;

/// A netlink socket that tells of every interface's carrier.
pub struct CarrierWatch {
    socket: OwnedFd,
    buffer: Box<[u8]>,
    /// Events were lost, so everything must be read again.
    overrun: bool,
}

impl CarrierWatch {
    /// Subscribes to the kernel's link events. The first reads report every interface as it is.
    pub fn open() -> nix::Result<Self> {
        let socket = netlink::open(SockProtocol::NetlinkRoute)?;
        bind(socket.as_raw_fd(), &NetlinkAddr::new(0, GROUPS.cast_unsigned()))?;
        let watch = Self { socket, buffer: vec![0; BUFFER_BYTES].into(), overrun: false };
        watch.ask_for_all()?;
        Ok(watch)
    }

    fn ask_for_all(&self) -> nix::Result<usize> {
        let request = netlink::message(libc::RTM_GETLINK, libc::NLM_F_DUMP, &link::header(0, 0, 0));
        send(self.socket.as_raw_fd(), &request, MsgFlags::empty())
    }

    /// Reports interface indexes with their carrier, in order. It never waits. Returns whether an
    /// interface may have been deleted or set up or down, or its addresses or its qdisc changed.
    pub fn read(&mut self, mut report: impl FnMut(u32, bool)) -> bool {
        let mut has_news = false;
        loop {
            match recv(self.socket.as_raw_fd(), &mut self.buffer, MsgFlags::empty()) {
                Ok(length) => {
                    for (kind, body) in netlink::messages(&self.buffer[..length]) {
                        has_news |= kind != libc::RTM_NEWLINK || is_set_up_or_down(body);
                        if let Some((index, up)) = carrier(kind, body) {
                            report(index, up);
                        }
                    }
                }
                Err(Errno::ENOBUFS) => {
                    self.overrun = true;
                    has_news = true;
                }
                // Only now: the kernel takes one such request at a time.
                Err(Errno::EAGAIN) if self.overrun && self.ask_for_all().is_ok() => {
                    self.overrun = false
                }
                Err(_) => return has_news,
            }
        }
    }
}

impl AsFd for CarrierWatch {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

fn is_set_up_or_down(body: &[u8]) -> bool {
    word(body, CHANGED_FLAGS_AT).is_some_and(|flags| flags & libc::IFF_UP.cast_unsigned() != 0)
}

/// The index and the carrier of the interface that a message is about, if it is about one.
fn carrier(kind: u16, body: &[u8]) -> Option<(u32, bool)> {
    let index = word(body, INDEX_AT)?;
    let flags = word(body, FLAGS_AT)?;
    let working = (libc::IFF_UP | libc::IFF_LOWER_UP).cast_unsigned();
    // A Linux bridge speaks of its ports in the same messages, under a family of its own.
    let is_about_link = matches!(kind, libc::RTM_NEWLINK | libc::RTM_DELLINK) && body[0] == 0;
    is_about_link.then_some((index, kind == libc::RTM_NEWLINK && flags & working == working))
}
