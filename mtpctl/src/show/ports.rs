//! `show ports`: a row for each port, or all about one.

use crate::output::{Output, list};
use anyhow::Result;
use mtp_core::api::PortDetails;
use mtp_core::protocols::mtp::engine::Status;
use mtp_core::protocols::mtp::wire::USUAL_TPID;
use mtp_core::types::VlanSet;

/// A longer reason goes under the table.
const LONGEST_STATE: usize = 20;

/// The switch at the far end of its link, now or when that was last up.
fn neighbour(port: &PortDetails) -> Option<String> {
    let link = port.link.as_ref()?;
    Some(if link.its_name.is_empty() { link.switch.to_string() } else { link.its_name.clone() })
}

/// A few words for the table, and the whole story if those do not tell it.
pub(crate) fn state(port: &PortDetails) -> (String, Option<String>) {
    let view = &port.row.view;
    let has_any = |vlans: &Option<VlanSet>| vlans.clone().filter(|it| !it.is_empty());
    let is_plain = view.reason == view.status.to_string();
    let mut notes = Vec::from_iter((!is_plain).then(|| view.reason.clone()));
    let to = neighbour(port).map(|name| format!(" to {name}")).unwrap_or_default();
    let short = match (view.status, has_any(&port.forwarding), has_any(&port.spare)) {
        (Status::Up, Some(_), None) => format!("forwarding{to}"),
        (Status::Up, None, Some(_)) => format!("spare{to}"),
        (Status::Up, Some(forwarding), Some(spare)) => {
            notes.push(format!("forwarding in VLAN {forwarding}, and spare in VLAN {spare}"));
            format!("forwarding{to}")
        }
        (Status::Hosts, ..) if port.isolated => "serves hosts, isolated".into(),
        (Status::Down, ..) if port.shutdown => return ("closed: shut down".into(), None),
        (Status::Silent, ..) if port.link.is_some() => {
            format!("closed: {} is silent", list(neighbour(port)))
        }
        (status, ..) if status.to_string().len() <= LONGEST_STATE => status.to_string(),
        (Status::Mirror, ..) => "mirror".into(),
        (Status::Member, ..) => "LAG member".into(),
        _ => return ("closed".into(), Some(view.reason.clone())),
    };
    (short, (!notes.is_empty()).then(|| notes.join("; ")))
}

fn speed(port: &PortDetails) -> String {
    list(port.row.speed.map(|mbits| match mbits {
        ..1000 => format!("{mbits}M"),
        _ => format!("{}G", f64::from(mbits) / 1e3),
    }))
}

fn tagged(port: &PortDetails) -> String {
    let view = &port.row.view;
    match view.tpid {
        None => "tunnel".into(),
        Some(USUAL_TPID) => view.tagged.to_string(),
        Some(tpid) => format!("{} ({tpid:#x})", view.tagged),
    }
}

pub(super) fn table(output: &mut Output, rows: &[PortDetails]) -> Result<()> {
    let cells = |port: &PortDetails| {
        [
            port.row.view.number.to_string(),
            list(&port.name),
            port.row.device.split(',').next().unwrap_or_default().to_owned(),
            speed(port),
            list(port.mtu),
            list(port.row.view.vlan),
            tagged(port),
            port.row.drops.values().sum::<u64>().to_string(),
            state(port).0,
        ]
    };
    let heading = ["PORT", "NAME", "DEVICE", "SPEED", "MTU", "VLAN", "TAGGED", "DROPS", "STATE"];
    output.table(heading, rows.iter().map(cells))?;
    // Ports with the same story share it.
    let mut notes: Vec<(Vec<String>, String)> = Vec::new();
    for (port, note) in rows.iter().filter_map(|port| Some((port.row.view.number, state(port).1?)))
    {
        match notes.iter_mut().find(|(_, known)| *known == note) {
            Some((ports, _)) => ports.push(port.to_string()),
            None => notes.push((vec![port.to_string()], note)),
        }
    }
    for (ports, note) in notes {
        let noun = if ports.len() == 1 { "Port" } else { "Ports" };
        output.prose("", &format!("{noun} {}: {note}", ports.join(", ")))?;
    }
    Ok(())
}

/// Prints the table's row for one port, and then what the table has no room for.
pub(super) fn one(output: &mut Output, port: &PortDetails) -> Result<()> {
    table(output, std::slice::from_ref(port))?;
    let row = &port.row;
    let drops = row.drops.iter().filter(|(_, count)| **count > 0);
    let far_end =
        port.link.as_ref().map(|link| format!("{}, port {}", list(neighbour(port)), link.its_port));
    let role = match row.view.configured_role {
        configured if configured == row.view.role => configured.to_string(),
        configured => format!("{configured}, and found to be {}", row.view.role),
    };
    let facts = [
        ("Description", list(&port.description)),
        ("Device", row.device.clone()),
        ("Role", role),
        ("State", row.view.reason.clone()),
        (if row.view.status == Status::Up { "Neighbour" } else { "Last neighbour" }, list(far_end)),
        ("Forwards VLAN", list(&port.forwarding)),
        ("Spare in VLAN", list(&port.spare)),
        ("Frames", format!("{} in, {} out", row.rx_frames, row.tx_frames)),
        ("Drops", list(drops.map(|(reason, count)| format!("{reason}={count}")))),
    ];
    output.line("")?;
    for (name, value) in facts.iter().filter(|(_, value)| !value.is_empty()) {
        output.prose("", &format!("{name}: {value}"))?;
    }
    Ok(())
}
