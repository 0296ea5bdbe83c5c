//! `show multicast`, `show registrations` and `show backbone`.

use super::surroundings::Names;
use crate::output::{Output, list};
use anyhow::Result;
use mtp_core::api::{BackboneReport, GroupRow, MulticastReport};
use mtp_core::control::ServiceRow;
use mtp_core::datapath::snapshot::CustomerRow;
use mtp_core::protocols::mrp::RegistrationRow;
use mtp_core::protocols::snooping::SnoopingRow;
use mtp_core::types::VlanSet;
use std::collections::BTreeMap;

fn snooping_cells(row: &SnoopingRow) -> [String; 4] {
    let whose = if row.is_querier { " (this switch)" } else { "" };
    let delivery = match (row.floods, row.querier) {
        (false, _) => "to members",
        (true, Some(_)) => "flooded until hosts answer",
        (true, None) => "flooded",
    };
    let querier = row.querier.map_or("none".into(), |address| format!("{address}{whose}"));
    [row.protocol.to_uppercase(), querier, list(&row.routers), delivery.into()]
}

pub(super) fn multicast(output: &mut Output, report: &MulticastReport) -> Result<()> {
    if report.vlans.is_empty() {
        return output.line("No VLAN snoops, so multicast is flooded.");
    }
    let mut alike = BTreeMap::<_, VlanSet>::new();
    for row in &report.vlans {
        alike.entry(snooping_cells(row)).or_default().insert(row.vlan);
    }
    let mut rows = Vec::from_iter(alike);
    rows.sort_by_key(|(_, vlans)| vlans.first());
    let cells = |([protocol, querier, routers, delivery], vlans): ([String; 4], VlanSet)| {
        [vlans.to_string(), protocol, querier, routers, delivery]
    };
    output.table(
        ["VLAN", "PROTOCOL", "QUERIER", "ROUTER PORTS", "GROUPS GO"],
        rows.into_iter().map(cells),
    )?;
    output.line("")?;
    let cells = |row: &GroupRow| [row.vlan.to_string(), row.group.clone(), list(&row.ports)];
    output.table_or(
        "No group is joined.",
        ["VLAN", "GROUP", "PORTS"],
        report.groups.iter().map(cells),
    )
}

pub(super) fn registrations(output: &mut Output, rows: &[RegistrationRow]) -> Result<()> {
    let cells = |row: &RegistrationRow| {
        [
            row.port.to_string(),
            row.protocol.to_uppercase(),
            if row.is_active { "active" } else { "idle" }.into(),
            row.registered.to_string(),
            row.refused.to_string(),
            row.declared.to_string(),
        ]
    };
    let heading = ["PORT", "PROTOCOL", "STATE", "REGISTERED", "REFUSED", "WE DECLARE"];
    output.table_or("No port has registration.", heading, rows.iter().map(cells))?;
    let groups = rows.iter().flat_map(|row| {
        row.groups
            .iter()
            .map(|(vlan, group)| [row.port.to_string(), vlan.to_string(), group.clone()])
    });
    if rows.iter().all(|row| row.groups.is_empty()) {
        return Ok(());
    }
    output.line("")?;
    output.table(["PORT", "VLAN", "GROUP"], groups)
}

pub(super) fn backbone(output: &mut Output, report: &BackboneReport, names: &Names) -> Result<()> {
    if report.services.is_empty() {
        output.line("No port has an isid.")?;
        let others = format!("Other switches have services in VLAN {}.", report.vlans);
        return if report.vlans.is_empty() { Ok(()) } else { output.prose("", &others) };
    }
    let cells = |row: &ServiceRow| {
        [row.isid.to_string(), row.vlan.to_string(), list(&row.ports), row.address.to_string()]
    };
    output
        .table(["ISID", "VLAN", "PORTS", "BACKBONE ADDRESS"], report.services.iter().map(cells))?;
    output.line("")?;
    let cells = |row: &CustomerRow| {
        let edge = row.edge.map(|edge| names.of(edge));
        [row.isid.to_string(), row.mac.to_string(), list(row.port), list(edge)]
    };
    let heading = ["ISID", "CUSTOMER", "PORT", "EDGE"];
    output.table_or("No customer address is learnt.", heading, report.customers.iter().map(cells))
}
