//! Ports come and go, and go up and down, while the switch runs.

use super::devices::{self, Claim, Opened, Opener};
use super::sleep::Interfaces;
use super::{Daemon, GOODBYE, SHORT_GOODBYE, lock, open_device::OpenDevice, presence};
use crate::dpdk::Counts;
use crate::linux::Taken;
use crate::switch::{Command, Port};
use anyhow::{Context, Result, ensure};
use log::Level;
use mtp_core::api::PortRow;
use mtp_core::config::Config;
use mtp_core::protocols::mtp::engine::Status;
use mtp_core::types::PortNumber;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// How long a starting switch waits for an interface that another has, since that may be stopping.
pub(super) const HANDOVER: Duration = Duration::from_millis(1500);
const HANDOVER_POLL: Duration = Duration::from_millis(20);

/// What the daemon keeps for a port, while its device comes and goes.
#[derive(Default)]
pub struct Slot {
    /// The port's device. None while it is gone.
    pub device: Option<OpenDevice>,
    /// Whether the link is up, as the control core was last told. Only for devices whose link is
    /// polled.
    pub has_link: bool,
    /// Each receive queue's worker.
    pub receivers: Vec<usize>,
    /// What its earlier devices counted, and the most that this one has.
    counted: Counts,
    counts: Counts,
    /// The counters as they were last cleared.
    pub cleared: Option<PortRow>,
    /// Why it could not be opened again, so that the log says it once.
    last_error: String,
}

/// Every port's slot.
pub type Slots = BTreeMap<PortNumber, Slot>;

impl Slot {
    /// Takes in the device's counts, and returns the port's. A driver may say 0 while it has no link.
    pub fn count(&mut self, counts: Counts) -> Counts {
        self.counts = self.counts.combine(counts, u64::max);
        self.counted.combine(self.counts, u64::wrapping_add)
    }

    /// Puts a newly opened device in the slot. Its link counts as down.
    pub fn fill(&mut self, port: &Port, device: OpenDevice) {
        let worker = |queue: usize| port.workers[queue % port.workers.len()];
        self.receivers = (0..port.rx.len()).map(worker).collect();
        self.device = Some(device);
        self.has_link = false;
    }
}

/// Opens all of these ports, or none.
pub fn open_all(opener: &mut Opener, config: &Config, claims: Vec<Claim>) -> Result<Vec<Opened>> {
    claims.into_iter().map(|claim| opener.open(config, claim)).collect()
}

/// Claims these ports' devices.
pub fn claim_all(config: &mut Config, ports: &[PortNumber]) -> Result<Vec<Claim>> {
    ports.iter().map(|&port| devices::claim(config, port)).collect()
}

/// Claims every port's device at the start. If they `may_come` later, the ports whose devices are
/// missing are no error, and are returned too.
pub fn claim_present(config: &mut Config, may_come: bool) -> Result<(Vec<Claim>, Vec<PortNumber>)> {
    let mut claims = Vec::new();
    let mut missing = Vec::new();
    for (port, given) in config.devices.clone() {
        let is_missing = || may_come && presence::check(&given.device).is_err();
        // It is asked twice, since a device may come or go at this very moment.
        match (!is_missing()).then(|| claim_when_free(config, port)) {
            Some(Ok(claimed)) => claims.push(claimed),
            Some(Err(error)) if !is_missing() => return Err(error),
            _ => missing.push(port),
        }
    }
    Ok((claims, missing))
}

fn claim_when_free(config: &mut Config, port: PortNumber) -> Result<Claim> {
    let deadline = Instant::now() + HANDOVER;
    loop {
        let claimed = devices::claim(config, port);
        let taken = claimed.as_ref().err().and_then(|error| error.downcast_ref::<Taken>());
        if taken.is_none_or(Taken::is_ours) || Instant::now() > deadline {
            return claimed;
        }
        std::thread::sleep(HANDOVER_POLL);
    }
}

/// Starts to watch the carrier of the ports that are Linux interfaces.
pub fn interfaces(slots: &Slots) -> Result<Interfaces> {
    Interfaces::watch(slots.iter().filter_map(|(&port, slot)| match &slot.device {
        Some(OpenDevice::Linux(interface)) => Some((interface.index, port)),
        _ => None,
    }))
}

impl Daemon {
    /// A port's device, or None while that is gone. It fails if there is no such port.
    pub(super) fn device(&self, port: PortNumber) -> Result<Option<OpenDevice>> {
        let slots = lock(&self.slots);
        ensure!(slots.contains_key(&port), "there is no port {port}; see: mtpctl show ports");
        Ok(slots[&port].device.clone())
    }

    /// Every port's number, in order.
    pub(super) fn port_numbers(&self) -> Vec<PortNumber> {
        lock(&self.slots).keys().copied().collect()
    }

    /// Hands an open port to the switch. The engine must know the port.
    pub(super) fn plug(&self, (port, device): Opened) {
        let number = port.number;
        let mut filled = Slot::default();
        filled.fill(&port, device.clone());
        self.handle.plug(port);
        if self.handle.ask(move |control| control.is_down(number)) == Some(true) {
            _ = device.set_link(false);
        }
        let mut slots = lock(&self.slots);
        let old = slots.remove(&number).unwrap_or_default();
        slots.insert(number, Slot { counted: old.counted, cleared: old.cleared, ..filled });
        drop(slots);
        self.update_watchers();
        self.watch_memif(number, &device);
    }

    /// Has a port tell the control core of its link, if it is a memif port.
    pub(super) fn watch_memif(&self, port: PortNumber, device: &OpenDevice) {
        if let OpenDevice::Memif(ethdev) = device {
            let handle = self.handle.clone();
            ethdev.on_memif_link(Some(Box::new(move |up| handle.tell(Command::Carrier(port, up)))));
        }
    }

