//! The snapshot as the fast path reads it: in place, and a word at a time.

use super::{PortRule, Snapshot, TreeRule, VlanRule};
use crate::types::PortSet;

#[derive(Clone, Copy)]
pub(crate) struct Rules<'a> {
    snapshot: &'a Snapshot,
    vlans: &'a [VlanRule],
    trees: &'a [TreeRule],
}

/// The rules that apply to one VLAN. It answers as a [`VlanView`](super::VlanView) does.
pub(crate) struct VlanRules<'a> {
    members: &'a PortSet,
    hosts: &'a PortSet,
    tree: &'a TreeRule,
}

impl Snapshot {
    #[inline(always)]
    pub(crate) fn rules(&self) -> Rules<'_> {
        Rules { snapshot: self, vlans: &self.layout.vlans, trees: &self.trees }
    }
}

impl<'a> Rules<'a> {
    /// A number that is not a VLAN of this switch has no rules, or no open port.
    #[inline(always)]
    pub fn vlan(&self, id: u16) -> Option<VlanRules<'a>> {
        let vlan = self.vlans.get(usize::from(id))?;
        let tree = self.trees.get(usize::from(vlan.tree))?;
        Some(VlanRules { members: &vlan.members, hosts: &self.snapshot.hosts, tree })
    }

    #[inline(always)]
    pub fn port(&self, port: u8) -> &'a PortRule {
        &self.snapshot.ports[usize::from(port)]
    }
}

impl VlanRules<'_> {
    /// One word of the set of ports that forward the VLAN.
    #[inline(always)]
    pub fn open_word(&self, word: usize) -> u64 {
        self.members.word(word) & (self.hosts.word(word) | self.tree.links.word(word))
    }

    /// The flushes of its tree, for [`PortRule::generation_after`].
    #[inline(always)]
    pub fn flushes(&self) -> u16 {
        self.tree.flushes
    }
}

impl PortRule {
    /// The generation that an address learnt on this port must bear to be current.
    #[inline(always)]
    pub fn generation_after(&self, flushes: u16) -> super::Generation {
        self.generation.plus(flushes & self.flushed_with_tree)
    }
}
