//! Draws each VLAN's tree and spare paths, as SVG, for Graphviz, or for a terminal.

mod layout;
mod svg;
mod text;

#[doc(hidden)]
#[allow(deprecated)]
pub use crate::compat::MOST_PANELS;

use crate::network::Network;
use mtp_core::protocols::mtp::engine::{Status, VidsRow};
use mtp_core::topology::{End, Spanning, Topology};

use mtp_core::types::{VlanId, VlanSet};
use std::fmt::Write;

/// The most different trees in one picture.
pub const MAX_PANELS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Use {
    Tree,
    /// One end holds a main VID that came in by it.
    Spare,
    Idle,
    Down,
}

impl Use {
    /// Colour, width, SVG dashes and Graphviz style.
    fn look(self) -> (&'static str, f64, &'static str, &'static str) {
        match self {
            Self::Tree => ("#0b62a4", 3.5, "none", "solid"),
            Self::Spare => ("#e08a00", 2.0, "7 4", "dashed"),
            Self::Idle => ("#9aa0a6", 1.0, "none", "solid"),
            Self::Down => ("#c62828", 2.0, "2 4", "dotted"),
        }
    }
}

/// One tree. VLANs whose trees look alike share it.
#[derive(PartialEq)]
struct Panel {
    /// Each switch in the VLAN, with its PVID or its kind of old bridge, or None if it is off.
    switches: Vec<(usize, Option<String>)>,
    links: Vec<([End; 2], Use)>,
}

/// Whether a switch's label in a panel is a root's PVID, which names no port.
fn is_root(label: &str) -> bool {
    !label.contains('.') && !label.ends_with("bridge")
}

/// The trees of a network's VLANs, ready to be drawn.
pub struct Picture<'a> {
    topology: &'a Topology,
    panels: Vec<(VlanSet, Panel)>,
    /// The VLANs that are not drawn, since their trees are beyond [`MAX_PANELS`].
    pub left_out: VlanSet,
}

/// A network that can be drawn: a simulated one, or a lab.
pub trait Subject {
    /// Its switches and links.
    fn topology(&self) -> &Topology;
    /// The VLANs that a switch is configured with, whether it is on or off.
    fn vlans_of(&self, switch: usize) -> VlanSet;
    /// A switch's VIDs in a VLAN. None if it is off, or has no such VLAN.
    fn vids(&self, switch: usize, vlan: VlanId) -> Option<VidsRow>;
    /// Whether the port is a switch link that is up.
    fn is_up(&self, end: End) -> bool;
    /// What a switch runs, if it is an old bridge that is on.
    fn old_bridge(&self, _switch: usize) -> Option<Spanning> {
        None
    }
    /// Whether a port on an old bridge's cable forwards a VLAN. None if the cable is out.
    fn forwards_at_border(&self, _end: End, _vlan: VlanId) -> Option<bool> {
        None
    }
}

impl Subject for Network {
    fn topology(&self) -> &Topology {
        self.topology()
    }

    fn vlans_of(&self, switch: usize) -> VlanSet {
        self.settings(switch).vlans()
    }

    fn vids(&self, switch: usize, vlan: VlanId) -> Option<VidsRow> {
        self.engine(switch)?.vids(vlan)
    }

    fn is_up(&self, end: End) -> bool {
        self.engine(end.switch).and_then(|engine| engine.status(end.port)) == Some(Status::Up)
    }

    fn old_bridge(&self, switch: usize) -> Option<Spanning> {
        let bridge = self.full_topology().bridges.get(&switch);
        bridge.filter(|_| self.is_running(switch)).map(|bridge| bridge.protocol)
    }

    fn forwards_at_border(&self, end: End, vlan: VlanId) -> Option<bool> {
        (self.cable_works(end) && self.is_running(end.switch)).then(|| self.forwards(end, vlan))
    }
}

