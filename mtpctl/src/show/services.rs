//! The tables of the optional services: shortest-path unicast, queues, LAGs, mirrors and
//! spanning tree.

use super::surroundings::Names;
use crate::output::{Output, list};
use anyhow::Result;
use mtp_core::api::{MemberDetails, MirrorRow, QueueRow};
use mtp_core::protocols::mtp::engine::HostRow;
use mtp_core::protocols::stp::StpRow;

/// Prints the table of `show hosts`.
pub fn hosts(output: &mut Output, rows: &[HostRow], names: &Names) -> Result<()> {
    let cells = |row: &HostRow| {
        [
            row.vlan.to_string(),
            row.mac.to_string(),
            names.of(row.switch),
            row.sequence.to_string(),
            list(row.port),
            list(&row.spare_ports),
        ]
    };
    output.table_or(
        "No host is advertised.",
        ["VLAN", "ADDRESS", "SWITCH", "SEQUENCE", "PORT", "SPARE PORTS"],
        rows.iter().map(cells),
    )
}

/// Prints the table of `show queues`.
pub fn queues(output: &mut Output, rows: &[QueueRow]) -> Result<()> {
    let cells = |row: &QueueRow| {
        [
            row.port.to_string(),
            list(row.rate.map(|rate| format!("{}M", rate as f64 / 1e6))),
            row.class.to_string(),
            list(&row.priorities),
            if row.weight == 0 { "strict".into() } else { row.weight.to_string() },
            format!("{}/{}", row.waiting, row.length),
            row.sent.to_string(),
            row.dropped.to_string(),
        ]
    };
    let heading = ["PORT", "RATE", "CLASS", "PRIORITIES", "WEIGHT", "WAITING", "SENT", "DROPPED"];
    output.table_or("No port has egress queues.", heading, rows.iter().map(cells))
}

/// Prints the table of `show lags`.
pub fn lags(output: &mut Output, rows: &[MemberDetails]) -> Result<()> {
    let cells = |MemberDetails { row, reason, .. }: &MemberDetails| {
        [
            row.lag.to_string(),
            row.port.to_string(),
            row.lacp.to_string(),
            list(row.partner),
            list(row.partner_key),
            list(row.partner_port),
            reason.clone().unwrap_or_else(|| row.state.to_string()),
        ]
    };
    output.table_or(
        "No LAG is configured.",
        ["GROUP", "PORT", "LACP", "PARTNER", "ITS KEY", "ITS PORT", "STATE"],
        rows.iter().map(cells),
    )
}

/// Prints the table of `show mirrors`.
pub fn mirrors(output: &mut Output, rows: &[MirrorRow]) -> Result<()> {
    let cells = |MirrorRow { settings, sent, dropped }: &MirrorRow| {
        [
            settings.to.to_string(),
            list(&settings.ports),
            list(settings.ports.first().map(|_| settings.direction)),
            settings.vlans.to_string(),
            sent.to_string(),
            dropped.to_string(),
        ]
    };
    output.table_or(
        "No mirror is configured.",
        ["TO", "PORTS", "DIRECTION", "VLANS", "SENT", "DROPPED"],
        rows.iter().map(cells),
    )
}

/// Prints the table of `show stp`, and then why each port that discards does so.
pub fn stp(output: &mut Output, rows: &[StpRow]) -> Result<()> {
    if rows.is_empty() {
        return output.line("No port speaks spanning tree, and none has heard a BPDU.");
    }
    let cells = |row: &StpRow| {
        [
            row.port.to_string(),
            row.mode.clone(),
            list(&row.neighbour),
            list(row.version),
            row.role.clone(),
            row.state.clone(),
            list(row.changed_seconds_ago.map(|seconds| format!("{seconds:.0} s ago"))),
        ]
    };
    let heading = ["PORT", "BPDU", "NEIGHBOUR", "VERSION", "ROLE", "STATE", "CHANGED"];
    output.table(heading, rows.iter().map(cells))?;
    if let Some(root) = rows.iter().filter_map(|row| row.root.as_ref()).min() {
        output.prose("", &format!("This switch announces the root {root}."))?;
    }
    for row in rows.iter().filter(|row| row.state != "forwarding") {
        output.prose("", &format!("Port {}: {}.", row.port, row.reason))?;
    }
    Ok(())
}
