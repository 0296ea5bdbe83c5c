//! The fast path at a backbone edge, for the frames that other edges send to its customers.

use super::{Findings, LANES};
use crate::datapath::bridge::backbone::{BACKBONE_ROOM, SERVICE_TAG, WRAPPING, isid_of};
use crate::datapath::bridge::{Bridge, Burst, Frame, Ingress, tag};
use crate::datapath::fdb::{Buckets, EntryMeta, Key, Probe};
use crate::datapath::frame::{Header, TAG_LENGTH, VLAN_BITS};
use crate::datapath::snapshot::{Backbone, Service, VlanView};
use crate::types::{MacAddr, PortNumber};

/// Whether most of a burst is for this edge. The rest then takes the slow path.
#[inline]
pub(super) fn is_mostly_ours(burst: &[impl Frame], backbone: &Backbone) -> bool {
    let ours = burst.iter().filter(|frame| frame.header().starts_with(&backbone.address.0));
    2 * ours.count() > burst.len()
}

/// What is known of one backbone port. It keeps the last frame's service and VLAN.
struct Unwrapper<'a> {
    from: &'a Ingress<'a>,
    backbone: &'a Backbone,
    buckets: Buckets<'a>,
    tpid: Option<u16>,
    native: u16,
    /// The longest customer's frame that may come in.
    longest: usize,
    service: Option<&'a Service>,
    vlan: u16,
    view: VlanView,
    /// What the sending edge's entry holds if learning would not change it. None if the port is blocked.
    learnt: Option<(PortNumber, EntryMeta)>,
}

impl<'a> Unwrapper<'a> {
    #[inline(always)]
    fn new(backbone: &'a Backbone, from: &'a Ingress<'a>) -> Self {
        let rule = from.snapshot.port(from.port);
        Self {
            from,
            backbone,
            buckets: from.table.home_buckets(),
            tpid: from.snapshot.layout().policy(from.port).tpid,
            native: rule.untagged,
            longest: usize::from(rule.longest + BACKBONE_ROOM) - WRAPPING,
            service: None,
            vlan: 0,
            view: VlanView::default(),
            learnt: None,
        }
    }

    /// A frame's service, and the length of its wrapping.
    #[inline(always)]
    fn service_of(&mut self, frame: &impl Frame) -> Option<(&'a Service, usize)> {
        let header = Header(frame.header());
        let tag = header.tag_of(self.tpid);
        let length = WRAPPING + if tag.is_some() { TAG_LENGTH } else { 0 };
        let isid = isid_of(frame.start().get(..length)?)?;
        if self.service.is_none_or(|it| it.isid != isid) {
            self.service = self.backbone.service(isid);
        }
        let vlan = tag.map_or(self.native, |tag| tag & VLAN_BITS);
        let is_wrapped = header.ethertype(tag.is_some()) == SERVICE_TAG;
        Some((self.service.filter(|it| is_wrapped && it.vlan.get() == vlan)?, length))
    }

    #[cold]
    fn enter(&mut self, vlan: u16) {
        let Ingress { snapshot, port, table, leased, .. } = *self.from;
        self.vlan = vlan;
        self.view = snapshot.vlan(vlan);
        let meta = EntryMeta::new(self.view.generation(snapshot.port(port)), table.tick());
        self.learnt = (leased && self.view.open.contains(port)).then_some((port, meta));
    }

    /// Takes a frame's wrapping off, if it is for this edge, its sender needs no learning, and its
    /// customer's entry still counts. Otherwise it leaves the frame as it was.
    #[inline(always)]
    fn unwrap(
        &mut self,
        probe: impl Probe,
        frame: &mut impl Frame,
        (port, meta): (PortNumber, EntryMeta),
    ) -> bool {
        let Some((service, at)) = self.service_of(frame) else { return false };
        if self.vlan != service.vlan.get() {
            self.enter(service.vlan.get());
        }
        let sender = Key::from_frame(self.vlan, Header(frame.header()).source());
        let found = self.buckets.find(probe, sender).or_else(|| self.from.table.lookup(sender));
        let exit = self.from.snapshot.port(port);
        let lengths = tag::SHORTEST..=self.longest.min(exit.longest.into());
        found.is_some()
            && found == self.learnt
            && frame.header().starts_with(&self.backbone.address.0)
            && lengths.contains(&(frame.length() - at))
            && service.ports.contains(port)
            && self.view.open.contains(port)
            && meta.is_of(exit.generation)
            && frame.replace_start(at, [])
    }
}

impl<F: Frame> Bridge<F> {
    #[inline(always)]
    pub(super) fn unwrap_burst(
        &mut self,
        probe: impl Probe,
        burst: &mut Burst<F>,
        backbone: &Backbone,
        from: &Ingress<'_>,
    ) {
        let Findings { headers, sources, destinations, .. } = &mut *self.findings;
        let mut unwrapper = Unwrapper::new(backbone, from);
        let buckets = backbone.table.fdb().home_buckets();
        for (index, frame) in burst.iter().enumerate() {
            let inner = unwrapper.service_of(frame).and_then(|(service, at)| {
                Some((service.number.get(), Header(frame.start()[at..].first_chunk()?)))
            });
            headers.put(index, inner);
        }
        headers.hash(burst.len().next_multiple_of(LANES / 2), &buckets, sources, destinations);
        buckets.search(probe, burst.len(), [sources, destinations]);

        // A customer that moves makes what was found for later frames wrong.
        let mut has_moved = false;
        for (index, mut frame) in burst.drain(..).enumerate() {
            let source = sources.found(index);
            let sender = MacAddr(Header(frame.header()).bytes(size_of::<MacAddr>()));
            let is_known = source.is_some_and(|(_, meta)| backbone.table.is_fresh(meta, sender));
            if is_known
                && !has_moved
                && let Some(entry @ (port, _)) = destinations.found(index)
                && unwrapper.unwrap(probe, &mut frame, entry)
            {
                self.out.enqueue(port, frame, from.counters);
            } else {
                has_moved |= source.is_some() && !is_known;
                self.out.slow_path::<true>(frame, from);
            }
        }
    }
}
