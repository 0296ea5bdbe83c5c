//! `mtpctl`: reads the command line, runs the command, and chooses the exit status.

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;
use mtp_core::api::Request;
use mtpctl::{capture, change, client::Client, doctor, lab, output::Output, port, port_names};
use mtpctl::{show, sim, top, topology, trace};
use std::{path::PathBuf, process::ExitCode};

const EXAMPLES: &str = "\
Examples:
  mtpctl show ports
  mtpctl show macs --vlan 10 --port 3
  mtpctl set port printer vlan 20
  mtpctl capture 1 2 | tshark -i -
  mtpctl trace 3 --to 02:00:00:00:00:01 --vlan 10
  mtpctl lab up /usr/share/mtpd/topologies/two-loops.topo

A port can be given by its number, its name or its device. A command can be cut short.
It exits with 0, with 1 if doctor or sim finds a problem, or with 2 on any error.";

/// Looks into a running mtpd, or builds a network of them in a lab or a simulator
#[derive(Parser)]
#[command(name = "mtpctl", version, after_help = EXAMPLES, infer_subcommands = true)]
struct Options {
    /// The switch's control socket, its name, or pid:PID; not needed if only one is running
    #[arg(short, long, global = true, env = "MTPCTL_SOCKET", display_order = 100)]
    socket: Option<PathBuf>,
    /// Print JSON in place of tables
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show a switch's tables
    #[command(subcommand)]
    Show(Box<show::Show>),
    /// Show each port's rates as they change
    Top(top::Options),
    /// Print events as they happen
    Events,
    /// Write ports' frames as pcapng
    Capture(capture::Options),
    /// Say what the switch would do with a frame, and why
    Trace(trace::Options),
    /// Take a port out of use, or put it back
    #[command(subcommand)]
    Port(port::Command),
    /// Clear addresses or counters
    #[command(subcommand)]
    Clear(show::Clear),
    #[command(flatten)]
    Change(change::Command),
    /// Have a switch read its configuration again
    Reload {
        /// Only say what would change, and what that would disturb
        #[arg(long, short = 'n')]
        dry_run: bool,
    },
    /// Export the running network
    #[command(subcommand)]
    Topology(topology::Command),
    /// Print a switch's counters as Prometheus text
    Metrics,
    /// Check this machine against a configuration, and print the commands that mend it
    Doctor(doctor::Options),
    /// Run a topology file as real switches in network namespaces
    Lab(Box<lab::Options>),
    /// Run a topology file in the simulator
    Sim(Box<sim::Options>),
    /// Print completions for a shell
    Completions { shell: Shell },
    /// Write the manual pages into a folder, for a package
    #[command(hide = true)]
    WriteManual { folder: PathBuf },
}

/// Returns whether every check passed.
fn run(options: Options) -> Result<bool> {
    let output = &mut Output::new(options.json);
    let connect = || Client::find(options.socket.as_deref());
    let mut tell = |request: Request| {
        let text: String = connect()?.ask(&request)?;
        output.either(&text, |output| output.line(text.trim_end()))
    };
    match options.command {
        Command::Sim(sim) => return sim::run(*sim, output),
        Command::Doctor(doctor) => return doctor::run(&doctor, output),
        Command::Lab(lab) => lab::run(*lab, output),
        Command::Show(what) => show::any(&what, &mut connect()?, output),
        Command::Clear(what) => show::clear(&what, &mut connect()?, output),
        Command::Events => show::follow(&mut connect()?, output),
        Command::Top(top) => top::run(&top, connect, output),
        Command::Capture(capture) => capture::run(capture, connect()?),
        Command::Trace(trace) => trace::run(&trace, &mut connect()?, output),
        Command::Port(command) => port::run(&command, &mut connect()?, output),
        Command::Metrics => tell(Request::Metrics),
        Command::Reload { dry_run: false } => tell(Request::Reload),
        Command::Reload { dry_run: true } => change::dry_run(&mut connect()?, output),
        Command::Change(command) => change::run(command, &mut connect()?, output),
        Command::Topology(command) => topology::run(&command, &mut connect()?, output),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Options::command(), "mtpctl", &mut script);
            output.line(String::from_utf8(script)?)
        }
        Command::WriteManual { folder } => {
            Ok(clap_mangen::generate_to(Options::command(), folder)?)
        }
    }
    .map(|()| true)
}

fn main() -> ExitCode {
    let connect = |options: &Options| Client::find(options.socket.as_deref());
    match port_names::parse(connect).and_then(run) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::from(1),
        // Whoever reads our output, such as `head`, has seen enough.
        Err(error) if error.is::<mtpctl::output::ReaderGone>() => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("mtpctl: {}", mtp_core::text::printable(&format!("{error:#}")));
            ExitCode::from(2)
        }
    }
}
