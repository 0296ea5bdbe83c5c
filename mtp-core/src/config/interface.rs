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

impl Address {
    /// The bits that tell the hosts of its network apart.
    fn host_mask(self) -> u128 {
        let all = if self.ip.is_ipv4() { u32::MAX.into() } else { u128::MAX };
        all.checked_shr(self.prefix.into()).unwrap_or(0)
    }

    /// Whether a host of its network can have that address. In a network of two, both are hosts'.
    fn admits(self, ip: IpAddr) -> bool {
        let mask = self.host_mask();
        let host = bits(ip) & mask;
        let is_reserved = mask > 1 && (host == 0 || ip.is_ipv4() && host == mask);
        ip.is_ipv4() == self.ip.is_ipv4()
            && bits(ip) & !mask == bits(self.ip) & !mask
            && !is_reserved
    }
}

fn bits(ip: IpAddr) -> u128 {
    match ip {
        IpAddr::V4(ip) => ip.to_bits().into(),
        IpAddr::V6(ip) => ip.to_bits(),
    }
}

/// Such an IPv6 address is on every link, and means something only on its own.
fn is_link_local(ip: IpAddr) -> bool {
    matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local())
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
    let address = read().filter(|it| it.admits(it.ip));
    address
        .ok_or_else(|| BadValue::new(text, "a host's address and prefix, such as 192.0.2.200/24"))
}

/// It becomes part of a device's arguments, so it may hold nothing that has a meaning there.
fn tap_name(text: &str) -> std::result::Result<String, BadValue> {
    let is_good = text.len() <= LONGEST_NAME
        && !names::is_number(text)
        && text.starts_with(|it: char| it.is_ascii_alphanumeric())
        && text.chars().all(|it| it.is_ascii_alphanumeric() || "-_.".contains(it));
    let expected =
        format!("a name of up to {LONGEST_NAME} letters, digits and \"-_.\", such as mgmt0");
    is_good.then(|| text.into()).ok_or_else(|| BadValue::new(text, &expected))
}

/// Reads an interface's addresses, none of which the `others` may have.
fn addresses(key: &Node<'_>, others: &[HostInterface]) -> Result<Vec<Address>> {
    let addresses = key.each(MAX_ADDRESSES, with_prefix)?;
    for (at, Address { ip, .. }) in addresses.iter().enumerate() {
        let has_it = |list: &[Address]| list.iter().any(|it| it.ip == *ip);
        key.refuse_if(has_it(&addresses[..at]), format!("{ip} is given twice"))?;
        if let Some(other) = others.iter().find(|it| has_it(&it.addresses) && !is_link_local(*ip)) {
            return Err(key.error(format!("{} has {ip} already", other.name)));
        }
    }
    Ok(addresses)
}

/// Reads an interface's gateways, which it must be able to reach from its `addresses`.
fn gateways(key: &Node<'_>, addresses: &[Address]) -> Result<Vec<IpAddr>> {
    let router =
        |text: &str| host_ip(text).ok_or_else(|| BadValue::new(text, "a router's address"));
    let gateways = key.each(2, router)?;
    key.refuse_if(
        matches!(gateways[..], [one, other] if one.is_ipv4() == other.is_ipv4()),
        "give at most one for each IP version",
    )?;
    for &ip in &gateways {
        key.refuse_if(
            addresses.iter().all(|own| own.ip.is_ipv4() != ip.is_ipv4()),
            "the interface has no address of that IP version",
        )?;
        key.refuse_if(
            addresses.iter().any(|own| own.ip == ip),
            format!("{ip} is the interface's own address"),
        )?;
        key.refuse_if(
            !is_link_local(ip) && !addresses.iter().any(|own| own.admits(ip)),
            format!("{ip} is no host in the network of any of the interface's addresses"),
        )?;
    }
    Ok(gateways)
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

        let addresses = addresses(&address, &config.interfaces)?;
        let gateways = gateways(&gateway, &addresses)?;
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

#[cfg(test)]
mod tests {
    use super::*;

    /// What is wrong with a second interface that has these keys.
    fn fault(keys: &str) -> Option<String> {
        let text = format!(
            "port = [{{ device = 'a' }}]
            interface = [{{ name = 'm0', address = ['10.9.0.1/24', 'fe80::9/64'] }}, {{ name = 'm-1', {keys} }}]"
        );
        let read = FullConfig::from_toml(&text, &Default::default(), &PortNumbers::new());
        read.err().map(|error| error.message)
    }

    #[test]
    fn addresses_and_gateways_must_be_hosts_that_can_reach_each_other() {
        for keys in [
            "address = '192.0.2.0/31', gateway = '192.0.2.1'",
            "address = '192.0.2.255/32'",
            "address = '192.0.2.255/23', gateway = '192.0.3.0'",
            "address = ['2001:db8::2/64', 'fe80::9/64'], gateway = 'fe80::1'",
            "address = ['2001:db8::2/128', '2001:db9::2/64'], gateway = '2001:db9::1'",
        ] {
            assert_eq!(fault(keys), None, "{keys}");
        }
        for (keys, cause) in [
            ("address = '192.0.2.0/24'", "not a host's address"),
            ("address = '192.0.2.255/24'", "not a host's address"),
            ("address = '2001:db8::/64'", "not a host's address"),
            ("address = '10.9.0.1/16'", "m0 has 10.9.0.1 already"),
            ("address = ['10.0.0.2/8', '10.0.0.2/9']", "given twice"),
            ("address = '192.0.2.2/24', gateway = '192.0.3.1'", "no host in the network"),
            ("address = '192.0.2.2/24', gateway = '192.0.2.255'", "no host in the network"),
            ("address = '2001:db8::2/64', gateway = '2001:db9::1'", "no host in the network"),
            ("address = '192.0.2.2/24', gateway = '192.0.2.2'", "own address"),
            ("address = '10.0.0.2/8', gateway = ['10.0.0.1', '10.0.0.3']", "at most one"),
        ] {
            assert!(fault(keys).is_some_and(|it| it.contains(cause)), "{keys}: {:?}", fault(keys));
        }
    }
}
