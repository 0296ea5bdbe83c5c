//! Keeps each port in step with its Linux interface, and warns of what is amiss with the devices.

use super::{Daemon, devices::Opener, lock, open_device::OpenDevice};
use crate::linux::{Interface, Needs, Underlay};
use anyhow::Result;
use log::Level;
use mtp_core::config::{Config, Device, FullConfig};
use mtp_core::datapath::bridge::BACKBONE_ROOM;
use mtp_core::settings::{MirrorSettings, PortSettings, Settings, Tagging};
use mtp_core::types::{PortNumber, Role, VlanSet};
use std::collections::{BTreeMap, BTreeSet};

/// The warnings that stand, each with the port that it is about if there is just one.
pub type Warnings = BTreeSet<(Option<PortNumber>, String)>;

/// What the configuration asks of a port's interface.
pub fn needs(config: &Config, port: PortNumber) -> Needs<'_> {
    Needs {
        name: config.devices[&port].device.name(),
        stacks_tags: config.settings.stacks_tags(port),
        is_wrapped: false,
        patience: config.settings.timers.hello / 2,
    }
}

impl Daemon {
    /// Looks at every interface, and follows its MTU. Each warning is recorded when it begins to hold.
    pub(super) fn follow_devices(&self, opener: &mut Opener) {
        opener.underlays.release_unused();
        let mut config = self.config().clone();
        let mut warnings = Warnings::new();
        let mut present = Vec::new();
        let (backbone, customer_mtu) =
            self.ask(|it| it.plane().backbone_needs()).unwrap_or_default();
        for port in self.port_numbers() {
            let Ok(Some(device)) = self.device(port) else { continue };
            present.push(port);
            let is_wrapped = carries_wrapped_frames(&config, port, &backbone);
            let mut found = match &device {
                OpenDevice::Linux(it) => {
                    self.follow_interface(opener, &mut config, (port, is_wrapped), it)
                }
                _ => opener.underlays.of(&device).map(Underlay::follow).unwrap_or_default(),
            };
            if is_wrapped {
                found.extend(lack_of_room(&config, port, customer_mtu));
            }
            for text in found {
                warnings.insert((Some(port), format!("port {port}: {text}")));
            }
        }
        // The machine sends nothing longer than its own MTU, and asks for nothing longer.
        present.retain(|&port| config.interfaces.iter().all(|it| it.port != port));
        warnings.extend(narrow_mirrors(&config.settings, &present));
        // A customer's frames are wrapped, and its links are judged by `lack_of_room`.
        let lead = |port| config.settings.lead_of(port).map_or(port, |it| it.number);
        present.retain(|&port| config.port_options(lead(port)).isid.is_none());
        warnings.extend(narrow_ports(&config.settings, &present));
        warnings.extend(self.follow_interfaces(&config));
        let mut standing = lock(&self.device_warnings);
        for (port, text) in warnings.difference(&standing) {
            self.journal.note(Level::Warn, "device", *port, text.clone());
        }
        *standing = warnings;
    }

    /// Returns what is amiss.
    fn follow_interface(
        &self,
        opener: &mut Opener,
        config: &mut Config,
        (port, is_wrapped): (PortNumber, bool),
        interface: &Interface,
    ) -> Vec<String> {
        let needs = Needs { is_wrapped, ..needs(config, port) };
        let Some(mut found) = interface.follow(&needs) else { return Vec::new() };
        if let Err(error) = self.follow_mtu(opener, config, port, interface, found.mtu) {
            found.warnings.push(format!(
                "cannot follow its interface's MTU of {}: {error:#}; restart the switch",
                found.mtu
            ));
        }
        found.warnings
    }

    fn follow_mtu(
        &self,
        opener: &mut Opener,
        config: &mut Config,
        port: PortNumber,
        interface: &Interface,
        mtu: u16,
    ) -> Result<()> {
        let Some(was) = config.settings.port(port).map(|it| it.mtu).filter(|&was| was != mtu)
        else {
            return Ok(());
        };
        let mut new = config.clone();
        new.settings.set_mtu(port, mtu);
        if mtu > was {
            interface.use_pool(opener.pool(&new, None)?);
        }
        self.set_mtu(port, mtu)?;
        *config = new;
        Ok(())
    }

    /// Changes a port's MTU in the running configuration, and tells the switch.
    pub(super) fn set_mtu(&self, port: PortNumber, mtu: u16) -> Result<()> {
        let config = self.config();
        let ageing = config.ageing;
        let mut settings = config.settings.clone();
        drop(config);
        if settings.port(port).is_some_and(|port| port.mtu != mtu) {
            settings.set_mtu(port, mtu);
            self.ask(move |control| control.reconfigure(settings, ageing))?;
            self.handle.synchronize();
            self.config().settings.set_mtu(port, mtu);
            let message = format!("port {port}: its MTU is now {mtu}");
            self.journal.note(Level::Info, "device", Some(port), message);
        }
        Ok(())
    }
}

/// An access port toward hosts is in a backbone VLAN only to manage it.
fn carries_wrapped_frames(config: &FullConfig, port: PortNumber, backbone: &VlanSet) -> bool {
    config.settings.lead_of(port).is_some_and(|port| {
        let is_access = port.role == Role::Host && port.tagged().is_empty();
        port.tagging != Tagging::Tunnel && !is_access && port.vlans.intersects(backbone)
    })
}

