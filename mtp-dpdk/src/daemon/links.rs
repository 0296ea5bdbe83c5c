//! Watches the links of DPDK's ports, on a thread of its own since reading one can take milliseconds.

use super::{Daemon, devices::Watched, spawn};
use crate::dpdk::{Eal, Ethdev, memif};
use crate::switch::Command;
use anyhow::Result;
use mtp_core::types::PortSet;
use std::sync::{Arc, OnceLock, Weak};
use std::thread::{self, Thread};
use std::time::Duration;

/// For the drivers that have no link interrupt, and for memif clients that look for their server.
const INTERVAL: Duration = Duration::from_millis(50);

static WATCHER: OnceLock<Thread> = OnceLock::new();

extern "C" fn wake_watcher() {
    WATCHER.get().into_iter().for_each(Thread::unpark);
}

pub fn watch(eal: Eal, daemon: &Arc<Daemon>, registration: memif::Registration) -> Result<()> {
    let handle = daemon.handle.clone();
    registration.finish(Box::new(move |port, up| {
        handle.tell(Command::Carrier(port, up));
        if !up {
            handle.synchronize();
        }
    }));
    if daemon.devices.values().all(|device| matches!(device, Watched::Linux(_))) {
        return Ok(());
    }
    Ethdev::on_link_change(eal, wake_watcher)?;
    let daemon = Arc::downgrade(daemon);
    spawn("links", move || poll_links(&daemon))
}

fn poll_links(daemon: &Weak<Daemon>) {
    WATCHER.get_or_init(thread::current);
    let mut up = PortSet::EMPTY;
    while let Some(daemon) = daemon.upgrade() {
        for (&port, device) in &daemon.devices {
            if matches!(device, Watched::Dpdk(ethdev) if ethdev.has_link() != up.contains(port)) {
                up.set(port, !up.contains(port));
                daemon.handle.tell(Command::Carrier(port, up.contains(port)));
            }
        }
        drop(daemon);
        memif::reconnect();
        thread::park_timeout(INTERVAL);
    }
}
