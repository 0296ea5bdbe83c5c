//! Reads the `[[interface]]` tables. Each becomes a port, whose device is a tap.

use super::node::{Node, keys};
use super::{Device, FullConfig, PortDevice, PortNumbers, names, read::Result};
use crate::settings::{Lldp, PortOptions, PortSettings};
use crate::types::{BadValue, PortNumber, Role, VlanId};
use std::{fmt, net::IpAddr};

const MAX_INTERFACES: usize = 8;
const MAX_ADDRESSES: usize = 16;
const LONGEST_NAME: usize = 15;
/// Their ports are numbered from here down, out of the way of the others.
const HIGHEST_NUMBER: u8 = 253;

/// The switch's own machine, as a host in a VLAN.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HostInterface {
    /// The name of the tap, and of its port.
    pub name: String,
    /// The port that leads to it.
    pub port: PortNumber,
    /// The machine's addresses there.
    pub addresses: Vec<Address>,
    /// The routers for its default routes.
    pub gateways: Vec<IpAddr>,
}

/// An IP address, with the length of its network's prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Address {
    /// The address.
    pub ip: IpAddr,
    /// The prefix's length, in bits.
    pub prefix: u8,
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.ip, self.prefix)
    }
}

fn host_ip(text: &str) -> Option<IpAddr> {
    let ip: IpAddr = text.trim().parse().ok()?;
    (!ip.is_unspecified() && !ip.is_multicast() && !ip.is_loopback()).then_some(ip)
}

fn with_prefix(text: &str) -> std::result::Result<Address, BadValue> {
    let read = || {
        let (ip, prefix) = text.split_once('/')?;
        let ip = host_ip(ip)?;
        let prefixes = 1..=if ip.is_ipv4() { 32 } else { 128 };
        Some(Address { ip, prefix: prefix.trim().parse().ok().filter(|it| prefixes.contains(it))? })
    };
    read().ok_or_else(|| BadValue::new(text, "a host's address and prefix, such as 192.0.2.200/24"))
}

/// It becomes part of a device's arguments, so it may hold nothing that has a meaning there.
fn tap_name(text: &str) -> std::result::Result<String, BadValue> {
    let is_good = text.len() <= LONGEST_NAME
        && !names::is_number(text)
        && text.starts_with(|it: char| it.is_ascii_alphanumeric())
        && text.chars().all(|it| it.is_ascii_alphanumeric() || "-_.".contains(it));
    let expected = format!("a name of up to {LONGEST_NAME} letters and digits, such as mgmt0");
    is_good.then(|| text.into()).ok_or_else(|| BadValue::new(text, &expected))
}

/// Adds the interfaces, and a port for each. The other ports must have been read.
pub(super) fn read(list: &Node<'_>, running: &PortNumbers, config: &mut FullConfig) -> Result<()> {
    for table in list.at_most(MAX_INTERFACES)? {
        keys!(table => name, vlan, address, gateway, number);
        let tap = name.checked(tap_name)?.ok_or_else(|| name.error("this key is required"))?;
        name.refuse_if(
            config.port_names().find(&tap).is_ok(),
            format!("a port is called {tap} already"),
        )?;
        let device = Device::Virtual(format!("net_tap_{tap},iface={tap}"));
        let is_free = |port: &PortNumber| !config.devices.contains_key(port);
        let given: Option<PortNumber> = number.parse()?;
        number.refuse_if(given.is_some_and(|it| !is_free(&it)), "another port has that number")?;
        let kept = running.get(device.name()).copied();
        let choices = given.into_iter().chain(kept);
        let port =
            choices.chain((1..=HIGHEST_NUMBER).rev().filter_map(PortNumber::new)).find(is_free);
        let port = port.ok_or_else(|| table.error("no port number is left"))?;

        let addresses = address.each(MAX_ADDRESSES, with_prefix)?;
        let router =
            |text: &str| host_ip(text).ok_or_else(|| BadValue::new(text, "a router's address"));
        let gateways = gateway.each(2, router)?;
        gateway.refuse_if(
            gateways.iter().any(|it| addresses.iter().all(|own| own.ip.is_ipv4() != it.is_ipv4())),
            "the interface has no address of that IP version",
        )?;
        let vlan = vlan.parse()?.unwrap_or(VlanId::DEFAULT);
        let settings =
            PortSettings { role: Role::Host, ..PortSettings::carrying(port, vlan.into()) };
        config.settings.ports.push(settings);
        config.devices.insert(port, PortDevice { device, mtu: None, queues: None });
        let options =
            PortOptions { name: Some(tap.clone()), lldp: Lldp::Off, ..PortOptions::default() };
        config.options.insert(port, options);
        config.interfaces.push(HostInterface { name: tap, port, addresses, gateways });
    }
    Ok(())
}
