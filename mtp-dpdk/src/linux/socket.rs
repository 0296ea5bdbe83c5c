//! The system calls of packet sockets.

use super::link::Link;
use anyhow::{Context, Result, bail};
use arrayvec::ArrayVec;
use libc::{c_int, sock_filter};
use mtp_core::datapath::bridge::punt::{MTP_ETHERTYPE, SLOW_ETHERTYPE};
use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, setsockopt, socket, sockopt};
use std::io::IoSlice;
use std::mem::zeroed;
use std::os::fd::{AsRawFd, OwnedFd};

const PACKET_VNET_HDR: c_int = 15;
const PACKET_IGNORE_OUTGOING: c_int = 23;
const ETHERTYPE_AT: u32 = 12;
const RECEIVE_BUFFER: usize = 4 << 20;
/// The most frames that one system call sends.
pub const SEND_BATCH: usize = 32;

/// Which frames a socket receives. MTP and LACP have a socket of their own, so that data cannot
/// crowd them out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Untagged MTP and LACP frames. Every frame is sent by this socket.
    Control,
    /// All other frames.
    Data,
    /// No frame. The socket only shows whether its interface is still there.
    Nothing,
}

/// A non-blocking `AF_PACKET` socket that is bound to one interface. In both directions, each frame
/// comes after a virtio header.
#[derive(Debug)]
pub struct PacketSocket(pub OwnedFd);

/// What the kernel says of a frame that was read.
#[derive(Clone, Copy)]
pub struct Received {
    /// The frame's length. It may be more than the buffer took.
    pub length: usize,
    /// The tag that the kernel took off.
    pub tag: Option<[u8; 4]>,
}

/// The one control message that comes with a frame.
#[repr(C)]
struct Ancillary(libc::cmsghdr, libc::tpacket_auxdata);

impl Ancillary {
    fn tag(&self) -> Option<[u8; 4]> {
        let Self(_, data) = self;
        let tag = u32::from(data.tp_vlan_tpid) << 16 | u32::from(data.tp_vlan_tci);
        (data.tp_status & libc::TP_STATUS_VLAN_VALID != 0).then(|| tag.to_be_bytes())
    }
}

impl PacketSocket {
    /// Opens a socket on an interface. A data socket makes it promiscuous.
    pub fn open_on(link: &Link, kind: Kind) -> Result<Self> {
        let name = &link.name;
        match Self::open(link.index, kind) {
            Err(Errno::EPERM | Errno::EACCES) => {
                bail!("{name} needs CAP_NET_RAW and CAP_NET_ADMIN; run mtpd with sudo")
            }
            other => other.with_context(|| format!("cannot open a packet socket on {name}")),
        }
    }

    fn open(index: u32, kind: Kind) -> nix::Result<Self> {
        // With no protocol it hears nothing until it is bound, by when the filter is on.
        let this = Self(socket(
            AddressFamily::Packet,
            SockType::Raw,
            SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC,
            None,
        )?);
        this.attach_filter(kind, false)?;
        this.set(libc::SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)?;
        setsockopt(&this.0, sockopt::RcvBufForce, &RECEIVE_BUFFER)
            .or_else(|_| setsockopt(&this.0, sockopt::RcvBuf, &RECEIVE_BUFFER))?;
        this.set(libc::SOL_PACKET, PACKET_VNET_HDR, 1)?;
        if kind == Kind::Data {
            this.set(libc::SOL_PACKET, libc::PACKET_AUXDATA, 1)?;
            // It ends with the socket, even if the process is killed.
            let promiscuous = libc::packet_mreq {
                mr_ifindex: index.cast_signed(),
                mr_type: libc::PACKET_MR_PROMISC as u16,
                mr_alen: 0,
                mr_address: [0; 8],
            };
            this.set(libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, promiscuous)?;
        }
        // SAFETY: zeros are a valid address, and its size goes with it.
        Errno::result(unsafe {
            let address = libc::sockaddr_ll {
                sll_family: libc::AF_PACKET as u16,
                sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
                sll_ifindex: index.cast_signed(),
                ..zeroed()
            };
            libc::bind(
                this.0.as_raw_fd(),
                (&raw const address).cast(),
                size_of_val(&address) as u32,
            )
        })?;
        Ok(this)
    }

    /// Has a data socket pass over the frames to the interface's own address, or take them again.
    pub fn leave_own_frames(&self, leave: bool) -> nix::Result<()> {
        self.attach_filter(Kind::Data, leave)
    }

    /// Sets how many bytes of frames may wait in the kernel. It allows as much again for overhead.
    pub fn set_send_buffer(&self, bytes: usize) -> nix::Result<()> {
        setsockopt(&self.0, sockopt::SndBufForce, &bytes)
            .or_else(|_| setsockopt(&self.0, sockopt::SndBuf, &bytes))
    }

