//! What is set for multicast, and for VLANs that register themselves.

use crate::types::{VlanId, VlanSet, keywords};
use std::net::IpAddr;

/// The most multicast groups that a port's hosts may join, unless it has a limit of its own.
pub const GROUP_LIMIT: usize = 8192;

/// IGMP and MLD snooping.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snooping {
    /// The VLANs in which it is on.
    pub vlans: VlanSet,
    /// Lists of VLANs, each with the addresses to query from: one at most for each IP version.
    pub queriers: Vec<(VlanSet, Vec<IpAddr>)>,
}

impl Snooping {
    /// The addresses from which the switch queries in a VLAN.
    pub fn queriers_in(&self, vlan: VlanId) -> &[IpAddr] {
        let found = self.queriers.iter().find(|(vlans, _)| vlans.contains(vlan));
        found.map_or(&[], |(_, addresses)| addresses)
    }
}

keywords! {
    /// How a port's neighbour declares its VLANs and its group addresses.
    #[non_exhaustive]
    Registration {
        /// By MVRP and MMRP.
        Mvrp "mvrp",
        /// By their forerunners, GVRP and GMRP.
        Gvrp "gvrp",
    }
}
