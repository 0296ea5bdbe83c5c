//! Applies settings, disturbing only what they change.

use super::{Engine, Loss, Status, port::Port, ranges};
use crate::datapath::snapshot::{Layout, Mode, VlanRule};
use crate::protocols::mtp::wire::VlanList;
use crate::settings::{PortSettings, Settings};
use crate::types::{Instant, PortSet, Root, RootId, VlanId, VlanSet};
use std::sync::Arc;

const FNV_OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
const FNV_PRIME: u64 = 0x0100_0000_01b3;

impl Engine {
    /// Applies new settings. A port that is new starts without carrier.
    pub fn reconfigure(&mut self, mut settings: Settings, now: Instant) {
        settings.ports.sort_by_key(|port| port.number);
        settings.groups.sort_by_key(VlanSet::first);
        settings.statics.sort();
        for gone in
            self.settings.clone().ports.iter().filter(|old| settings.port(old.number).is_none())
        {
            self.handle_carrier(gone.number, false, now);
            self.ports.retain(|port| port.number != gone.number);
        }
        let old = std::mem::replace(&mut self.settings, settings);
        for port in self.settings.ports.clone() {
            self.configure_port(port, now);
        }
        let regrouped = old.groups != self.settings.groups;
        if old.shortest != self.settings.shortest {
            self.change_unicast(&old.shortest, now);
        }
        self.assign_trees();
        for at in 0..self.ports.len() {
            self.update_port_state(at, now);
            self.update_unserved(at);
            self.join_trees(at);
            if regrouped || old.timers != self.settings.timers {
                self.ports[at].want_hello();
            }
        }
        // Not a slice at a time: a host that is learnt before its tree has the mode is not advertised.
        for tree in 0..self.forest.len() {
            if self.forest[tree].shortest && self.snapshot.mode(tree) == Mode::Tree {
                self.agree_on_unicast(
                    tree,
                    self.usable_ports(tree),
                    self.snapshot.links(tree),
                    now,
                );
            }
        }
        if regrouped {
            for link in &self.links {
                self.snapshot.forget_trees(link.port);
            }
        }
        self.publish_layout();
        self.border.news.hosts = PortSet::ALL;
    }

    /// Adds a port, or applies its new settings.
    fn configure_port(&mut self, new: PortSettings, now: Instant) {
        let number = new.number;
        let untagged = new.untagged;
        let longest = new.longest();
        match self.ports.binary_search_by_key(&number, |port| port.number) {
            Err(at) => self.ports.insert(at, Port::new(new, self.id, &mut self.random, now)),
            Ok(at) if self.ports[at].settings == new => return,
            Ok(at) => {
                let old = &self.ports[at].settings;
                let retagged = old.untagged != untagged || old.tagging != new.tagging;
                let carries_others = old.vlans != new.vlans;
                // Until the neighbour knew of it, its untagged frames would enter the wrong VLAN.
                if retagged || old.role != new.role || old.dialect != new.dialect {
                    self.lose_link(at, Loss::Local, now);
                }
                if carries_others && !retagged && self.ports[at].status == Status::Shared {
                    self.ports[at].carry_others_on_segment(&new.vlans);
                } else if self.link_at(number).is_none() && (retagged || carries_others) {
                    self.renew_nonce(at);
                }
                self.ports[at].configure(new, now);
                self.ports[at].want_hello();
            }
        }
        let rule = self.snapshot.edit_port(number);
        rule.untagged = untagged.map_or(0, VlanId::get);
        rule.longest = longest;
    }

    /// Follows a change of the shortest-path VLANs. A link's ends must agree at every instant on
    /// what an unmarked frame is, so a link that carries a VLAN concerned starts a new epoch. Hosts
    /// are learnt anew, and so advertised.
    fn change_unicast(&mut self, old: &VlanSet, now: Instant) {
        let new = &self.settings.shortest;
        let changed: VlanSet = old.without(new).chain(new.without(old)).collect();
        let concerns_all = old.is_empty() || new.is_empty();
        self.shortest = VlanList::encode(new);
        for at in 0..self.ports.len() {
            let port = &self.ports[at];
            let is_concerned = port.settings.vlans.intersects(&changed);
            if port.status.serves_hosts() && is_concerned {
                self.snapshot.reset_port(port.number, true);
            } else if port.is_link && (is_concerned || concerns_all) {
                self.lose_link(at, Loss::Local, now);
                self.renew_nonce(at);
            }
        }
    }

