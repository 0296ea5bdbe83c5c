//! MVRP and MMRP (IEEE 802.1Q, clauses 10 and 11), and their forerunners GVRP and GMRP.
//!
//! Neighbours declare attributes to each other: VLANs, and group addresses. One set of state
//! machines serves all four protocols, with an encoding for MRP and one for GARP.

mod attribute;
mod garp;
mod machines;
mod mrpdu;
mod participant;
#[cfg(test)]
mod tests;

pub(crate) use attribute::{Attribute, Kind};
pub(crate) use participant::{MAX_GROUPS, Participant};

use crate::types::{PortNumber, VlanId, VlanSet};
use serde::{Deserialize, Serialize};

/// What a port and its neighbour declare to each other.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RegistrationRow {
    /// The port.
    pub port: PortNumber,
    /// `mvrp` or `gvrp`.
    pub protocol: String,
    /// Whether it serves hosts. If not, it declares nothing, and passes nothing on.
    pub is_active: bool,
    /// The VLANs that the neighbour declares, and the port may carry.
    pub registered: VlanSet,
    /// Those that the neighbour declares in vain, since the port is not configured for them.
    pub refused: VlanSet,
    /// Those that the port declares to its neighbour.
    pub declared: VlanSet,
    /// The group addresses that the neighbour declares, each with its VLAN. `all` is every group.
    pub groups: Vec<(VlanId, String)>,
}
