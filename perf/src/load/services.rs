//! The frames of two workloads that are not plain unicast: multicast groups, and a backbone edge.

use super::frames::{SOURCE, Start};

/// Each side has joined so many groups, which no other side has.
pub(crate) const GROUPS: u32 = 2048;
const GROUP_PREFIX: [u8; 3] = [0x01, 0x00, 0x5e];
const TYPE_AT: usize = 12;
/// IPv4's EtherType and the start of its header, for UDP.
const IPV4_START: [u8; 12] = [0x08, 0, 0x45, 0, 0, 46, 0, 0, 0, 0, 1, 17];
/// Where a frame has its group, and the first byte of every group.
const GROUP_AT: usize = 30;
const LOCAL_SCOPE: u8 = 239;
/// A report of IGMPv3 has so many records, each of which joins a group.
const RECORDS: u32 = 128;
const JOIN: [u8; 4] = [4, 0, 0, 0];

/// The switch's backbone address, its service, and how many other edges have the far side's hosts.
pub(crate) const OWN_EDGE: [u8; 6] = [6, 0, 0, 0, 0, 1];
pub(crate) const ISID: u32 = 70_000;
const EDGES: u8 = 16;
/// The bytes before a customer's frame: two addresses, the backbone VLAN's tag and the service's.
pub(crate) const WRAPPING: usize = 22;
const TAGS: [u8; 10] = {
    let [a, b, c, d] = ISID.to_be_bytes();
    [0x81, 0, 0, 10, 0x88, 0xe7, a, b, c, d]
};

/// A frame with room for a wrapping and a [`Start`].
pub(crate) type LongStart = [u8; WRAPPING + size_of::<Start>()];

/// The group that stands for a host. Its second byte names the host's side, as a host's does.
#[inline(always)]
fn group_of([_, side, high, low, ..]: [u8; 6]) -> [u8; 4] {
    [LOCAL_SCOPE, side, high % (GROUPS >> u8::BITS) as u8, low]
}

pub(crate) fn group_template(mut frame: Vec<u8>) -> Vec<u8> {
    frame[TYPE_AT..][..IPV4_START.len()].copy_from_slice(&IPV4_START);
    frame
}

/// Gives a frame the source of `unicast`, and a group of the side that that is for.
#[inline(always)]
pub(crate) fn address_group(frame: &mut LongStart, unicast: &Start) {
    let group = group_of(std::array::from_fn(|at| unicast[at]));
    frame[..3].copy_from_slice(&GROUP_PREFIX);
    frame[3..6].copy_from_slice(&group[1..]);
    frame[SOURCE].copy_from_slice(&unicast[SOURCE]);
    frame[GROUP_AT..][..group.len()].copy_from_slice(&group);
}

/// Whether a frame is whole and for a group of the side with this byte. None if it is the switch's own.
#[inline(always)]
pub(crate) fn is_right_group(frame: &LongStart, side_byte: u8) -> Option<bool> {
    let is_ours = frame.starts_with(&GROUP_PREFIX) && frame[GROUP_AT] == LOCAL_SCOPE;
    is_ours.then(|| {
        frame[TYPE_AT..].starts_with(&IPV4_START)
            && frame[3] == side_byte
            && frame[3..6] == frame[GROUP_AT + 1..][..3]
    })
}

/// The reports by which a host joins all the groups of its side.
pub(crate) fn reports(host: [u8; 6]) -> impl Iterator<Item = Vec<u8>> {
    (0..GROUPS / RECORDS).map(move |report| {
        let records = (report * RECORDS..).take(RECORDS as usize).flat_map(|number| {
            let [.., high, low] = number.to_be_bytes();
            [JOIN, [LOCAL_SCOPE, host[1], high, low]].concat()
        });
        self::report(host, &Vec::from_iter(records))
    })
}

fn report(host: [u8; 6], records: &[u8]) -> Vec<u8> {
    let sealed = |mut bytes: Vec<u8>, at: usize| {
        let sum = internet_checksum::checksum(&bytes);
        bytes[at..][..sum.len()].copy_from_slice(&sum);
        bytes
    };
    let body = sealed([&[0x22, 0, 0, 0][..], &RECORDS.to_be_bytes(), records].concat(), 2);
    let [high, low] = (20 + body.len() as u16).to_be_bytes();
    let header = vec![0x45, 0, high, low, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 0, 0, 224, 0, 0, 22];
    [&GROUP_PREFIX[..], &[0, 0, 22], &host, &[0x08, 0], &sealed(header, 10), &body].concat()
}

/// The edge that a far host is behind.
#[inline(always)]
fn edge_of(host: &[u8]) -> [u8; 6] {
    [6, 0, 0, 0, 1, host[2] % EDGES]
}

pub(crate) fn wrapped_template(frame: &[u8]) -> Vec<u8> {
    [&OWN_EDGE[..], &OWN_EDGE, &TAGS, frame].concat()
}

/// Has `address` fill in the customer's frame, which then comes from its host's edge.
#[inline(always)]
pub(crate) fn address_wrapped(frame: &mut LongStart, address: impl FnOnce(&mut Start)) {
    if let Some((wrapping, inner)) = frame.split_last_chunk_mut() {
        address(inner);
        wrapping[SOURCE].copy_from_slice(&edge_of(&inner[SOURCE]));
    }
}

/// The customer's frame in a wrapped one, and whether the wrapping is right. None if there is none.
#[inline(always)]
pub(crate) fn unwrapped(frame: &LongStart) -> Option<(&Start, bool)> {
    let (wrapping, inner) = frame.split_last_chunk()?;
    let is_flooded = wrapping[0] & 1 == 1;
    let is_right =
        wrapping[SOURCE] == OWN_EDGE && (is_flooded || wrapping.starts_with(&edge_of(inner)));
    wrapping.ends_with(&TAGS).then_some((inner, is_right))
}
