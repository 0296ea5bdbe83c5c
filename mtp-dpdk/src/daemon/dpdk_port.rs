//! Opens a port on a DPDK device, and chooses its queues.

use super::cores::Plan;
use super::devices::{Opened, Opener};
use super::open_device::OpenDevice;
use crate::dpdk::{self, Ethdev, Pool, RxQueue, Setup, af_xdp::Readers, af_xdp_pool, vhost};
use crate::switch::{Port, Rx, Tx};
use anyhow::{Context, Result, bail};
use mtp_core::budget::{Budget, buffers_held, frames_queued};
use mtp_core::config::{Config, Device, PortDevice};
use mtp_core::protocols::mtp::wire;
use mtp_core::settings::DEFAULT_MTU;
use mtp_core::types::{MacAddr, PortNumber};

/// The EtherTypes of MTP and LACP. A link is given up if their frames are lost among data.
const CONTROL_TYPES: [u16; 2] = [wire::ETHERTYPE, libc::ETH_P_SLOW as u16];

impl Opener {
    pub(super) fn open_dpdk(&mut self, config: &Config, number: PortNumber) -> Result<Opened> {
        let device = &config.devices[&number].device;
        let Some(readers) = Readers::of(device) else {
            return self.open_ethdev(config, number, None, None);
        };
        let all = config.devices.values().filter_map(|port| Readers::of(&port.device));
        if af_xdp_pool::may_share(readers.read, all.map(|it| it.read).sum()) {
            return self.open_ethdev(config, number, Some(readers), None);
        }
        let workers = self.cores.forwarding.len().max(1);
        // Each worker's transmit queue takes as many as a receive queue.
        let in_queues = (readers.read as usize + workers) * af_xdp_pool::PER_QUEUE;
        let buffers = in_queues + buffers_held(1, workers) + frames_queued(&config.settings);
        af_xdp_pool::with_own_pool(self.eal, Budget { buffers, ..budget(config) }, |pool| {
            self.open_ethdev(config, number, Some(readers), Some(pool))
        })
    }

    fn open_ethdev(
        &mut self,
        config: &Config,
        number: PortNumber,
        readers: Option<Readers>,
        own_pool: Option<Pool>,
    ) -> Result<Opened> {
        let given = &config.devices[&number];
        let device = &given.device;
        if let Some(path) = vhost::socket_of(device) {
            vhost::clear(path)?;
        }
        let ethdev =
            Ethdev::open(self.eal, readers.as_ref().map_or(device.text(), |it| &it.first))?;
        let info = ethdev.info()?;
        let driver = ethdev.driver();
        let node = info.node.filter(|_| self.hugepages && matches!(device, Device::Pci(_)));
        let pool = own_pool.map_or_else(|| self.pool(config, node), Ok)?;
        let workers = self.cores.forwarding.len().max(1) as u16;
        let near = self.cores.count_near(info.node) as u16;
        let queues = queue_counts(given, &driver, &info, workers, near)?;
        let setup = setup(config, given, queues, &self.cores, pool);
        // virtio has no flow rules, and the host would fill a further queue with data.
        let (mut rx, tx) = if info.has_rss && !is_virtio(&driver) {
            ethdev.set_up_steered(setup, &CONTROL_TYPES)?
        } else if readers.is_some() {
            ethdev.set_up(setup).map_err(explain_af_xdp)?
        } else {
            ethdev.set_up(setup)?
        };
        if rx.len() > setup.rx_queues.into() {
            log::info!("port {number}: MTP and LACP frames have receive queue {}", setup.rx_queues);
        } else if let Device::Pci(_) = device {
            log::info!(
                "port {number}: its NIC cannot give MTP and LACP frames a queue of their own"
            );
        }
        if let Some(path) = vhost::socket_of(device) {
            vhost::restrict(path, config.control_group.as_deref())?;
        }
        if let Some(readers) = readers {
            rx.extend(self.open_helpers(number, &ethdev, &readers, setup)?);
        }
        start(number, device, &ethdev)?;
        let port = Port {
            number,
            address: own_address(&driver, info.address),
            rx: rx.into_iter().map(Rx::Dpdk).collect(),
            tx: tx.into_iter().map(Tx::Dpdk).collect(),
            workers: self.workers(config, number, node),
            only_with_carrier: false,
        };
        Ok((
            port,
            if device.is_memif() { OpenDevice::Memif(ethdev) } else { OpenDevice::Dpdk(ethdev) },
        ))
    }

    /// Opens the devices that read the rest of an AF_XDP port's queues, and returns those queues.
    fn open_helpers(
        &self,
        number: PortNumber,
        port: &Ethdev,
        readers: &Readers,
        setup: Setup,
    ) -> Result<Vec<RxQueue>> {
        let Readers { read, present, .. } = *readers;
        if read < present {
            log::warn!(
                "port {number} reads {read} of its interface's {present} queues, and misses the frames in the rest; \
                 leave out start_queue and queue_count to read all"
            );
        }
        let mut helpers = Vec::new();
        let mut queues = Vec::new();
        for device in &readers.helpers {
            let mut open = || {
                let helper = Ethdev::open(self.eal, device)?;
                queues.extend(helper.set_up(Setup { rx_queues: 1, tx_queues: 1, ..setup })?.0);
                helper.start().map(|()| helper)
            };
            helpers.push(open().with_context(|| {
                format!("cannot read all {present} queues of its interface; make them fewer with ethtool -L")
            })?);
        }
        port.adopt(helpers);
        Ok(queues)
    }
}

