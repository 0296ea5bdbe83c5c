//! A port that one of DPDK's own poll-mode drivers runs.

use super::link_watch::{self, LinkWatch};
use super::{Counts, Eal, Ethdev, Info, Setup, check, messages, missing};
use anyhow::{Context, Result, anyhow, ensure};
use dpdk_sys::*;
use mtp_core::types::MacAddr;
use std::ffi::{CStr, CString};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};

/// The port is closed when this is dropped.
#[derive(Debug)]
pub(super) struct Pmd {
    pub id: u16,
    has_queues: AtomicBool,
    /// DPDK allows one control call on a port at a time.
    calls: Arc<Mutex<()>>,
    link_watch: OnceLock<LinkWatch>,
    /// Further ports that read other queues of the same Linux interface.
    helpers: OnceLock<Vec<Arc<Ethdev>>>,
}

/// The drivers that refill only some descriptors in one receive call, however many it uses.
const REFILL_LITTLE: [&str; 5] = ["net_i40e", "net_iavf", "net_ice", "net_ixgbe", "net_fm10k"];

/// By port id: whether a [`Pmd`] owns the port.
static CLAIMED: [AtomicBool; MTP_MAX_ETHPORTS as usize] = [const { AtomicBool::new(false) }; _];

/// By port id: whether the device has been reset or removed.
static BROKEN: [AtomicBool; MTP_MAX_ETHPORTS as usize] = [const { AtomicBool::new(false) }; _];
static LISTENER: OnceLock<Box<dyn Fn(bool) + Send + Sync>> = OnceLock::new();

extern "C" fn note_event(port: u16, is_broken: bool) {
    if let Some(flag) = BROKEN.get(usize::from(port)) {
        _ = flag.fetch_or(is_broken, SeqCst);
    }
    if let Some(listener) = LISTENER.get() {
        listener(is_broken);
    }
}

/// See [`Ethdev::on_event`].
pub(super) fn on_event(_: Eal, listener: Box<dyn Fn(bool) + Send + Sync>) -> Result<()> {
    LISTENER.get_or_init(|| listener);
    // SAFETY: DPDK has started.
    check(unsafe { mtp_on_port_event(Some(note_event)) })
}

/// The id of a device's port. None if DPDK has not taken the device.
fn find(device: &CStr) -> Option<Result<u16>> {
    // The ring driver names its port after the device, but not exactly.
    let ring = CString::new([b"net_ring_", device.to_bytes()].concat()).ok()?;
    let mut id = 0;
    for name in [device, &ring] {
        // SAFETY: this is a C string.
        if unsafe { rte_eth_dev_get_port_by_name(name.as_ptr(), &raw mut id) } == 0 {
            return Some(Ok(id));
        }
    }
    // mlx4 has names of its own, such as `mlx4_0 port 1`.
    // SAFETY: this is a C string.
    match unsafe { mtp_port_find(device.as_ptr(), &raw mut id) } {
        0 => None,
        1 => Some(Ok(id)),
        count => Some(Err(anyhow!(
            "it has {count} ports; choose one with the driver's argument, as in: ,port=0"
        ))),
    }
}

impl Pmd {
    /// Takes a PCI device that DPDK has found, or creates a virtual one from `NAME,ARGUMENTS`.
    pub fn open(_: Eal, device: &str) -> Result<Self> {
        let name = CString::new(device.split(',').next().unwrap_or_default())?;
        let arguments = CString::new(device)?;
        if find(&name).is_none() {
            messages::take_error();
            // SAFETY: DPDK has started, and this is a C string.
            check(unsafe { rte_dev_probe(arguments.as_ptr()) })
                .map_err(|error| missing::explain(error, missing::for_device(device)))?;
        }
        let id = find(&name).context("it is no Ethernet port")??;
        ensure!(!CLAIMED[usize::from(id)].swap(true, SeqCst), "it is in use already");
        BROKEN[usize::from(id)].store(false, SeqCst);
        Ok(Self {
            id,
            has_queues: AtomicBool::new(false),
            calls: Arc::default(),
            link_watch: OnceLock::new(),
            helpers: OnceLock::new(),
        })
    }

    /// The name of the port's driver, such as `net_ice`.
    pub fn driver(&self) -> String {
        // SAFETY: the port is open, and the name is a static string.
        self.call(|id| unsafe { CStr::from_ptr(mtp_port_driver(id)) })
            .to_string_lossy()
            .into_owned()
    }

    /// Has these ports' counts added to this one's, and keeps them open for as long as it is.
    pub fn adopt(&self, helpers: Vec<Arc<Ethdev>>) {
        _ = self.helpers.set(helpers);
    }

    fn call<T>(&self, call: impl FnOnce(u16) -> T) -> T {
        let _one_at_a_time = self.calls.lock();
        messages::take_error();
        call(self.id)
    }

    /// Asks the driver what the device can do.
    pub fn info(&self) -> Result<Info> {
        let mut info = mtp_port_info {
            most_rx_queues: 0,
            most_tx_queues: 0,
            has_rss: false,
            node: -1,
            address: [0; 6],
        };
        // SAFETY: the port is open.
        check(self.call(|id| unsafe { mtp_port_describe(id, &raw mut info) }))?;
        let mtp_port_info { most_rx_queues, most_tx_queues, has_rss, node, address } = info;
        Ok(Info {
            most_rx_queues,
            most_tx_queues,
            has_rss,
            node: node.try_into().ok(),
            address: MacAddr(address),
        })
    }

