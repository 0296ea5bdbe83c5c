//! mtpd, of this build or another.

use crate::forwarding::Options;
use crate::load::services::{ISID, OWN_EDGE};
use crate::load::workload::{Service, Workload};
use crate::process::{self, Process, patiently};
use anyhow::{Context, Result};
use mtp_core::types::MacAddr;
use mtpctl::client::Client;
use std::{fs, path::Path, process::Command};

/// Starts this build of mtpd, with its configuration, socket and log in `folder`.
pub fn start_mtpd(folder: &Path, configuration: &str) -> Result<Process> {
    start_build(&process::mtpd()?, folder, configuration)
}

/// The same for any build.
pub fn start_build(program: &Path, folder: &Path, configuration: &str) -> Result<Process> {
    let file = folder.join("mtpd.toml");
    fs::write(&file, configuration)?;
    Process::start(
        Command::new(program).arg("-c").arg(file).arg("-s").arg(folder.join("control")),
        &folder.join("log"),
    )
}

/// Waits for the mtpd in `folder`, and connects to it.
pub fn mtpd_client(folder: &Path) -> Result<Client> {
    patiently(|| Client::connect(&folder.join("control")))
        .with_context(|| fs::read_to_string(folder.join("log")).unwrap_or_default())
}

/// mtpd's configuration: the defaults, but for an FDB that holds every host. `tuning` is added to
/// the `[dpdk]` table.
pub fn configuration(
    devices: &[String],
    workload: Workload,
    options: &Options,
    tuning: &str,
) -> String {
    let Options { load_core, switch_core, .. } = options;
    let limit = workload.hosts.max(1 << 20);
    let asked = options.dpdk.join("\n");
    let mut text = format!(
        "[dpdk]\nhugepages = 'on'\ncontrol_core = {load_core}\nforwarding_cores = [{switch_core}]\n\
         {tuning}\n{asked}\n[bridge]\nmac_limit = {limit}\n"
    );
    if workload.shortest {
        text += "advert_rate = 100000000\n[[vlan]]\nids = 10\nunicast = 'shortest'\n";
    }
    if workload.links > 0 {
        // The neighbours are silent during the turns.
        text += "[timers]\ndead_after = 1000\n";
    }
    let last = devices.len();
    match workload.service {
        Some(Service::Lag) => {
            text += &format!("[[lag]]\nports = [{}, {last}]\nlacp = 'off'\n", last - 1)
        }
        Some(Service::Mirror) => {
            text += &format!("[[mirror]]\nto = {last}\nports = [1]\ndirection = 'in'\n")
        }
        Some(Service::Groups) => {
            text += "[[vlan]]\nids = 10\nsnooping = true\nquerier = '192.0.2.1'\n"
        }
        Some(Service::Backbone) => {
            text.insert_str(0, &format!("switch_id = '{}'\n", MacAddr(OWN_EDGE)))
        }
        Some(Service::Queues) | None => {}
    }
    for (id, device) in devices.iter().enumerate() {
        text += &format!("[[port]]\nnumber = {}\ndevice = '{device}'\n", id + 1);
        // A LAG's second member and a mirror's port take no switching keys.
        if id >= workload.sides && workload.service.is_some() {
            continue;
        }
        text += if id < workload.links { "role = 'switch'\n" } else { "role = 'host'\n" };
        text += &match workload.service {
            Some(Service::Backbone) if id == 0 => {
                format!("vlan = 10\nmode = 'tunnel'\nisid = {ISID}\n")
            }
            Some(Service::Backbone) => "tagged = 10\n".into(),
            _ => workload.vlan_keys(id),
        };
        if workload.service == Some(Service::Queues) {
            text += "classes = 8\n";
        }
    }
    text
}
