//! IGMP's and MLD's messages: reads every version, and writes queries in the latest.

use crate::datapath::frame::UNTAGGED_HEADER;
use crate::datapath::groups::{
    Family, Group, HOP_BY_HOP, ICMPV6, IGMP, IPV4, IPV6, IPV6_HEADER, Packet, kind,
};
use crate::protocols::reader::{Reader, WireError};
use crate::types::MacAddr;
use internet_checksum::{Checksum, checksum};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

const ALL_HOSTS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
/// The options that make routers look at a packet. IPv6's is a whole hop-by-hop header.
const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
const ROUTER_ALERT_HEADER: [u8; 8] = [ICMPV6, 0, 5, 2, 0, 0, 1, 0];
/// IPv4 with one option, in the class of network control.
const IPV4_START: [u8; 2] = [0x46, 0xc0];
const IPV6_START: [u8; 4] = [0x60, 0, 0, 0];
const DONT_FRAGMENT: u16 = 0x4000;
const FRAGMENT_BITS: u16 = 0x3fff;
/// IGMP counts the time to answer in tenths of a second. Version 1 names no time.
const TENTH: Duration = Duration::from_millis(100);
pub(super) const V1_RESPONSE: Duration = Duration::from_secs(10);

/// The types of the records in a report of IGMPv3 or MLDv2.
mod record {
    pub const IS_INCLUDE: u8 = 1;
    pub const IS_EXCLUDE: u8 = 2;
    pub const TO_INCLUDE: u8 = 3;
    pub const TO_EXCLUDE: u8 = 4;
    pub const ALLOW: u8 = 5;
    pub const BLOCK: u8 = 6;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Message {
    /// With the sender's MAC address.
    Query(Query, MacAddr),
    Report(Vec<(Group, Wish)>),
    /// A router has made itself known.
    Router(Family),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wish {
    Join,
    /// A host of IGMPv1, which takes ten seconds to answer any query.
    JoinSlowly,
    Leave,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Query {
    pub source: IpAddr,
    /// None in a general query.
    pub group: Option<IpAddr>,
    /// How soon hosts must answer.
    pub response: Duration,
    /// The querier's robustness and the time between its queries. Older versions give neither.
    pub pace: Option<(u8, Duration)>,
}

impl Message {
    /// Reads an untagged Ethernet frame.
    pub fn parse(frame: &[u8]) -> Result<Self, WireError> {
        let mut header = Reader(frame);
        let destination = header.mac()?;
        let sender = header.mac()?;
        let ethertype = header.u16()?;
        let packet = &frame[UNTAGGED_HEADER..];
        match Packet::read(destination, ethertype, packet) {
            Packet::Query(family, at) => {
                Ok(Self::Query(Query::parse(&Envelope::open(family, packet, at)?)?, sender))
            }
            Packet::Report(family, at) => {
                Ok(Self::Report(wishes(family, Envelope::open(family, packet, at)?.body)?))
            }
            Packet::Router(family) => Ok(Self::Router(family)),
            _ => Err(WireError::Foreign),
        }
    }
}

/// An IP packet whose checksums are right.
struct Envelope<'a> {
    source: IpAddr,
    /// Whether hosts would answer a general query that came in it.
    reaches_all: bool,
    body: &'a [u8],
}

impl<'a> Envelope<'a> {
    /// The message begins `at` that byte.
    fn open(family: Family, packet: &'a [u8], at: usize) -> Result<Self, WireError> {
        let body = |end: usize| packet.get(at..end).ok_or(WireError::Truncated);
        let mut header = Reader(packet.get(..at).ok_or(WireError::Truncated)?);
        if family == Family::V4 {
            header.bytes(IPV4_START.len())?;
            let body = body(header.u16()?.into())?;
            let is_whole = header.u32()? as u16 & FRAGMENT_BITS == 0;
            header.u32()?;
            let source = address(family, &mut header)?;
            let reaches_all = address(family, &mut header)? == ALL_HOSTS;
            let is_sound =
                is_whole && checksum(&packet[..at]) == [0; 2] && checksum(body) == [0; 2];
            return is_sound
                .then_some(Self { source, reaches_all, body })
                .ok_or(WireError::Bad("checksum"));
        }
        header.bytes(IPV6_START.len())?;
        let body = body(IPV6_HEADER + usize::from(header.u16()?))?;
        let has_alert = header.u8()? == HOP_BY_HOP;
        let is_one_hop = header.u8()? == 1;
        let source = Ipv6Addr::from(header.array::<16>()?);
        let destination = Ipv6Addr::from(header.array::<16>()?);
        let reaches_all =
            has_alert && is_one_hop && source.is_unicast_link_local() && destination == ALL_NODES;
        (icmp_checksum(source, destination, body) == [0; 2])
            .then_some(Self { source: source.into(), reaches_all, body })
            .ok_or(WireError::Bad("checksum"))
    }
}

fn icmp_checksum(source: Ipv6Addr, destination: Ipv6Addr, body: &[u8]) -> [u8; 2] {
    let mut sum = Checksum::new();
    let length = (body.len() as u32).to_be_bytes();
    for part in [&source.octets()[..], &destination.octets(), &length, &[0, ICMPV6], body] {
        sum.add_bytes(part);
    }
    sum.checksum()
}

fn address(family: Family, reader: &mut Reader<'_>) -> Result<IpAddr, WireError> {
    Ok(match family {
        Family::V4 => reader.array::<4>()?.into(),
        Family::V6 => reader.array::<16>()?.into(),
    })
}

/// Reads a time code of `bits` bits. From half its range on, it is a floating-point number.
fn decode_time(code: u16, bits: u32) -> u32 {
    let mantissa_bits = bits - 4;
    if code >> (bits - 1) == 0 {
        return code.into();
    }
    let mantissa = u32::from(code) % (1 << mantissa_bits) + (1 << mantissa_bits);
    mantissa << (u32::from(code >> mantissa_bits & 7) + 3)
}

/// The least code of 8 bits that stands for so many seconds or more.
fn encode_interval(interval: Duration) -> u8 {
    let is_enough =
        |&code: &u8| u64::from(decode_time(code.into(), u8::BITS)) >= interval.as_secs();
    (0..=u8::MAX).find(is_enough).unwrap_or(u8::MAX)
}

/// What a report asks for. A host that wants only some senders of a group gets them all.
fn wishes(family: Family, body: &[u8]) -> Result<Vec<(Group, Wish)>, WireError> {
    let mut reader = Reader(body);
    let [kind, ..] = reader.array::<4>()?;
    let wish = match kind {
        kind::IGMP_V1_REPORT => Wish::JoinSlowly,
        kind::IGMP_V2_REPORT | kind::MLD_V1_REPORT => Wish::Join,
        kind::IGMP_LEAVE | kind::MLD_DONE => Wish::Leave,
        _ => return records(family, reader),
    };
    if family == Family::V6 {
        reader.u32()?;
    }
    Ok(Vec::from_iter(Group::of_ip(address(family, &mut reader)?).map(|group| (group, wish))))
}

fn records(family: Family, mut reader: Reader<'_>) -> Result<Vec<(Group, Wish)>, WireError> {
    reader.u16()?;
    let mut wishes = Vec::new();
    for _ in 0..reader.u16()? {
        let [kind, extra_words] = reader.array()?;
        let sources = reader.u16()?;
        let group = address(family, &mut reader)?;
        let width = if group.is_ipv4() { size_of::<Ipv4Addr>() } else { size_of::<Ipv6Addr>() };
        reader.bytes(usize::from(sources) * width + usize::from(extra_words) * size_of::<u32>())?;
        let wish = match (kind, sources) {
            (record::IS_INCLUDE | record::TO_INCLUDE, 0) | (record::BLOCK, 1..) => Wish::Leave,
            (record::IS_INCLUDE | record::TO_INCLUDE | record::ALLOW, 1..) => Wish::Join,
            (record::IS_EXCLUDE | record::TO_EXCLUDE, _) => Wish::Join,
            _ => continue,
        };
        wishes.extend(Group::of_ip(group).map(|group| (group, wish)));
    }
    Ok(wishes)
}

impl Query {
    fn parse(&Envelope { source, reaches_all, body }: &Envelope<'_>) -> Result<Self, WireError> {
        let family = Family::of(source);
        let mut reader = Reader(body);
        let [_, short_code, ..] = reader.array::<4>()?;
        let long_code = if family == Family::V6 { (reader.u32()? >> u16::BITS) as u16 } else { 0 };
        let group = Some(address(family, &mut reader)?).filter(|it| !it.is_unspecified());
        let latest = if reader.0.is_empty() { None } else { Some(reader.array::<4>()?) };
        let has_sources = latest.is_some_and(|[.., high, low]| [high, low] != [0; 2]);
        if group.is_none() && (!reaches_all || has_sources) {
            return Err(WireError::Bad("query"));
        }
        let response = match (family, latest) {
            (Family::V4, None) if short_code == 0 => V1_RESPONSE,
            (Family::V4, None) => TENTH * short_code.into(),
            (Family::V4, Some(_)) => TENTH * decode_time(short_code.into(), u8::BITS),
            (Family::V6, None) => Duration::from_millis(long_code.into()),
            (Family::V6, Some(_)) => {
                Duration::from_millis(decode_time(long_code, u16::BITS).into())
            }
        };
        let pace = latest.map(|[flags, interval, ..]| {
            (flags & 7, Duration::from_secs(decode_time(interval.into(), u8::BITS).into()))
        });
        Ok(Self { source, group, response, pace })
    }

    /// An untagged frame. The response time is at most 12 seconds.
    pub fn encode(&self, sender: MacAddr) -> Vec<u8> {
        let (robustness, interval) = self.pace.unwrap_or_default();
        let tail = [robustness, encode_interval(interval), 0, 0];
        let group = self.group;
        match self.source {
            IpAddr::V4(source) => {
                let group = if let Some(IpAddr::V4(group)) = group { Some(group) } else { None };
                let tenths = (self.response.as_millis() / TENTH.as_millis()) as u8;
                let asked = group.unwrap_or(Ipv4Addr::UNSPECIFIED).octets();
                let mut body = [[kind::IGMP_QUERY, tenths, 0, 0], asked, tail].concat();
                let sum = checksum(&body);
                body[2..4].copy_from_slice(&sum);
                igmp_frame(sender, source, group.unwrap_or(ALL_HOSTS), &body)
            }
            IpAddr::V6(source) => {
                let group = if let Some(IpAddr::V6(group)) = group { Some(group) } else { None };
                let [high, low] = (self.response.as_millis() as u16).to_be_bytes();
                let asked = group.unwrap_or(Ipv6Addr::UNSPECIFIED).octets();
                let mut body =
                    [&[kind::MLD_QUERY, 0, 0, 0, high, low, 0, 0][..], &asked, &tail].concat();
                let destination = group.unwrap_or(ALL_NODES);
                let sum = icmp_checksum(source, destination, &body);
                body[2..4].copy_from_slice(&sum);
                mld_frame(sender, source, destination, &body)
            }
        }
    }
}

fn igmp_frame(sender: MacAddr, source: Ipv4Addr, destination: Ipv4Addr, body: &[u8]) -> Vec<u8> {
    let [_, second, third, fourth] = destination.octets();
    let rest = [source.octets(), destination.octets(), ROUTER_ALERT].concat();
    let length = (12 + rest.len() + body.len()) as u16;
    let fields = [IPV4_START, length.to_be_bytes(), [0; 2], DONT_FRAGMENT.to_be_bytes(), [1, IGMP]];
    let fields = fields.as_flattened();
    let sum = checksum(&[fields, &rest].concat());
    let to = [0x01, 0x00, 0x5e, second & 0x7f, third, fourth];
    [&to[..], &sender.0, &IPV4.to_be_bytes(), fields, &sum, &rest, body].concat()
}

fn mld_frame(sender: MacAddr, source: Ipv6Addr, destination: Ipv6Addr, body: &[u8]) -> Vec<u8> {
    let [.., a, b, c, d] = destination.octets();
    let [high, low] = ((ROUTER_ALERT_HEADER.len() + body.len()) as u16).to_be_bytes();
    let header =
        [&IPV6_START[..], &[high, low, HOP_BY_HOP, 1], &source.octets(), &destination.octets()];
    let to = [0x33, 0x33, a, b, c, d];
    [&to[..], &sender.0, &IPV6.to_be_bytes(), &header.concat(), &ROUTER_ALERT_HEADER, body].concat()
}
