//! The elements that carry another protocol's message across a link.

use super::{HEADER, Reader, WireError, Writer, element};

/// The protocol that a message belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Carried {
    Survey,
    Bulletin,
}

/// Another protocol's message, as it crosses a link.
pub(crate) struct Envelope<'a> {
    pub protocol: Carried,
    /// The receiver's half of the epoch.
    pub nonce: u64,
    pub message: &'a [u8],
}

/// Reads a whole Ethernet frame. None if the frame is of another kind.
pub(crate) fn parse_carried(frame: &[u8]) -> Result<Option<Envelope<'_>>, WireError> {
    let mut elements = Reader(frame.get(HEADER..).ok_or(WireError::Truncated)?);
    let (protocol, mut value) = match elements.element()? {
        (element::SURVEY, value) => (Carried::Survey, value),
        (element::BULLETIN, value) => (Carried::Bulletin, value),
        _ => return Ok(None),
    };
    let nonce = value.u64()?;
    Ok(Some(Envelope { protocol, nonce, message: value.0 }))
}

impl Writer {
    /// Writes a message into an empty frame. `nonce` is the receiver's half of the epoch.
    pub(crate) fn carry(&mut self, protocol: Carried, nonce: u64, message: &[u8]) {
        let kind = match protocol {
            Carried::Survey => element::SURVEY,
            Carried::Bulletin => element::BULLETIN,
        };
        self.element(kind, |out| {
            out.put(&nonce.to_be_bytes());
            out.put(message);
        });
    }
}
