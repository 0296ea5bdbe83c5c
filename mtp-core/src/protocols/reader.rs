//! Reads the fields of any protocol's frame.

use crate::types::{MacAddr, PortId, PortNumber};

/// Why a frame cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    /// The frame ends before a field does.
    #[error("the frame ends too soon")]
    Truncated,
    /// The frame is not in the dialect that was expected.
    #[error("the frame is not in this dialect of MTP")]
    Foreign,
    /// The frame is of this version, which is not ours.
    #[error("the frame is of version {0}")]
    Version(u8),
    /// The named field holds a value that is not allowed.
    #[error("the frame holds a bad {0}")]
    Bad(&'static str),
}

/// Takes big-endian fields off the front of a slice. Every length is checked here.
#[derive(Clone, Debug)]
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    /// Takes the next `count` bytes.
    #[inline]
    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8], WireError> {
        self.0.split_off(..count).ok_or(WireError::Truncated)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], WireError> {
        let (bytes, rest) = self.0.split_first_chunk().ok_or(WireError::Truncated)?;
        self.0 = rest;
        Ok(*bytes)
    }

    pub fn u8(&mut self) -> Result<u8, WireError> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Result<u16, WireError> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, WireError> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, WireError> {
        self.array().map(u64::from_be_bytes)
    }

    pub fn mac(&mut self) -> Result<MacAddr, WireError> {
        self.array().map(MacAddr)
    }

    /// Takes a switch id and a port number.
    pub fn port_id(&mut self) -> Result<PortId, WireError> {
        let switch = self.mac()?;
        Ok(PortId { switch, port: PortNumber::new(self.u8()?).ok_or(WireError::Bad("port"))? })
    }

    /// Takes a type-length-value element, and returns its type and a reader of its value.
    pub fn element(&mut self) -> Result<(u8, Self), WireError> {
        let kind = self.u8()?;
        let length = self.u16()?;
        Ok((kind, Self(self.bytes(length.into())?)))
    }
}
