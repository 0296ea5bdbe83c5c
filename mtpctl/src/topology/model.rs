//! Makes a survey's answers into a topology.

use mtp_core::api::{PortDetails, Survey};
use mtp_core::protocols::mtp::engine::VidsRow;
use mtp_core::protocols::survey::{DescribedPort, DescribedTree, Description};
use mtp_core::settings::{LONGEST_NAME, MAX_VLAN_COSTS, RootSettings};
use mtp_core::topology::{Cost, End, Host, Link, Topology};
use mtp_core::types::{PortNumber, RootId, SwitchId, VlanId, VlanSet};
use mtp_sim::picture::Subject;
use std::collections::{BTreeMap, BTreeSet};

/// A running network.
pub struct Network<'a> {
    pub topology: Topology,
    /// By a switch's index, which is its place in the order of the ids.
    pub ids: Vec<SwitchId>,
    pub answers: Vec<Option<&'a Description>>,
    pub vlan: VlanId,
    /// What the topology cannot say, or may say wrongly.
    pub caveats: Vec<String>,
    taken_names: BTreeSet<String>,
}

fn only_in_both(one: &VlanSet, other: &VlanSet) -> VlanSet {
    one.iter().filter(|&vlan| other.contains(vlan)).collect()
}

impl<'a> Network<'a> {
    pub fn of(survey: &'a Survey) -> Self {
        let links = survey.switches.iter().flat_map(|switch| &switch.links);
        let mut names: BTreeMap<SwitchId, &str> =
            links.map(|it| (it.switch, it.its_name.as_str())).collect();
        names.extend(survey.switches.iter().map(|it| (it.id, it.name.as_str())));
        let mut network = Self {
            topology: Topology::default(),
            ids: names.keys().copied().collect(),
            answers: names
                .keys()
                .map(|id| survey.switches.iter().find(|it| it.id == *id))
                .collect(),
            vlan: survey.vlan,
            caveats: Vec::new(),
            taken_names: BTreeSet::new(),
        };
        for (id, name) in names {
            let name = network.new_name(name, &id.to_string());
            network.topology.switches.push(name);
        }
        for (switch, answer) in network.answers.clone().into_iter().enumerate() {
            match answer {
                Some(answer) => network.add_settings(switch, answer),
                None => network.caveats.push(format!(
                    "{} did not answer, so what lies behind it is missing; it may run an earlier release",
                    network.topology.switches[switch]
                )),
            }
        }
        let mut used = network.add_links();
        network.add_hosts(&mut used);
        network
    }

    /// A name that a topology file can hold, and that nothing else has.
    fn new_name(&mut self, wanted: &str, fallback: &str) -> String {
        /// Room for a number at its end.
        const SPARE: usize = 8;
        let is_odd = |it: char| it.is_whitespace() || "#:\u{fffd}".contains(it);
        let wanted = mtp_core::text::printable(if wanted.is_empty() { fallback } else { wanted });
        let mut base = wanted.replace(is_odd, "-");
        if base.len() > LONGEST_NAME || self.taken_names.contains(&base) {
            while base.len() > LONGEST_NAME - SPARE {
                base.pop();
            }
        }
        let mut choices =
            [base.clone()].into_iter().chain((2..).map(|count| format!("{base}-{count}")));
        choices.find(|name| self.taken_names.insert(name.clone())).unwrap_or_default()
    }

    fn add_settings(&mut self, switch: usize, answer: &Description) {
        for (id, vlans) in answer.roots.iter().filter(|(_, vlans)| !vlans.is_empty()) {
            let root = RootId::new(*id).map(|id| RootSettings { id, vlans: vlans.clone() });
            self.topology.roots.extend(root.map(|root| (switch, root)));
        }
        let mut groups = answer.groups.clone();
        groups.sort_by_key(VlanSet::first);
        if self.answers[..switch].iter().all(Option::is_none) {
            self.topology.groups = groups;
            self.topology.shortest = answer.shortest.clone();
        } else if self.topology.groups != groups || self.topology.shortest != answer.shortest {
            let name = &self.topology.switches[switch];
            self.caveats.push(format!(
                "{name} has other VLAN groups or shortest-path VLANs than the first switch"
            ));
        }
    }

