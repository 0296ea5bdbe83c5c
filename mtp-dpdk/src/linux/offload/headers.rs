//! Walks a GSO frame's headers, to find each one that holds a length or a checksum.
//!
//! The kernel says only where the innermost transport header is. A frame with a header on the way
//! there that we do not know is refused, since that header might have to change too.

use arrayvec::ArrayVec;

pub const ETHERTYPE_AT: usize = 12;
pub const ETHERTYPE_BYTES: usize = 2;
pub const TAG_BYTES: usize = 4;
pub const C_TAG: usize = 0x8100;
pub const S_TAG: usize = 0x88a8;
const TAGS: [usize; 3] = [C_TAG, S_TAG, 0x9100];
pub const IPV4: usize = 0x0800;
pub const IPV6: usize = 0x86dd;
const MPLS: usize = 0x8847;
const MPLS_MULTICAST: usize = 0x8848;
const PPPOE: usize = 0x8864;
const ETHERNET: usize = 0x6558;

/// IPv4, TCP and some tunnels give their header's length in words of this many bytes.
pub const WORD: usize = 4;
const IPV4_MIN_HEADER: usize = 20;
pub const IPV4_LENGTH_AT: usize = 2;
const IPV4_FRAGMENT_AT: usize = 6;
/// The bits that only a fragment has set.
const IPV4_FRAGMENT: usize = 0x3fff;
const IPV4_PROTOCOL_AT: usize = 9;

pub const IPV6_HEADER: usize = 40;
pub const IPV6_LENGTH_AT: usize = 4;
const IPV6_NEXT_HEADER_AT: usize = 6;
/// An extension header is a multiple of this long.
const EXTENSION_UNIT: usize = 8;
/// What follows the next header in a hop-by-hop header that holds only a jumbo payload's length.
const JUMBO: [u8; 3] = [0, 0xc2, 4];

const HOP_BY_HOP: u8 = 0;
const IPV4_IN_IP: u8 = 4;
pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
const IPV6_IN_IP: u8 = 41;
const ROUTING: u8 = 43;
const GRE: u8 = 47;
const DESTINATION_OPTIONS: u8 = 60;
const MPLS_IN_IP: u8 = 137;
const ETHERNET_IN_IP: u8 = 143;

pub const UDP_HEADER: usize = 8;
pub const PPPOE_HEADER: usize = 6;
const PPP_PROTOCOL_BYTES: usize = 2;
const PPP_IPV4: usize = 0x21;
const PPP_IPV6: usize = 0x57;
const MPLS_BOTTOM_AT: usize = 2;
const GRE_HAS_CHECKSUM: usize = 0x8000;
const GRE_HAS_KEY: usize = 0x2000;
/// The size of VXLAN's header, and of Geneve's without options.
const TUNNEL_HEADER: usize = 8;
const VXLAN_HAS_VNI: u8 = 0x08;
const VXLAN_HAS_PROTOCOL: u8 = 0x04;
/// In VXLAN's second byte: the receiver is to finish the inner checksum.
const VXLAN_REMOTE_CHECKSUM: u8 = 0x20;
/// What VXLAN-GPE's protocols 1 to 3 are.
const GPE_PROTOCOLS: [usize; 3] = [IPV4, IPV6, ETHERNET];
const GENEVE_MAX_OPTIONS: u8 = 0x3f;
const UDP_DESTINATION_AT: usize = 2;
const MPLS_IN_UDP: usize = 6635;

/// The most headers that we look at, in all the readings of one frame.
const MAX_STEPS: usize = 64;
const MAX_LAYERS: usize = 8;

/// A header that differs from one segment to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layer {
    Pppoe,
    Ipv4,
    Ipv6,
    /// GRE with a checksum.
    Gre,
    Udp,
    Tcp,
}

/// Such headers with their offsets, from the outside in.
pub type Layers = ArrayVec<(Layer, usize), MAX_LAYERS>;

/// Reads a 16-bit field in network order.
pub fn get(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?).into())
}

/// The layers down to the header of `protocol` at `transport`, or else to the first such header.
pub fn layers(frame: &[u8], protocol: u8, transport: Option<usize>) -> Option<Layers> {
    let mut walk = Walk { frame, protocol, transport, layers: Layers::new(), steps: 0 };
    walk.enter(ETHERNET, 0)?;
    Some(walk.layers)
}

