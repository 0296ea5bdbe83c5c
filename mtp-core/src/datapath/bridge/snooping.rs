//! Before stage 3, for multicast on a switch that snoops or registers: the host ports that want a frame.

use super::Frame;
use super::punt::{GROUP_REGISTRATION, VLAN_REGISTRATION};
use crate::datapath::frame::{Header, TAG_LENGTH, UNTAGGED_HEADER};
use crate::datapath::groups::{Group, Packet};
use crate::datapath::snapshot::Multicast;
use crate::types::{MacAddr, PortSet};

/// What snooping makes of a frame.
#[derive(Clone, Copy)]
pub(super) struct Snooped {
    /// The host ports that may get it.
    pub hosts: PortSet,
    pub message: Option<Message>,
}

/// A frame of which the control plane gets a copy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Message {
    Query,
    /// Any other. It matters only to the switch that has the sender's port.
    Local,
}

impl Snooped {
    pub const FLOODED: Self = Self::only(PortSet::ALL);

    const fn only(hosts: PortSet) -> Self {
        Self { hosts, message: None }
    }
}

#[inline(always)]
fn destination(frame: &impl Frame) -> MacAddr {
    MacAddr(Header(frame.header()).bytes(0))
}

#[inline(always)]
pub(super) fn read(frame: &impl Frame, is_tagged: bool) -> Packet {
    let packet = frame.start().get(UNTAGGED_HEADER + if is_tagged { TAG_LENGTH } else { 0 }..);
    let ethertype = Header(frame.header()).ethertype(is_tagged);
    Packet::read(destination(frame), ethertype, packet.unwrap_or_default())
}

/// The ports that have registered a frame's address. None unless some switch has.
#[inline]
pub(super) fn registered(frame: &impl Frame, vlan: u16, multicast: &Multicast) -> Option<PortSet> {
    let members = || multicast.members(vlan, Group::of_mac(destination(frame))).copied();
    (multicast.addresses > 0).then(members)?
}

#[inline]
pub(super) fn snoop(
    frame: &impl Frame,
    is_tagged: bool,
    vlan: u16,
    multicast: &Multicast,
    provider_trunks: PortSet,
) -> Snooped {
    let destination = destination(frame);
    let rules = multicast.vlan(vlan);
    // A port's neighbour would take somebody else's declarations for ours.
    if destination == VLAN_REGISTRATION {
        // To a provider's trunk they are a customer's data.
        return Snooped::only(PortSet::ALL - (multicast.registering - provider_trunks));
    }
    if destination == GROUP_REGISTRATION && rules.is_some() {
        return Snooped::only(PortSet::ALL - multicast.registering);
    }
    let Some(rules) = rules else { return Snooped::FLOODED };
    let registered = || registered(frame, vlan, multicast);
    match read(frame, is_tagged) {
        Packet::Data(family, group) => {
            let joined = multicast.members(vlan, group).copied().unwrap_or_default();
            let others = rules.families[family as usize].groups | rules.takes_all;
            Snooped::only(joined | others | registered().unwrap_or_default())
        }
        // A host that hears another's report keeps its own back, and we would not learn of it.
        Packet::Report(family, _) => Snooped {
            hosts: rules.families[family as usize].reports,
            message: Some(Message::Local),
        },
        Packet::Query(..) => Snooped { message: Some(Message::Query), ..Snooped::FLOODED },
        Packet::Router(_) => Snooped { message: Some(Message::Local), ..Snooped::FLOODED },
        Packet::Flooded => Snooped::FLOODED,
        Packet::NotIp => {
            registered().map_or(Snooped::FLOODED, |it| Snooped::only(it | rules.takes_all))
        }
    }
}
