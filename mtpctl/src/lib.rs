//! `mtpctl`, the operator's command, as a library so that tests and benchmarks can drive labs.
//!
//! | Module | What it holds |
//! |---|---|
//! | [`client`] | The connection to a switch's control socket. |
//! | [`show`], [`top`], [`trace`], [`capture`] | The commands that look into a running switch. |
//! | [`port`] | The commands that take its ports out of use, and put them back. |
//! | [`change`] | The commands that change its configuration. |
//! | [`topology`] | The whole network, as one switch surveys it. |
//! | [`port_names`] | Ports' names and devices in the place of their numbers. |
//! | [`doctor`] | Checks of a machine against a configuration. |
//! | [`lab`] | A topology as real switches in network namespaces. It needs root. |
//! | [`sim`] | A topology in the simulator. |
//! | [`output`] | Tables for people, or JSON. |
//!
//! Most commands are a module with an `Options` type for the arguments and a `run` function.
//! Start reading at [`client::Client`] to talk to a switch, or at [`lab::Lab`] to build a network.
//!
//! # Example
//!
//! Read a topology file, as `mtpctl lab up` does, and find the address that a host would get:
//!
//! ```
//! use mtpctl::lab::Lab;
//!
//! let file = tempfile::NamedTempFile::new()?;
//! std::fs::write(&file, "root R 1\nlink R:1 A:1\nhost web A:9\n")?;
//!
//! let topology = mtpctl::read_topology(file.path())?;
//! assert_eq!(topology.switches, ["R", "A"]);
//! assert_eq!(topology.hosts[0].name, "web");
//! assert_eq!(Lab::address(0).to_string(), "10.0.0.1");
//! # anyhow::Ok(())
//! ```
#![warn(missing_docs)]

pub mod capture;
pub mod change;
pub mod client;
mod discover;
pub mod doctor;
pub mod lab;
pub mod output;
mod pictures;
pub mod port;
pub mod port_names;
pub mod show;
pub mod sim;
mod table;
pub mod top;
pub mod topology;
pub mod trace;

use anyhow::{Result, anyhow};
use mtp_core::text::{self, FileError};
use mtp_core::topology::{FullTopology, Topology};
use std::{fs::File, path::Path, str::FromStr};

/// Reads a topology file. The path `-` is standard input.
pub fn read_topology(path: &Path) -> Result<Topology> {
    read(path)
}

/// The same for a file that may have old bridges.
fn read_full_topology(path: &Path) -> Result<FullTopology> {
    read(path)
}

fn read<T: FromStr<Err = FileError>>(path: &Path) -> Result<T> {
    let text = match path.to_str() {
        Some("-") => text::read(std::io::stdin()),
        _ => File::open(path).map_err(FileError::whole).and_then(text::read),
    };
    text.and_then(|text| text.parse()).map_err(|error| anyhow!(error.in_file(path)))
}