/// Takes out the hop-by-hop header in which BIG TCP may give a length of over 64 KiB, and which
/// no segment must have. Returns how much later the frame then begins.
pub fn remove_jumbo(frame: &mut [u8]) -> Option<usize> {
    let (IPV6, ip) = after_tags(frame, 0)? else { return None };
    let end = ip + IPV6_HEADER;
    let extension = *frame.get(end..)?.first_chunk::<EXTENSION_UNIT>()?;
    if frame[ip + IPV6_NEXT_HEADER_AT] != HOP_BY_HOP || !extension[1..].starts_with(&JUMBO) {
        return None;
    }
    frame[ip + IPV6_NEXT_HEADER_AT] = extension[0];
    frame.copy_within(..end, EXTENSION_UNIT);
    Some(EXTENSION_UNIT)
}

/// The EtherType of the Ethernet header at `start`, and where its payload begins.
fn after_tags(frame: &[u8], start: usize) -> Option<(usize, usize)> {
    let mut at = start + ETHERTYPE_AT;
    while TAGS.contains(&get(frame, at)?) {
        at += TAG_BYTES;
    }
    Some((get(frame, at)?, at + ETHERTYPE_BYTES))
}

/// Each method reads the header at `at` and all within it. None means that this reading is wrong.
struct Walk<'a> {
    frame: &'a [u8],
    protocol: u8,
    transport: Option<usize>,
    layers: Layers,
    steps: usize,
}

