//! Writes a configuration as TOML.

use super::{Config, Dpdk, FullConfig, HostInterface, Hugepages, multicast, options};
use crate::settings::{Beat, PortSettings, Settings, StpSettings, Tagging, Unicast};
use crate::types::PortNumber;
use std::{fmt::Display, time::Duration};
use toml::{Table, Value};

/// A table of those keys that have a value.
fn table<const N: usize>(fields: [(&str, Option<Value>); N]) -> Table {
    fields.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect()
}

/// The same as a value, or `None` if no key has one.
fn section<const N: usize>(fields: [(&str, Option<Value>); N]) -> Option<Value> {
    Some(table(fields)).filter(|table| !table.is_empty()).map(Value::Table)
}

/// An array of those items that have a value, or `None` if none has.
fn list(items: impl IntoIterator<Item = Option<Value>>) -> Option<Value> {
    let items: Vec<Value> = items.into_iter().flatten().collect();
    (!items.is_empty()).then_some(Value::Array(items))
}

/// A string, or `None` if it would be empty.
fn text(value: impl Display) -> Option<Value> {
    Some(value.to_string()).filter(|text| !text.is_empty()).map(Value::String)
}

fn number(value: impl TryInto<i64>) -> Option<Value> {
    value.try_into().ok().map(Value::Integer)
}

fn time(value: Duration) -> Option<Value> {
    text(humantime::format_duration(value))
}

impl FullConfig {
    /// The configuration as a TOML file. Read back, it gives the same configuration.
    pub fn to_toml(&self) -> String {
        let is_interface = |port| self.interfaces.iter().any(|it| it.port == port);
        let ports = self.settings.ports.iter().map(|port| port.number);
        let ports = ports.filter(|&port| !is_interface(port));
        let mut all = self.switch_table();
        all.extend(table([("port", list(ports.map(|it| self.port_table(it).map(Value::Table))))]));
        all.to_string()
    }
}

impl Config {
    /// The configuration as a TOML file. Read back, it gives the same configuration.
    pub fn to_toml(&self) -> String {
        FullConfig::from(self.clone()).to_toml()
    }
}

impl FullConfig {
    /// All but the ports.
    pub(super) fn switch_table(&self) -> Table {
        let settings = &self.settings;
        let timers = settings.timers;
        // Left out while it is the default, so that release 0.1.0 can read the file.
        let beat = match self.beat {
            Beat::Auto => None,
            Beat::Off => text("off"),
            Beat::Every(interval) => time(interval),
        };
        let timers = section([
            ("hello", time(timers.hello)),
            ("dead_after", number(timers.dead_after)),
            ("quarantine", time(timers.quarantine)),
            ("max_quarantine", time(timers.max_quarantine)),
            ("beat", beat),
        ]);
        let roots = settings.roots.iter().map(|root| {
            section([("id", number(root.id.get())), ("vlans", Some(root.vlans.to_string().into()))])
        });
        let statics = settings.statics.iter().map(|entry| {
            let vlan = number(entry.vlan.get());
            let port = number(entry.port.get());
            section([("vlan", vlan), ("mac", text(entry.mac)), ("port", port)])
        });
        let keep = settings.keep;
        table([
            ("name", self.name.as_ref().and_then(text)),
            ("control_socket", self.control_socket.as_ref().and_then(|path| text(path.display()))),
            ("control_group", self.control_group.as_ref().and_then(text)),
            ("switch_id", self.switch_id.and_then(text)),
            ("log_config", self.log_config.as_ref().and_then(|path| text(path.display()))),
            ("key_file", self.key_file.as_ref().and_then(|path| text(path.display()))),
            ("dpdk", dpdk(&self.dpdk)),
            ("metrics", section([("listen", self.metrics_address.and_then(text))])),
            ("timers", timers),
            (
                "bridge",
                section([
                    ("mac_limit", number(self.mac_limit)),
                    ("ageing", time(self.ageing)),
                    ("advert_rate", settings.advert_rate.and_then(number)),
                ]),
            ),
            (
                "trees",
                section([("main_vids", number(keep.main_vids)), ("roots", number(keep.roots))]),
            ),
            ("stp", spanning_tree(&self.stp)),
            ("root", list(roots)),
            ("group", list(settings.groups.iter().map(|group| section([("vlans", text(group))])))),
            ("vlan", vlans(self)),
            ("lag", lags(self)),
            ("mirror", mirrors(settings)),
            ("static", list(statics)),
            ("interface", list(self.interfaces.iter().map(|it| self.interface_table(it)))),
        ])
    }

    fn interface_table(&self, interface: &HostInterface) -> Option<Value> {
        section([
            ("name", text(&interface.name)),
            ("number", number(interface.port.get())),
            ("vlan", number(self.settings.port(interface.port)?.untagged?.get())),
            ("address", list(interface.addresses.iter().map(text))),
            ("gateway", list(interface.gateways.iter().map(text))),
        ])
    }

