//! Stage 4: one frame to any number of ports, by reference count. It is copied only where some
//! ports want other tags than the rest.

use super::{
    DropReason, Frame, Ingress, Outbox, classify::Data, lookup::Exits, provider, shortest,
};
use crate::datapath::frame::TAG_TYPE;
use crate::types::{PortNumber, PortSet};

impl<F: Frame> Outbox<F> {
    #[inline(always)]
    pub(super) fn send_to<const SERVICES: bool>(
        &mut self,
        Exits { ports, marked }: Exits,
        frame: F,
        data: &Data,
        from: &Ingress<'_>,
    ) {
        let snapshot = from.snapshot;
        // The types of the tag and of the mark that a port wants.
        let shape = |port: PortNumber| {
            let mark = snapshot.layout().policy(port).tpid.filter(|_| marked.contains(port));
            (provider::wanted(port, data, snapshot), mark)
        };
        // The same answer in fewer steps, where every tag is 802.1Q's and there is one at most.
        let is_plain = !SERVICES && data.inner != TAG_TYPE && !data.is_tunnelled && !data.is_bpdu;
        let suits = |port: PortNumber| {
            if is_plain {
                (snapshot.port(port).untagged != data.vlan) == data.tpid.is_some()
            } else {
                shape(port) == (data.tpid, None)
            }
        };
        // The last port that takes it as it is can have our own reference.
        let mut last = None;
        let mut changed = PortSet::EMPTY;
        for port in ports.iter() {
            if data.length > snapshot.port(port).longest.into() {
                from.counters.port(port).count_drop(DropReason::EgressMtu, data.frames);
            } else if !suits(port) {
                changed.insert(port);
            } else if let Some(earlier) = last.replace(port) {
                self.enqueue(earlier, frame.share(), from.counters);
            }
        }
        match last {
            Some(last) if changed.is_empty() => return self.enqueue(last, frame, from.counters),
            Some(last) => self.enqueue(last, frame.share(), from.counters),
            None => {}
        }
        let mut left = Some(frame);
        while let (Some(first), Some(mut frame)) = (changed.iter().next(), left.take()) {
            let wanted @ (tpid, mark) = shape(first);
            let alike: PortSet = changed.iter().filter(|&port| shape(port) == wanted).collect();
            changed = changed - alike;
            left = (!changed.is_empty()).then(|| frame.share());
            if provider::retag(&mut frame, data, tpid)
                && mark.is_none_or(|tpid| shortest::mark(&mut frame, tpid, data, snapshot))
            {
                self.share_out(alike, frame, from);
            } else {
                for port in alike.iter() {
                    from.counters.port(port).count_drop(DropReason::NoBuffer, data.frames);
                }
            }
        }
    }

    #[inline]
    fn share_out(&mut self, ports: PortSet, frame: F, from: &Ingress<'_>) {
        let mut ports = ports.iter();
        let Some(first) = ports.next() else { return };
        for port in ports {
            self.enqueue(port, frame.share(), from.counters);
        }
        self.enqueue(first, frame, from.counters);
    }
}
