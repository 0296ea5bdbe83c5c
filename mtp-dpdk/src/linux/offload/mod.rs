//! Does in software what a sender left to its NIC: checksums and segmentation (GSO).
//!
//! A constant whose name ends in `_AT` is a field's offset in its header.

mod headers;
mod whole;

pub use whole::{MAX_WHOLE_FRAME, virtio_header};

use headers::*;
use internet_checksum::{Checksum, checksum};
use std::ops::Range;

/// The size of the virtio header (`virtio_net_hdr`) that the kernel puts before each frame.
pub const VIRTIO_HEADER: usize = 10;
const VIRTIO_FLAGS_AT: usize = 0;
const VIRTIO_GSO_TYPE_AT: usize = 1;
const VIRTIO_HEADERS_AT: usize = 2;
const VIRTIO_GSO_SIZE_AT: usize = 4;
const VIRTIO_CHECKSUM_START_AT: usize = 6;
const VIRTIO_CHECKSUM_OFFSET_AT: usize = 8;
const NEEDS_CHECKSUM: u8 = 1;
const GSO_NONE: u8 = 0;
const GSO_TCP_V4: u8 = 1;
const GSO_TCP_V6: u8 = 4;
const GSO_UDP: u8 = 5;
const GSO_ECN: u8 = 0x80;

const IPV4_ID_AT: usize = 4;
const IPV4_CHECKSUM_AT: usize = 10;
const IPV4_ADDRESSES: Range<usize> = 12..20;
const IPV6_ADDRESSES: Range<usize> = 8..40;

const TCP_MIN_HEADER: usize = 20;
const TCP_SEQUENCE_AT: usize = 4;
const TCP_DATA_OFFSET_AT: usize = 12;
const TCP_FLAGS_AT: usize = 13;
const TCP_CHECKSUM_AT: usize = 16;
const FIN: u8 = 0x01;
const PSH: u8 = 0x08;
const CWR: u8 = 0x80;

const UDP_LENGTH_AT: usize = 4;
const UDP_CHECKSUM_AT: usize = 6;
const GRE_CHECKSUM_AT: usize = 4;
const PPPOE_LENGTH_AT: usize = 4;
const SCTP_CHECKSUM_AT: usize = 8;

/// The work that is left to do on one frame that the kernel has handed over.
pub struct Offload {
    /// Where the frame is in the bytes that were received.
    frame: Range<usize>,
    /// Where the transport header begins, and where its checksum is in it.
    checksum: Option<(usize, usize)>,
    segments: Option<Segments>,
}

/// How a GSO frame is cut.
struct Segments {
    /// The headers that differ from one segment to the next.
    layers: Layers,
    /// The bytes of all headers, and of each segment's payload.
    headers: usize,
    size: usize,
    /// The TCP flags that belong to the first segment alone.
    first_only: u8,
}

impl Offload {
    /// Reads the virtio header before a frame, and a GSO frame's own headers. None if it asks for
    /// work that we cannot do right.
    pub fn read(received: &mut [u8]) -> Option<Self> {
        let virtio = *received.first_chunk::<VIRTIO_HEADER>()?;
        let number = |at: usize| usize::from(u16::from_ne_bytes([virtio[at], virtio[at + 1]]));
        let checksum = (virtio[VIRTIO_FLAGS_AT] & NEEDS_CHECKSUM != 0)
            .then(|| (number(VIRTIO_CHECKSUM_START_AT), number(VIRTIO_CHECKSUM_OFFSET_AT)));
        let mut frame = VIRTIO_HEADER..received.len();
        let protocol = match virtio[VIRTIO_GSO_TYPE_AT] & !GSO_ECN {
            GSO_NONE => return Some(Self { frame, checksum, segments: None }),
            GSO_TCP_V4 | GSO_TCP_V6 => TCP,
            GSO_UDP => UDP,
            _ => return None,
        };
        let removed = headers::remove_jumbo(&mut received[frame.clone()]).unwrap_or(0);
        frame.start += removed;
        let bytes = &received[frame.clone()];
        // What a NIC has put together has a whole checksum, and so does not say where that is.
        let transport = checksum.map(|(start, _)| start.saturating_sub(removed));
        let layers = headers::layers(bytes, protocol, transport)?;
        let headers = match *layers.last()? {
            (Layer::Tcp, at) => {
                let length = usize::from(bytes.get(at + TCP_DATA_OFFSET_AT)? >> 4) * WORD;
                (length >= TCP_MIN_HEADER).then_some(at + length)?
            }
            (_, at) => at + UDP_HEADER,
        };
        let size = number(VIRTIO_GSO_SIZE_AT);
        // With accurate ECN, CWR is part of a counter, and Linux leaves this bit out.
        let first_only = if virtio[VIRTIO_GSO_TYPE_AT] & GSO_ECN != 0 { CWR } else { 0 };
        let segments = Some(Segments { layers, headers, size, first_only });
        (size > 0 && headers <= bytes.len()).then_some(Self { frame, checksum, segments })
    }

