//! The fast path at a backbone edge, for a customer's frames to hosts behind other edges.

use super::LANES;
use crate::datapath::bridge::backbone::{self, BACKBONE_ROOM, WRAPPING};
use crate::datapath::bridge::{Bridge, Burst, Frame, Ingress};
use crate::datapath::fdb::{EntryMeta, Key, Probe};
use crate::datapath::frame::{PRIORITY_SHIFT, TAG_LENGTH};
use crate::datapath::snapshot::{Backbone, Service};
use crate::types::PortNumber;

const ADDRESSES: usize = 12;
/// A burst remembers the ways to so many edges.
const WAYS: usize = 16;

/// How frames get to one other edge.
#[derive(Clone, Copy)]
struct Way {
    edge: usize,
    port: PortNumber,
    /// The longest customer's frame that fits.
    longest: usize,
    /// With room for a tag, whether or not it has one.
    start: [u8; WRAPPING + TAG_LENGTH],
    is_tagged: bool,
}

impl Way {
    #[inline(never)]
    fn to(edge: usize, backbone: &Backbone, service: &Service, from: &Ingress<'_>) -> Option<Self> {
        let snapshot = from.snapshot;
        let address = backbone.table.edge(edge)?;
        let (port, meta) = from.table.lookup(Key::new(service.vlan, address))?;
        let is_usual = snapshot.is_current(service.vlan, port, meta)
            && !(backbone.ports | snapshot.isolated_from(from.port)).contains(port)
            && snapshot.static_port(service.vlan.get(), address).is_none();
        let layout = snapshot.layout();
        let tag =
            u16::from(layout.policy(from.port).priority) << PRIORITY_SHIFT | service.vlan.get();
        let tpid =
            layout.policy(port).tpid.filter(|_| snapshot.port(port).untagged != service.vlan.get());
        let mut start = [0; WRAPPING + TAG_LENGTH];
        start[..WRAPPING].copy_from_slice(&backbone::wrapping(address, backbone, service, tag));
        if let Some(tpid) = tpid {
            start.copy_within(ADDRESSES..WRAPPING, ADDRESSES + TAG_LENGTH);
            start[ADDRESSES..][..TAG_LENGTH]
                .copy_from_slice([tpid, tag].map(u16::to_be_bytes).as_flattened());
        }
        let longest = usize::from(snapshot.port(port).longest + BACKBONE_ROOM) - WRAPPING;
        is_usual.then_some(Self { edge, port, longest, start, is_tagged: tpid.is_some() })
    }

    /// Returns false, and leaves the frame as it was, if that cannot be done here.
    #[inline(always)]
    fn wrap(&self, frame: &mut impl Frame) -> bool {
        let [untagged @ .., _, _, _, _] = self.start;
        frame.length() <= self.longest
            && if self.is_tagged {
                frame.replace_start(0, self.start)
            } else {
                frame.replace_start(0, untagged)
            }
    }
}

impl<F: Frame> Bridge<F> {
    #[inline(never)]
    pub(super) fn wrap_burst(
        &mut self,
        probe: impl Probe,
        burst: &mut Burst<F>,
        (backbone, service): (&Backbone, &Service),
        from: &Ingress<'_>,
    ) {
        let super::Findings { headers, sources, destinations, .. } = &mut *self.findings;
        let fdb = backbone.table.fdb();
        let buckets = fdb.home_buckets();
        let rule = from.snapshot.port(from.port);
        let is_open = from.leased && from.snapshot.open_ports(service.vlan).contains(from.port);
        let count = burst.len();
        probe.run(
            #[inline(always)]
            || {
                headers.read(burst);
                let longest = if is_open { rule.longest.into() } else { 0 };
                headers.put_into(service.number.get(), count.next_multiple_of(LANES), longest);
                headers.hash(count.next_multiple_of(LANES / 2), &buckets, sources, destinations);
                buckets.search(probe, count, [sources, destinations]);
            },
        );
        let learnt = Some((from.port, EntryMeta::new(rule.generation, fdb.tick())));
        let mut ways = [None::<Way>; WAYS];
        // A customer that moves here makes what was found for later frames wrong.
        let mut has_moved = false;
        for (index, mut frame) in burst.drain(..).enumerate() {
            let source = sources.found(index);
            let edge = destinations.found(index).and_then(|(_, meta)| meta.edge());
            if let Some(edge) = edge.filter(|_| source == learnt && !has_moved) {
                let way = &mut ways[(edge + edge / WAYS) % WAYS];
                if way.as_ref().is_none_or(|way| way.edge != edge) {
                    *way = Way::to(edge, backbone, service, from);
                }
                if let Some(way) = way.as_ref().filter(|way| way.wrap(&mut frame)) {
                    self.out.enqueue(way.port, frame, from.counters);
                    continue;
                }
            }
            has_moved |= source.is_some_and(|(port, _)| port != from.port);
            self.out.slow_path::<true>(frame, from);
        }
    }
}
