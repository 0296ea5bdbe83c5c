//! The tables that people read.

use super::surroundings::Names;
use crate::output::{Output, list};
use anyhow::Result;
use mtp_core::api::{CoreRow, FailoverReport, MacRow, PortDetails, VlanRow};
use mtp_core::datapath::bridge::DropReason;
use mtp_core::protocols::mtp::engine::{Loss, Neighbour, Status, VidsRow};
use mtp_core::types::VlanSet;

/// Prints the table of `show vids`, and then its warnings. The rows are of one switch, or of
/// several with their names.
pub fn vids<'a>(
    output: &mut Output,
    rows: impl Iterator<Item = (Option<&'a str>, &'a VidsRow)> + Clone,
) -> Result<()> {
    vids_with_roots(output, rows, None)
}

/// The same, with the roots' names if those are given. VLANs in a row that are alike share a line.
pub(super) fn vids_with_roots<'a>(
    output: &mut Output,
    rows: impl Iterator<Item = (Option<&'a str>, &'a VidsRow)> + Clone,
    names: Option<&Names>,
) -> Result<()> {
    let named = rows.clone().any(|(switch, _)| switch.is_some());
    let first = if named { "SWITCH/VLAN" } else { "VLAN" };
    let prefix = |switch: Option<&str>| switch.map(|name| format!("{name}/")).unwrap_or_default();
    let looks = |(switch, row): (Option<&'a str>, &VidsRow)| {
        let children = list(row.children.iter().map(|child| &child.vid));
        let root = list(names.map(|names| names.of(row.root_switch)));
        let vids = [&row.main, &row.backup, &row.standby].map(list);
        (switch, row.vlan, (root, row.pvid.clone(), list(row.pvid_port), vids, children))
    };
    let all: Vec<_> = rows.clone().map(looks).collect();
    let folded = all.chunk_by(|a, b| a.0 == b.0 && a.2 == b.2).map(|alike| {
        let (switch, _, (root, pvid, port, [main, backup, standby], children)) = alike[0].clone();
        let vlans = VlanSet::from_iter(alike.iter().map(|it| it.1));
        [format!("{}{vlans}", prefix(switch)), pvid, port, main, backup, standby, children, root]
    });
    let if_empty = "There is no such VLAN.";
    if names.is_some() {
        let heading = [first, "PVID", "PORT", "MAIN", "BACKUP", "STANDBY", "CHILDREN", "ROOT"];
        output.table_or(if_empty, heading, folded)?;
    } else {
        let heading = [first, "PVID", "PORT", "MAIN", "BACKUP", "STANDBY", "CHILDREN"];
        output.table_or(if_empty, heading, folded.map(|[cells @ .., _]| cells))?;
    }
    for (switch, row) in rows {
        for warning in &row.warnings {
            output.prose("", &format!("warning: {}{warning}", prefix(switch)))?;
        }
    }
    Ok(())
}

/// Prints the FDB, for `show macs`.
pub fn macs(output: &mut Output, rows: &[MacRow], ports: &[PortDetails]) -> Result<()> {
    let cells = |row: &MacRow| {
        let age = if row.is_static { "static".into() } else { format!("{}s", row.age) };
        let port = ports.iter().find(|port| port.row.view.number == row.port);
        let name = port.and_then(|port| port.name.as_ref()).map(|name| format!(" ({name})"));
        [
            row.vlan.to_string(),
            row.mac.to_string(),
            row.port.to_string() + &name.unwrap_or_default(),
            age,
        ]
    };
    output.table_or(
        "No address is known.",
        ["VLAN", "ADDRESS", "PORT", "AGE"],
        rows.iter().map(cells),
    )
}

/// Prints the table of `show cores`.
pub fn cores(output: &mut Output, rows: &[CoreRow]) -> Result<()> {
    let heading = ["CORE", "PORT/QUEUE", "FRAMES", "LOAD", "SINCE START", "NS/FRAME"];
    output.table(heading, rows.iter().map(core))
}

/// Prints the tables of `show counters`: the counters, and then the drops by reason.
pub fn counters(output: &mut Output, rows: &[PortDetails]) -> Result<()> {
    let counts = |PortDetails { row, .. }: &PortDetails| {
        let number = row.view.number.get().into();
        [
            number,
            row.rx_frames,
            row.rx_bytes,
            row.tx_frames,
            row.tx_bytes,
            row.flooded,
            row.learnt,
            row.moves,
            row.table_full,
        ]
        .map(|count| count.to_string())
    };
    let heading =
        ["PORT", "RX", "RX BYTES", "TX", "TX BYTES", "FLOODED", "LEARNT", "MOVES", "NOT LEARNT"];
    output.table(heading, rows.iter().map(counts))?;
    let meaning = |name: &str| {
        list(DropReason::ALL.iter().find(|it| it.name() == name).map(|it| it.meaning()))
    };
    let drops = rows.iter().flat_map(|PortDetails { row, .. }| {
        let dropped = row.drops.iter().filter(|(_, count)| **count > 0);
        dropped.map(|(name, count)| {
            [row.view.number.to_string(), count.to_string(), name.clone(), meaning(name)]
        })
    });
    let drops: Vec<_> = drops.collect();
    if drops.is_empty() {
        return output
            .line("\nNo frame has been dropped since the start, or since the last clear.");
    }
    output.line("")?;
    output.table(["PORT", "DROPPED", "AS", "BECAUSE"], drops)
}

