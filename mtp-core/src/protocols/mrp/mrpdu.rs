//! The encoding of MVRP and MMRP: runs of attributes, with three events to a byte.

use super::attribute::{Attribute, Event, Kind, Pages, Pdu};
use crate::protocols::reader::{Reader, WireError};
use crate::types::VlanId;

pub(super) const MVRP_ETHERTYPE: u16 = 0x88f5;
pub(super) const MMRP_ETHERTYPE: u16 = 0x88f6;
const VERSION: u8 = 0;
const END_MARK: [u8; 2] = [0; 2];
/// A run's header has this flag above its count of values.
const LEAVE_ALL: u16 = 1 << 13;
/// The most values in a run that is sent, so that it fits a frame.
const LONGEST_RUN: usize = 3600;
const EVENTS: [Event; 6] =
    [Event::New, Event::JoinIn, Event::In, Event::JoinEmpty, Event::Empty, Event::Leave];
/// What each of a byte's three events is multiplied by.
const PLACES: [u8; 3] = [36, 6, 1];

/// The kinds of attribute in a context, each with its type on the wire.
fn types(context: Option<VlanId>) -> &'static [(Kind, u8)] {
    if context.is_none() { &[(Kind::Vlan, 1)] } else { &[(Kind::Service, 1), (Kind::Group, 2)] }
}

/// The end of the frame counts as an end mark.
fn has_more(reader: &mut Reader<'_>) -> bool {
    let is_end = reader.0.len() < END_MARK.len() || reader.0.starts_with(&END_MARK);
    if is_end {
        _ = reader.u16();
    }
    !is_end
}

/// Reads what follows the EtherType. What a later version has added is skipped.
pub(super) fn parse(bytes: &[u8], context: Option<VlanId>) -> Result<Pdu, WireError> {
    let mut reader = Reader(bytes);
    let mut pdu = Pdu::default();
    reader.u8()?;
    while has_more(&mut reader) {
        let [code, width] = reader.array()?;
        let kind = types(context).iter().find(|(_, it)| *it == code).map(|(kind, _)| *kind);
        if kind.is_some_and(|kind| kind.width() != width.into()) {
            return Err(WireError::Bad("length"));
        }
        while has_more(&mut reader) {
            let header = reader.u16()?;
            let count = usize::from(header % LEAVE_ALL);
            let mut first = Reader(reader.bytes(width.into())?);
            let packed = reader.bytes(count.div_ceil(PLACES.len()))?;
            let Some(kind) = kind else { continue };
            if header / LEAVE_ALL == 1 {
                pdu.ask_again(kind);
            }
            let codes = packed.iter().flat_map(|byte| [byte / 36, byte / 6 % 6, byte % 6]);
            for (value, code) in (kind.read(&mut first)?..).zip(codes.take(count)) {
                let event = EVENTS.get(usize::from(code)).ok_or(WireError::Bad("event"))?;
                pdu.push(Attribute { context, kind, value }, *event)?;
            }
        }
    }
    Ok(pdu)
}

/// What follows the EtherType, for as many frames as it takes.
pub(super) fn encode(pdu: &Pdu, context: Option<VlanId>) -> Vec<Vec<u8>> {
    let mut pages = Pages::new(&[VERSION], &END_MARK);
    for &(kind, code) in types(context) {
        let header = [code, kind.width() as u8];
        let mut flag = if pdu.leave_all.contains(&kind) { LEAVE_ALL } else { 0 };
        let runs = pdu.events_of(kind).chunk_by(|(one, _), (next, _)| one.value + 1 == next.value);
        for run in runs.flat_map(|run| run.chunks(LONGEST_RUN)) {
            pages.add(&header, &vector(std::mem::take(&mut flag), kind, run));
        }
        if flag != 0 {
            pages.add(&header, &vector(flag, kind, &[]));
        }
    }
    pages.finish()
}

fn vector(flag: u16, kind: Kind, run: &[(Attribute, Event)]) -> Vec<u8> {
    let mut bytes = Vec::from((flag | run.len() as u16).to_be_bytes());
    kind.write(run.first().map_or(0, |(first, _)| first.value), &mut bytes);
    for three in run.chunks(PLACES.len()) {
        bytes.push(three.iter().zip(PLACES).map(|(&(_, event), place)| event as u8 * place).sum());
    }
    bytes
}
