//! Stage 4: one frame to any number of ports, by reference count. It is copied at most once, when
//! some ports want it tagged and some do not.

use super::{Drop, Frame, Ingress, Outbox, classify::Data, tag};
use crate::types::PortSet;

impl<F: Frame> Outbox<F> {
    #[inline]
    pub(super) fn send_to(&mut self, ports: PortSet, frame: F, data: &Data, from: &Ingress<'_>) {
        let (mut as_it_is, mut turned) = (PortSet::EMPTY, PortSet::EMPTY);
        for port in ports.iter() {
            if data.length > from.snapshot.port(port).longest.into() {
                from.counters.port(port).drop(Drop::EgressMtu, 1);
            } else if tag::is_wanted(port, data, from.snapshot) == data.tagged {
                as_it_is.insert(port);
            } else {
                turned.insert(port);
            }
        }
        if turned.is_empty() {
            return self.share_out(as_it_is, frame, from);
        }
        let mut other = frame.share();
        self.share_out(as_it_is, frame, from);
        if tag::turn(&mut other, data.vlan) {
            self.share_out(turned, other, from);
        } else {
            turned.iter().for_each(|port| from.counters.port(port).drop(Drop::NoBuffer, 1));
        }
    }

    #[inline]
    fn share_out(&mut self, ports: PortSet, frame: F, from: &Ingress<'_>) {
        let mut ports = ports.iter();
        let Some(first) = ports.next() else { return };
        ports.for_each(|port| self.enqueue(port, frame.share(), from.counters));
        self.enqueue(first, frame, from.counters);
    }
}