/// Prints the table of `show neighbours`. It ends with those that have gone silent.
pub fn neighbours(output: &mut Output, rows: &[Neighbour], ports: &[PortDetails]) -> Result<()> {
    let state = |number| {
        let port = ports.iter().find(|port| port.row.view.number == number);
        list(port.map(|port| match port.row.view.status {
            Status::Up
                if port.spare.as_ref().is_some_and(|it| !it.is_empty())
                    && port.forwarding == Some(VlanSet::default()) =>
            {
                "spare".into()
            }
            Status::Up if port.forwarding.as_ref().is_some_and(|it| !it.is_empty()) => {
                "forwarding".into()
            }
            status => status.to_string(),
        }))
    };
    let heard = rows.iter().map(|row| {
        [
            row.port.to_string(),
            row.name.clone(),
            row.switch.to_string(),
            row.its_port.to_string(),
            format!("{}ms", (row.hello_seconds * 1e6).round() / 1e3),
            format!("{:.0}ms", row.heard_seconds_ago * 1e3),
            if row.hears_us { "yes" } else { "no" }.into(),
            state(row.port),
        ]
    });
    let is_silent = |port: &&PortDetails| {
        port.row.view.status == Status::Silent
            && rows.iter().all(|row| row.port != port.row.view.number)
    };
    let silent = ports.iter().filter(is_silent).filter_map(|port| port.link.as_ref()).map(|link| {
        let [port, its_port] = [link.port, link.its_port].map(|it| it.to_string());
        let none = String::new;
        [
            port,
            link.its_name.clone(),
            link.switch.to_string(),
            its_port,
            none(),
            none(),
            none(),
            "silent".into(),
        ]
    });
    let heading = ["PORT", "NAME", "SWITCH", "ITS PORT", "HELLO", "HEARD", "HEARS US", "STATE"];
    output.table_or("No other switch is heard.", heading, heard.chain(silent))
}

/// Prints the table of `show vlans`. VLANs in a row that are alike share a line.
pub fn vlans(output: &mut Output, rows: &[VlanRow], names: &Names) -> Result<()> {
    let looks = |row: &VlanRow| {
        let root = format!("{} at {}", row.root, names.of(row.root_switch));
        let group = list((row.tree != row.vlan).then_some(row.tree));
        [
            root,
            group,
            row.unicast.to_string(),
            list(&row.untagged),
            list(&row.tagged),
            list(&row.forwarding),
        ]
    };
    let cells = |alike: &[VlanRow]| {
        let [root, group, unicast, untagged, tagged, forwarding] = looks(&alike[0]);
        let vlans = VlanSet::from_iter(alike.iter().map(|row| row.vlan)).to_string();
        let macs: u64 = alike.iter().map(|row| row.macs).sum();
        [vlans, root, group, unicast, untagged, tagged, forwarding, macs.to_string()]
    };
    let heading =
        ["VLAN", "ROOT", "ON TREE OF", "UNICAST", "UNTAGGED", "TAGGED", "FORWARDING", "ADDRESSES"];
    output.table(heading, rows.chunk_by(|a, b| looks(a) == looks(b)).map(cells))
}

fn core(row: &CoreRow) -> [String; 6] {
    let per_frame =
        (row.frames > 0).then(|| format!("{:.1}", row.busy_seconds * 1e9 / row.frames as f64));
    [
        list(row.core),
        list(&row.queues),
        row.frames.to_string(),
        format!("{:.1}%", 100.0 * row.load),
        format!("{:.1}%", 100.0 * row.busy_seconds / row.seconds),
        list(per_frame),
    ]
}

/// Prints `show failovers`: the links that were lost, and those that beats watch.
pub fn failovers(output: &mut Output, report: &FailoverReport) -> Result<()> {
    losses(output, report)?;
    if !report.without_beats.is_empty() {
        let ports = if report.without_beats.len() == 1 { "port" } else { "ports" };
        output.line("")?;
        output.prose("", &format!(
            "Only hellos watch {ports} {}. Beats need both ends to poll, and neither to turn them off.",
            list(&report.without_beats)
        ))?;
    }
    if report.links.is_empty() {
        return Ok(());
    }
    output.line("")?;
    let rows = report.links.iter().map(|link| {
        [
            link.port.to_string(),
            link.beat_us.to_string(),
            link.allowance_us.to_string(),
            link.false_alarms.to_string(),
            if link.silent { "silent" } else { "alive" }.into(),
        ]
    });
    output.table(["PORT", "BEAT µS", "ALLOWANCE µS", "FALSE ALARMS", "STATE"], rows)
}

fn losses(output: &mut Output, report: &FailoverReport) -> Result<()> {
    let FailoverReport { count, p50_us, p99_us, max_us, last, .. } = report;
    if *count == 0 {
        return output.line("No switch link has been lost.");
    }
    let links = if *count == 1 { "link" } else { "links" };
    let times =
        format!("Median {p50_us:.1} µs, 99th percentile {p99_us:.1} µs, worst {max_us:.1} µs");
    let is_whole = *count <= last.len() as u64;
    let shown =
        if is_whole { String::new() } else { format!(" These are the last {}.", last.len()) };
    output.prose("", &format!("{count} {links} lost. {times}.{shown}"))?;
    output.line("")?;
    let rows = last.iter().map(|details| {
        let event = &details.row;
        [
            format!("{:.1}s", event.seconds_ago),
            event.port.to_string(),
            match event.noticed {
                Loss::Silence if details.by_beats => "beats missed".into(),
                Loss::Silence => "hellos missed".into(),
                loss => loss.to_string(),
            },
            list(event.vlan),
            list(&event.old_pvid),
            list(&event.new_pvid),
            format!("{:.1}", event.us),
            list(details.notice_us.map(|us| format!("{us:.0}"))),
        ]
    });
    output
        .table(["AGO", "PORT", "NOTICED", "VLAN", "OLD PVID", "NEW PVID", "µS", "SILENT µS"], rows)
}
