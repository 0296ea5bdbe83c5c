//! 802.1ah, at a backbone edge: wraps the frames of customers, and unwraps those for them.
//!
//! A wrapped frame has the backbone's two addresses, then the port's tag like any frame, then the
//! service's tag, and then the customer's whole frame.

use super::classify::{Data, refuse};
use super::lookup::{self, Exits};
use super::punt::{self, Protocol};
use super::{DropReason, Frame, Ingress, Outbox, storm, tag};
use crate::datapath::fdb::Key;
use crate::datapath::frame::{Header, PRIORITY_SHIFT, TAG_LENGTH, UNTAGGED_HEADER};
use crate::datapath::snapshot::{Backbone, Place, Service, Snapshot};
use crate::types::{MacAddr, PortSet};

/// The EtherType of a service's tag.
pub(super) const SERVICE_TAG: u16 = 0x88e7;
/// The bytes of the backbone's addresses and the service's tag.
pub(super) const WRAPPING: usize = 18;
/// How much longer than a port's MTU a wrapped frame may be: the wrapping, and the customer's tag.
pub const BACKBONE_ROOM: u16 = 22;
/// A service's group address is this, and its id.
const SERVICE_GROUPS: u64 = 0x01_1e_83 << ISID_BITS;
const ISID_BITS: u32 = 24;

fn group_address(service: &Service) -> MacAddr {
    MacAddr::from_u64(SERVICE_GROUPS | u64::from(service.isid))
}

/// What goes before a customer's frame. `tag` has the priority.
#[inline]
pub(super) fn wrapping(
    to: MacAddr,
    backbone: &Backbone,
    service: &Service,
    tag: u16,
) -> [u8; WRAPPING] {
    let priority = u32::from(tag >> PRIORITY_SHIFT) << (u16::BITS + PRIORITY_SHIFT);
    let mut bytes = [0; WRAPPING];
    bytes[..6].copy_from_slice(&to.0);
    bytes[6..12].copy_from_slice(&backbone.address.0);
    bytes[12..14].copy_from_slice(&SERVICE_TAG.to_be_bytes());
    bytes[14..].copy_from_slice(&(priority | service.isid).to_be_bytes());
    bytes
}

/// A frame of the control plane's, wrapped for every edge of a service.
pub(crate) fn wrap_for_all(frame: &[u8], backbone: &Backbone, service: &Service) -> Vec<u8> {
    [&wrapping(group_address(service), backbone, service, 0), frame].concat()
}

/// The length that a port's MTU limits.
#[inline(always)]
pub(super) fn limited_length(
    length: usize,
    ethertype: u16,
    vlan: u16,
    snapshot: &Snapshot,
) -> usize {
    let has_room = ethertype == SERVICE_TAG && snapshot.is_backbone_vlan(vlan);
    length.saturating_sub(if has_room { BACKBONE_ROOM.into() } else { 0 })
}

/// The service that a frame from the backbone is for, if this edge is to unwrap it.
#[inline]
pub(super) fn addressee<'a>(
    frame: &impl Frame,
    data: &Data,
    backbone: &'a Backbone,
) -> Result<Option<&'a Service>, DropReason> {
    if data.inner != SERVICE_TAG {
        return Ok(None);
    }
    let to = data.destination.mac();
    let isid = frame.start().get(..wrapping_of(data)).and_then(isid_of);
    let service = isid.and_then(|it| backbone.service(it)).filter(|it| it.vlan.get() == data.vlan);
    if to == backbone.address {
        return service.map(Some).ok_or(DropReason::UnknownService);
    }
    Ok(service.filter(|it| to == group_address(it)))
}

#[inline(always)]
pub(super) fn isid_of(wrapping: &[u8]) -> Option<u32> {
    Some(u32::from_be_bytes(*wrapping.last_chunk()?) % (1 << ISID_BITS))
}

fn wrapping_of(data: &Data) -> usize {
    WRAPPING + if data.tpid.is_some() { TAG_LENGTH } else { 0 }
}

