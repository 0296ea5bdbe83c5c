//! The engine's tables, for people and scripts.

use super::select::{Path, offered};
use super::{Engine, Status, link_vlans, recompute::duplicate_root};
use crate::settings::{Dialect, Keep};
use crate::types::{
    Instant, PortId, PortNumber, PortSet, Role, RootId, SwitchId, Vid, VlanId, VlanSet,
};
use serde::{Deserialize, Serialize};

/// One VLAN's tree as one switch holds it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VidsRow {
    /// The VLAN.
    pub vlan: VlanId,
    /// The primary VID: the path to the root that is in use.
    pub pvid: String,
    /// The port that leads toward the root, or `None` on the root itself.
    pub pvid_port: Option<PortNumber>,
    /// The main VIDs of the best root, best first.
    pub main: Vec<String>,
    /// The further paths to that root, which are not offered to neighbours.
    pub backup: Vec<String>,
    /// The main VIDs of the second-best root.
    pub standby: Vec<String>,
    /// The neighbours that reach the root through this switch.
    pub children: Vec<Child>,
    /// The tree's name: the lowest VLAN of the VLAN group, or the VLAN itself.
    pub tree: VlanId,
    /// The switch that is the root.
    pub root_switch: SwitchId,
    /// The PVID's cost.
    pub cost: u32,
    /// The ports by which the main VIDs came in, in their order.
    pub main_ports: Vec<PortNumber>,
    /// The switch links that forward.
    pub forwarding: Vec<PortNumber>,
    /// What is wrong with the tree, in words.
    pub warnings: Vec<String>,
}

/// A neighbour that reaches the root through this switch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Child {
    /// Our port that leads to it.
    pub port: PortNumber,
    /// The best VID that we offer it.
    pub vid: String,
}

/// One port's state, as MTP sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PortView {
    /// The port's number.
    pub number: PortNumber,
    /// What the port has turned out to be. `auto` while that is not known.
    pub role: Role,
    /// The role that the settings give it.
    pub configured_role: Role,
    /// What it is doing.
    pub status: Status,
    /// The status in words.
    pub reason: String,
    /// Its native VLAN.
    pub vlan: Option<VlanId>,
    /// The VLANs that it carries with a tag.
    pub tagged: VlanSet,
    /// The type of its VLAN tags. None on a tunnel port.
    pub tpid: Option<u16>,
    /// The VLANs that are blocked because the neighbour does not carry them in the same way, or
    /// another port serves them.
    pub closed_vlans: VlanSet,
    /// Its configured cost.
    pub cost: u32,
    /// The MTP ports that it hears.
    pub neighbours: Vec<PortId>,
}

/// Another MTP port that one of ours hears.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Neighbour {
    /// Our port that hears it.
    pub port: PortNumber,
    /// Its switch's name. Empty if it has none, or does not say.
    pub name: String,
    /// Its switch's id.
    pub switch: SwitchId,
    /// Its number on that switch.
    pub its_port: PortNumber,
    /// Its configured role.
    pub its_role: Role,
    /// Whether it hears our port, under the port's present nonce.
    pub hears_us: bool,
    /// The status of our port.
    pub status: Status,
    /// The time between its hellos, as it states it.
    pub hello_seconds: f64,
    /// The time since its last hello.
    pub heard_seconds_ago: f64,
}

impl Engine {
    /// The other MTP ports that a port hears.
    pub fn heard_on(&self, number: PortNumber, now: Instant) -> Vec<Neighbour> {
        let port = self.port_at(number).map(|at| &self.ports[at]).filter(|port| port.carrier);
        let Some(port) = port else { return Vec::new() };
        let rows = port.peers.iter().map(|peer| Neighbour {
            port: number,
            name: String::from_utf8_lossy(&peer.name).into_owned(),
            switch: peer.id.switch,
            its_port: peer.id.port,
            its_role: peer.role,
            hears_us: peer.heard_us == Some(port.nonce),
            status: port.status,
            hello_seconds: peer.interval.as_secs_f64(),
            heard_seconds_ago: (now - peer.heard_at).as_secs_f64(),
        });
        rows.collect()
    }

    /// A VLAN's tree, or `None` if no port carries the VLAN.
    pub fn vids(&self, vlan: VlanId) -> Option<VidsRow> {
        let index = self.forest.carrying(vlan)?;
        let tree = &self.forest[index];
        let pvid = tree.pvid();
        let roots: Vec<&[Path]> = tree.main.chunk_by(|a, b| a.vid.root() == b.vid.root()).collect();
        let mut all = Vec::new();
        self.select(index, Keep { main_vids: usize::MAX, roots: 1 }, &mut all);
        let texts = |paths: &[Path]| paths.iter().map(|path| path.vid.to_string()).collect();
        let child = |port: PortNumber| {
            let link = &self.links[self.link_at(port)?];
            if !link.slots[index].is_claimed() {
                return None;
            }
            Some(Child { port, vid: offered(&tree.main, port).next()?.through(port)?.to_string() })
        };
        let warnings = [
            duplicate_root(&tree.main).map(|id| super::Event::DuplicateRoot { tree: vlan, id }),
            pvid.vid.is_at_hop_limit().then_some(super::Event::HopLimit { tree: vlan }),
            self.identity.duplicate().map(|id| super::Event::DuplicateSwitch { id }),
        ];
        Some(VidsRow {
            vlan,
            pvid: pvid.vid.to_string(),
            pvid_port: pvid.port,
            main: texts(roots[0]),
            backup: texts(all.get(roots[0].len()..).unwrap_or_default()),
            standby: texts(roots.get(1).copied().unwrap_or_default()),
            children: self.usable_ports(index).iter().filter_map(child).collect(),
            tree: if tree.group.is_some() { tree.name } else { vlan },
            root_switch: pvid.vid.root().switch(),
            cost: pvid.vid.cost(),
            main_ports: roots[0].iter().filter_map(|path| path.port).collect(),
            forwarding: self.snapshot.links(index).iter().collect(),
            warnings: warnings.iter().flatten().map(ToString::to_string).collect(),
        })
    }

