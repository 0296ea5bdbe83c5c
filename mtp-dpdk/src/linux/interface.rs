//! Takes an interface into use, follows what becomes of it, and gives it back as it was.

use super::link::{self, Link};
use super::socket::{Kind, PacketSocket};
use super::{gso_support, hold::Hold, mtu::Mtu};
use crate::dpdk::{Counts, Pool};
use anyhow::{Context, Result};
use crossbeam::atomic::AtomicCell;
use mtp_core::types::MacAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fs, ops::RangeInclusive, time::Duration};

/// The bytes of frames that may wait in the kernel to be sent. The least is Linux's default.
const SEND_BUFFER: RangeInclusive<usize> = 104 << 10..=4 << 20;
/// The speed of a link that reports none, in Mbit/s.
const ASSUMED_SPEED: u32 = 100;
const BYTES_PER_MBIT: u64 = 125_000;

/// A Linux interface in use as a port. Dropping it undoes every change that was made to it.
#[derive(Debug)]
pub struct Interface {
    /// The kernel's interface index.
    pub index: u32,
    /// The interface's own MAC address.
    pub address: MacAddr,
    /// The port's MTU when it was opened. The interface's may be larger.
    pub mtu: u16,
    pub(super) control: PacketSocket,
    pub(super) data: PacketSocket,
    missed: AtomicU64,
    pub(super) rx_bytes: AtomicU64,
    pub(super) tx_bytes: AtomicU64,
    /// Whether it can be sent GSO frames whole.
    pub(super) takes_gso: AtomicBool,
    /// The pool to receive into, once the MTU has outgrown the first.
    pub(super) larger_pool: AtomicCell<Option<Pool>>,
    /// It is last, so that no other switch gets the interface before we have let go.
    state: Mutex<State>,
}

// A forwarding core reads it.
const _: () = assert!(AtomicCell::<Option<Pool>>::is_lock_free());

/// What we know of an interface and have done to it. No forwarding core looks at this.
#[derive(Debug)]
struct State {
    /// The name that it had at the last look.
    name: String,
    mtu: Mtu,
    hold: Hold,
    /// Whether it was up before we first set it up or down.
    was_up: Option<bool>,
    /// Whether frames to its own MAC address are left to the kernel.
    serves_machine: bool,
}

/// What the configuration asks of an interface.
pub(crate) struct Needs<'a> {
    /// The name that the configuration knows it by.
    pub name: &'a str,
    /// Whether its frames may bear stacked tags.
    pub stacks_tags: bool,
    /// Whether they may bear a backbone's header.
    pub is_wrapped: bool,
    /// How long a hello may wait behind data.
    pub patience: Duration,
}

/// What a look at an interface found.
pub(crate) struct Findings {
    /// The MTU that the port should have.
    pub mtu: u16,
    /// What is amiss, for as long as it is.
    pub warnings: Vec<String>,
}

