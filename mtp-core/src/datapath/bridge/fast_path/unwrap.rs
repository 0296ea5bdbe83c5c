//! The fast path at a backbone edge, for the frames that other edges send to its customers.

use super::{Findings, LANES};
use crate::datapath::bridge::backbone::{BACKBONE_ROOM, SERVICE_TAG, WRAPPING, isid_of};
use crate::datapath::bridge::{Bridge, Burst, Frame, Ingress, tag};
use crate::datapath::fdb::{EntryMeta, Key, Probe};
use crate::datapath::frame::{Header, TAG_LENGTH, VLAN_BITS};
use crate::datapath::snapshot::{Backbone, Service, VlanView};
use crate::types::{MacAddr, PortNumber};

const ADDRESSES: usize = 12;
/// A burst remembers so many edges whose addresses need no learning.
const EDGES: usize = 64;

/// Whether most of a burst is for this edge. The rest then takes the slow path.
#[inline]
pub(super) fn is_mostly_ours(burst: &[impl Frame], backbone: &Backbone) -> bool {
    let ours = burst.iter().filter(|frame| frame.header().starts_with(&backbone.address.0));
    2 * ours.count() > burst.len()
}

/// Finds the service of each frame from one port.
struct Services<'a> {
    backbone: &'a Backbone,
    tpid: Option<u16>,
    native: u16,
    last: Option<&'a Service>,
}

impl<'a> Services<'a> {
    /// A frame's service, and the length of its wrapping.
    #[inline(always)]
    fn of(&mut self, frame: &impl Frame) -> Option<(&'a Service, usize)> {
        let header = Header(frame.header());
        let tag = header.tag_of(self.tpid);
        let length = WRAPPING + if tag.is_some() { TAG_LENGTH } else { 0 };
        let isid = isid_of(frame.start().get(..length)?)?;
        if self.last.is_none_or(|it| it.isid != isid) {
            self.last = self.backbone.service(isid);
        }
        let vlan = tag.map_or(self.native, |tag| tag & VLAN_BITS);
        let is_wrapped = header.ethertype(tag.is_some()) == SERVICE_TAG;
        Some((self.last.filter(|it| is_wrapped && it.vlan.get() == vlan)?, length))
    }
}

/// Whether the FDB has an edge's address on the port that it has come by, and is up to date.
#[inline]
fn is_learnt(edge: MacAddr, service: &Service, view: &VlanView, from: &Ingress<'_>) -> bool {
    let learnt = EntryMeta::new(view.generation(from.snapshot.port(from.port)), from.table.tick());
    view.open.contains(from.port)
        && from.table.lookup(Key::new(service.vlan, edge)) == Some((from.port, learnt))
}

impl<F: Frame> Bridge<F> {
    #[inline(never)]
    pub(super) fn unwrap_burst(
        &mut self,
        probe: impl Probe,
        burst: &mut Burst<F>,
        backbone: &Backbone,
        from: &Ingress<'_>,
    ) {
        let Findings { headers, sources, destinations, .. } = &mut *self.findings;
        let snapshot = from.snapshot;
        let rule = snapshot.port(from.port);
        let tpid = snapshot.layout().policy(from.port).tpid;
        let mut services = Services { backbone, tpid, native: rule.untagged, last: None };
        let buckets = backbone.table.fdb().home_buckets();
        probe.run(
            #[inline(always)]
            || {
                for (index, frame) in burst.iter().enumerate() {
                    let inner = services.of(frame).and_then(|(service, at)| {
                        Some((service.number.get(), Header(frame.start()[at..].first_chunk()?)))
                    });
                    headers.put(index, inner);
                }
                headers.hash(
                    burst.len().next_multiple_of(LANES / 2),
                    &buckets,
                    sources,
                    destinations,
                );
                buckets.search(probe, burst.len(), [sources, destinations]);
            },
        );
        let longest = usize::from(rule.longest + BACKBONE_ROOM) - WRAPPING;
        let mut view = (0, VlanView::default());
        let mut known = [0; EDGES];
        // A customer that moves makes what was found for later frames wrong.
        let mut is_sound = from.leased;
        for (index, mut frame) in burst.drain(..).enumerate() {
            let source = sources.found(index);
            let sender = MacAddr(Header(frame.header()).bytes(ADDRESSES / 2));
            let edge = source.and_then(|(_, meta)| backbone.table.fresh_edge(meta, sender));
            let mut decide = || -> Option<(PortNumber, usize)> {
                let edge = edge.filter(|_| frame.header().starts_with(&backbone.address.0))?;
                let (service, at) = services.of(&frame)?;
                let (port, meta) = destinations.found(index)?;
                if view.0 != service.vlan.get() {
                    view = (service.vlan.get(), snapshot.vlan(service.vlan.get()));
                }
                let mark = (edge as u32) << u16::BITS | u32::from(view.0);
                if known[edge % EDGES] != mark && !is_learnt(sender, service, &view.1, from) {
                    return None;
                }
                known[edge % EDGES] = mark;
                let exit = snapshot.port(port);
                let fits = (tag::SHORTEST..=longest.min(exit.longest.into()))
                    .contains(&(frame.length() - at));
                let is_there = service.ports.contains(port)
                    && view.1.open.contains(port)
                    && meta.is_of(exit.generation);
                (fits && is_there).then_some((port, at))
            };
            match decide().filter(|_| is_sound) {
                Some((port, at)) if frame.replace_start(at, []) => {
                    self.out.enqueue(port, frame, from.counters);
                }
                _ => {
                    is_sound &= source.is_none() || edge.is_some();
                    self.out.slow_path::<true>(frame, from);
                }
            }
        }
    }
}
