//! What a new configuration would change on a running switch, and what that would disturb.

use super::FullConfig;
use super::differences::differences;
use crate::settings::{Lacp, LagSettings, PortSettings, Tagging};
use crate::types::{PortNumber, PortSet, Role, VlanSet};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use toml::{Table, Value};

/// The keys of a port that stay while it is a LAG's member, or sends a mirror's copies.
const OWN_KEYS: [&str; 6] = ["mtu", "queues", "name", "description", "shutdown", "lldp"];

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
    /// Whether it is no difference, but something in the new configuration that is probably not meant.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_warning: bool,
}

impl Change {
    /// A change of the whole switch that disturbs nothing.
    pub fn harmless(change: String) -> Self {
        Self { port: None, change, disturbs: None, is_warning: false }
    }

    /// A warning about the new configuration.
    pub fn warning(text: String) -> Self {
        Self { is_warning: true, ..Self::harmless(text) }
    }
}

/// Two configurations, and the differences that have been found.
struct Comparison<'a> {
    old: &'a FullConfig,
    new: &'a FullConfig,
    links: PortSet,
    changes: Vec<Change>,
}

/// Takes the tables of a list out of a configuration's, in the order of its settings.
fn take_tables(table: &mut Table, list: &str) -> Vec<Table> {
    let Some(Value::Array(items)) = table.remove(list) else { return Vec::new() };
    items.iter().filter_map(Value::as_table).cloned().collect()
}

fn lacks_any<T: PartialEq>(new: &[T], old: &[T]) -> bool {
    old.iter().any(|item| !new.contains(item))
}

/// What a change of one of a LAG's keys disturbs.
fn lag_harm(key: &str, old: &LagSettings, new: &LagSettings) -> Option<&'static str> {
    Some(match key {
        "ports" if lacks_any(&new.ports, &old.ports) => {
            "a member that leaves goes down for a moment, and its flows move to the others"
        }
        "lacp" if old.lacp == Lacp::Off => "its members are out of use until LACP agrees",
        "lacp" if new.lacp == Lacp::Off => "a partner that speaks LACP stops using its members",
        _ => return None,
    })
}

