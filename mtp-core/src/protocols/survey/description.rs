//! What a switch says of itself in a survey, and how that is written.

use crate::protocols::reader::{Reader, WireError};
use crate::settings::{LONGEST_NAME, MAX_COST, OptionsByPort, RootSettings, Settings};
use crate::types::{PortNumber, RootId, SwitchId, VlanId, VlanSet};
use serde::{Deserialize, Serialize};

/// One switch. Its text is whatever it has sent, so escape that before showing it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Description {
    /// Its id.
    pub id: SwitchId,
    /// Its name. Empty if it has none.
    pub name: String,
    /// Its ids as a root, each with its VLANs.
    pub roots: Vec<(u16, VlanSet)>,
    /// Its VLAN groups.
    pub groups: Vec<VlanSet>,
    /// The VLANs whose unicast takes the shortest path.
    pub shortest: VlanSet,
    /// Its ports. A LAG is one.
    pub ports: Vec<DescribedPort>,
    /// Those that serve hosts now.
    pub host_ports: Vec<PortNumber>,
    /// Those that are switch links, and up.
    pub links: Vec<DescribedLink>,
    /// Its place in the tree of the VLAN that was asked about, if it has that VLAN.
    pub tree: Option<DescribedTree>,
}

/// How a port is configured.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DescribedPort {
    /// Its number.
    pub number: PortNumber,
    /// Its name. Empty if it has none.
    pub name: String,
    /// The VLANs that it carries.
    pub vlans: VlanSet,
    /// Its cost.
    pub cost: u32,
    /// The VLANs that have another cost.
    pub vlan_costs: Vec<(VlanSet, u32)>,
}

/// A switch link, from one end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DescribedLink {
    /// The port at this end.
    pub port: PortNumber,
    /// The switch at the other.
    pub switch: SwitchId,
    /// Its port.
    pub its_port: PortNumber,
    /// Its name, for the case that it does not answer itself.
    pub its_name: String,
}

/// A switch's place in one tree.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DescribedTree {
    /// Its primary VID.
    pub pvid: String,
    /// The port that leads toward the root, unless it is the root.
    pub pvid_port: Option<PortNumber>,
    /// The root.
    pub root_switch: SwitchId,
    /// The links that forward.
    pub forwarding: Vec<PortNumber>,
    /// The ports by which its main VIDs came in.
    pub main_ports: Vec<PortNumber>,
}

/// The part of a description that follows from the settings. It is written ahead, since that is slow.
#[derive(Clone, Debug, Default)]
pub(crate) struct Configured(Vec<u8>);

struct Writer(Vec<u8>);

impl Writer {
    fn text(&mut self, text: &str) {
        let bytes = &text.as_bytes()[..text.len().min(u8::MAX.into())];
        self.0.push(bytes.len() as u8);
        self.0.extend(bytes);
    }

    fn list<T>(&mut self, items: impl IntoIterator<Item = T>, mut write: impl FnMut(&mut Self, T)) {
        let items = Vec::from_iter(items);
        self.0.extend((items.len() as u16).to_be_bytes());
        for item in items {
            write(self, item);
        }
    }

    fn vlans(&mut self, vlans: &VlanSet) {
        self.list(vlans.ranges(), |out, (first, last)| {
            out.0.extend([first, last].map(|vlan| vlan.get().to_be_bytes()).as_flattened());
        });
    }

    fn ports(&mut self, ports: &[PortNumber]) {
        self.list(ports, |out, port| out.0.push(port.get()));
    }
}

impl Configured {
    pub fn of(settings: &Settings, options: &OptionsByPort) -> Self {
        let mut out = Writer(Vec::new());
        out.text(&settings.name);
        out.list(&settings.roots, |out, RootSettings { id, vlans }| {
            out.0.extend(id.get().to_be_bytes());
            out.vlans(vlans);
        });
        out.list(&settings.groups, Writer::vlans);
        out.vlans(&settings.shortest);
        out.list(settings.ports.iter().filter(|port| !port.vlans.is_empty()), |out, port| {
            out.0.push(port.number.get());
            out.text(
                options.get(&port.number).and_then(|it| it.name.as_deref()).unwrap_or_default(),
            );
            out.vlans(&port.vlans);
            out.0.extend(port.cost.to_be_bytes());
            out.list(&port.vlan_costs, |out, (vlans, cost)| {
                out.vlans(vlans);
                out.0.extend(cost.to_be_bytes());
            });
        });
        Self(out.0)
    }

