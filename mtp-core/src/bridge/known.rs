//! The usual frame: unicast between two hosts that are already learnt.
//!
//! A bad source, a group destination and a VLAN that does not exist are never in the table. So
//! finding both addresses there stands for most of the checks.

use super::frame::{HEADER, Header, TAG_LENGTH, TAG_TYPE, VLAN_BITS};
use super::{BURST, Bridge, Burst, Drop, Frame, Ingress, Outbox, tag};
use crate::table::{Homes, Key, Mark, Probe, Spot, Stamp};
use crate::types::PortNumber;
use crate::wire::ETHERTYPE;

/// A frame's VLAN, and whether it bears a tag.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Form(u16);

impl Form {
    /// Of a frame that must go through every stage. No port is open for VLAN 0.
    const UNUSUAL: Self = Self(0);
    const TAGGED: u16 = 0x1000;

    #[inline(always)]
    fn of(frame: &impl Frame, untagged: u16, longest: usize) -> Self {
        let (header, length) = (Header(frame.header()), frame.length());
        let fits =
            |longest: usize| length >= HEADER && length <= longest && !header.carries(ETHERTYPE);
        match header.tag() {
            None if fits(longest) => Self(untagged),
            Some(tag) if fits(longest + TAG_LENGTH) && !header.carries(TAG_TYPE) => {
                Self(tag & VLAN_BITS | Self::TAGGED)
            }
            _ => Self::UNUSUAL,
        }
    }

    #[inline(always)]
    fn vlan(self) -> u16 {
        self.0 & VLAN_BITS
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Located {
    source: Spot,
    destination: Spot,
    form: Form,
}

/// The way that one frame was found to go, and what the table held for its two hosts.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Way {
    form: Form,
    from: (PortNumber, Mark),
    to: (PortNumber, Stamp),
}

/// How many frames after the first are its like in all that matters here.
#[inline(always)]
fn count_twins(burst: &[impl Frame]) -> usize {
    let Some((first, rest)) = burst.split_first() else { return 0 };
    let (header, length) = (*first.header(), first.length());
    rest.iter().take_while(|frame| *frame.header() == header && frame.length() == length).count()
}

/// Hashes every address, and starts to fetch its bucket.
#[inline(always)]
fn locate(
    frames: &[impl Frame],
    homes: Homes<'_>,
    untagged: u16,
    longest: usize,
    located: &mut [Located],
) {
    for (frame, located) in frames.iter().zip(located) {
        let (form, header) = (Form::of(frame, untagged, longest), Header(frame.header()));
        let [source, destination] = [header.source(), header.destination()]
            .map(|address| Key::from_frame(form.vlan(), address));
        *located =
            Located { source: homes.locate(source), destination: homes.locate(destination), form };
    }
}

/// How many frames in a row go the same way. Checking a guess costs far less than a search.
#[inline(always)]
fn count_followers(
    probe: impl Probe,
    homes: Homes<'_>,
    located: &[Located],
    Way { form, from, to }: Way,
) -> usize {
    for (count, frame) in located.iter().enumerate() {
        if frame.form != form
            || !homes.knows(probe, &frame.source, from.0, from.1)
            || !homes.is_behind(probe, &frame.destination, to.0, to.1)
        {
            return count;
        }
    }
    located.len()
}

impl<F: Frame> Bridge<F> {
    #[inline(always)]
    pub(super) fn forward_known(
        &mut self,
        probe: impl Probe,
        burst: &mut Burst<F>,
        from: &Ingress<'_>,
    ) {
        let (homes, untagged) = (from.table.homes(), from.snapshot.port(from.port).untagged);
        let longest = if from.leased { from.snapshot.fits_all() } else { 0 };
        // One busy flow fills whole bursts, and then the last of its frames can stand for the rest.
        let twins = count_twins(burst);
        let (distinct, located) =
            (&burst[twins..], &mut self.located[twins..burst.len().min(BURST)]);
        probe.run(
            #[inline(always)]
            || locate(distinct, homes, untagged, longest, located),
        );
        probe.run(
            #[inline(always)]
            || self.out.sort(probe, homes, burst, twins, located, from),
        );
    }
}

impl<F: Frame> Outbox<F> {
    #[inline(always)]
    fn sort(
        &mut self,
        probe: impl Probe,
        homes: Homes<'_>,
        burst: &mut Burst<F>,
        mut twins: usize,
        mut located: &[Located],
        from: &Ingress<'_>,
    ) {
        let Ingress { port, snapshot, table, counters, .. } = *from;
        let (rule, tick, mut frames) = (*snapshot.port(port), table.tick(), burst.drain(..));
        let (mut form, mut view, mut mark) =
            (Form::UNUSUAL, Default::default(), Mark::new(rule.stamp, tick));
        let mut last_to = None;
        while let Some(first) = located.split_off_first() {
            if first.form != form {
                (form, view, last_to) =
                    (first.form, snapshot.vlan(first.form.vlan()).seen_from(port), None);
                mark = Mark::new(view.stamp(&rule), tick);
            }
            let mut count = 1 + std::mem::take(&mut twins);
            let found = homes.find(probe, &first.destination).filter(|&(to, its_mark)| {
                view.open.contains(to)
                    && its_mark.bears(view.stamp(snapshot.port(to)))
                    && homes.knows(probe, &first.source, port, mark)
            });
            let Some((to, _)) = found else {
                frames.by_ref().take(count).for_each(|frame| self.forward_any(frame, from));
                continue;
            };
            if last_to.replace(to) == Some(to) {
                let way = Way { form, from: (port, mark), to: (to, view.stamp(snapshot.port(to))) };
                let followers = probe.run(
                    #[inline(always)]
                    || count_followers(probe, homes, located, way),
                );
                (count, located) = (count + followers, &located[followers..]);
            }
            let frames = frames.by_ref().take(count);
            if (form.0 & Form::TAGGED != 0) == (snapshot.port(to).untagged != form.vlan()) {
                self.enqueue_all(to, frames, counters);
                continue;
            }
            for mut frame in frames {
                match tag::turn(&mut frame, form.vlan()) {
                    true => self.enqueue(to, frame, counters),
                    false => counters.port(to).drop(Drop::NoBuffer, 1),
                }
            }
        }
    }
}
