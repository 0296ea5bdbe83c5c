//! Reads the configuration again. Either all of it is applied, or none.

use super::devices::{Opened, Opener};
use super::{Daemon, check, lock, open_device::OpenDevice, options, ports, presence};
use anyhow::{Context, Result, bail, ensure};
use log::Level;
use mtp_core::budget::frames_queued;
use mtp_core::config::{Change, Config, Device, FullConfig, PortNumbers};
use mtp_core::datapath::customers::CustomerTable;
use mtp_core::datapath::fdb::Key;
use mtp_core::types::{PortNumber, PortSet};
use std::{path::PathBuf, sync::MutexGuard};

/// A change of configuration that needs no restart.
pub(super) struct Plan {
    old: FullConfig,
    new: FullConfig,
}

/// The ports of one configuration whose devices the other lacks.
fn only_in(one: &Config, other: &Config) -> Vec<PortNumber> {
    let is_kept = |port: &PortNumber| other.devices.get(port) == one.devices.get(port);
    one.devices.keys().filter(|port| !is_kept(port)).copied().collect()
}

/// Where the new configuration calls a running interface by another of its names, has the old one
/// do so too. The port then counts as unchanged.
fn adopt_new_names(old: &mut Config, new: &Config, running: &PortNumbers) {
    let is_named = |device: &Device| new.devices.values().any(|port| port.device == *device);
    for is in new.devices.values() {
        let was = running.get(is.device.name()).and_then(|port| old.devices.get_mut(port));
        if let Some(was) = was
            && matches!((&was.device, &is.device), (Device::Linux(_), Device::Linux(_)))
            && !is_named(&was.device)
        {
            was.device.clone_from(&is.device);
        }
    }
}

/// Compares letter by letter. To `==`, `key` and `key/` are equal, but only one of them opens.
pub(super) fn is_same_path(one: &Option<PathBuf>, other: &Option<PathBuf>) -> bool {
    one.as_ref().map(|it| it.as_os_str()) == other.as_ref().map(|it| it.as_os_str())
}

/// Fails if a setting has changed that only a restart can change.
fn refuse_what_is_fixed(old: &Config, new: &Config) -> Result<()> {
    let was = &old.dpdk;
    let is = &new.dpdk;
    let fixed = [
        ("name", old.name == new.name),
        ("control_socket", is_same_path(&old.control_socket, &new.control_socket)),
        ("control_group", old.control_group == new.control_group),
        ("switch_id", old.switch_id == new.switch_id),
        ("log_config", is_same_path(&old.log_config, &new.log_config)),
        ("metrics.listen", old.metrics_address == new.metrics_address),
        ("bridge.mac_limit", old.mac_limit == new.mac_limit),
        ("dpdk.hugepages", was.hugepages == is.hugepages),
        ("dpdk.control_core", was.control_core == is.control_core),
        ("dpdk.forwarding_cores", was.forwarding_cores == is.forwarding_cores),
        ("dpdk.control_polls", was.control_polls == is.control_polls),
        ("dpdk.eal_args", was.eal_args == is.eal_args),
        ("dpdk.burst", was.burst == is.burst),
        ("dpdk.descriptors", was.descriptors == is.descriptors),
        ("dpdk.link_interrupts", was.link_interrupts == is.link_interrupts),
        ("dpdk.buffers", was.buffers == is.buffers),
        ("dpdk.buffer_size", was.buffer_size == is.buffer_size),
        ("[dpdk]", was == is),
    ];
    if let Some((setting, _)) = fixed.iter().find(|(_, same)| !same) {
        bail!("changing {setting} needs a restart");
    }
    // The device would have to be closed before we knew that it opens again.
    for (number, is) in &new.devices {
        let name = is.device.name();
        let Some((its_number, was)) = old.devices.iter().find(|(_, was)| was.device.name() == name)
        else {
            continue;
        };
        let setting = if its_number != number {
            "number"
        } else if was.device != is.device {
            "arguments"
        } else if was.mtu != is.mtu {
            "mtu"
        } else if was != is {
            "queues"
        } else {
            continue;
        };
        bail!(
            "changing the {setting} of {name} needs a restart, or one reload without the port and one with it"
        );
    }
    Ok(())
}

