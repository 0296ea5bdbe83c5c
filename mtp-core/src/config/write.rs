//! A configuration as TOML, with every default filled in.

use super::{Config, Hugepages};
use crate::settings::PortSettings;
use std::{fmt::Display, time::Duration};
use toml::{Table, Value};

/// Leaves out the keys that have no value.
fn table<const N: usize>(fields: [(&str, Option<Value>); N]) -> Table {
    fields.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect()
}

fn section<const N: usize>(fields: [(&str, Option<Value>); N]) -> Option<Value> {
    Some(table(fields)).filter(|table| !table.is_empty()).map(Value::Table)
}

fn list(items: impl IntoIterator<Item = Option<Value>>) -> Option<Value> {
    let items: Vec<Value> = items.into_iter().flatten().collect();
    (!items.is_empty()).then_some(Value::Array(items))
}

fn text(value: impl Display) -> Option<Value> {
    Some(value.to_string()).filter(|text| !text.is_empty()).map(Value::String)
}

fn number(value: impl TryInto<i64>) -> Option<Value> {
    value.try_into().ok().map(Value::Integer)
}

fn time(value: Duration) -> Option<Value> {
    text(humantime::format_duration(value))
}

impl Config {
    /// Read back, it gives the same configuration.
    pub fn to_toml(&self) -> String {
        let (settings, dpdk, timers) = (&self.settings, &self.dpdk, self.settings.timers);
        let hugepages = match dpdk.hugepages {
            Hugepages::Auto => "auto",
            Hugepages::On => "on",
            Hugepages::Off => "off",
        };
        let dpdk = section([
            ("hugepages", text(hugepages)),
            ("control_core", dpdk.control_core.and_then(number)),
            ("forwarding_cores", list(dpdk.forwarding_cores.iter().copied().map(number))),
            ("control_polls", dpdk.control_polls.map(Value::Boolean)),
            ("eal_args", list(dpdk.eal_args.iter().map(|word| Some(word.as_str().into())))),
            ("burst", number(dpdk.burst)),
            ("descriptors", number(dpdk.descriptors)),
            ("link_interrupts", Some(dpdk.link_interrupts.into())),
        ]);
        let timers = section([
            ("hello", time(timers.hello)),
            ("dead_after", number(timers.dead_after)),
            ("quarantine", time(timers.quarantine)),
            ("max_quarantine", time(timers.max_quarantine)),
        ]);
        let roots = settings.roots.iter().map(|root| {
            section([("id", number(root.id.get())), ("vlans", Some(root.vlans.to_string().into()))])
        });
        let statics = settings.statics.iter().map(|entry| {
            let (vlan, port) = (number(entry.vlan.get()), number(entry.port.get()));
            section([("vlan", vlan), ("mac", text(entry.mac)), ("port", port)])
        });
        let keep = settings.keep;
        table([
            ("name", self.name.as_ref().and_then(text)),
            ("control_socket", self.control_socket.as_ref().and_then(|path| text(path.display()))),
            ("control_group", self.control_group.as_ref().and_then(text)),
            ("switch_id", self.switch_id.and_then(text)),
            ("log_config", self.log_config.as_ref().and_then(|path| text(path.display()))),
            ("dpdk", dpdk),
            ("metrics", section([("listen", self.metrics_address.and_then(text))])),
            ("timers", timers),
            (
                "bridge",
                section([("mac_limit", number(self.mac_limit)), ("ageing", time(self.ageing))]),
            ),
            (
                "trees",
                section([("main_vids", number(keep.main_vids)), ("roots", number(keep.roots))]),
            ),
            ("root", list(roots)),
            ("group", list(settings.groups.iter().map(|group| section([("vlans", text(group))])))),
            ("port", list(settings.ports.iter().map(|port| self.port_table(port)))),
            ("static", list(statics)),
        ])
        .to_string()
    }

    fn port_table(&self, port: &PortSettings) -> Option<Value> {
        let device = self.devices.get(&port.number)?;
        section([
            ("number", number(port.number.get())),
            ("device", text(&device.device)),
            ("vlan", port.untagged.and_then(|vlan| number(vlan.get()))),
            ("tagged", text(port.tagged())),
            ("role", text(port.role)),
            ("cost", number(port.cost)),
            ("mtu", device.mtu.and_then(number)),
            ("queues", device.queues.and_then(number)),
        ])
    }
}