    pub(super) fn port_table(&self, port: PortNumber) -> Option<Table> {
        let port = self.settings.port(port)?;
        let device = self.devices.get(&port.number)?;
        let mut keys = table([
            ("number", number(port.number.get())),
            ("device", text(&device.device)),
            ("mtu", device.mtu.and_then(number)),
            ("queues", device.queues.and_then(number)),
        ]);
        if !self.settings.set_aside().contains(port.number) {
            keys.extend(bridging(port));
        }
        keys.extend(options::write(&self.port_options(port.number)));
        if self.stp.ports.contains(port.number) {
            keys.insert("bpdu".into(), "stp".into());
        }
        Some(keys)
    }
}

/// Left out while unused, so that release 0.1.0 can read the file.
fn spanning_tree(stp: &StpSettings) -> Option<Value> {
    let table = section([
        ("priority", number(stp.priority)),
        ("address", text(stp.address)),
        ("hello", stp.timers.and_then(|it| time(it.hello))),
        ("max_age", stp.timers.and_then(|it| time(it.max_age))),
        ("forward_delay", stp.timers.and_then(|it| time(it.forward_delay))),
    ]);
    table.filter(|_| *stp != StpSettings::default())
}

fn dpdk(dpdk: &Dpdk) -> Option<Value> {
    let hugepages = match dpdk.hugepages {
        Hugepages::Auto => "auto",
        Hugepages::On => "on",
        Hugepages::Off => "off",
    };
    section([
        ("hugepages", text(hugepages)),
        ("control_core", dpdk.control_core.and_then(number)),
        ("forwarding_cores", list(dpdk.forwarding_cores.iter().copied().map(number))),
        ("control_polls", dpdk.control_polls.map(Value::Boolean)),
        ("eal_args", list(dpdk.eal_args.iter().map(|word| Some(word.as_str().into())))),
        ("burst", number(dpdk.burst)),
        ("descriptors", number(dpdk.descriptors)),
        ("link_interrupts", Some(dpdk.link_interrupts.into())),
        ("buffers", dpdk.buffers.and_then(number)),
        ("buffer_size", dpdk.buffer_size.and_then(number)),
    ])
}

/// The keys that say how a port bridges.
fn bridging(port: &PortSettings) -> Table {
    let egress = port.egress.as_ref();
    let costs = port
        .vlan_costs
        .iter()
        .map(|(vlans, cost)| section([("vlans", text(vlans)), ("cost", number(*cost))]));
    let storm = [
        ("broadcast", port.storm.broadcast),
        ("multicast", port.storm.multicast),
        ("unknown", port.storm.unknown),
    ];
    table([
        ("vlan", port.untagged.and_then(|vlan| number(vlan.get()))),
        ("tagged", text(port.tagged())),
        ("role", text(port.role)),
        ("cost", number(port.cost)),
        ("mac_limit", port.mac_limit.and_then(number)),
        ("bpdu", text(port.bpdu)),
        ("dialect", text(port.dialect)),
        ("mode", text(if port.tagging == Tagging::Tunnel { "tunnel" } else { "normal" })),
        ("tpid", port.tagging.tpid().and_then(|tpid| text(format!("{tpid:#x}")))),
        ("priority", number(port.priority)),
        ("classes", egress.and_then(|it| number(it.weights.len()))),
        ("class_map", egress.and_then(|it| list(it.map.map(number)))),
        ("weights", egress.and_then(|it| list(it.weights.iter().copied().map(number)))),
        ("queue_length", egress.and_then(|it| number(it.length))),
        ("rate", egress.and_then(|it| text(it.rate?))),
        ("storm", section(storm.map(|(kind, limit)| (kind, limit.and_then(number))))),
        ("vlan_costs", list(costs)),
    ])
}

fn ports(ports: &[PortNumber]) -> Option<Value> {
    list(ports.iter().map(|port| number(port.get())))
}

fn vlans(config: &FullConfig) -> Option<Value> {
    let settings = &config.settings;
    let snooping = multicast::vlan_tables(&config.snooping).into_iter().map(Some);
    let shortest = text(&settings.shortest)
        .map(|ids| section([("ids", Some(ids)), ("unicast", text(Unicast::Shortest))]));
    let priorities = settings
        .priorities
        .iter()
        .map(|(ids, priority)| section([("ids", text(ids)), ("priority", number(*priority))]));
    list(shortest.into_iter().chain(priorities).chain(snooping))
}

fn lags(config: &FullConfig) -> Option<Value> {
    list(config.settings.lags.iter().map(|lag| {
        section([
            ("ports", ports(&lag.ports)),
            ("lacp", text(lag.lacp)),
            ("lacp_rate", text(lag.rate)),
            ("fallback", config.port_options(lag.ports[0]).lacp_fallback.then_some(true.into())),
        ])
    }))
}

fn mirrors(settings: &Settings) -> Option<Value> {
    list(settings.mirrors.iter().map(|mirror| {
        section([
            ("to", number(mirror.to.get())),
            ("ports", ports(&mirror.ports)),
            ("direction", text(mirror.direction)),
            ("vlans", text(&mirror.vlans)),
        ])
    }))
}
