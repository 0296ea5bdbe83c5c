//! The switch itself: ports, forwarding cores, the control core, and the daemon round them.
//!
//! `mtp-core` decides what happens to a frame, and does no I/O. This crate gives it real devices,
//! memory, clocks and threads.
//!
//! | Module | What it holds |
//! |---|---|
//! | [`daemon`] | `mtpd`: the command line, threads, reloads, the control socket, metrics, the log. |
//! | [`switch`] | Builds a switch from open ports, and leaves threads to its caller. |
//! | [`dpdk`] | Safe types over DPDK's ports, queues and buffers, and our memif driver. |
//! | [`linux`] | Linux interfaces as ports, over packet sockets. |
//!
//! [`dpdk`] and [`linux`] hold the `unsafe` code. Start reading at [`daemon::run`] to see how a
//! switch starts, or at [`switch::Worker`] to follow a frame.
//!
//! # Example
//!
//! Turn a command line into a configuration, as `mtpd` does before it touches any device:
//!
//! ```
//! use clap::Parser;
//! use mtp_dpdk::daemon::Options;
//!
//! let options = Options::try_parse_from(["mtpd", "--name", "edge", "eth1", "eth2"])?;
//! let config = options.load()?;
//! assert_eq!(config.name.as_deref(), Some("edge"));
//! assert_eq!(config.devices.len(), 2);
//! # anyhow::Ok(())
//! ```

#![warn(missing_docs)]

mod compat;
pub mod daemon;
#[allow(unsafe_code)]
pub mod dpdk;
pub mod linux;
pub mod switch;
