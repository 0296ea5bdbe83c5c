//! Our driver for memif, a link through memory that two processes share. [`Ethdev`](super::Ethdev)
//! opens every `net_memif` device with it.
//!
//! The peer is not trusted. No descriptor, message, hang-up or pause of its may harm another port.
//!
//! | Files | What they do |
//! |---|---|
//! | `receive`, `send`, `ring` | Copy frames, on the forwarding cores. |
//! | `client`, `listener`, `server` | Shake hands over `channel`, on a thread for each connection. |
//! | `link`, `handover` | Give a connection's rings to the cores, and take them away. |
//! | `region`, `interrupt` | Make the peer's memory and eventfds safe to use. |

mod arguments;
mod channel;
mod client;
mod handover;
mod interrupt;
mod link;
mod listener;
mod message;
mod receive;
mod region;
mod released;
mod ring;
mod send;
mod server;

pub(crate) use link::Listener as LinkListener;
pub(super) use receive::Receiver;
pub use released::{Registration, Report, is_client, prepare, reconnect, release};
pub(super) use send::Sender;

use super::{Counts, Info, Setup};
use anyhow::{Context, Result, ensure};
use arguments::{Arguments, Role};
use interrupt::Wakeup;
use link::{Link, Queues};
use listener::Listener;
use mtp_core::config::Device;
use mtp_core::text::printable;
use mtp_core::types::MacAddr;
use nix::sys::socket::UnixAddr;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

const MAX_QUEUES: u16 = 255;

/// The names of the open devices.
static NAMES: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// One end of a memif link.
pub(super) struct Interface {
    name: String,
    arguments: Arguments,
    address: MacAddr,
    /// From when it is set up.
    link: OnceLock<Arc<Link>>,
    /// From when it is started.
    started: Mutex<Option<Started>>,
}

enum Started {
    Server(Arc<Listener>),
    Client,
}

impl Interface {
    pub fn open(device: &Device) -> Result<Self> {
        let arguments = Arguments::of(device)?;
        region::catch_faults()?;
        let name = device.name().to_owned();
        ensure!(lock(&NAMES).insert(name.clone()), "it is in use already");
        let address = arguments.address.unwrap_or_else(super::random_address);
        Ok(Self { name, arguments, address, link: OnceLock::new(), started: Mutex::new(None) })
    }

    pub fn info(&self) -> Info {
        Info {
            most_rx_queues: MAX_QUEUES,
            most_tx_queues: MAX_QUEUES,
            has_rss: false,
            node: None,
            address: self.address,
        }
    }

    pub fn set_up(&self, setup: Setup) -> Result<(Vec<Receiver>, Vec<Sender>)> {
        let is_possible = |count| (1..=MAX_QUEUES).contains(&count);
        let counts = [setup.rx_queues, setup.tx_queues];
        ensure!(counts.into_iter().all(is_possible), "it can have 1 to {MAX_QUEUES} queues");
        let mut queues = Queues::default();
        let mut receivers = Vec::new();
        for _ in 0..setup.rx_queues {
            let handover = Arc::default();
            let wakeup = setup.rx_interrupts.then(Wakeup::new).transpose()?.map(Arc::new);
            queues.rx.push(Arc::clone(&handover));
            queues.wakeups.extend(wakeup.clone());
            receivers.push(Receiver::new(handover, wakeup, setup.pool, self.arguments.buffer_size));
        }
        queues.tx.resize_with(setup.tx_queues.into(), Arc::default);
        let senders = queues.tx.iter().cloned().map(Sender::new).collect();
        let link = Link::new(self.name.clone(), self.arguments.clone(), queues);
        self.link.set(Arc::new(link)).ok().context("it is set up already")?;
        Ok((receivers, senders))
    }

    /// Begins to listen, or to look for the server. It does nothing to a port that runs.
    pub fn start(&self) -> Result<()> {
        let link = self.link.get().context("it is not set up")?;
        let mut started = lock(&self.started);
        if started.is_some() {
            return Ok(());
        }
        *started = Some(match self.arguments.role {
            Role::Server => Started::Server(Listener::serve(link)?),
            Role::Client => {
                let link = link.clone();
                let thread = std::thread::Builder::new().name("memif".into());
                thread.spawn(move || client::run(&link)).context("cannot start a thread")?;
                Started::Client
            }
        });
        Ok(())
    }

    pub fn has_link(&self) -> bool {
        self.link.get().is_some_and(|link| link.is_up())
    }

    /// Why there is no link. None if there is one.
    pub fn trouble(&self) -> Option<String> {
        self.link.get()?.trouble()
    }

    /// Sets the callback for changes of link, and calls it at once if the link is up.
    pub fn listen(&self, listener: Option<LinkListener>) {
        if let Some(link) = self.link.get() {
            link.listen(listener);
        }
    }

    pub fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        let Some(link) = self.link.get() else { return counts };
        for queue in &link.queues.rx {
            counts.rx_bytes += queue.counts.bytes.get();
            counts.rx_errors += queue.counts.errors.get();
        }
        for queue in &link.queues.tx {
            counts.tx_bytes += queue.counts.bytes.get();
        }
        counts
    }
}

impl Drop for Interface {
    /// It does not wait for the connection's thread, which a peer may be holding up.
    fn drop(&mut self) {
        if let Some(link) = self.link.get() {
            link.close();
            if let Some(Started::Server(listener)) = lock(&self.started).take() {
                listener.remove(link);
            }
        }
        lock(&NAMES).remove(&self.name);
    }
}

impl std::fmt::Debug for Interface {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(&self.name)
    }
}

/// Fails if a device could never be opened. `servers` has the sockets and ids of those before it.
pub(crate) fn check(device: &Device, servers: &mut Vec<(UnixAddr, u32)>) -> Result<()> {
    let Arguments { role, socket, id, .. } = Arguments::of(device)?;
    if role == Role::Server {
        ensure!(!servers.contains(&(socket, id)), "another port has id={id} on {}", show(&socket));
        servers.push((socket, id));
    }
    Ok(())
}

/// What is wrong with a device's arguments, but does not keep it from opening.
pub(crate) fn warnings(device: &Device) -> impl Iterator<Item = String> {
    let name = device.name();
    arguments::unknown_keys(device)
        .map(move |key| format!("{name}: memif has no argument {key:?}, so it is ignored"))
}

/// What our peers show as their peer's name.
fn own_name() -> String {
    format!("mtpd {}", env!("CARGO_PKG_VERSION"))
}

/// A socket's address, for people.
fn show(address: &UnixAddr) -> String {
    match (address.path(), address.as_abstract()) {
        (Some(path), _) => printable(&path.to_string_lossy()),
        (None, name) => {
            let name = printable(&String::from_utf8_lossy(name.unwrap_or_default()));
            format!("the abstract socket {name}")
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