/// Starts a port, and warns of what a NIC would not do.
fn start(number: PortNumber, device: &Device, ethdev: &Ethdev) -> Result<()> {
    if !ethdev.start_for_all()? {
        log::warn!(
            "port {number}: its NIC has no promiscuous mode, so it may miss frames for other hosts; \
             a virtual function needs: ip link set PF vf N trust on"
        );
    }
    if let Device::Pci(_) = device
        && let Err(error) = ethdev.stop_pausing()
    {
        log::warn!(
            "port {number}: its NIC keeps flow control on, so pause frames can delay hellos: {error}"
        );
    }
    ethdev.watch_link()
}

/// The usual cause is the service's sandbox, and the driver does not say so.
fn explain_af_xdp(error: anyhow::Error) -> anyhow::Error {
    anyhow::anyhow!(
        "{error:#}; AF_XDP needs CAP_SYS_ADMIN, which /usr/share/mtpd/af_xdp.conf gives to the service, \
         and an interface that no other XDP program has"
    )
}

fn is_virtio(driver: &str) -> bool {
    driver.starts_with("net_virtio")
}

/// The pool for a configuration, with buffers for all the queues that its AF_XDP ports will have.
pub(super) fn budget(config: &Config) -> Budget {
    let mut config = config.clone();
    for port in config.devices.values_mut() {
        if let Some(readers) = Readers::of(&port.device) {
            port.queues = u16::try_from(readers.read).ok();
        }
    }
    Budget::of(&config)
}

/// Chooses how many receive and transmit queues a port has. A NIC gets one for each core. A virtual
/// device gets one, unless told: its peer must match. Every queue that frames may come to is read.
/// `near` is how many of the workers are on the device's NUMA node.
fn queue_counts(
    port: &PortDevice,
    driver: &str,
    info: &dpdk::Info,
    workers: u16,
    near: u16,
) -> Result<(u16, u16)> {
    let pairs = info.most_rx_queues.min(info.most_tx_queues);
    let is_nic = matches!(port.device, Device::Pci(_));
    Ok(match (port.queues, driver) {
        (Some(queues), _) if queues > pairs => bail!("it has {pairs} queues, not {queues}"),
        (_, "net_af_xdp") => (pairs, pairs),
        // These have the queues that their arguments ask for. A guest may send on any of them, but
        // is only sure to read the first.
        (queues, "net_vhost" | "net_af_packet" | "net_pcap") => {
            (info.most_rx_queues, queues.unwrap_or(1))
        }
        (Some(queues), _) => (queues, queues),
        // The host sends to the receive queue of every pair that is in use.
        (None, _) if is_nic && is_virtio(driver) => (workers.min(pairs), workers.min(pairs)),
        (None, _) if is_nic => {
            let spread = if info.has_rss { near } else { 1 };
            (spread.min(info.most_rx_queues), workers.min(info.most_tx_queues))
        }
        (None, _) => (1, 1),
    })
}

/// Chooses the rest of a DPDK port's settings.
fn setup(
    config: &Config,
    port: &PortDevice,
    (rx_queues, tx_queues): (u16, u16),
    cores: &Plan,
    pool: Pool,
) -> Setup {
    let mtu = port.mtu.unwrap_or(DEFAULT_MTU);
    let has_interrupts = port.device.is_memif() || port.device.name().starts_with("net_tap");
    let rx_interrupts = has_interrupts && !cores.polls();
    Setup {
        rx_queues,
        tx_queues,
        descriptors: config.dpdk.descriptors,
        mtu,
        rx_interrupts,
        link_interrupts: config.dpdk.link_interrupts,
        chains: config.dpdk.buffer_size.is_some_and(|size| size < mtu + Budget::OVERHEAD),
        pool,
    }
}

/// The source address of a port's control frames.
fn own_address(driver: &str, address: MacAddr) -> MacAddr {
    // These give every instance the same address.
    let is_made_up = matches!(driver, "net_pcap" | "net_ring" | "net_vhost");
    if is_made_up || !address.is_station() {
        dpdk::random_address()
    } else if driver == "net_i40e" {
        // It drops frames from its own address, so the port would not see its hellos come back.
        MacAddr::from_u64(address.to_u64() ^ dpdk::LOCALLY_ADMINISTERED)
    } else {
        address
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn virtio_reads_as_many_queues_as_it_sends_on() {
        let port = PortDevice { device: "3b:00.0".parse().unwrap(), mtu: None, queues: None };
        let info = dpdk::Info {
            most_rx_queues: 4,
            most_tx_queues: 4,
            has_rss: false,
            node: None,
            address: MacAddr([0; 6]),
        };
        let counts = |driver, workers| queue_counts(&port, driver, &info, workers, 1).unwrap();
        assert_eq!(counts("net_virtio", 2), (2, 2));
        assert_eq!(counts("net_virtio", 6), (4, 4));
        assert_eq!(counts("net_e1000_em", 2), (1, 2));
    }

    #[test]
    fn an_i40e_port_does_not_send_from_its_nics_address() {
        let nic = MacAddr([0x3c, 0xfd, 0xfe, 1, 2, 3]);
        assert_eq!(own_address("net_i40e", nic), MacAddr([0x3e, 0xfd, 0xfe, 1, 2, 3]));
        assert_eq!(own_address("net_ice", nic), nic);
    }
}
