//! After a shared segment has changed hands, teaches the bridges on it the new way to our hosts.
//!
//! Each switch floods one frame from the address of each of its own hosts. An address that it has
//! learnt on a switch link may be the segment's own, and would teach the wrong way.

use super::frames::as_sent_by;
use crate::datapath::fdb::FdbHandle;
use crate::protocols::mtp::engine::Engine;
use crate::types::{Instant, MacAddr, PortNumber, PortSet, VlanId, VlanSet};
use std::time::Duration;

/// No host listens to this group, and every bridge floods it.
const DESTINATION: MacAddr = MacAddr([0x03, b'M', b'T', b'P', 0, 1]);
/// The EtherType of RARP, and the start of a request for an IPv4 address, as hypervisors send it.
const RARP_REQUEST: [u8; 10] = [0x80, 0x35, 0, 1, 0x08, 0, 6, 4, 0, 3];
/// The time for the port that takes over to open, and the least time between two rounds.
const DELAY: Duration = Duration::from_millis(30);
const INTERVAL: Duration = Duration::from_secs(1);
/// The time that each address takes. It keeps a switch to 10,000 a second.
const PACE: Duration = Duration::from_micros(100);
/// The most buckets of the FDB, or static addresses, that are looked at in one go.
const SLICE: usize = 16;
const SLICES_AT_ONCE: usize = 16;

#[derive(Clone, Debug, Default)]
pub(super) struct Announcer {
    /// The VLANs of the next round, and when it may begin.
    owed: VlanSet,
    begin_at: Instant,
    round: Option<Box<Round>>,
}

#[derive(Clone, Debug)]
struct Round {
    vlans: VlanSet,
    /// The next slice of static addresses, and then of buckets.
    slice: usize,
    slice_at: Instant,
}

impl Announcer {
    pub fn ask(&mut self, vlans: &VlanSet, now: Instant) {
        if self.owed.is_empty() {
            self.begin_at = self.begin_at.max(now + DELAY);
        }
        self.owed.add_all(vlans);
    }

    /// Sends the frames that are due.
    pub fn transmit(
        &mut self,
        engine: &Engine,
        fdb: FdbHandle<'_>,
        now: Instant,
        send: &mut impl FnMut(PortNumber, &[u8]),
    ) {
        if now < self.wake_at() {
            return;
        }
        let mut round = self.round.take().unwrap_or_else(|| {
            self.begin_at = now + INTERVAL;
            Box::new(Round { vlans: std::mem::take(&mut self.owed), slice: 0, slice_at: now })
        });
        let snapshot = engine.snapshot();
        let ports = engine.ports_to_announce(now);
        let shared = engine.border_ports().filter(|port| port.is_shared || port.is_border);
        let stirring = snapshot.host_ports() - ports;
        // Plain hosts on this switch have no use for it.
        let exits = (PortSet::ALL - snapshot.host_ports())
            | stirring
            | shared.map(|it| it.number).collect();
        let exits = exits - snapshot.customer_ports();
        let mut count = 0;
        for _ in 0..SLICES_AT_ONCE {
            let Some(hosts) = slice(round.slice, engine, fdb) else { return };
            round.slice += 1;
            for (vlan, mac, home) in hosts {
                let open = snapshot.open_ports(vlan);
                if round.vlans.contains(vlan) && (ports & open).contains(home) {
                    count += 1;
                    for port in (open & exits).without(home).iter() {
                        send(port, &as_sent_by(port, &announcement(mac), vlan, snapshot));
                    }
                }
            }
            if count > 0 {
                break;
            }
        }
        round.slice_at = now + PACE * count.max(1);
        self.round = Some(round);
    }

    #[inline]
    pub fn wake_at(&self) -> Instant {
        match &self.round {
            Some(round) => round.slice_at,
            None if self.owed.is_empty() => Instant::NEVER,
            None => self.begin_at,
        }
    }
}

/// The addresses of one slice, each with its VLAN and port. None after the last.
fn slice(
    index: usize,
    engine: &Engine,
    fdb: FdbHandle<'_>,
) -> Option<Vec<(VlanId, MacAddr, PortNumber)>> {
    let snapshot = engine.snapshot();
    let mut statics = snapshot.statics().chunks(SLICE);
    let Some(index) = index.checked_sub(statics.len()) else {
        return Some(statics.nth(index)?.iter().map(|it| (it.vlan, it.mac, it.port)).collect());
    };
    let buckets = index * SLICE..fdb.buckets_in_use().min((index + 1) * SLICE);
    if buckets.is_empty() {
        return None;
    }
    Some(fdb.entries_in(buckets, snapshot).map(|it| (it.vlan, it.mac, it.port)).collect())
}

pub(in crate::control) fn announcement(host: MacAddr) -> Vec<u8> {
    let no_address = [0; 4];
    [&DESTINATION.0[..], &host.0, &RARP_REQUEST, &host.0, &no_address, &host.0, &no_address]
        .concat()
}
