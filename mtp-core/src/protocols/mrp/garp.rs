//! The encoding of GVRP and GMRP (IEEE 802.1D): an entry for each attribute.

use super::attribute::{Attribute, Event, Kind, Pages, Pdu};
use crate::protocols::reader::{Reader, WireError};
use crate::types::VlanId;

/// The LLC header, and GARP's protocol id.
const START: [u8; 5] = [0x42, 0x42, 0x03, 0, 1];
const END_MARK: u8 = 0;
/// An entry's length counts its own byte and its event's.
const ENTRY_HEADER: u8 = 2;

mod code {
    pub const LEAVE_ALL: u8 = 0;
    pub const JOIN_EMPTY: u8 = 1;
    pub const JOIN_IN: u8 = 2;
    pub const LEAVE_EMPTY: u8 = 3;
    pub const LEAVE_IN: u8 = 4;
    pub const EMPTY: u8 = 5;
}

/// The kinds of attribute in a context, each with its type on the wire.
fn types(context: Option<VlanId>) -> &'static [(Kind, u8)] {
    if context.is_none() { &[(Kind::Vlan, 1)] } else { &[(Kind::Group, 1), (Kind::Service, 2)] }
}

/// The end of the frame counts as an end mark.
fn next_byte(reader: &mut Reader<'_>) -> Option<u8> {
    reader.u8().ok().filter(|&byte| byte != END_MARK)
}

/// Reads what follows the frame's length. What is not known is skipped.
pub(super) fn parse(bytes: &[u8], context: Option<VlanId>) -> Result<Pdu, WireError> {
    let mut reader = Reader(bytes.strip_prefix(&START).ok_or(WireError::Foreign)?);
    let mut pdu = Pdu::default();
    while let Some(code) = next_byte(&mut reader) {
        let kind = types(context).iter().find(|(_, it)| *it == code).map(|(kind, _)| *kind);
        while let Some(length) = next_byte(&mut reader) {
            let width = length.checked_sub(ENTRY_HEADER).ok_or(WireError::Bad("length"))?;
            let code = reader.u8()?;
            let mut value = Reader(reader.bytes(width.into())?);
            let Some(kind) = kind else { continue };
            let event = match code {
                code::LEAVE_ALL => {
                    pdu.ask_again(kind);
                    continue;
                }
                _ if kind.width() != width.into() => return Err(WireError::Bad("length")),
                code::JOIN_EMPTY => Event::JoinEmpty,
                code::JOIN_IN => Event::JoinIn,
                code::LEAVE_EMPTY | code::LEAVE_IN => Event::Leave,
                code::EMPTY => Event::Empty,
                _ => continue,
            };
            pdu.push(Attribute { context, kind, value: kind.read(&mut value)? }, event)?;
        }
    }
    Ok(pdu)
}

/// What follows the length, for as many frames as it takes.
pub(super) fn encode(pdu: &Pdu, context: Option<VlanId>) -> Vec<Vec<u8>> {
    let mut pages = Pages::new(&START, &[END_MARK]);
    let mut entry = Vec::new();
    for &(kind, header) in types(context) {
        if pdu.leave_all.contains(&kind) {
            pages.add(&[header], &[ENTRY_HEADER, code::LEAVE_ALL]);
        }
        for &(attribute, event) in pdu.events_of(kind) {
            let code = match event {
                Event::New | Event::JoinEmpty => code::JOIN_EMPTY,
                Event::JoinIn => code::JOIN_IN,
                Event::Leave => code::LEAVE_EMPTY,
                Event::Empty => code::EMPTY,
                Event::In => continue,
            };
            entry.clear();
            entry.extend([ENTRY_HEADER + kind.width() as u8, code]);
            kind.write(attribute.value, &mut entry);
            pages.add(&[header], &entry);
        }
    }
    pages.finish()
}
