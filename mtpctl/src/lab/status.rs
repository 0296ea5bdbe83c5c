//! `mtpctl lab status`: which switches run, and what has been done to each cable.

use super::{Lab, Node, impair::Impairment};
use crate::output::{Output, list};
use anyhow::Result;
use mtp_core::api::{LaterRequest, PortDetails, Request, Version};
use mtp_core::topology::End;
use nix::net::if_::InterfaceFlags;
use serde::Serialize;
use std::time::Duration;

#[derive(Serialize)]
struct SwitchRow {
    name: String,
    running: bool,
    uptime_seconds: Option<f64>,
    #[serde(skip)]
    ports: Vec<PortDetails>,
}

#[derive(Serialize)]
struct CableRow {
    ends: [String; 2],
    /// `up`, `cut` or `silent`.
    state: &'static str,
    #[serde(flatten)]
    impairment: Impairment,
    /// What the first end that runs `mtpd` makes of it.
    port: Option<String>,
}

fn switch(lab: &Lab, switch: usize) -> SwitchRow {
    let version = || lab.client(switch)?.ask_later::<Version>(&LaterRequest::ShowVersion);
    let ports = lab.client(switch).and_then(|mut client| client.ask(&Request::ShowPorts));
    SwitchRow {
        name: lab.topology.switches[switch].clone(),
        running: if lab.is_old(switch) { lab.bridge_ports(switch).is_ok() } else { ports.is_ok() },
        uptime_seconds: version().ok().map(|it| it.uptime_seconds),
        ports: ports.unwrap_or_default(),
    }
}

fn cable(lab: &Lab, ends: &[End], far: String, switches: &[SwitchRow]) -> Result<CableRow> {
    let node = Node::Switch(ends[0].switch);
    let interface = format!("eth{}", ends[0].port);
    let has_carrier = lab.inside(node, || {
        let mut all = nix::ifaddrs::getifaddrs()?;
        Ok(all.any(|it| {
            it.interface_name == interface && it.flags.contains(InterfaceFlags::IFF_LOWER_UP)
        }))
    })?;
    let port =
        |end: &End| switches[end.switch].ports.iter().find(|it| it.row.view.number == end.port);
    Ok(CableRow {
        ends: [lab.topology.end_name(ends[0]), far],
        state: match has_carrier {
            false => "cut",
            true if lab.file(node, &format!("{interface}.silent")).exists() => "silent",
            true => "up",
        },
        impairment: lab.impairment(node, &interface).unwrap_or_default(),
        port: ends.iter().find_map(port).map(|port| crate::show::port_state(port).0),
    })
}

pub(super) fn run(lab: &Lab, output: &mut Output) -> Result<()> {
    let topology = &lab.topology;
    let switches: Vec<SwitchRow> = (0..topology.switches.len()).map(|it| switch(lab, it)).collect();
    let links = topology
        .links
        .iter()
        .map(|it| cable(lab, &it.ends, topology.end_name(it.ends[1]), &switches));
    let hosts = topology.hosts.iter().map(|it| cable(lab, &[it.at], it.name.clone(), &switches));
    let cables: Vec<CableRow> = links.chain(hosts).collect::<Result<_>>()?;
    output.either(&serde_json::json!({ "switches": switches, "cables": cables }), |output| {
        let time = |seconds: f64| humantime::format_duration(Duration::from_secs_f64(seconds));
        let cells = |row: &SwitchRow| {
            let state = if row.running { "running" } else { "stopped" };
            [row.name.clone(), state.into(), list(row.uptime_seconds.map(|it| time(it.floor())))]
        };
        output.table(["SWITCH", "STATE", "UPTIME"], switches.iter().map(cells))?;
        output.line("")?;
        let cells = |row: &CableRow| {
            let Impairment { loss_percent, delay_seconds } = row.impairment;
            let [from, to] = row.ends.clone();
            let loss = list((loss_percent > 0.0).then(|| format!("{loss_percent}%")));
            let delay = list((delay_seconds > 0.0).then(|| time(delay_seconds)));
            [from, to, row.state.into(), loss, delay, list(&row.port)]
        };
        output.table(["FROM", "TO", "CABLE", "LOSS", "DELAY", "PORT"], cables.iter().map(cells))
    })
}
