//! A ring's interrupt: an eventfd that both sides hold.

use anyhow::{Context, Result, ensure};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::eventfd::{EfdFlags, EventFd};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::{fs, path::Path, sync::OnceLock};

/// From `linux/aio_abi.h`.
const IOCB_CMD_POLL: u16 = 5;
const IOCB_FLAG_RESFD: u32 = 1;
/// How many finished requests the kernel keeps for us, and how many are cleared away at once.
const AIO_EVENTS: usize = 64;

#[derive(Debug)]
pub(super) struct Interrupt {
    event: OwnedFd,
    aio: Option<libc::c_ulong>,
}

impl Interrupt {
    pub fn new() -> Result<Self> {
        let event = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC);
        Ok(Self { event: event.context("cannot make an eventfd")?.into(), aio: aio_context() })
    }

    /// Takes a file from a peer.
    pub fn of(event: OwnedFd) -> Result<Self> {
        let kind = fs::read_link(format!("/proc/self/fd/{}", event.as_raw_fd()))?;
        ensure!(kind == Path::new("anon_inode:[eventfd]"), "a ring's interrupt is not an eventfd");
        Ok(Self { event, aio: aio_context() })
    }

    /// Wakes the peer. A peer can make `write` wait for ever, by filling the counter and clearing
    /// `O_NONBLOCK`. So we have the kernel signal the eventfd, as it does when a request finishes.
    #[inline(never)]
    pub fn raise(&self) {
        let Some(context) = self.aio else {
            _ = nix::unistd::write(&self.event, &1_u64.to_ne_bytes());
            return;
        };
        // SAFETY: zeros are a valid request.
        let mut request: libc::iocb = unsafe { std::mem::zeroed() };
        // An eventfd is always readable or writable, so this finishes at once.
        request.aio_lio_opcode = IOCB_CMD_POLL;
        request.aio_buf = (libc::POLLIN | libc::POLLOUT) as u64;
        request.aio_fildes = self.event.as_raw_fd().cast_unsigned();
        request.aio_flags = IOCB_FLAG_RESFD;
        request.aio_resfd = request.aio_fildes;
        let requests = [&raw mut request];
        // SAFETY: the kernel is done with the request when the call returns.
        let submit = || unsafe { libc::syscall(libc::SYS_io_submit, context, 1, &requests) == 1 };
        if !submit() {
            let mut finished = [[0_u64; 4]; AIO_EVENTS];
            let no_wait = libc::timespec { tv_sec: 0, tv_nsec: 0 };
            // SAFETY: an event has four words, and there is room for that many.
            unsafe {
                libc::syscall(
                    libc::SYS_io_getevents,
                    context,
                    0,
                    AIO_EVENTS,
                    &mut finished,
                    &no_wait,
                )
            };
            submit();
        }
    }
}

impl AsFd for Interrupt {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}

/// The process's context for Linux AIO, if the kernel gives it one.
fn aio_context() -> Option<libc::c_ulong> {
    static CONTEXT: OnceLock<Option<libc::c_ulong>> = OnceLock::new();
    *CONTEXT.get_or_init(|| {
        let mut context: libc::c_ulong = 0;
        // SAFETY: the kernel writes one number there.
        if unsafe { libc::syscall(libc::SYS_io_setup, AIO_EVENTS, &raw mut context) } == 0 {
            return Some(context);
        }
        let error = std::io::Error::last_os_error();
        log::warn!("memif: Linux AIO is missing, so a hostile peer could stop a core: {error}");
        None
    })
}

/// What a sleeping core waits on for one receive queue. It outlasts the connections.
#[derive(Debug)]
pub(super) struct Wakeup(Epoll);

impl Wakeup {
    pub fn new() -> Result<Self> {
        Ok(Self(Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?))
    }

    /// Each interrupt is an edge, so the eventfd is never read. A read could wait too.
    pub fn watch(&self, interrupt: &Interrupt) -> Result<()> {
        let edges = EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, 0);
        Ok(self.0.add(interrupt, edges)?)
    }

    pub fn forget(&self, interrupt: &Interrupt) {
        _ = self.0.delete(interrupt);
    }

    /// Call it before looking at the rings.
    pub fn clear(&self) {
        const AT_ONCE: usize = 16;
        _ = self.0.wait(&mut [EpollEvent::empty(); AT_ONCE], EpollTimeout::ZERO);
    }
}

impl AsFd for Wakeup {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.0.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_interrupt_is_counted() {
        let peer = EventFd::new().unwrap();
        let interrupt = Interrupt::of(peer.as_fd().try_clone_to_owned().unwrap()).unwrap();
        for _ in 0..10_000 {
            interrupt.raise();
        }
        assert_eq!(peer.read(), Ok(10_000));
    }

    #[test]
    fn a_full_counter_does_not_stop_the_caller() {
        let peer = EventFd::new().unwrap();
        peer.write(u64::MAX - 1).unwrap();
        let interrupt = Interrupt::of(peer.as_fd().try_clone_to_owned().unwrap()).unwrap();
        let (done, is_done) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            for _ in 0..10_000 {
                interrupt.raise();
            }
            done.send(())
        });
        is_done.recv_timeout(std::time::Duration::from_secs(60)).unwrap();
    }
}
