//! Starts DPDK, and opens ports' devices.

use super::underlays::Underlays;
use super::{cores, cores::Plan, follow, lock, open_device::OpenDevice, presence};
use crate::dpdk::{self, Eal, EalSetup, Ethdev, Pool};
use crate::linux::{self, Interface, Taps, Underlay};
use crate::switch::{Port, Rx, Tx};
use anyhow::{Context, Result, ensure};
use mtp_core::budget::{Budget, SPARE_FOR_QUEUES, frames_queued};
use mtp_core::config::{Config, Device, Hugepages, PortDevice};
use mtp_core::types::PortNumber;
use std::sync::{Arc, Mutex};

/// Without hugepages DPDK's memory cannot grow. This much more is set aside for ports that are
/// added later, and costs nothing until then, unless a NIC has it pinned.
const SPARE_MEMORY: usize = 512 << 20;

/// A port that has passed every check that needs no DPDK.
pub struct Claim {
    number: PortNumber,
    interface: Option<Arc<Interface>>,
    underlay: Option<Underlay>,
}

/// An open port: its queues for the switch, and its device for the other threads.
pub type Opened = (Port, OpenDevice);

/// Opens devices, and makes the buffer pools that they need.
pub struct Opener {
    /// Proof that DPDK has started.
    pub eal: Eal,
    /// Whether DPDK's memory is in hugepages.
    pub hugepages: bool,
    /// The most frames that egress queues may hold, by the buffers that were set aside.
    pub queue_room: usize,
    pub(super) cores: Plan,
    /// The pools made so far.
    pub pools: Pools,
    pub(super) underlays: Underlays,
}

/// Every buffer pool. A pool lasts as long as the process.
#[derive(Clone, Default)]
pub struct Pools(Arc<Mutex<Vec<NodePool>>>);

/// A pool, with the NUMA node and the size that it was made for.
struct NodePool {
    node: Option<u32>,
    size: Budget,
    pool: Pool,
}

impl Pools {
    /// The number of free buffers and of used ones, for each pool.
    pub fn free_and_used(&self) -> Vec<(usize, usize)> {
        lock(&self.0).iter().map(|made| made.pool.free_and_used()).collect()
    }
}

/// Checks a port's device, and opens it if it is a Linux interface. Also fills in the MTU of an
/// interface that has none configured.
pub fn claim(config: &mut Config, number: PortNumber) -> Result<Claim> {
    let port = &config.devices[&number];
    let interface = match &port.device {
        Device::Linux(name) => Interface::open(name, port.mtu).map(Arc::new).map(Some),
        device => presence::check(device).map(|()| None),
    };
    let interface = interface.with_context(|| format!("port {number}"))?;
    let underlay = Underlay::of(&port.device).with_context(|| format!("port {number}"))?;
    if let Some(interface) = &interface {
        // Its warnings are recorded once it is a port.
        let found = interface.follow(&follow::needs(config, number));
        config.settings.set_mtu(number, found.map_or(interface.mtu, |found| found.mtu));
    }
    check_count(config)?;
    Ok(Claim { number, interface, underlay })
}

pub(super) fn check_count(config: &Config) -> Result<()> {
    let is_dpdks = |device: &Device| !matches!(device, Device::Linux(_)) && !device.is_memif();
    let of_dpdk = config.devices.values().filter(|port| is_dpdks(&port.device));
    ensure!(
        of_dpdk.count() <= Ethdev::MOST,
        "this DPDK is built for at most {} ports",
        Ethdev::MOST
    );
    Ok(())
}

/// Fails unless the bytes of hugepages that are `state` are enough.
pub(super) fn need_hugepages(needed: usize, there: usize, state: &str) -> Result<()> {
    ensure!(
        there >= needed,
        "{} MiB of hugepages are needed and {} are {state}; run: dpdk-hugepages.py --setup {}M, or set hugepages = \"auto\"",
        needed.div_ceil(1 << 20),
        there >> 20,
        (needed >> 20).next_multiple_of(512)
    );
    Ok(())
}

