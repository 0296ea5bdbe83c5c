//! The punt stage: what a frame is to the control plane, and whether it is trapped or dropped.
//!
//! No other code recognises a control frame, but for `snooping`, which looks into IP packets. To add a protocol, give it a [`Protocol`], and say in
//! `decide` what becomes of its frames.

use super::{Burst, DropReason, Frame, Ingress, classify::refuse};
use crate::datapath::frame::{Header, TAG_LENGTH, UNTAGGED_HEADER, VLAN_BITS};
use crate::datapath::meter::{LaterMeter, Meter, RateLimit};
use crate::datapath::snapshot::{Multicast, Snapshot};
use crate::settings::Bpdu;
use crate::types::{MacAddr, PortNumber};

/// The EtherType of MTP, in its native and its classic dialect.
pub const MTP_ETHERTYPE: u16 = 0x8850;
/// Where the first element of a native MTP frame begins, and its type if the frame is a hello.
pub(crate) const MTP_HEADER: usize = 34;
pub(crate) const MTP_HELLO: u8 = 1;
/// The same if it is a hello's copy for one VLAN.
pub(crate) const MTP_COPY: u8 = 24;
/// The same if it is a beat, where a beat has its flags, and the flag of a sender that hears nothing.
pub(crate) const MTP_BEAT: u8 = 27;
pub(crate) const BEAT_FLAGS_AT: usize = MTP_HEADER + 3;
pub(crate) const BEAT_IS_DEAF: u8 = 1;
/// The first byte of a native MTP frame.
pub(crate) const MTP_MAGIC: u8 = b'M';
/// The element in which a hello names its port's tag type, and how many can come before it.
pub(crate) const MTP_TPID: u8 = 11;
const ELEMENTS_BEFORE_TPID: usize = 19;
/// The EtherType of IEEE's slow protocols, of which LACP is one.
pub const SLOW_ETHERTYPE: u16 = 0x8809;
pub(crate) const SLOW_ADDRESS: MacAddr = MacAddr([0x01, 0x80, 0xc2, 0, 0, 2]);
/// The address and the EtherType of LLDP, toward the nearest bridge.
pub(crate) const LLDP_ADDRESS: MacAddr = MacAddr([0x01, 0x80, 0xc2, 0, 0, 0x0e]);
pub(crate) const LLDP_ETHERTYPE: u16 = 0x88cc;
/// The addresses of MMRP and GMRP, of MVRP and GVRP, and of those two between provider bridges.
pub(crate) const GROUP_REGISTRATION: MacAddr = MacAddr([0x01, 0x80, 0xc2, 0, 0, 0x20]);
pub(crate) const VLAN_REGISTRATION: MacAddr = MacAddr([0x01, 0x80, 0xc2, 0, 0, 0x21]);
pub(crate) const PROVIDER_REGISTRATION: MacAddr = MacAddr([0x01, 0x80, 0xc2, 0, 0, 0x0d]);
/// The address of IEEE's BPDUs, and what follows the length field in them and in Cisco's PVST+.
pub(crate) const BPDU_ADDRESS: MacAddr = MacAddr([0x01, 0x80, 0xc2, 0, 0, 0]);
pub(crate) const BPDU_LLC: [u8; 3] = [0x42, 0x42, 0x03];
pub(crate) const PVST_LLC: [u8; 8] = [0xaa, 0xaa, 0x03, 0, 0, 0x0c, 0x01, 0x0b];
/// The least EtherType. A lower number is a length.
const FIRST_ETHERTYPE: u16 = 0x0600;

/// The rate limit for control frames from hosts. Sixteen ports on one segment send a fifth of it.
pub(crate) const FROM_HOSTS: RateLimit = RateLimit::new(1000, 200);
/// Twice what the fastest hello timer sends.
const HELLOS: RateLimit = RateLimit::new(20_000, 1000);
/// Its burst is enough for a record of every tree.
const RECORDS: RateLimit = RateLimit::new(20_000, 8000);
/// A bridge port sends at most ten BPDUs a second, and several bridges may share a hub.
const BPDUS: RateLimit = RateLimit::new(100, 100);
/// Enough for a spanning tree in every VLAN.
const PER_VLAN_BPDUS: RateLimit = RateLimit::new(5000, 5000);

