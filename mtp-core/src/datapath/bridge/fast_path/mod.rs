//! The fast path: unicast to a host that is in the FDB.
//!
//! A burst takes several short passes, none of which branches on a frame's VLAN or port:
//!
//! 1. `parse` reads the headers, and hashes the addresses with vector instructions.
//! 2. The FDB is searched for all the sources, and all the destinations.
//! 3. `egress` checks what was found against the snapshot. With shortest paths, `routed` does.
//! 4. The frames that need it gain or lose a tag.
//! 5. `dispatch` learns the new sources, and queues each frame or gives it to the slow path.
//!
//! With snooping, `groups` decides after pass 3 for multicast that leaves by one port. A customer's port
//! at a backbone edge has `wrap` in the place of passes 3 to 5.
//!
//! A group address and a VLAN that does not exist are never in the FDB. So finding the addresses
//! there stands for most of the checks. A move that a frame with odd tags shows may take effect
//! only after its burst, as one that another core sees does.

mod dispatch;
mod egress;
mod groups;
mod parse;
mod routed;
mod unwrap;
mod wrap;

use super::{BURST, Bridge, Burst, Frame, Ingress, learn, tag};
use crate::datapath::fdb::{Probe, Searches};
use crate::datapath::frame::PRIORITY_SHIFT;
use egress::{Egress, Verdicts};
use parse::{Headers, Limits};

/// The vector loops take a multiple of this many frames, so that none is left for a slower loop.
const LANES: usize = 8;
/// The highest port in a set's first word.
const HIGHEST_IN_WORD: u8 = 63;

/// What the passes find out about a burst's frames.
pub(super) struct Findings {
    headers: Headers,
    sources: Searches<BURST>,
    destinations: Searches<BURST>,
    verdicts: Verdicts,
    egresses: [Egress; BURST],
}

impl Default for Findings {
    fn default() -> Self {
        Self {
            headers: Headers::default(),
            sources: Searches::default(),
            destinations: Searches::default(),
            verdicts: Verdicts::default(),
            egresses: [Egress::SLOW_PATH; _],
        }
    }
}

/// Whether all the frames are equal in header and length, as when one busy flow fills a burst.
#[inline(always)]
fn are_alike(burst: &[impl Frame]) -> bool {
    let Some((first, rest)) = burst.split_first() else { return false };
    let header = *first.header();
    let length = first.length();
    rest.iter().all(|frame| *frame.header() == header && frame.length() == length)
}

impl<F: Frame> Bridge<F> {
    /// Without `SERVICES`, nothing is left of routes, priorities or other tags.
    #[inline(always)]
    pub(super) fn fast_path<const SERVICES: bool>(
        &mut self,
        probe: impl Probe,
        burst: &mut Burst<F>,
        from: &Ingress<'_>,
    ) {
        let backbone = from.snapshot.backbone().filter(|_| SERVICES);
        if let Some(edge) = backbone.and_then(|it| Some((it, it.service_of(from.port)?))) {
            return probe.run(
                #[inline(always)]
                || self.wrap_burst(probe, burst, edge, from),
            );
        }
        if let Some(backbone) = backbone.filter(|it| unwrap::is_mostly_ours(burst, it)) {
            return probe.run(
                #[inline(always)]
                || self.unwrap_burst(probe, burst, backbone, from),
            );
        }
        let findings = &mut *self.findings;
        // Frames with the same header may be for different groups.
        let multicast =
            from.snapshot.multicast().filter(|_| burst.iter().any(groups::is_for_ip_group));
        let distinct = if multicast.is_none() && are_alike(burst) { 1 } else { burst.len() };
        let buckets = from.table.home_buckets();
        probe.run(
            #[inline(always)]
            || {
                let Findings { headers, sources, destinations, .. } = &mut *findings;
                headers.read(&burst[..distinct]);
                headers.find_vlans(distinct.next_multiple_of(LANES), limits(from));
                headers.hash(distinct.next_multiple_of(LANES / 2), &buckets, sources, destinations);
            },
        );
        probe.run(
            #[inline(always)]
            || buckets.search(probe, distinct, [&mut findings.sources, &mut findings.destinations]),
        );
        let is_routed = SERVICES && from.snapshot.layout().adverts.is_some();
        if is_routed {
            findings.decide_by_route(distinct, from);
        }
        let one_way = probe.run(
            #[inline(always)]
            || {
                if !is_routed {
                    findings.decide_by_tree(distinct, from);
                }
                if let Some(multicast) = multicast {
                    findings.decide_groups(burst, multicast, from);
                }
                findings.prepare(distinct, burst, from)
            },
        );
        match one_way.port_unless_it_teaches() {
            Some(port) => self.out.enqueue_all(port, burst, from),
            None => self.out.dispatch::<SERVICES>(probe, burst, findings, from),
        }
    }
}

