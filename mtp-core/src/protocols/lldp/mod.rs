//! LLDP (IEEE 802.1AB): each port tells its neighbours what it is, and lists what they tell. It
//! never blocks a port.

mod agent;
mod pdu;
#[cfg(test)]
mod tests;

pub(crate) use agent::{Agent, Identity, PortIdentity};

use crate::types::{PortNumber, VlanId};
use serde::{Deserialize, Serialize};
use std::net::IpAddr;

/// One LLDP neighbour. Its text is whatever it has sent, so escape that before showing it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LldpRow {
    /// Our port that hears it.
    pub port: PortNumber,
    /// Its name. Empty if it gives none, as are its descriptions.
    pub system_name: String,
    /// What it calls its port.
    pub port_id: String,
    /// Its id, which is most often a MAC address.
    pub chassis_id: String,
    /// What it says of its port.
    pub port_description: String,
    /// What it says of itself.
    pub system_description: String,
    /// What it works as, such as `bridge` or `router`.
    pub capabilities: Vec<String>,
    /// Where it can be managed.
    pub addresses: Vec<IpAddr>,
    /// Its port's native VLAN.
    pub vlan: Option<VlanId>,
    /// The seconds until it is forgotten, unless it speaks again.
    pub seconds_left: u64,
}
