//! Every key, with its default and its limits.

use super::{Config, Device, Dpdk, Hugepages, PortDevice, node::Node};
use crate::bridge::BURST;
use crate::settings::*;
use crate::table::MAX_LIMIT;
use crate::text::FileError;
use crate::types::{BadValue, MacAddr, PortNumber, VlanId, VlanSet};
use std::collections::{BTreeMap, HashSet};
use std::{path::PathBuf, time::Duration};

type Result<T> = std::result::Result<T, FileError>;

const MOST_STATICS: usize = 65_536;
const LAST_CORE: usize = 1023;

pub(super) fn config(top: &Node<'_>) -> Result<Config> {
    let [
        name,
        control_socket,
        control_group,
        metrics,
        switch_id,
        log_config,
        dpdk_table,
        timers_table,
        bridge,
        trees,
        root,
        group,
        port,
        fixed,
    ] = top.fields([
        "name",
        "control_socket",
        "control_group",
        "metrics",
        "switch_id",
        "log_config",
        "dpdk",
        "timers",
        "bridge",
        "trees",
        "root",
        "group",
        "port",
        "static",
    ])?;
    let [mac_limit, ageing, mtu] = bridge.fields(["mac_limit", "ageing", "mtu"])?;
    let [listen] = metrics.fields(["listen"])?;
    let [main_vids, roots] = trees.fields(["main_vids", "roots"])?;
    let (devices, ports) = ports(&port, mtu.number(MTU_RANGE)?)?;
    let keep = Keep {
        main_vids: main_vids.number(1..=MAX_MAIN_VIDS)?.unwrap_or(Keep::default().main_vids),
        roots: roots.number(1..=MAX_ROOTS)?.unwrap_or(Keep::default().roots),
    };
    let settings = Settings {
        name: name.text()?.unwrap_or_default(),
        timers: timers(&timers_table)?,
        keep,
        roots: self::roots(&root)?,
        groups: groups(&group)?,
        statics: statics(&fixed, &ports)?,
        ports,
    };
    if name.text()?.is_some_and(|name| !(1..=LONGEST_NAME).contains(&name.len())) {
        return Err(name.error(format!("a name has 1 to {LONGEST_NAME} bytes")));
    }
    Ok(Config {
        name: name.text()?,
        control_socket: control_socket.text()?.map(PathBuf::from),
        control_group: control_group.text()?,
        metrics_address: listen.checked(|text| {
            let expected = "an address and a port, such as 127.0.0.1:9850";
            text.trim().parse().map_err(|_| BadValue::new(text, expected))
        })?,
        switch_id: switch_id.is_given().then(|| station(&switch_id)).transpose()?,
        log_config: log_config.text()?.map(PathBuf::from),
        dpdk: dpdk(&dpdk_table)?,
        mac_limit: mac_limit.number(1..=MAX_LIMIT)?.unwrap_or(1 << 20),
        ageing: ageing
            .duration(Duration::from_secs(1)..=Duration::from_secs(1_036_800))?
            .unwrap_or(Duration::from_secs(300)),
        devices,
        settings,
    })
}

fn dpdk(table: &Node<'_>) -> Result<Dpdk> {
    let [
        hugepages,
        control_core,
        forwarding_cores,
        control_polls,
        eal_args,
        burst,
        descriptors,
        link_interrupts,
    ] = table.fields([
        "hugepages",
        "control_core",
        "forwarding_cores",
        "control_polls",
        "eal_args",
        "burst",
        "descriptors",
        "link_interrupts",
    ])?;
    let mut dpdk = Dpdk {
        hugepages: hugepages.parse()?.unwrap_or(Hugepages::Auto),
        control_core: control_core.number(0..=LAST_CORE)?,
        forwarding_cores: Vec::new(),
        control_polls: control_polls.flag()?,
        eal_args: eal_args
            .items()
            .iter()
            .filter_map(|item| item.text().transpose())
            .collect::<Result<_>>()?,
        burst: burst.number(8..=BURST)?.unwrap_or(BURST),
        descriptors: descriptors.number(64..=16_384)?.unwrap_or(1024),
        link_interrupts: link_interrupts.flag()?.unwrap_or(true),
    };
    for item in forwarding_cores.items() {
        let Some(core) = item.number(0..=LAST_CORE)? else { continue };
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
    Ok(dpdk)
}

fn timers(table: &Node<'_>) -> Result<Timers> {
    let [hello, dead_after, quarantine, max_quarantine] =
        table.fields(["hello", "dead_after", "quarantine", "max_quarantine"])?;
    let (default, waits) = (Timers::default(), Duration::ZERO..=Duration::from_secs(3600));
    Ok(Timers {
        hello: hello.duration(HELLO_RANGE)?.unwrap_or(default.hello),
        dead_after: dead_after.number(2..=1000)?.unwrap_or(default.dead_after),
        quarantine: quarantine.duration(waits.clone())?.unwrap_or(default.quarantine),
        max_quarantine: max_quarantine.duration(waits)?.unwrap_or(default.max_quarantine),
    })
}

/// A list of tables, refused before it is read if it is too long.
fn tables<'a>(list: &Node<'a>, most: usize) -> Result<Vec<Node<'a>>> {
    Some(list.items())
        .filter(|items| items.len() <= most)
        .ok_or_else(|| list.error(format!("the limit is {most}")))
}

