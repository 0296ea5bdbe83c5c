//! MTP frames, as `docs/protocol.md` lays them out.
//!
//! A frame is a header and a list of elements. It is a hello, a batch of records or of hosts, a
//! relayed BPDU, or a message of a survey or of the bulletins.

mod beat;
mod extras;
mod hello;
mod hosts;
mod message;
mod record;
mod relay;
pub(crate) mod seal;

pub use crate::datapath::bridge::punt::{MTP_ETHERTYPE as ETHERTYPE, is_hello};
pub use crate::protocols::reader::WireError;
pub(crate) use beat::{BeatInfo, beat_frame};
pub(crate) use extras::{BorderInfo, Extras, MAX_RANGES, MAX_ROOT_BOOTS, MAX_SPEAKERS, Roots};
pub(crate) use hello::parse_copy;
pub use hello::{Heard, Hello, MAX_HEARD, PortState, USUAL_TPID, VlanList};
pub use hosts::{Advert, Adverts, Span};
pub(crate) use message::{Carried, Envelope, parse_carried};
pub(crate) use record::Tail;
pub use record::{Body, DeadPrefix, MAX_DEAD, MAX_OFFERS, Record, RecordHead, Records};
pub(crate) use relay::{LONGEST_BPDU, Relay};
pub use seal::Freshness;
pub(crate) use seal::is_signed_with;

use crate::datapath::bridge::punt;
use crate::datapath::frame::UNTAGGED_HEADER;
use crate::protocols::reader::Reader;
use crate::types::{MacAddr, PortId, PortNumber};
use arrayvec::ArrayVec;

/// The multicast address of native MTP frames. It is locally administered, so that foreign switches
/// pass it on.
pub const DESTINATION: MacAddr = MacAddr([0x03, b'M', b'T', b'P', 0, 0]);
/// The longest frame sent, with its signature.
pub const MAX_FRAME: usize = 1460 + seal::SIGNATURE;

const MAGIC: u8 = punt::MTP_MAGIC;
const VERSION: u8 = 1;
/// The bytes of the two MAC addresses.
const ADDRESSES: usize = 12;
const LENGTH_AT: usize = 16;
const HEADER: usize = punt::MTP_HEADER;
const MIN_FRAME: usize = 60;

mod element {
    pub const HELLO: u8 = super::punt::MTP_HELLO;
    pub const HEARD: u8 = 2;
    pub const VLAN_RANGES: u8 = 3;
    pub const VLAN_BITMAP: u8 = 4;
    pub const EPOCH: u8 = 5;
    pub const RECORD: u8 = 6;
    pub const ACK: u8 = 7;
    pub const NAME: u8 = 8;
    pub const SIGNATURE: u8 = 9;
    pub const FRESHNESS: u8 = 10;
    pub const TPID: u8 = super::punt::MTP_TPID;
    pub const SHORTEST_RANGES: u8 = 12;
    pub const SHORTEST_BITMAP: u8 = 13;
    pub const ROUTE: u8 = 14;
    pub const ROUTE_ACK: u8 = 15;
    pub const HOSTS: u8 = 16;
    pub const MTU: u8 = 17;
    pub const BOOT: u8 = 18;
    pub const ROOT_BOOTS: u8 = 19;
    pub const ROOTS: u8 = 20;
    pub const DEFERS: u8 = 21;
    pub const BORDER: u8 = 22;
    pub const RELAY: u8 = 23;
    pub const COPY: u8 = super::punt::MTP_COPY;
    pub const TAILS: u8 = 25;
    pub const BEAT_INFO: u8 = 26;
    pub const BEAT: u8 = super::punt::MTP_BEAT;
    pub const SURVEY: u8 = 28;
    pub const WELCOME_BACK: u8 = 29;
    pub const BULLETIN: u8 = 30;
}

/// Who sent a frame, and that end's half of the link epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sender {
    /// The sending switch and port.
    pub id: PortId,
    /// The sender's half of the link epoch.
    pub nonce: u64,
}

