//! What a switch tells of its multicast groups, and of its backbone services.

use crate::control::ServiceRow;
use crate::datapath::snapshot::CustomerRow;
use crate::protocols::snooping::SnoopingRow;
use crate::types::{PortNumber, VlanId, VlanSet};
use serde::{Deserialize, Serialize};

/// All that snooping knows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MulticastReport {
    /// The querier and the routers, for each IP version in each VLAN that snoops.
    pub vlans: Vec<SnoopingRow>,
    /// The groups that are wanted.
    pub groups: Vec<GroupRow>,
}

/// One multicast group in one VLAN.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GroupRow {
    /// The VLAN.
    pub vlan: VlanId,
    /// An IP address that hosts have joined, or a MAC address that is registered.
    pub group: String,
    /// The host ports that want it. None does if it is registered on another switch alone.
    pub ports: Vec<PortNumber>,
}

impl GroupRow {
    /// Puts a row together.
    pub fn new(vlan: VlanId, group: String, ports: Vec<PortNumber>) -> Self {
        Self { vlan, group, ports }
    }
}

/// A switch's part in provider backbone bridging.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BackboneReport {
    /// The VLANs in which this switch or another has services.
    pub vlans: VlanSet,
    /// The services of which this switch is an edge.
    pub services: Vec<ServiceRow>,
    /// Their customers' addresses.
    pub customers: Vec<CustomerRow>,
}
