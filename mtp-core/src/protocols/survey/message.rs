//! A survey's two messages.

use crate::protocols::reader::{Reader, WireError};
use crate::types::{SwitchId, VlanId};

const QUESTION: u8 = 1;
const ANSWER: u8 = 2;
/// With the headers and a signature, it fits the narrowest link.
pub(super) const LONGEST_PIECE: usize = 1024;

/// Tells one survey from another: who asks, and a number of that switch's choice.
pub(super) type SurveyId = (SwitchId, u32);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Message<'a> {
    Question { survey: SurveyId, vlan: VlanId },
    Answer { survey: SurveyId, hops: u8, piece: Piece<'a> },
}

/// A part of one switch's description.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Piece<'a> {
    pub from: SwitchId,
    pub index: u8,
    pub count: u8,
    pub bytes: &'a [u8],
}

impl<'a> Message<'a> {
    /// None for a kind of message that a later release has added.
    pub fn parse(bytes: &'a [u8]) -> Result<Option<Self>, WireError> {
        let mut reader = Reader(bytes);
        let kind = reader.u8()?;
        let survey = (reader.mac()?, reader.u32()?);
        Ok(Some(match kind {
            QUESTION => {
                let vlan = VlanId::new(reader.u16()?).ok_or(WireError::Bad("VLAN"))?;
                Self::Question { survey, vlan }
            }
            ANSWER => {
                let hops = reader.u8()?;
                let piece = Piece {
                    from: reader.mac()?,
                    index: reader.u8()?,
                    count: reader.u8()?,
                    bytes: reader.0,
                };
                if piece.index >= piece.count || piece.bytes.len() > LONGEST_PIECE {
                    return Err(WireError::Bad("piece"));
                }
                Self::Answer { survey, hops, piece }
            }
            _ => return Ok(None),
        }))
    }

    pub fn encode(&self) -> Vec<u8> {
        let head = |kind, (asker, number): SurveyId| {
            [&[kind][..], &asker.0, &number.to_be_bytes()].concat()
        };
        match *self {
            Self::Question { survey, vlan } => {
                [&head(QUESTION, survey)[..], &vlan.get().to_be_bytes()].concat()
            }
            Self::Answer { survey, hops, piece: Piece { from, index, count, bytes } } => {
                [&head(ANSWER, survey)[..], &[hops], &from.0, &[index, count], bytes].concat()
            }
        }
    }
}