    /// The length of a full segment, or of a frame that stays whole.
    pub fn segment_length(&self) -> usize {
        self.segments.as_ref().map_or(self.frame.len(), |it| it.headers + it.size)
    }

    /// How many frames it is on the wire.
    pub fn count(&self) -> usize {
        let count = |it: &Segments| (self.frame.len() - it.headers).div_ceil(it.size);
        self.segments.as_ref().map_or(1, count).max(1)
    }

    /// Writes the segment with this index, from the bytes that were [read](Self::read). Returns its
    /// length, and whether it is the last. None if the frame is malformed, or `out` is too short.
    pub fn write(&self, received: &[u8], index: usize, out: &mut [u8]) -> Option<(usize, bool)> {
        let frame = received.get(self.frame.clone())?;
        let Some(Segments { layers, headers, size, first_only }) = &self.segments else {
            return Some((self.write_whole(frame, out)?, true));
        };
        let (headers, payload) = frame.split_at(*headers);
        let offset = index * size;
        let part = payload.get(offset..payload.len().min(offset + size))?;
        let out = out.get_mut(..headers.len() + part.len())?;
        let is_last = offset + size >= payload.len();
        out[..headers.len()].copy_from_slice(headers);
        out[headers.len()..].copy_from_slice(part);

        // From the inside out, since a checksum covers the headers within.
        for (depth, &(layer, at)) in layers.iter().enumerate().rev() {
            let length = out.len().checked_sub(at)?;
            let ip = || layers[..depth].last().copied();
            match layer {
                Layer::Pppoe => put(out, at + PPPOE_LENGTH_AT, length - PPPOE_HEADER)?,
                Layer::Ipv4 => fix_ipv4(&mut out[at..], index)?,
                Layer::Ipv6 => put(out, at + IPV6_LENGTH_AT, length - IPV6_HEADER)?,
                Layer::Gre => {
                    put(out, at + GRE_CHECKSUM_AT, 0)?;
                    finish_checksum(&mut out[at..], GRE_CHECKSUM_AT)?;
                }
                Layer::Tcp => {
                    fix_tcp(&mut out[at..], offset, *first_only, is_last)?;
                    self.fill_checksum(out, ip()?, at, TCP)?;
                }
                Layer::Udp => {
                    put(out, at + UDP_LENGTH_AT, length)?;
                    // A tunnel may do without one.
                    if depth + 1 == layers.len() || get(out, at + UDP_CHECKSUM_AT)? != 0 {
                        self.fill_checksum(out, ip()?, at, UDP)?;
                    }
                }
            }
        }
        Some((out.len(), is_last))
    }

    /// Copies a frame that needs no segmentation, completes its checksum, and returns its length.
    fn write_whole(&self, frame: &[u8], out: &mut [u8]) -> Option<usize> {
        let out = out.get_mut(..frame.len())?;
        out.copy_from_slice(frame);
        if let Some((start, at)) = self.checksum {
            finish_checksum(out.get_mut(start..)?, at)?;
        }
        Some(out.len())
    }

