//! The element that carries a survey's message across a link.

use super::{HEADER, Reader, WireError, Writer, element};

/// Reads a whole Ethernet frame. Returns the receiver's half of the epoch, and the message. None if
/// the frame is of another kind.
pub(crate) fn parse_survey(frame: &[u8]) -> Result<Option<(u64, &[u8])>, WireError> {
    let mut elements = Reader(frame.get(HEADER..).ok_or(WireError::Truncated)?);
    let (element::SURVEY, mut value) = elements.element()? else { return Ok(None) };
    Ok(Some((value.u64()?, value.0)))
}

impl Writer {
    /// Writes a survey's message into an empty frame. `nonce` is the receiver's half of the epoch.
    pub(crate) fn survey(&mut self, nonce: u64, message: &[u8]) {
        self.element(element::SURVEY, |out| {
            out.put(&nonce.to_be_bytes());
            out.put(message);
        });
    }
}
