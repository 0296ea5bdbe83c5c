//! The services of a backbone edge (802.1ah), and the upkeep of its table of customers.

use super::customers::Announcer;
use super::topics::{self, EdgePost};
use crate::control::Event;
use crate::datapath::customers::CustomerTable;
use crate::datapath::snapshot::{Backbone, Service};
use crate::datapath::sweeper::{DEFAULT_AGEING, Sweeper};
use crate::protocols::bulletin::Board;
use crate::protocols::mtp::engine::Engine;
use crate::settings::OptionsByPort;
use crate::types::{Instant, MacAddr, PortNumber, PortSet, SwitchId, VlanId, VlanSet};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, sync::Arc, time::Duration};

/// The least time between two rounds of new numbers. The sweeper has then removed a number's entries
/// long before it is used again.
const RENEWAL_INTERVAL: Duration = Duration::from_millis(250);
const EVENT_INTERVAL: Duration = Duration::from_secs(1);

/// One service of a backbone edge.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ServiceRow {
    /// Its id.
    pub isid: u32,
    /// The backbone VLAN that carries it.
    pub vlan: VlanId,
    /// Its customers' ports on this switch.
    pub ports: Vec<PortNumber>,
    /// This edge's address in the backbone.
    pub address: MacAddr,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Edge {
    offered: Option<Arc<CustomerTable>>,
    sweeper: Option<Sweeper>,
    ageing: Option<Duration>,
    last_number: u16,
    /// Counts the changes that leave entries for the sweeper.
    changes: u64,
    /// The VLANs whose services are to forget their addresses, and when.
    to_renew: VlanSet,
    renew_at: Instant,
    announcer: Announcer,
    own: EdgePost,
    /// Of all switches' services: the VLANs, and the largest MTU.
    pub needs: (VlanSet, u16),
    /// The edges that share a backbone VLAN with this one.
    other_edges: BTreeMap<SwitchId, EdgePost>,
    has_news: bool,
    tell_at: Instant,
}

impl Edge {
    pub fn offer(&mut self, table: CustomerTable) {
        self.offered = Some(Arc::new(table));
    }

    pub fn set_ageing(&mut self, ageing: Duration) {
        self.ageing = Some(ageing);
        if let Some(sweeper) = &mut self.sweeper {
            sweeper.set_ageing(ageing);
        }
    }

    pub fn configure(
        &mut self,
        options: &OptionsByPort,
        mac_limit: usize,
        engine: &mut Engine,
        now: Instant,
    ) {
        let old = engine.snapshot().backbone().cloned();
        let mut wanted = BTreeMap::<(u32, VlanId), PortSet>::new();
        self.own = EdgePost { epoch: self.own.epoch, ..EdgePost::default() };
        let mut moved = PortSet::EMPTY;
        for port in &engine.settings().ports {
            let isid = options.get(&port.number).and_then(|it| it.isid);
            let was = old.as_ref().and_then(|it| it.service_of(port.number)).map(|it| it.isid);
            moved.set(port.number, isid != was);
            if let Some(service @ (_, vlan)) = isid.zip(port.untagged) {
                wanted.entry(service).or_default().insert(port.number);
                self.own.vlans.insert(vlan);
                self.own.mtu = self.own.mtu.max(port.mtu);
            }
        }
        for port in moved.iter() {
            engine.forget_hosts(port);
        }
        let mut services = old.as_ref().map(|it| it.services.clone()).unwrap_or_default();
        let has_lost_port = |old: &Service| {
            wanted.get(&(old.isid, old.vlan)).is_none_or(|&ports| !(old.ports - ports).is_empty())
        };
        if old.is_none() && !wanted.is_empty() || services.iter().any(has_lost_port) {
            self.own.epoch = engine.draw_nonce();
        }
        services.retain(|it| wanted.contains_key(&(it.isid, it.vlan)));
        for ((isid, vlan), ports) in wanted {
            if let Some(known) = services.iter_mut().find(|it| it.isid == isid) {
                known.ports = ports;
            } else {
                services.push(Service { isid, vlan, ports, number: self.new_number(&services) });
            }
        }
        services.sort_by_key(|it| it.isid);
        let offered = self.offered.take();
        if services.is_empty() {
            self.sweeper = None;
            self.announcer = Announcer::default();
            return engine.snapshot_mut().set_backbone(None);
        }
        let make = || Arc::new(CustomerTable::new(mac_limit, engine.draw_seed()));
        let table = old.map(|it| it.table).or(offered).unwrap_or_else(make);
        let ageing = self.ageing.unwrap_or(DEFAULT_AGEING);
        self.sweeper.get_or_insert_with(|| Sweeper::new(ageing, now));
        self.changes += 1;
        let backbone = Backbone::new(engine.id(), services, table);
        engine.snapshot_mut().set_backbone(Some(backbone));
    }

