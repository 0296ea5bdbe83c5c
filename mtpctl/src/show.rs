//! `mtpctl show`.

use crate::client::Client;
use crate::output::{Output, list};
use anyhow::Result;
use mtp_core::api::{CoreRow, Failovers, MacRow, PortRow, Request};
use mtp_core::engine::VidsRow;

#[derive(clap::Subcommand)]
pub enum What {
    /// Each VLAN's paths to its root
    Vids,
    /// The learnt and static addresses
    Macs,
    /// Each port's state and counters, and why frames were dropped
    Ports,
    /// The forwarding cores and their load
    Cores,
    /// The links lost, and how long the switch took to get round them
    Failovers,
}

pub fn run(what: &What, client: &mut Client, output: &mut Output) -> Result<()> {
    match what {
        What::Vids => {
            let rows: Vec<VidsRow> = client.ask(&Request::ShowVids)?;
            output.either(&rows, |output| vids(output, rows.iter().map(|row| (None, row))))
        }
        What::Macs => {
            let rows: Vec<MacRow> = client.ask(&Request::ShowMacs)?;
            output.either(&rows, |output| {
                output.table(["VLAN", "ADDRESS", "PORT", "AGE"], rows.iter().map(mac))
            })
        }
        What::Ports => {
            let rows: Vec<PortRow> = client.ask(&Request::ShowPorts)?;
            let heading =
                ["PORT", "DEVICE", "ROLE", "VLAN", "TAGGED", "RX", "TX", "DROPS", "STATE"];
            output.either(&rows, |output| output.table(heading, rows.iter().map(port)))
        }
        What::Cores => {
            let rows: Vec<CoreRow> = client.ask(&Request::ShowCores)?;
            let heading = ["CORE", "PORT/QUEUE", "FRAMES", "BUSY", "NS/FRAME"];
            output.either(&rows, |output| output.table(heading, rows.iter().map(core)))
        }
        What::Failovers => {
            let report: Failovers = client.ask(&Request::ShowFailovers)?;
            output.either(&report, |output| failovers(output, &report))
        }
    }
}

/// The rows of one switch, or of several with their names.
pub fn vids<'a>(
    output: &mut Output,
    rows: impl Iterator<Item = (Option<&'a str>, &'a VidsRow)> + Clone,
) -> Result<()> {
    let named = rows.clone().any(|(switch, _)| switch.is_some());
    let heading = [
        if named { "SWITCH/VLAN" } else { "VLAN" },
        "PVID",
        "PORT",
        "MAIN",
        "BACKUP",
        "STANDBY",
        "CHILDREN",
    ];
    let prefix = |switch: Option<&str>| switch.map(|name| format!("{name}/")).unwrap_or_default();
    let cells = |(switch, row): (Option<&str>, &VidsRow)| {
        let children = list(row.children.iter().map(|child| &child.vid));
        [
            format!("{}{}", prefix(switch), row.vlan),
            row.pvid.clone(),
            list(row.pvid_port),
            list(&row.main),
            list(&row.backup),
            list(&row.standby),
            children,
        ]
    };
    output.table(heading, rows.clone().map(cells))?;
    let mut warnings =
        rows.flat_map(|(switch, row)| row.warnings.iter().map(move |warning| (switch, warning)));
    warnings.try_for_each(|(switch, warning)| {
        output.line(format!("warning: {}{warning}", prefix(switch)))
    })
}

fn mac(row: &MacRow) -> [String; 4] {
    let age = if row.is_static { "static".into() } else { format!("{}s", row.age) };
    [row.vlan.to_string(), row.mac.to_string(), row.port.to_string(), age]
}

fn port(row: &PortRow) -> [String; 9] {
    let (view, drops) = (&row.view, row.drops.iter().filter(|(_, count)| **count > 0));
    [
        view.number.to_string(),
        row.device.split(',').next().unwrap_or_default().to_owned(),
        view.role.to_string(),
        list(view.vlan),
        view.tagged.to_string(),
        row.rx_frames.to_string(),
        row.tx_frames.to_string(),
        list(drops.map(|(reason, count)| format!("{reason}={count}"))),
        view.reason.clone(),
    ]
}

fn core(row: &CoreRow) -> [String; 5] {
    let per_frame =
        (row.frames > 0).then(|| format!("{:.1}", row.busy_seconds * 1e9 / row.frames as f64));
    [
        list(row.core),
        list(&row.queues),
        row.frames.to_string(),
        format!("{:.1}%", 100.0 * row.busy_seconds / row.seconds),
        list(per_frame),
    ]
}

fn failovers(output: &mut Output, report: &Failovers) -> Result<()> {
    let Failovers { count, p50_us, p99_us, max_us, last } = report;
    if *count == 0 {
        return output.line("No switch link has been lost.");
    }
    output.line(format!("{count} links lost. Median {p50_us:.1} µs, 99th percentile {p99_us:.1} µs, worst {max_us:.1} µs.\n"))?;
    let rows = last.iter().map(|event| {
        let (ago, us) = (format!("{:.1}s", event.seconds_ago), format!("{:.1}", event.us));
        [
            ago,
            event.port.to_string(),
            event.noticed.to_string(),
            list(event.vlan),
            list(&event.old_pvid),
            list(&event.new_pvid),
            us,
        ]
    });
    output.table(["AGO", "PORT", "NOTICED", "VLAN", "OLD PVID", "NEW PVID", "µS"], rows)
}
