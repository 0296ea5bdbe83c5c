//! `mtpctl lab`: its arguments, and what each subcommand does.

use super::{DEFAULT_NAME, Lab, Node, demo, impair, system};
use crate::output::Output;
use crate::{read_full_topology, show};
use anyhow::{Context, Result};
use mtp_core::config::{Flags, FullConfig, PortNumbers};
use mtp_core::protocols::mtp::engine::VidsRow;
use mtp_core::{topology::End, types::PortNumber};
use serde_json::json;
use std::collections::BTreeMap;
use std::{ffi::OsString, fs, os::unix::process::CommandExt, path::PathBuf, time::Duration};

/// The arguments of `mtpctl lab`.
#[derive(clap::Args)]
pub struct Options {
    /// Which lab, if several are to be up at once
    #[arg(long, global = true, default_value = DEFAULT_NAME, env = "MTPCTL_LAB")]
    name: String,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
#[expect(clippy::large_enum_variant, reason = "there is one")]
enum Command {
    /// Build the network, start its switches, and wait until they have settled
    Up {
        file: PathBuf,
        /// The switches' hello interval
        #[arg(long, value_parser = humantime::parse_duration)]
        hello: Option<Duration>,
    },
    /// Show which switches run, and what has been done to each cable
    Status,
    /// Show every switch's VIDs
    Vids,
    /// Draw the trees as they are now, as text or into files
    Draw {
        /// Only these VLANs
        #[arg(long, default_value = "all", value_name = "LIST")]
        vlan: mtp_core::types::VlanSet,
        #[command(flatten)]
        files: crate::pictures::Files,
    },
    /// Pull a cable, so that both ends lose carrier
    Cut {
        #[arg(value_name = "SWITCH:PORT")]
        port: String,
        /// Keep the carrier, and only lose the frames
        #[arg(long)]
        silent: bool,
    },
    /// Have a cable lose or delay frames, in each direction; it replaces any earlier loss and delay
    #[command(group = clap::ArgGroup::new("harm").required(true).multiple(true))]
    Impair {
        #[arg(value_name = "SWITCH:PORT")]
        port: String,
        /// The share of frames to lose, such as 5%
        #[arg(long, group = "harm", value_parser = impair::percent)]
        loss: Option<f64>,
        /// How long each frame takes, such as 10ms
        #[arg(long, group = "harm", value_parser = humantime::parse_duration)]
        delay: Option<Duration>,
    },
    /// The process that delays the frames of one end
    #[command(hide = true)]
    Delay {
        interface: String,
        #[arg(value_parser = humantime::parse_duration)]
        delay: Duration,
    },
    /// Undo a cut, and end any loss or delay
    Mend {
        #[arg(value_name = "SWITCH:PORT")]
        port: String,
    },
    /// End a switch with SIGKILL
    Kill { switch: String },
    /// Start a switch again
    Start { switch: String },
    /// Put mtpd in the place of an old bridge, and wait until the network has settled
    Replace { bridge: String },
    /// Run a command on a host or a switch; hosts know each other by name
    Exec {
        host: String,
        #[arg(required = true, trailing_var_arg = true, allow_hyphen_values = true)]
        command: Vec<OsString>,
    },
    /// Stop everything in the lab, and remove it
    Down,
    /// Bring up a looped network, cut the link in use, measure the outage, and clean up
    Demo,
}

/// Carries out one subcommand on the named lab.
pub fn run(options: Options, output: &mut Output) -> Result<()> {
    let open = || Lab::open(&options.name);
    match &options.command {
        Command::Up { file, hello } => {
            let topology = read_full_topology(file)?;
            system::catch_signals()?;
            let lab = Lab::build_with_bridges(&options.name, topology)?;
            let timers = match hello {
                Some(hello) => {
                    format!("[timers]\nhello = \"{}\"\n", humantime::format_duration(*hello))
                }
                None => String::new(),
            };
            lab.configure(&timers)?;
            lab.name_host_ports()?;
            lab.start_all()?;
            lab.settle()?;
            describe(&lab.keep(), output)
        }
        Command::Draw { vlan, files } => super::draw::run(&open()?, vlan, files, output),
        Command::Status => super::status::run(&open()?, output),
        Command::Impair { port, loss, delay } => {
            let lab = open()?;
            let loss_percent = loss.unwrap_or(0.0);
            let delay = delay.unwrap_or_default();
            lab.impair(end(&lab, port)?, loss_percent, delay)?;
            let delay = humantime::format_duration(delay);
            let text = format!(
                "The cable at {port} now has a loss of {loss_percent}% and a delay of {delay}."
            );
            output.either(&text, |output| output.line(&text))
        }
        Command::Delay { interface, delay } => impair::delay(interface, *delay),
        Command::Vids => vids(&open()?, output),
        Command::Cut { port, silent: false } => open().and_then(|lab| lab.cut(end(&lab, port)?)),
        Command::Cut { port, silent: true } => open().and_then(|lab| lab.silence(end(&lab, port)?)),
        Command::Mend { port } => open().and_then(|lab| lab.mend(end(&lab, port)?)),
        Command::Kill { switch } => open().and_then(|lab| lab.kill(lab.topology.switch(switch)?)),
        Command::Start { switch } => {
            open().and_then(|lab| lab.start([lab.topology.switch(switch)?]))
        }
        Command::Replace { bridge } => {
            let mut lab = open()?;
            lab.replace(lab.topology.switch(bridge)?)?;
            lab.settle()
        }
        Command::Exec { host, command } => {
            let lab = open()?;
            Err(lab.user_command(lab.node(host)?, command).exec()).context("cannot run ip")
        }
        Command::Down => {
            system::catch_signals()?;
            if Lab::is_up(&options.name)? { open()?.down() } else { Ok(()) }
        }
        Command::Demo => {
            system::catch_signals()?;
            demo::run(output)
        }
    }
}

/// Reads `SWITCH:PORT`, where the port may go by its name or its device.
fn end(lab: &Lab, text: &str) -> Result<End> {
    let Some((name, port)) =
        text.split_once(':').filter(|(_, port)| port.parse::<PortNumber>().is_err())
    else {
        return Ok(lab.topology.end(text)?);
    };
    let config = fs::read_to_string(lab.file(Node::Switch(lab.topology.switch(name)?), "toml"))?;
    let config = FullConfig::from_toml(&config, &Flags::default(), &PortNumbers::new())?;
    Ok(lab.topology.end(&format!("{name}:{}", config.port_names().find(port)?))?)
}

/// Prints the switches' sockets and logs, and the hosts' addresses.
fn describe(lab: &Lab, output: &mut Output) -> Result<()> {
    let topology = &lab.topology;
    let all = topology.switches.iter().enumerate();
    let switches = all.clone().filter(|&(switch, _)| !lab.is_old(switch));
    let old = all.filter(|&(switch, _)| lab.is_old(switch));
    let bridges: BTreeMap<_, _> =
        old.map(|(switch, name)| (name, lab.program_of(switch))).collect();
    let sockets: BTreeMap<_, _> =
        switches.clone().map(|(switch, name)| (name, lab.socket(switch))).collect();
    let addresses: BTreeMap<_, _> = topology
        .hosts
        .iter()
        .enumerate()
        .map(|(index, host)| (&host.name, Lab::address(index)))
        .collect();
    output.either(
        &json!({ "switches": sockets, "bridges": bridges, "hosts": addresses }),
        |output| {
            let file = |switch: usize| lab.file(Node::Switch(switch), "log").display().to_string();
            let rows = switches.map(|(switch, name)| {
                [name.clone(), sockets[name].display().to_string(), file(switch)]
            });
            output.table(["SWITCH", "SOCKET", "LOG"], rows)?;
            output.line("")?;
            if !bridges.is_empty() {
                output.table(
                    ["OLD BRIDGE", "RUNS"],
                    bridges.iter().map(|(name, runs)| [name.to_string(), runs.to_string()]),
                )?;
                output.line("")?;
            }
            let rows = topology.hosts.iter().map(|host| {
                [
                    host.name.clone(),
                    addresses[&host.name].to_string(),
                    host.vlans.to_string(),
                    topology.end_name(host.at),
                ]
            });
            output.table(["HOST", "ADDRESS", "VLAN", "AT"], rows)
        },
    )
}

/// Prints the VIDs of the switches that are running.
pub(super) fn vids(lab: &Lab, output: &mut Output) -> Result<()> {
    let running = lab
        .topology
        .switches
        .iter()
        .enumerate()
        .filter_map(|(switch, name)| Some((name.as_str(), lab.vids(switch).ok()?)));
    let tables: Vec<(&str, Vec<VidsRow>)> = running.collect();
    output.either(&json!({ "switches": BTreeMap::from_iter(tables.iter().cloned()) }), |output| {
        show::vids(
            output,
            tables.iter().flat_map(|(name, rows)| rows.iter().map(|row| (Some(*name), row))),
        )
    })
}
