//! What forwarding cores run and read. It never allocates, locks, logs or waits.

pub mod ageing;
pub mod beats;
pub mod bridge;
pub mod customers;
pub mod fdb;
pub(crate) mod frame;
pub(crate) mod groups;
pub mod lag_map;
pub mod meter;
pub mod rcu;
pub mod snapshot;
pub(crate) mod sweeper;
