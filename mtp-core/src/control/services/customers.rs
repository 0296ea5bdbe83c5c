//! After a customer's segment has passed to another edge, teaches the bridges on it the new way.
//!
//! Each edge floods one frame in the service from the address of each of its own customers, as every
//! switch does for the hosts of an ordinary VLAN.

use crate::control::border::announcement;
use crate::datapath::bridge::wrap_for_all;
use crate::datapath::snapshot::{Backbone, CustomerRow};
use crate::protocols::mtp::engine::Engine;
use crate::types::{Instant, PortNumber, VlanId, VlanSet};
use std::time::Duration;

/// The time for the port that takes over to open.
const DELAY: Duration = Duration::from_millis(30);
/// The time that each address takes, and the most buckets that are looked at in one go.
const PACE: Duration = Duration::from_micros(100);
const SLICE: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct Announcer {
    /// The services as they were before they forgot their addresses.
    pub before: Backbone,
    vlans: VlanSet,
    bucket: usize,
    pub wake_at: Instant,
}

impl Announcer {
    pub fn new(before: Backbone, vlans: VlanSet, now: Instant) -> Self {
        Self { before, vlans, bucket: 0, wake_at: now + DELAY }
    }

    /// Announces a slice of the customers. Returns false after the last.
    pub fn advance(
        &mut self,
        engine: &Engine,
        now: Instant,
        mut send: impl FnMut(PortNumber, VlanId, &[u8]),
    ) -> bool {
        let snapshot = engine.snapshot();
        let fdb = self.before.table.fdb();
        let buckets = self.bucket..fdb.buckets_in_use().min(self.bucket + SLICE);
        let Some(backbone) = snapshot.backbone().filter(|_| !buckets.is_empty()) else {
            return false;
        };
        self.bucket = buckets.end;
        self.wake_at = now;
        let sure = engine.ports_to_announce(now);
        let bridged = engine.ports_toward_bridges(now);
        let rows = fdb.stored_in(buckets).filter_map(|stored| self.before.row(stored, snapshot));
        for CustomerRow { isid, mac, port, .. } in rows {
            let Some(home) = port.filter(|&it| sure.contains(it)) else { continue };
            let is_same = |it: &&_| Some(*it) == backbone.service(isid);
            let Some(service) = backbone.service_of(home).filter(is_same) else { continue };
            if !self.vlans.contains(service.vlan) {
                continue;
            }
            let open = snapshot.open_ports(service.vlan);
            let frame = announcement(mac);
            for port in (open & service.ports & bridged).without(home).iter() {
                send(port, service.vlan, &frame);
            }
            let wrapped = wrap_for_all(&frame, backbone, service);
            for port in (open - backbone.ports).iter() {
                send(port, service.vlan, &wrapped);
            }
            self.wake_at = self.wake_at + PACE;
        }
        true
    }
}
