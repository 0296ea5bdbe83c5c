//! A switch's configuration: a TOML file, a `vlan.conf` or a list of devices, with flags on top.
//!
//! The `config` crate merges these into one tree, and one reader checks it.

#[cfg(test)]
mod change_tests;
mod changes;
mod device;
mod differences;
mod full;
mod hints;
mod interface;
mod multicast;
mod names;
mod node;
mod numbers;
mod options;
mod port;
mod read;
mod services;
mod stp;
#[cfg(test)]
mod tests;
mod vlan_conf;
mod write;

pub use changes::Change;
pub use device::Device;
pub use full::FullConfig;
pub use interface::{Address, HostInterface};
pub use names::PortNames;
pub use numbers::PortNumbers;
pub use options::port_name;

use crate::settings::{Dialect, PortOptions, RootSettings, Settings};
use crate::text::FileError;
use crate::types::{BadValue, PortNumber, SwitchId, VlanSet};
use config::{File, FileFormat, Map, Value};
use std::{collections::BTreeMap, path::PathBuf, str::FromStr, time::Duration};

/// A switch's configuration, checked and with its defaults filled in. [`FullConfig`] has the rest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    /// The switch's name, if it was given one.
    pub name: Option<String>,
    /// The path of the control socket, if not the default.
    pub control_socket: Option<PathBuf>,
    /// The Unix group that may use the control socket, by name or number.
    pub control_group: Option<String>,
    /// Where metrics are served over HTTP.
    pub metrics_address: Option<std::net::SocketAddr>,
    /// The switch id. If none is given, it is the lowest address of the ports.
    pub switch_id: Option<SwitchId>,
    /// The log4rs file that configures logging.
    pub log_config: Option<PathBuf>,
    /// The file of shared keys. Whoever reads it puts the keys into the settings.
    pub key_file: Option<PathBuf>,
    /// How DPDK is set up.
    pub dpdk: Dpdk,
    /// The most addresses in the FDB.
    pub mac_limit: usize,
    /// How long the FDB keeps an address that sends nothing.
    pub ageing: Duration,
    /// Each port's device.
    pub devices: BTreeMap<PortNumber, PortDevice>,
    /// What the protocols and the bridge are told.
    pub settings: Settings,
}

/// A port's device, and how it is set up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortDevice {
    /// What the port sends and receives through.
    pub device: Device,
    /// The device's MTU. If none is given, a Linux interface keeps its own.
    pub mtu: Option<u16>,
    /// The number of queues. If none is given, it follows from the driver and the cores.
    pub queues: Option<u16>,
}

/// The `[dpdk]` table: cores, memory and device queues.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dpdk {
    /// Whether memory comes from hugepages.
    pub hugepages: Hugepages,
    /// The CPU core that runs the protocols. If none is given, that thread is not pinned.
    pub control_core: Option<usize>,
    /// The CPU cores that poll the ports. With none, one thread does all and sleeps when idle.
    pub forwarding_cores: Vec<usize>,
    /// Whether the control core polls too. If not given, it does for hellos under a millisecond.
    pub control_polls: Option<bool>,
    /// Further arguments for DPDK's environment abstraction layer (EAL).
    pub eal_args: Vec<String>,
    /// The most frames taken from a port at once.
    pub burst: usize,
    /// The size asked of each receive and transmit queue.
    pub descriptors: u16,
    /// Whether devices report a change of link state by interrupt. If not, every link is polled.
    pub link_interrupts: bool,
    /// The number of buffers in the pool. If not given, so many that no port can empty it.
    pub buffers: Option<usize>,
    /// The size of a buffer, in bytes. If given, a longer frame takes a chain of buffers.
    pub buffer_size: Option<u16>,
}

