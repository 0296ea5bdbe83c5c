//! The network that a switch is measured in: its ports, VLANs and hosts, and who talks to whom.

use mtp_core::types::VlanId;
use std::ops::Range;

const FIRST_VLAN: u16 = 10;
/// A flood leaves by this many ports.
const FLOOD_PORTS: usize = 8;

/// The frames' length, with the FCS. If there is an access port, it is the length without a tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Size {
    Fixed(usize),
    /// 64, 594 and 1518 bytes, as 7 to 4 to 1.
    Imix,
}

/// Where the frames go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pattern {
    /// From port 0 to port 1 and back, from 2 to 3 and back, and so on.
    Pairs,
    /// Each to a port and a VLAN drawn at random.
    AnyToAny,
    /// Broadcasts from port 0.
    Flood,
}

/// What mtpd does besides bridging.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Service {
    /// Every port has egress queues.
    Queues,
    /// The last side is a static LAG of two ports.
    Lag,
    /// One more port gets a copy of all that enters port 0.
    Mirror,
    /// It snoops, and each frame is for a group that the other side has joined.
    Groups,
    /// Port 0 is a customer's, and port 1 leads to the backbone.
    Backbone,
}

/// What a switch is offered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Workload {
    /// On all sides together. It is rounded down, so that a side's VLANs have equally many.
    pub hosts: u32,
    pub size: Size,
    /// The ports that have hosts. Any port after them is set up like the last of them.
    pub sides: usize,
    /// How many sides, from 0, are access ports. The others are trunks of every VLAN.
    pub access: usize,
    pub vlans: u16,
    pub pattern: Pattern,
    /// How many sides, from 0, lead to a neighbouring switch that has that side's hosts.
    pub links: usize,
    /// Whether the VLAN uses shortest-path unicast, and not the tree.
    pub shortest: bool,
    pub service: Option<Service>,
}

impl Workload {
    /// Untagged 64-byte unicast among 10,000 hosts on two ports.
    pub const PLAIN: Self = Self {
        hosts: 10_000,
        size: Size::Fixed(64),
        sides: 2,
        access: 2,
        vlans: 1,
        pattern: Pattern::Pairs,
        links: 0,
        shortest: false,
        service: None,
    };
    /// The same hosts on 8 trunks of 16 VLANs.
    pub const ANY_TO_ANY: Self =
        Self { sides: 8, access: 0, vlans: 16, pattern: Pattern::AnyToAny, ..Self::PLAIN };
    /// Four of those ports are access ports. Half the frames gain a tag, and two in seven lose one.
    pub const MIXED: Self = Self { access: 4, ..Self::ANY_TO_ANY };

    /// How many ports the switch needs.
    pub fn ports(&self) -> usize {
        match (self.pattern, self.service) {
            (Pattern::Flood, _) => 1 + FLOOD_PORTS,
            (_, Some(Service::Lag | Service::Mirror)) => self.sides + 1,
            _ => self.sides,
        }
    }

    /// The sides that send.
    pub fn senders(&self) -> Range<usize> {
        0..if self.pattern == Pattern::Flood { 1 } else { self.sides }
    }

    /// The ports past the sides that get a copy of every frame from this side.
    pub fn copies_of(&self, side: usize) -> Range<usize> {
        let is_copied = side == 0 && self.service != Some(Service::Lag);
        self.sides..if is_copied { self.ports() } else { self.sides }
    }

    /// The side that this port is set up like.
    pub fn side_of(&self, port: usize) -> usize {
        port.min(self.sides - 1)
    }

    pub fn is_tagged(&self, port: usize) -> bool {
        self.side_of(port) >= self.access
    }

    /// The VLANs that this port carries.
    pub fn vlans_on(&self, port: usize) -> Range<u16> {
        let first = if usize::from(self.vlans) == VlanId::COUNT { 1 } else { FIRST_VLAN };
        if self.is_tagged(port) {
            return first..first + self.vlans;
        }
        let vlan = first + self.side_of(port) as u16 % self.vlans;
        vlan..vlan + 1
    }

    /// The numbers of this side's hosts in one of its VLANs.
    pub fn hosts_in(&self, side: usize, vlan: u16) -> Range<u32> {
        let vlans = self.vlans_on(side);
        let count = self.hosts_per_side() / vlans.len() as u32;
        let first = u32::from(vlan - vlans.start) * count;
        first..first + count
    }

    pub fn hosts_per_side(&self) -> u32 {
        let vlans = u32::from(self.vlans);
        self.hosts / self.sides as u32 / vlans * vlans
    }

    /// The nearest that testpmd can forward. It keeps to pairs of ports, and changes no tag.
    pub fn for_testpmd(self) -> Self {
        let access = if self.access > 0 && self.vlans == 1 { self.sides } else { 0 };
        Self { pattern: Pattern::Pairs, access, service: None, ..self }
    }

    /// The lines of mtpd's `[[port]]` table that give this port its VLANs.
    pub fn vlan_keys(&self, port: usize) -> String {
        let vlans = self.vlans_on(port);
        if self.is_tagged(port) {
            format!("tagged = '{}-{}'\n", vlans.start, vlans.end - 1)
        } else {
            format!("vlan = {}\n", vlans.start)
        }
    }
}
