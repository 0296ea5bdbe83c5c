//! What the control plane has to tell people.

use crate::protocols::{lacp, mtp::classic, mtp::engine, stp};
use crate::types::{PortNumber, VlanId};
use std::fmt;

/// An event of any protocol. Its [`Display`](fmt::Display) is the line for the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// Of a port, a link or a tree.
    Mtp(engine::Event),
    /// Of a LAG.
    Lacp(lacp::Event),
    /// Of a link in the classic dialect.
    Classic(classic::Event),
    /// Of the border with spanning tree.
    Stp(stp::Event),
    /// Frames have stopped crossing a LAG's member in one direction or both, or cross it again.
    MemberSilent {
        /// The member.
        port: PortNumber,
        /// Whether they have stopped.
        is_silent: bool,
    },
    /// The backbone services of the network have changed, and with them the room that links need.
    Backbone {
        /// How many VLANs carry services.
        vlans: usize,
        /// The largest MTU of their customers.
        mtu: u16,
    },
}

impl Event {
    /// Its name for scripts, and the port and the tree that it is about.
    pub fn subject(&self) -> (&'static str, Option<PortNumber>, Option<VlanId>) {
        match *self {
            Self::Mtp(event) => event.subject(),
            Self::Lacp(lacp::Event::Member { port, .. }) => ("member", Some(port), None),
            Self::Classic(classic::Event::VidTooLong { port, .. }) => {
                ("vid-too-long", Some(port), None)
            }
            Self::MemberSilent { port, .. } => ("member", Some(port), None),
            Self::Backbone { .. } => ("backbone", None, None),
            Self::Stp(event) => (event.subject().0, Some(event.subject().1), None),
        }
    }

    /// Whether an operator should look into it.
    pub fn is_warning(&self) -> bool {
        match self {
            Self::Mtp(event) => event.is_warning(),
            Self::Lacp(_) | Self::Backbone { .. } => false,
            Self::Classic(_) => true,
            Self::Stp(event) => event.is_warning(),
            Self::MemberSilent { is_silent, .. } => *is_silent,
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mtp(event) => event.fmt(out),
            Self::Lacp(event) => event.fmt(out),
            Self::Classic(event) => event.fmt(out),
            Self::Stp(event) => event.fmt(out),
            Self::MemberSilent { port, is_silent: true } => {
                write!(out, "port {port}: out of use: beats do not cross it both ways")
            }
            Self::MemberSilent { port, .. } => write!(out, "port {port}: beats cross it again"),
            Self::Backbone { vlans: 0, .. } => write!(out, "no VLAN has backbone services"),
            Self::Backbone { vlans, mtu } => {
                let subject = if *vlans == 1 { "VLAN has" } else { "VLANs have" };
                write!(out, "{vlans} {subject} backbone services, for an MTU of up to {mtu}")
            }
        }
    }
}
