//! The fast path at a backbone edge, for a customer's frames to hosts behind other edges.

use super::{Findings, LANES};
use crate::datapath::bridge::backbone::{self, BACKBONE_ROOM, WRAPPING};
use crate::datapath::bridge::{Bridge, Burst, Frame, Ingress};
use crate::datapath::fdb::{Buckets, EntryMeta, Key, Probe};
use crate::datapath::frame::{PRIORITY_SHIFT, TAG_LENGTH};
use crate::datapath::snapshot::{Backbone, Service, VlanView};
use crate::types::{MacAddr, PortNumber, PortSet};

const ADDRESS: usize = size_of::<MacAddr>();

/// How one customer port's frames get to other edges.
struct Wrapper<'a> {
    from: &'a Ingress<'a>,
    service: &'a Service,
    buckets: Buckets<'a>,
    view: VlanView,
    exits: PortSet,
    tag: u16,
    /// With no destination yet.
    wrapping: [u8; WRAPPING],
}

impl<'a> Wrapper<'a> {
    #[inline(always)]
    fn new((backbone, service): (&Backbone, &'a Service), from: &'a Ingress<'a>) -> Self {
        let snapshot = from.snapshot;
        let view = snapshot.vlan(service.vlan.get());
        let priority = u16::from(snapshot.layout().policy(from.port).priority);
        let tag = priority << PRIORITY_SHIFT | service.vlan.get();
        let exits = view.open - backbone.ports - snapshot.isolated_from(from.port);
        let wrapping = backbone::wrapping(MacAddr::BROADCAST, backbone, service, tag);
        Self { from, service, buckets: from.table.home_buckets(), view, exits, tag, wrapping }
    }

    /// Wraps a frame for an edge, and returns the port toward that. Otherwise it leaves the frame as
    /// it was. A static address has no entry in the FDB, and so is left to the slow path.
    #[inline(always)]
    fn wrap(&self, probe: impl Probe, frame: &mut impl Frame, edge: MacAddr) -> Option<PortNumber> {
        let key = Key::new(self.service.vlan, edge);
        let (port, meta) = self.buckets.find(probe, key).or_else(|| self.from.table.lookup(key))?;
        let rule = self.from.snapshot.port(port);
        let fits = frame.length() + WRAPPING <= usize::from(rule.longest + BACKBONE_ROOM);
        if !(fits && self.exits.contains(port) && meta.is_of(self.view.generation(rule))) {
            return None;
        }
        let mut wrapping = self.wrapping;
        wrapping[..ADDRESS].copy_from_slice(&edge.0);
        let tpid = self.from.snapshot.layout().policy(port).tpid;
        let Some(tpid) = tpid.filter(|_| rule.untagged != self.service.vlan.get()) else {
            return frame.replace_start(0, wrapping).then_some(port);
        };
        let (addresses, service_tag) = wrapping.split_at(2 * ADDRESS);
        let tag = u32::from(tpid) << u16::BITS | u32::from(self.tag);
        let mut tagged = [0; WRAPPING + TAG_LENGTH];
        tagged[..2 * ADDRESS].copy_from_slice(addresses);
        tagged[2 * ADDRESS..][..TAG_LENGTH].copy_from_slice(&tag.to_be_bytes());
        tagged[2 * ADDRESS + TAG_LENGTH..].copy_from_slice(service_tag);
        frame.replace_start(0, tagged).then_some(port)
    }
}

impl<F: Frame> Bridge<F> {
    #[inline(always)]
    pub(super) fn wrap_burst(
        &mut self,
        probe: impl Probe,
        burst: &mut Burst<F>,
        (backbone, service): (&Backbone, &Service),
        from: &Ingress<'_>,
    ) {
        let Findings { headers, sources, destinations, .. } = &mut *self.findings;
        let fdb = backbone.table.fdb();
        let buckets = fdb.home_buckets();
        let rule = from.snapshot.port(from.port);
        let wrapper = Wrapper::new((backbone, service), from);
        let is_open = from.leased && wrapper.view.open.contains(from.port);
        let count = burst.len();
        headers.read(burst);
        let longest = if is_open { rule.longest.into() } else { 0 };
        headers.put_into(service.number.get(), count.next_multiple_of(LANES), longest);
        headers.hash(count.next_multiple_of(LANES / 2), &buckets, sources, destinations);
        buckets.search(probe, count, [sources, destinations]);

        let learnt = Some((from.port, EntryMeta::new(rule.generation, fdb.tick())));
        // A customer that moves here makes what was found for later frames wrong.
        let mut has_moved = false;
        for (index, mut frame) in burst.drain(..).enumerate() {
            let source = sources.found(index);
            if source == learnt
                && !has_moved
                && let Some((_, meta)) = destinations.found(index)
                && let Some(edge) = meta.edge().and_then(|it| backbone.table.edge(it))
                && let Some(port) = wrapper.wrap(probe, &mut frame, edge)
            {
                self.out.enqueue(port, frame, from.counters);
            } else {
                has_moved |= source.is_some_and(|(port, _)| port != from.port);
                self.out.slow_path::<true>(frame, from);
            }
        }
    }
}