/// Enough for all the neighbours that a port can have to start at once.
const LLDP: RateLimit = RateLimit::new(50, 50);
/// Enough for a port's hosts to join all the groups that they may, each by a message of its own.
const SNOOPING: RateLimit = RateLimit::new(5000, 20_000);
const SNOOPED_BYTES: usize = 128;
/// One frame can declare thousands of VLANs.
const MRP: RateLimit = RateLimit::new(500, 1000);

/// The protocol that a control frame belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// MTP, in any dialect.
    Mtp,
    /// LACP, or the marker protocol.
    Lacp,
    /// A BPDU of any spanning tree.
    Stp,
    /// Anything else for an address that no bridge forwards, such as a pause frame.
    LinkLocal,
    /// LLDP.
    Lldp,
    /// MVRP, MMRP, or their forerunners.
    Mrp,
}

impl Protocol {
    /// Recognises a whole Ethernet frame. It returns None for a data frame.
    #[inline]
    pub fn of(frame: &[u8]) -> Option<Self> {
        let destination = MacAddr(*frame.first_chunk()?);
        Self::of_fields(destination, ethertype(frame)?)
    }

    /// The same, for a frame whose tag the caller has looked past.
    #[inline(always)]
    pub(super) fn of_fields(destination: MacAddr, ethertype: u16) -> Option<Self> {
        match (destination, ethertype) {
            (_, MTP_ETHERTYPE) => Some(Self::Mtp),
            (SLOW_ADDRESS, SLOW_ETHERTYPE) => Some(Self::Lacp),
            (LLDP_ADDRESS, LLDP_ETHERTYPE) => Some(Self::Lldp),
            (MacAddr([0x01, 0x80, 0xc2, 0, 0, 0x01..=0x0f]), _) => Some(Self::LinkLocal),
            (GROUP_REGISTRATION | VLAN_REGISTRATION, _) => Some(Self::Mrp),
            _ if destination.is_for_spanning_tree() => Some(Self::Stp),
            _ => None,
        }
    }
}

#[inline]
fn ethertype(frame: &[u8]) -> Option<u16> {
    Some(u16::from_be_bytes(*frame.get(12..)?.first_chunk()?))
}

/// Whether a frame claims to be an MTP hello. Hellos overtake records in every queue.
#[inline]
pub fn is_hello(frame: &[u8]) -> bool {
    ethertype(frame) == Some(MTP_ETHERTYPE) && frame.get(MTP_HEADER) == Some(&MTP_HELLO)
}

/// Whether a frame is a beat. It has done its work by arriving.
#[inline]
pub fn is_beat(frame: &[u8]) -> bool {
    ethertype(frame) == Some(MTP_ETHERTYPE)
        && frame.get(UNTAGGED_HEADER) == Some(&MTP_MAGIC)
        && frame.get(MTP_HEADER) == Some(&MTP_BEAT)
}

/// Whether the fast path must leave a frame to this stage. All other control frames have a group
/// destination, which the fast path never finds in the FDB.
#[inline(always)]
pub(super) fn may_be_unicast_control(ethertype: u32) -> bool {
    ethertype == MTP_ETHERTYPE.into()
}

/// Whether a control frame is a customer's, which a provider's bridge carries as data. `tag` is the
/// frame's outer tag.
pub(super) fn is_tunnelled(
    protocol: Protocol,
    frame: &impl Frame,
    tag: Option<u16>,
    from: &Ingress<'_>,
) -> bool {
    let is_from_customer = from.snapshot.layout().policy(from.port).tpid.is_none();
    let is_from_provider = tag.is_some_and(|tag| tag & VLAN_BITS != 0)
        && from.snapshot.provider_ports().contains(from.port);
    match protocol {
        Protocol::Mtp if is_from_customer => !is_tunnel_hello(frame.start()),
        Protocol::Mtp => is_from_provider && !takes_tagged_hellos(from),
        Protocol::LinkLocal if is_for_customers(MacAddr(Header(frame.header()).bytes(0))) => {
            is_from_customer || is_from_provider
        }
        Protocol::LinkLocal | Protocol::Lacp | Protocol::Stp | Protocol::Lldp | Protocol::Mrp => {
            false
        }
    }
}

