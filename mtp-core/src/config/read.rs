//! The keys of the whole switch, with their defaults and limits.

use super::node::{Node, keys};
use super::{
    Config, Dpdk, FullConfig, Hugepages, PortNames, PortNumbers, interface, multicast, port,
    services, stp,
};
use crate::datapath::bridge::BURST;
use crate::datapath::fdb::MAX_LIMIT;
use crate::datapath::sweeper::DEFAULT_AGEING;
use crate::settings::*;
use crate::text::FileError;
use crate::types::{BadValue, MacAddr, VlanId, VlanSet};
use std::{
    collections::HashSet, net::SocketAddr, ops::RangeInclusive, path::PathBuf, time::Duration,
};

/// A value, or what is wrong with the file.
pub(super) type Result<T> = std::result::Result<T, FileError>;

const MAX_STATICS: usize = 65_536;
const MAX_CORES: usize = 64;
const LAST_CORE: usize = 1023;
const MAX_EAL_ARGS: usize = 256;
const MAX_ADVERT_RATE: u32 = 100_000_000;
const MAX_QUARANTINE: Duration = Duration::from_secs(3600);
/// Twelve days.
const MAX_AGEING: Duration = Duration::from_secs(12 * 24 * 3600);
const DEFAULT_MAC_LIMIT: usize = 1 << 20;
const DEFAULT_DESCRIPTORS: u16 = 1024;

/// Reads and checks the whole configuration.
pub(super) fn config(top: &Node<'_>, running: &PortNumbers) -> Result<FullConfig> {
    keys!(top => name, control_socket, control_group, metrics, switch_id, log_config, key_file,
        dpdk: dpdk_table, timers: timers_table, bridge, trees, root, group, vlan, lag, mirror, port,
        static: fixed, stp: stp_table, interface: interfaces);
    keys!(bridge => mac_limit, ageing, mtu, advert_rate);
    keys!(metrics => listen);
    keys!(trees => main_vids, roots);
    let keep = Keep {
        main_vids: main_vids.number(1..=MAX_MAIN_VIDS)?.unwrap_or(Keep::default().main_vids),
        roots: roots.number(1..=MAX_ROOTS)?.unwrap_or(Keep::default().roots),
    };
    let (timers, beat) = timers(&timers_table)?;
    let mut settings = Settings {
        name: name.text()?.unwrap_or_default(),
        timers,
        keep,
        roots: self::roots(&root)?,
        groups: vlan_groups(&group)?,
        advert_rate: advert_rate.number(1..=MAX_ADVERT_RATE)?,
        ..Settings::default()
    };
    let tables = port::identify(&port, running)?;
    let names = port::names(&tables);
    let mut options: OptionsByPort =
        tables.iter().map(|it| (it.number, it.options.clone())).collect();
    let snooping = services::vlans(&vlan, &mut settings)?;
    for lead in services::lags(&lag, &names, &mut settings)?.iter() {
        options.entry(lead).or_default().lacp_fallback = true;
    }
    services::mirrors(&mirror, &names, &mut settings)?;
    let mut stp = stp::read(&stp_table)?;
    let devices =
        port::read(tables, mtu.number(MTU_RANGE)?, &mut settings, (&mut stp.ports, &mut options))?;
    settings.statics = statics(&fixed, &settings.ports, &names)?;
    if name.text()?.is_some_and(|name| !(1..=LONGEST_NAME).contains(&name.len())) {
        return Err(name.error(format!("a name has 1 to {LONGEST_NAME} bytes")));
    }
    let base = Config {
        name: name.text()?,
        control_socket: control_socket.text()?.map(PathBuf::from),
        control_group: control_group.text()?,
        metrics_address: listen.checked(socket_address)?,
        switch_id: switch_id.is_given().then(|| station(&switch_id)).transpose()?,
        log_config: log_config.text()?.map(PathBuf::from),
        key_file: key_file.text()?.map(PathBuf::from),
        dpdk: dpdk(&dpdk_table)?,
        mac_limit: mac_limit.number(1..=MAX_LIMIT)?.unwrap_or(DEFAULT_MAC_LIMIT),
        ageing: self::ageing(&ageing)?.unwrap_or(DEFAULT_AGEING),
        devices,
        settings,
    };
    let mut config = FullConfig { base, stp, beat, options, interfaces: Vec::new(), snooping };
    multicast::check_services(&config)?;
    interface::read(&interfaces, running, &mut config)?;
    Ok(config)
}

/// With no address before the port, it is every address of the machine.
fn socket_address(text: &str) -> std::result::Result<SocketAddr, BadValue> {
    let whole = match text.trim().to_lowercase().rsplit_once(':') {
        Some(("", port)) => format!("0.0.0.0:{port}"),
        Some(("localhost", port)) => format!("127.0.0.1:{port}"),
        _ => text.trim().into(),
    };
    whole.parse().map_err(|_| BadValue::new(text, "an address and a port, such as 127.0.0.1:9850"))
}

/// A bare number is seconds, as on every other switch.
fn ageing(key: &Node<'_>) -> Result<Option<Duration>> {
    if key.text()?.is_some_and(|text| text.trim().parse::<i64>().is_ok()) {
        return Ok(key.number(1..=MAX_AGEING.as_secs())?.map(Duration::from_secs));
    }
    key.duration(Duration::from_secs(1)..=MAX_AGEING)
}

