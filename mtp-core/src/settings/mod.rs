//! What the engine and the bridge are told about a switch. Devices and cores are not their concern.

mod beat;
mod egress;
mod keys;
mod multicast;
mod options;
mod port;
mod stp;

pub use beat::Beat;
pub use egress::{Egress, PRIORITIES, Rate};
pub use keys::Keys;
pub use multicast::{GROUP_LIMIT, Registration, Snooping};
pub use options::{Lldp, OptionsByPort, PortOptions};
pub use port::{Bpdu, Dialect, PortSettings, Storm, Tagging};
pub use stp::{StpSettings, StpTimers};

use crate::types::{MacAddr, PortNumber, PortSet, RootId, VlanId, VlanSet, keywords};
use std::{ops::RangeInclusive, time::Duration};

/// The most main VIDs kept for one root. A full record must fit one frame.
pub const MAX_MAIN_VIDS: usize = 6;
/// The most roots kept in one tree. A full record must fit one frame.
pub const MAX_ROOTS: usize = 3;
/// The highest cost of a port. It is small enough that 32 hops cannot overflow a path's cost.
pub const MAX_COST: u32 = 100_000_000;
/// The most lists of VLANs with a cost of their own, on one port.
pub const MAX_VLAN_COSTS: usize = 64;
/// The hello intervals that are allowed.
pub const HELLO_RANGE: RangeInclusive<Duration> =
    Duration::from_micros(100)..=Duration::from_secs(10);
/// The default of [`Settings::advert_rate`], in new hosts a second.
pub const ADVERT_RATE: u32 = 1000;
/// The most addresses on a port with a shortest-path VLAN, unless it has a limit of its own.
pub const ADVERTISED_PER_PORT: usize = 16_384;
/// The most ports in one LAG.
pub const MAX_MEMBERS: usize = 16;
/// The most mirrors on one switch.
pub const MAX_MIRRORS: usize = 4;
/// The longest name of a switch, in bytes.
pub const LONGEST_NAME: usize = 64;
/// A port's MTU, unless it is given another.
pub const DEFAULT_MTU: u16 = 1500;
/// The MTUs that are allowed. MTP frames need the least, and a tagged frame of the most has 9,238
/// bytes.
pub const MTU_RANGE: RangeInclusive<u16> = DEFAULT_MTU..=9216;

/// How one switch is to run its protocols and forward frames.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// What neighbours are told that the switch is called.
    pub name: String,
    /// MTP's timers.
    pub timers: Timers,
    /// How many paths the switch keeps in each tree.
    pub keep: Keep,
    /// The ids that this switch has as a root, each for some VLANs.
    pub roots: Vec<RootSettings>,
    /// The VLAN groups. The VLANs of each share one tree, and no VLAN is in two.
    pub groups: Vec<VlanSet>,
    /// Each port's settings.
    pub ports: Vec<PortSettings>,
    /// The static FDB entries.
    pub statics: Vec<StaticEntry>,
    /// The keys that authenticate MTP frames.
    pub keys: Keys,
    /// The VLANs whose unicast takes the shortest path. A VLAN group is in it whole, or not at all.
    pub shortest: VlanSet,
    /// The new hosts a second that one port may have advertised. If none, [`ADVERT_RATE`].
    pub advert_rate: Option<u32>,
    /// Lists of VLANs, each with the priority that its frames queue with, whatever their tags say.
    /// The lists do not overlap.
    pub priorities: Vec<(VlanSet, u8)>,
    /// The link aggregation groups.
    pub lags: Vec<LagSettings>,
    /// The port and VLAN mirrors.
    pub mirrors: Vec<MirrorSettings>,
}

/// The timers that decide when a switch link comes up and goes down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    /// The time between hellos on a switch link.
    pub hello: Duration,
    /// How many hellos may be missed in a row before the link is declared down.
    pub dead_after: u32,
    /// How long a new link is watched before it is used.
    pub quarantine: Duration,
    /// The longest that flapping can make the quarantine.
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
    /// The main VIDs kept for each root.
    pub main_vids: usize,
    /// The roots kept: the best, and those that stand by.
    pub roots: usize,
}

impl Default for Keep {
    fn default() -> Self {
        Self { main_vids: 3, roots: 2 }
    }
}

/// Makes a switch a candidate for root of some VLANs' trees.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RootSettings {
    /// The switch's priority as their root. The lowest wins.
    pub id: RootId,
    /// The VLANs for which the id holds.
    pub vlans: VlanSet,
}

keywords! {
    /// The way that a VLAN's known unicast takes.
    Unicast {
        /// Along the VLAN's tree, as flooded frames go.
        Tree "tree",
        /// By the shortest path to the switch that has the host.
        Shortest "shortest",
    }
}

