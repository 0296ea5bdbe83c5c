//! All that the forwarding path knows of the protocol: which ports are open, for what.
//!
//! The engine keeps the master copy. Forwarding cores read a copy that never changes under them.

mod backbone;
mod border;
mod edit;
mod isolation;
mod layout;
mod multicast;
mod routes;
mod rules;

pub use backbone::CustomerRow;
pub(crate) use backbone::{Backbone, Place, Service};
pub(crate) use layout::{Layout, Mirror, VlanRule};
pub(crate) use multicast::{FamilyRule, Multicast};
pub(crate) use routes::{Mode, Routing};

use crate::datapath::fdb::{EntryMeta, Generation};
use crate::datapath::lag_map::LagMap;
use crate::settings::StaticEntry;
use crate::types::{MacAddr, PortNumber, PortSet, VlanId, VlanSet};
use std::sync::Arc;

/// Trees are copied in chunks of this many, and only the chunks that changed.
const CHUNK: usize = 32;

/// Which ports forward each VLAN, and all else that the control plane tells the bridge.
#[derive(Clone, Debug)]
pub struct Snapshot {
    /// Rises with every change.
    generation: u64,
    layout: Arc<Layout>,
    /// LACP's filter: which members of each LAG take frames in and send them.
    lag_map: Arc<LagMap>,
    /// The ports that serve hosts.
    hosts: PortSet,
    /// The ports that may be about to, and so hold their first frames.
    holding: PortSet,
    /// The ports whose hosts must not reach each other.
    isolated: PortSet,
    /// A tree has just changed, so a host's own frame may come back by a link.
    expects_echoes: bool,
    ports: [PortRule; 256],
    ports_changed: u64,
    trees: Vec<TreeRule>,
    /// By tree: the links on which both ends route its unicast. Empty while none ever has.
    routed: Vec<PortSet>,
    chunks_changed: Vec<u64>,
    border: border::Border,
    multicast: Option<Arc<Multicast>>,
    backbone: Option<Arc<Backbone>>,
    backbone_vlans: Option<Arc<VlanSet>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PortRule {
    /// The native VLAN, or 0.
    pub untagged: u16,
    /// The longest frame, not counting its tag.
    pub longest: u16,
    /// Changes when the port forgets its addresses.
    pub generation: Generation,
    /// All ones on a switch link, whose addresses go when their tree is flushed.
    pub flushed_with_tree: u16,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct TreeRule {
    /// Of a route, its children.
    links: PortSet,
    flushes: u16,
    /// How many of the last flushes have moved no host to another kind of port.
    kept: u16,
    /// Its first and last VLAN. None for a route.
    names: Option<(VlanId, VlanId)>,
    mode: Mode,
    /// Of a route: its next hop, and the tree of its VLANs.
    next: Option<PortNumber>,
    base: u16,
}

/// One VLAN as the forwarding path sees it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct VlanView {
    pub open: PortSet,
    flushes: u16,
}

impl VlanView {
    /// Leaves open only the ports by which a frame from this one may leave.
    #[inline(always)]
    pub fn seen_from(self, port: PortNumber) -> Self {
        let open = if self.open.contains(port) { self.open.without(port) } else { PortSet::EMPTY };
        Self { open, ..self }
    }

