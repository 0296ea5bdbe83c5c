//! Stage 3: the ports that a frame leaves by.

use super::classify::{Data, refuse};
use super::{DropReason, Ingress, shortest, storm};
use crate::datapath::snapshot::Mode;
use crate::types::PortSet;

pub(super) struct Exits {
    pub ports: PortSet,
    /// On these it needs the mark that keeps it on the tree.
    pub marked: PortSet,
}

/// If it is flooded, then of the ports that serve hosts only the `hosts` get it.
#[inline(always)]
pub(super) fn lookup(data: &Data, hosts: PortSet, from: &Ingress<'_>) -> Result<Exits, DropReason> {
    let snapshot = from.snapshot;
    let view = &data.view;
    let mac = data.destination.mac();
    let fixed = snapshot.static_port(data.vlan, mac);
    let entry = (fixed.is_none() && mac.is_station())
        .then(|| from.table.lookup(data.destination))
        .flatten();
    let mut behind = PortSet::only(from.port);
    let mut marked = PortSet::EMPTY;
    if data.routing.mode != Mode::Tree && mac.is_station() {
        if let Some(next) = entry.and_then(|entry| shortest::next_hop(entry, data, from)) {
            return Ok(Exits { ports: PortSet::only(next), marked });
        }
        behind = shortest::behind(data, from);
        marked = data.routing.links;
    }
    let learnt = entry.filter(|&(port, meta)| {
        view.open.contains(port) && meta.is_of(view.generation(snapshot.port(port)))
    });
    let flushed =
        || entry.filter(|&(port, meta)| snapshot.behind_links(data.vlan, port, meta).is_some());
    let mut ports = match fixed.or(learnt.map(|(port, _)| port)) {
        // A frame that ends its route here is delivered, wherever we last saw its source.
        Some(port) if behind.contains(port) && !data.is_routed => return Err(DropReason::SamePort),
        Some(port) => view.open & PortSet::only(port),
        None => {
            let mut ports = view.open - behind;
            if let Some((last_port, _)) = flushed() {
                ports = ports - snapshot.host_ports().without(last_port);
                let is_link = !snapshot.host_ports().contains(from.port);
                refuse(ports.is_empty() && is_link, DropReason::SamePort)?;
            } else if !snapshot.customer_ports().contains(from.port) {
                storm::police(mac, from)?;
            }
            if hosts == PortSet::ALL {
                from.counters.port(from.port).flooded.add(data.frames);
            } else {
                ports = ports - (snapshot.host_ports() - hosts);
                refuse(ports.is_empty(), DropReason::NoListener)?;
            }
            ports
        }
    };
    ports = ports - snapshot.customer_ports();
    if data.is_tunnelled {
        ports = ports & snapshot.provider_ports();
    }
    if data.is_bpdu {
        ports = ports - (snapshot.border().stp & snapshot.host_ports());
    }
    let isolated = snapshot.isolated_from(from.port);
    refuse(!ports.is_empty() && (ports - isolated).is_empty(), DropReason::Isolated)?;
    ports = ports - isolated;
    if ports.is_empty() { Err(DropReason::NoWayOut) } else { Ok(Exits { ports, marked }) }
}
