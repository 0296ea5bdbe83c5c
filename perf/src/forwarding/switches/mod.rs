//! How each switch is set up and started.

pub mod mtpd;
pub mod open_vswitch;
pub mod testpmd;
pub mod vpp;