fn roots(list: &Node<'_>) -> Result<Vec<RootSettings>> {
    let root = |table: &Node<'_>| {
        let [id, vlans] = table.fields(["id", "vlans"])?;
        Ok(RootSettings { id: id.required()?, vlans: vlans.vlans()?.unwrap_or_else(VlanSet::all) })
    };
    tables(list, VlanId::COUNT)?.iter().map(root).collect()
}

fn groups(list: &Node<'_>) -> Result<Vec<VlanSet>> {
    let mut grouped = VlanSet::default();
    let group = |table: &Node<'_>| {
        let [vlans] = table.fields(["vlans"])?;
        let group = vlans
            .vlans()?
            .filter(|group| !group.is_empty())
            .ok_or_else(|| vlans.error("a group needs VLANs"))?;
        match group.iter().find(|&vlan| !grouped.insert(vlan)) {
            Some(vlan) => Err(vlans.error(format!("VLAN {vlan} is in two groups"))),
            None => Ok(group.clone()),
        }
    };
    tables(list, VlanId::COUNT)?.iter().map(group).collect()
}

fn ports(
    list: &Node<'_>,
    default_mtu: Option<u16>,
) -> Result<(BTreeMap<PortNumber, PortDevice>, Vec<PortSettings>)> {
    let keys = ["number", "device", "vlan", "tagged", "role", "cost", "mtu", "queues"];
    let tables = tables(list, u8::MAX.into())?
        .iter()
        .map(|table| table.fields(keys))
        .collect::<Result<Vec<_>>>()?;
    if tables.is_empty() {
        return Err(FileError::whole("there is no port; a switch needs at least one device"));
    }
    let given = tables
        .iter()
        .map(|[number, ..]| number.parse())
        .collect::<Result<Vec<Option<PortNumber>>>>()?;
    let named =
        tables.iter().map(|[_, device, ..]| device.required()).collect::<Result<Vec<Device>>>()?;
    let mut free = match given.iter().any(Option::is_some) {
        true => (1..=u8::MAX)
            .filter_map(PortNumber::new)
            .filter(|&free| !given.contains(&Some(free)))
            .collect(),
        false => Device::numbers(&named),
    }
    .into_iter();
    let (mut devices, mut ports) = (BTreeMap::<PortNumber, PortDevice>::new(), Vec::new());
    for (([number_key, device_key, vlan, tagged, role, cost, mtu, queues], number), device) in
        tables.iter().zip(&given).zip(named)
    {
        let number =
            number.or_else(|| free.next()).ok_or_else(|| list.error("no port number is left"))?;
        if devices.values().any(|known| known.device.name() == device.name()) {
            return Err(device_key.error(format!("{} is given twice", device.name())));
        }
        let (mtu, queues) = (mtu.number(MTU_RANGE)?.or(default_mtu), queues.number(1..=128)?);
        if devices.insert(number, PortDevice { device, mtu, queues }).is_some() {
            return Err(number_key.error(format!("port {number} is given twice")));
        }
        let mut vlans = tagged.vlans()?.unwrap_or_default();
        let untagged = vlan.parse()?.or(vlans.is_empty().then_some(VlanId::DEFAULT));
        // A range may well span the untagged VLAN, as in `tagged = "all"`. It stays untagged.
        untagged.into_iter().for_each(|vlan| _ = vlans.insert(vlan));
        ports.push(PortSettings {
            number,
            untagged,
            vlans,
            role: role.parse()?.unwrap_or_default(),
            cost: cost.number(1..=MAX_COST)?.unwrap_or(1),
            mtu: mtu.unwrap_or(DEFAULT_MTU),
        });
    }
    Ok((devices, ports))
}

fn statics(list: &Node<'_>, ports: &[PortSettings]) -> Result<Vec<StaticEntry>> {
    let mut seen = HashSet::new();
    let entry = |table: &Node<'_>| {
        let [vlan, mac, port] = table.fields(["vlan", "mac", "port"])?;
        let entry = StaticEntry {
            vlan: vlan.parse()?.unwrap_or(VlanId::DEFAULT),
            mac: station(&mac)?,
            port: port.required()?,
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
    tables(list, MOST_STATICS)?.iter().map(entry).collect()
}

fn station(node: &Node<'_>) -> Result<MacAddr> {
    let address: MacAddr = node.required()?;
    address
        .is_station()
        .then_some(address)
        .ok_or_else(|| node.error(format!("{address} is a group address or all zeros")))
}