impl Opener {
    /// Starts DPDK, with the memory that the configuration needs. It is not told of the devices of
    /// the `missing` ports.
    pub fn start(config: &Config, cores: &Plan, missing: &[PortNumber]) -> Result<Self> {
        let budget = super::dpdk_port::budget(config);
        let needed = budget.bytes(true);
        let free = dpdk::free_hugepage_bytes();
        let hugepages = match config.dpdk.hugepages {
            Hugepages::On => need_hugepages(needed, free, "free").map(|()| true)?,
            // With half to spare: other switches may be starting at this moment.
            Hugepages::Auto => free >= needed * 3 / 2,
            Hugepages::Off => false,
        };
        let present = config.devices.iter().filter(|(number, _)| !missing.contains(number));
        let pci = present.map(|(_, port)| &port.device).filter(|it| matches!(it, Device::Pci(_)));
        let pci: Vec<String> = pci.map(Device::to_string).collect();
        let spare = if pci.is_empty() { SPARE_MEMORY } else { 0 };
        let mut extra = config.dpdk.eal_args.clone();
        // virtio-user can hand its server only eight files, and each hugepage would be one.
        let shares_memory = |port: &PortDevice| port.device.name().starts_with("net_virtio_user");
        if hugepages && config.devices.values().any(shares_memory) {
            extra.push("--single-file-segments".into());
        }
        let setup = EalSetup {
            cores: cores.others.clone(),
            plain_memory: (!hugepages).then(|| budget.bytes(false) + spare),
            pci,
            extra,
        };
        let eal = Eal::start(&setup)?;
        let queue_room = frames_queued(&config.settings) + SPARE_FOR_QUEUES;
        Ok(Self {
            eal,
            hugepages,
            queue_room,
            cores: cores.clone(),
            pools: Pools::default(),
            underlays: Underlays::default(),
        })
    }

    /// Finds or makes a pool that is large enough for the whole switch, on this node or the
    /// forwarding cores'.
    pub fn pool(&mut self, config: &Config, node: Option<u32>) -> Result<Pool> {
        let home = self.cores.forwarding.first().and_then(|&core| cores::node(core));
        let node = node.or(home).filter(|_| self.hugepages);
        let mut budget = super::dpdk_port::budget(config);
        let mut pools = lock(&self.pools.0);
        let here = || pools.iter().filter(|made| made.node == node);
        let serves = |size: Budget| size.buffers >= budget.buffers && size.room >= budget.room;
        if let Some(made) = here().find(|made| serves(made.size)) {
            return Ok(made.pool);
        }
        // A switch that has outgrown one pool may grow again.
        if here().count() > 0 {
            budget.buffers += budget.buffers / 2;
        }
        let new = |node| Pool::new(self.eal, budget.buffers, budget.room, node);
        // Memory on another node is slower, but better than none.
        let pool = new(node).or_else(|_| new(None))?;
        pools.push(NodePool { node, size: budget, pool });
        Ok(pool)
    }

    /// Opens a claimed port's device and makes its queues.
    pub fn open(&mut self, config: &Config, claim: Claim) -> Result<Opened> {
        let Claim { number, interface, underlay } = claim;
        let name = config.devices[&number].device.name();
        let taps_before = name.starts_with("net_tap").then(Taps::all);
        let opened = match interface {
            Some(interface) => self.open_linux(config, number, interface),
            None => self.open_dpdk(config, number),
        };
        if let (Ok((_, device)), Some(underlay)) = (&opened, underlay) {
            self.underlays.add(device, underlay);
        }
        if let (Ok((_, device)), Some(before)) = (&opened, taps_before) {
            self.underlays.add_taps(device, Taps::since(&before));
        }
        opened.with_context(|| format!("port {number}: cannot use {name}"))
    }

    pub(super) fn workers(
        &self,
        config: &Config,
        number: PortNumber,
        node: Option<u32>,
    ) -> Vec<usize> {
        let position = config.devices.range(..number).count();
        self.cores.workers_for(position, config.devices.len(), node)
    }

    fn open_linux(
        &mut self,
        config: &Config,
        number: PortNumber,
        interface: Arc<Interface>,
    ) -> Result<Opened> {
        let workers = self.workers(config, number, None);
        let sender = |_| Tx::Linux(Box::new(linux::Sender::new(interface.clone())));
        let port = Port {
            number,
            address: interface.address,
            rx: vec![Rx::Linux(linux::Receiver::new(interface.clone(), self.pool(config, None)?))],
            tx: workers.iter().map(sender).collect(),
            workers,
            only_with_carrier: false,
        };
        Ok((port, OpenDevice::Linux(interface)))
    }
}
