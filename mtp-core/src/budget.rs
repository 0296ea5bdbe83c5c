//! How many buffers a switch can hold, and so how much memory it needs.

use crate::config::{Config, Device, PortDevice};
use crate::datapath::bridge::BURST;
use crate::settings::{DEFAULT_MTU, Egress, Settings};

/// The most MTP frames of one port that wait for the control core, so that no port starves another.
pub const CONTROL_QUOTA: usize = 320;
/// The most MTP frames that wait for a forwarding core to send them.
pub const OUTBOUND: usize = 1024;
/// The most batches that wait between two forwarding cores.
pub const HANDOFF: usize = 32;
/// The most frames in one such batch.
pub const BATCH: usize = 64;
/// Buffers in each core's own cache. It may grow to half as many again.
pub const CACHE: usize = 512;
/// Buffers for the egress queues that a reload may add.
pub const SPARE_FOR_QUEUES: usize = 2048;
/// What DPDK and its drivers need besides the buffers.
const OTHER_MEMORY: usize = 24 << 20;
/// A device's queue is taken to hold at least this many buffers, whatever size was asked for.
const MIN_DESCRIPTORS: u16 = 2048;
/// The bytes allowed for each buffer's headers and headroom.
const BUFFER_OVERHEAD: usize = 512;
const CACHE_LINE: usize = 64;
const SMALL_PAGE: usize = 4096;

/// The most buffers that a switch itself can hold, besides those in its devices' queues.
pub fn buffers_held(ports: usize, workers: usize) -> usize {
    let per_worker = OUTBOUND + 2 * BURST + (workers - 1) * HANDOFF * BATCH;
    ports * (CONTROL_QUOTA + BURST) + workers * per_worker + (workers + 1) * CACHE * 3 / 2
}

/// The most frames that wait in egress queues. Each member of a LAG has its own.
pub fn frames_queued(settings: &Settings) -> usize {
    let queues =
        settings.ports.iter().filter_map(|port| settings.lead_of(port.number)?.egress.as_ref());
    queues.map(Egress::frames).sum()
}

/// The size of a pool of buffers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    /// How many buffers the pool has.
    pub buffers: usize,
    /// The longest frame in one buffer.
    pub room: u16,
}

impl Budget {
    /// The bytes that a frame has beyond its MTU: its header, three tags and checksum.
    pub const OVERHEAD: u16 = 30;

    /// The pool for a configuration. Unless its size is given, it has enough buffers to fill every
    /// queue of every port.
    pub fn of(config: &Config) -> Self {
        let workers = config.dpdk.forwarding_cores.len().max(1);
        let in_queues = |port: &PortDevice| match &port.device {
            Device::Linux(_) => 0,
            device if device.is_memif() => 0,
            _ => {
                let descriptors = config.dpdk.descriptors.max(MIN_DESCRIPTORS).next_power_of_two();
                let queues = port.queues.map_or(workers, usize::from);
                // To receive and to transmit.
                let rings = 2 * queues;
                // A NIC may have one more, for control frames.
                let most_rings = rings + usize::from(matches!(port.device, Device::Pci(_)));
                let asked = usize::from(config.dpdk.descriptors.next_power_of_two());
                (usize::from(descriptors) * rings).max(asked * most_rings)
            }
        };
        let mtu = config.settings.ports.iter().map(|port| port.mtu).max().unwrap_or(DEFAULT_MTU);
        let longest = mtu + Self::OVERHEAD;
        let room = config.dpdk.buffer_size.unwrap_or(u16::MAX).min(longest);
        let frames = buffers_held(config.devices.len(), workers) + frames_queued(&config.settings);
        let needed = frames * usize::from(longest.div_ceil(room))
            + config.devices.values().map(in_queues).sum::<usize>()
            + SPARE_FOR_QUEUES;
        // Whole kilobytes, as NICs count.
        Self { buffers: config.dpdk.buffers.unwrap_or(needed), room: room.next_multiple_of(1024) }
    }

    /// The pool's memory in bytes, with an eighth to spare. DPDK lets no buffer straddle pages if
    /// it can help it, so in small pages each takes whole ones.
    pub fn pool_bytes(self, hugepages: bool) -> usize {
        let alignment = if hugepages { CACHE_LINE } else { SMALL_PAGE };
        let each = (usize::from(self.room) + BUFFER_OVERHEAD).next_multiple_of(alignment);
        self.buffers * each * 9 / 8
    }

    /// The memory of the pool and of all else that DPDK takes, in bytes.
    pub fn bytes(self, hugepages: bool) -> usize {
        self.pool_bytes(hugepages) + OTHER_MEMORY
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nic_with_long_rings_has_buffers_for_its_control_queue() {
        let buffers = |device: &str| {
            let text = format!("port = [{{ device = '{device}' }}]\n[dpdk]\ndescriptors = 4096");
            Budget::of(&Config::from_toml(&text, &Default::default()).unwrap()).buffers
        };
        assert_eq!(buffers("3b:00.0") - buffers("eth0"), 3 * 4096);
    }
}
