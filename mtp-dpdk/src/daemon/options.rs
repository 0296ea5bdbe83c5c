//! The command line, and the configuration that it leads to.

use anyhow::{Result, anyhow, bail};
use mtp_core::config::{Config, Flags};
use mtp_core::text::{self, FileError};
use std::path::{Path, PathBuf};

/// An Ethernet switch that runs the Meshed Tree Protocol in place of spanning tree.
///
/// It stays in the foreground, logs to standard error, reloads on SIGHUP and stops on SIGTERM.
#[derive(Clone, Debug, clap::Parser)]
#[command(name = "mtpd", version)]
pub struct Options {
    /// Linux interfaces, PCI addresses or DPDK virtual devices, all untagged in VLAN 1
    #[arg(value_name = "DEVICE", group = "ports")]
    devices: Vec<String>,
    /// Read a TOML configuration
    #[arg(short, long, value_name = "FILE", group = "ports")]
    config: Option<PathBuf>,
    /// Read the ports from lines of `INTERFACE VLAN`
    #[arg(long, value_name = "FILE", group = "ports")]
    vlan_conf: Option<PathBuf>,
    /// Be a root, of these VLANs or of all; the lowest id wins
    #[arg(long, value_name = "ID[:VLANS]")]
    root: Vec<String>,
    /// The switch's name, which also names its control socket
    #[arg(long)]
    name: Option<String>,
    /// The control socket [default: /run/mtpd/NAME.sock]
    #[arg(short, long, value_name = "PATH")]
    socket: Option<String>,
    /// Log as this log4rs file says
    #[arg(long, value_name = "FILE")]
    log_config: Option<String>,
    /// Check the configuration, touch no device, and exit with 0 or 2
    #[arg(long)]
    pub check: bool,
}

impl Options {
    pub fn load(&self) -> Result<Config> {
        let roots =
            self.root.iter().map(|root| root.parse().map_err(|error| anyhow!("--root: {error}")));
        let flags = Flags {
            name: self.name.clone(),
            socket: self.socket.clone(),
            log_config: self.log_config.clone(),
            roots: roots.collect::<Result<_>>()?,
        };
        let read = |path: &Path, parse: fn(&str, &Flags) -> Result<Config, FileError>| {
            let text = std::fs::File::open(path).map_err(FileError::whole).and_then(text::read);
            text.and_then(|text| parse(&text, &flags)).map_err(|error| anyhow!(error.in_file(path)))
        };
        match (&self.config, &self.vlan_conf) {
            (Some(path), _) => read(path, Config::from_toml),
            (_, Some(path)) => read(path, Config::from_vlan_conf),
            _ if self.devices.is_empty() => {
                bail!("name the ports, or a file with -c or --vlan-conf; see: mtpd --help")
            }
            _ => Ok(Config::from_devices(&self.devices, &flags)?),
        }
    }
}