    fn port(&self, end: End) -> Option<&'a DescribedPort> {
        self.answers[end.switch]?
            .ports
            .iter()
            .find(|it| it.number == end.port && !it.vlans.is_empty())
    }

    /// Returns the ends that it has used.
    fn add_links(&mut self) -> BTreeSet<End> {
        let mut pairs = BTreeSet::new();
        for (switch, answer) in self.answers.iter().enumerate() {
            for link in answer.iter().flat_map(|it| &it.links) {
                let Ok(other) = self.ids.binary_search(&link.switch) else { continue };
                let near = End { switch, port: link.port };
                let far = End { switch: other, port: link.its_port };
                pairs.insert([near.min(far), near.max(far)]);
            }
        }
        let mut used = BTreeSet::new();
        for ends in pairs {
            let name = ends.map(|end| self.topology.end_name(end)).join(" - ");
            let [one, other] = ends.map(|end| self.port(end));
            let Some((one, other)) = one.or(other).zip(other.or(one)) else { continue };
            let vlans = only_in_both(&one.vlans, &other.vlans);
            if vlans.is_empty() || ends[0] == ends[1] || ends.iter().any(|end| used.contains(end)) {
                self.caveats
                    .push(format!("the two ends of {name} do not agree, so it is left out"));
                continue;
            }
            let lone: VlanSet =
                one.vlans.without(&vlans).chain(other.vlans.without(&vlans)).collect();
            if !lone.is_empty() {
                self.caveats.push(format!(
                    "only one end of {name} carries VLAN {lone}, so that is left out"
                ));
            }
            if (one.cost, &one.vlan_costs) != (other.cost, &other.vlan_costs) {
                self.caveats.push(format!(
                    "the two ends of {name} have different costs; the first's are given"
                ));
            }
            used.extend(ends);
            let costs =
                one.vlan_costs.iter().filter(|(vlans, _)| !vlans.is_empty()).take(MAX_VLAN_COSTS);
            self.topology.costs.extend(costs.map(|(vlans, cost)| Cost {
                ends,
                vlans: vlans.clone(),
                cost: *cost,
            }));
            self.topology.links.push(Link { ends, vlans, cost: one.cost });
        }
        used
    }

    /// Each port that serves hosts becomes one host.
    fn add_hosts(&mut self, used: &mut BTreeSet<End>) {
        for (switch, answer) in self.answers.clone().into_iter().enumerate() {
            for &port in answer.iter().flat_map(|it| &it.host_ports) {
                let at = End { switch, port };
                let Some(described) = self.port(at).filter(|_| used.insert(at)) else { continue };
                let name = self.new_name(
                    &described.name,
                    &format!("{}-{port}", self.topology.switches[switch]),
                );
                self.topology.hosts.push(Host { name, at, vlans: described.vlans.clone() });
            }
        }
    }

    /// Names each switch that is missing, to which one of the asking switch's `ports` last led.
    pub fn note_missing(&mut self, ports: &[PortDetails]) {
        for port in ports {
            let Some(link) = port.link.as_ref().filter(|it| !self.ids.contains(&it.switch)) else {
                continue;
            };
            let name = if link.its_name.is_empty() {
                link.switch.to_string()
            } else {
                link.its_name.clone()
            };
            self.caveats.push(mtp_core::text::printable(&format!(
                "{name} and what lies behind it are missing; this switch's port {} led to it, and is {}",
                link.port, port.row.view.status
            )));
        }
    }

    /// A switch's ports that are neither links that are up, nor serve hosts. No survey crosses those.
    pub fn closed_ports(&self, switch: usize) -> Vec<PortNumber> {
        let Some(answer) = self.answers[switch] else { return Vec::new() };
        let is_open = |port: &PortNumber| {
            answer.host_ports.contains(port) || answer.links.iter().any(|link| link.port == *port)
        };
        answer.ports.iter().map(|port| port.number).filter(|port| !is_open(port)).collect()
    }

    pub fn tree(&self, switch: usize) -> Option<&'a DescribedTree> {
        self.answers[switch]?.tree.as_ref()
    }

    /// Whether a link forwards the survey's VLAN, going by the ends that have answered.
    pub fn forwards(&self, link: &Link) -> bool {
        let does =
            |end: &End| self.tree(end.switch).is_some_and(|it| it.forwarding.contains(&end.port));
        link.ends.iter().filter(|end| self.answers[end.switch].is_some()).all(does)
    }
}

impl Subject for Network<'_> {
    fn topology(&self) -> &Topology {
        &self.topology
    }

    fn vlans_of(&self, switch: usize) -> VlanSet {
        let is_member = self.tree(switch).is_some() || self.answers[switch].is_none();
        is_member.then_some(self.vlan).into_iter().collect()
    }

    fn vids(&self, switch: usize, vlan: VlanId) -> Option<VidsRow> {
        let links = self.topology.links.iter().filter(|link| self.forwards(link));
        let forwarding: Vec<PortNumber> = links
            .flat_map(|link| link.ends)
            .filter(|end| end.switch == switch)
            .map(|end| end.port)
            .collect();
        let tree = self.tree(switch);
        Some(VidsRow {
            vlan,
            pvid: tree.map_or("no answer".into(), |it| mtp_core::text::printable(&it.pvid)),
            pvid_port: tree.and_then(|it| it.pvid_port),
            main: Vec::new(),
            backup: Vec::new(),
            standby: Vec::new(),
            children: Vec::new(),
            tree: vlan,
            root_switch: tree.map_or(self.ids[switch], |it| it.root_switch),
            cost: 0,
            main_ports: tree.map(|it| it.main_ports.clone()).unwrap_or_default(),
            forwarding,
            warnings: Vec::new(),
        })
    }

    fn is_up(&self, _: End) -> bool {
        true
    }
}
