//! `mtpctl show topology` and `mtpctl topology export`: the whole network, from any one switch.

mod model;

use crate::client::Client;
use crate::output::{Output, list};
use crate::pictures::Files;
use anyhow::{Context, Result};
use model::Network;
use mtp_core::api::{LaterRequest, PortDetails, Request, Survey};
use mtp_core::topology::{End, Link, Topology};
use mtp_core::types::VlanId;
use mtp_sim::picture::Picture;
use serde_json::{Value, json};
use std::path::PathBuf;

const BEHIND_CLOSED: &str = "Any switch that lies only behind a closed port is missing.";

/// The arguments of `mtpctl show topology`.
#[derive(clap::Args)]
pub struct Options {
    /// The VLAN whose tree is drawn [default: the switch's lowest]
    #[arg(long)]
    vlan: Option<VlanId>,
    #[command(flatten)]
    files: Files,
}

/// The subcommands of `mtpctl topology`.
#[derive(clap::Subcommand)]
#[non_exhaustive]
pub enum Command {
    /// Write the running network as a topology file, for mtpctl sim
    Export {
        /// The file to write [default: standard output]
        file: Option<PathBuf>,
    },
}

fn network<'a>(survey: &'a Survey, client: &mut Client) -> Result<Network<'a>> {
    let mut network = Network::of(survey);
    network.note_missing(&client.ask::<Vec<PortDetails>>(&Request::ShowPorts)?);
    Ok(network)
}

/// Every closed port, as `SWITCH:PORT`.
fn closed_ends(network: &Network<'_>) -> Vec<String> {
    let ends =
        |switch| network.closed_ports(switch).into_iter().map(move |port| End { switch, port });
    (0..network.ids.len()).flat_map(ends).map(|end| network.topology.end_name(end)).collect()
}

/// Carries out a subcommand of `mtpctl topology`.
pub fn run(command: &Command, client: &mut Client, output: &mut Output) -> Result<()> {
    let Command::Export { file } = command;
    let survey: Survey = client.ask_later(&LaterRequest::ShowTopology { vlan: None })?;
    let network = network(&survey, client)?;
    let mut text = String::new();
    for caveat in &network.caveats {
        eprintln!("mtpctl: warning: {caveat}");
        text += &format!("# {caveat}\n");
    }
    let closed = closed_ends(&network);
    if !closed.is_empty() {
        let note = format!("Closed ports: {}. {BEHIND_CLOSED}", list(closed));
        eprintln!("mtpctl: {note}");
        text += &format!("# {note}\n");
    }
    text += &network.topology.to_string();
    text.parse::<Topology>().context("the network as it is now makes no topology file")?;
    match file.as_ref().filter(|path| path.as_os_str() != "-") {
        Some(path) => {
            std::fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
        }
        None => output.either(&text, |output| output.line(text.trim_end())),
    }
}

/// Lists the switches and the links, and draws a VLAN's tree.
pub fn show(options: &Options, client: &mut Client, output: &mut Output) -> Result<()> {
    let survey: Survey = client.ask_later(&LaterRequest::ShowTopology { vlan: options.vlan })?;
    let network = network(&survey, client)?;
    let picture = Picture::new(&network, &network.vlan.into());
    options.files.write(&picture)?;
    output.either(&as_json(&network), |output| {
        tables(&network, output)?;
        let text = picture.text();
        let if_none = format!("No switch has VLAN {}.", network.vlan);
        output.line("")?;
        for line in if text.is_empty() { &if_none } else { text.trim_end() }.lines() {
            // A list of links can be wrapped, and a tree cannot.
            if line.contains(" - ") { output.prose("", line)? } else { output.line(line)? }
        }
        if !closed_ends(&network).is_empty() {
            output.line(BEHIND_CLOSED)?;
        }
        for caveat in &network.caveats {
            output.prose("", &format!("warning: {caveat}"))?;
        }
        Ok(())
    })
}

fn as_json(network: &Network<'_>) -> Value {
    let topology = &network.topology;
    let name =
        |switch: usize| network.answers[switch].map_or(&topology.switches[switch], |it| &it.name);
    let switch = |switch: usize| {
        json!({
            "name": name(switch),
            "id": network.ids[switch],
            "answered": network.answers[switch].is_some(),
            "closed_ports": network.closed_ports(switch),
            "pvid": network.tree(switch).map(|tree| &tree.pvid),
        })
    };
    let end = |End { switch, port }| json!({ "switch": name(switch), "id": network.ids[switch], "port": port });
    let link = |link: &Link| json!({ "ends": link.ends.map(end), "vlans": link.vlans, "cost": link.cost, "forwarding": network.forwards(link) });
    json!({
        "switches": Vec::from_iter((0..network.ids.len()).map(switch)),
        "links": Vec::from_iter(topology.links.iter().map(link)),
        "vlan": network.vlan,
        "warnings": network.caveats,
    })
}

fn tables(network: &Network<'_>, output: &mut Output) -> Result<()> {
    let topology = &network.topology;
    let switch = |(switch, name): (usize, &String)| {
        let links =
            topology.links.iter().flat_map(|link| link.ends).filter(|end| end.switch == switch);
        let hosts = network.answers[switch].map(|it| it.host_ports.len());
        [
            name.clone(),
            network.ids[switch].to_string(),
            links.count().to_string(),
            list(hosts),
            list(network.closed_ports(switch)),
        ]
    };
    output.table(
        ["SWITCH", "ID", "LINKS", "HOST PORTS", "CLOSED PORTS"],
        topology.switches.iter().enumerate().map(switch),
    )?;
    output.line("")?;
    let link = |link: &Link| {
        let [from, to] = link.ends.map(|end| topology.end_name(end));
        let state = match link.vlans.contains(network.vlan) {
            true if network.forwards(link) => "forwarding",
            true => "spare",
            false => "",
        };
        [from, to, link.vlans.to_string(), link.cost.to_string(), state.into()]
    };
    let heading = ["FROM", "TO", "VLANS", "COST", &format!("IN VLAN {}", network.vlan)];
    output.table_or("No switch link is up.", heading, topology.links.iter().map(link))
}
