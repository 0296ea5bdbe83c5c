//! The fast path's third pass, on a switch where some VLAN takes shortest paths.

use super::Findings;
use super::egress::Egress;
use crate::datapath::bridge::{BURST, Ingress};
use crate::datapath::fdb::{EntryMeta, Remote};
use crate::datapath::snapshot::{Mode, Routing, Snapshot, VlanView};
use crate::types::{PortNumber, PortSet};

/// A frame's VLAN, and whether it bears a tag.
type Form = (u16, bool);
/// What a search of the FDB has found.
type Found = Option<(PortNumber, EntryMeta)>;

impl Findings {
    #[inline(never)]
    pub(super) fn decide_by_route(&mut self, count: usize, from: &Ingress<'_>) {
        let form = |index: usize| (self.headers.vlans[index], self.headers.are_tagged[index]);
        let mut by_route = ByRoute::new(form(0), from);
        for index in 0..count.min(BURST) {
            if form(index) != by_route.form {
                by_route = ByRoute::new(form(index), from);
            }
            self.egresses[index] = by_route.egress(
                self.sources.found(index),
                self.destinations.found(index),
                self.headers.source(index).mac().is_station(),
            );
        }
    }
}

/// Decides for frames of one form from one port.
struct ByRoute<'a> {
    snapshot: &'a Snapshot,
    port: PortNumber,
    form: Form,
    /// Its open ports are those that the fast path may send to.
    view: VlanView,
    routing: Routing,
    /// The frames come from a link by a route, so their sources are not learnt.
    in_transit: bool,
    /// What a source's entry holds if the slow path would not change it.
    learnt: Found,
    /// The last answer. All the hosts of one switch have the same entry.
    last: (Found, Egress),
}

impl<'a> ByRoute<'a> {
    /// It leaves the ports with other tags to the slow path, and keeps routed unicast off the tree.
    #[inline(always)]
    fn new(form @ (vlan, _): Form, from: &Ingress<'a>) -> Self {
        let Ingress { snapshot, port, .. } = *from;
        let whole = snapshot.vlan(vlan);
        let hosts = snapshot.host_ports();
        let unusual = snapshot.layout().unusual;
        let mut routing = snapshot.routing(vlan);
        let in_transit = routing.links.contains(port);
        let mut view = whole.seen_from(port);
        view.open = match routing.mode {
            _ if in_transit => whole.open & hosts,
            Mode::Shortest if !hosts.contains(port) => PortSet::EMPTY,
            _ => view.open - routing.links,
        } - unusual
            - snapshot.isolated_from(port);
        routing.links = routing.links - unusual;
        if !in_transit && !(whole.open & hosts).contains(port) {
            routing = Routing::default();
        }
        let meta = EntryMeta::new(whole.generation(snapshot.port(port)), from.table.tick());
        let learnt = Some((port, meta));
        let last = (None, Egress::SLOW_PATH);
        Self { snapshot, port, form, view, routing, in_transit, learnt, last }
    }

    #[inline(always)]
    fn egress(&mut self, source: Found, destination: Found, is_good_source: bool) -> Egress {
        if self.last.0 != destination {
            let (vlan, is_tagged) = self.form;
            let egress = self.way_to(destination).map(|to| {
                let wants_tag = self.snapshot.port(to).untagged != vlan;
                Egress::new(to.get(), wants_tag != is_tagged, false)
            });
            self.last = (destination, egress.unwrap_or(Egress::SLOW_PATH));
        }
        let needs_no_learning =
            if self.in_transit { is_good_source } else { source == self.learnt };
        if needs_no_learning { self.last.1 } else { Egress::SLOW_PATH }
    }

    #[inline(always)]
    fn way_to(&self, destination: Found) -> Option<PortNumber> {
        let entry @ (port, meta) = destination?;
        if let Some(route) = Remote::of(entry) {
            let came_by = self.in_transit.then_some(self.port);
            return self.snapshot.next_hop(&self.routing, route, came_by);
        }
        let is_current = meta.is_of(self.view.generation(self.snapshot.port(port)));
        (is_current && self.view.open.contains(port)).then_some(port)
    }
}
