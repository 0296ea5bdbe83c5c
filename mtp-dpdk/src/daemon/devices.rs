//! Starts DPDK and opens every port's device.

use super::{cores, cores::Plan, pci};
use crate::dpdk::{self, Eal, EalSetup, Ethdev, Pool, Setup, memif};
use crate::linux::{self, Interface};
use crate::switch::{self, Port, Rx, Tx};
use anyhow::{Context, Result, bail, ensure};
use mtp_core::config::{Config, Device, Hugepages, PortDevice};
use mtp_core::settings::DEFAULT_MTU;
use mtp_core::types::{MacAddr, PortNumber, SwitchId};
use std::collections::{BTreeMap, btree_map::Entry};
use std::sync::Arc;

/// What DPDK and its drivers need besides the buffers.
const OTHER_MEMORY: usize = 24 << 20;

/// A port's device, as the threads other than the forwarding cores see it.
#[derive(Clone)]
pub enum Watched {
    Dpdk(Arc<Ethdev>),
    /// Its link is watched by [`memif`].
    Memif,
    Linux(Arc<Interface>),
}

impl Watched {
    pub fn missed(&self) -> u64 {
        match self {
            Self::Dpdk(ethdev) => ethdev.missed(),
            Self::Memif => 0,
            Self::Linux(interface) => interface.missed(),
        }
    }
}

pub struct Opened {
    pub eal: Eal,
    pub ports: Vec<Port>,
    pub watched: BTreeMap<PortNumber, Watched>,
    pub pool: Pool,
    pub hugepages: bool,
    pub id: SwitchId,
}

/// A pool for each NUMA node that has a port, made when it is first needed.
struct Pools {
    eal: Eal,
    buffers: usize,
    room: u16,
    by_node: BTreeMap<Option<u32>, Pool>,
}

impl Pools {
    fn on(&mut self, node: Option<u32>) -> Result<Pool> {
        let new = |node| Pool::new(self.eal, self.buffers, self.room, node);
        Ok(match self.by_node.entry(node) {
            Entry::Occupied(known) => *known.get(),
            // Memory on another node is slower, but better than none.
            Entry::Vacant(place) => *place.insert(new(node).or_else(|_| new(None))?),
        })
    }
}

/// Also fills in the MTU of the Linux interfaces that have none configured.
pub fn open(
    config: &mut Config,
    cores: &Plan,
    registration: &mut memif::Registration,
) -> Result<Opened> {
    let mut watched = BTreeMap::new();
    // What can be refused without DPDK comes first.
    for (&number, port) in &config.devices {
        let interface = match &port.device {
            Device::Linux(name) => Interface::open(name, port.mtu).map(Some),
            Device::Pci(_) => pci::check(port.device.name()).map(|()| None),
            Device::Virtual(_) => Ok(None),
        };
        watched.extend(
            interface
                .with_context(|| format!("port {number}"))?
                .map(|interface| (number, Watched::Linux(Arc::new(interface)))),
        );
    }
    adopt_mtus(config, &watched);
    ensure!(
        config.devices.len() - watched.len() <= Ethdev::MOST,
        "this DPDK is built for at most {} ports",
        Ethdev::MOST
    );

    let (mut pools, hugepages) = start_dpdk(config, cores)?;
    let home = cores.forwarding.first().and_then(|&core| cores::node(core)).filter(|_| hugepages);
    let (pool, mut ports) = (pools.on(home)?, Vec::new());
    for (position, (&number, device)) in config.devices.iter().enumerate() {
        let workers = |node| cores.workers_for(position, config.devices.len(), node);
        if let Some(Watched::Linux(interface)) = watched.get(&number) {
            let (rx, tx) = (linux::Receiver::new(interface.clone(), pool), |_| {
                Tx::Linux(Box::new(linux::Sender::new(interface.clone())))
            });
            let (rx, tx) = (vec![Rx::Linux(rx)], workers(None).into_iter().map(tx).collect());
            ports.push(Port {
                number,
                address: interface.address,
                rx,
                tx,
                workers: workers(None),
                only_with_carrier: false,
            });
            continue;
        }
        let mut open = || {
            let is_memif = memif::is_memif(&device.device);
            if is_memif {
                memif::prepare(&device.device);
            }
            let ethdev = Ethdev::open(pools.eal, device.device.text())?;
            let info = ethdev.info()?;
            let node = info.node.filter(|_| hugepages && matches!(device.device, Device::Pci(_)));
            let (rx, tx) =
                ethdev.set_up(setup(config, device, &info, cores, pools.on(node.or(home))?)?)?;
            if is_memif {
                registration.add(number, &device.device, ethdev.clone());
            }
            // A client starts when it finds its server.
            if !memif::is_client(&device.device) {
                ethdev.start()?;
            }
            watched.insert(number, if is_memif { Watched::Memif } else { Watched::Dpdk(ethdev) });
            let (rx, tx) =
                (rx.into_iter().map(Rx::Dpdk).collect(), tx.into_iter().map(Tx::Dpdk).collect());
            anyhow::Ok(Port {
                number,
                address: own_address(&device.device, info.address),
                rx,
                tx,
                workers: workers(node),
                only_with_carrier: is_memif,
            })
        };
        ports.push(
            open()
                .with_context(|| format!("port {number}: cannot use {}", device.device.name()))?,
        );
    }
    let id = config
        .switch_id
        .or(ports.iter().map(|port| port.address).min())
        .context("there is no port")?;
    Ok(Opened { eal: pools.eal, ports, watched, pool, hugepages, id })
}

