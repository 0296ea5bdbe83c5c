//! What the control plane writes into its snapshot.

use super::{CHUNK, Layout, PortRule, Snapshot, TreeRule};
use crate::datapath::fdb::Generation;
use crate::datapath::lag_map::LagMap;
use crate::types::{PortNumber, PortSet, VlanId, VlanSet};
use std::sync::Arc;

/// A third of the 2,048 generations, and odd: far from any count of flushes that was current, also
/// after a second regrouping, and no number of them below 2,048 comes round to the start.
const REGROUP_STEPS: u16 = 683;
/// An address is known to be behind a link for this many flushes, unless the sweeper stamps it anew.
const MAX_KEPT: u16 = 512;

impl Snapshot {
    pub(crate) fn set_layout(&mut self, layout: Layout) {
        if *self.layout != layout {
            self.layout = Arc::new(layout);
            self.generation += 1;
        }
    }

    pub(crate) fn set_lag_map(&mut self, lag_map: LagMap) {
        self.lag_map = Arc::new(lag_map);
        self.generation += 1;
    }

    /// Says which of its VLANs a port does not serve: others do, or its neighbour has not declared them.
    pub(crate) fn set_unserved(&mut self, port: PortNumber, old: &VlanSet, new: &VlanSet) {
        let mut layout = Layout::clone(&self.layout);
        for vlan in
            old.iter().chain(new.iter()).filter(|vlan| vlan.index() < self.layout.vlans.len())
        {
            let is_member = self.carries(vlan.get(), port) && !new.contains(vlan);
            layout.vlans[vlan.index()].members.set(port, is_member);
        }
        self.set_layout(layout);
    }

    /// Returns the port's rule for changing.
    pub(crate) fn edit_port(&mut self, port: PortNumber) -> &mut PortRule {
        self.generation += 1;
        self.ports_changed = self.generation;
        &mut self.ports[port.index()]
    }

    #[inline]
    pub(crate) fn set_expects_echoes(&mut self, expects: bool) {
        self.generation +=
            u64::from(std::mem::replace(&mut self.expects_echoes, expects) != expects);
    }

    pub(crate) fn set_holding(&mut self, port: PortNumber, holds: bool) {
        if self.holding.contains(port) != holds {
            self.holding.set(port, holds);
            self.edit_port(port);
        }
    }

    /// Says what a port is now used for, and forgets what it had learnt.
    pub(crate) fn reset_port(&mut self, port: PortNumber, serves_hosts: bool) {
        self.hosts.set(port, serves_hosts);
        let rule = self.edit_port(port);
        rule.generation = rule.generation.next(!serves_hosts);
        rule.flushed_with_tree = if serves_hosts { 0 } else { u16::MAX };
    }

    /// Says that a port is a switch link. What it has learnt as one is flushed when it opens.
    pub(crate) fn use_as_link(&mut self, port: PortNumber) {
        if !self.port(port).generation.is_of_link() {
            self.reset_port(port, false);
        }
    }

    /// Forgets what a link has learnt when VLANs change trees. The trees' counts of flushes may
    /// be close together, so one step could make an old generation current again.
    pub(crate) fn forget_trees(&mut self, port: PortNumber) {
        let rule = self.edit_port(port);
        rule.generation = rule.generation.plus(REGROUP_STEPS * Generation::STEP);
    }

    #[inline]
    pub(crate) fn close_link(&mut self, tree: usize, port: PortNumber) {
        if self.links(tree).contains(port) {
            self.set_links(tree, self.links(tree).without(port));
        }
        if !self.routed.is_empty() {
            self.stop_routing(tree, port);
        }
    }

    /// `base` is the tree of a route's VLANs. A route has no name.
    pub(crate) fn add_tree(&mut self, names: Option<(VlanId, VlanId)>, base: usize) {
        self.push_tree(TreeRule { names, base: base as u16, ..TreeRule::default() });
    }

    /// Ends a tree's range at `last`, and gives the rest, which begins at `from`, a copy of it.
    pub(crate) fn split_tree(&mut self, tree: usize, last: VlanId, from: VlanId) {
        let rule = self.trees[tree];
        let Some((first, end)) = rule.names else { return };
        self.edit_tree(tree).names = Some((first, last));
        let new = self.trees.len() as u16;
        let vlans = Arc::make_mut(&mut self.layout).vlans.iter_mut();
        for vlan in vlans.take(end.index() + 1).skip(from.index()) {
            if usize::from(vlan.tree) == tree {
                vlan.tree = new;
            }
        }
        self.push_tree(TreeRule { names: Some((from, end)), ..rule });
    }

    fn push_tree(&mut self, rule: TreeRule) {
        self.trees.push(rule);
        if !self.routed.is_empty() {
            self.routed.push(PortSet::EMPTY);
        }
        self.chunks_changed.resize(self.trees.len().div_ceil(CHUNK), 0);
        self.edit_tree(self.trees.len() - 1);
    }

    pub(crate) fn links(&self, tree: usize) -> PortSet {
        self.trees[tree].links
    }

    pub(crate) fn set_links(&mut self, tree: usize, links: PortSet) {
        self.edit_tree(tree).links = links;
    }

    /// Flushes what a tree's links have learnt. Unless it `forgets`, frames for those addresses are
    /// flooded to links only.
    pub(crate) fn flush(&mut self, tree: usize, forgets: bool) {
        let rule = self.edit_tree(tree);
        rule.flushes = rule.flushes.wrapping_add(Generation::STEP);
        rule.kept = if forgets { 0 } else { MAX_KEPT.min(rule.kept + 1) };
    }

    /// Forgets the addresses that a tree has flushed.
    pub(crate) fn forget_flushed(&mut self, tree: usize) {
        if self.trees[tree].kept > 0 {
            self.edit_tree(tree).kept = 0;
        }
    }

    #[inline]
    pub(super) fn edit_tree(&mut self, tree: usize) -> &mut TreeRule {
        self.generation += 1;
        self.chunks_changed[tree / CHUNK] = self.generation;
        &mut self.trees[tree]
    }
}