    fn new_number(&mut self, services: &[Service]) -> VlanId {
        loop {
            self.last_number = self.last_number % VlanId::COUNT as u16 + 1;
            let is_free = |&number: &VlanId| {
                !self.announcer.holds(number) && services.iter().all(|it| it.number != number)
            };
            if let Some(number) = VlanId::new(self.last_number).filter(is_free) {
                return number;
            }
        }
    }

    /// Tells the other switches which VLANs need room for the wrapping, and heeds what they tell.
    pub fn share(&mut self, board: &mut Board, engine: &mut Engine) {
        topics::post_backbone(board, &self.own);
        let mut needs = (self.own.vlans.clone(), self.own.mtu);
        let mut before = std::mem::take(&mut self.other_edges);
        for (edge, post) in topics::read_backbone(board) {
            needs.0.add_all(&post.vlans);
            needs.1 = needs.1.max(post.mtu);
            if before.get(&edge).is_some_and(|old| old.epoch == post.epoch) {
                before.remove(&edge);
            }
            if post.vlans.intersects(&self.own.vlans) {
                self.other_edges.insert(edge, post);
            }
        }
        // The customers of an edge that has gone, or has a new epoch, may be behind another now.
        for gone in before.values() {
            self.note_takeover(&gone.vlans);
        }
        engine.snapshot_mut().set_backbone_vlans(&needs.0);
        self.has_news |= needs != self.needs;
        self.needs = needs;
    }

    /// Tells of new needs. However often other switches change theirs, it does so at a bounded rate.
    pub fn poll_event(&mut self, now: Instant) -> Option<Event> {
        let (vlans, mtu) = &self.needs;
        (self.tell_at <= now && std::mem::take(&mut self.has_news)).then(|| {
            self.tell_at = now + EVENT_INTERVAL;
            Event::Backbone { vlans: vlans.len(), mtu: *mtu }
        })
    }

    /// Says that a segment has changed hands. Its customers are now behind another edge.
    pub fn note_takeover(&mut self, vlans: &VlanSet) {
        self.to_renew.add_all(&vlans.intersection(&self.own.vlans));
    }

    pub fn note_ports(&mut self) {
        self.changes += 1;
    }

    pub fn advance(&mut self, engine: &mut Engine, now: Instant) {
        let snapshot = engine.snapshot();
        let Some((backbone, sweeper)) = snapshot.backbone().zip(self.sweeper.as_mut()) else {
            self.to_renew = VlanSet::default();
            return;
        };
        let fdb = backbone.table.fdb();
        let announcer = &self.announcer;
        let is_needed = |stored| {
            backbone.row(stored, snapshot).is_some()
                || announcer.service_of(stored, snapshot).is_some()
        };
        let sweep = |buckets| fdb.retain(buckets, is_needed);
        if sweeper.advance_by(fdb, self.changes, now, sweep) {
            backbone.table.age_edges();
        }
        if !self.to_renew.is_empty() && self.renew_at <= now {
            let mut renewed = backbone.clone();
            let vlans = std::mem::take(&mut self.to_renew);
            for index in 0..renewed.services.len() {
                if vlans.contains(renewed.services[index].vlan) {
                    self.announcer.retire(&renewed.services[index], now);
                    renewed.services[index].number = self.new_number(&renewed.services);
                }
            }
            self.renew_at = now + RENEWAL_INTERVAL;
            self.changes += 1;
            engine.snapshot_mut().set_backbone(Some(renewed));
        }
    }

    /// `send` gets untagged frames.
    pub fn announce(
        &mut self,
        engine: &Engine,
        now: Instant,
        send: impl FnMut(PortNumber, VlanId, &[u8]),
    ) {
        self.changes += u64::from(self.announcer.advance(engine, now, send));
    }

    #[inline]
    pub fn announce_at(&self) -> Instant {
        self.announcer.wake_at()
    }

    #[inline]
    pub fn wake_at(&self) -> Instant {
        let sweep_at =
            |it: &Sweeper| if it.is_behind(self.changes) { Instant::ZERO } else { it.wake_at() };
        let times = [
            self.sweeper.as_ref().map(sweep_at),
            self.has_news.then_some(self.tell_at),
            (!self.to_renew.is_empty()).then_some(self.renew_at),
        ];
        times.into_iter().flatten().fold(Instant::NEVER, Instant::min)
    }
}

pub(super) fn rows(engine: &Engine) -> Vec<ServiceRow> {
    let row = |it: &Service| ServiceRow {
        isid: it.isid,
        vlan: it.vlan,
        ports: it.ports.iter().collect(),
        address: engine.id(),
    };
    engine.snapshot().backbone().iter().flat_map(|it| &it.services).map(row).collect()
}
