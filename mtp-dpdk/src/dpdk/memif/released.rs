//! The calls by which a program once had to guard DPDK's memif driver. They still start its ports
//! and report their links.

use super::arguments::{Arguments, Role};
use super::lock;
use crate::dpdk::Ethdev;
use mtp_core::config::Device;
use mtp_core::types::PortNumber;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

/// A callback for changes of a port's link.
pub type Report = Box<dyn Fn(PortNumber, bool) + Send>;

struct Ports {
    ethdevs: BTreeMap<PortNumber, Arc<Ethdev>>,
    report: Option<Arc<Mutex<Report>>>,
}

static PORTS: Mutex<Ports> = Mutex::new(Ports { ethdevs: BTreeMap::new(), report: None });

/// Whether a device is a memif port in the client's role, which is the default.
pub fn is_client(device: &Device) -> bool {
    device.is_memif() && !Arguments::of(device).is_ok_and(|it| it.role == Role::Server)
}

/// Does nothing: a memif device needs no preparing.
pub fn prepare(_: &Device) {}

/// Does nothing: a client that has been started looks for its server by itself.
pub fn reconnect() {}

/// Stops all reports, and lets go of the ports.
pub fn release() {
    let mut ports = lock(&PORTS);
    ports.report = None;
    for ethdev in std::mem::take(&mut ports.ethdevs).values() {
        ethdev.on_memif_link(None);
    }
}

/// A lock on the list of the memif ports whose links are reported.
pub struct Registration(MutexGuard<'static, Ports>);

impl Registration {
    /// Takes the lock.
    pub fn begin() -> Self {
        Self(lock(&PORTS))
    }

    /// Starts a port that has been set up, and has its link reported.
    pub fn add(&mut self, number: PortNumber, device: &Device, ethdev: Arc<Ethdev>) {
        if let Err(error) = ethdev.start() {
            log::error!("port {number}: cannot use {}: {error:#}", device.name());
        }
        self.0.ethdevs.insert(number, ethdev);
        self.watch(number);
    }

    /// Stops reporting a port's link.
    pub fn remove(&mut self, number: PortNumber) {
        if let Some(ethdev) = self.0.ethdevs.remove(&number) {
            ethdev.on_memif_link(None);
        }
    }

    /// Sets the callback for changes of link.
    pub fn finish(mut self, report: Report) {
        self.0.report = Some(Arc::new(Mutex::new(report)));
        for &number in self.0.ethdevs.keys() {
            self.watch(number);
        }
    }

    fn watch(&self, number: PortNumber) {
        if let Some(report) = self.0.report.clone() {
            let tell = move |is_up| lock(&report)(number, is_up);
            self.0.ethdevs[&number].on_memif_link(Some(Box::new(tell)));
        }
    }
}
