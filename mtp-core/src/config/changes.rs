//! What a new configuration would change on a running switch, and what that would disturb.

use super::FullConfig;
use crate::settings::PortSettings;
use crate::types::{PortNumber, PortSet};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use toml::{Table, Value};

/// A list of tables that is longer than this is only counted.
const LONGEST_SHOWN: usize = 4;

/// One difference between two configurations.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Change {
    /// The port that it concerns, if just one.
    pub port: Option<PortNumber>,
    /// What changes, in words.
    pub change: String,
    /// What that disturbs, if anything.
    pub disturbs: Option<String>,
}

/// Each key whose value differs, with both values in words. A table's keys are compared one by one.
fn differences(prefix: &str, old: &Table, new: &Table) -> Vec<(String, String)> {
    let shown = |value: Option<&Value>| match value {
        None => "unset".into(),
        Some(Value::Array(items)) if items.len() > LONGEST_SHOWN && items[0].is_table() => {
            format!("{} tables", items.len())
        }
        Some(value) => value.to_string(),
    };
    let empty = Table::new();
    let mut found = Vec::new();
    for key in old.keys().chain(new.keys()).collect::<BTreeSet<_>>() {
        let values = [old, new].map(|table| table.get(key));
        let path = format!("{prefix}{key}");
        match values.map(|value| value.map_or(Some(&empty), Value::as_table)) {
            [Some(old), Some(new)] => found.extend(differences(&format!("{path}."), old, new)),
            _ if values[0] == values[1] => {}
            _ => {
                let [was, is] = values.map(shown);
                found.push((path.clone(), format!("{path} changes from {was} to {is}")));
            }
        }
    }
    found
}

/// What a change of one of the whole switch's keys disturbs.
fn switch_harm(key: &str) -> Option<&'static str> {
    Some(match key {
        "root" => "the trees of those VLANs may form anew, and their addresses are then flushed",
        "group" => "those VLANs are blocked on each link until the neighbour groups them alike",
        "lag" => "a LAG that is new, or has another first port, starts afresh",
        "interface" => "connections to an address that goes are lost",
        "stp.priority" | "stp.address" => "the old bridges' spanning tree forms anew",
        _ => return None,
    })
}

/// What a change of one of a port's keys disturbs.
fn port_harm(
    key: &str,
    new: &PortSettings,
    is_link: bool,
    shuts_down: bool,
) -> Option<&'static str> {
    Some(match key {
        "shutdown" if shuts_down => "the port goes down",
        "vlan" | "mode" | "tpid" if is_link => {
            "its link restarts, and those VLANs stay blocked on it until the neighbour agrees"
        }
        "role" | "dialect" if is_link => "its link restarts, and the trees go round it meanwhile",
        "role" if new.role != crate::types::Role::Host => {
            "it is blocked while it listens for a switch"
        }
        "tagged" if is_link => "a VLAN that only one end carries is blocked on its link",
        "vlan" | "tagged" | "mode" | "tpid" => "its hosts lose the VLANs that it leaves",
        "registration" => "its tagged VLANs are blocked until its neighbour declares them",
        "isid" => "its customer leaves its service",
        "cost" | "vlan_costs" if is_link => "trees may move to or from its link",
        "classes" | "class_map" | "weights" | "queue_length" | "rate" => {
            "the frames in its egress queues are dropped"
        }
        _ => return None,
    })
}

impl FullConfig {
    /// How `new` differs from this configuration, on a switch whose switch links are `links`.
    pub fn changes_to(&self, new: &Self, links: PortSet) -> Vec<Change> {
        let mut changes = Vec::new();
        let mut add = |port, change, disturbs: Option<&str>| {
            changes.push(Change { port, change, disturbs: disturbs.map(Into::into) });
        };
        for (key, change) in differences("", &self.switch_table(), &new.switch_table()) {
            let reroutes = key == "vlan" && self.settings.shortest != new.settings.shortest;
            let restarts = reroutes.then_some("the links that carry those VLANs restart");
            add(None, change, restarts.or(switch_harm(&key)));
        }
        if self.settings.keys != new.settings.keys {
            let harm = "a link whose neighbour accepts none of them is blocked";
            add(None, "the shared keys change".into(), Some(harm));
        }
        for &port in self.devices.keys().chain(new.devices.keys()).collect::<BTreeSet<_>>() {
            let [old_keys, new_keys] = [self, new].map(|config| config.port_table(port));
            let [was, is] =
                [self, new].map(|config| config.devices.get(&port).map(|it| &it.device));
            let is_link = links.contains(port);
            if let (true, Some(old_keys), Some(new_keys), Some(settings)) =
                (was == is, old_keys, new_keys, new.settings.port(port))
            {
                for (key, change) in differences("", &old_keys, &new_keys) {
                    let harm = port_harm(&key, settings, is_link, new.port_options(port).shutdown);
                    add(Some(port), format!("port {port}: {change}"), harm);
                }
                continue;
            }
            if let Some(device) = was {
                let harm =
                    if is_link { "the trees go round its link" } else { "its hosts are cut off" };
                add(Some(port), format!("port {port} ({}) is removed", device.name()), Some(harm));
            }
            if let Some(device) = is {
                add(Some(port), format!("port {port} ({}) is added", device.name()), None);
            }
        }
        changes
    }
}
