//! Multicast groups, and what a multicast frame is to snooping.

use crate::types::MacAddr;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const IPV6: u16 = 0x86dd;
pub(crate) const IPV4_HEADER: usize = 20;
pub(crate) const IPV6_HEADER: usize = 40;
/// IP's protocol numbers.
pub(crate) const HOP_BY_HOP: u8 = 0;
pub(crate) const IGMP: u8 = 2;
pub(crate) const ICMPV6: u8 = 58;
const PIM: u8 = 103;
const PIM_HELLO: u8 = 0x20;
/// The first byte of an IPv6 group, and the widest scope that is always flooded.
const IPV6_GROUP: u8 = 0xff;
const LINK_SCOPE: u8 = 2;

/// The types of IGMP's and MLD's messages.
pub(crate) mod kind {
    pub const IGMP_QUERY: u8 = 0x11;
    pub const IGMP_V1_REPORT: u8 = 0x12;
    pub const IGMP_V2_REPORT: u8 = 0x16;
    pub const IGMP_LEAVE: u8 = 0x17;
    pub const IGMP_V3_REPORT: u8 = 0x22;
    pub const IGMP_ROUTER: u8 = 0x30;
    pub const MLD_QUERY: u8 = 130;
    pub const MLD_V1_REPORT: u8 = 131;
    pub const MLD_DONE: u8 = 132;
    pub const MLD_V2_REPORT: u8 = 143;
    pub const MLD_ROUTER: u8 = 151;
}

/// An IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Family {
    V4,
    V6,
}

impl Family {
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];

    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }
}

/// An IPv4 group, a group MAC address or an IPv6 group. The first word tells which.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Group(pub u64, pub u64);

impl Group {
    pub const MIN: Self = Self(0, 0);
    const OF_IPV4: u64 = 0;
    const OF_MAC: u64 = 1;

    #[inline]
    pub fn of_mac(address: MacAddr) -> Self {
        Self(Self::OF_MAC, address.to_u64())
    }

    /// None unless it is a group that snooping confines. Those of one link are always flooded.
    #[inline(always)]
    pub fn of_ip(address: IpAddr) -> Option<Self> {
        match address {
            IpAddr::V4(ip) => (ip.is_multicast() && ip.octets()[..3] != [224, 0, 0])
                .then(|| Self(Self::OF_IPV4, ip.to_bits().into())),
            IpAddr::V6(ip) => (ip.octets()[0] == IPV6_GROUP && ip.octets()[1] & 0x0f > LINK_SCOPE)
                .then(|| Self((ip.to_bits() >> u64::BITS) as u64, ip.to_bits() as u64)),
        }
    }

    pub fn ip(self) -> Option<IpAddr> {
        match self.0 {
            Self::OF_MAC => None,
            Self::OF_IPV4 => Some(Ipv4Addr::from_bits(self.1 as u32).into()),
            high => {
                Some(Ipv6Addr::from_bits(u128::from(high) << u64::BITS | u128::from(self.1)).into())
            }
        }
    }
}

impl fmt::Display for Group {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.ip() {
            Some(ip) => ip.fmt(out),
            None => MacAddr::from_u64(self.1).fmt(out),
        }
    }
}

/// What a multicast frame holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Packet {
    /// Data for a group that hosts join.
    Data(Family, Group),
    /// A query. The number is where the message begins in the IP packet.
    Query(Family, usize),
    /// A host's report, or its leave.
    Report(Family, usize),
    /// A router's PIM hello, or its advertisement (RFC 4286).
    Router(Family),
    /// Any other IP packet.
    Flooded,
    NotIp,
}

impl Packet {
    /// `packet` is what follows the EtherType.
    #[inline(always)]
    pub fn read(destination: MacAddr, ethertype: u16, packet: &[u8]) -> Self {
        match (ethertype, destination.0) {
            (IPV4, [0x01, 0x00, 0x5e, ..]) => Self::of_ipv4(packet),
            (IPV6, [0x33, 0x33, ..]) => Self::of_ipv6(packet),
            (IPV4 | IPV6, _) => None,
            _ => Some(Self::NotIp),
        }
        .unwrap_or(Self::Flooded)
    }

    #[inline(always)]
    fn of_ipv4(packet: &[u8]) -> Option<Self> {
        let header: &[u8; IPV4_HEADER] = packet.first_chunk()?;
        let [version_and_length, _, _, _, _, _, _, _, _, protocol, .., a, b, c, d] = *header;
        let at = usize::from(version_and_length & 0x0f) * 4;
        match protocol {
            IGMP => match *packet.get(at)? {
                kind::IGMP_QUERY => Some(Self::Query(Family::V4, at)),
                kind::IGMP_V1_REPORT
                | kind::IGMP_V2_REPORT
                | kind::IGMP_V3_REPORT
                | kind::IGMP_LEAVE => Some(Self::Report(Family::V4, at)),
                kind::IGMP_ROUTER => Some(Self::Router(Family::V4)),
                _ => None,
            },
            PIM if packet.get(at) == Some(&PIM_HELLO) => Some(Self::Router(Family::V4)),
            _ => Some(Self::Data(Family::V4, Group::of_ip([a, b, c, d].into())?)),
        }
    }

    #[inline(always)]
    fn of_ipv6(packet: &[u8]) -> Option<Self> {
        let header: &[u8; IPV6_HEADER] = packet.first_chunk()?;
        let [_, _, _, _, _, _, first_header, ..] = *header;
        let (protocol, at) = match (first_header, &packet[IPV6_HEADER..]) {
            (HOP_BY_HOP, &[next, length, ..]) => {
                (next, IPV6_HEADER + 8 * (usize::from(length) + 1))
            }
            _ => (first_header, IPV6_HEADER),
        };
        Some(match (protocol, packet.get(at).copied()) {
            (ICMPV6, Some(kind::MLD_QUERY)) => Self::Query(Family::V6, at),
            (ICMPV6, Some(kind::MLD_V1_REPORT | kind::MLD_V2_REPORT | kind::MLD_DONE)) => {
                Self::Report(Family::V6, at)
            }
            (ICMPV6, Some(kind::MLD_ROUTER)) | (PIM, Some(PIM_HELLO)) => Self::Router(Family::V6),
            _ => Self::Data(Family::V6, Group::of_ip((*header.last_chunk::<16>()?).into())?),
        })
    }
}