/// Whether DPDK takes its memory from hugepages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hugepages {
    /// Yes, if enough are free.
    Auto,
    /// Always.
    On,
    /// Never.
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
    /// The switch's name.
    pub name: Option<String>,
    /// The path of the control socket.
    pub socket: Option<String>,
    /// The path of a log4rs file.
    pub log_config: Option<String>,
    /// The switch's ids as a root. If there are any, they replace the file's.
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
    /// Reads the text of a TOML file.
    pub fn from_toml(text: &str, flags: &Flags) -> Result<Self, FileError> {
        Self::from_toml_keeping(text, flags, &PortNumbers::new())
    }

    /// The same for a reload: a device that is `running` keeps its number, unless it is given one.
    pub fn from_toml_keeping(
        text: &str,
        flags: &Flags,
        running: &PortNumbers,
    ) -> Result<Self, FileError> {
        let FullConfig { base, stp, options, snooping, .. } =
            FullConfig::from_toml(text, flags, running)?;
        if !stp.ports.is_empty() {
            return Err(FileError::whole(
                "a port speaks spanning tree, so read the file as a FullConfig",
            ));
        }
        let is_confined = |port: &PortOptions| {
            port.shutdown || port.isolated || port.registration.is_some() || port.isid.is_some()
        };
        if options.values().any(is_confined) || !snooping.vlans.is_empty() {
            return Err(FileError::whole(
                "it keeps frames from some ports in ways that only a FullConfig can hold",
            ));
        }
        Ok(base)
    }

    /// Reads the text of a `vlan.conf`, which has a line `INTERFACE VLAN` for each membership.
    pub fn from_vlan_conf(text: &str, flags: &Flags) -> Result<Self, FileError> {
        Self::from_vlan_conf_keeping(text, flags, &PortNumbers::new())
    }

    /// The same for a reload: a device that is `running` keeps its number.
    pub fn from_vlan_conf_keeping(
        text: &str,
        flags: &Flags,
        running: &PortNumbers,
    ) -> Result<Self, FileError> {
        Self::build("", Some(vlan_conf::ports(text)?), flags, running).map(|full| full.base)
    }

    /// Makes a port of each device. Every port is untagged in VLAN 1.
    pub fn from_devices(devices: &[String], flags: &Flags) -> Result<Self, FileError> {
        Self::build(
            "",
            Some(devices.iter().map(|device| table([("device", device.clone())])).collect()),
            flags,
            &PortNumbers::new(),
        )
        .map(|full| full.base)
    }

    /// A message for each setting that is allowed, but probably not meant.
    pub fn warnings(&self) -> Vec<String> {
        let classic = self.settings.ports.iter().filter(|port| port.dialect != Dialect::Native);
        let mut warnings = Vec::new();
        for port in classic {
            let mut warn = |text: &str| warnings.push(format!("port {}: {text}", port.number));
            if port.number.get() > 9 {
                warn("the classic prototypes misread a port number above 9");
            }
            if self.key_file.is_some() {
                warn("classic frames cannot be signed, so the key does not protect it");
            }
        }
        warnings
    }

    /// Merges the TOML, any `[[port]]` tables from elsewhere and the flags, and checks the result.
    fn build(
        toml: &str,
        ports: Option<Vec<Value>>,
        flags: &Flags,
        running: &PortNumbers,
    ) -> Result<FullConfig, FileError> {
        let lines = node::Lines::of(toml)?;
        let root = |root: &RootSettings| {
            table([("id", root.id.to_string()), ("vlans", root.vlans.to_string())])
        };
        let roots: Vec<Value> = flags.roots.iter().map(root).collect();
        let roots = if roots.is_empty() { None } else { Some(roots) };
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
        let merged = merge().map_err(FileError::whole)?;
        read::config(&node::Node::top(&merged.cache, &lines), running)
    }
}

fn table<const N: usize>(fields: [(&str, String); N]) -> Value {
    fields
        .into_iter()
        .map(|(key, text)| (key.to_owned(), text))
        .collect::<Map<String, String>>()
        .into()
}