impl Daemon {
    /// Locks the running configuration.
    pub(super) fn config(&self) -> MutexGuard<'_, FullConfig> {
        lock(&self.config)
    }

    /// Reads the configuration again and applies it, and records the outcome as an event.
    pub(super) fn reload(&self) -> Result<()> {
        let mut opener = lock(&self.opener);
        let result = self.try_reload(&mut opener);
        self.follow_devices(&mut opener);
        drop(opener);
        let (level, message) = match &result {
            Ok(()) => (Level::Info, "reloaded".into()),
            Err(error) => (Level::Error, format!("not reloaded: {error:#}")),
        };
        self.journal.note(level, "reload", None, message);
        result
    }

    /// Records the configuration's warnings as events.
    pub(super) fn note_warnings(&self) {
        let warnings = options::warnings(&self.config());
        for text in warnings {
            self.journal.note(Level::Warn, "config", None, text);
        }
    }

    fn try_reload(&self, opener: &mut Opener) -> Result<()> {
        let plan = self.plan_reload(opener)?;
        let at_restart = self.renumbered_by_restart(&plan.new);
        self.carry_out(plan, opener, || Ok(()))?;
        if let Some(text) = at_restart {
            self.journal.note(Level::Warn, "config", None, text);
        }
        Ok(())
    }

    fn plan_reload(&self, opener: &Opener) -> Result<Plan> {
        let running = self.config().clone();
        self.plan(self.options.load_keeping(&self.running_names(&running))?, opener)
    }

    /// What a reload would do. It fails where that would, short of opening the new devices.
    pub(super) fn check_reload(&self) -> Result<Vec<Change>> {
        let plan = self.plan_reload(&lock(&self.opener))?;
        for port in only_in(&plan.new, &plan.old) {
            presence::check(&plan.new.devices[&port].device)
                .with_context(|| format!("port {port}"))?;
        }
        self.changes(&plan)
    }

    pub(super) fn changes(&self, plan: &Plan) -> Result<Vec<Change>> {
        let links =
            self.ask(|control| control.engine().neighbours().map(|(port, _)| port).collect())?;
        Ok(plan.old.changes_to(&plan.new, links))
    }

    /// Checks that a configuration can be put into force without a restart. It changes nothing.
    pub(super) fn plan(&self, mut new: FullConfig, opener: &Opener) -> Result<Plan> {
        let mut old = self.config().clone();
        let running = self.running_names(&old);
        adopt_new_names(&mut old, &new, &running);
        refuse_what_is_fixed(&old, &new)?;
        check::check_devices(&new)?;
        let queued = frames_queued(&new.settings);
        let room = opener.queue_room;
        ensure!(
            queued <= room || new.dpdk.buffers.is_some(),
            "egress queues for {queued} frames need a restart: buffers were set aside for {room}"
        );
        let gone = only_in(&old, &new);
        for kept in old.settings.ports.iter().filter(|port| !gone.contains(&port.number)) {
            new.settings.set_mtu(kept.number, kept.mtu);
        }
        Ok(Plan { old, new })
    }

    /// Opens the new devices, calls `commit`, and applies the plan unless either has failed.
    pub(super) fn carry_out(
        &self,
        Plan { old, mut new }: Plan,
        opener: &mut Opener,
        commit: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let gone = only_in(&old, &new);
        let added = only_in(&new, &old);
        self.unlock_interfaces(opener, &gone);
        let claims = ports::claim_all(&mut new, &added)?;
        let opened = ports::open_all(opener, &new, claims)?;
        commit()?;
        self.apply(new, gone, opened)
    }

    /// Lets new ports take over the interfaces of those that are about to go.
    fn unlock_interfaces(&self, opener: &mut Opener, ports: &[PortNumber]) {
        for device in ports.iter().filter_map(|&port| self.device(port).ok().flatten()) {
            if let OpenDevice::Linux(interface) = &device {
                interface.unlock();
            } else if let Some(underlay) = opener.underlays.of(&device) {
                underlay.unlock();
            }
        }
    }

    /// Each port's number, by every name that its device has or was given.
    pub(super) fn running_names(&self, config: &Config) -> PortNumbers {
        let mut numbers = PortNumbers::new();
        for &port in config.devices.keys() {
            if let Ok(Some(OpenDevice::Linux(interface))) = self.device(port)
                && let Some(link) = interface.link()
            {
                numbers.extend(link.names().map(|name| (name.clone(), port)));
            }
        }
        numbers.extend(config.devices.iter().map(|(&port, it)| (it.device.name().into(), port)));
        numbers
    }

    /// Warns if a restart, which has only the file to go by, would number the ports differently.
    fn renumbered_by_restart(&self, running: &Config) -> Option<String> {
        let fresh = match self.options.load() {
            Ok(fresh) => fresh,
            Err(error) => {
                return Some(format!(
                    "a restart would number the ports anew, and then fail: {error:#}; \
                     give each port its number"
                ));
            }
        };
        let moved = fresh.devices.iter().filter_map(|(number, port)| {
            let (now, _) = running.devices.iter().find(|(_, it)| it.device == port.device)?;
            (now != number).then(|| format!("{} from {now} to {number}", port.device.name()))
        });
        let moved = moved.collect::<Vec<_>>().join(", ");
        (!moved.is_empty()).then(|| {
            format!("a restart will change port numbers: {moved}; give each port its number")
        })
    }

    /// Takes down the members that are to leave their LAGs and stay ports, and returns them. The far
    /// end must stop using one before it hears that port's own hellos.
    fn take_leavers_down(&self, new: &Config) -> Result<Vec<PortNumber>> {
        let lead = |config: &Config, port| config.settings.lag_of(port).map(|lag| lag.ports[0]);
        let mut leavers = self.port_numbers();
        leavers.retain(|&port| {
            let old = lead(&self.config(), port);
            old.is_some() && old != lead(new, port)
        });
        let leavers = self.ask(move |control| {
            leavers.retain(|&port| !control.is_down(port));
            leavers
        })?;
        if !leavers.is_empty() {
            self.set_down(leavers.clone());
        }
        Ok(leavers)
    }

    /// Puts a checked configuration into force. From here on, nothing can be refused.
    fn apply(&self, new: FullConfig, gone: Vec<PortNumber>, opened: Vec<Opened>) -> Result<()> {
        self.say_goodbye(gone.clone());
        for &port in &gone {
            self.unplug(port);
            lock(&self.slots).remove(&port);
            self.ask(move |control| {
                control.set_down(port, false);
                control.set_drained(port, false);
            })?;
        }
        let was_shut = self.config().shut_down() - PortSet::from_iter(gone.iter().copied());
        let is_shut = new.shut_down();
        self.shut_down(is_shut - was_shut)?;
        let leavers = self.take_leavers_down(&new)?;
        // It is handed back, so that the control core need not free it.
        let whole = Box::new(new.clone());
        let settings = new.settings.clone();
        let ageing = new.ageing;
        let stp = new.stp.clone();
        let beats = (!self.forwarding_cores.is_empty()).then(|| (new.beat, new.kernel_ports()));
        let statics = new.settings.statics.clone();
        let has_services =
            |config: &FullConfig| config.options.values().any(|it| it.isid.is_some());
        let becomes_edge = has_services(&new) && !has_services(&self.config());
        let customers = becomes_edge.then(|| CustomerTable::new(new.mac_limit, fastrand::u64(..)));
        self.ask(move |control| {
            if let Some(table) = customers {
                control.offer_customer_table(table);
            }
            control.reconfigure(settings, ageing);
            control.configure_stp(stp);
            control.configure_options(&whole);
            if let Some((beat, slow_ports)) = beats {
                control.configure_beats(beat, slow_ports);
            }
            for port in leavers {
                control.set_down(port, false);
            }
            whole
        })?;
        self.start_up(was_shut - is_shut)?;
        let old = std::mem::replace(&mut *self.config(), new);
        for opened in opened {
            let port = opened.0.number;
            self.plug(opened);
            self.clear_counters(Some(port))?;
        }
        let settings = self.config().settings.clone();
        self.handle.set_queues(&settings);
        self.note_warnings();
        self.handle.synchronize();
        // What a port sent before it became a mirror's was no copy.
        for to in settings.mirrors.iter().map(|mirror| mirror.to) {
            if old.settings.mirrors.iter().all(|mirror| mirror.to != to) {
                self.clear_counters(Some(to))?;
            }
        }
        // Only now does no core learn these addresses any more.
        let fdb = self.handle.shared.table.handle();
        for entry in &statics {
            fdb.forget(Key::new(entry.vlan, entry.mac));
        }
        Ok(())
    }
}
