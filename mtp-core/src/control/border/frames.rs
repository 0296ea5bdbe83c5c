//! The VLAN tags of the frames that the border takes in and sends.

use crate::datapath::bridge::punt::BPDU_ADDRESS;
use crate::datapath::frame::{TAG_LENGTH, VLAN_BITS};
use crate::datapath::snapshot::Snapshot;
use crate::types::{PortNumber, VlanId};
use std::borrow::Cow;

/// The bytes of the two addresses, after which a tag stands.
const ADDRESSES: usize = 12;
const MIN_FRAME: usize = 60;

/// A frame without the tag that its port reads, and the VLAN id in that tag. It is 0 without one.
pub(in crate::control) fn untag<'a>(
    port: PortNumber,
    frame: &'a [u8],
    snapshot: &Snapshot,
) -> (Cow<'a, [u8]>, u16) {
    let tpid = snapshot.layout().policy(port).tpid;
    match frame.get(ADDRESSES..) {
        Some([a, b, high, low, rest @ ..]) if Some(u16::from_be_bytes([*a, *b])) == tpid => {
            let id = u16::from_be_bytes([*high, *low]) & VLAN_BITS;
            ([&frame[..ADDRESSES], rest].concat().into(), id)
        }
        _ => (frame.into(), 0),
    }
}

/// An untagged frame as a port sends it in a VLAN.
pub(in crate::control) fn as_sent_by(
    port: PortNumber,
    frame: &[u8],
    vlan: VlanId,
    snapshot: &Snapshot,
) -> Vec<u8> {
    // On a link, only an old bridge in its middle sends such a BPDU untagged.
    let keeps_tag = frame.starts_with(&BPDU_ADDRESS.0) && snapshot.relay_links().contains(port);
    let is_tagged = snapshot.port(port).untagged != vlan.get() || keeps_tag;
    let mut sent = Vec::with_capacity(frame.len().max(MIN_FRAME) + TAG_LENGTH);
    let (addresses, rest) = frame.split_at(ADDRESSES.min(frame.len()));
    sent.extend(addresses);
    if let Some(tpid) = snapshot.layout().policy(port).tpid.filter(|_| is_tagged) {
        sent.extend(tpid.to_be_bytes());
        sent.extend(vlan.get().to_be_bytes());
    }
    sent.extend(rest);
    sent.resize(sent.len().max(MIN_FRAME), 0);
    sent
}
