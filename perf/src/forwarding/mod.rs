//! `make bench`: one forwarding core, fed over memif by one core of load.

mod classes;
mod contender;
mod cores;
mod disturbed;
mod pairs;
pub mod path;
mod pcap;
mod rates;
pub(crate) mod replay;
pub(crate) mod switches;
mod tcp;
mod turns;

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
    #[arg(long, default_value = "250ms", value_parser = humantime::parse_duration)]
    turn: Duration,
    /// Leave out Open vSwitch and VPP, and the other bridges and the counts of the part named "path"
    #[arg(long)]
    quick: bool,
    /// The switches to measure besides testpmd and mtpd
    #[arg(long, value_delimiter = ',', default_value = "vpp,ovs")]
    peers: Vec<Peer>,
    /// VPP's program. Without this, VPP is measured if it is on the PATH
    #[arg(long, value_name = "PROGRAM")]
    vpp: Option<std::path::PathBuf>,
    /// testpmd's burst size. Without this, sizes from 32 to 512 are tried before each case
    #[arg(long, value_name = "FRAMES", value_parser = clap::value_parser!(u16).range(1..=512))]
    testpmd_burst: Option<u16>,
    /// The core for the load, and for every switch's other threads
    #[arg(long, default_value_t = 0)]
    load_core: usize,
    #[arg(long, default_value_t = 1)]
    switch_core: usize,
    /// A line to add to mtpd's [dpdk] table
    #[arg(long, value_name = "KEY=VALUE")]
    dpdk: Vec<String>,
    /// Another build of mtpd, to measure beside this one
    #[arg(long, value_name = "PROGRAM")]
    earlier: Option<std::path::PathBuf>,
    /// Another build of mtp-perf, whose bridge takes turns with ours in the part named "path"
    #[arg(long, value_name = "PROGRAM")]
    earlier_path: Option<std::path::PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Peer {
    Vpp,
    Ovs,
}

impl Options {
    fn includes(&self, peer: Peer) -> bool {
        !self.quick && self.peers.contains(&peer)
    }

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
    if options.wants("tcp") {
        tcp::run(options, report)?;
    }
    if options.includes(Peer::Vpp) && switches::vpp::program(options).is_none() {
        report.line("\nVPP was not found, so it is not measured; name it with --vpp.")?;
    }
    rates::throughput(options, report)?;
    let parts: [(&str, Part); 9] = [
        ("pcap", pcap::run),
        ("services", pairs::services),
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