impl Interface {
    /// Opens packet sockets on an interface, and brings it up. The name may be an alternative one.
    /// Without an MTU, the port takes the interface's.
    pub fn open(name: &str, mtu: Option<u16>) -> Result<Self> {
        let link = Link::find(name)?;
        let index = link.index;
        let address =
            link.address.with_context(|| format!("{name} is not an Ethernet interface"))?;
        let (hold, link) = Hold::take(index, name)?;
        let control = PacketSocket::open_on(&link, Kind::Control)?;
        let data = PacketSocket::open_on(&link, Kind::Data)?;
        let mtu = Mtu::take(&link, mtu)?;
        let this = Self {
            index,
            address,
            mtu: mtu.of_port(),
            control,
            data,
            missed: AtomicU64::new(0),
            rx_bytes: AtomicU64::new(0),
            tx_bytes: AtomicU64::new(0),
            takes_gso: AtomicBool::new(false),
            larger_pool: AtomicCell::new(None),
            state: Mutex::new(State {
                name: link.name.clone(),
                mtu,
                hold,
                was_up: None,
                serves_machine: false,
            }),
        };
        // The warnings come again with each look.
        this.follow_hold(&link, name, &mut this.state());
        if link.flags & libc::IFF_UP == 0 {
            this.set_link(true).with_context(|| {
                format!("{name} is down, and bringing it up needs CAP_NET_ADMIN")
            })?;
        }
        Ok(this)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What the kernel says of it now. None if it is gone, even if another has its index.
    pub(crate) fn link(&self) -> Option<Link> {
        Link::at(self.index).ok().filter(|_| !self.is_gone())
    }

    /// Looks at the interface, and adapts to what has changed. None if it is gone.
    pub(crate) fn follow(&self, needs: &Needs<'_>) -> Option<Findings> {
        let mut state = self.state();
        let link = self.link()?;
        let name = &link.name;
        state.name.clone_from(name);
        let mut warnings = self.follow_hold(&link, needs.name, &mut state);
        state.mtu.follow(&link);
        warnings.extend(state.mtu.warning(name));
        if needs.stacks_tags {
            warnings.extend(state.mtu.make_room_for_tags(&link));
        }
        if needs.is_wrapped {
            warnings.extend(state.mtu.make_room_for_wrapping(&link));
        }
        self.size_send_buffer(&link, needs.patience);
        self.takes_gso.store(gso_support::takes_gso(&link), Relaxed);
        Some(Findings { mtu: state.mtu.of_port(), warnings })
    }

    /// While the interface has an IP address, the frames to its MAC address are the machine's.
    fn follow_hold(&self, link: &Link, known_as: &str, state: &mut State) -> Vec<String> {
        let warnings = state.hold.follow(link, known_as);
        let has_address = state.hold.has_address;
        if has_address != state.serves_machine && self.data.leave_own_frames(has_address).is_ok() {
            state.serves_machine = has_address;
        }
        warnings
    }

    /// Lets another port take the interface. If none does, the next look locks it again.
    pub(crate) fn unlock(&self) {
        self.state().hold.unlock();
    }

    /// Lets as much wait in the kernel as the link sends in this time. A smaller buffer loses
    /// bursts, and behind a larger one hellos come late.
    fn size_send_buffer(&self, link: &Link, patience: Duration) {
        let speed = self.speed_of(&link.name).unwrap_or(ASSUMED_SPEED);
        let rate = (u64::from(speed) * BYTES_PER_MBIT).min(link.shaped_rate().unwrap_or(u64::MAX));
        let bytes = (rate as f64 * patience.as_secs_f64()) as usize;
        _ = self.control.set_send_buffer(bytes.clamp(*SEND_BUFFER.start(), *SEND_BUFFER.end()));
    }

    /// Has frames received into this pool from now on.
    pub(crate) fn use_pool(&self, pool: Pool) {
        self.larger_pool.store(Some(pool));
    }

    /// Raises the interface's MTU so that the longest frame fits with stacked tags. If the
    /// interface refuses, it logs a warning.
    pub fn make_room_for_tags(&self) {
        let mut state = self.state();
        if let Some(warning) = self.link().and_then(|link| state.mtu.make_room_for_tags(&link)) {
            log::warn!("{warning}");
        }
    }

    /// Reads the byte counters. The missed frames are those that the kernel dropped because we read
    /// too slowly.
    pub fn counts(&self) -> Counts {
        let new = self.control.take_drops() + self.data.take_drops();
        Counts {
            rx_bytes: self.rx_bytes.load(Relaxed),
            tx_bytes: self.tx_bytes.load(Relaxed),
            missed: self.missed.fetch_add(new, Relaxed) + new,
            ..Counts::default()
        }
    }

    /// The link's speed in Mbit/s, if the kernel knows it.
    pub fn speed(&self) -> Option<u32> {
        let name = self.state().name.clone();
        self.speed_of(&name)
    }

    fn speed_of(&self, name: &str) -> Option<u32> {
        let read = |file: &str| {
            let text = fs::read_to_string(format!("/sys/class/net/{name}/{file}")).ok()?;
            text.trim().parse::<u32>().ok()
        };
        // Our /sys may be another namespace's.
        read("speed").filter(|_| read("ifindex") == Some(self.index))
    }

    /// Sets the interface up or down, as `ip link set` does.
    pub fn set_link(&self, up: bool) -> Result<()> {
        let mut state = self.state();
        let link = self.link().context("the interface is gone")?;
        link::set_flag(self.index, libc::IFF_UP, up)?;
        state.was_up.get_or_insert(link.flags & libc::IFF_UP != 0);
        Ok(())
    }

    /// Whether it has been deleted, or moved to another namespace. A new name changes nothing.
    pub fn is_gone(&self) -> bool {
        !self.data.is_bound()
    }
}

impl Drop for Interface {
    fn drop(&mut self) {
        let Some(link) = self.link() else { return };
        let mut state = self.state();
        if let Some(up) = state.was_up {
            _ = link::set_flag(self.index, libc::IFF_UP, up);
        }
        state.mtu.restore(&link);
        state.hold.release(&link);
    }
}