/// 802.1Q reserves four of the link-local addresses for customers' bridges alone.
pub(super) fn is_for_customers(link_local: MacAddr) -> bool {
    matches!(link_local.0, [.., 0x0b..=0x0d | 0x0f])
}

/// Whether a frame is a declaration that its port heeds. Any other is data.
fn is_declaration(frame: &impl Frame, tag: Option<u16>, from: &Ingress<'_>) -> bool {
    let snapshot = from.snapshot;
    let registers =
        |it: &&Multicast| (it.registering - snapshot.border().links).contains(from.port);
    let Some(multicast) = snapshot.multicast().filter(registers) else { return false };
    let vlan = tag.map(|tag| tag & VLAN_BITS).filter(|&vlan| vlan != 0);
    let is_provider = snapshot.layout().unusual.contains(from.port);
    match MacAddr(Header(frame.header()).bytes(0)) {
        GROUP_REGISTRATION => {
            multicast.vlan(vlan.unwrap_or(snapshot.port(from.port).untagged)).is_some()
        }
        VLAN_REGISTRATION => !is_provider,
        address => is_provider && address == PROVIDER_REGISTRATION,
    }
}

/// Refuses an IGMP or MLD message that is over its port's rate limit. A long one counts as several.
pub(super) fn admit_snooped(length: usize, from: &Ingress<'_>) -> Result<(), DropReason> {
    let limit = SNOOPING.weighing(length.div_ceil(SNOOPED_BYTES));
    let admits = from.meters.admit_later(from.port, LaterMeter::Snooping, limit, from.now);
    refuse(!admits, DropReason::SnoopingPoliced)
}

/// Whether a port may lead to old bridges, through which hellos come tagged.
fn takes_tagged_hellos(from: &Ingress<'_>) -> bool {
    let border = from.snapshot.border();
    border.is_on && !(border.links | from.snapshot.layout().unusual).contains(from.port)
}

/// Whether a frame to a spanning tree's address is a BPDU, going by its LLC header.
pub(crate) fn is_bpdu(frame: &[u8], is_tagged: bool) -> bool {
    let llc: &[u8] = if frame.starts_with(&BPDU_ADDRESS.0) { &BPDU_LLC } else { &PVST_LLC };
    let rest = frame.get(if is_tagged { TAG_LENGTH } else { 0 }..).unwrap_or_default();
    ethertype(rest).is_some_and(|length| length < FIRST_ETHERTYPE)
        && rest[UNTAGGED_HEADER..].starts_with(llc)
}

/// Whether the bridge leaves a BPDU wholly to the control plane. `is_ieee` tells it from Cisco's, and
/// `has_vlan` is whether a tag names its VLAN.
pub(crate) fn is_taken(
    is_ieee: bool,
    has_vlan: bool,
    port: PortNumber,
    snapshot: &Snapshot,
) -> bool {
    let border = snapshot.border();
    // Only the control plane knows whether such a link brings back what it has relayed.
    let is_plain_link = (border.links - border.relay_links).contains(port);
    is_ieee && (is_plain_link || !has_vlan && !snapshot.layout().unusual.contains(port))
}

/// Whether a frame is the hello of a tunnel port. Two such ports on one LAN must find each other.
fn is_tunnel_hello(frame: &[u8]) -> bool {
    if !is_hello(frame) || frame.get(UNTAGGED_HEADER) != Some(&MTP_MAGIC) {
        return false;
    }
    let mut at = MTP_HEADER;
    for _ in 0..=ELEMENTS_BEFORE_TPID {
        match frame.get(at..) {
            Some([MTP_TPID, _, _, tpid @ ..]) => return tpid.starts_with(&[0, 0]),
            Some(&[_, high, low, ..]) => at += 3 + usize::from(u16::from_be_bytes([high, low])),
            _ => break,
        }
    }
    false
}