keywords! {
    /// Whether and how a LAG runs LACP.
    Lacp {
        /// The LAG sends LACPDUs unasked.
        Active "active",
        /// The LAG only answers a partner that is active.
        Passive "passive",
        /// There is no LACP. A member is used whenever it has carrier.
        Off "off",
    }
}

keywords! {
    /// How often the partner is asked to send an LACPDU.
    LacpRate {
        /// Every second.
        Fast "fast",
        /// Every 30 seconds.
        Slow "slow",
    }
}

/// A link aggregation group (LAG): ports that act as one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LagSettings {
    /// The members. The LAG has the number and the settings of the first.
    pub ports: Vec<PortNumber>,
    /// Whether and how the LAG runs LACP.
    pub lacp: Lacp,
    /// How often the partner is asked to send.
    pub rate: LacpRate,
}

/// A mirror, which copies the frames of some ports or VLANs to one port.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct MirrorSettings {
    /// The port that sends the copies. It does nothing else.
    pub to: PortNumber,
    /// The ports whose frames are copied.
    pub ports: Vec<PortNumber>,
    /// Which of those ports' frames are copied.
    pub direction: Direction,
    /// The VLANs whose frames are copied as they come in, by any port.
    pub vlans: VlanSet,
}

keywords! {
    /// Which of a port's frames a mirror or a capture takes.
    Direction {
        /// Those received and those sent.
        Both "both",
        /// Those received.
        In "in",
        /// Those sent.
        Out "out",
    }
}

impl Direction {
    /// Whether this takes the frames that go in the direction `one`.
    pub fn includes(self, one: Self) -> bool {
        self == Self::Both || self == one
    }
}

/// A static FDB entry: an address that is tied to a port, whatever is learnt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StaticEntry {
    /// The VLAN in which the entry holds.
    pub vlan: VlanId,
    /// The host's address.
    pub mac: MacAddr,
    /// The port by which frames to the host leave.
    pub port: PortNumber,
}

impl Settings {
    /// Every VLAN that some port carries.
    pub fn vlans(&self) -> VlanSet {
        let mut all = VlanSet::default();
        for port in self.ports.iter() {
            all.add_all(&port.vlans);
        }
        all
    }

    /// The settings of the port of this number, if there is one.
    pub fn port(&self, number: PortNumber) -> Option<&PortSettings> {
        self.ports.iter().find(|port| port.number == number)
    }

    /// Sets a port's MTU. Does nothing if there is no such port.
    pub fn set_mtu(&mut self, number: PortNumber, mtu: u16) {
        for port in self.ports.iter_mut().filter(|port| port.number == number) {
            port.mtu = mtu;
        }
    }

    /// The LAG of which the port is a member, if any.
    pub fn lag_of(&self, port: PortNumber) -> Option<&LagSettings> {
        self.lags.iter().find(|lag| lag.ports.contains(&port))
    }

    /// The ports that the bridge does not know: those that mirrors send to, and every member of a
    /// LAG but its first.
    pub fn set_aside(&self) -> PortSet {
        let members = self.lags.iter().flat_map(|lag| lag.ports.iter().skip(1).copied());
        members.chain(self.mirrors.iter().map(|mirror| mirror.to)).collect()
    }

    /// The port that stands for this one in the bridge: the first member of its LAG, or itself.
    pub fn lead_of(&self, port: PortNumber) -> Option<&PortSettings> {
        self.port(self.lag_of(port).map_or(port, |lag| lag.ports[0]))
    }

    /// Whether frames on the port may bear more than one tag of the switches' making.
    pub fn stacks_tags(&self, port: PortNumber) -> bool {
        self.lead_of(port).is_some_and(|port| {
            port.tagging == Tagging::Provider
                || port.role != crate::types::Role::Host && port.vlans.intersects(&self.shortest)
        })
    }

    /// The VLAN group that a VLAN is in, if any.
    pub fn group_of(&self, vlan: VlanId) -> Option<&VlanSet> {
        self.groups.iter().find(|group| group.contains(vlan))
    }

    /// A port's cost in a VLAN's tree. A VLAN group has the cost of its lowest VLAN.
    pub fn cost(&self, port: &PortSettings, vlan: VlanId) -> u32 {
        port.cost_in(self.group_of(vlan).and_then(VlanSet::first).unwrap_or(vlan))
    }

    /// This switch's id as a root of a VLAN's tree. In a VLAN group, the best id of any of its
    /// VLANs counts.
    pub fn root_id(&self, vlan: VlanId) -> RootId {
        let group = self.group_of(vlan);
        let applies = |root: &&RootSettings| match group {
            Some(group) => root.vlans.intersects(group),
            None => root.vlans.contains(vlan),
        };
        self.roots.iter().filter(applies).map(|root| root.id).min().unwrap_or(RootId::AUTO)
    }
}
