//! What the engine and the bridge are told about a switch. Devices and cores are not their concern.

use crate::types::{MacAddr, PortNumber, Role, RootId, VlanId, VlanSet};
use std::{ops::RangeInclusive, time::Duration};

/// The most main VIDs for a root, and the most roots: a full record must fit one frame.
pub const MAX_MAIN_VIDS: usize = 6;
pub const MAX_ROOTS: usize = 3;
/// Small enough that 32 hops cannot overflow a cost.
pub const MAX_COST: u32 = 100_000_000;
pub const HELLO_RANGE: RangeInclusive<Duration> =
    Duration::from_micros(100)..=Duration::from_secs(10);
pub const LONGEST_NAME: usize = 64;
pub const DEFAULT_MTU: u16 = 1500;
/// MTP frames need the least, and a tagged frame of the most has 9,238 bytes.
pub const MTU_RANGE: RangeInclusive<u16> = DEFAULT_MTU..=9216;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// What neighbours are told that the switch is called.
    pub name: String,
    pub timers: Timers,
    pub keep: Keep,
    pub roots: Vec<RootSettings>,
    /// Each group of VLANs shares one tree. Groups do not overlap.
    pub groups: Vec<VlanSet>,
    pub ports: Vec<PortSettings>,
    pub statics: Vec<StaticEntry>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    pub hello: Duration,
    pub dead_after: u32,
    /// How long a new link is watched before it is used.
    pub quarantine: Duration,
    /// The longest that flapping can make that.
    pub max_quarantine: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            hello: Duration::from_millis(100),
            dead_after: 3,
            quarantine: Duration::from_millis(200),
            max_quarantine: Duration::from_secs(10),
        }
    }
}

/// How many paths a switch keeps and offers in each tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Keep {
    pub main_vids: usize,
    pub roots: usize,
}

impl Default for Keep {
    fn default() -> Self {
        Self { main_vids: 3, roots: 2 }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RootSettings {
    pub id: RootId,
    pub vlans: VlanSet,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortSettings {
    pub number: PortNumber,
    pub untagged: Option<VlanId>,
    /// Every VLAN that the port carries, the untagged one too.
    pub vlans: VlanSet,
    pub role: Role,
    pub cost: u32,
    pub mtu: u16,
}

impl PortSettings {
    /// An `auto` port that is untagged if it has one VLAN, and tagged if it has several.
    pub fn carrying(number: PortNumber, vlans: VlanSet) -> Self {
        let untagged = vlans.first().filter(|_| vlans.len() == 1);
        Self { number, untagged, vlans, role: Role::Auto, cost: 1, mtu: DEFAULT_MTU }
    }

    pub fn tagged(&self) -> VlanSet {
        self.vlans.iter().filter(|&vlan| Some(vlan) != self.untagged).collect()
    }
}

/// An address that is tied to a port, whatever is learnt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StaticEntry {
    pub vlan: VlanId,
    pub mac: MacAddr,
    pub port: PortNumber,
}

impl Settings {
    /// Every VLAN that some port carries.
    pub fn vlans(&self) -> VlanSet {
        let mut all = VlanSet::default();
        self.ports.iter().for_each(|port| all.add_all(&port.vlans));
        all
    }

    pub fn port(&self, number: PortNumber) -> Option<&PortSettings> {
        self.ports.iter().find(|port| port.number == number)
    }

    pub fn set_mtu(&mut self, number: PortNumber, mtu: u16) {
        self.ports.iter_mut().filter(|port| port.number == number).for_each(|port| port.mtu = mtu);
    }

    pub fn group_of(&self, vlan: VlanId) -> Option<&VlanSet> {
        self.groups.iter().find(|group| group.contains(vlan))
    }

    /// This switch's id as a root of a VLAN's tree. In a group, the best of its VLANs counts.
    pub fn root_id(&self, vlan: VlanId) -> RootId {
        let group = self.group_of(vlan);
        let applies = |root: &&RootSettings| match group {
            Some(group) => root.vlans.intersects(group),
            None => root.vlans.contains(vlan),
        };
        self.roots.iter().filter(applies).map(|root| root.id).min().unwrap_or(RootId::AUTO)
    }
}