/// What becomes of a control frame that is not dropped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// It goes to the control plane, and no further.
    Trap,
    /// It is forwarded as data.
    Forward,
    /// It is forwarded as data, and the control plane gets a copy.
    Copy,
    /// It ends here, and is no loss.
    Absorb,
}

/// Decides on one control frame from a bridge port.
pub(super) fn decide(
    protocol: Protocol,
    frame: &impl Frame,
    tag: Option<u16>,
    is_marked: bool,
    from: &Ingress<'_>,
) -> Result<Verdict, DropReason> {
    match protocol {
        Protocol::Mtp if is_marked => Err(DropReason::TaggedMtp),
        Protocol::Mtp => mtp(frame, tag, from),
        Protocol::Stp => bpdu(frame, tag, from),
        Protocol::Lldp if tag.is_none() => admit_lldp(from).map(|()| Verdict::Trap),
        Protocol::Mrp | Protocol::LinkLocal if is_declaration(frame, tag, from) => {
            let admits = from.meters.admit_later(from.port, LaterMeter::Mrp, MRP, from.now);
            refuse(!admits, DropReason::MrpPoliced).map(|()| Verdict::Trap)
        }
        Protocol::Mrp => Ok(Verdict::Forward),
        // A member's LACP frames were trapped before they came to the bridge port.
        Protocol::Lacp | Protocol::Lldp | Protocol::LinkLocal => Err(DropReason::LinkLocal),
    }
}

fn admit_lldp(from: &Ingress<'_>) -> Result<(), DropReason> {
    let admits = from.meters.admit_later(from.port, LaterMeter::Lldp, LLDP, from.now);
    refuse(!admits, DropReason::LldpPoliced)
}

fn mtp(frame: &impl Frame, tag: Option<u16>, from: &Ingress<'_>) -> Result<Verdict, DropReason> {
    if let Some(tag) = tag {
        // Were it forwarded and its tag taken off, a neighbour would take it for ours.
        let is_copy = frame.start().get(TAG_LENGTH + MTP_HEADER) == Some(&MTP_COPY);
        let is_carried = from.snapshot.carries(tag & VLAN_BITS, from.port);
        refuse(!is_copy || !is_carried || !takes_tagged_hellos(from), DropReason::TaggedMtp)?;
        refuse(!from.admits(Meter::Records, FROM_HOSTS), DropReason::MtpPoliced)?;
        return Ok(Verdict::Trap);
    }
    if is_beat(frame.start()) {
        return Ok(Verdict::Absorb);
    }
    // Hellos have a meter of their own, so that a link outlasts a flood of records.
    let (meter, limit) =
        if is_hello(frame.start()) { (Meter::Hellos, HELLOS) } else { (Meter::Records, RECORDS) };
    let limit = if from.snapshot.host_ports().contains(from.port) { FROM_HOSTS } else { limit };
    refuse(!from.admits(meter, limit), DropReason::MtpPoliced)?;
    Ok(Verdict::Trap)
}

