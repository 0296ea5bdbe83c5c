//! The part of the snapshot that no failure changes, so that copies share it.

use crate::datapath::frame::UNTAGGED_HEADER;
use crate::datapath::meter::RateLimit;
use crate::settings::{
    ADVERT_RATE, Bpdu, DEFAULT_MTU, Dialect, Direction, PortSettings, Settings, StaticEntry,
    Tagging,
};
use crate::types::{PortNumber, PortSet, VlanSet};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Layout {
    /// By VLAN id, up to the highest in use.
    pub vlans: Vec<VlanRule>,
    /// A frame no longer than this fits every port, tagged or not.
    pub fits_all: usize,
    /// False if the switch has none of what follows the statics.
    pub has_services: bool,
    /// By VLAN id too. It differs from the members where another port serves a segment.
    pub configured: Vec<PortSet>,
    /// The ports that have a tagged VLAN.
    pub trunks: PortSet,
    /// By port, up to the highest in use.
    policies: Vec<Policy>,
    /// Sorted.
    pub statics: Vec<StaticEntry>,
    /// The ports whose tags are not 802.1Q's.
    pub unusual: PortSet,
    /// The ports that speak a classic dialect.
    pub classic: PortSet,
    /// How fast a port's hosts may be advertised. None if no VLAN is routed.
    pub adverts: Option<RateLimit>,
    pub has_queues: bool,
    /// By VLAN id, up to the highest that has one.
    priorities: Vec<Option<u8>>,
    pub mirrors: Vec<Mirror>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct VlanRule {
    pub members: PortSet,
    pub tree: u16,
}

/// What only the frames that go through every stage need to know of a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Policy {
    pub tpid: Option<u16>,
    pub priority: u8,
    pub bpdu: Bpdu,
    pub mac_limit: Option<usize>,
    /// For broadcast, multicast and unknown unicast.
    pub storm: [Option<RateLimit>; 3],
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mirror {
    pub to: PortNumber,
    pub incoming: PortSet,
    pub outgoing: PortSet,
    pub vlans: VlanSet,
}

impl Policy {
    const NONE: Self =
        Self { tpid: None, priority: 0, bpdu: Bpdu::Flood, mac_limit: None, storm: [None; 3] };

    #[inline]
    pub fn limits_multicast(&self) -> bool {
        matches!(self.storm, [_, Some(_), _])
    }

    fn of(port: &PortSettings) -> Self {
        // A tenth of a second's worth may come at once.
        let limit =
            |limit: Option<u32>| limit.map(|limit| RateLimit::new(limit, limit.div_ceil(10)));
        Self {
            tpid: port.tagging.tpid(),
            priority: port.priority,
            bpdu: port.bpdu,
            mac_limit: port.mac_limit,
            storm: [port.storm.broadcast, port.storm.multicast, port.storm.unknown].map(limit),
        }
    }
}

impl Layout {
    #[inline(always)]
    pub fn highest_port(&self) -> usize {
        self.policies.len().saturating_sub(1)
    }

    /// Without the VLANs, which need the trees.
    pub fn of(settings: &Settings) -> Self {
        let ports = &settings.ports;
        let rate = settings.advert_rate.unwrap_or(ADVERT_RATE);
        let mut layout = Self {
            statics: settings.statics.clone(),
            fits_all: UNTAGGED_HEADER
                + usize::from(ports.iter().map(|port| port.mtu).min().unwrap_or(DEFAULT_MTU)),
            adverts: (!settings.shortest.is_empty())
                .then(|| RateLimit::new(rate, rate.saturating_mul(2))),
            has_queues: ports.iter().any(|port| port.egress.is_some()),
            ..Self::default()
        };
        for port in ports {
            put(&mut layout.policies, port.number.index(), Policy::of(port), Policy::NONE);
            layout.unusual.set(port.number, port.tagging != Tagging::Customer);
            layout.classic.set(port.number, port.dialect != Dialect::Native);
        }
        for (vlans, priority) in &settings.priorities {
            for vlan in vlans.iter() {
                put(&mut layout.priorities, vlan.index(), Some(*priority), None);
            }
        }
        layout.mirrors.extend(settings.mirrors.iter().map(|mirror| {
            let [incoming, outgoing] = [Direction::In, Direction::Out].map(|direction| {
                mirror
                    .ports
                    .iter()
                    .copied()
                    .filter(|_| mirror.direction.includes(direction))
                    .collect()
            });
            Mirror { to: mirror.to, incoming, outgoing, vlans: mirror.vlans.clone() }
        }));
        layout.has_services = layout.has_queues
            || layout.adverts.is_some()
            || !layout.unusual.is_empty()
            || !layout.mirrors.is_empty()
            || ports.iter().any(|port| port.priority != 0);
        layout
    }

    #[inline(always)]
    pub fn policy(&self, port: PortNumber) -> &Policy {
        self.policies.get(port.index()).unwrap_or(&Policy::NONE)
    }

    #[inline]
    pub fn priority(&self, vlan: u16) -> Option<u8> {
        *self.priorities.get(usize::from(vlan))?
    }
}

fn put<T: Clone>(list: &mut Vec<T>, at: usize, item: T, filler: T) {
    list.resize(list.len().max(at + 1), filler);
    list[at] = item;
}
