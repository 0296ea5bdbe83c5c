//! The protocols, each a state machine without I/O or clock.

pub(crate) mod bulletin;
pub mod lacp;
pub mod lldp;
pub mod mrp;
pub mod mtp;
mod reader;
pub mod snooping;
pub mod stp;
pub mod survey;
