//! `show lldp` and `show version`, and the names of other switches.

use crate::client::Client;
use crate::output::{Output, list};
use anyhow::Result;
use mtp_core::api::{LaterRequest, Version};
use mtp_core::protocols::lldp::LldpRow;
use mtp_core::types::SwitchId;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// As many ids as fit one request.
const NAMES_AT_ONCE: usize = 128;

/// What switches are called, as far as that is known.
pub(super) struct Names(BTreeMap<SwitchId, String>);

impl Names {
    /// A switch of release 0.1.0 knows none.
    pub fn ask(client: &mut Client, ids: impl Iterator<Item = SwitchId>) -> Self {
        let ids = Vec::from_iter(BTreeSet::from_iter(ids));
        let mut ask = |ids: &[SwitchId]| {
            client.ask_later::<BTreeMap<_, _>>(&LaterRequest::ShowNames { switches: ids.into() })
        };
        Self(ids.chunks(NAMES_AT_ONCE).filter_map(|ids| ask(ids).ok()).flatten().collect())
    }

    /// A switch's name, or else its id.
    pub fn of(&self, id: SwitchId) -> String {
        self.0.get(&id).cloned().unwrap_or_else(|| id.to_string())
    }
}

pub(super) fn lldp(output: &mut Output, rows: &[LldpRow]) -> Result<()> {
    let cells = |row: &LldpRow| {
        [
            row.port.to_string(),
            if row.system_name.is_empty() { &row.chassis_id } else { &row.system_name }.clone(),
            row.port_id.clone(),
            row.port_description.clone(),
            list(&row.addresses),
            list(row.vlan),
            list(&row.capabilities),
        ]
    };
    let heading = ["PORT", "NEIGHBOUR", "ITS PORT", "DESCRIPTION", "ADDRESS", "VLAN", "IS"];
    output.table_or("No LLDP neighbour is heard.", heading, rows.iter().map(cells))
}

pub(super) fn version(output: &mut Output, version: &Version) -> Result<()> {
    let uptime = humantime::format_duration(Duration::from_secs(version.uptime_seconds as u64));
    let name = version.name.as_ref().map(|name| format!("{name}, ")).unwrap_or_default();
    output.prose("", &format!("mtpd {}, on {}", version.version, version.dpdk))?;
    output.prose("", &format!("Switch: {name}{}", version.id))?;
    output.line(format!("Uptime: {uptime}"))?;
    version.file.as_ref().map_or(Ok(()), |file| output.prose("", &format!("File: {file}")))
}
