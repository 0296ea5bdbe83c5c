//! The usual frame: unicast between two hosts that are already learnt.
//!
//! A bad source, a group destination and a VLAN that does not exist are never in the table. So
//! finding both addresses there stands for most of the checks.

use super::frame::{HEADER, Header, TAG_LENGTH, TAG_TYPE, VLAN_BITS};
use super::{Bridge, Burst, Drop, Frame, Ingress, tag};
use crate::table::{Bucket, Hashed, Key, Mark, Probe};
use crate::wire::ETHERTYPE;

/// Stands in for the VLAN of a frame that must go through every stage. No port is open for it.
const UNUSUAL: u16 = 0;

#[derive(Clone, Copy)]
struct Located<'a> {
    source: (Hashed, &'a Bucket),
    destination: (Hashed, &'a Bucket),
    vlan: u16,
    tagged: bool,
}

impl<F: Frame> Bridge<F> {
    #[inline(always)]
    pub(super) fn forward_known(
        &mut self,
        probe: impl Probe,
        burst: &mut Burst<F>,
        from: &Ingress<'_>,
    ) {
        let Ingress { port, snapshot, table, counters, .. } = *from;
        let (rule, tick) = (*snapshot.port(port), table.tick());
        let longest = if from.leased { snapshot.fits_all() } else { 0 };

        let mut located = Burst::<Located<'_>>::new();
        located.extend(burst.iter().map(|frame| {
            let header = Header(frame.header());
            let (vlan, tagged) =
                header.tag().map_or((rule.untagged, false), |tag| (tag & VLAN_BITS, true));
            let usual = (HEADER..=longest + if tagged { TAG_LENGTH } else { 0 })
                .contains(&frame.length())
                && !header.carries(ETHERTYPE)
                && !header.carries(TAG_TYPE);
            let source = table.locate(Key::from_frame(vlan, header.source()));
            let destination = table.locate(Key::from_frame(vlan, header.destination()));
            source.1.prefetch();
            destination.1.prefetch();
            Located { source, destination, vlan: if usual { vlan } else { UNUSUAL }, tagged }
        }));

        let (mut vlan, mut view, mut mark) =
            (UNUSUAL, Default::default(), Mark::new(rule.stamp, tick));
        for (mut frame, at) in burst.drain(..).zip(&located) {
            if at.vlan != vlan {
                (vlan, view) = (at.vlan, snapshot.vlan(at.vlan).seen_from(port));
                mark = Mark::new(view.stamp(&rule), tick);
            }
            let found = at.destination.1.find(probe, at.destination.0).filter(|&(to, mark)| {
                view.open.contains(to) && mark.bears(view.stamp(snapshot.port(to)))
            });
            match found {
                Some((to, _)) if at.source.1.knows(probe, at.source.0, port, mark) => {
                    let keeps_form = at.tagged == (snapshot.port(to).untagged != vlan);
                    if keeps_form || tag::turn(&mut frame, vlan) {
                        self.enqueue(to, frame, counters);
                    } else {
                        counters.port(to).drop(Drop::NoBuffer, 1);
                    }
                }
                _ => self.forward_any(frame, from),
            }
        }
    }
}