    /// The generation that an address learnt on this port must bear to be current.
    #[inline(always)]
    pub fn generation(&self, port: &PortRule) -> Generation {
        port.generation_after(self.flushes)
    }
}

/// It writes nothing if both are the same already.
#[inline]
fn share<T>(ours: &mut Option<Arc<T>>, theirs: &Option<Arc<T>>) {
    if ours.as_ref().map(Arc::as_ptr) != theirs.as_ref().map(Arc::as_ptr) {
        ours.clone_from(theirs);
    }
}

impl Default for Snapshot {
    /// Every port is blocked.
    fn default() -> Self {
        Self {
            generation: 0,
            layout: Arc::default(),
            lag_map: Arc::default(),
            hosts: PortSet::EMPTY,
            holding: PortSet::EMPTY,
            isolated: PortSet::EMPTY,
            expects_echoes: false,
            ports: [PortRule::default(); 256],
            ports_changed: 0,
            trees: Vec::new(),
            routed: Vec::new(),
            chunks_changed: Vec::new(),
            border: border::Border::default(),
            multicast: None,
            backbone: None,
            backbone_vlans: None,
        }
    }
}

impl Snapshot {
    /// A number that rises with every change.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// The ports that forward a VLAN's frames, in and out.
    pub fn open_ports(&self, vlan: VlanId) -> PortSet {
        self.vlan(vlan.get()).open
    }

    /// The ports that serve hosts. Any other open port is a switch link.
    pub fn host_ports(&self) -> PortSet {
        self.hosts
    }

    /// Which ports are members of a LAG, and which of those are in use.
    #[inline(always)]
    pub fn lag_map(&self) -> &LagMap {
        &self.lag_map
    }

    /// The configured static FDB entries, sorted.
    pub fn statics(&self) -> &[StaticEntry] {
        &self.layout.statics
    }

    /// Makes this copy equal to a later one, at a cost in step with what changed.
    pub fn catch_up(&mut self, later: &Self) {
        if !Arc::ptr_eq(&self.layout, &later.layout) {
            self.layout = later.layout.clone();
        }
        if !Arc::ptr_eq(&self.lag_map, &later.lag_map) {
            self.lag_map = later.lag_map.clone();
        }
        share(&mut self.multicast, &later.multicast);
        share(&mut self.backbone, &later.backbone);
        share(&mut self.backbone_vlans, &later.backbone_vlans);
        if self.border != later.border {
            self.border = later.border;
        }
        self.expects_echoes = later.expects_echoes;
        if later.ports_changed > self.generation {
            self.hosts = later.hosts;
            self.holding = later.holding;
            self.isolated = later.isolated;
            self.ports_changed = later.ports_changed;
            // Lines left unwritten stay in the forwarding cores' caches.
            for (ours, theirs) in self.ports.chunks_mut(8).zip(later.ports.chunks(8)) {
                if ours != theirs {
                    ours.copy_from_slice(theirs);
                }
            }
        }
        self.trees.resize(later.trees.len(), TreeRule::default());
        self.routed.resize(later.routed.len(), PortSet::EMPTY);
        for trees in later.chunks_since(self.generation) {
            self.trees[trees.clone()].copy_from_slice(&later.trees[trees.clone()]);
            if let Some(routed) = later.routed.get(trees.clone()) {
                self.routed[trees].copy_from_slice(routed);
            }
        }
        self.chunks_changed.clone_from(&later.chunks_changed);
        self.generation = later.generation;
    }

    /// A VLAN for each tree in which a switch link has opened since an earlier copy. If the
    /// VLANs themselves have changed, all of them.
    pub fn opened_since(&self, earlier: &Self) -> Vec<VlanId> {
        if !Arc::ptr_eq(&self.layout, &earlier.layout) {
            return (1..self.layout.vlans.len() as u16).filter_map(VlanId::new).collect();
        }
        let before =
            |tree: usize| earlier.trees.get(tree).map_or(PortSet::EMPTY, |rule| rule.links);
        let changed = self.chunks_since(earlier.generation).flatten();
        let opened = changed.filter(|&tree| !(self.trees[tree].links - before(tree)).is_empty());
        let ranges = opened.filter_map(|tree| self.trees[tree].names);
        ranges.flat_map(|(first, last)| first.get()..=last.get()).filter_map(VlanId::new).collect()
    }

    fn chunks_since(&self, generation: u64) -> impl Iterator<Item = std::ops::Range<usize>> + '_ {
        (0..self.chunks_changed.len())
            .filter(move |&chunk| self.chunks_changed[chunk] > generation)
            .map(|chunk| chunk * CHUNK..self.trees.len().min((chunk + 1) * CHUNK))
    }
}

