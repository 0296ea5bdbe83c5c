//! Tests of LACP between two ends, and of its fallback.

use super::{Aggregators, MemberState};
use crate::settings::{Lacp, LacpRate, LagSettings};
use crate::types::{Instant, MacAddr, PortNumber, PortSet};
use std::time::Duration;

#[test]
fn a_partner_is_not_given_up_while_its_frames_may_be_lost_to_overload() {
    let port = PortNumber::MIN;
    let lag = [LagSettings { ports: vec![port], lacp: Lacp::Active, rate: LacpRate::Fast }];
    let mut ends = [1, 2].map(|id| Aggregators::new(MacAddr::from_u64(id)));
    for turn in 0..8 {
        let [us, them] = ends.get_disjoint_mut([turn % 2, 1 - turn % 2]).unwrap();
        us.configure(&lag);
        us.advance(PortSet::ALL, at(1), |_, _| {});
        us.poll_transmit(
            at(1),
            |_| MacAddr::from_u64(2),
            |port, frame| {
                them.handle_frame(port, frame, at(1)).unwrap();
            },
        );
    }
    let mut state_at = |now, congested_at| {
        ends[0].excuse_congestion(at(now), |_| at(congested_at));
        ends[0].advance(PortSet::ALL, at(now), |_, _| {});
        ends[0].rows()[0].state
    };
    assert_eq!(state_at(10, 10), MemberState::Active);
    assert_eq!(state_at(13, 11), MemberState::Active);
    assert_eq!(state_at(14, 11), MemberState::NoPartner);
}

fn at(seconds: u64) -> Instant {
    Instant::ZERO + Duration::from_secs(seconds)
}

fn ports(numbers: &[u8]) -> PortSet {
    numbers.iter().copied().filter_map(PortNumber::new).collect()
}

fn with_fallback(id: u64, rate: LacpRate) -> Aggregators {
    let mut end = Aggregators::new(MacAddr::from_u64(id));
    end.configure(&[LagSettings {
        ports: ports(&[1, 2]).iter().collect(),
        lacp: Lacp::Active,
        rate,
    }]);
    end.allow_fallback(ports(&[1]));
    end
}

/// The members in use, at that second and with those carriers.
fn in_use(end: &mut Aggregators, seconds: u64, carriers: &[u8]) -> Vec<u8> {
    end.advance(ports(carriers), at(seconds), |_, _| {});
    let active = end.rows().into_iter().filter(|row| row.state == MemberState::Active);
    active.map(|row| row.port.get()).collect()
}

#[test]
fn the_fallback_keeps_its_member_while_that_has_carrier() {
    let mut end = with_fallback(1, LacpRate::Fast);
    assert!(in_use(&mut end, 0, &[2]).is_empty());
    assert_eq!(in_use(&mut end, 3, &[2]), [2]);
    assert_eq!(in_use(&mut end, 4, &[1, 2]), [2]);
    assert_eq!(in_use(&mut end, 5, &[1]), [1]);
}

#[test]
fn the_fallback_begins_as_soon_as_a_partner_times_out() {
    for (rate, timeout) in [(LacpRate::Fast, 3), (LacpRate::Slow, 90)] {
        let mut ours = with_fallback(1, rate);
        let mut theirs = with_fallback(2, rate);
        in_use(&mut theirs, 0, &[1, 2]);
        theirs.poll_transmit(
            at(0),
            |_| MacAddr::from_u64(2),
            |port, frame| ours.handle_frame(port, frame, at(0)).unwrap(),
        );
        assert!(in_use(&mut ours, timeout - 1, &[1, 2]).is_empty());
        assert_eq!(in_use(&mut ours, timeout, &[1, 2]), [1]);
    }
}
