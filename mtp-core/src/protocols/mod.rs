//! The protocols, each a state machine without I/O or clock.

pub mod lacp;
pub mod lldp;
pub mod mtp;
mod reader;
pub mod stp;
pub mod survey;
