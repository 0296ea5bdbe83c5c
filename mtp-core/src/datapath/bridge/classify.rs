//! Stage 1: what a frame is, which VLAN it belongs to, and whether it may come in.

use super::punt::{self, Protocol, Verdict};
use super::{DropReason, Frame, HEADER, Ingress, backbone, provider, shortest, tag};
use crate::datapath::fdb::Key;
use crate::datapath::frame::{Header, PRIORITY_SHIFT, TAG_LENGTH, UNTAGGED_HEADER, VLAN_BITS};
use crate::datapath::snapshot::{Routing, VlanView};

pub(super) enum Class {
    Control,
    Beat,
    Data(Data),
}

#[derive(Clone, Copy)]
pub(super) struct Data {
    pub vlan: u16,
    pub view: VlanView,
    pub source: Key,
    pub destination: Key,
    /// On the wire, and not counting its tag or the room for a backbone's wrapping.
    pub length: usize,
    /// How many frames it counts as.
    pub frames: u64,
    /// The type of its tag, if it has one.
    pub tpid: Option<u16>,
    /// The priority and VLAN of that tag, or of one that it is given.
    pub tag: u16,
    /// The type of what follows, which may be a second tag.
    pub inner: u16,
    pub routing: Routing,
    /// It came from a link by a route, and not by the tree.
    pub is_routed: bool,
    /// It came from a link with the mark that keeps it on the tree.
    pub is_marked: bool,
    /// It is a customer's control frame, which only a tunnel port may send untagged.
    pub is_tunnelled: bool,
    /// It is for IEEE's spanning tree.
    pub is_bpdu: bool,
    /// The control plane gets a copy of it.
    pub is_copied: bool,
}

#[inline(always)]
pub(super) fn classify<const SERVICES: bool>(
    frame: &mut impl Frame,
    from: &Ingress<'_>,
) -> Result<Class, DropReason> {
    let snapshot = from.snapshot;
    let layout = from.snapshot.layout();
    let rule = snapshot.port(from.port);
    let policy = layout.policy(from.port);
    let routes = SERVICES && layout.adverts.is_some();
    let is_marked = routes && shortest::unmark(frame, from)?;
    let header = Header(frame.header());
    let given = provider::outer_tag(header.0, from);
    let length = frame.wire_length().saturating_sub(if given.is_some() { TAG_LENGTH } else { 0 });
    refuse(length < UNTAGGED_HEADER, DropReason::Runt)?;
    let inner = header.ethertype(given.is_some());
    let vlan = given.map(|tag| tag & VLAN_BITS).filter(|&vlan| vlan != 0).unwrap_or(rule.untagged);
    let length = if policy.tpid.is_some() {
        backbone::limited_length(length, inner, vlan, snapshot)
    } else {
        length
    };
    let source = Key::from_frame(vlan, header.source());
    let destination = Key::from_frame(vlan, header.destination());
    let mut protocol = Protocol::of_fields(destination.mac(), inner);
    let is_tunnelled = protocol.take_if(|it| punt::is_tunnelled(*it, frame, given, from)).is_some();
    // The control plane checks MTP frames itself, and needs them most when its lease has run out.
    if protocol != Some(Protocol::Mtp) {
        refuse(!from.leased, DropReason::LeaseExpired)?;
        refuse(length > rule.longest.into(), DropReason::TooLong)?;
        refuse(!source.mac().is_station(), DropReason::BadSource)?;
    }
    let verdict = match protocol {
        Some(protocol) => punt::decide(protocol, frame, given, is_marked, from)?,
        None => Verdict::Forward,
    };
    match verdict {
        Verdict::Trap => return Ok(Class::Control),
        Verdict::Absorb => return Ok(Class::Beat),
        Verdict::Forward | Verdict::Copy => {}
    }
    let view = snapshot.vlan(vlan);
    let routing = if routes { snapshot.routing(vlan) } else { Routing::default() };
    let is_routed =
        !is_marked && routing.links.contains(from.port) && destination.mac().is_station();
    if !view.open.contains(from.port) && !is_routed {
        return Err(if snapshot.carries(vlan, from.port) {
            DropReason::PortClosed
        } else {
            DropReason::WrongVlan
        });
    }
    let tpid = given.and(policy.tpid);
    let tag = given.unwrap_or(u16::from(policy.priority) << PRIORITY_SHIFT) | vlan;
    // A tag with VLAN 0 only carries a priority.
    if let Some(tpid) = tpid.filter(|_| given != Some(tag)) {
        refuse(!tag::rewrite(frame, tpid, tag), DropReason::NoBuffer)?;
    }
    if frame.length() < HEADER {
        // Intel's NICs take a frame of under 17 bytes for an attack, and may stop their queue.
        frame.pad(tag::SHORTEST);
    }
    Ok(Class::Data(Data {
        vlan,
        view,
        source,
        destination,
        length,
        frames: frame.wire_frames() as u64,
        tpid,
        tag,
        inner,
        routing,
        is_routed,
        is_marked,
        is_tunnelled,
        is_bpdu: protocol.is_some() && destination.mac() == punt::BPDU_ADDRESS,
        is_copied: verdict == Verdict::Copy,
    }))
}

#[inline(always)]
pub(super) fn refuse(wrong: bool, reason: DropReason) -> Result<(), DropReason> {
    if wrong { Err(reason) } else { Ok(()) }
}
