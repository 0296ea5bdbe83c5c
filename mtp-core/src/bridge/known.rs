//! The usual frame: unicast between two hosts that are already learnt.
//!
//! A bad source, a group destination and a VLAN that does not exist are never in the table. So
//! finding both addresses there stands for most of the checks.

use super::frame::{HEADER, Header, TAG_LENGTH, TAG_TYPE, VLAN_BITS};
use super::{BURST, Bridge, Burst, Drop, Frame, Ingress, tag};
use crate::table::{Homes, Key, Mark, Probe, Spot};
use crate::wire::ETHERTYPE;

/// Stands in for the VLAN of a frame that must go through every stage. No port is open for it.
const UNUSUAL: u16 = 0;

/// Frames in a row that are alike in all that matters here, so that one look serves them all.
#[derive(Clone, Copy, Default)]
pub(super) struct Train {
    source: Spot,
    destination: Spot,
    vlan: u16,
    tagged: bool,
    frames: u32,
}

/// Hashes every address and starts to fetch its bucket. Returns the number of trains.
#[inline(always)]
fn locate(
    burst: &[impl Frame],
    homes: &Homes<'_>,
    untagged: u16,
    longest: usize,
    trains: &mut [Train; BURST],
) -> usize {
    let (mut count, mut last) = (0_usize, (Key::NONE, Key::NONE, false));
    for frame in burst {
        let (header, length) = (Header(frame.header()), frame.length());
        let fits =
            |longest: usize| (HEADER..=longest).contains(&length) && !header.carries(ETHERTYPE);
        let (vlan, tagged) = match header.tag() {
            None if fits(longest) => (untagged, false),
            Some(tag) if fits(longest + TAG_LENGTH) && !header.carries(TAG_TYPE) => {
                (tag & VLAN_BITS, true)
            }
            _ => (UNUSUAL, false),
        };
        let (source, destination) =
            (Key::from_frame(vlan, header.source()), Key::from_frame(vlan, header.destination()));
        if source == last.0 && destination == last.1 && tagged == last.2 {
            trains[count.wrapping_sub(1) % BURST].frames += 1;
        } else {
            trains[count % BURST] = Train {
                source: homes.locate(source),
                destination: homes.locate(destination),
                vlan,
                tagged,
                frames: 1,
            };
            (count, last) = (count + 1, (source, destination, tagged));
        }
    }
    count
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
        let (rule, tick, homes) = (*snapshot.port(port), table.tick(), table.homes());
        let longest = if from.leased { snapshot.fits_all() } else { 0 };
        let trains = locate(burst, &homes, rule.untagged, longest, &mut self.trains);

        let (mut vlan, mut view, mut mark) =
            (UNUSUAL, Default::default(), Mark::new(rule.stamp, tick));
        let (mut frames, out) = (burst.drain(..), &mut self.out);
        for train in &self.trains[..trains] {
            if train.vlan != vlan {
                (vlan, view) = (train.vlan, snapshot.vlan(train.vlan).seen_from(port));
                mark = Mark::new(view.stamp(&rule), tick);
            }
            let found = homes.find(probe, &train.destination).filter(|&(to, its_mark)| {
                view.open.contains(to)
                    && its_mark.bears(view.stamp(snapshot.port(to)))
                    && homes.knows(probe, &train.source, port, mark)
            });
            let frames = frames.by_ref().take(train.frames as usize);
            match found {
                Some((to, _)) if train.tagged == (snapshot.port(to).untagged != vlan) => {
                    frames.for_each(|frame| out.enqueue(to, frame, counters))
                }
                Some((to, _)) => {
                    for mut frame in frames {
                        match tag::turn(&mut frame, vlan) {
                            true => out.enqueue(to, frame, counters),
                            false => counters.port(to).drop(Drop::NoBuffer, 1),
                        }
                    }
                }
                None => frames.for_each(|frame| out.forward_any(frame, from)),
            }
        }
    }
}
