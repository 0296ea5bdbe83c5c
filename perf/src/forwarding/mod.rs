//! `make bench`: one forwarding core, fed over memif by one core of load.

mod classes;
pub(crate) mod contender;
pub(crate) mod cores;
mod disturbed;
mod pairs;
pub mod path;
mod rates;

use crate::report::Report;
use anyhow::Result;
use std::time::Duration;

/// The arguments of `mtp-perf forwarding`.
#[derive(Clone, clap::Args)]
pub struct Options {
    /// Only the parts whose names hold one of these words
    #[arg(value_name = "WORD")]
    only: Vec<String>,
    /// How many turns each switch gets
    #[arg(long, default_value_t = 9)]
    runs: usize,
    #[arg(long, default_value = "400ms", value_parser = humantime::parse_duration)]
    turn: Duration,
    /// Leave out Open vSwitch and VPP
    #[arg(long)]
    quick: bool,
    /// The core for the load, and for every switch's other threads
    #[arg(long, default_value_t = 0)]
    load_core: usize,
    #[arg(long, default_value_t = 1)]
    switch_core: usize,
    /// A line to add to mtpd's [dpdk] table
    #[arg(long, value_name = "KEY=VALUE")]
    dpdk: Vec<String>,
    /// Another build of mtpd, for the part named "earlier"
    #[arg(long, value_name = "PROGRAM")]
    earlier: Option<std::path::PathBuf>,
    /// Another build of mtp-perf, whose bridge takes turns with ours in the part named "path"
    #[arg(long, value_name = "PROGRAM")]
    earlier_path: Option<std::path::PathBuf>,
}

impl Options {
    fn wants(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|word| name.contains(word))
    }
}

/// Runs the parts that were asked for, or all.
pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    type Part = fn(&Options, &mut Report) -> Result<()>;
    // First, since the other parts tie this process and its children to one core.
    if options.wants("classes") {
        classes::run(options, report)?;
    }
    rates::throughput(options, report)?;
    let parts: [(&str, Part); 7] = [
        ("shortest", pairs::shortest),
        ("earlier", pairs::earlier),
        ("latency", rates::latency),
        ("learning", rates::learning),
        ("disturbed", disturbed::run),
        ("cores", cores::run),
        ("path", path::run),
    ];
    for (name, part) in parts {
        if options.wants(name) {
            part(options, report)?;
        }
    }
    Ok(())
}
