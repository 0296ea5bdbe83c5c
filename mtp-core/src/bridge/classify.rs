//! Stage 1: what a frame is, which VLAN it belongs to, and whether it may come in.

use super::frame::{Header, TAG_LENGTH, TAG_TYPE, VLAN_BITS};
use super::{Drop, Frame, HEADER, Ingress, tag};
use crate::snapshot::VlanView;
use crate::table::Key;
use crate::wire::ETHERTYPE;

const UNTAGGED_HEADER: usize = 14;

pub(super) enum Class {
    Control,
    Data(Data),
}

pub(super) struct Data {
    pub vlan: u16,
    pub view: VlanView,
    pub source: Key,
    pub destination: Key,
    /// Not counting its tag.
    pub length: usize,
    pub tagged: bool,
    /// A second tag follows the first.
    pub stacked: bool,
}

#[inline]
pub(super) fn classify(frame: &mut impl Frame, from: &Ingress<'_>) -> Result<Class, Drop> {
    let (header, rule) = (Header(frame.header()), from.snapshot.port(from.port));
    let tagged = header.tag().is_some();
    let length = frame.length().saturating_sub(if tagged { TAG_LENGTH } else { 0 });
    refuse(length < UNTAGGED_HEADER, Drop::Runt)?;
    if header.carries(ETHERTYPE) {
        // Were it forwarded and its tag taken off, a neighbour would take it for ours.
        return if tagged { Err(Drop::TaggedMtp) } else { Ok(Class::Control) };
    }
    refuse(!from.leased, Drop::LeaseExpired)?;
    refuse(length > rule.longest.into(), Drop::TooLong)?;
    let priority_only = header.tag().filter(|tag| tag & VLAN_BITS == 0);
    let vlan =
        header.tag().map(|tag| tag & VLAN_BITS).filter(|&vlan| vlan != 0).unwrap_or(rule.untagged);
    let (source, destination) =
        (Key::from_frame(vlan, header.source()), Key::from_frame(vlan, header.destination()));
    refuse(!source.mac().is_station(), Drop::BadSource)?;
    refuse(matches!(destination.mac().0, [0x01, 0x80, 0xc2, 0, 0, 0x01..=0x0f]), Drop::LinkLocal)?;
    let view = from.snapshot.vlan(vlan);
    if !view.open.contains(from.port) {
        return Err(if from.snapshot.carries(vlan, from.port) {
            Drop::PortClosed
        } else {
            Drop::WrongVlan
        });
    }
    let stacked = header.carries(TAG_TYPE);
    if let Some(priority) = priority_only {
        refuse(!tag::rewrite(frame, priority | vlan), Drop::NoBuffer)?;
    }
    if frame.length() < HEADER {
        // Intel's NICs take a frame of under 17 bytes for an attack, and may stop their queue.
        frame.pad(tag::SHORTEST);
    }
    Ok(Class::Data(Data { vlan, view, source, destination, length, tagged, stacked }))
}

#[inline(always)]
fn refuse(wrong: bool, reason: Drop) -> Result<(), Drop> {
    if wrong { Err(reason) } else { Ok(()) }
}