    /// Gives the device back. The port stays.
    pub(super) fn unplug(&self, port: PortNumber) {
        let Some(device) = lock(&self.slots).get_mut(&port).and_then(|slot| slot.device.take())
        else {
            return;
        };
        if let OpenDevice::Memif(ethdev) = &device {
            ethdev.on_memif_link(None);
        }
        self.handle.unplug(port);
        self.update_watchers();
        let counts = device.counts();
        if let Some(slot) = lock(&self.slots).get_mut(&port) {
            slot.counted = slot.count(counts);
            slot.counts = Counts::default();
            slot.receivers = Vec::new();
        }
        device.close(|| self.handle.shared.is_running());
    }

    fn update_watchers(&self) {
        match interfaces(&lock(&self.slots)) {
            Ok(interfaces) => _ = self.to_sleeper.send(interfaces),
            Err(error) => self.journal.note(Level::Error, "device", None, format!("{error:#}")),
        }
        // An empty job, so that the control thread wakes and sees them.
        self.handle.tell(Command::Run(Box::new(|_| {})));
        self.alarms.links.ring();
    }

    /// Drains ports that are about to go, and takes them down. That tells the neighbours, so that they
    /// need not wait for our silence. A port that has only hosts serves them until the end.
    pub(super) fn say_goodbye(&self, ports: Vec<PortNumber>) {
        if ports.is_empty() {
            return;
        }
        let mut drained = ports.clone();
        let any_drained = self.handle.ask(move |control| {
            drained.retain(|&port| control.engine().status(port) != Some(Status::Hosts));
            for &port in &drained {
                control.set_drained(port, true);
            }
            !drained.is_empty()
        });
        if any_drained == Some(true) {
            self.handle.synchronize();
            std::thread::sleep(GOODBYE);
        }
        self.set_down(ports);
    }

    /// Takes ports down, and gives them the time to tell their LACP partners and LLDP neighbours.
    pub(super) fn set_down(&self, ports: Vec<PortNumber>) {
        let has_members = ports.iter().any(|&port| self.config().settings.lag_of(port).is_some());
        self.handle.ask(move |control| {
            for port in ports {
                control.set_down(port, true);
            }
        });
        self.handle.synchronize();
        std::thread::sleep(if has_members { GOODBYE } else { SHORT_GOODBYE });
    }

    /// Gives the Linux interfaces back, all at once: the kernel takes 10 ms to close each socket.
    pub(super) fn close_interfaces(&self) {
        let is_linux = |device: &mut OpenDevice| matches!(device, OpenDevice::Linux(_));
        let mut slots = lock(&self.slots);
        std::thread::scope(|scope| {
            for device in slots.values_mut().filter_map(|slot| slot.device.take_if(is_linux)) {
                // Without a thread, it is closed here.
                _ = std::thread::Builder::new().spawn_scoped(scope, move || drop(device));
            }
        });
    }

    /// Tells the switch which ports have started without a device.
    pub(super) fn close_missing_ports(&self) {
        let _one_change = lock(&self.opener);
        for port in self.port_numbers() {
            if matches!(self.device(port), Ok(None)) {
                self.handle.unplug(port);
            }
        }
    }

    /// Gives back the devices that have broken, tries to open those that are gone, and follows the
    /// rest. Returns whether any is still gone.
    pub(super) fn recover_devices(&self) -> bool {
        let mut opener = lock(&self.opener);
        let mut any_gone = false;
        for port in self.port_numbers() {
            let is_broken =
                |device: OpenDevice| device.is_broken() || opener.underlays.is_gone(&device);
            if self.device(port).ok().flatten().is_some_and(is_broken) {
                let message = format!("port {port}: its device was removed or reset");
                self.journal.note(Level::Warn, "device", Some(port), message);
                self.unplug(port);
                opener.underlays.release_unused();
            }
            if matches!(self.device(port), Ok(None)) {
                any_gone |= !self.reopen(&mut opener, port);
            }
        }
        self.follow_devices(&mut opener);
        any_gone
    }

    /// Tries to open a port's device again, and returns whether that worked.
    fn reopen(&self, opener: &mut Opener, port: PortNumber) -> bool {
        match self.try_reopen(opener, port) {
            Ok(()) => {
                let message = format!("port {port}: its device is back");
                self.journal.note(Level::Info, "device", Some(port), message);
                true
            }
            Err(error) => {
                let last_error = format!("{error:#}");
                let mut slots = lock(&self.slots);
                if let Some(slot) =
                    slots.get_mut(&port).filter(|slot| slot.last_error != last_error)
                {
                    self.journal.note(Level::Warn, "device", Some(port), last_error.clone());
                    slot.last_error = last_error;
                }
                false
            }
        }
    }

    fn try_reopen(&self, opener: &mut Opener, port: PortNumber) -> Result<()> {
        // Most tries end here, before a configuration that may be large is copied.
        let device = self.config().devices[&port].device.clone();
        presence::check(&device).with_context(|| format!("port {port} waits for its device"))?;
        let mut config = self.config().clone();
        let claims = claim_all(&mut config, &[port])?;
        for opened in open_all(opener, &config, claims)? {
            // Only now: an MTU that no pool can serve would keep every other port from opening.
            if let Some(claimed) = config.settings.port(port) {
                self.set_mtu(port, claimed.mtu)?;
            }
            self.plug(opened);
        }
        self.handle.set_queues(&config.settings);
        Ok(())
    }
}