/// What the forwarding path reads.
impl Snapshot {
    /// Takes any 12 bits: what is not a VLAN of this switch has no open port.
    #[inline(always)]
    pub(crate) fn vlan(&self, id: u16) -> VlanView {
        let Some(vlan) = self.layout.vlans.get(usize::from(id)) else { return VlanView::default() };
        let Some(tree) = self.trees.get(usize::from(vlan.tree)) else { return VlanView::default() };
        VlanView { open: vlan.members & (self.hosts | tree.links), flushes: tree.flushes }
    }

    /// Whether a frame by this port that has the source of one of our hosts is likely to be its own.
    #[inline]
    pub(crate) fn expects_echoes(&self, port: PortNumber) -> bool {
        self.expects_echoes && !self.hosts.contains(port)
    }

    /// Whether the port is configured for the VLAN, open or not.
    pub(crate) fn carries(&self, id: u16, port: PortNumber) -> bool {
        self.layout.configured.get(usize::from(id)).is_some_and(|ports| ports.contains(port))
    }

    /// Whether a port, or the LAG that it is a member of, holds its first frames.
    #[inline(always)]
    pub(crate) fn holds_frames(&self, port: PortNumber) -> bool {
        self.holding.contains(self.lag_map.bridge_port(port))
    }

    /// The ports that may carry a customer's control frames: links, tunnel ports and 0x88a8 trunks.
    pub(crate) fn provider_ports(&self) -> PortSet {
        // A prototype would take a tagged MTP frame for its own.
        PortSet::ALL - (self.hosts - self.layout.unusual) - self.layout.classic
    }

    /// Whether the port serves hosts, and has no tagged VLAN.
    pub(crate) fn is_access_port(&self, port: PortNumber) -> bool {
        (self.hosts - self.layout.trunks).contains(port)
    }

    #[inline(always)]
    pub(crate) fn port(&self, port: PortNumber) -> &PortRule {
        &self.ports[port.index()]
    }

    #[inline(always)]
    pub(crate) fn layout(&self) -> &Layout {
        &self.layout
    }

    pub(crate) fn static_port(&self, vlan: u16, mac: MacAddr) -> Option<PortNumber> {
        let statics = self.statics();
        let at = statics.binary_search_by_key(&(vlan, mac), |entry| (entry.vlan.get(), entry.mac));
        at.ok().map(|at| statics[at].port)
    }

    /// Whether an address learnt with this metadata still counts.
    pub(crate) fn is_current(&self, vlan: VlanId, port: PortNumber, meta: EntryMeta) -> bool {
        let view = self.vlan(vlan.get());
        view.open.contains(port) && meta.is_of(view.generation(self.port(port)))
    }

    /// The generation for an address that is behind this host port, or else behind some link.
    #[inline]
    pub(crate) fn in_doubt(&self, view: &VlanView, port: PortNumber) -> Generation {
        self.port(port).generation.of_link().plus(view.flushes)
    }

    /// Whether an address that no longer counts is still behind its port or some switch link, since
    /// only the tree has changed. If so, it returns metadata that says the same for as long as can be.
    #[inline]
    pub(crate) fn behind_links(
        &self,
        vlan: u16,
        port: PortNumber,
        meta: EntryMeta,
    ) -> Option<EntryMeta> {
        let tree = self.trees.get(usize::from(self.layout.vlans.get(usize::from(vlan))?.tree))?;
        let generation = self.port(port).generation.of_link().plus(tree.flushes);
        let flushes = meta.flushes_before(generation).filter(|_| tree.mode == Mode::Tree)?;
        let fresh = if flushes > 1 { meta.one_flush_before(generation) } else { meta };
        (flushes <= tree.kept).then_some(fresh)
    }
}
