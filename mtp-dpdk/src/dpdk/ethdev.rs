//! A DPDK device, whether its driver is DPDK's or our own for memif.

use super::memif::{Interface, LinkListener};
use super::pmd::{self, Pmd};
use super::{Eal, Pool, RxQueue, TxQueue};
use anyhow::{Result, bail};
use mtp_core::config::Device;
use mtp_core::types::MacAddr;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

/// A port. It is closed when it and all its queues are dropped.
#[derive(Debug)]
pub struct Ethdev(Driver);

#[derive(Debug)]
enum Driver {
    Dpdk(Pmd),
    Memif(Box<AssertUnwindSafe<Interface>>),
}

/// What a device can do, as its driver reports it.
#[derive(Clone, Copy, Debug)]
pub struct Info {
    /// The most receive queues that it can have.
    pub most_rx_queues: u16,
    /// The most transmit queues that it can have.
    pub most_tx_queues: u16,
    /// Whether it can spread received frames over its queues (RSS).
    pub has_rss: bool,
    /// Its NUMA node, if that is known.
    pub node: Option<u32>,
    /// Its own MAC address.
    pub address: MacAddr,
}

/// How a port and its queues are to be configured.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    /// The number of receive queues.
    pub rx_queues: u16,
    /// The number of transmit queues.
    pub tx_queues: u16,
    /// The length of each queue's descriptor ring.
    pub descriptors: u16,
    /// The port's MTU, in bytes.
    pub mtu: u16,
    /// Whether to ask for a file descriptor that becomes readable when a frame arrives.
    pub rx_interrupts: bool,
    /// Whether to ask for an interrupt when the link changes.
    pub link_interrupts: bool,
    /// Whether a frame may be a chain of buffers.
    pub chains: bool,
    /// The pool that received frames take their buffers from.
    pub pool: Pool,
}

/// What a device counts itself.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    /// Bytes received.
    pub rx_bytes: u64,
    /// Bytes sent.
    pub tx_bytes: u64,
    /// Frames that it dropped for want of room or buffers.
    pub missed: u64,
    /// Frames that it received with errors.
    pub rx_errors: u64,
    /// Frames that it failed to send.
    pub tx_errors: u64,
}

impl Counts {
    /// Combines each counter with the same counter of `other`.
    pub fn combine(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
        Self {
            rx_bytes: combine(self.rx_bytes, other.rx_bytes),
            tx_bytes: combine(self.tx_bytes, other.tx_bytes),
            missed: combine(self.missed, other.missed),
            rx_errors: combine(self.rx_errors, other.rx_errors),
            tx_errors: combine(self.tx_errors, other.tx_errors),
        }
    }
}

impl Ethdev {
    /// The most ports that DPDK was built for. memif ports do not count.
    pub const MOST: usize = dpdk_sys::MTP_MAX_ETHPORTS as usize;

    /// Takes a PCI device that DPDK has found, or creates a virtual one from `NAME,ARGUMENTS`.
    pub fn open(eal: Eal, device: &str) -> Result<Arc<Self>> {
        let driver = match device.parse().ok().filter(Device::is_memif) {
            Some(memif) => Driver::Memif(Box::new(AssertUnwindSafe(Interface::open(&memif)?))),
            None => Driver::Dpdk(Pmd::open(eal, device)?),
        };
        Ok(Arc::new(Self(driver)))
    }

    fn pmd(&self) -> Option<&Pmd> {
        if let Driver::Dpdk(pmd) = &self.0 { Some(pmd) } else { None }
    }

    /// The name of the port's driver, such as `net_ice`.
    pub(crate) fn driver(&self) -> String {
        self.pmd().map_or_else(|| "net_memif".into(), Pmd::driver)
    }

    /// Has these ports' counts added to this one's, and keeps them open for as long as it is.
    pub(crate) fn adopt(&self, helpers: Vec<Arc<Self>>) {
        if let Some(pmd) = self.pmd() {
            pmd.adopt(helpers);
        }
    }

    /// Asks the driver what the device can do.
    pub fn info(&self) -> Result<Info> {
        match &self.0 {
            Driver::Dpdk(pmd) => pmd.info(),
            Driver::Memif(memif) => Ok(memif.info()),
        }
    }