/// Reads a list such as `2`, `2-3` or `2,4-7`.
fn cores(text: &str) -> std::result::Result<Vec<RangeInclusive<usize>>, BadValue> {
    let core = |text: &str| text.trim().parse().ok().filter(|&core| core <= LAST_CORE);
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(core(first)?..=core(last)?).filter(|range| !range.is_empty())
    };
    let expected = format!("a core from 0 to {LAST_CORE}, or a list such as \"2-3\"");
    text.split(',').map(range).collect::<Option<_>>().ok_or_else(|| BadValue::new(text, &expected))
}

fn dpdk(table: &Node<'_>) -> Result<Dpdk> {
    keys!(table => hugepages, control_core, forwarding_cores, control_polls, eal_args, burst,
        descriptors, link_interrupts, buffers, buffer_size);
    let mut dpdk = Dpdk {
        hugepages: hugepages.parse()?.unwrap_or(Hugepages::Auto),
        control_core: control_core.number(0..=LAST_CORE)?,
        forwarding_cores: Vec::new(),
        control_polls: control_polls.flag()?,
        eal_args: eal_args
            .at_most(MAX_EAL_ARGS)?
            .iter()
            .filter_map(|item| item.text().transpose())
            .collect::<Result<_>>()?,
        burst: burst.number(8..=BURST)?.unwrap_or(BURST),
        descriptors: descriptors.number(64..=16_384)?.unwrap_or(DEFAULT_DESCRIPTORS),
        link_interrupts: link_interrupts.flag()?.unwrap_or(true),
        buffers: buffers.number(1024..=1 << 24)?,
        buffer_size: buffer_size.number(2048..=16_384)?,
    };
    for item in forwarding_cores.at_most(MAX_CORES)? {
        for core in item.checked(cores)?.into_iter().flatten().flatten() {
            item.refuse_if(
                dpdk.forwarding_cores.len() == MAX_CORES,
                format!("the limit is {MAX_CORES}"),
            )?;
            if dpdk.forwarding_cores.contains(&core) {
                return Err(item.error(format!("core {core} is given twice")));
            }
            if dpdk.control_core == Some(core) {
                return Err(item.error(format!(
                    "core {core} is the control core; a core that polls needs its own"
                )));
            }
            dpdk.forwarding_cores.push(core);
        }
    }
    Ok(dpdk)
}

fn timers(table: &Node<'_>) -> Result<(Timers, Beat)> {
    keys!(table => hello, dead_after, quarantine, max_quarantine, beat);
    let default = Timers::default();
    let waits = Duration::ZERO..=MAX_QUARANTINE;
    let timers = Timers {
        hello: hello.duration(HELLO_RANGE)?.unwrap_or(default.hello),
        dead_after: dead_after.number(2..=1000)?.unwrap_or(default.dead_after),
        quarantine: quarantine.duration(waits.clone())?.unwrap_or(default.quarantine),
        max_quarantine: max_quarantine.duration(waits)?.unwrap_or(default.max_quarantine),
    };
    Ok((timers, beat.checked(self::beat)?.unwrap_or_default()))
}

fn beat(text: &str) -> std::result::Result<Beat, BadValue> {
    match text.trim().to_lowercase().as_str() {
        "auto" => Ok(Beat::Auto),
        "off" | "false" => Ok(Beat::Off),
        time => {
            let time = humantime::parse_duration(time).ok().filter(|it| Beat::RANGE.contains(it));
            let expected = "\"auto\", \"off\", or a time from \"10us\" to \"50ms\"";
            time.map(Beat::Every).ok_or_else(|| BadValue::new(text, expected))
        }
    }
}

fn roots(list: &Node<'_>) -> Result<Vec<RootSettings>> {
    let root = |table: &Node<'_>| {
        keys!(table => id, vlans);
        Ok(RootSettings { id: id.required()?, vlans: vlans.vlans()?.unwrap_or_else(VlanSet::all) })
    };
    list.at_most(VlanId::COUNT)?.iter().map(root).collect()
}

fn vlan_groups(list: &Node<'_>) -> Result<Vec<VlanSet>> {
    let mut grouped = VlanSet::default();
    let group = |table: &Node<'_>| {
        keys!(table => vlans);
        vlans.new_vlans(&mut grouped, "is in two groups")
    };
    list.at_most(VlanId::COUNT)?.iter().map(group).collect()
}

fn statics(list: &Node<'_>, ports: &[PortSettings], names: &PortNames) -> Result<Vec<StaticEntry>> {
    let mut seen = HashSet::new();
    let entry = |table: &Node<'_>| {
        keys!(table => vlan, mac, port);
        let entry = StaticEntry {
            vlan: vlan.parse()?.unwrap_or(VlanId::DEFAULT),
            mac: station(&mac)?,
            port: port.port(names)?,
        };
        if !ports.iter().any(|port| port.number == entry.port && port.vlans.contains(entry.vlan)) {
            return Err(
                port.error(format!("there is no port {} in VLAN {}", entry.port, entry.vlan))
            );
        }
        if !seen.insert((entry.vlan, entry.mac)) {
            return Err(mac.error(format!("{} is given twice in VLAN {}", entry.mac, entry.vlan)));
        }
        Ok(entry)
    };
    list.at_most(MAX_STATICS)?.iter().map(entry).collect()
}

/// Reads a MAC address that one station can have.
pub(super) fn station(node: &Node<'_>) -> Result<MacAddr> {
    let address: MacAddr = node.required()?;
    if !address.is_station() {
        return Err(node.error(format!("{address} is a group address or all zeros")));
    }
    Ok(address)
}
