//! The operator's command, as a library so that tests and benchmarks can drive labs.

pub mod capture;
pub mod client;
pub mod doctor;
pub mod lab;
pub mod output;
mod pictures;
pub mod show;
pub mod sim;
pub mod top;
pub mod trace;

use anyhow::{Result, anyhow};
use mtp_core::text::{self, FileError};
use mtp_core::topology::Topology;
use std::{fs::File, path::Path};

/// `-` is standard input.
pub fn read_topology(path: &Path) -> Result<Topology> {
    let text = match path.to_str() {
        Some("-") => text::read(std::io::stdin()),
        _ => File::open(path).map_err(FileError::whole).and_then(text::read),
    };
    text.and_then(|text| text.parse()).map_err(|error| anyhow!(error.in_file(path)))
}