    /// Gives every VLAN its tree, and every tree this switch's id as a root.
    fn assign_trees(&mut self) {
        self.forest.release_vlans();
        let mut single = self.settings.vlans();
        self.groups = 0;
        for group in self.settings.groups.clone() {
            let Some(name) = group.first().filter(|_| group.len() > 1) else { continue };
            let carried: Vec<VlanId> = group.iter().filter(|&vlan| single.remove(vlan)).collect();
            let tree = self.set_up_tree((name, name), Some(group));
            for vlan in carried {
                self.forest.carry(vlan, tree);
            }
            self.groups = self.groups.wrapping_add(self.forest[tree].digest);
        }
        let vlans = Vec::from_iter(single.iter().map(|it| (it, self.settings.root_id(it))));
        // A tree that routes unicast has routes of its own.
        let routed = self.settings.shortest.clone();
        let are_alike = |a: &(VlanId, RootId), b: &(VlanId, RootId)| {
            (ranges::after(a.0), a.1) == (Some(b.0), b.1)
                && !routed.contains(a.0)
                && !routed.contains(b.0)
        };
        for alike in vlans.chunk_by(are_alike) {
            let last = alike[alike.len() - 1].0;
            let mut next = Some(alike[0].0);
            while let Some(first) = next {
                let tree = self.set_up_tree((first, last), None);
                for vlan in ranges::each(first, self.forest[tree].last) {
                    self.forest.carry(vlan, tree);
                }
                next = self.next_of(tree, last);
            }
        }
    }

    /// Configures the first tree of a range, or that of a VLAN group, and returns its index.
    fn set_up_tree(&mut self, (name, last): (VlanId, VlanId), group: Option<VlanSet>) -> usize {
        let index = self.first_tree_of(name, last);
        let tree = &mut self.forest[index];
        tree.own = Root::new(self.settings.root_id(name), self.id);
        tree.digest = group.as_ref().map_or(0, digest);
        tree.shortest = group.as_ref().map_or(self.settings.shortest.contains(name), |group| {
            group.is_subset_of(&self.settings.shortest)
        });
        tree.group = group.map(Arc::new);
        self.forest.reselect(index);
        index
    }

    /// Writes each VLAN's tree and member ports into the snapshot.
    fn publish_layout(&mut self) {
        let mut layout = Layout::of(&self.settings);
        for port in &self.ports {
            for vlan in port.settings.vlans.iter() {
                let Some(tree) = self.forest.carrying(vlan) else { continue };
                layout.vlans.resize(layout.vlans.len().max(vlan.index() + 1), VlanRule::default());
                layout.configured.resize(layout.vlans.len(), PortSet::EMPTY);
                layout.configured[vlan.index()].insert(port.number);
                layout.vlans[vlan.index()].members.set(port.number, !port.unserved.contains(vlan));
                layout.vlans[vlan.index()].tree = tree as u16;
                if port.settings.untagged != Some(vlan) {
                    layout.trunks.insert(port.number);
                }
            }
        }
        self.snapshot.set_layout(layout);
    }
}

/// FNV-1a over a VLAN group's ids, never 0. It is part of the wire format.
fn digest(group: &VlanSet) -> u64 {
    let bytes = group.iter().flat_map(|vlan| vlan.get().to_be_bytes());
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME);
    bytes.fold(FNV_OFFSET_BASIS, step).max(1)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_group_has_this_digest() {
        assert_eq!(super::digest(&"10-11".parse().unwrap()), 0xf686_a17f_6cbe_1562);
    }
}
