//! What a port has besides its [`PortSettings`](super::PortSettings), which cannot gain a field.

use super::Registration;
use crate::types::{PortNumber, keywords};
use std::collections::BTreeMap;

keywords! {
    /// What a port does with LLDP.
    #[non_exhaustive]
    Lldp {
        /// It sends, and it listens.
        Both "both",
        /// It only listens.
        Receive "receive",
        /// It does neither.
        Off "off",
    }
}

/// A port's names and further settings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortOptions {
    /// It may stand wherever the port's number may.
    pub name: Option<String>,
    /// A note for people.
    pub description: Option<String>,
    /// The port is down from the start. On a LAG's first port, the whole LAG is.
    pub shutdown: bool,
    /// Whether it sends and receives LLDP.
    pub lldp: Lldp,
    /// Its hosts do not reach those of this switch's other isolated ports.
    pub isolated: bool,
    /// It is a LAG's first port, and that LAG uses one member while it hears no LACP.
    pub lacp_fallback: bool,
    /// It gets every multicast group, as a port that is known to lead to a router does.
    pub multicast_router: bool,
    /// The most groups that its hosts may join. If none, [`GROUP_LIMIT`](super::GROUP_LIMIT).
    pub group_limit: Option<usize>,
    /// Of its tagged VLANs, it carries those that its neighbour declares in this way.
    pub registration: Option<Registration>,
    /// The backbone service of its customer.
    pub isid: Option<u32>,
}

/// Each port's options.
pub type OptionsByPort = BTreeMap<PortNumber, PortOptions>;