    /// The whole description, with what holds now.
    pub fn with(
        &self,
        hosts: &[PortNumber],
        links: &[DescribedLink],
        tree: Option<&DescribedTree>,
    ) -> Vec<u8> {
        let mut out = Writer(self.0.clone());
        out.ports(hosts);
        out.list(links, |out, link| {
            out.0.push(link.port.get());
            out.0.extend(link.switch.0);
            out.0.push(link.its_port.get());
            out.text(&link.its_name);
        });
        out.list(tree, |out, tree| {
            out.text(&tree.pvid);
            out.0.push(tree.pvid_port.map_or(0, PortNumber::get));
            out.0.extend(tree.root_switch.0);
            out.ports(&tree.forwarding);
            out.ports(&tree.main_ports);
        });
        out.0
    }
}

type Read<T> = Result<T, WireError>;

/// Each set takes 512 bytes once it is read, however short it was.
const MAX_SETS: usize = 8192;
const MAX_PORTS: usize = u8::MAX as usize;

struct Fields<'a> {
    reader: Reader<'a>,
    sets_left: usize,
}

impl Fields<'_> {
    fn text(&mut self) -> Read<String> {
        let length = self.reader.u8()?;
        Ok(String::from_utf8_lossy(self.reader.bytes(length.into())?).into())
    }

    fn name(&mut self) -> Read<String> {
        let mut name = self.text()?;
        while name.len() > LONGEST_NAME {
            name.pop();
        }
        name.shrink_to_fit();
        Ok(name)
    }

    fn list<T>(&mut self, most: usize, mut read: impl FnMut(&mut Self) -> Read<T>) -> Read<Vec<T>> {
        let count = Some(usize::from(self.reader.u16()?)).filter(|&count| count <= most);
        (0..count.ok_or(WireError::Bad("count"))?).map(|_| read(self)).collect()
    }

    fn port(&mut self) -> Read<PortNumber> {
        PortNumber::new(self.reader.u8()?).ok_or(WireError::Bad("port"))
    }

    fn cost(&mut self) -> Read<u32> {
        Ok(self.reader.u32()?.clamp(1, MAX_COST))
    }

    fn vlans(&mut self) -> Read<VlanSet> {
        self.sets_left = self.sets_left.checked_sub(1).ok_or(WireError::Bad("count"))?;
        let mut vlans = VlanSet::default();
        self.list(VlanId::COUNT, |it| {
            match [it.reader.u16()?, it.reader.u16()?].map(VlanId::new) {
                [Some(first), Some(last)] if first <= last => vlans.insert_range(first, last),
                _ => return Err(WireError::Bad("range of VLANs")),
            }
            Ok(())
        })?;
        Ok(vlans)
    }

    fn root(&mut self) -> Read<(u16, VlanSet)> {
        let id = RootId::new(self.reader.u16()?).ok_or(WireError::Bad("root id"))?;
        Ok((id.get(), self.vlans()?))
    }
}

impl Description {
    /// Reads what a switch has sent. Bytes at the end are left for later releases.
    pub fn parse(id: SwitchId, bytes: &[u8]) -> Result<Self, WireError> {
        let mut it = Fields { reader: Reader(bytes), sets_left: MAX_SETS };
        let port = |it: &mut Fields<'_>| {
            Ok(DescribedPort {
                number: it.port()?,
                name: it.name()?,
                vlans: it.vlans()?,
                cost: it.cost()?,
                vlan_costs: it.list(MAX_SETS, |it| Ok((it.vlans()?, it.cost()?)))?,
            })
        };
        let link = |it: &mut Fields<'_>| {
            Ok(DescribedLink {
                port: it.port()?,
                switch: it.reader.mac()?,
                its_port: it.port()?,
                its_name: it.name()?,
            })
        };
        let tree = |it: &mut Fields<'_>| {
            Ok(DescribedTree {
                pvid: it.text()?,
                pvid_port: PortNumber::new(it.reader.u8()?),
                root_switch: it.reader.mac()?,
                forwarding: it.list(MAX_PORTS, Fields::port)?,
                main_ports: it.list(MAX_PORTS, Fields::port)?,
            })
        };
        Ok(Self {
            id,
            name: it.name()?,
            roots: it.list(MAX_SETS, Fields::root)?,
            groups: it.list(MAX_SETS, Fields::vlans)?,
            shortest: it.vlans()?,
            ports: it.list(MAX_PORTS, port)?,
            host_ports: it.list(MAX_PORTS, Fields::port)?,
            links: it.list(MAX_PORTS, link)?,
            tree: it.list(1, tree)?.pop(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_is_too_long_is_cut_between_letters() {
        let id = SwitchId::from_u64(2);
        let name = "\u{20ac}".repeat(85);
        let port = PortNumber::MIN;
        let link = DescribedLink { port, switch: id, its_port: port, its_name: name.clone() };
        let settings = Settings { name, ..Settings::default() };
        let bytes = Configured::of(&settings, &OptionsByPort::new()).with(&[], &[link], None);
        let read = Description::parse(id, &bytes).unwrap();
        assert_eq!([&read.name, &read.links[0].its_name], [&"\u{20ac}".repeat(21); 2]);
    }
}
