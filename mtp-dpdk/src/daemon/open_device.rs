//! A port's device, as the threads other than the forwarding cores see it.

use crate::dpdk::{Counts, Ethdev};
use crate::linux::Interface;
use anyhow::Result;
use mtp_core::types::MacAddr;
use std::sync::Arc;
use std::time::Duration;

/// A shared handle on a port's device, for its counters and its link.
#[derive(Clone)]
pub enum OpenDevice {
    /// A DPDK device whose link is polled.
    Dpdk(Arc<Ethdev>),
    /// A memif device. It tells of its link itself.
    Memif(Arc<Ethdev>),
    /// A Linux interface.
    Linux(Arc<Interface>),
}

impl OpenDevice {
    /// Reads the device's own counters.
    pub fn counts(&self) -> Counts {
        match self {
            Self::Dpdk(ethdev) | Self::Memif(ethdev) => ethdev.counts(),
            Self::Linux(interface) => interface.counts(),
        }
    }

    /// The device's own address. Its port may send from another.
    pub fn address(&self) -> Option<MacAddr> {
        match self {
            Self::Dpdk(ethdev) | Self::Memif(ethdev) => ethdev.info().ok().map(|info| info.address),
            Self::Linux(interface) => Some(interface.address),
        }
    }

    /// The link's speed in Mbit/s, if it is known.
    pub fn speed(&self) -> Option<u32> {
        match self {
            Self::Dpdk(ethdev) | Self::Memif(ethdev) => ethdev.speed().filter(|&speed| speed > 0),
            Self::Linux(interface) => interface.speed(),
        }
    }

    /// Brings the link up or takes it down. Not every device can.
    pub fn set_link(&self, up: bool) -> Result<()> {
        match self {
            Self::Dpdk(ethdev) | Self::Memif(ethdev) => ethdev.set_link(up),
            Self::Linux(interface) => interface.set_link(up),
        }
    }

    /// Whether it is of no use until it has been opened again.
    pub fn is_broken(&self) -> bool {
        match self {
            Self::Dpdk(ethdev) | Self::Memif(ethdev) => ethdev.is_broken(),
            Self::Linux(interface) => interface.is_gone(),
        }
    }

    /// Gives the device back. Waits for the other threads to let go, so that the device is free
    /// once this returns.
    pub fn close(self, is_running: impl Fn() -> bool) {
        let holders = || match &self {
            Self::Dpdk(ethdev) | Self::Memif(ethdev) => Arc::strong_count(ethdev),
            Self::Linux(interface) => Arc::strong_count(interface),
        };
        while holders() > 1 && is_running() {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}
