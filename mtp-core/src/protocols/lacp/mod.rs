//! Link aggregation and LACP. It stands between the ports' carriers and the engine, which
//! knows a LAG as its first port and sees that lose carrier only with the last member.

pub(crate) mod aggregator;
mod event;
mod member;
mod pdu;
#[cfg(test)]
mod tests;

pub(crate) use aggregator::Aggregators;
pub use event::Event;
pub use member::MemberState;

use crate::settings::Lacp;
use crate::types::{MacAddr, PortNumber};
use serde::{Deserialize, Serialize};

/// One LAG member, as it is shown to the operator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MemberRow {
    /// The LAG's first port.
    pub lag: PortNumber,
    /// The member's own port.
    pub port: PortNumber,
    /// The LAG's LACP mode.
    pub lacp: Lacp,
    /// Whether the member is in use.
    pub state: MemberState,
    /// The partner's system id, if the member hears LACP.
    pub partner: Option<MacAddr>,
    /// The key of the partner's LAG.
    pub partner_key: Option<u16>,
    /// The partner's number for its end of the cable.
    pub partner_port: Option<u16>,
}