    /// Has the kernel pass only this kind of frame to the socket.
    fn attach_filter(&self, kind: Kind, leaves_own: bool) -> nix::Result<()> {
        let take = |wanted: Kind| if kind == wanted { u32::MAX } else { 0 };
        let op = |code: u32, jt, jf, k| sock_filter { code: code as u16, jt, jf, k };
        let has_tag = (libc::SKF_AD_OFF + libc::SKF_AD_VLAN_TAG_PRESENT).cast_unsigned();
        let addressee = (libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE).cast_unsigned();
        let mut filter = [
            // A tagged frame is data.
            op(libc::BPF_LD | libc::BPF_ABS, 0, 0, has_tag),
            op(libc::BPF_JMP | libc::BPF_JEQ, 0, 4, 0),
            // So is one with any EtherType but MTP's and LACP's.
            op(libc::BPF_LD | libc::BPF_H | libc::BPF_ABS, 0, 0, ETHERTYPE_AT),
            op(libc::BPF_JMP | libc::BPF_JEQ, 1, 0, MTP_ETHERTYPE.into()),
            op(libc::BPF_JMP | libc::BPF_JEQ, 0, 1, SLOW_ETHERTYPE.into()),
            op(libc::BPF_RET, 0, 0, take(Kind::Control)),
            // Data for the interface's own address may be the machine's alone.
            op(libc::BPF_LD | libc::BPF_ABS, 0, 0, addressee),
            op(libc::BPF_JMP | libc::BPF_JEQ, 0, 1, libc::PACKET_HOST.into()),
            op(libc::BPF_RET, 0, 0, if leaves_own { 0 } else { take(Kind::Data) }),
            op(libc::BPF_RET, 0, 0, take(Kind::Data)),
        ];
        let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
        self.set(libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, program)
    }

    fn set<T>(&self, level: c_int, option: c_int, value: T) -> nix::Result<()> {
        // SAFETY: the kernel reads no more than the value's size, and the filter that it may point to.
        Errno::result(unsafe {
            libc::setsockopt(
                self.0.as_raw_fd(),
                level,
                option,
                (&raw const value).cast(),
                size_of::<T>() as u32,
            )
        })
        .map(drop)
    }

    /// Reads a frame into each buffer, for as long as there are frames. An error that follows a
    /// frame is returned by the socket's next call.
    pub fn receive<const N: usize>(
        &self,
        buffers: &mut [Box<[u8]>; N],
    ) -> nix::Result<ArrayVec<Received, N>> {
        let mut parts = buffers.each_mut().map(|buffer| libc::iovec {
            iov_base: buffer.as_mut_ptr().cast(),
            iov_len: buffer.len(),
        });
        // SAFETY: zeros are valid for these C structures.
        let mut ancillaries: [Ancillary; N] = unsafe { zeroed() };
        // SAFETY: as above.
        let mut messages: [libc::mmsghdr; N] = unsafe { zeroed() };
        for ((message, part), ancillary) in
            messages.iter_mut().zip(&mut parts).zip(&mut ancillaries)
        {
            message.msg_hdr.msg_iov = part;
            message.msg_hdr.msg_iovlen = 1;
            message.msg_hdr.msg_control = std::ptr::from_mut(ancillary).cast();
            message.msg_hdr.msg_controllen = size_of::<Ancillary>() as _;
        }
        // SAFETY: each message points to buffers of the stated sizes, which outlive the call.
        let count = Errno::result(unsafe {
            libc::recvmmsg(
                self.0.as_raw_fd(),
                messages.as_mut_ptr(),
                N as u32,
                libc::MSG_TRUNC as _,
                std::ptr::null_mut(),
            )
        })?;
        let filled = messages.iter().zip(&ancillaries).take(count as usize);
        let received = filled.map(|(message, ancillary)| Received {
            length: message.msg_len as usize,
            tag: ancillary.tag(),
        });
        Ok(received.collect())
    }

    /// Sends up to [`SEND_BATCH`] frames, each given in parts, and returns how many went. It stops
    /// at a frame that the kernel refuses, and fails only if that is the first.
    pub fn send<'a>(&self, frames: impl Iterator<Item = &'a [IoSlice<'a>]>) -> nix::Result<usize> {
        let mut messages = ArrayVec::<libc::mmsghdr, SEND_BATCH>::new();
        for parts in frames.take(SEND_BATCH) {
            // SAFETY: zeros are a valid message.
            let mut message: libc::mmsghdr = unsafe { zeroed() };
            message.msg_hdr.msg_iov = parts.as_ptr().cast_mut().cast();
            message.msg_hdr.msg_iovlen = parts.len() as _;
            messages.push(message);
        }
        // SAFETY: an `IoSlice` is laid out as an `iovec`, and the kernel only reads those.
        let count = Errno::result(unsafe {
            libc::sendmmsg(self.0.as_raw_fd(), messages.as_mut_ptr(), messages.len() as u32, 0)
        })?;
        Ok(count as usize)
    }

    /// The frames that found the socket full, since the last call.
    pub fn take_drops(&self) -> u64 {
        let mut stats = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
        let mut size = size_of::<libc::tpacket_stats>() as u32;
        // SAFETY: the kernel writes no more than `size`.
        unsafe {
            libc::getsockopt(
                self.0.as_raw_fd(),
                libc::SOL_PACKET,
                libc::PACKET_STATISTICS,
                (&raw mut stats).cast(),
                &raw mut size,
            )
        };
        stats.tp_drops.into()
    }

    /// Whether the socket still has its interface. The kernel unbinds it when that goes, even if
    /// another then gets the index.
    pub fn is_bound(&self) -> bool {
        // SAFETY: zeros are a valid address, and the kernel writes no more than its size.
        unsafe {
            let mut address: libc::sockaddr_ll = zeroed();
            let mut size = size_of::<libc::sockaddr_ll>() as u32;
            libc::getsockname(self.0.as_raw_fd(), (&raw mut address).cast(), &raw mut size);
            address.sll_ifindex > 0
        }
    }

    /// Whether nothing that it has sent still waits in a queue.
    pub fn is_drained(&self) -> bool {
        let mut bytes: c_int = 1;
        // SAFETY: the kernel writes one int.
        unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) };
        bytes == 0
    }
}