    fn needs_link_watch(&self) -> bool {
        link_watch::DRIVERS.contains(&self.driver().as_str())
    }

    fn for_shim(&self, setup: Setup) -> mtp_port_setup {
        mtp_port_setup {
            rx_queues: setup.rx_queues,
            tx_queues: setup.tx_queues,
            descriptors: setup.descriptors,
            mtu: setup.mtu,
            rx_interrupts: setup.rx_interrupts,
            link_interrupts: setup.link_interrupts && !self.needs_link_watch(),
            chains: setup.chains,
            pool: setup.pool.0.as_ptr(),
        }
    }

    /// Makes the queues, once. They carry nothing until the port is started.
    pub fn set_up(&self, setup: Setup) -> Result<()> {
        ensure!(!self.has_queues.swap(true, SeqCst), "it is set up already");
        let setup = self.for_shim(setup);
        let mut step = c"".as_ptr();
        // SAFETY: the port is open, and no queue of it exists. `step` becomes a static string.
        let (result, step) = self.call(|id| unsafe {
            (mtp_port_set_up(id, &raw const setup, &raw mut step), CStr::from_ptr(step))
        });
        check(result).with_context(|| format!("the driver would not {}", step.to_string_lossy()))
    }

    /// Like [`Self::set_up`], but frames of these EtherTypes get a further receive queue, the last.
    /// If the device cannot do that, it is set up without. Returns the number of receive queues.
    pub fn set_up_steered(&self, setup: Setup, ethertypes: &[u16]) -> Result<u16> {
        ensure!(!self.has_queues.swap(true, SeqCst), "it is set up already");
        let wanted = self.for_shim(setup);
        // SAFETY: the port is open, and no queue of it exists.
        let steer = |id| unsafe {
            mtp_port_set_up_steered(id, &raw const wanted, ethertypes.as_ptr(), ethertypes.len())
        };
        if messages::quietly(|| self.call(steer)) == 0 {
            return Ok(setup.rx_queues + 1);
        }
        self.has_queues.store(false, SeqCst);
        self.set_up(setup).map(|()| setup.rx_queues)
    }

    /// Whether a burst must be taken in several calls.
    pub fn refills_little(&self) -> bool {
        let driver = self.driver();
        REFILL_LITTLE.iter().any(|family| driver.starts_with(family))
    }

    /// Starts the port. Returns false for a NIC that has no promiscuous mode.
    pub fn start_for_all(&self) -> Result<bool> {
        // SAFETY: the port is open. Until it has started, its queues lead to DPDK's dummy functions.
        self.call(|id| unsafe {
            check(rte_eth_dev_start(id)).context("it did not start")?;
            let result = mtp_port_accept_all(id);
            check(result).context("it refuses promiscuous mode; a virtual function needs: ip link set PF vf N trust on")?;
            Ok(result == 0)
        })
    }

    /// Has a change of link reported as an event, if the driver would not do that in time. Call it
    /// once the port has started.
    pub fn watch_link(&self) -> Result<()> {
        if self.needs_link_watch() {
            let id = self.id;
            let calls = self.calls.clone();
            let has_link = move || {
                let _one_at_a_time = calls.lock();
                // SAFETY: the watch ends before the port is closed.
                unsafe { mtp_port_speed(id) >= 0 }
            };
            _ = self.link_watch.set(LinkWatch::start(has_link, move || note_event(id, false))?);
        }
        Ok(())
    }

    /// Turns flow control off on a port that has started.
    pub fn stop_pausing(&self) -> Result<()> {
        // SAFETY: the port is open.
        check(self.call(|id| unsafe { mtp_port_stop_pausing(id) }))
    }

    /// The link's speed in Mbit/s, or 0 if that is not known. None without a link.
    pub fn speed(&self) -> Option<u32> {
        // SAFETY: the port is open.
        self.call(|id| unsafe { mtp_port_speed(id) }).try_into().ok()
    }

    /// Brings the link up or takes it down. Not every driver can.
    pub fn set_link(&self, up: bool) -> Result<()> {
        // SAFETY: the port is open.
        check(self.call(|id| unsafe { mtp_port_set_link(id, up) }))
    }

    /// Reads the device's own counters.
    pub fn counts(&self) -> Counts {
        // SAFETY: the port is open.
        let mtp_port_counts { rx_bytes, tx_bytes, missed, rx_errors, tx_errors } =
            self.call(|id| unsafe { mtp_port_count(id) });
        // A tap counts each try of a frame that it does not take, and we try again until it has lost its link.
        let tx_errors = if tx_errors > 0 && self.driver() == "net_tap" { 0 } else { tx_errors };
        let own = Counts { rx_bytes, tx_bytes, missed, rx_errors, tx_errors };
        let helpers = self.helpers.get().into_iter().flatten();
        helpers.fold(own, |sum, helper| sum.combine(helper.counts(), u64::wrapping_add))
    }

    /// Whether the device has been reset or removed, and must be opened again.
    pub fn is_broken(&self) -> bool {
        BROKEN[usize::from(self.id)].load(SeqCst)
    }

    /// Has the device closed and opened again, as if its driver had reported it broken.
    pub fn give_up(&self) {
        note_event(self.id, true);
    }
}

impl Drop for Pmd {
    fn drop(&mut self) {
        drop(self.link_watch.take());
        messages::expect_errors();
        // SAFETY: every queue holds the port, so none is left.
        self.call(|id| unsafe {
            rte_eth_dev_stop(id);
            mtp_port_close(id);
        });
        CLAIMED[usize::from(self.id)].store(false, SeqCst);
    }
}
