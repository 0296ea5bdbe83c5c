//! Owning types over DPDK. An mbuf cannot leak or be freed twice, nor a queue be used by two cores.

pub(crate) mod af_xdp;
pub(crate) mod af_xdp_pool;
mod calibration;
mod eal;
mod ethdev;
mod link_watch;
mod mbuf;
pub mod memif;
mod memory;
mod messages;
mod missing;
mod pmd;
mod prefetch;
mod queue;
mod socket_file;
pub(crate) mod vhost;

pub use eal::{Eal, EalSetup};
pub use ethdev::{Counts, Ethdev, Info, Setup};
pub(crate) use mbuf::Gso;
pub use mbuf::{Mbuf, Pool};
pub(crate) use memory::hugepage_bytes;
pub use memory::{free_hugepage_bytes, table_storage};
pub use messages::start_logging;
pub use queue::{RxQueue, TxQueue};

/// The bit of a MAC address that says that no maker gave it out.
pub(crate) const LOCALLY_ADMINISTERED: u64 = 2 << 40;

/// An address for a device that has none of its own.
pub(crate) fn random_address() -> mtp_core::types::MacAddr {
    mtp_core::types::MacAddr::from_u64(LOCALLY_ADMINISTERED | fastrand::u64(..1 << 40))
}

/// DPDK's words for an errno of either sign, with the error that it last logged on this thread.
fn explain(errno: i32) -> String {
    // SAFETY: it returns a string in thread-local storage, for any number.
    let text = unsafe { std::ffi::CStr::from_ptr(dpdk_sys::rte_strerror(errno.abs())) };
    messages::take_error().unwrap_or_else(|| text.to_string_lossy().into_owned())
}

/// Explains this thread's `rte_errno`.
fn last_error() -> String {
    // SAFETY: it reads a thread-local number.
    explain(unsafe { dpdk_sys::mtp_errno() })
}

/// Turns a negative errno into an error.
fn check(result: i32) -> anyhow::Result<()> {
    if result < 0 { Err(anyhow::anyhow!(explain(result))) } else { Ok(()) }
}