pub fn adopt_mtus(config: &mut Config, watched: &BTreeMap<PortNumber, Watched>) {
    for port in &mut config.settings.ports {
        if let Some(Watched::Linux(interface)) = watched.get(&port.number) {
            port.mtu = interface.mtu;
        }
    }
}

/// Returns whether it uses hugepages.
fn start_dpdk(config: &Config, cores: &Plan) -> Result<(Pools, bool)> {
    let workers = cores.forwarding.len().max(1);
    let in_queues = |port: &PortDevice| match &port.device {
        Device::Linux(_) => 0,
        device if memif::is_memif(device) && device.argument("zero-copy").is_none() => 0,
        _ => {
            2 * usize::from(config.dpdk.descriptors.max(2048))
                * port.queues.map_or(workers, usize::from)
        }
    };
    // So many that no port, however blocked, can empty the pool.
    let buffers = switch::buffers_held(config.devices.len(), workers)
        + config.devices.values().map(in_queues).sum::<usize>();
    // Whole kilobytes, as NICs count, with room for the header, two tags and the checksum.
    let room = (config.settings.ports.iter().map(|port| port.mtu).max().unwrap_or(DEFAULT_MTU)
        + 26)
        .next_multiple_of(1024);
    let memory = |hugepages| Pool::bytes(buffers, room, hugepages) + OTHER_MEMORY;
    let (needed, free) = (memory(true), dpdk::free_hugepage_bytes());
    let hugepages = match config.dpdk.hugepages {
        Hugepages::On if free < needed => bail!(
            "{} MiB of hugepages are needed and {} are free; run: dpdk-hugepages.py --setup {}M, or set hugepages = \"auto\"",
            needed.div_ceil(1 << 20),
            free >> 20,
            (needed >> 20).next_multiple_of(512)
        ),
        Hugepages::On => true,
        // With half to spare: other switches may be starting at this moment.
        Hugepages::Auto => free >= needed * 3 / 2,
        Hugepages::Off => false,
    };
    let pci = config
        .devices
        .values()
        .filter(|port| matches!(port.device, Device::Pci(_)))
        .map(|port| port.device.to_string());
    let setup = EalSetup {
        cores: cores.others.clone(),
        plain_memory: (!hugepages).then(|| memory(false)),
        pci: pci.collect(),
        extra: config.dpdk.eal_args.clone(),
    };
    Ok((Pools { eal: Eal::start(&setup)?, buffers, room, by_node: BTreeMap::new() }, hugepages))
}

/// A NIC gets a queue for each core. A virtual device gets one, unless told: its peer must match.
fn setup(
    config: &Config,
    port: &PortDevice,
    info: &dpdk::Info,
    cores: &Plan,
    pool: Pool,
) -> Result<Setup> {
    let (workers, most) =
        (cores.forwarding.len().max(1) as u16, info.most_rx_queues.min(info.most_tx_queues));
    let (rx_queues, tx_queues) = match (port.queues, &port.device) {
        (Some(queues), _) if queues > most => bail!("it has {most} queues, not {queues}"),
        (Some(queues), _) => (queues, queues),
        (None, Device::Pci(_)) => {
            let spread = if info.has_rss { cores.count_near(info.node) as u16 } else { 1 };
            (spread.min(info.most_rx_queues), workers.min(info.most_tx_queues))
        }
        (None, _) => (1, 1),
    };
    let rx_interrupts = !cores.polls() && port.device.name().starts_with("net_tap");
    Ok(Setup {
        rx_queues,
        tx_queues,
        descriptors: config.dpdk.descriptors,
        mtu: port.mtu.unwrap_or(DEFAULT_MTU),
        rx_interrupts,
        pool,
    })
}

/// Some drivers give every instance the same address, which would give switches the same id.
fn own_address(device: &Device, address: MacAddr) -> MacAddr {
    let is_made_up =
        ["net_pcap", "net_ring"].iter().any(|driver| device.name().starts_with(driver));
    if address.is_station() && !is_made_up {
        address
    } else {
        MacAddr::from_u64(2 << 40 | fastrand::u64(..1 << 40))
    }
}
