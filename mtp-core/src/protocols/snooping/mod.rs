//! IGMP and MLD snooping (RFC 4541): finds out which host ports want which multicast groups.
//!
//! Each switch minds its own host ports alone. Switch links carry every group.

mod domain;
mod members;
mod message;
mod snooper;
#[cfg(test)]
mod tests;

pub(crate) use snooper::{BorderRouters, Snooper};

use crate::types::{PortNumber, VlanId};
use serde::{Deserialize, Serialize};
use std::net::IpAddr;

/// Snooping for one IP version in one VLAN.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SnoopingRow {
    /// The VLAN.
    pub vlan: VlanId,
    /// `igmp` or `mld`.
    pub protocol: String,
    /// The querier's address, if there is a querier.
    pub querier: Option<IpAddr>,
    /// Whether this switch is the querier.
    pub is_querier: bool,
    /// Whether every group is flooded: there is no querier, or hosts have yet to answer it.
    pub floods: bool,
    /// The ports that lead to routers, and so get every group.
    pub routers: Vec<PortNumber>,
}
