//! Which GSO frames can go through the switch whole, and how to give one back to the kernel.

use super::*;
use crate::dpdk::Gso;
use mtp_core::datapath::bridge::BURST;
use std::num::NonZeroU16;

/// The longest frame that stays whole, with room for every tag that it may have or be given.
pub const MAX_WHOLE_FRAME: usize = u16::MAX as usize + 128;
/// With less in each segment, one frame could stand for more than a burst.
const MIN_SEGMENT_PAYLOAD: usize = (u16::MAX as usize).div_ceil(BURST);
/// The kernel looks past eight tags, and the switch may add some.
const MAX_TAGS: usize = 2;
const GROUP_BIT: u8 = 1;

impl Offload {
    /// The frame and how it is to be cut, if it can stay whole. That takes unicast TCP directly
    /// in IP, of up to 64 KiB: a virtio header can describe no tunnel. `tag` is the one that the
    /// kernel took off.
    pub fn whole<'a>(&self, received: &'a [u8], tag: Option<[u8; 4]>) -> Option<(&'a [u8], Gso)> {
        let Segments { layers, headers, size, first_only } = self.segments.as_ref()?;
        let &[(_, ip), (Layer::Tcp, tcp)] = layers.as_slice() else { return None };
        let frame = received.get(self.frame.clone())?;
        let kind = *received.get(VIRTIO_GSO_TYPE_AT)?;
        // BIG TCP leaves the length at zero, and so do some guests.
        let is_plain_ip = match (ethertype_before(frame, ip)?, kind & !GSO_ECN) {
            (IPV4, GSO_TCP_V4) => get(frame, ip + IPV4_LENGTH_AT)? == frame.len() - ip,
            (IPV6, GSO_TCP_V6) => {
                tcp == ip + IPV6_HEADER && get(frame, ip + IPV6_LENGTH_AT)? == frame.len() - tcp
            }
            _ => false,
        };
        // With accurate ECN every segment needs this bit, and the kernel would leave it on one.
        let repeats_cwr = frame.get(tcp + TCP_FLAGS_AT)? & CWR & !first_only != 0;
        let payload = frame.len() - headers;
        let can_stay_whole = is_plain_ip
            && !repeats_cwr
            && frame.first()? & GROUP_BIT == 0
            && tag.is_none_or(|tag| is_known_tag(&tag))
            && self.checksum == Some((tcp, TCP_CHECKSUM_AT))
            && (MIN_SEGMENT_PAYLOAD..payload).contains(size);
        let gso = Gso {
            payload: payload.try_into().ok()?,
            size: NonZeroU16::new(*size as u16)?,
            tcp_header: (headers - tcp) as u8,
            kind,
        };
        can_stay_whole.then_some((frame, gso))
    }
}

/// The EtherType of the header at `ip`, if nothing but a few tags comes before that.
fn ethertype_before(frame: &[u8], ip: usize) -> Option<usize> {
    let at = ip - ETHERTYPE_BYTES;
    let tags = frame.get(ETHERTYPE_AT..at)?;
    let are_tags = tags.len() <= MAX_TAGS * TAG_BYTES && tags.chunks(TAG_BYTES).all(is_known_tag);
    get(frame, at).filter(|_| are_tags)
}

/// Whether the kernel can segment what follows this tag.
fn is_known_tag(tag: &[u8]) -> bool {
    matches!(get(tag, 0), Some(C_TAG | S_TAG))
}

/// What goes before a frame of this length. Only a GSO frame leaves the kernel any work.
pub fn virtio_header(gso: Option<Gso>, length: usize) -> [u8; VIRTIO_HEADER] {
    let mut header = [0; VIRTIO_HEADER];
    let Some(gso) = gso else { return header };
    let headers = gso.headers(length);
    header[VIRTIO_FLAGS_AT] = NEEDS_CHECKSUM;
    header[VIRTIO_GSO_TYPE_AT] = gso.kind;
    for (at, number) in [
        (VIRTIO_HEADERS_AT, headers),
        (VIRTIO_GSO_SIZE_AT, gso.size.get().into()),
        (VIRTIO_CHECKSUM_START_AT, headers - usize::from(gso.tcp_header)),
        (VIRTIO_CHECKSUM_OFFSET_AT, TCP_CHECKSUM_AT),
    ] {
        header[at..][..size_of::<u16>()].copy_from_slice(&(number as u16).to_ne_bytes());
    }
    header
}
