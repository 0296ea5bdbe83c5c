//! `mtpd --check`: refuses all that a start would, as far as that is known without the devices.

use super::{cores, devices, dpdk_port, http, options, options::Options, server};
use crate::dpdk;
use crate::linux::{Link, Taps};
use anyhow::{Context, Result, ensure};
use mtp_core::config::{FullConfig, Hugepages};
use mtp_core::text::plural;

pub(super) fn run(options: &Options, config: &FullConfig) -> Result<()> {
    cores::Plan::new(&config.dpdk)?;
    server::check(config)?;
    http::check(config)?;
    check_before_start(config)?;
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

/// Refuses the devices that a running switch could not open.
pub(super) fn check_devices(config: &FullConfig) -> Result<()> {
    check(config, Taps::is_ours)
}

/// The same before a start. A tap may then be that of the switch which this one is to replace.
pub(super) fn check_before_start(config: &FullConfig) -> Result<()> {
    check(config, |_| true)
}

fn check(config: &FullConfig, may_have_tap: fn(&str) -> bool) -> Result<()> {
    for name in config.interfaces.iter().map(|it| &it.name) {
        ensure!(
            Link::find(name).ok().is_none_or(|link| link.is_tap() && may_have_tap(name)),
            "interface {name}: that name is taken by an interface of this machine; choose a new one for the tap"
        );
    }
    devices::check_count(config)?;
    let mut servers = Vec::new();
    for (port, given) in config.devices.iter().filter(|(_, it)| it.device.is_memif()) {
        let checked = dpdk::memif::check(&given.device, &mut servers);
        checked.with_context(|| format!("port {port}: cannot use {}", given.device.name()))?;
    }
    Ok(())
}
