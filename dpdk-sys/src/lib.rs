//! Raw bindings to the system's DPDK, and to a small C shim over it.
//!
//! Only `mtp_dpdk::dpdk` should call these: it wraps them in safe types. The build script finds
//! DPDK with pkg-config and generates the bindings, so they match the installed release.
//!
//! | Names | What they are |
//! |---|---|
//! | `rte_*` | The few functions of DPDK's own that the switch calls. |
//! | `mtp_*` | The shim: DPDK's inline functions, and structures that change between releases. |
//! | `MTP_*` | The offsets of the fields of [`rte_mbuf`], and limits that DPDK was built with. |
//!
//! Start reading at `shim/shim.h`, which documents the shim.
//!
//! # Example
//!
//! DPDK tells its version even before it has been started:
//!
//! ```
//! // SAFETY: it returns a static string.
//! let version = unsafe { std::ffi::CStr::from_ptr(dpdk_sys::rte_version()) };
//! assert!(version.to_string_lossy().starts_with("DPDK "));
//! ```
#![allow(non_camel_case_types)]
#![warn(missing_docs)]

/// DPDK's packet buffer. It is opaque here: its fields are reached by the `MTP_MBUF_*` offsets.
#[repr(C)]
pub struct rte_mbuf([u8; 0]);

/// DPDK's pool of packet buffers. It is opaque here.
#[repr(C)]
pub struct rte_mempool([u8; 0]);

#[allow(missing_docs, reason = "generated")]
mod bindings {
    use super::{rte_mbuf, rte_mempool};

    include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
}

pub use bindings::*;

/// Does nothing. DPDK's memif driver is no longer used.
#[doc(hidden)]
#[deprecated = "mtp_dpdk has a memif driver of its own"]
#[allow(unsafe_code, clippy::missing_safety_doc)]
pub unsafe extern "C" fn mtp_memif_wrap(
    _before: Option<unsafe extern "C" fn(*mut std::ffi::c_void, i64, std::ffi::c_int)>,
    _after: Option<unsafe extern "C" fn(*mut std::ffi::c_void, bool)>,
) {
}

/// Returns null. DPDK's memif driver is no longer used.
#[doc(hidden)]
#[deprecated = "mtp_dpdk has a memif driver of its own"]
#[allow(unsafe_code, clippy::missing_safety_doc)]
pub unsafe extern "C" fn mtp_memif_take_connection() -> *mut std::ffi::c_void {
    std::ptr::null_mut()
}
