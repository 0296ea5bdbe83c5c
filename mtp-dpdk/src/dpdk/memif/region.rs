//! A mapping of memory that a peer shares.
//!
//! A peer can take pages away, and the next access then raises SIGBUS. Seals would prevent that, but
//! the hugepage files of a zero-copy client have none. So the signal's handler puts private memory
//! in the region's place, and the access goes on.

use anyhow::{Context, Result, ensure};
use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use std::ffi::c_void;
use std::os::fd::OwnedFd;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, OnceLock};

/// A descriptor's offset has 32 bits, so no more of a region can be used.
const MAX_SIZE: u64 = 1 << 32;
const MAX_GUARDS: usize = 4096;

/// What the handler knows of one region.
#[derive(Debug)]
struct Guard {
    /// 0 while the guard is free.
    start: AtomicUsize,
    length: AtomicUsize,
    has_faulted: AtomicBool,
}

static GUARDS: [Guard; MAX_GUARDS] = [const {
    Guard {
        start: AtomicUsize::new(0),
        length: AtomicUsize::new(0),
        has_faulted: AtomicBool::new(false),
    }
}; _];
static EARLIER_HANDLER: OnceLock<nix::Result<SigAction>> = OnceLock::new();

#[derive(Debug)]
pub(super) struct Region {
    pub start: NonNull<u8>,
    /// The bytes that the peer may refer to. The mapping is whole pages.
    pub size: usize,
    guard: &'static Guard,
}

// SAFETY: it is plain memory, which another process writes at any time anyway.
unsafe impl Send for Region {}
// SAFETY: as above.
unsafe impl Sync for Region {}

impl Region {
    pub fn map(file: &OwnedFd, size: u64) -> Result<Self> {
        // Only files in memory know of seals. A page of any other could be slow to come, or never.
        ensure!(fcntl(file, FcntlArg::F_GET_SEALS).is_ok(), "a region is not shared memory");
        let status = nix::sys::stat::fstat(file)?;
        let has = status.st_size.cast_unsigned();
        ensure!((1..=has).contains(&size), "a region of {size} bytes has a file of {has}");
        let size = usize::try_from(size.min(MAX_SIZE))?;
        let length = size.next_multiple_of(usize::try_from(status.st_blksize)?.max(1));

        static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
        let _held = ONE_AT_A_TIME.lock();
        let guard = GUARDS.iter().find(|guard| guard.start.load(SeqCst) == 0);
        let guard =
            guard.with_context(|| format!("the switch has {MAX_GUARDS} regions already"))?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        let flags = MapFlags::MAP_SHARED | MapFlags::MAP_NORESERVE;
        // SAFETY: a new mapping overlaps nothing.
        let start = unsafe { mmap(None, length.try_into()?, access, flags, file, 0) };
        let start = start.context("a region cannot be mapped")?;
        guard.length.store(length, SeqCst);
        guard.has_faulted.store(false, SeqCst);
        guard.start.store(start.addr().get(), SeqCst);
        Ok(Self { start: start.cast(), size, guard })
    }

    /// Whether the peer has taken pages away.
    pub fn has_faulted(&self) -> bool {
        self.guard.has_faulted.load(SeqCst)
    }

    /// Lets go of the peer's memory. A core that is still at work on it finds zeros.
    pub fn revoke(&self) {
        replace(self.start.addr().get(), self.guard.length.load(SeqCst));
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        let length = self.guard.length.load(SeqCst);
        self.guard.start.store(0, SeqCst);
        // SAFETY: whoever uses the mapping holds the region.
        _ = unsafe { munmap(self.start.cast(), length) };
    }
}

/// Puts private memory in a region's place. Returns whether that worked.
fn replace(start: usize, length: usize) -> bool {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: the range is a live region's, whose bytes may change at any time.
    unsafe { libc::mmap(start as *mut c_void, length, access, flags, -1, 0) != libc::MAP_FAILED }
}

/// Call it while DPDK takes no hugepages, since that swaps the handler for a moment.
pub(super) fn catch_faults() -> Result<()> {
    let flags = SaFlags::SA_SIGINFO | SaFlags::SA_ONSTACK;
    let action = SigAction::new(SigHandler::SigAction(on_fault), flags, SigSet::empty());
    // SAFETY: the handler uses only atomics and system calls.
    let earlier = EARLIER_HANDLER.get_or_init(|| unsafe { sigaction(Signal::SIGBUS, &action) });
    earlier.map(drop).context("cannot catch SIGBUS")
}

extern "C" fn on_fault(_: i32, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes this to a handler that has SA_SIGINFO.
    let address = unsafe { (*info).si_addr() }.addr();
    for guard in &GUARDS {
        let start = guard.start.load(SeqCst);
        let length = guard.length.load(SeqCst);
        // The start is read again, since the guard may have passed to another region meanwhile.
        let is_here = start != 0
            && (start..start + length).contains(&address)
            && guard.start.load(SeqCst) == start;
        if is_here && replace(start, length) {
            return guard.has_faulted.store(true, SeqCst);
        }
    }
    // It is not ours. The access is made again, and then meets the earlier handler.
    if let Some(Ok(earlier)) = EARLIER_HANDLER.get() {
        // SAFETY: this was the handler before ours.
        _ = unsafe { sigaction(Signal::SIGBUS, earlier) };
    }
}