impl Walk<'_> {
    /// Reads a header of this EtherType. If that fails, another reading can be tried.
    fn enter(&mut self, ethertype: usize, at: usize) -> Option<()> {
        self.steps += 1;
        let depth = self.layers.len();
        let result = match ethertype {
            _ if self.steps > MAX_STEPS => None,
            ETHERNET => after_tags(self.frame, at).and_then(|(inner, at)| self.enter(inner, at)),
            IPV4 => self.ipv4(at),
            IPV6 => self.ipv6(at),
            MPLS | MPLS_MULTICAST => self.mpls(at),
            PPPOE => self.pppoe(at),
            _ => None,
        };
        if result.is_none() {
            self.layers.truncate(depth);
        }
        result
    }

    fn push(&mut self, layer: Layer, at: usize) -> Option<()> {
        self.layers.try_push((layer, at)).ok()
    }

    /// Whether a length field counts the bytes from `start` to the frame's end. BIG TCP and some
    /// guests leave it at zero.
    fn reaches_end(&self, field: usize, start: usize) -> Option<bool> {
        let length = self.frame.len().checked_sub(start)? as u16;
        Some([0, length.into()].contains(&get(self.frame, field)?))
    }

    fn ipv4(&mut self, at: usize) -> Option<()> {
        let header = self.frame.get(at..)?.first_chunk::<IPV4_MIN_HEADER>()?;
        let length = usize::from(header[0] & 0x0f) * WORD;
        let is_sound = header[0] >> 4 == 4
            && length >= IPV4_MIN_HEADER
            && get(header, IPV4_FRAGMENT_AT)? & IPV4_FRAGMENT == 0
            && self.reaches_end(at + IPV4_LENGTH_AT, at)?;
        is_sound.then_some(())?;
        self.push(Layer::Ipv4, at)?;
        self.ip_payload(header[IPV4_PROTOCOL_AT], at + length)
    }

    fn ipv6(&mut self, at: usize) -> Option<()> {
        let header = self.frame.get(at..)?.first_chunk::<IPV6_HEADER>()?;
        let mut end = at + IPV6_HEADER;
        (header[0] >> 4 == 6 && self.reaches_end(at + IPV6_LENGTH_AT, end)?).then_some(())?;
        self.push(Layer::Ipv6, at)?;
        let mut next = header[IPV6_NEXT_HEADER_AT];
        while matches!(next, HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS) {
            let extension = self.frame.get(end..)?.first_chunk::<EXTENSION_UNIT>()?;
            if next == HOP_BY_HOP && extension[1..].starts_with(&JUMBO) {
                return None;
            }
            next = extension[0];
            end += (usize::from(extension[1]) + 1) * EXTENSION_UNIT;
        }
        self.ip_payload(next, end)
    }

    fn ip_payload(&mut self, protocol: u8, at: usize) -> Option<()> {
        if protocol == self.protocol && self.transport.is_none_or(|start| start == at) {
            return self.push(if protocol == TCP { Layer::Tcp } else { Layer::Udp }, at);
        }
        match protocol {
            IPV4_IN_IP => self.enter(IPV4, at),
            IPV6_IN_IP => self.enter(IPV6, at),
            MPLS_IN_IP => self.enter(MPLS, at),
            ETHERNET_IN_IP => self.enter(ETHERNET, at),
            GRE => self.gre(at),
            UDP => self.udp_tunnel(at),
            _ => None,
        }
    }

    /// MPLS does not say what it carries: IP, or Ethernet with or without a control word.
    fn mpls(&mut self, mut at: usize) -> Option<()> {
        while self.frame.get(at + MPLS_BOTTOM_AT)? & 1 == 0 {
            at += WORD;
        }
        at += WORD;
        let has_control_word = self.frame.get(at..)?.starts_with(&[0; WORD]);
        self.bare_ip(at)
            .or_else(|| self.enter(ETHERNET, at))
            .or_else(|| has_control_word.then(|| self.enter(ETHERNET, at + WORD))?)
    }

    fn bare_ip(&mut self, at: usize) -> Option<()> {
        self.enter(IPV4, at).or_else(|| self.enter(IPV6, at))
    }

    fn pppoe(&mut self, at: usize) -> Option<()> {
        self.push(Layer::Pppoe, at)?;
        let payload = at + PPPOE_HEADER + PPP_PROTOCOL_BYTES;
        match get(self.frame, at + PPPOE_HEADER)? {
            PPP_IPV4 => self.enter(IPV4, payload),
            PPP_IPV6 => self.enter(IPV6, payload),
            _ => None,
        }
    }

    /// One with a sequence number is refused: only its sender can number the segments.
    fn gre(&mut self, at: usize) -> Option<()> {
        let flags = get(self.frame, at)?;
        if flags & !(GRE_HAS_CHECKSUM | GRE_HAS_KEY) != 0 {
            return None;
        }
        if flags & GRE_HAS_CHECKSUM != 0 {
            self.push(Layer::Gre, at)?;
        }
        let words = 1 + flags.count_ones() as usize;
        self.enter(get(self.frame, at + size_of::<u16>())?, at + words * WORD)
    }

    /// A tunnel may use any port, so it is known by its shape.
    fn udp_tunnel(&mut self, udp: usize) -> Option<()> {
        self.push(Layer::Udp, udp)?;
        let at = udp + UDP_HEADER;
        if get(self.frame, udp + UDP_DESTINATION_AT)? == MPLS_IN_UDP {
            return self.enter(MPLS, at);
        }
        let header = *self.frame.get(at..)?.first_chunk()?;
        self.vxlan(header, at)
            .or_else(|| self.geneve(header, at))
            .or_else(|| self.gue(header, at))
            .or_else(|| self.bare_ip(at))
    }

    fn vxlan(&mut self, header: [u8; TUNNEL_HEADER], at: usize) -> Option<()> {
        let [flags, more_flags, _, protocol, ..] = header;
        if flags & VXLAN_HAS_VNI == 0 || more_flags & VXLAN_REMOTE_CHECKSUM != 0 {
            return None;
        }
        let inner = match flags & VXLAN_HAS_PROTOCOL {
            0 => ETHERNET,
            _ => *GPE_PROTOCOLS.get(usize::from(protocol).checked_sub(1)?)?,
        };
        self.enter(inner, at + TUNNEL_HEADER)
    }

    fn geneve(&mut self, header: [u8; TUNNEL_HEADER], at: usize) -> Option<()> {
        let options = (header[0] <= GENEVE_MAX_OPTIONS).then_some(usize::from(header[0]) * WORD)?;
        self.enter(get(&header, size_of::<u16>())?, at + TUNNEL_HEADER + options)
    }

    /// Generic UDP encapsulation, without options.
    fn gue(&mut self, header: [u8; TUNNEL_HEADER], at: usize) -> Option<()> {
        match header {
            [0, IPV4_IN_IP | IPV6_IN_IP, 0, 0, ..] => self.bare_ip(at + WORD),
            _ => None,
        }
    }
}
