//! Stage 5: puts a tag on, or takes it off. Each function returns false if it found no buffer.

use super::frame::{Header, TAG_TYPE};
use super::{Frame, classify::Data};
use crate::snapshot::Snapshot;
use crate::types::PortNumber;

const ADDRESSES: usize = 12;
const TAGGED_START: usize = 16;
pub(super) const SHORTEST: usize = 60;

/// A frame with two tags keeps both on trunks and switch links, even in the untagged VLAN:
/// the next switch would put it into the VLAN of the second.
#[inline]
pub(super) fn is_wanted(port: PortNumber, data: &Data, snapshot: &Snapshot) -> bool {
    snapshot.port(port).untagged != data.vlan || data.stacked && !snapshot.is_access_port(port)
}

/// Tags an untagged frame, and untags a tagged one.
#[inline]
pub(super) fn turn(frame: &mut impl Frame, vlan: u16) -> bool {
    let header = Header(frame.header());
    if header.tag().is_none() {
        let start = tagged_start(&header, vlan);
        return frame.replace_start(ADDRESSES, start);
    }
    let addresses = header.bytes::<ADDRESSES>(0);
    let done = frame.replace_start(TAGGED_START, addresses);
    if done && frame.length() < SHORTEST {
        frame.pad(SHORTEST);
    }
    done
}

pub(super) fn rewrite(frame: &mut impl Frame, tag: u16) -> bool {
    let start = tagged_start(&Header(frame.header()), tag);
    frame.replace_start(TAGGED_START, start)
}

#[inline]
fn tagged_start(header: &Header<'_>, tag: u16) -> [u8; TAGGED_START] {
    let mut start = header.bytes(0);
    start[12..14].copy_from_slice(&TAG_TYPE.to_be_bytes());
    start[14..16].copy_from_slice(&tag.to_be_bytes());
    start
}
