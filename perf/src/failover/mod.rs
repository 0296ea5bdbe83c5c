//! `make bench-failover`: how long frames are lost for when a link or a switch goes.

mod background;
mod beats;
mod border;
mod earlier;
mod inside;
mod isolated;
mod loaded;
mod moves;
mod multicast;
mod namespaces;
pub mod polled;
mod restart;
pub mod rig;

use crate::report::Report;
use anyhow::Result;
use std::{path::PathBuf, time::Duration};

/// The arguments of `mtp-perf failover`.
#[derive(Clone, clap::Args)]
pub struct Options {
    /// Only these parts
    #[arg(value_parser = ["namespaces", "planned", "restart", "border", "moves", "multicast", "polled", "beats", "inside", "loaded"])]
    only: Vec<String>,
    /// How often each quick case is tried
    #[arg(long, default_value_t = 12)]
    runs: usize,
    /// How often each case of `polled` is tried
    #[arg(long, default_value_t = 300)]
    trials: usize,
    /// The same for its cases with background traffic [default: as --trials]
    #[arg(long)]
    loaded_trials: Option<usize>,
    /// Another build's `mtp-perf`, whose `polled` part is run first
    #[arg(long, value_name = "PROGRAM")]
    earlier: Option<PathBuf>,
    /// Another build's `mtpd`, which the part `restart` runs too
    #[arg(long, value_name = "PROGRAM")]
    earlier_mtpd: Option<PathBuf>,
    /// How long a link is kept full of data
    #[arg(long, default_value = "10min", value_parser = humantime::parse_duration)]
    load_for: Duration,
}

/// Runs the parts that were asked for, or all.
pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    type Part = fn(&Options, &mut Report) -> Result<()>;
    let parts: [(&str, Part); 10] = [
        ("namespaces", namespaces::failures),
        ("planned", namespaces::planned),
        ("restart", restart::run),
        ("border", border::run),
        ("moves", moves::run),
        ("multicast", multicast::run),
        ("loaded", loaded::run),
        ("polled", polled::run),
        ("beats", beats::run),
        ("inside", inside::run),
    ];
    let wanted =
        |name: &str| options.only.is_empty() || options.only.iter().any(|word| word == name);
    if let Some(program) = &options.earlier {
        earlier::run(program, report)?;
    }
    for (name, part) in parts {
        if wanted(name) {
            part(options, report)?;
        }
    }
    Ok(())
}