fn bpdu(frame: &impl Frame, tag: Option<u16>, from: &Ingress<'_>) -> Result<Verdict, DropReason> {
    let snapshot = from.snapshot;
    let border = snapshot.border();
    let policy = snapshot.layout().policy(from.port).bpdu;
    let speaks_stp = (border.stp - border.links).contains(from.port);
    let serves_hosts = snapshot.host_ports().contains(from.port);
    if policy != Bpdu::Flood && !speaks_stp && !border.links.contains(from.port) {
        return if serves_hosts { unwanted_bpdu(policy, from) } else { Ok(Verdict::Forward) };
    }
    let is_ieee = frame.start().starts_with(&BPDU_ADDRESS.0);
    // The control plane would pass a customer's BPDU on in the backbone's VLAN, out of its service.
    let is_wrapped = snapshot.customer_ports().contains(from.port);
    if !border.is_on || is_wrapped || !is_bpdu(frame.start(), tag.is_some()) {
        refuse(speaks_stp && is_ieee, DropReason::BpduUnreadable)?;
        return Ok(Verdict::Forward);
    }
    let admits = |meter, limit| from.meters.admit_later(from.port, meter, limit, from.now);
    let vlan = tag.map(|tag| tag & VLAN_BITS).filter(|&vlan| vlan != 0);
    refuse(speaks_stp && is_ieee && vlan.is_some(), DropReason::Bpdu)?;
    if is_taken(is_ieee, vlan.is_some(), from.port, snapshot) {
        let (meter, limit) = if vlan.is_some() {
            (LaterMeter::BpduCopies, PER_VLAN_BPDUS)
        } else {
            (LaterMeter::TakenBpdus, BPDUS)
        };
        refuse(!admits(meter, limit), DropReason::BpduPoliced)?;
        return Ok(Verdict::Trap);
    }
    refuse(
        serves_hosts && !admits(LaterMeter::PerVlanBpdus, PER_VLAN_BPDUS),
        DropReason::BpduPoliced,
    )?;
    let vlan = vlan.unwrap_or(snapshot.port(from.port).untagged);
    let is_open = snapshot.vlan(vlan).open.contains(from.port);
    let yields = serves_hosts && snapshot.carries(vlan, from.port);
    Ok(if !(is_open || yields) || !admits(LaterMeter::BpduCopies, PER_VLAN_BPDUS) {
        Verdict::Forward
    } else if is_open {
        Verdict::Copy
    } else {
        Verdict::Trap
    })
}

fn unwanted_bpdu(policy: Bpdu, from: &Ingress<'_>) -> Result<Verdict, DropReason> {
    refuse(policy == Bpdu::Drop || !from.admits(Meter::Bpdus, FROM_HOSTS), DropReason::Bpdu)?;
    // It trips the guard. To the network it is lost all the same.
    from.counters.port(from.port).count_drop(DropReason::Bpdu, 1);
    Ok(Verdict::Trap)
}

/// Takes a LAG member's own frames out of its burst: LACP, LLDP and beats. Drops the rest unless the
/// member collects.
#[inline(never)]
pub(super) fn from_member<F: Frame>(
    burst: &mut Burst<F>,
    trapped: &mut Burst<F>,
    from: &Ingress<'_>,
) {
    let collects = from.snapshot.lag_map().collecting.contains(from.port);
    let is_for_link =
        |frame: &F| matches!(Protocol::of(frame.start()), Some(Protocol::Lacp | Protocol::Lldp));
    // A provider's LAG carries its customers' beats.
    let is_tunnel = from
        .snapshot
        .layout()
        .policy(from.snapshot.lag_map().bridge_port(from.port))
        .tpid
        .is_none();
    let is_own_beat = |frame: &F| is_beat(frame.start()) && !is_tunnel;
    if collects && !burst.iter().any(|frame| is_for_link(frame) || is_own_beat(frame)) {
        return;
    }
    let counters = from.counters.port(from.port);
    for frame in burst.take() {
        if is_for_link(&frame) {
            let admitted = match Protocol::of(frame.start()) {
                Some(Protocol::Lldp) => admit_lldp(from),
                _ => refuse(!from.admits(Meter::Lacp, FROM_HOSTS), DropReason::MtpPoliced),
            };
            if let Err(reason) = admitted {
                counters.count_drop(reason, 1);
            } else if trapped.try_push(frame).is_err() {
                counters.count_drop(DropReason::ControlFull, 1);
            }
        } else if is_own_beat(&frame) {
            let flags = frame.start().get(BEAT_FLAGS_AT).unwrap_or(&0);
            counters.deaf_beats.add((flags & BEAT_IS_DEAF).into());
        } else if collects {
            burst.push(frame);
        } else {
            counters.count_drop(DropReason::MemberIdle, frame.wire_frames() as u64);
        }
    }
}
