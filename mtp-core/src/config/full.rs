//! The whole configuration. The released [`Config`] cannot gain a field, so this wraps it.

use super::{Config, Device, Flags, HostInterface, PortNames, PortNumbers};
use crate::settings::{Beat, OptionsByPort, PortOptions, Snooping, StpSettings};
use crate::text::FileError;
use crate::types::{PortNumber, PortSet, Role};
use std::ops::{Deref, DerefMut};

/// A switch's whole configuration. It dereferences to its [`Config`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FullConfig {
    /// All that release 0.1.0 could set.
    pub base: Config,
    /// The ports that speak spanning tree, and their root.
    pub stp: StpSettings,
    /// How often an idle link carries a beat.
    pub beat: Beat,
    /// Each port's names and further settings.
    pub options: OptionsByPort,
    /// The machine's own interfaces. Each has a port among the others.
    pub interfaces: Vec<HostInterface>,
    /// IGMP and MLD snooping.
    pub snooping: Snooping,
}

impl FullConfig {
    /// Reads the text of a TOML file. A device that is `running` keeps its number, unless it is
    /// given one.
    pub fn from_toml(text: &str, flags: &Flags, running: &PortNumbers) -> Result<Self, FileError> {
        Config::build(text, None, flags, running)
    }

    /// A port's options. Those of a port that does not exist are the defaults.
    pub fn port_options(&self, port: PortNumber) -> PortOptions {
        self.options.get(&port).cloned().unwrap_or_default()
    }

    /// What the ports are called.
    pub fn port_names(&self) -> PortNames {
        let mut names = PortNames::default();
        for (&port, given) in &self.devices {
            names.add(port, given.device.name(), self.port_options(port).name.as_deref());
        }
        names
    }

    /// The ports whose links `shutdown` keeps down. A LAG's first port stands for all its members.
    pub fn shut_down(&self) -> PortSet {
        let is_shut = |port: &PortNumber| {
            let lead = self.settings.lag_of(*port).map_or(*port, |lag| lag.ports[0]);
            self.port_options(*port).shutdown || self.port_options(lead).shutdown
        };
        self.devices.keys().copied().filter(is_shut).collect()
    }

    /// What is allowed, but is unlikely to do what was meant.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.base.warnings();
        for port in self.settings.ports.iter().filter(|port| port.role == Role::Switch) {
            if self.stp.ports.contains(port.number) {
                warnings.push(format!(
                    "port {}: with role = \"switch\" it stays closed toward an old bridge, \
                     although it has bpdu = \"stp\"",
                    port.number
                ));
            }
        }
        if self.options.values().filter(|port| port.isolated).count() == 1 {
            warnings.push("isolated has no effect, since only one port has it".into());
        }
        for port in &self.settings.ports {
            let options = self.port_options(port.number);
            let snoops = port.vlans.intersects(&self.snooping.vlans);
            let number = port.number;
            if !snoops && (options.multicast_router || options.group_limit.is_some()) {
                warnings.push(format!(
                    "port {number}: multicast_router and group_limit have no effect without snooping"
                ));
            }
            if !snoops && options.registration.is_some() && port.tagged().is_empty() {
                warnings.push(format!(
                    "port {number}: registration has no effect without tagged VLANs"
                ));
            }
        }
        if self.stp.ports.is_empty() && self.stp != StpSettings::default() {
            warnings.push("[stp] has no effect, since no port has bpdu = \"stp\"".into());
        }
        if matches!(self.beat, Beat::Every(_)) && self.dpdk.forwarding_cores.is_empty() {
            warnings.push("timers.beat has no effect without dpdk.forwarding_cores".into());
        }
        warnings
    }

    /// The ports on which sending a frame takes a system call.
    pub fn kernel_ports(&self) -> PortSet {
        const DRIVERS: [&str; 5] =
            ["net_af_packet", "net_af_xdp", "net_pcap", "net_tap", "net_virtio_user"];
        let is_kernels = |device: &Device| {
            matches!(device, Device::Linux(_))
                || DRIVERS.iter().any(|driver| device.name().starts_with(driver))
        };
        self.devices
            .iter()
            .filter(|(_, it)| is_kernels(&it.device))
            .map(|(&port, _)| port)
            .collect()
    }
}

impl From<Config> for FullConfig {
    fn from(base: Config) -> Self {
        Self {
            options: base.devices.keys().map(|&port| (port, PortOptions::default())).collect(),
            base,
            stp: StpSettings::default(),
            beat: Beat::default(),
            interfaces: Vec::new(),
            snooping: Snooping::default(),
        }
    }
}

impl Deref for FullConfig {
    type Target = Config;

    fn deref(&self) -> &Config {
        &self.base
    }
}

impl DerefMut for FullConfig {
    fn deref_mut(&mut self) -> &mut Config {
        &mut self.base
    }
}
