//! Raw bindings to the system's DPDK, and to the shim in `shim/shim.h`, which documents itself.
#![allow(non_camel_case_types)]

/// Its fields are reached by the `MTP_MBUF_*` offsets.
#[repr(C)]
pub struct rte_mbuf([u8; 0]);

#[repr(C)]
pub struct rte_mempool([u8; 0]);

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
