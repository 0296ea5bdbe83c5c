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
pub(super) fn is_wanted(port: PortNumber, tpid: u16, data: &Data, snapshot: &Snapshot) -> bool {
    snapshot.port(port).untagged != data.vlan
        || data.inner == tpid && !snapshot.is_access_port(port)
}

/// Between ports with 802.1Q's tags: tags an untagged frame, and untags a tagged one.
#[inline]
pub(super) fn turn(frame: &mut impl Frame, tag: u16) -> bool {
    if Header(frame.header()).tag().is_none() { push(frame, TAG_TYPE, tag) } else { pop(frame) }
}

/// Leaves the frame with a tag of this type, or with none.
#[inline]
pub(super) fn change(frame: &mut impl Frame, data: &Data, tpid: Option<u16>) -> bool {
    match (data.tpid, tpid) {
        (has, wants) if has == wants => true,
        (None, Some(tpid)) => push(frame, tpid, data.tag),
        (_, Some(tpid)) => rewrite(frame, tpid, data.tag),
        (_, None) => pop(frame),
    }
}

#[inline]
pub(super) fn push(frame: &mut impl Frame, tpid: u16, tag: u16) -> bool {
    frame.replace_start(ADDRESSES, tagged_start(frame, tpid, tag))
}

#[inline]
pub(super) fn pop(frame: &mut impl Frame) -> bool {
    let done = frame.replace_start(TAGGED_START, Header(frame.header()).bytes::<ADDRESSES>(0));
    if done && frame.length() < SHORTEST {
        frame.pad(SHORTEST);
    }
    done
}

pub(super) fn rewrite(frame: &mut impl Frame, tpid: u16, tag: u16) -> bool {
    frame.replace_start(TAGGED_START, tagged_start(frame, tpid, tag))
}

#[inline]
fn tagged_start(frame: &impl Frame, tpid: u16, tag: u16) -> [u8; TAGGED_START] {
    let mut start = Header(frame.header()).bytes(0);
    start[12..14].copy_from_slice(&tpid.to_be_bytes());
    start[14..16].copy_from_slice(&tag.to_be_bytes());
    start
}
