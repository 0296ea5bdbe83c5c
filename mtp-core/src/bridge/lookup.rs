//! Stage 3: the ports that a frame leaves by.

use super::{Drop, Ingress, classify::Data};
use crate::types::PortSet;

#[inline]
pub(super) fn lookup(data: &Data, from: &Ingress<'_>) -> Result<PortSet, Drop> {
    let (snapshot, view, mac) = (from.snapshot, &data.view, data.destination.mac());
    let learnt = || {
        let (port, mark) = from.table.lookup(data.destination)?;
        (view.open.contains(port) && mark.bears(view.stamp(snapshot.port(port)))).then_some(port)
    };
    let ports =
        match snapshot.static_port(data.vlan, mac).or_else(|| mac.is_station().then(learnt)?) {
            Some(port) if port == from.port => return Err(Drop::SamePort),
            Some(port) => view.open & PortSet::from_iter([port]),
            None => {
                from.counters.port(from.port).flooded.add(1);
                view.open.without(from.port)
            }
        };
    if ports.is_empty() { Err(Drop::NoWayOut) } else { Ok(ports) }
}
