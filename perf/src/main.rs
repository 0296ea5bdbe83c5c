//! `mtp-perf`: runs the benchmark that the command line names.

use anyhow::Result;
use clap::Parser;
use mtp_perf::{allocations, failover, forwarding, report::Report, scale};
use std::path::PathBuf;

#[global_allocator]
static ALLOCATOR: allocations::Counting = allocations::Counting;

/// Benchmarks mtpd. Run it through perf/run.sh, which sets up hugepages.
#[derive(Parser)]
struct Options {
    /// Where the tables, the JSON and the plots go
    #[arg(long, global = true, default_value = "target/bench")]
    out: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Rate and latency, beside testpmd, Open vSwitch and VPP
    Forwarding(forwarding::Options),
    /// Outages, beside Open vSwitch's RSTP
    Failover(failover::Options),
    /// The engine's time and memory as networks grow
    Scale,
    /// One run of the bridge alone. It prints the time for each frame
    Path(forwarding::path::Run),
}

fn main() -> Result<()> {
    let options = Options::parse();
    mtpctl::lab::catch_signals()?;
    match &options.command {
        Command::Forwarding(chosen) => {
            forwarding::run(chosen, &mut Report::new(&options.out, "forwarding")?)
        }
        Command::Failover(chosen) => {
            failover::run(chosen, &mut Report::new(&options.out, "failover")?)
        }
        Command::Scale => scale::run(&mut Report::new(&options.out, "scale")?),
        Command::Path(run) => run.nanoseconds().map(|time| println!("{time:.2} ns a frame")),
    }
}