    /// Computes the checksum of the TCP or UDP header that begins at `start` in a segment, and
    /// follows the header `ip`.
    fn fill_checksum(
        &self,
        segment: &mut [u8],
        ip: (Layer, usize),
        start: usize,
        protocol: u8,
    ) -> Option<()> {
        let field = if protocol == TCP { TCP_CHECKSUM_AT } else { UDP_CHECKSUM_AT };
        let (version, ip_at) = ip;
        let addresses = if version == Layer::Ipv6 { IPV6_ADDRESSES } else { IPV4_ADDRESSES };
        let mut pseudo_header = Checksum::new();
        if ip_at + addresses.end == start {
            pseudo_header.add_bytes(&segment[ip_at..][addresses]);
            pseudo_header.add_bytes(&[0, protocol]);
        } else {
            // A routing header or an option may stand in for an address. The sender has left the
            // right sum in the field, with the length of the whole frame, which is taken out here.
            self.checksum?;
            pseudo_header.add_bytes(segment.get(start + field..)?.first_chunk::<2>()?);
            pseudo_header.add_bytes(&(!((self.frame.len() - start) as u32)).to_be_bytes());
        }
        let transport = &mut segment[start..];
        pseudo_header.add_bytes(&(transport.len() as u16).to_be_bytes());
        put(transport, field, (!u16::from_be_bytes(pseudo_header.checksum())).into())?;
        finish_checksum(transport, field)
    }
}

/// Writes a 16-bit field in network order.
fn put(bytes: &mut [u8], at: usize, number: usize) -> Option<()> {
    *bytes.get_mut(at..)?.first_chunk_mut()? = (number as u16).to_be_bytes();
    Some(())
}

/// Sets the sequence number and flags of a segment that begins `offset` bytes into the payload.
fn fix_tcp(tcp: &mut [u8], offset: usize, first_only: u8, is_last: bool) -> Option<()> {
    let sequence = tcp.get_mut(TCP_SEQUENCE_AT..)?.first_chunk_mut()?;
    *sequence = u32::from_be_bytes(*sequence).wrapping_add(offset as u32).to_be_bytes();
    let flags = tcp.get_mut(TCP_FLAGS_AT)?;
    if offset > 0 {
        *flags &= !first_only;
    }
    if !is_last {
        *flags &= !(FIN | PSH);
    }
    Some(())
}

/// Makes an IPv4 header fit its packet.
fn fix_ipv4(packet: &mut [u8], index: usize) -> Option<()> {
    let length = usize::from(packet.first()? & 0x0f) * WORD;
    put(packet, IPV4_LENGTH_AT, packet.len())?;
    put(packet, IPV4_ID_AT, get(packet, IPV4_ID_AT)? + index)?;
    put(packet, IPV4_CHECKSUM_AT, 0)?;
    let sum = checksum(packet.get(..length)?);
    put(packet, IPV4_CHECKSUM_AT, u16::from_be_bytes(sum).into())
}

/// Completes a checksum whose field holds the sum of the pseudo-header. SCTP, which is known by
/// the field's offset, gets a CRC-32C instead.
fn finish_checksum(transport: &mut [u8], at: usize) -> Option<()> {
    if at == SCTP_CHECKSUM_AT {
        let field = at..at + size_of::<u32>();
        transport.get_mut(field.clone())?.fill(0);
        let crc = crc32c::crc32c(transport);
        transport[field].copy_from_slice(&crc.to_le_bytes());
        return Some(());
    }
    let sum = match u16::from_be_bytes(checksum(transport)) {
        // To UDP, zero means that there is no checksum. All ones is the same sum.
        0 => u16::MAX,
        sum => sum,
    };
    put(transport, at, sum.into())
}

#[cfg(test)]
mod tests;
