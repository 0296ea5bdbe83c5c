use anyhow::Result;
use clap::{Parser, Subcommand};
use mtp_core::api::Request;
use mtp_core::types::PortNumber;
use mtpctl::{client::Client, lab, output::Output, show, sim};
use std::{path::PathBuf, process::ExitCode};

/// Looks into a running mtpd, or builds a network of them in a lab or a simulator.
///
/// It exits with 0, with 1 if a simulated network fails a check, or with 2 on any error.
#[derive(Parser)]
#[command(name = "mtpctl", version)]
struct Options {
    /// The switch's control socket, or its name; not needed if only one is running
    #[arg(short, long, global = true, env = "MTPCTL_SOCKET")]
    socket: Option<PathBuf>,
    /// Print JSON in place of tables
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show a switch's tables
    #[command(subcommand)]
    Show(show::What),
    /// Take a port out of use, or put it back
    #[command(subcommand)]
    Port(PortCommand),
    /// Print a switch's counters as Prometheus text
    Metrics,
    /// Have a switch read its configuration again
    Reload,
    /// Run a topology file as real switches in network namespaces
    Lab(lab::Options),
    /// Run a topology file in the simulator
    Sim(Box<sim::Options>),
}

#[derive(Subcommand)]
enum PortCommand {
    /// Close the port, and tell the neighbour
    Drain { port: PortNumber },
    /// Undo a drain, or have a silent switch link find out afresh what it is joined to
    Resume { port: PortNumber },
}

fn run(options: Options) -> Result<ExitCode> {
    let mut output = Output::new(options.json);
    let connect = || Client::find(options.socket.as_deref());
    let request = match options.command {
        Command::Lab(lab) => return lab::run(lab, &mut output).map(|()| ExitCode::SUCCESS),
        Command::Sim(sim) => {
            return sim::run(*sim, &mut output).map(|passed| u8::from(!passed).into());
        }
        Command::Show(what) => {
            return show::run(&what, &mut connect()?, &mut output).map(|()| ExitCode::SUCCESS);
        }
        Command::Port(PortCommand::Drain { port }) => Request::Drain { port },
        Command::Port(PortCommand::Resume { port }) => Request::Resume { port },
        Command::Metrics => Request::Metrics,
        Command::Reload => Request::Reload,
    };
    let text: String = connect()?.ask(&request)?;
    output.either(&text, |output| output.line(text.trim_end()))?;
    Ok(ExitCode::SUCCESS)
}

fn main() -> ExitCode {
    run(Options::parse()).unwrap_or_else(|error| {
        // Whoever reads our output, such as `head`, has seen enough.
        if error.is::<mtpctl::output::ReaderGone>() {
            return ExitCode::SUCCESS;
        }
        eprintln!("mtpctl: {}", mtp_core::text::printable(&format!("{error:#}")));
        ExitCode::from(2)
    })
}