fn panel(network: &impl Subject, members: &[VlanSet], vlan: VlanId) -> Panel {
    let topology = network.topology();
    let rows: Vec<Option<VidsRow>> =
        (0..topology.switches.len()).map(|switch| network.vids(switch, vlan)).collect();
    let usage = |ends: [End; 2]| {
        let holds = |end: &End, list: fn(&VidsRow) -> &[_]| {
            rows[end.switch].as_ref().is_some_and(|row| list(row).contains(&end.port))
        };
        match ends {
            _ if ends.iter().any(|end| network.old_bridge(end.switch).is_some()) => {
                match ends.map(|end| network.forwards_at_border(end, vlan)) {
                    [Some(true), Some(true)] => Use::Tree,
                    [Some(_), Some(_)] => Use::Idle,
                    _ => Use::Down,
                }
            }
            _ if ends.iter().all(|end| holds(end, |row| &row.forwarding)) => Use::Tree,
            _ if ends.iter().any(|end| holds(end, |row| &row.main_ports)) => Use::Spare,
            _ if ends.iter().all(|&end| network.is_up(end)) => Use::Idle,
            _ => Use::Down,
        }
    };
    let members = (0..rows.len()).filter(|&switch| members[switch].contains(vlan));
    let label = |switch: usize| match network.old_bridge(switch) {
        Some(Spanning::None) => Some("old bridge".into()),
        Some(protocol) => Some(format!("{protocol} bridge")),
        None => rows[switch].as_ref().map(|row| row.pvid.clone()),
    };
    Panel {
        switches: members.map(|switch| (switch, label(switch))).collect(),
        links: topology
            .links
            .iter()
            .filter(|link| link.vlans.contains(vlan))
            .map(|link| (link.ends, usage(link.ends)))
            .collect(),
    }
}

impl<'a> Picture<'a> {
    /// Takes the trees of these VLANs as they are now. VLANs whose trees look alike share a panel.
    pub fn new(network: &'a impl Subject, vlans: &VlanSet) -> Self {
        let mut picture =
            Self { topology: network.topology(), panels: Vec::new(), left_out: VlanSet::default() };
        let members: Vec<VlanSet> =
            (0..network.topology().switches.len()).map(|switch| network.vlans_of(switch)).collect();
        for vlan in vlans.iter().filter(|&vlan| members.iter().any(|its| its.contains(vlan))) {
            let new = panel(network, &members, vlan);
            let has_room = picture.panels.len() < MAX_PANELS;
            match picture.panels.iter_mut().find(|(_, known)| *known == new) {
                Some((vlans, _)) => _ = vlans.insert(vlan),
                None if has_room => picture.panels.push((vlan.into(), new)),
                None => _ = picture.left_out.insert(vlan),
            }
        }
        picture
    }

    /// The picture in Graphviz's DOT language.
    pub fn graphviz(&self) -> String {
        let quoted =
            |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
        let mut out = String::from("graph mtp {\n  node [shape=box, style=rounded];\n");
        for (index, (vlans, panel)) in self.panels.iter().enumerate() {
            _ = writeln!(out, "  subgraph cluster_{index} {{\n    label=\"VLAN {vlans}\";");
            for (switch, pvid) in &panel.switches {
                let name = quoted(&self.topology.switches[*switch]);
                let pvid = pvid.as_deref().unwrap_or("off");
                _ = writeln!(out, "    n{index}_{switch} [label=\"{name}\\n{pvid}\"];");
            }
            for ([a, b], usage) in &panel.links {
                let (colour, width, _, style) = usage.look();
                _ = write!(
                    out,
                    "    n{index}_{} -- n{index}_{} [taillabel={}, headlabel={}, ",
                    a.switch, b.switch, a.port, b.port
                );
                _ = writeln!(out, "color=\"{colour}\", penwidth={width}, style={style}];");
            }
            out += "  }\n";
        }
        out + "}\n"
    }
}