#[inline(always)]
fn limits(from: &Ingress<'_>) -> Limits {
    let layout = from.snapshot.layout();
    let is_usual = from.leased && !layout.unusual.contains(from.port);
    Limits {
        untagged: from.snapshot.port(from.port).untagged,
        longest: if is_usual { layout.fits_all as u32 } else { 0 },
    }
}

impl Findings {
    #[inline(always)]
    fn decide_by_tree(&mut self, count: usize, from: &Ingress<'_>) {
        let highest = if from.snapshot.layout().highest_port().max(from.port.index())
            <= HIGHEST_IN_WORD.into()
        {
            self.consult::<1>(count, from);
            HIGHEST_IN_WORD
        } else {
            self.consult::<4>(count, from);
            u8::MAX
        };
        self.decide(count.next_multiple_of(2 * LANES), highest, from);
    }

    /// Gets the frames ready to be queued, when the first `distinct` have been decided. Returns the
    /// egress that all have, or else that of the slow path.
    #[inline(always)]
    fn prepare(
        &mut self,
        distinct: usize,
        frames: &mut [impl Frame],
        from: &Ingress<'_>,
    ) -> Egress {
        let first = self.egresses[0];
        if distinct < frames.len() {
            if first.is_plain() {
                return first;
            }
            let others =
                if first.port_unless_it_teaches().is_some() { first } else { Egress::SLOW_PATH };
            self.egresses[1..frames.len()].fill(others);
            self.sources.ports[1..frames.len()].fill(0);
            self.headers.repeat_first(frames.len());
        }
        if !self.are_all(frames.len(), Egress::is_plain) {
            self.prepare_each(frames, from);
        }
        let is_one_way = !frames.is_empty() && self.are_all(frames.len(), |egress| egress == first);
        if is_one_way { first } else { Egress::SLOW_PATH }
    }

    #[inline(always)]
    fn are_all(&self, count: usize, holds: impl Fn(Egress) -> bool) -> bool {
        self.egresses[..count].iter().fold(true, |all, &egress| all & holds(egress))
    }

    /// Puts on and takes off tags, and leaves to the slow path what turns out to need it.
    #[inline(always)]
    fn prepare_each(&mut self, frames: &mut [impl Frame], from: &Ingress<'_>) {
        // A list is made first, since which frames these are cannot be predicted.
        let mut listed = [0_u8; BURST];
        let mut count = 0;
        for (index, egress) in self.egresses[..frames.len()].iter().enumerate() {
            listed[count % BURST] = index as u8;
            count += usize::from(!egress.is_plain());
        }
        let priority = u16::from(from.snapshot.layout().policy(from.port).priority);
        let learns_plainly = learn::is_plain(from);
        for index in listed[..count].iter().map(|&index| usize::from(index)) {
            let egress = self.egresses[index];
            if egress.port_unless_it_teaches().is_none() {
                if ![0, from.port.get()].contains(&self.sources.ports[index]) {
                    // Its source is about to move here, so what was found for later frames may be wrong.
                    return self.egresses[index..].fill(Egress::SLOW_PATH);
                }
                if !(learns_plainly && self.headers.source(index).mac().is_station()) {
                    self.egresses[index] = Egress::SLOW_PATH;
                    continue;
                }
            }
            let tag = priority << PRIORITY_SHIFT | self.headers.vlans[index];
            if egress.turns() && !tag::turn(&mut frames[index], tag) {
                self.egresses[index] = Egress::SLOW_PATH;
            }
        }
    }
}

const _: () = assert!(BURST <= 1 << u8::BITS && BURST.is_multiple_of(2 * LANES));
