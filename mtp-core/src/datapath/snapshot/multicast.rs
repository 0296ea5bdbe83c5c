//! Which host ports want which multicast groups. Switch links get every group, so no failover changes this.
//!
//! The copies of a snapshot share it. A join copies only the shard that has its group.

use super::Snapshot;
use crate::datapath::groups::{Family, Group};
use crate::types::{PortSet, VlanId, VlanSet};
use foldhash::fast::FixedState;
use std::{collections::HashMap, sync::Arc};

const SHARDS: usize = 64;

type Shard = HashMap<(u16, Group), PortSet, FixedState>;

#[derive(Clone, Debug)]
pub(crate) struct Multicast {
    /// By VLAN id, up to the highest that snoops.
    vlans: Arc<Vec<Option<VlanGroups>>>,
    shards: [Arc<Shard>; SHARDS],
    /// A random odd number, so that no host can put all its groups into one shard.
    scatter: u64,
    /// How many of the groups are MAC addresses that MMRP has registered.
    pub addresses: usize,
    /// The ports that have `registration`.
    pub registering: PortSet,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct VlanGroups {
    pub families: [FamilyRule; 2],
    /// The ports that have asked MMRP for all groups.
    pub takes_all: PortSet,
}

/// The host ports that get an IP version's frames without having joined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FamilyRule {
    pub reports: PortSet,
    pub groups: PortSet,
}

impl Default for FamilyRule {
    fn default() -> Self {
        Self { reports: PortSet::ALL, groups: PortSet::ALL }
    }
}

impl Multicast {
    #[inline(always)]
    fn shard(&self, vlan: u16, group: Group) -> usize {
        let half = group.0.wrapping_mul(self.scatter).rotate_left(u32::BITS);
        let word = half ^ group.1 ^ u64::from(vlan).rotate_right(u16::BITS);
        (word.wrapping_mul(self.scatter) >> (u64::BITS - SHARDS.ilog2())) as usize
    }

    /// None unless the VLAN snoops.
    #[inline(always)]
    pub fn vlan(&self, id: u16) -> Option<&VlanGroups> {
        self.vlans.get(usize::from(id))?.as_ref()
    }

    #[inline(always)]
    pub fn members(&self, vlan: u16, group: Group) -> Option<&PortSet> {
        self.shards[self.shard(vlan, group)].get(&(vlan, group))
    }
}

impl Snapshot {
    /// None on a switch that neither snoops nor registers.
    #[inline(always)]
    pub(crate) fn multicast(&self) -> Option<&Multicast> {
        self.multicast.as_deref()
    }

    /// Each multicast group as text, with its VLAN and the host ports that have joined it, in order.
    pub fn multicast_groups(&self) -> Vec<(VlanId, String, PortSet)> {
        let shards = self.multicast().into_iter().flat_map(|it| &it.shards);
        let mut all: Vec<_> = shards.flat_map(|shard| shard.iter()).collect();
        all.sort_unstable_by_key(|(key, _)| *key);
        let row = |(&(vlan, group), &ports): (&(u16, Group), &PortSet)| {
            Some((VlanId::new(vlan)?, group.to_string(), ports))
        };
        all.into_iter().filter_map(row).collect()
    }

    fn edit_multicast(&mut self) -> Option<&mut Multicast> {
        self.generation += 1;
        self.multicast.as_mut().map(Arc::make_mut)
    }

    /// Says which VLANs snoop, and which ports register. `seed` picks the hash function.
    pub(crate) fn configure_multicast(&mut self, vlans: &VlanSet, registering: PortSet, seed: u64) {
        if vlans.is_empty() && registering.is_empty() {
            self.generation += u64::from(self.multicast.take().is_some());
            return;
        }
        self.multicast.get_or_insert_with(|| {
            let empty = Arc::new(Shard::with_hasher(FixedState::with_seed(seed)));
            let shards = std::array::from_fn(|_| empty.clone());
            Arc::new(Multicast {
                vlans: Arc::default(),
                shards,
                scatter: seed | 1,
                addresses: 0,
                registering,
            })
        });
        let Some(multicast) = self.edit_multicast() else { return };
        let mut rules = vec![None; vlans.iter().last().map_or(0, |last| last.index() + 1)];
        for vlan in vlans.iter() {
            rules[vlan.index()] = Some(multicast.vlan(vlan.get()).copied().unwrap_or_default());
        }
        multicast.vlans = Arc::new(rules);
        multicast.registering = registering;
    }

    fn edit_groups(&mut self, vlan: VlanId, change: impl FnOnce(&mut VlanGroups)) {
        let Some(&old) = self.multicast().and_then(|it| it.vlan(vlan.get())) else { return };
        let mut new = old;
        change(&mut new);
        if new != old
            && let Some(multicast) = self.edit_multicast()
        {
            Arc::make_mut(&mut multicast.vlans)[vlan.index()] = Some(new);
        }
    }

    pub(crate) fn set_family_rule(&mut self, vlan: VlanId, family: Family, rule: FamilyRule) {
        self.edit_groups(vlan, |groups| groups.families[family as usize] = rule);
    }

    pub(crate) fn set_takes_all(&mut self, vlan: VlanId, ports: PortSet) {
        self.edit_groups(vlan, |groups| groups.takes_all = ports);
    }

    pub(crate) fn members(&self, vlan: VlanId, group: Group) -> Option<PortSet> {
        self.multicast()?.members(vlan.get(), group).copied()
    }

    /// With None, the group is taken out of the table.
    pub(crate) fn set_members(&mut self, vlan: VlanId, group: Group, ports: Option<PortSet>) {
        let old = self.members(vlan, group);
        if old != ports
            && let Some(multicast) = self.edit_multicast()
        {
            let index = multicast.shard(vlan.get(), group);
            let shard = Arc::make_mut(&mut multicast.shards[index]);
            match ports {
                Some(ports) => shard.insert((vlan.get(), group), ports),
                None => shard.remove(&(vlan.get(), group)),
            };
            if group.ip().is_none() {
                multicast.addresses += usize::from(ports.is_some());
                multicast.addresses -= usize::from(old.is_some());
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn groups_whose_halves_are_alike_spread_over_the_shards() {
        let mut snapshot = Snapshot::default();
        snapshot.configure_multicast(&VlanSet::all(), PortSet::EMPTY, 0x9e37_79b9_7f4a_7c15);
        let multicast = snapshot.multicast().unwrap();
        let shards = (0..4096).map(|half| multicast.shard(1, Group(half, half)));
        assert_eq!(std::collections::BTreeSet::from_iter(shards).len(), SHARDS);
    }
}
