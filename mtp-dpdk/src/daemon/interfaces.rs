//! Keeps the machine's own interfaces at the addresses and routes that the file gives them.

use super::{Daemon, follow::Warnings, lock};
use crate::linux::{Link, addresses};
use mtp_core::config::{FullConfig, HostInterface};
use mtp_core::types::{MacAddr, SwitchId};
use std::collections::BTreeMap;

/// What was last asked of each interface, by its index.
pub(super) type Applied = BTreeMap<u32, HostInterface>;

/// It is the same at each start, so that the neighbours' ARP entries stay right.
fn mac_address(switch: SwitchId, name: &str) -> MacAddr {
    let hash = crc32c::crc32c(&[&switch.0, name.as_bytes()].concat());
    MacAddr::from_u64(
        crate::dpdk::LOCALLY_ADMINISTERED | u64::from(switch.0[5]) << 32 | u64::from(hash),
    )
}

/// Takes away what the file no longer has. What is gone already is no error.
fn remove_old(index: u32, old: &HostInterface, new: &HostInterface) {
    for gateway in old.gateways.iter().filter(|it| !new.gateways.contains(it)) {
        _ = addresses::route_by(index, *gateway, false);
    }
    for address in old.addresses.iter().filter(|it| !new.addresses.contains(it)) {
        _ = addresses::set(index, address.ip, address.prefix, false);
    }
}

/// Adds whatever is missing, and returns what has failed. It is done at every look, since the kernel
/// drops the routes and IPv6 addresses of a link that goes down.
fn add_missing(link: &Link, interface: &HostInterface) -> Vec<String> {
    let mut failures = Vec::new();
    for address in &interface.addresses {
        if let Err(error) = addresses::set(link.index, address.ip, address.prefix, true) {
            failures.push(format!("cannot add {address}: {error}"));
        }
    }
    for gateway in interface.gateways.iter().filter(|_| link.is_up()) {
        if let Err(error) = addresses::route_by(link.index, *gateway, true) {
            failures.push(format!("cannot route by {gateway}: {error}"));
        }
    }
    failures
}

impl Daemon {
    /// Returns what is amiss.
    pub(super) fn follow_interfaces(&self, config: &FullConfig) -> Warnings {
        let mut applied = lock(&self.interfaces);
        let before = std::mem::take(&mut *applied);
        let mut warnings = Warnings::new();
        for interface in
            config.interfaces.iter().filter(|it| matches!(self.device(it.port), Ok(Some(_))))
        {
            let Ok(link) = Link::find(&interface.name) else { continue };
            let mut warn = |text: String| {
                warnings.insert((Some(interface.port), format!("{}: {text}", interface.name)));
            };
            if let Some(old) = before.get(&link.index) {
                remove_old(link.index, old, interface);
            } else if let Err(error) =
                addresses::set_mac(&link, mac_address(self.id, &interface.name))
            {
                warn(format!("cannot set its MAC address: {error}"));
                continue;
            }
            for failure in add_missing(&link, interface) {
                warn(failure);
            }
            applied.insert(link.index, interface.clone());
        }
        warnings
    }
}
