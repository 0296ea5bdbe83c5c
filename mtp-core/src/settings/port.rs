//! What is set for one port.

use super::{DEFAULT_MTU, Egress};
use crate::types::{PortNumber, Role, VlanId, VlanSet, keywords};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortSettings {
    pub number: PortNumber,
    pub untagged: Option<VlanId>,
    /// Every VLAN that the port carries, the untagged one too.
    pub vlans: VlanSet,
    pub role: Role,
    pub cost: u32,
    /// Other costs for some VLANs. They do not overlap.
    pub vlan_costs: Vec<(VlanSet, u32)>,
    pub mtu: u16,
    pub mac_limit: Option<usize>,
    pub storm: Storm,
    pub bpdu: Bpdu,
    pub dialect: Dialect,
    pub tagging: Tagging,
    /// Of the frames that come in without a tag.
    pub priority: u8,
    /// Without it, frames go straight to the device.
    pub egress: Option<Egress>,
}

/// The most frames a second of each kind that a port may have flooded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Storm {
    pub broadcast: Option<u32>,
    pub multicast: Option<u32>,
    pub unknown: Option<u32>,
}

keywords! {
    /// What becomes of spanning tree's frames from a port that serves hosts.
    Bpdu {
        Flood "flood",
        Drop "drop",
        /// The port closes.
        Guard "guard",
    }
}

keywords! {
    Dialect {
        Native "native",
        Classic "classic",
        /// With a second root, and host messages.
        ClassicMulti "classic-multi",
    }
}

/// What counts as a VLAN tag on a port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tagging {
    /// 0x8100.
    #[default]
    Customer,
    /// 0x88a8.
    Provider,
    /// Nothing does: every frame goes into the untagged VLAN as it is.
    Tunnel,
}

impl Tagging {
    #[inline(always)]
    pub fn tpid(self) -> Option<u16> {
        match self {
            Self::Customer => Some(0x8100),
            Self::Provider => Some(0x88a8),
            Self::Tunnel => None,
        }
    }
}

impl PortSettings {
    /// An `auto` port that is untagged if it has one VLAN, and tagged if it has several.
    pub fn carrying(number: PortNumber, vlans: VlanSet) -> Self {
        Self {
            number,
            untagged: vlans.first().filter(|_| vlans.len() == 1),
            vlans,
            role: Role::Auto,
            cost: 1,
            vlan_costs: Vec::new(),
            mtu: DEFAULT_MTU,
            mac_limit: None,
            storm: Storm::default(),
            bpdu: Bpdu::default(),
            dialect: Dialect::default(),
            tagging: Tagging::default(),
            priority: 0,
            egress: None,
        }
    }

    pub fn tagged(&self) -> VlanSet {
        self.vlans.iter().filter(|&vlan| Some(vlan) != self.untagged).collect()
    }

    /// A group's tree has the cost of its lowest VLAN.
    pub fn cost_in(&self, tree: VlanId) -> u32 {
        let own = self.vlan_costs.iter().find(|(vlans, _)| vlans.contains(tree));
        own.map_or(self.cost, |&(_, cost)| cost)
    }

    /// The longest frame, not counting the port's own tag. A customer's tag comes on top of the MTU.
    pub fn longest(&self) -> u16 {
        self.mtu + 14 + if self.tagging == Tagging::Customer { 0 } else { 4 }
    }
}
