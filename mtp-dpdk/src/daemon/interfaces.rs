//! Gives the machine's own interfaces their addresses, whenever their taps are made or the file changes.

use super::{Daemon, follow::Warnings, lock};
use crate::linux::{Link, addresses};
use anyhow::{Context, Result};
use mtp_core::config::{FullConfig, HostInterface};
use mtp_core::types::{MacAddr, SwitchId};
use std::collections::BTreeMap;

/// What was last done for each interface, by its index.
pub(super) type Applied = BTreeMap<u32, HostInterface>;

/// It is the same at each start, so that the neighbours' ARP entries stay right.
fn mac_address(switch: SwitchId, name: &str) -> MacAddr {
    let hash = crc32c::crc32c(&[&switch.0, name.as_bytes()].concat());
    MacAddr::from_u64(
        crate::dpdk::LOCALLY_ADMINISTERED | u64::from(switch.0[5]) << 32 | u64::from(hash),
    )
}

fn apply(
    index: u32,
    old: Option<&HostInterface>,
    new: &HostInterface,
    switch: SwitchId,
) -> Result<()> {
    match old {
        None => addresses::set_mac(index, mac_address(switch, &new.name))
            .context("cannot set its MAC address")?,
        Some(old) => {
            for gateway in &old.gateways {
                _ = addresses::route_by(index, *gateway, false);
            }
            for address in old.addresses.iter().filter(|it| !new.addresses.contains(it)) {
                _ = addresses::set(index, address, false);
            }
        }
    }
    for address in &new.addresses {
        addresses::set(index, address, true).with_context(|| format!("cannot add {address}"))?;
    }
    for gateway in &new.gateways {
        addresses::route_by(index, *gateway, true)
            .with_context(|| format!("cannot route by {gateway}"))?;
    }
    Ok(())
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
            let Ok(Link { index, .. }) = Link::find(&interface.name) else { continue };
            let old = before.get(&index);
            match (old != Some(interface)).then(|| apply(index, old, interface, self.id)) {
                Some(Err(error)) => {
                    warnings
                        .insert((Some(interface.port), format!("{}: {error:#}", interface.name)));
                    applied.extend(old.map(|old| (index, old.clone())));
                }
                _ => _ = applied.insert(index, interface.clone()),
            }
        }
        warnings
    }
}
