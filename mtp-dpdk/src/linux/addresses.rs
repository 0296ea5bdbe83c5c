//! Gives an interface its addresses and its default routes.

use super::link::{self, Link};
use super::netlink::{ask, attribute};
use mtp_core::types::MacAddr;
use nix::errno::Errno;
use std::net::IpAddr;

/// Above that of the routes that DHCP clients and network managers make, so those come first.
const METRIC: u32 = 4096;
const LINK_LOCAL_PREFIX: u8 = 64;

fn family_and_bytes(ip: IpAddr) -> (u8, Vec<u8>) {
    match ip {
        IpAddr::V4(ip) => (libc::AF_INET as u8, ip.octets().into()),
        IpAddr::V6(ip) => (libc::AF_INET6 as u8, ip.octets().into()),
    }
}

/// Adding what is there already is no error.
fn change([add, remove]: [u16; 2], adds: bool, body: &[Vec<u8>]) -> nix::Result<()> {
    let (kind, flags) = if adds { (add, libc::NLM_F_CREATE) } else { (remove, 0) };
    match ask(kind, flags, &body.concat()) {
        Err(Errno::EEXIST) => Ok(()),
        other => other.map(drop),
    }
}

/// The IPv6 link-local address that the kernel makes of a MAC address (EUI-64).
fn link_local(MacAddr([a, b, c, d, e, f]): MacAddr) -> IpAddr {
    [0xfe, 0x80, 0, 0, 0, 0, 0, 0, a ^ 2, b, c, 0xff, 0xfe, d, e, f].into()
}

/// Sets the MAC address. A link-local address that was made of the old one follows it.
pub fn set_mac(link: &Link, address: MacAddr) -> nix::Result<()> {
    let request =
        [link::header(link.index, 0, 0), attribute(libc::IFLA_ADDRESS, &address.0)].concat();
    ask(libc::RTM_SETLINK, 0, &request)?;
    match link.address.map(|old| set(link.index, link_local(old), LINK_LOCAL_PREFIX, false)) {
        Some(Ok(())) => set(link.index, link_local(address), LINK_LOCAL_PREFIX, true),
        _ => Ok(()),
    }
}

/// Adds an address, or removes it.
pub fn set(index: u32, ip: IpAddr, prefix: u8, adds: bool) -> nix::Result<()> {
    let (family, ip) = family_and_bytes(ip);
    // An `ifaddrmsg`.
    let header = [[family, prefix, 0, libc::RT_SCOPE_UNIVERSE], index.to_ne_bytes()].concat();
    let body = [header, attribute(libc::IFA_LOCAL, &ip), attribute(libc::IFA_ADDRESS, &ip)];
    change([libc::RTM_NEWADDR, libc::RTM_DELADDR], adds, &body)
}

/// Adds a default route, or removes it.
pub fn route_by(index: u32, gateway: IpAddr, adds: bool) -> nix::Result<()> {
    let (family, ip) = family_and_bytes(gateway);
    // An `rtmsg`.
    let kind =
        [libc::RT_TABLE_MAIN, libc::RTPROT_STATIC, libc::RT_SCOPE_UNIVERSE, libc::RTN_UNICAST];
    let body = [
        [[family, 0, 0, 0], kind, [0; 4]].concat(),
        attribute(libc::RTA_GATEWAY, &ip),
        attribute(libc::RTA_OIF, &index.to_ne_bytes()),
        attribute(libc::RTA_PRIORITY, &METRIC.to_ne_bytes()),
    ];
    change([libc::RTM_NEWROUTE, libc::RTM_DELROUTE], adds, &body)
}
