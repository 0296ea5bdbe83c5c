//! Reads and writes the keys of snooping, of registration and of provider backbone bridging.

use super::node::Node;
use super::{FullConfig, read::Result};
use crate::settings::{PortOptions, PortSettings, Settings, Snooping, Tagging};
use crate::text::FileError;
use crate::types::{BadValue, Role, VlanSet};
use std::net::IpAddr;
use std::ops::RangeInclusive;
use toml::{Table, Value};

const MAX_GROUP_LIMIT: usize = 65_536;
/// 802.1Q reserves the others.
const SERVICE_IDS: RangeInclusive<u32> = 256..=0xff_fffe;

fn querier_address(text: &str) -> std::result::Result<IpAddr, BadValue> {
    let is_usable = |address: &IpAddr| match address {
        IpAddr::V4(ip) => {
            !(ip.is_unspecified() || ip.is_multicast() || ip.is_broadcast() || ip.is_loopback())
        }
        IpAddr::V6(ip) => ip.is_unicast_link_local(),
    };
    let expected = "a host's IPv4 address, or a link-local IPv6 address such as fe80::fa";
    text.trim().parse().ok().filter(is_usable).ok_or_else(|| BadValue::new(text, expected))
}

/// Reads the `[[vlan]]` tables' keys, one table at a time.
#[derive(Default)]
pub(super) struct SnoopingReader {
    snooping: Snooping,
    given: VlanSet,
    with_querier: VlanSet,
}

impl SnoopingReader {
    pub fn read(&mut self, [ids, snooping, querier]: [&Node<'_>; 3]) -> Result<()> {
        if let Some(is_on) = snooping.flag()? {
            let vlans = ids.new_vlans(&mut self.given, "has its snooping given twice")?;
            if is_on {
                self.snooping.vlans.add_all(&vlans);
            }
        }
        let addresses = querier.each(2, querier_address)?;
        if let [one, other] = addresses[..] {
            querier.refuse_if(one.is_ipv4() == other.is_ipv4(), "give one for each IP version")?;
        }
        if !addresses.is_empty() {
            let vlans = ids.new_vlans(&mut self.with_querier, "has its querier given twice")?;
            self.snooping.queriers.push((vlans, addresses));
        }
        Ok(())
    }

    pub fn finish(self, list: &Node<'_>) -> Result<Snooping> {
        match self.with_querier.difference(&self.snooping.vlans).first() {
            Some(vlan) => {
                Err(list.error(format!("VLAN {vlan} has a querier, which needs snooping = true")))
            }
            None => Ok(self.snooping),
        }
    }
}

/// Reads a port's keys. Its settings must have been read.
pub(super) fn read_port(
    [router, group_limit, registration, isid]: &[Node<'_>; 4],
    port: &PortSettings,
    switch: &Settings,
    options: &mut PortOptions,
) -> Result<()> {
    options.multicast_router = router.flag()?.unwrap_or(false);
    options.group_limit = group_limit.number(0..=MAX_GROUP_LIMIT)?;
    options.registration = registration.parse()?;
    registration.refuse_if(
        port.tagging == Tagging::Tunnel || port.role == Role::Switch,
        "it is for a trunk toward hosts or old bridges; a switch link carries all its VLANs",
    )?;
    options.isid = isid.number(SERVICE_IDS)?;
    isid.refuse_if(port.tagging != Tagging::Tunnel, "it needs mode = \"tunnel\"")?;
    isid.refuse_if(
        port.vlans.intersects(&switch.shortest),
        "a backbone VLAN cannot have shortest-path unicast",
    )
}

/// Refuses what the ports of backbone services cannot have together.
pub(super) fn check_services(config: &FullConfig) -> Result<()> {
    let ports = || config.settings.ports.iter().map(|it| (it, config.port_options(it.number).isid));
    let ports: Vec<_> = ports().collect();
    for (port, isid) in ports.iter().filter_map(|(port, isid)| Some((port, (*isid)?))) {
        let number = port.number;
        let clash = |(other, its): &(&PortSettings, Option<u32>)| {
            let shares_vlan = other.untagged == port.untagged;
            match its {
                Some(its) if *its == isid && !shares_vlan => {
                    Some("the same isid, and another vlan")
                }
                None if other.tagging == Tagging::Tunnel && shares_vlan => {
                    Some("the same vlan and no isid, so its customer could reach every service")
                }
                _ => None,
            }
            .map(|why| format!("port {number}: port {} has {why}", other.number))
        };
        if let Some(error) = ports.iter().find_map(clash) {
            return Err(FileError::whole(error));
        }
        if config.settings.statics.iter().any(|entry| entry.port == number) {
            return Err(FileError::whole(format!(
                "port {number} has an isid, and so no static address"
            )));
        }
    }
    Ok(())
}

pub(super) fn vlan_tables(snooping: &Snooping) -> Vec<Value> {
    let table = |vlans: &VlanSet, key: &str, value: Value| {
        Value::Table(Table::from_iter([
            ("ids".into(), vlans.to_string().into()),
            (key.into(), value),
        ]))
    };
    let on = (!snooping.vlans.is_empty()).then(|| table(&snooping.vlans, "snooping", true.into()));
    let queriers = snooping.queriers.iter().map(|(vlans, addresses)| {
        table(vlans, "querier", Vec::from_iter(addresses.iter().map(IpAddr::to_string)).into())
    });
    on.into_iter().chain(queriers).collect()
}
