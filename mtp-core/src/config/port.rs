//! Reads the `[[port]]` tables.

use super::node::{Node, keys};
use super::{
    Device, PortDevice, PortNames, PortNumbers, hints, multicast, numbers, options, read::Result,
};
use crate::datapath::fdb::MAX_LIMIT;
use crate::settings::*;
use crate::text::FileError;
use crate::types::{BadValue, PortNumber, PortSet, Role, VlanId, VlanSet, keywords};
use std::collections::BTreeMap;

const MAX_QUEUES: u16 = 128;
const MAX_WEIGHT: u16 = 1000;
const MAX_QUEUE_LENGTH: usize = 16_384;
/// The highest limit of storm control, in frames a second.
const MAX_STORM_LIMIT: u32 = 100_000_000;
/// The FDB files other switches' hosts under this port number and the next.
const FIRST_REMOTE_PORT: u8 = 254;

/// The keys of a `[[port]]` table. The first eight are each port's own, and the rest the bridge's.
const KEYS: [&str; 30] = [
    "number",
    "device",
    "mtu",
    "queues",
    "name",
    "description",
    "shutdown",
    "lldp",
    "isolated",
    "vlan",
    "tagged",
    "role",
    "cost",
    "vlan_costs",
    "mac_limit",
    "storm",
    "bpdu",
    "dialect",
    "mode",
    "tpid",
    "priority",
    "classes",
    "class_map",
    "weights",
    "queue_length",
    "rate",
    "multicast_router",
    "group_limit",
    "registration",
    "isid",
];

keywords! {
    /// The values of the key `mode`.
    Mode {
        Normal "normal",
        Tunnel "tunnel",
    }
}

keywords! {
    /// The values of the key `bpdu`.
    BpduKey {
        Flood "flood",
        Stp "stp",
        Drop "drop",
        Guard "guard",
        Filter "filter",
    }
}

/// A `[[port]]` table whose number and device are known, and whose other keys are still to be read.
pub(super) struct Table<'a> {
    pub number: PortNumber,
    device: Device,
    pub options: PortOptions,
    keys: [Node<'a>; KEYS.len()],
}

/// Finds each port's device and number, which other tables refer to.
pub(super) fn identify<'a>(list: &Node<'a>, running: &PortNumbers) -> Result<Vec<Table<'a>>> {
    let tables = list.at_most(u8::MAX.into())?;
    let tables = tables.iter().map(|table| table.fields(KEYS)).collect::<Result<Vec<_>>>()?;
    if tables.is_empty() {
        return Err(FileError::whole("there is no port; a switch needs at least one device"));
    }
    let given: Vec<Option<PortNumber>> =
        tables.iter().map(|[number, ..]| number.parse()).collect::<Result<_>>()?;
    let named: Vec<Device> =
        tables.iter().map(|[_, device, ..]| device.required()).collect::<Result<_>>()?;
    let numbers = numbers::choose(&named, &given, running);
    let mut ports: Vec<Table<'a>> = Vec::new();
    for ((keys, number), device) in tables.into_iter().zip(numbers).zip(named.clone()) {
        let number = number.ok_or_else(|| list.error("no port number is left"))?;
        let [number_key, device_key, _, _, name, description, shutdown, lldp, isolated, ..] = &keys;
        let mut options = options::read([name, description, shutdown, lldp])?;
        options.isolated = isolated.flag()?.unwrap_or(false);
        if let Some(text) = &options.name {
            let is_device = |other: &Device| other.name() == text && *other != device;
            let is_taken = ports.iter().any(|known| known.options.name == options.name);
            name.refuse_if(
                is_taken || named.iter().any(is_device),
                format!("another port is called {text:?} already"),
            )?;
        }
        if ports.iter().any(|known| known.device.name() == device.name()) {
            return Err(device_key.error(format!("{} is given twice", device.name())));
        }
        if ports.iter().any(|known| known.number == number) {
            return Err(number_key.error(format!("port {number} is given twice")));
        }
        ports.push(Table { number, device, options, keys });
    }
    Ok(ports)
}

