//! A switch's configuration: a TOML file, a `vlan.conf` or a list of devices, with flags on top.
//!
//! The `config` crate merges these into one tree, and one reader checks it.

mod device;
mod node;
mod port;
mod read;
mod services;
#[cfg(test)]
mod tests;
mod vlan_conf;
mod write;

pub use device::Device;

use crate::settings::{Dialect, RootSettings, Settings};
use crate::text::FileError;
use crate::types::{BadValue, PortNumber, SwitchId, VlanSet};
use config::{File, FileFormat, Map, Value};
use std::{collections::BTreeMap, path::PathBuf, str::FromStr, time::Duration};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    pub name: Option<String>,
    pub control_socket: Option<PathBuf>,
    /// The group that may use the control socket, by name or number.
    pub control_group: Option<String>,
    /// Where metrics are served over HTTP.
    pub metrics_address: Option<std::net::SocketAddr>,
    pub switch_id: Option<SwitchId>,
    /// A log4rs file.
    pub log_config: Option<PathBuf>,
    /// Whoever reads it puts the keys into the settings.
    pub key_file: Option<PathBuf>,
    pub dpdk: Dpdk,
    pub mac_limit: usize,
    pub ageing: Duration,
    pub devices: BTreeMap<PortNumber, PortDevice>,
    pub settings: Settings,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortDevice {
    pub device: Device,
    /// If none is given, a Linux interface keeps its own.
    pub mtu: Option<u16>,
    /// If none is given, it follows from the driver and the cores.
    pub queues: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dpdk {
    pub hugepages: Hugepages,
    pub control_core: Option<usize>,
    /// These poll. With none, one thread does all and sleeps when idle.
    pub forwarding_cores: Vec<usize>,
    /// Whether the control core polls too. If not given, it does for hellos under a millisecond.
    pub control_polls: Option<bool>,
    pub eal_args: Vec<String>,
    /// The most frames taken from a port at once.
    pub burst: usize,
    /// The size asked of each receive and transmit queue.
    pub descriptors: u16,
    /// Without them, the state of every link is polled.
    pub link_interrupts: bool,
    /// The size of the pool. If not given, so large that no port can empty it.
    pub buffers: Option<usize>,
    /// If given, a longer frame takes a chain of buffers.
    pub buffer_size: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hugepages {
    Auto,
    On,
    Off,
}

impl FromStr for Hugepages {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        match text.trim().to_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "on" | "true" => Ok(Self::On),
            "off" | "false" => Ok(Self::Off),
            _ => Err(BadValue::new(text, "auto, on or off")),
        }
    }
}

/// What the command line sets. It wins over a file.
#[derive(Clone, Debug, Default)]
pub struct Flags {
    pub name: Option<String>,
    pub socket: Option<String>,
    pub log_config: Option<String>,
    pub roots: Vec<RootSettings>,
}

/// Reads `ID[:VLANS]`.
impl FromStr for RootSettings {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let (id, list) = text.split_once(':').unwrap_or((text, "all"));
        let vlans: VlanSet = list.parse()?;
        if vlans.is_empty() {
            return Err(BadValue::new(text, "a root such as 1 or 1:10,20-29"));
        }
        Ok(Self { id: id.parse()?, vlans })
    }
}

impl Config {
    pub fn from_toml(text: &str, flags: &Flags) -> Result<Self, FileError> {
        Self::build(text, None, flags)
    }

    pub fn from_vlan_conf(text: &str, flags: &Flags) -> Result<Self, FileError> {
        Self::build("", Some(vlan_conf::ports(text)?), flags)
    }

    /// Every port is untagged in VLAN 1.
    pub fn from_devices(devices: &[String], flags: &Flags) -> Result<Self, FileError> {
        Self::build(
            "",
            Some(devices.iter().map(|device| table([("device", device.clone())])).collect()),
            flags,
        )
    }

    /// What is allowed, but probably not meant.
    pub fn warnings(&self) -> Vec<String> {
        let classic = self.settings.ports.iter().filter(|port| port.dialect != Dialect::Native);
        let warnings = classic.flat_map(|port| {
            let far = "the classic prototypes misread a port number above 9";
            let open = "classic frames cannot be signed, so the key does not protect it";
            [(port.number.get() > 9, far), (self.key_file.is_some(), open)]
                .map(|(applies, text)| applies.then(|| format!("port {}: {text}", port.number)))
        });
        warnings.flatten().collect()
    }

    fn build(toml: &str, ports: Option<Vec<Value>>, flags: &Flags) -> Result<Self, FileError> {
        let lines = node::Lines::of(toml)?;
        let root = |root: &RootSettings| {
            table([("id", root.id.to_string()), ("vlans", root.vlans.to_string())])
        };
        let roots = Some(flags.roots.iter().map(root).collect::<Vec<Value>>())
            .filter(|roots| !roots.is_empty());
        let merge = || {
            config::Config::builder()
                .add_source(File::from_str(toml, FileFormat::Toml))
                .set_override_option("name", flags.name.clone())?
                .set_override_option("control_socket", flags.socket.clone())?
                .set_override_option("log_config", flags.log_config.clone())?
                .set_override_option("root", roots)?
                .set_override_option("port", ports)?
                .build()
        };
        read::config(&node::Node::top(&merge().map_err(FileError::whole)?.cache, &lines))
    }
}

fn table<const N: usize>(fields: [(&str, String); N]) -> Value {
    fields
        .into_iter()
        .map(|(key, text)| (key.to_owned(), text))
        .collect::<Map<String, String>>()
        .into()
}
