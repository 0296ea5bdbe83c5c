//! `mtpd --check`: refuses all that a start would, as far as that is known without the devices.

use super::{cores, devices, dpdk_port, http, options, options::Options, server};
use crate::dpdk;
use anyhow::{Context, Result};
use mtp_core::config::{FullConfig, Hugepages};
use mtp_core::text::plural;

pub(super) fn run(options: &Options, config: &FullConfig) -> Result<()> {
    cores::Plan::new(&config.dpdk)?;
    server::check(config)?;
    http::check(config)?;
    check_devices(config)?;
    if config.dpdk.hugepages == Hugepages::On {
        // A switch that runs holds those that its next start will get.
        devices::need_hugepages(
            dpdk_port::budget(config).bytes(true),
            dpdk::hugepage_bytes(),
            "set up",
        )?;
    }
    for warning in options::warnings(config).into_iter().chain(options.missing(config)) {
        eprintln!("mtpd: warning: {warning}");
    }
    let ports = plural(config.devices.len(), "port");
    let vlans = config.settings.vlans();
    let noun = if vlans.len() == 1 { "VLAN" } else { "VLANs" };
    println!("The configuration is valid: {ports}, {noun} {vlans}.");
    Ok(())
}

/// Refuses the devices that could never be opened.
pub(super) fn check_devices(config: &FullConfig) -> Result<()> {
    devices::check_count(config)?;
    let mut servers = Vec::new();
    for (port, given) in config.devices.iter().filter(|(_, it)| it.device.is_memif()) {
        let checked = dpdk::memif::check(&given.device, &mut servers);
        checked.with_context(|| format!("port {port}: cannot use {}", given.device.name()))?;
    }
    Ok(())
}
