//! Watches devices and their links, on threads of their own since a driver can take long to answer.

use super::{Daemon, lock, open_device::OpenDevice, ports::Slot, spawn};
use crate::dpdk::{Eal, Ethdev};
use crate::switch::Command;
use anyhow::Result;
use crossbeam::channel::{self, Receiver, Sender};
use mtp_core::config::Device;
use mtp_core::types::PortNumber;
use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

/// How often links are polled, for the drivers that have no link interrupt.
const INTERVAL: Duration = Duration::from_millis(50);
/// The time between tries to open a device that is gone.
const RETRY: Duration = Duration::from_millis(500);
/// The time between looks at the devices while all are there, and the kernel tells of no change.
const ROUTINE: Duration = Duration::from_secs(10);
/// The pause before devices are looked at. The kernel tells of an interface before it has finished
/// with it, and of a failover too.
const KERNEL_DELAY: Duration = Duration::from_millis(50);

/// Wakes a thread.
#[derive(Clone)]
pub struct Alarm {
    sender: Sender<()>,
    receiver: Receiver<()>,
}

/// The alarms of the two watching threads.
#[derive(Clone, Default)]
pub struct Alarms {
    /// Has every link read again.
    pub links: Alarm,
    /// Has every device checked and followed, and opened again if it is gone.
    pub devices: Alarm,
}

impl Default for Alarm {
    fn default() -> Self {
        let (sender, receiver) = channel::bounded(1);
        Self { sender, receiver }
    }
}

impl Alarm {
    /// Wakes the thread, or ends its next wait at once. It never blocks.
    pub fn ring(&self) {
        _ = self.sender.try_send(());
    }

    fn wait(&self, at_most: Option<Duration>) {
        _ = self.receiver.recv_timeout(at_most.unwrap_or(Duration::MAX));
    }
}

/// Starts the two threads, and has memif and DPDK report their events.
pub fn watch(eal: Eal, daemon: &Arc<Daemon>) -> Result<()> {
    let alarms = daemon.alarms.clone();
    for port in daemon.port_numbers() {
        if let Some(device) = daemon.device(port)? {
            daemon.watch_memif(port, &device);
        }
    }
    Ethdev::on_event(
        eal,
        move |is_broken| {
            if is_broken { alarms.devices.ring() } else { alarms.links.ring() }
        },
    )?;
    let for_links = Arc::downgrade(daemon);
    let for_devices = Arc::downgrade(daemon);
    spawn("links", move || poll_links(&for_links))?;
    spawn("devices", move || recover_devices(&for_devices))
}

/// Keeps a thread for each DPDK device's link, so that none waits behind another's slow driver.
fn poll_links(weak: &Weak<Daemon>) {
    let mut readers: BTreeMap<PortNumber, (Weak<Ethdev>, Alarm)> = BTreeMap::new();
    while let Some(daemon) = weak.upgrade() {
        let mut polls = false;
        let alarm = daemon.alarms.links.clone();
        readers.retain(|_, (ethdev, _)| ethdev.strong_count() > 0);
        for port in daemon.port_numbers() {
            let device = daemon.device(port).ok().flatten();
            let Some(OpenDevice::Dpdk(ethdev)) = device else { continue };
            polls = true;
            let ethdev = Arc::downgrade(&ethdev);
            match readers.get(&port) {
                Some((known, alarm)) if known.ptr_eq(&ethdev) => alarm.ring(),
                _ => match start_reader(weak.clone(), port, ethdev.clone()) {
                    Ok(alarm) => _ = readers.insert(port, (ethdev, alarm)),
                    Err(_) => read_link(&daemon, port, &ethdev),
                },
            }
        }
        drop(daemon);
        alarm.wait(polls.then_some(INTERVAL));
    }
}

/// Starts a thread that reads a device's link now, and whenever its alarm rings.
fn start_reader(daemon: Weak<Daemon>, port: PortNumber, ethdev: Weak<Ethdev>) -> Result<Alarm> {
    let alarm = Alarm::default();
    let rung = alarm.clone();
    spawn("link", move || {
        while let Some(daemon) = daemon.upgrade().filter(|_| ethdev.strong_count() > 0) {
            read_link(&daemon, port, &ethdev);
            drop(daemon);
            rung.wait(Some(RETRY));
        }
    })?;
    Ok(alarm)
}

/// Tells the control core if a device's link has changed.
fn read_link(daemon: &Daemon, port: PortNumber, ours: &Weak<Ethdev>) {
    // From its slot: a device that has left that is being closed, and must get no new holder.
    let Ok(Some(OpenDevice::Dpdk(ethdev))) = daemon.device(port) else { return };
    if !ours.ptr_eq(&Arc::downgrade(&ethdev)) {
        return;
    }
    let up = ethdev.has_link();
    let mut slots = lock(&daemon.slots);
    let has_changed = |slot: &&mut Slot| {
        slot.has_link != up
            && matches!(&slot.device, Some(OpenDevice::Dpdk(it)) if Arc::ptr_eq(it, &ethdev))
    };
    let Some(slot) = slots.get_mut(&port).filter(has_changed) else { return };
    slot.has_link = up;
    daemon.handle.tell(Command::Carrier(port, up));
    drop(slots);
    if up && daemon.config().interfaces.iter().any(|it| it.port == port) {
        // Its routes went when it went down.
        daemon.alarms.devices.ring();
    }
    if !up && daemon.config().devices.get(&port).is_some_and(|it| connects_once(&it.device)) {
        ethdev.give_up();
    }
}

/// A virtio-user client does not look for its server again.
fn connects_once(device: &Device) -> bool {
    device.name().starts_with("net_virtio_user") && device.argument("server") != Some("1")
}

fn recover_devices(daemon: &Weak<Daemon>) {
    if let Some(daemon) = daemon.upgrade() {
        daemon.close_missing_ports();
    }
    while let Some(daemon) = daemon.upgrade() {
        let any_gone = daemon.recover_devices();
        let alarm = daemon.alarms.devices.clone();
        drop(daemon);
        alarm.wait(Some(if any_gone { RETRY } else { ROUTINE }));
        std::thread::sleep(KERNEL_DELAY);
    }
}