impl Comparison<'_> {
    fn add(&mut self, port: Option<PortNumber>, change: String, disturbs: Option<&str>) {
        self.changes.push(Change {
            port,
            disturbs: disturbs.map(Into::into),
            ..Change::harmless(change)
        });
    }

    /// What a change of one of the whole switch's keys disturbs.
    fn switch_harm(&self, key: &str) -> Option<&'static str> {
        let has_links = !self.links.is_empty();
        Some(match key {
            "root" if has_links => {
                "the trees of those VLANs may form anew, and their addresses are then flushed"
            }
            "group" if has_links => {
                "those VLANs are blocked on each link until the neighbour groups them alike"
            }
            "vlan" if has_links && self.old.settings.shortest != self.new.settings.shortest => {
                "the links that carry those VLANs restart"
            }
            "stp.priority" | "stp.address" if !self.old.stp.ports.is_empty() => {
                "the old bridges' spanning tree forms anew"
            }
            _ => return None,
        })
    }

    fn switch(&mut self) {
        let mut tables = [self.old, self.new].map(FullConfig::switch_table);
        let lags = tables.each_mut().map(|table| take_tables(table, "lag"));
        let interfaces = tables.each_mut().map(|table| take_tables(table, "interface"));
        for (key, change) in differences(&tables[0], &tables[1]) {
            self.add(None, change, self.switch_harm(&key));
        }
        if self.old.settings.keys != self.new.settings.keys {
            let harm = "a link whose neighbour accepts none of them is blocked";
            self.add(
                None,
                "the shared keys change".into(),
                (!self.links.is_empty()).then_some(harm),
            );
        }
        self.lags(&lags);
        self.interfaces(&interfaces);
    }

    /// A LAG is known by its first port.
    fn lags(&mut self, [old_tables, new_tables]: &[Vec<Table>; 2]) {
        let [old, new] = [self.old, self.new].map(|config| &config.settings.lags);
        for (was, old_keys) in old.iter().zip(old_tables) {
            let first = was.ports[0];
            let Some((is, new_keys)) =
                new.iter().zip(new_tables).find(|(it, _)| it.ports[0] == first)
            else {
                let harm = "its members go down for a moment";
                self.add(Some(first), format!("LAG {first} is removed"), Some(harm));
                continue;
            };
            for (key, change) in differences(old_keys, new_keys) {
                self.add(Some(first), format!("LAG {first}: {change}"), lag_harm(&key, was, is));
            }
        }
        for is in new.iter().filter(|is| old.iter().all(|was| was.ports[0] != is.ports[0])) {
            let first = is.ports[0];
            let members = Vec::from_iter(is.ports.iter().map(ToString::to_string)).join(", ");
            let harm = (is.lacp != Lacp::Off).then_some("it carries nothing until LACP agrees");
            self.add(Some(first), format!("LAG {first} (members {members}) is added"), harm);
        }
    }

    fn interfaces(&mut self, [old_tables, new_tables]: &[Vec<Table>; 2]) {
        let [old, new] = [self.old, self.new].map(|config| &config.interfaces);
        for (was, old_keys) in old.iter().zip(old_tables) {
            let name = &was.name;
            let Some((is, new_keys)) = new.iter().zip(new_tables).find(|(it, _)| it.name == *name)
            else {
                let harm = "the connections through it are lost";
                self.add(Some(was.port), format!("interface {name} is removed"), Some(harm));
                continue;
            };
            let loses_address =
                was.addresses.iter().any(|old| is.addresses.iter().all(|it| it.ip != old.ip));
            for (key, change) in differences(old_keys, new_keys) {
                let harm = match key.as_str() {
                    "address" if loses_address => {
                        Some("connections to an address that goes are lost")
                    }
                    "gateway" if lacks_any(&is.gateways, &was.gateways) => {
                        Some("the default route by the old gateway goes")
                    }
                    "vlan" => Some("the hosts of the old VLAN no longer reach the machine there"),
                    _ => None,
                };
                self.add(Some(was.port), format!("interface {name}: {change}"), harm);
            }
        }
        for is in new.iter().filter(|is| old.iter().all(|was| was.name != is.name)) {
            self.add(Some(is.port), format!("interface {} is added", is.name), None);
        }
    }

    /// What a change of one of a port's keys disturbs.
    fn port_harm(&self, key: &str, old: &PortSettings, new: &PortSettings) -> Option<String> {
        let is_link = self.links.contains(old.number);
        let lost: VlanSet = old.tagged().without(&new.vlans).collect();
        let harm = match key {
            "shutdown" if self.new.shut_down().contains(new.number) => "the port goes down",
            "vlan" | "mode" | "tpid" if is_link => {
                "its link restarts, and those VLANs stay blocked on it until the neighbour agrees"
            }
            "role" | "dialect" if is_link => {
                "its link restarts, and the trees go round it meanwhile"
            }
            "role" if new.role == Role::Auto => "it is blocked while it listens for a switch",
            "role" if new.role == Role::Switch => "it is blocked until it hears a switch",
            "tagged" if !lost.is_empty() => {
                let who = if is_link { "its link loses" } else { "its hosts lose" };
                return Some(format!("{who} VLAN {lost}"));
            }
            "vlan" => match old.untagged {
                Some(vlan) if new.vlans.contains(vlan) => {
                    return Some(format!("its hosts must tag VLAN {vlan}"));
                }
                Some(vlan) => return Some(format!("its hosts lose VLAN {vlan}")),
                None => {
                    let vlan = new.untagged.filter(|&vlan| old.vlans.contains(vlan))?;
                    return Some(format!("its hosts get VLAN {vlan} without a tag"));
                }
            },
            "mode" | "tpid" if !old.tagged().is_empty() || key == "mode" => {
                "its hosts' tags are read differently"
            }
            "registration"
                if self.new.port_options(new.number).registration.is_some() && !is_link =>
            {
                "its tagged VLANs are blocked until its neighbour declares them"
            }
            "isid" if self.old.port_options(old.number).isid.is_some() => {
                "its customer leaves the service that it is in"
            }
            "isid" if old.tagging == Tagging::Tunnel => {
                "its customer reaches only the ports that have that isid"
            }
            "cost" | "vlan_costs" if is_link => "trees may move to or from its link",
            "classes" | "class_map" | "weights" | "queue_length" | "rate"
                if old.egress.is_some() =>
            {
                "the frames in its egress queues are dropped"
            }
            _ => return None,
        };
        Some(harm.into())
    }

    /// What is disturbed when a port goes, or stops bridging.
    fn loss_harm(&self, port: PortNumber) -> Option<&'static str> {
        let settings = &self.old.settings;
        if self.old.shut_down().contains(port) {
            None
        } else if self.links.contains(port) {
            Some("the trees go round its link")
        } else if settings.mirrors.iter().any(|mirror| mirror.to == port) {
            Some("the mirror's copies stop")
        } else {
            // What a member's going disturbs is said of its LAG.
            (!settings.set_aside().contains(port)).then_some("its hosts are cut off")
        }
    }

    fn port(&mut self, port: PortNumber) {
        let configs = [self.old, self.new];
        let [was, is] = configs.map(|config| {
            let is_interface = config.interfaces.iter().any(|it| it.port == port);
            config.devices.get(&port).filter(|_| !is_interface).map(|it| &it.device)
        });
        if was != is || was.is_none() {
            if let Some(device) = was {
                let change = format!("port {port} ({}) is removed", device.name());
                self.add(Some(port), change, self.loss_harm(port));
            }
            if let Some(device) = is {
                self.add(Some(port), format!("port {port} ({}) is added", device.name()), None);
            }
            return;
        }
        let [Some(old_keys), Some(new_keys)] = configs.map(|it| it.port_table(port)) else {
            return;
        };
        let [Some(old), Some(new)] = configs.map(|it| it.settings.port(port)) else { return };
        let [bridged, bridges] = configs.map(|it| !it.settings.set_aside().contains(port));
        if bridged && !bridges {
            self.add(
                Some(port),
                format!("port {port} stops bridging on its own"),
                self.loss_harm(port),
            );
        } else if bridges && !bridged {
            self.add(
                Some(port),
                format!("port {port} bridges on its own, in VLAN {}", new.vlans),
                None,
            );
        }
        let was_up = !self.old.shut_down().contains(port);
        // A tunnel has no `tpid`, so the default one comes and goes with the mode.
        let has_own_tpid = [old, new].iter().any(|it| it.tagging == Tagging::Provider);
        for (key, change) in differences(&old_keys, &new_keys) {
            if key == "tpid" && !has_own_tpid {
                continue;
            }
            if bridged == bridges || OWN_KEYS.contains(&key.as_str()) {
                let harm = self.port_harm(&key, old, new).filter(|_| was_up);
                self.add(Some(port), format!("port {port}: {change}"), harm.as_deref());
            }
        }
    }
}

impl FullConfig {
    /// How `new` differs from this configuration, on a switch whose switch links are `links`.
    pub fn changes_to(&self, new: &Self, links: PortSet) -> Vec<Change> {
        let mut comparison = Comparison { old: self, new, links, changes: Vec::new() };
        comparison.switch();
        for &port in self.devices.keys().chain(new.devices.keys()).collect::<BTreeSet<_>>() {
            comparison.port(port);
        }
        comparison.changes
    }
}