    /// The tree of every VLAN that some port carries.
    pub fn all_vids(&self) -> Vec<VidsRow> {
        self.settings.vlans().iter().filter_map(|vlan| self.vids(vlan)).collect()
    }

    /// The switch links that are up, and the port at the far end of each.
    pub fn neighbours(&self) -> impl Iterator<Item = (PortNumber, PortId)> + '_ {
        let up = self.ports.iter().filter(|port| port.status == Status::Up);
        up.map(|port| (port.number, port.peers[0].id))
    }

    /// The switch that is a VLAN's root of this id, going by ourselves and by some links' offers.
    pub fn root_switch(&self, vlan: VlanId, id: RootId, links: PortSet) -> Option<SwitchId> {
        let index = self.forest.carrying(vlan)?;
        let usable = self.usable_ports(index) & links;
        let offers = self
            .links
            .iter()
            .filter(|link| usable.contains(link.port))
            .flat_map(|link| &link.slots[index].offers);
        let own = self.forest[index].own;
        let root = if own.id() == id {
            own
        } else {
            offers.map(Vid::root).filter(|root| root.id() == id).min()?
        };
        Some(root.switch())
    }

    /// A port's status, or `None` if there is no such port.
    pub fn status(&self, port: PortNumber) -> Option<Status> {
        self.port_at(port).map(|at| self.ports[at].status)
    }

    /// A port's state, or `None` if there is no such port.
    pub fn port_view(&self, number: PortNumber) -> Option<PortView> {
        let at = self.port_at(number)?;
        let port = &self.ports[at];
        let settings = &port.settings;
        let (mut closed_vlans, why) = self.blocked_vlans(at);
        let mut reason = port.status.to_string();
        if !closed_vlans.is_empty() {
            reason += &format!("; VLAN {closed_vlans} closed: {why}");
        }
        if port.status.serves_hosts() && !port.undeclared().is_subset_of(&closed_vlans) {
            reason += "; the tagged VLANs that its neighbour has not declared are closed";
            closed_vlans.add_all(&port.undeclared());
        }
        if port.status == Status::Up {
            let other = link_vlans::other_unicast(&self.settings, port);
            let why = if settings.dialect == Dialect::Native {
                "only one end is set to shortest"
            } else {
                "the classic dialect has no shortest paths"
            };
            if !other.is_empty() {
                reason += &format!("; VLAN {other} keeps to the tree: {why}");
            }
            if let Some((ours, theirs)) = port.unequal_mtus() {
                reason += &format!("; the MTU is {ours} here and {theirs} at the neighbour");
            }
        } else if port.status == Status::Listening && port.was_link {
            reason += "; it was a switch link, so for 10 s; see: mtpctl port resume";
        } else if port.is_kept_from_link() {
            reason +=
                "; it is no switch link, since an old bridge spoke on it; see: mtpctl port resume";
        } else if port.is_link
            && self.settings.keys.is_empty()
            && port.peers.iter().any(|peer| peer.has_key)
        {
            reason += "; it has a key, and this switch has none";
        }
        Some(PortView {
            number,
            role: match settings.role {
                Role::Auto if port.is_link => Role::Switch,
                Role::Auto if port.status.serves_hosts() => Role::Host,
                role => role,
            },
            configured_role: settings.role,
            status: port.status,
            reason,
            vlan: settings.untagged,
            tagged: settings.tagged(),
            tpid: settings.tagging.tpid(),
            closed_vlans,
            cost: settings.cost,
            neighbours: if port.carrier {
                port.peers.iter().map(|peer| peer.id).collect()
            } else {
                Vec::new()
            },
        })
    }

    /// The VLANs that are blocked on a port though it carries them, and why.
    fn blocked_vlans(&self, at: usize) -> (VlanSet, &'static str) {
        let port = &self.ports[at];
        let Some(link) = self.link_at(port.number).map(|at| &self.links[at]) else {
            return (port.segment.yields.clone(), "another port serves the segment");
        };
        let peer = &port.peers[0];
        let ours = &port.settings;
        let unused = |&vlan: &VlanId| {
            self.forest.carrying(vlan).is_none_or(|tree| !link.slots[tree].is_usable(self.rules))
        };
        let why = if ours.tagging.tpid() != Some(peer.tpid) {
            "the two ends have different types of tag"
        } else if peer.untagged != ours.untagged {
            "the two ends have different untagged VLANs"
        } else if peer.groups != self.groups {
            "the two switches group their VLANs differently"
        } else if link_vlans::agreed_vlans(ours, peer) != ours.vlans {
            "the neighbour does not carry it"
        } else {
            "the link lacks part of its group, or the two ends have not agreed yet"
        };
        (ours.vlans.iter().filter(unused).collect(), why)
    }
}
