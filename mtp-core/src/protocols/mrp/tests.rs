use super::attribute::{Event, Pdu};
use super::*;
use crate::datapath::bridge::DropReason;
use crate::settings::Registration;
use crate::types::{Instant, MacAddr};
use std::{collections::BTreeSet, time::Duration};

const STEP: Duration = Duration::from_millis(10);

fn group(value: u64) -> Attribute {
    Attribute { context: Some(VlanId::DEFAULT), kind: Kind::Group, value: 3 << 40 | value }
}

/// Two participants on one cable.
struct Pair {
    ends: [Participant; 2],
    now: Instant,
    results: Vec<Result<(), DropReason>>,
}

impl Pair {
    fn new(protocols: [Registration; 2]) -> Self {
        let mut ends = protocols.map(|protocol| Participant::new(protocol, false, 1));
        for end in &mut ends {
            end.set_active(true, Instant::ZERO);
        }
        Self { ends, now: Instant::ZERO, results: Vec::new() }
    }

    fn run(&mut self, steps: u32) {
        for from in (0..2 * steps as usize).map(|step| step % 2) {
            self.now = self.now + STEP / 2;
            let mut frames = Vec::new();
            if self.ends[from].wake_at() <= self.now {
                self.ends[from]
                    .advance(MacAddr([2; 6]), self.now, |vlan, it| frames.push((vlan, it)));
            }
            for (vlan, frame) in frames {
                assert!(frame.len() <= 14 + 1280);
                self.results.push(self.ends[1 - from].handle_frame(&frame, vlan, self.now));
            }
        }
    }
}

#[test]
fn the_encodings_have_these_bytes() {
    let events = [(10, Event::JoinIn), (11, Event::Leave), (300, Event::JoinEmpty)];
    let events = events.map(|(vlan, event)| (Attribute::of_vlan(vlan), event)).into();
    let pdu = Pdu { leave_all: vec![Kind::Vlan], events };
    let mrp = [0, 1, 2, 0x20, 2, 0, 10, 66, 0, 1, 1, 44, 108, 0, 0, 0, 0];
    let garp = [0x42, 0x42, 3, 0, 1, 1, 2, 0, 4, 2, 0, 10, 4, 3, 0, 11, 4, 1, 1, 44, 0, 0];
    assert_eq!(mrpdu::encode(&pdu, None), [mrp]);
    assert_eq!(garp::encode(&pdu, None), [garp]);
    assert_eq!(mrpdu::parse(&mrp, None).as_ref(), Ok(&pdu));
    assert_eq!(garp::parse(&garp, None).as_ref(), Ok(&pdu));
    assert!(mrpdu::parse(&mrp[..7], None).is_err() && garp::parse(&garp[..10], None).is_err());
}

#[test]
fn whatever_is_declared_is_registered_until_it_is_withdrawn() {
    let mut random = fastrand::Rng::with_seed(1);
    for protocol in [Registration::Mvrp, Registration::Gvrp] {
        let mut pair = Pair::new([protocol; 2]);
        for share in [1.0, 0.5, 0.001, 0.0, 0.9] {
            let vlans = VlanSet::from_iter(VlanSet::all().iter().filter(|_| random.f64() < share));
            let groups = BTreeSet::from_iter((0..500).filter(|_| random.f64() < share).map(group));
            pair.ends[0].declare(&vlans, &groups);
            pair.run(12);
            assert!(vlans.is_subset_of(&pair.ends[1].registered_vlans()));
            pair.run(120);
            // Long enough for both ends to ask for everything again.
            for _ in 0..160 {
                assert_eq!(pair.ends[1].registered_vlans(), vlans);
                assert_eq!(BTreeSet::from_iter(pair.ends[1].registered_groups()), groups);
                pair.run(10);
            }
            assert!(pair.ends[0].registered_vlans().is_empty());
        }
        assert!(pair.results.iter().all(Result::is_ok));
    }
}

#[test]
fn too_many_groups_and_the_other_encoding_are_refused_by_name() {
    let groups = BTreeSet::from_iter((0..2000).map(group));
    for (theirs, reason, registered) in [
        (Registration::Mvrp, DropReason::GroupLimit, MAX_GROUPS),
        (Registration::Gvrp, DropReason::MrpUnreadable, 0),
    ] {
        let mut pair = Pair::new([theirs, Registration::Mvrp]);
        pair.ends[0].declare(&VlanSet::default(), &groups);
        pair.run(50);
        assert!(pair.results.contains(&Err(reason)));
        assert_eq!(pair.ends[1].registered_groups().count(), registered);
    }
}

#[test]
fn garp_asks_for_everything_after_a_leave_and_in_a_new_vlan() {
    let mut pair = Pair::new([Registration::Gvrp; 2]);
    pair.ends[0].declare(&VlanId::DEFAULT.into(), &BTreeSet::new());
    pair.run(100);
    let asks_in = |pair: &mut Pair| {
        let mut asked = Vec::new();
        pair.now = pair.now + 20 * STEP;
        pair.ends[1].advance(MacAddr([2; 6]), pair.now, |vlan, frame| {
            asked.push((vlan, garp::parse(&frame[14..], vlan).unwrap().leave_all.len()));
        });
        asked
    };
    assert_eq!(asks_in(&mut pair), []);
    let leave =
        [&[1, 0x80, 0xc2, 0, 0, 0x21][..], &[2; 6], &[0, 10, 0x42, 0x42, 3, 0, 1, 1, 4, 3, 0, 1]];
    pair.ends[1].handle_frame(&leave.concat(), None, pair.now).unwrap();
    assert_eq!(asks_in(&mut pair), [(None, 1)]);
    pair.ends[1].set_contexts(VlanId::DEFAULT.into(), pair.now);
    assert_eq!(asks_in(&mut pair), [(None, 1), (Some(VlanId::DEFAULT), 2)]);
}
