//! What neighbours declare, and what their messages say of it.

use crate::protocols::reader::{Reader, WireError};
use crate::types::{MacAddr, VlanId};

/// The most that one frame may say.
pub(super) const MAX_EVENTS: usize = 8192;
/// The longest message that is sent. Every link carries it.
pub(super) const LONGEST_PDU: usize = 1270;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Vlan,
    /// A wish for all groups, with the value 0, or for those that nobody registers, with 1.
    Service,
    Group,
}

impl Kind {
    /// The bytes of a value.
    pub(super) fn width(self) -> usize {
        match self {
            Self::Vlan => size_of::<u16>(),
            Self::Service => size_of::<u8>(),
            Self::Group => size_of::<MacAddr>(),
        }
    }

    pub(super) fn read(self, reader: &mut Reader<'_>) -> Result<u64, WireError> {
        let bytes = reader.bytes(self.width())?;
        Ok(bytes.iter().fold(0, |value, &byte| value << u8::BITS | u64::from(byte)))
    }

    pub(super) fn write(self, value: u64, out: &mut Vec<u8>) {
        out.extend(&value.to_be_bytes()[size_of::<u64>() - self.width()..]);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Attribute {
    /// The VLAN in which a group is declared. None for a VLAN itself.
    pub context: Option<VlanId>,
    pub kind: Kind,
    pub value: u64,
}

impl Attribute {
    pub(super) fn of_vlan(id: usize) -> Self {
        Self { context: None, kind: Kind::Vlan, value: id as u64 }
    }

    pub fn all_groups(vlan: VlanId) -> Self {
        Self { context: Some(vlan), kind: Kind::Service, value: 0 }
    }

    pub(super) fn vlan(self) -> Option<VlanId> {
        u16::try_from(self.value).ok().and_then(VlanId::new).filter(|_| self.kind == Kind::Vlan)
    }

    /// Whether a neighbour may register it. A group that is registered reaches no other port, so the
    /// groups that bridges themselves rely on may not be.
    pub fn is_allowed(self) -> bool {
        match (self.kind, MacAddr::from_u64(self.value).0) {
            (Kind::Vlan, _) => self.vlan().is_some(),
            (Kind::Service, _) => self.value <= 1,
            (Kind::Group, address) => {
                let is_reserved = matches!(
                    address,
                    [0x01, 0x80, 0xc2, ..]
                        | [0x01, 0x00, 0x0c, ..]
                        | [0x01, 0x1e, 0x83, ..]
                        | [0x03, b'M', b'T', b'P', ..]
                        | [0xff, 0xff, 0xff, 0xff, 0xff, 0xff]
                );
                address[0] & 1 == 1 && !is_reserved && MacAddr(address).to_u64() == self.value
            }
        }
    }
}

/// What a message says of one attribute, in the order of MRP's codes. "In" means that the sender has
/// registered it, and "empty" that it has not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    New,
    JoinIn,
    In,
    JoinEmpty,
    Empty,
    Leave,
}

/// One frame's worth, all of one context.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Pdu {
    /// The kinds whose attributes are all to be declared again.
    pub leave_all: Vec<Kind>,
    /// In order, when it is sent.
    pub events: Vec<(Attribute, Event)>,
}

impl Pdu {
    pub fn push(&mut self, attribute: Attribute, event: Event) -> Result<(), WireError> {
        self.events.push((attribute, event));
        if self.events.len() > MAX_EVENTS { Err(WireError::Bad("count")) } else { Ok(()) }
    }

    pub fn ask_again(&mut self, kind: Kind) {
        if !self.leave_all.contains(&kind) {
            self.leave_all.push(kind);
        }
    }

    pub fn events_of(&self, kind: Kind) -> &[(Attribute, Event)] {
        let before = |limit: Kind| self.events.partition_point(|(it, _)| it.kind < limit);
        let rest = &self.events[before(kind)..];
        &rest[..rest.partition_point(|(it, _)| it.kind == kind)]
    }
}

/// Fills frames with the messages of a PDU. Both encodings nest in the same way.
pub(super) struct Pages {
    start: &'static [u8],
    end_mark: &'static [u8],
    pages: Vec<Vec<u8>>,
    /// The header of the message that is open on the last page.
    open: Vec<u8>,
}

impl Pages {
    pub fn new(start: &'static [u8], end_mark: &'static [u8]) -> Self {
        Self { start, end_mark, pages: Vec::new(), open: Vec::new() }
    }

    /// Adds an entry to a message that begins with `header`.
    pub fn add(&mut self, header: &[u8], entry: &[u8]) {
        let needed = header.len() + entry.len() + 3 * self.end_mark.len();
        if self.pages.last().is_none_or(|page| page.len() + needed > LONGEST_PDU) {
            self.pages.push(self.start.into());
            self.open.clear();
        }
        let Some(page) = self.pages.last_mut() else { return };
        if self.open != header {
            if !self.open.is_empty() {
                page.extend(self.end_mark);
            }
            page.extend(header);
            self.open = header.into();
        }
        page.extend(entry);
    }

    pub fn finish(self) -> Vec<Vec<u8>> {
        let end = |page: Vec<u8>| [&page, self.end_mark, self.end_mark].concat();
        self.pages.into_iter().map(end).collect()
    }
}
