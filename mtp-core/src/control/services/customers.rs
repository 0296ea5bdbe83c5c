//! After a customer's segment has passed to another edge, teaches the bridges on it the new way.
//!
//! A service forgets its addresses by taking a new number. Each edge then carries its own customers
//! over to that number, and floods one frame from the address of each, as every switch does for the
//! hosts of an ordinary VLAN.

use crate::control::border::announcement;
use crate::datapath::bridge::wrap_for_all;
use crate::datapath::fdb::{Key, Stored};
use crate::datapath::snapshot::{Backbone, Service, Snapshot};
use crate::protocols::mtp::engine::Engine;
use crate::types::{Instant, PortNumber, VlanId};
use std::{collections::BTreeMap, time::Duration};

/// The time for the port that takes over to open.
const DELAY: Duration = Duration::from_millis(30);
/// The time that each address takes, and the most buckets that are looked at in one go.
const PACE: Duration = Duration::from_micros(100);
const SLICE: usize = 32;
/// The most numbers that are held back. The services need the rest.
const MAX_RETIRED: usize = 1024;

#[derive(Clone, Debug, Default)]
pub(super) struct Announcer {
    /// The numbers that services have given up, each with the service's id.
    retired: BTreeMap<VlanId, u32>,
    bucket: usize,
    slice_at: Instant,
}

impl Announcer {
    /// Says that a service is about to take a new number. The round begins again.
    pub fn retire(&mut self, service: &Service, now: Instant) {
        if self.retired.len() == MAX_RETIRED {
            self.retired.clear();
        }
        self.retired.insert(service.number, service.isid);
        self.bucket = 0;
        self.slice_at = now + DELAY;
    }

    pub fn holds(&self, number: VlanId) -> bool {
        self.retired.contains_key(&number)
    }

    /// The service of an entry that is yet to be carried over: one of our own customers, under a
    /// number that has been given up.
    pub fn service_of<'a>(
        &self,
        (key, port, meta): Stored,
        snapshot: &'a Snapshot,
    ) -> Option<&'a Service> {
        let backbone = snapshot.backbone()?;
        let service = backbone.service(*self.retired.get(&key.vlan()?)?)?;
        let carried = (Key::new(service.number, key.mac()), port, meta);
        backbone.row(carried, snapshot)?.port.and(Some(service))
    }

    /// Announces a slice of the customers, if it is due. Returns whether that has ended the round.
    pub fn advance(
        &mut self,
        engine: &Engine,
        now: Instant,
        mut send: impl FnMut(PortNumber, VlanId, &[u8]),
    ) -> bool {
        let snapshot = engine.snapshot();
        let Some(backbone) = snapshot.backbone().filter(|_| self.wake_at() <= now) else {
            return false;
        };
        let fdb = backbone.table.fdb();
        let buckets = self.bucket..fdb.buckets_in_use().min(self.bucket + SLICE);
        if buckets.is_empty() {
            self.retired.clear();
            return true;
        }
        self.bucket = buckets.end;
        self.slice_at = now;
        let sure = engine.ports_to_announce(now);
        let bridged = engine.ports_toward_bridges(now);
        for stored @ (key, home, _) in fdb.stored_in(buckets) {
            let Some(service) = self.service_of(stored, snapshot) else { continue };
            if !(carry_over(stored, service, backbone) && sure.contains(home)) {
                continue;
            }
            let open = snapshot.open_ports(service.vlan);
            let frame = announcement(key.mac());
            for port in (open & service.ports & bridged).without(home).iter() {
                send(port, service.vlan, &frame);
            }
            let wrapped = wrap_for_all(&frame, backbone, service);
            for port in (open - backbone.ports).iter() {
                send(port, service.vlan, &wrapped);
            }
            self.slice_at = self.slice_at + PACE;
        }
        false
    }

    #[inline]
    pub fn wake_at(&self) -> Instant {
        if self.retired.is_empty() { Instant::NEVER } else { self.slice_at }
    }
}

/// Files an entry under its service's present number. Returns false if the customer has since been
/// heard somewhere else.
fn carry_over((old, port, meta): Stored, service: &Service, backbone: &Backbone) -> bool {
    let fdb = backbone.table.fdb();
    let new = Key::new(service.number, old.mac());
    fdb.forget(old);
    match fdb.lookup(new) {
        Some((its_port, its_meta)) => its_port == port && its_meta.edge().is_none(),
        None => {
            fdb.learn(new, port, meta);
            true
        }
    }
}