/// Warns if a port of the backbone is too narrow for a customer's longest frame. We make room for the
/// header on a Linux interface, and memif has it. Any other device needs an MTU that takes it in.
fn lack_of_room(config: &Config, port: PortNumber, customer_mtu: u16) -> Option<String> {
    let device = &config.devices.get(&port)?.device;
    let has_room = matches!(device, Device::Linux(_)) || device.is_memif();
    let needed = customer_mtu.saturating_add(if has_room { 0 } else { BACKBONE_ROOM });
    let mtu = config.settings.port(port)?.mtu;
    (mtu < needed).then(|| {
        format!(
            "its MTU of {mtu} has no room for a customer's {customer_mtu} with the backbone header, \
             so the longest frames are lost; set mtu = {needed}"
        )
    })
}

/// Warns of the ports that cannot send all that another port of their VLANs takes in. Ports with
/// the same MTU share a warning.
fn narrow_ports(settings: &Settings, present: &[PortNumber]) -> Warnings {
    // A LAG's member has an MTU of its own, and all else from the LAG.
    let bridged = |&number: &PortNumber| {
        let mtu = settings.port(number)?.mtu;
        Some(PortSettings { number, mtu, ..settings.lead_of(number)?.clone() })
    };
    let ports: Vec<PortSettings> = present.iter().filter_map(bridged).collect();
    let mut narrow: BTreeMap<_, Vec<PortNumber>> = BTreeMap::new();
    for port in &ports {
        let is_wider = |other: &&PortSettings| {
            other.mtu > port.mtu
                && other.longest() > port.longest()
                && other.vlans.intersects(&port.vlans)
        };
        if let Some(wide) = ports.iter().rev().filter(is_wider).max_by_key(|other| other.mtu) {
            narrow.entry((port.mtu, wide.mtu, wide.number)).or_default().push(port.number);
        }
    }
    let warning = |((mtu, wide_mtu, wide), ports): ((u16, u16, PortNumber), Vec<PortNumber>)| {
        let only = (ports.len() == 1).then(|| ports[0]);
        let list: Vec<String> = ports.iter().map(PortNumber::to_string).collect();
        let text = format!(
            "{} {}: the MTU of {mtu} is below the {wide_mtu} of port {wide} in the same VLAN, \
             so longer frames are dropped as egress-mtu",
            if only.is_some() { "port" } else { "ports" },
            list.join(", ")
        );
        (only, text)
    };
    narrow.into_iter().map(warning).collect()
}

/// Warns of the mirrors that cannot send all that they copy.
fn narrow_mirrors(settings: &Settings, present: &[PortNumber]) -> Warnings {
    let warning = |mirror: &MirrorSettings| {
        let to = settings.port(mirror.to).filter(|to| present.contains(&to.number))?;
        let is_copied = |port: &&PortSettings| {
            mirror.ports.contains(&port.number) || port.vlans.intersects(&mirror.vlans)
        };
        let wide = settings.ports.iter().filter(is_copied).max_by_key(|port| port.mtu)?;
        let text = format!(
            "port {}: the MTU of {} is below the {} of port {}, which it mirrors, \
             so longer copies are dropped as egress-mtu",
            to.number, to.mtu, wide.mtu, wide.number
        );
        (wide.mtu > to.mtu).then_some((Some(to.number), text))
    };
    settings.mirrors.iter().filter_map(warning).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mirror_is_narrow_only_beside_a_port_that_it_copies() {
        let text = "mirror = [{ to = 2, ports = [1] }, { to = 3, vlans = 2 }]
            port = [{ device = 'a', mtu = 9000 }, { device = 'b' }, { device = 'c' }, { device = 'd', vlan = 2 }]";
        let config = Config::from_toml(text, &Default::default()).unwrap();
        let ports: Vec<PortNumber> = config.devices.keys().copied().collect();
        let warned = narrow_mirrors(&config.settings, &ports).into_iter().map(|(port, _)| port);
        assert_eq!(Vec::from_iter(warned), [Some(ports[1])]);
    }

    #[test]
    fn a_port_is_narrow_only_beside_a_wider_one_of_its_vlans() {
        let text = "lag = [{ ports = [7, 8] }]
            port = [
                { device = 'a', mtu = 9000 }, { device = 'b' }, { device = 'c', tagged = '1,2' },
                { device = 'd', vlan = 2 },
                { device = 'e', vlan = 3, mode = 'tunnel' }, { device = 'f', tagged = 3, mtu = 1504 },
                { device = 'g', vlan = 4, mtu = 2000 }, { device = 'h' },
            ]";
        let config = Config::from_toml(text, &Default::default()).unwrap();
        let ports: Vec<PortNumber> = config.devices.keys().copied().collect();
        let subjects = |present| -> Vec<String> {
            let warnings = narrow_ports(&config.settings, present).into_iter();
            warnings.map(|(_, text)| text.split(" in the same").next().unwrap().into()).collect()
        };
        let member = "port 8: the MTU of 1500 is below the 2000 of port 7";
        assert_eq!(
            subjects(&ports),
            ["ports 2, 3: the MTU of 1500 is below the 9000 of port 1", member]
        );
        assert_eq!(subjects(&ports[1..]), [member]);
    }
}
