//! The services of a backbone edge (802.1ah).

use super::Snapshot;
use crate::datapath::customers::CustomerTable;
use crate::datapath::fdb::{Key, Stored, Tick};
use crate::types::{MacAddr, PortNumber, PortSet, VlanId, VlanSet};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) struct Backbone {
    /// This edge's own address in the backbone.
    pub address: MacAddr,
    /// In the order of their ids.
    pub services: Vec<Service>,
    /// The customers' ports, and each one's place in `services`.
    pub ports: PortSet,
    by_port: [u8; 256],
    pub table: Arc<CustomerTable>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Service {
    pub isid: u32,
    pub vlan: VlanId,
    pub ports: PortSet,
    /// What the customer table knows it by. With a new one, it forgets its addresses.
    pub number: VlanId,
}

/// Where a customer's address is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Port(PortNumber),
    Edge(MacAddr),
}

/// One customer's address at a backbone edge.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CustomerRow {
    /// Its service.
    pub isid: u32,
    /// The address.
    pub mac: MacAddr,
    /// Its port, if it is on this switch.
    pub port: Option<PortNumber>,
    /// Or else the backbone address of its edge.
    pub edge: Option<MacAddr>,
}

impl Backbone {
    pub fn new(address: MacAddr, services: Vec<Service>, table: Arc<CustomerTable>) -> Self {
        let mut backbone =
            Self { address, services, ports: PortSet::EMPTY, by_port: [0; _], table };
        for (index, service) in backbone.services.iter().enumerate() {
            backbone.ports = backbone.ports | service.ports;
            for port in service.ports.iter() {
                backbone.by_port[port.index()] = index as u8;
            }
        }
        backbone
    }

    #[inline(always)]
    pub fn service_of(&self, port: PortNumber) -> Option<&Service> {
        self.ports.contains(port).then(|| &self.services[usize::from(self.by_port[port.index()])])
    }

    #[inline]
    pub fn service(&self, isid: u32) -> Option<&Service> {
        self.services.binary_search_by_key(&isid, |it| it.isid).ok().map(|at| &self.services[at])
    }

    /// Where a customer's address is, if that is known.
    #[inline]
    pub fn find(&self, address: MacAddr, service: &Service, snapshot: &Snapshot) -> Option<Place> {
        let key = Key::new(service.number, address);
        let (port, meta) = self.table.fdb().lookup(key)?;
        self.place(service, (key, port, meta), snapshot)
    }

    /// Where an entry of a service points, if it still counts.
    #[inline]
    fn place(
        &self,
        service: &Service,
        (_, port, meta): Stored,
        snapshot: &Snapshot,
    ) -> Option<Place> {
        match meta.edge() {
            Some(index) => self.table.edge(index).map(Place::Edge),
            None => (service.ports.contains(port) && snapshot.is_current(service.vlan, port, meta))
                .then_some(Place::Port(port)),
        }
    }

    /// The same for any entry, unless it is too old.
    pub fn row(&self, stored @ (key, _, meta): Stored, snapshot: &Snapshot) -> Option<CustomerRow> {
        let service = self.services.iter().find(|it| Some(it.number) == key.vlan())?;
        let is_young = self.table.fdb().tick().since(meta.tick()) <= Tick::PER_AGEING;
        let (port, edge) = match self.place(service, stored, snapshot).filter(|_| is_young)? {
            Place::Port(port) => (Some(port), None),
            Place::Edge(edge) => (None, Some(edge)),
        };
        Some(CustomerRow { isid: service.isid, mac: key.mac(), port, edge })
    }
}

impl Snapshot {
    /// None unless some port has a service.
    #[inline(always)]
    pub(crate) fn backbone(&self) -> Option<&Backbone> {
        self.backbone.as_deref()
    }

    /// The ports whose customers' frames are wrapped. No frame of the backbone leaves by them as it is.
    #[inline(always)]
    pub(crate) fn customer_ports(&self) -> PortSet {
        self.backbone().map_or(PortSet::EMPTY, |it| it.ports)
    }

    /// Whether any switch of the network is known to have services in this VLAN.
    pub(crate) fn is_backbone_vlan(&self, id: u16) -> bool {
        self.backbone_vlans.as_ref().zip(VlanId::new(id)).is_some_and(|(all, it)| all.contains(it))
    }

    /// The table of customer addresses, if the switch is a backbone edge.
    pub fn customer_table(&self) -> Option<&CustomerTable> {
        Some(&self.backbone()?.table)
    }

    /// The customer addresses that count.
    pub fn customers(&self) -> Vec<CustomerRow> {
        let Some(backbone) = self.backbone() else { return Vec::new() };
        backbone.table.fdb().stored().filter_map(|stored| backbone.row(stored, self)).collect()
    }

    /// Forgets one customer address.
    pub fn forget_customer(&self, row: &CustomerRow) {
        if let Some((backbone, service)) =
            self.backbone().and_then(|it| Some((it, it.service(row.isid)?)))
        {
            backbone.table.fdb().forget(Key::new(service.number, row.mac));
        }
    }

    /// A copy whose customer table has only this address, so that a trial frame teaches nothing.
    pub(crate) fn for_trial(&self, customer: MacAddr) -> Self {
        /// Room for the address in every service.
        const ENTRIES: usize = 512;
        let mut copy = self.clone();
        let Some(real) = self.backbone() else { return copy };
        let table = CustomerTable::new(ENTRIES, 0);
        for service in &real.services {
            let key = Key::new(service.number, customer);
            _ = match real.find(customer, service, self) {
                Some(Place::Port(port)) => table.learn(key, port, self.port(port).generation),
                Some(Place::Edge(edge)) => table.learn_far(key, edge),
                None => continue,
            };
        }
        copy.backbone = Some(Arc::new(Backbone { table: Arc::new(table), ..real.clone() }));
        copy
    }

    pub(crate) fn set_backbone(&mut self, backbone: Option<Backbone>) {
        self.generation += u64::from(self.backbone.is_some() || backbone.is_some());
        self.backbone = backbone.map(Arc::new);
    }

    pub(crate) fn set_backbone_vlans(&mut self, vlans: &VlanSet) {
        let new = Some(vlans).filter(|it| !it.is_empty());
        if self.backbone_vlans.as_deref() != new {
            self.backbone_vlans = new.cloned().map(Arc::new);
            self.generation += 1;
        }
    }
}
