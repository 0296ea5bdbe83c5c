//! The Meshed Tree Protocol (MTP) and an 802.1Q bridge, with no I/O, clock or thread of their own.
//!
//! The caller hands in frames and the time, and sends the frames that come out. So the daemon, the
//! simulator and the fuzzer all run this same code.
//!
//! | Module | What it holds |
//! |---|---|
//! | [`types`], [`text`] | Addresses, port numbers, VLANs, VIDs and time; helpers for text. |
//! | [`settings`] | What one switch is configured to do. |
//! | [`topology`] | A whole network, as a topology file describes it. |
//! | [`datapath`] | What forwarding cores run and read: the bridge, the FDB and the snapshot. |
//! | [`config`], [`budget`] | The configuration file, and the memory that it needs. |
//! | [`protocols`] | MTP, LACP, LLDP, spanning tree and the survey, each a state machine. |
//! | [`control`] | The control plane, which drives the protocols and writes the snapshot. |
//! | [`api`] | The requests and replies of the control socket. |
//!
//! Imports run one way: a module uses only those before it in this table, and no protocol uses
//! another. `tests/layers.rs` checks that.
//!
//! Start reading at [`control::ControlPlane`] to see how a switch decides which ports forward, or
//! at [`datapath::bridge`] to follow a frame.
//!
//! # Example
//!
//! Join two switches by a cable, and run them until their link is up:
//!
//! ```
//! use mtp_core::control::ControlPlane;
//! use mtp_core::datapath::fdb::Fdb;
//! use mtp_core::protocols::mtp::engine::{Engine, Status};
//! use mtp_core::settings::{PortSettings, Settings};
//! use mtp_core::types::{Instant, MacAddr, PortNumber, VlanId};
//! use std::time::Duration;
//!
//! let port = PortNumber::MIN;
//! let mut now = Instant::ZERO;
//! let mut switches = [1, 2].map(|number| {
//!     let ports = vec![PortSettings::carrying(port, VlanId::DEFAULT.into())];
//!     let settings = Settings { ports, ..Settings::default() };
//!     let engine = Engine::new(MacAddr([2, 0, 0, 0, 0, number]), settings, number.into(), now);
//!     let mut control = ControlPlane::new(engine, now);
//!     control.set_carrier(port, true, now);
//!     control
//! });
//! let fdbs = [Fdb::new(16, 1), Fdb::new(16, 2)];
//!
//! let is_up = |control: &ControlPlane| control.engine().status(port) == Some(Status::Up);
//! while !switches.iter().all(is_up) {
//!     for (near, far) in [(0, 1), (1, 0)] {
//!         let control = &mut switches[near];
//!         let fdb = fdbs[near].handle();
//!         control.advance(fdb, now);
//!         // There is no forwarding core to wait for.
//!         control.confirm(control.snapshot().generation());
//!         let mut cable = Vec::new();
//!         control.poll_transmit(fdb, now, |_port, frame| cable.push(frame.to_vec()));
//!         for frame in cable {
//!             // An error only says which counter a dropped frame belongs in.
//!             _ = switches[far].handle_frame(port, &frame, fdbs[far].handle(), now);
//!         }
//!     }
//!     now = now + Duration::from_millis(1);
//!     assert!(now - Instant::ZERO < Duration::from_secs(5), "the link did not come up");
//! }
//! let (_, neighbour) = switches[0].engine().neighbours().next().unwrap();
//! assert_eq!(neighbour.switch, switches[1].engine().id());
//! ```

#![warn(missing_docs)]

pub mod api;
pub mod budget;
mod compat;
pub mod config;
pub mod control;
pub mod datapath;
pub mod drivers;
pub mod protocols;
pub mod settings;
pub mod text;
pub mod topology;
pub mod types;

#[doc(hidden)]
#[allow(deprecated)]
pub use compat::paths::*;

/// The real atomics, or loom's when it explores every order of them.
mod sync {
    #[cfg(loom)]
    pub use loom::sync::{Arc, atomic};
    #[cfg(not(loom))]
    pub use std::sync::{Arc, atomic};
}