    /// Makes the queues, once. They carry nothing until the port is started.
    pub fn set_up(self: &Arc<Self>, setup: Setup) -> Result<(Vec<RxQueue>, Vec<TxQueue>)> {
        match &self.0 {
            Driver::Dpdk(pmd) => {
                pmd.set_up(setup)?;
                Ok(self.queues(pmd, setup.rx_queues, setup.tx_queues))
            }
            Driver::Memif(memif) => {
                let (rx, tx) = memif.set_up(setup)?;
                Ok((
                    rx.into_iter().map(|queue| RxQueue::of_memif(self, queue)).collect(),
                    tx.into_iter().map(|queue| TxQueue::of_memif(self, queue)).collect(),
                ))
            }
        }
    }

    /// Like [`Self::set_up`], but frames of these EtherTypes get a further receive queue, the last.
    /// If the device cannot do that, it is set up without.
    pub(crate) fn set_up_steered(
        self: &Arc<Self>,
        setup: Setup,
        ethertypes: &[u16],
    ) -> Result<(Vec<RxQueue>, Vec<TxQueue>)> {
        let Some(pmd) = self.pmd() else { return self.set_up(setup) };
        Ok(self.queues(pmd, pmd.set_up_steered(setup, ethertypes)?, setup.tx_queues))
    }

    fn queues(self: &Arc<Self>, pmd: &Pmd, rx: u16, tx: u16) -> (Vec<RxQueue>, Vec<TxQueue>) {
        (
            (0..rx).map(|index| RxQueue::of_pmd(self, pmd, index)).collect(),
            (0..tx).map(|index| TxQueue::of_pmd(self, pmd, index)).collect(),
        )
    }

    /// Starts the port, in promiscuous mode. It does nothing to a port that runs.
    pub fn start(&self) -> Result<()> {
        self.start_for_all().map(drop)
    }

    /// The same, and returns false for a NIC that has no promiscuous mode.
    pub(crate) fn start_for_all(&self) -> Result<bool> {
        match &self.0 {
            Driver::Dpdk(pmd) => pmd.start_for_all(),
            Driver::Memif(memif) => memif.start().map(|()| true),
        }
    }

    /// Has a change of link reported as an event, if the driver would not do that in time. Call it
    /// once the port has started.
    pub(crate) fn watch_link(&self) -> Result<()> {
        self.pmd().map_or(Ok(()), Pmd::watch_link)
    }

    /// Sets a memif port's callback for changes of link, and calls it at once if the link is up.
    pub(crate) fn on_memif_link(&self, listener: Option<LinkListener>) {
        if let Driver::Memif(memif) = &self.0 {
            memif.listen(listener);
        }
    }

    /// Why there is no link, if the driver knows.
    pub(crate) fn trouble(&self) -> Option<String> {
        if let Driver::Memif(memif) = &self.0 { memif.trouble() } else { None }
    }

    /// Turns flow control off on a port that has started.
    pub(crate) fn stop_pausing(&self) -> Result<()> {
        self.pmd().map_or(Ok(()), Pmd::stop_pausing)
    }

    /// Whether the link is up. It may take milliseconds.
    pub fn has_link(&self) -> bool {
        self.speed().is_some()
    }

    /// The link's speed in Mbit/s, or 0 if that is not known. None without a link.
    pub fn speed(&self) -> Option<u32> {
        match &self.0 {
            Driver::Dpdk(pmd) => pmd.speed(),
            Driver::Memif(memif) => memif.has_link().then_some(0),
        }
    }

    /// Brings the link up or takes it down. Not every driver can.
    pub fn set_link(&self, up: bool) -> Result<()> {
        match &self.0 {
            Driver::Dpdk(pmd) => pmd.set_link(up),
            Driver::Memif(_) => bail!("memif has no link to set"),
        }
    }

    /// Reads the device's own counters.
    pub fn counts(&self) -> Counts {
        match &self.0 {
            Driver::Dpdk(pmd) => pmd.counts(),
            Driver::Memif(memif) => memif.counts(),
        }
    }

    /// Whether the device has been reset or removed, and must be opened again.
    pub fn is_broken(&self) -> bool {
        self.pmd().is_some_and(Pmd::is_broken)
    }

    /// Has the device closed and opened again, as if its driver had reported it broken.
    pub(crate) fn give_up(&self) {
        if let Some(pmd) = self.pmd() {
            pmd.give_up();
        }
    }

    /// Registers a listener for every port's events. It runs on DPDK's interrupt thread, with
    /// `false` when a link has changed and `true` when a device has broken. Only the first listener
    /// given is kept.
    pub fn on_event(eal: Eal, listener: impl Fn(bool) + Send + Sync + 'static) -> Result<()> {
        pmd::on_event(eal, Box::new(listener))
    }
}
