//! VPP's L2 bridge, with one worker. It uses its own memif driver, not DPDK's.

use crate::forwarding::Options;
use crate::load::workload::Workload;
use anyhow::Result;
use std::path::{Path, PathBuf};
use std::{env, fs, process::Command};

/// With a sub-interface for each of 4,094 VLANs, it does not come up in the time that it is given.
pub const MAX_VLANS: u16 = 256;
/// VPP's default. A bucket's first page holds four addresses.
const MIN_BUCKETS: u32 = 256 * 1024;
const HOSTS_PER_BUCKET: u32 = 2;
/// The heap, which holds the FDB, gets this much and [`HEAP_PER_HOST`] bytes for each host.
const HEAP_MIB: u32 = 384;
const HEAP_PER_HOST: u32 = 96;

/// The program that `--vpp` names, or else the one on the `PATH`.
pub fn program(options: &Options) -> Option<PathBuf> {
    options.vpp.clone().or_else(|| {
        let folders = env::var_os("PATH")?;
        env::split_paths(&folders).map(|folder| folder.join("vpp")).find(|file| file.exists())
    })
}

/// The command that runs it. `VPP_PLUGINS` names its plugin folder, if it cannot find that itself.
pub fn command(
    folder: &Path,
    socket: &Path,
    workload: Workload,
    options: &Options,
) -> Result<Command> {
    let Options { load_core, switch_core, .. } = options;
    fs::write(folder.join("setup"), setup(socket, workload))?;
    let plugins = env::var("VPP_PLUGINS").map(|path| format!("path {path}")).unwrap_or_default();
    let buckets = (workload.hosts / HOSTS_PER_BUCKET).next_power_of_two().max(MIN_BUCKETS);
    let heap = (HEAP_MIB + ((workload.hosts * HEAP_PER_HOST) >> 20)).next_multiple_of(2);
    let file = folder.join("vpp.conf");
    let folder = folder.display();
    // Its default learn limits are 16 million, which hold every case.
    let text = format!(
        "unix {{ nodaemon nosyslog runtime-dir {folder} startup-config {folder}/setup }}
        cpu {{ main-core {load_core} corelist-workers {switch_core} }}
        memory {{ main-heap-size {heap}M main-heap-page-size 2M }}
        l2fib {{ num-buckets {buckets} table-size {heap}M }}
        plugins {{ {plugins} plugin default {{ disable }} plugin memif_plugin.so {{ enable }} }}\n"
    );
    fs::write(&file, text)?;
    // It uses only cores that it inherits. It is killed, so it gets a /dev/shm that goes with it.
    let mut command = Command::new("taskset");
    command.args(["--cpu-list", &format!("{load_core},{switch_core}"), "unshare", "--mount"]);
    command.args(["sh", "-c", r#"mount -t tmpfs vpp /dev/shm && exec "$0" -c "$1""#]);
    command.arg(program(options).unwrap_or("vpp".into())).arg(file);
    Ok(command)
}

/// Its commands: a bridge domain for each VLAN, and on a trunk a sub-interface for each.
fn setup(socket: &Path, workload: Workload) -> String {
    let mut text = format!("create memif socket id 1 filename {}\n", socket.display());
    for id in 0..workload.ports() {
        text += &format!("create interface memif id {id} socket-id 1 master\n");
        for vlan in workload.vlans_on(id) {
            if !workload.is_tagged(id) {
                text += &format!("set interface l2 bridge memif1/{id} {vlan}\n");
                continue;
            }
            let name = format!("memif1/{id}.{vlan}");
            text += &format!("create sub-interfaces memif1/{id} {vlan}\n");
            text += &format!("set interface l2 bridge {name} {vlan}\n");
            // Between trunks alone, it is faster to leave the tag on.
            if workload.access > 0 {
                text += &format!("set interface l2 tag-rewrite {name} pop 1\n");
            }
        }
    }
    // Last, so that the load cannot connect to a switch that is half made.
    for id in 0..workload.ports() {
        text += &format!("set interface state memif1/{id} up\n");
        for vlan in workload.vlans_on(id).filter(|_| workload.is_tagged(id)) {
            text += &format!("set interface state memif1/{id}.{vlan} up\n");
        }
    }
    text
}
