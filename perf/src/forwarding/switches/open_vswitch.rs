//! Open vSwitch on DPDK, as a learning switch.

use crate::forwarding::Options;
use crate::load::workload::Workload;
use crate::process::OpenVswitch;
use anyhow::Result;
use std::{path::Path, process::Command};

/// Its FDB holds no more.
pub const MAX_HOSTS: u32 = 1_000_000;
/// It opens a transmit queue for its forwarding core, and one for its other threads.
pub const QUEUES: usize = 2;

/// Starts it with one forwarding core and a bridge of these devices.
pub fn start(
    folder: &Path,
    devices: &[String],
    workload: Workload,
    options: &Options,
) -> Result<OpenVswitch> {
    let settings = [
        "dpdk-init=true".to_owned(),
        format!("pmd-cpu-mask={:x}", 1_u128 << options.switch_core),
        format!("dpdk-lcore-mask={:x}", 1_u128 << options.load_core),
        "dpdk-extra=--no-pci --in-memory".to_owned(),
    ];
    // It makes an interface for its bridge, so it gets a network namespace of its own.
    let mut daemon = Command::new("unshare");
    daemon.args(["--net", "/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk"]);
    let switch = OpenVswitch::start(
        folder,
        daemon,
        &settings.map(|setting| format!("other_config:{setting}")),
    )?;
    let mut words = format!(
        "add-br peer -- set bridge peer datapath_type=netdev \
         other_config:mac-table-size={MAX_HOSTS} -- set port peer tag=4000"
    );
    for (id, device) in devices.iter().enumerate() {
        let access = if workload.is_tagged(id) {
            String::new()
        } else {
            format!("tag={}", workload.vlans_on(id).start)
        };
        words += &format!(
            " -- add-port peer p{id} {access} -- set interface p{id} type=dpdk options:dpdk-devargs={device}"
        );
    }
    switch.configure(&words)?;
    Ok(switch)
}
