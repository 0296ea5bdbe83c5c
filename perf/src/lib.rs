//! The benchmarks. Each figure is taken beside a peer's, in the same run.

pub mod allocations;
pub mod failover;
pub mod forwarding;
pub mod load;
pub mod process;
pub mod report;
pub mod scale;