pub(super) fn names(tables: &[Table<'_>]) -> PortNames {
    let mut names = PortNames::default();
    for table in tables {
        names.add(table.number, table.device.name(), table.options.name.as_deref());
    }
    names
}

/// Reads the rest of each table. Adds the ports to `switch`, and returns their devices.
/// Those that speak spanning tree are also added to `stp`, and `options` are completed.
pub(super) fn read(
    tables: Vec<Table<'_>>,
    default_mtu: Option<u16>,
    switch: &mut Settings,
    (stp, options): (&mut PortSet, &mut OptionsByPort),
) -> Result<BTreeMap<PortNumber, PortDevice>> {
    let mut devices = BTreeMap::new();
    for Table { number, device, keys, .. } in tables {
        let [_, _, mtu, queues, _, _, _, _, bridged @ ..] = keys;
        let mtu = mtu.number(MTU_RANGE)?.or(default_mtu);
        let queues = queues.number(1..=MAX_QUEUES)?;
        devices.insert(number, PortDevice { device, mtu, queues });
        let mut port = PortSettings::carrying(number, VlanSet::default());
        port.mtu = mtu.unwrap_or(DEFAULT_MTU);
        if switch.set_aside().contains(number) {
            let why = match switch.lag_of(number) {
                Some(lag) => {
                    format!("a member has the settings of port {}", lag.ports[0])
                }
                None => "a port that a mirror sends to does nothing else".into(),
            };
            let given = Vec::from_iter(bridged.iter().filter(|key| key.is_given()));
            if let Some(first) = given.first() {
                let names = Vec::from_iter(given.iter().map(|key| key.name())).join(" ");
                return Err(first.error(format!("{why}; take out of port {number}: {names}")));
            }
        } else {
            let [usual @ .., router, group_limit, registration, isid] = bridged;
            bridging(&mut port, &usual, switch, stp)?;
            let later = [router, group_limit, registration, isid];
            multicast::read_port(&later, &port, switch, options.entry(number).or_default())?;
        }
        switch.ports.push(port);
    }
    Ok(devices)
}

/// Reads the keys that say how a port bridges.
fn bridging(
    port: &mut PortSettings,
    keys: &[Node<'_>; 18],
    switch: &Settings,
    stp: &mut PortSet,
) -> Result<()> {
    let [
        _isolated,
        vlan,
        tagged,
        role,
        cost,
        vlan_costs,
        mac_limit,
        storm,
        bpdu,
        dialect,
        mode,
        tpid,
        priority,
        queues @ ..,
    ] = keys;
    port.vlans = tagged.vlans()?.unwrap_or_default();
    if let Ok(Some(list)) = vlan.vlans() {
        let hint = format!("a port has one untagged VLAN; for several, write: tagged = \"{list}\"");
        vlan.refuse_if(list.len() > 1, hint)?;
    }
    port.untagged = vlan.parse()?.or(port.vlans.is_empty().then_some(VlanId::DEFAULT));
    // A range may well span the native VLAN, as in `tagged = "all"`. It stays untagged.
    if let Some(vlan) = port.untagged {
        port.vlans.insert(vlan);
    }
    port.cost = cost.number(1..=MAX_COST)?.unwrap_or(1);
    port.vlan_costs = costs(vlan_costs)?;
    port.mac_limit = mac_limit.number(1..=MAX_LIMIT)?;
    mac_limit.refuse_if(
        port.number.get() >= FIRST_REMOTE_PORT && !switch.shortest.is_empty(),
        "with shortest-path unicast, ports 254 and 255 cannot have a limit; choose a lower number",
    )?;
    port.storm = self::storm(storm)?;
    let policy = bpdu.parse()?.unwrap_or_default();
    port.bpdu = match policy {
        BpduKey::Flood | BpduKey::Stp => Bpdu::Flood,
        BpduKey::Drop | BpduKey::Filter => Bpdu::Drop,
        BpduKey::Guard => Bpdu::Guard,
    };
    port.priority = priority.number(0..=7)?.unwrap_or(0);
    port.egress = egress(queues)?;
    port.dialect = dialect.parse()?.unwrap_or_default();
    port.tagging = tpid.checked(tagging)?.unwrap_or_default();

    if let Some(hint) = hints::for_mode(&mode.text()?.unwrap_or_default()) {
        return Err(mode.error(hint));
    }
    let is_tunnel = mode.parse()? == Some(Mode::Tunnel);
    let is_classic = port.dialect != Dialect::Native;
    dialect.refuse_if(is_tunnel && is_classic, "a tunnel port leads to no switch of ours")?;
    tpid.refuse_if(is_tunnel, "a tunnel port reads no tag; give it on the trunks")?;
    let speaks_stp = policy == BpduKey::Stp;
    bpdu.refuse_if(
        speaks_stp && (is_tunnel || is_classic || port.tagging == Tagging::Provider),
        "a tunnel port, a classic port or a port with tpid 0x88a8 cannot speak spanning tree",
    )?;
    stp.set(port.number, speaks_stp);
    if !is_tunnel && !is_classic {
        port.role = role.parse()?.unwrap_or_default();
        return Ok(());
    }
    let kind = if is_tunnel { "tunnel" } else { "classic" };
    let its_role = if is_tunnel { Role::Host } else { Role::Switch };
    tagged.refuse_if(true, format!("a {kind} port has one VLAN; give it as vlan"))?;
    role.refuse_if(
        role.parse()? != Some(its_role),
        format!("a {kind} port has the role {its_role}"),
    )?;
    port.role = its_role;
    if is_tunnel {
        port.tagging = Tagging::Tunnel;
    }
    Ok(())
}

/// Reads the key `tpid`. TOML has made a number of `0x88a8`, unless it was in quotes.
fn tagging(text: &str) -> std::result::Result<Tagging, BadValue> {
    match text.trim().to_lowercase().as_str() {
        "0x8100" | "8100" | "33024" => Ok(Tagging::Customer),
        "0x88a8" | "88a8" | "34984" => Ok(Tagging::Provider),
        _ => Err(BadValue::new(text, "0x8100 or 0x88a8")),
    }
}

/// Reads the key `vlan_costs`.
fn costs(list: &Node<'_>) -> Result<Vec<(VlanSet, u32)>> {
    let mut taken = VlanSet::default();
    let cost = |table: &Node<'_>| {
        keys!(table => vlans, cost);
        let number =
            cost.number(1..=MAX_COST)?.ok_or_else(|| cost.error("this key is required"))?;
        Ok((vlans.new_vlans(&mut taken, "has two costs")?, number))
    };
    list.at_most(MAX_VLAN_COSTS)?.iter().map(cost).collect()
}

fn storm(table: &Node<'_>) -> Result<Storm> {
    keys!(table => broadcast, multicast, unknown);
    let limit = |key: Node<'_>| key.number(1..=MAX_STORM_LIMIT);
    Ok(Storm {
        broadcast: limit(broadcast)?,
        multicast: limit(multicast)?,
        unknown: limit(unknown)?,
    })
}

/// Reads the keys of the egress queues. A port with none of them has no queues.
fn egress(keys: &[Node<'_>; 5]) -> Result<Option<Egress>> {
    let [classes, class_map, weights, length, rate] = keys;
    if !keys.iter().any(Node::is_given) {
        return Ok(None);
    }
    let map: Vec<u8> = class_map.numbers(0..=7)?;
    let shares: Vec<u16> = weights.numbers(0..=MAX_WEIGHT)?;
    let implied = weights.is_given().then_some(shares.len().clamp(1, PRIORITIES));
    let implied = implied.or(map.iter().max().map(|&top| usize::from(top) + 1));
    let count = classes.number(1..=PRIORITIES)?.or(implied).unwrap_or(PRIORITIES);
    weights.refuse_if(
        shares.len() != count,
        format!("give a weight for each of the {count} classes"),
    )?;
    class_map.refuse_if(
        map.len() != PRIORITIES || map.iter().any(|&class| usize::from(class) >= count),
        format!("give a class from 0 to {} for each of the 8 priorities", count - 1),
    )?;
    let strict = Egress::strict(count);
    Ok(Some(Egress {
        map: map.try_into().unwrap_or(strict.map),
        length: length.number(1..=MAX_QUEUE_LENGTH)?.unwrap_or(strict.length),
        weights: if weights.is_given() { shares } else { strict.weights },
        rate: rate.parse()?,
    }))
}