fn learn_own(data: &Data, service: &Service, backbone: &Backbone, from: &Ingress<'_>) {
    let key = Key::new(service.number, data.source.mac());
    let fdb = backbone.table.fdb();
    let is_full = |limit| {
        fdb.count_on(from.port) >= limit && fdb.lookup(key).is_none_or(|(it, _)| it != from.port)
    };
    let is_learnt = !from.snapshot.layout().policy(from.port).mac_limit.is_some_and(is_full)
        && backbone.table.learn(key, from.port, from.snapshot.port(from.port).generation);
    if !is_learnt {
        // An entry for another place would keep the host's frames from being flooded to it.
        fdb.forget(key);
        from.counters.port(from.port).table_full.add(1);
    }
}

fn exits(ports: PortSet) -> Exits {
    Exits { ports, marked: PortSet::EMPTY }
}

impl<F: Frame> Outbox<F> {
    /// Sends a customer's frame to the other ports of its service, and wrapped into the backbone.
    pub(super) fn wrap(
        &mut self,
        mut frame: F,
        data: Data,
        (backbone, service): (&Backbone, &Service),
        from: &Ingress<'_>,
    ) -> Result<(), DropReason> {
        learn_own(&data, service, backbone, from);
        let others = (service.ports & data.view.open).without(from.port);
        let mut near = others - from.snapshot.isolated_from(from.port);
        let to = match backbone.find(data.destination.mac(), service, from.snapshot) {
            Some(Place::Port(port)) => {
                refuse(port == from.port, DropReason::SamePort)?;
                refuse(!near.contains(port), DropReason::Isolated)?;
                self.send_to::<true>(exits(PortSet::only(port)), frame, &data, from);
                return Ok(());
            }
            Some(Place::Edge(edge)) => {
                near = PortSet::EMPTY;
                edge
            }
            None => {
                storm::police(data.destination.mac(), from)?;
                group_address(service)
            }
        };
        let wrapped = Data {
            source: Key::new(service.vlan, backbone.address),
            destination: Key::new(service.vlan, to),
            length: limited_length(data.length + WRAPPING, SERVICE_TAG, data.vlan, from.snapshot),
            inner: SERVICE_TAG,
            is_tunnelled: false,
            is_bpdu: false,
            ..data
        };
        let far = lookup::lookup(&wrapped, PortSet::ALL, from);
        if !near.is_empty() {
            self.send_to::<true>(exits(near), frame.share(), &data, from);
            if far.is_err() {
                return Ok(());
            }
        }
        let far = far?;
        refuse(
            !frame.replace_start(0, wrapping(to, backbone, service, data.tag)),
            DropReason::NoBuffer,
        )?;
        self.send_to::<true>(far, frame, &wrapped, from);
        Ok(())
    }

    /// Sends a frame of the backbone to the customers of its service, without its wrapping.
    pub(super) fn unwrap(
        &mut self,
        mut frame: F,
        data: &Data,
        (backbone, service): (&Backbone, &Service),
        from: &Ingress<'_>,
    ) -> Result<(), DropReason> {
        refuse(frame.start().len() < wrapping_of(data) + UNTAGGED_HEADER, DropReason::Runt)?;
        refuse(!frame.replace_start(wrapping_of(data), []), DropReason::NoBuffer)?;
        if frame.length() < tag::SHORTEST {
            frame.pad(tag::SHORTEST);
        }
        let header = Header(frame.header());
        let [destination, source] = [0, size_of::<MacAddr>()].map(|at| MacAddr(header.bytes(at)));
        refuse(!source.is_station(), DropReason::BadSource)?;
        let is_link_local = match Protocol::of(frame.start()) {
            Some(Protocol::LinkLocal) => !punt::is_for_customers(destination),
            protocol => matches!(protocol, Some(Protocol::Lacp | Protocol::Lldp)),
        };
        refuse(is_link_local, DropReason::LinkLocal)?;
        if !backbone.table.learn_far(Key::new(service.number, source), data.source.mac()) {
            from.counters.port(from.port).table_full.add(1);
        }
        let ports = match backbone.find(destination, service, from.snapshot) {
            Some(Place::Port(port)) => PortSet::only(port),
            // If it was sent to us alone, the customer may have come back unheard.
            Some(Place::Edge(_)) if !data.destination.mac().is_station() => {
                return Err(DropReason::SamePort);
            }
            _ => service.ports & data.view.open,
        };
        refuse(ports.is_empty(), DropReason::NoWayOut)?;
        let bare = Data { length: frame.length(), tpid: None, ..*data };
        self.send_to::<true>(exits(ports), frame, &bare, from);
        Ok(())
    }
}