/// What an MTP frame carries.
#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "it lives on the stack for one call")]
pub enum Message<'a> {
    /// A hello, which finds a neighbour and keeps the link alive.
    Hello(Hello<'a>),
    /// A batch of records, each about one tree or route.
    Records {
        /// The receiver's half of the link epoch.
        nonce: u64,
        /// The records, which are parsed as they are read.
        records: Records<'a>,
    },
    /// Advertisements of hosts, for shortest-path unicast.
    Hosts {
        /// The receiver's half of the link epoch.
        nonce: u64,
        /// Which of the sender's changes these are, and which of ours it acknowledges.
        span: Span,
        /// The advertisements.
        adverts: Adverts<'a>,
    },
    /// A kind of frame that a later release added.
    Unknown,
}

/// Reads a whole Ethernet frame.
pub fn parse(frame: &[u8]) -> Result<(Sender, Message<'_>), WireError> {
    let mut reader = Reader(frame);
    reader.bytes(ADDRESSES)?;
    if reader.u16()? != ETHERTYPE || reader.u8()? != MAGIC {
        return Err(WireError::Foreign);
    }
    match reader.u8()? {
        VERSION => {}
        other => return Err(WireError::Version(other)),
    }
    let length = reader.u16()?;
    let id = reader.port_id()?;
    reader.u8()?;
    let sender = Sender { id, nonce: reader.u64()? };
    let mut elements = Reader(reader.bytes(length.into())?);
    let message = match elements.element()? {
        (element::HELLO, value) => Message::Hello(Hello::parse(value, elements)?),
        (element::EPOCH, mut value) => {
            Message::Records { nonce: value.u64()?, records: Records(elements) }
        }
        (element::HOSTS, value) => hosts::parse(value)?,
        _ => Message::Unknown,
    };
    Ok((sender, message))
}

/// Builds one frame.
#[derive(Clone)]
pub struct Writer(ArrayVec<u8, MAX_FRAME>);

impl Writer {
    /// Begins a frame with its Ethernet and MTP headers.
    pub fn new(source: MacAddr, sender: Sender) -> Self {
        let mut writer = Self(ArrayVec::new());
        writer.put(&DESTINATION.0);
        writer.put(&source.0);
        writer.put(&ETHERTYPE.to_be_bytes());
        writer.put(&[MAGIC, VERSION, 0, 0]);
        writer.port_id(sender.id);
        writer.put(&[0]);
        writer.put(&sender.nonce.to_be_bytes());
        writer
    }

    /// The frame, padded to Ethernet's minimum.
    pub fn finish(&mut self) -> &[u8] {
        self.set_length(LENGTH_AT, HEADER);
        self.put(&[0; MIN_FRAME][self.0.len().min(MIN_FRAME)..]);
        &self.0
    }

    /// The frame as [`Writer::finish`] left it.
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// The bytes still free, but for a signature's.
    pub fn room(&self) -> usize {
        self.0.remaining_capacity().saturating_sub(seal::SIGNATURE)
    }

    /// The same, on a link with this MTU.
    #[inline]
    pub(crate) fn room_within(&self, mtu: u16) -> usize {
        let longest = usize::from(mtu) + UNTAGGED_HEADER;
        self.room().min(longest.saturating_sub(self.0.len() + seal::SIGNATURE))
    }

    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.0.try_extend_from_slice(bytes).expect("the caller checked for room");
    }

    fn port_id(&mut self, id: PortId) {
        self.put(&id.switch.0);
        self.put(&[PortNumber::get(id.port)]);
    }

    #[inline]
    fn element(&mut self, kind: u8, value: impl FnOnce(&mut Self)) {
        self.put(&[kind, 0, 0]);
        let start = self.0.len();
        value(self);
        self.set_length(start - 2, start);
    }

    fn set_length(&mut self, at: usize, from: usize) {
        let length = (self.0.len() - from) as u16;
        self.0[at..at + 2].copy_from_slice(&length.to_be_bytes());
    }
}

#[cfg(test)]
mod tests;
