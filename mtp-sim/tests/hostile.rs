use mtp_core::protocols::mtp::engine::Rule;
use mtp_core::settings::{Dialect, Settings};
use mtp_core::types::PortNumber;
use mtp_sim::{Violation, hostile};
use std::ops::Range;
use std::rc::Rc;

fn passes(seeds: Range<u64>) {
    for seed in seeds {
        assert_eq!(hostile::play(seed, false).1, Ok(()), "see: mtpctl sim hostile --replay {seed}");
    }
}

/// A slice of what `make prove` runs.
#[test]
fn the_engine_passes_three_thousand_hostile_runs() {
    std::thread::scope(|scope| {
        scope.spawn(|| passes(0..1500));
        passes(1500..3000);
    });
}

/// In these, a hub makes a link of two host ports, and a least-cost path crosses it.
#[test]
fn a_link_through_a_hub_costs_what_its_port_does() {
    for seed in [14262, 23042, 44677, 68377, 71047, 81812, 91332] {
        assert_eq!(hostile::play(seed, false).1, Ok(()), "seed {seed}");
    }
}

fn storm_without(rules: &'static [Rule], seed: u64) -> Result<(), Violation> {
    hostile::Run::new(
        seed,
        Rc::new(move |engine| {
            for &rule in rules {
                engine.break_rule(rule);
            }
        }),
    )
    .storm()
}

/// The same run must pass with the first rule put back. The search begins at a seed that is known
/// to loop, and goes on from there if the runs have changed.
fn loops_without(rules: &'static [Rule], first_seed: u64) {
    let loops = |&seed: &u64| matches!(storm_without(rules, seed), Err(Violation::Loop(_)));
    let seed = (first_seed..first_seed + 5000).find(loops).expect("no loop was found");
    eprintln!("without {rules:?}, seed {seed} loops");
    assert_eq!(storm_without(&rules[1..], seed), Ok(()));
}

macro_rules! each_rule {
    ($($test:ident: $($rule:ident)+, from $seed:literal;)*) => {
        $(#[test]
        fn $test() {
            loops_without(&[$(Rule::$rule),+], $seed);
        })*
    };
}

each_rule! {
    it_loops_without_the_claim_barrier: ClaimBarrier, from 5885;
    it_loops_without_the_floor: Floor, from 207;
    it_loops_without_the_wait_for_the_ack: WaitForAck, from 146;
    it_loops_if_records_leave_before_the_snapshot: SnapshotFirst, from 173;
    it_loops_if_old_versions_count: NewestVersion, from 15;
    it_loops_without_epochs: Epoch, from 2036;
    // Two switches that choose well never both go on claiming once each has the other's claim.
    // This rule is what keeps them safe if they choose badly.
    it_loops_without_a_new_version_for_a_claim: NewVersionForClaim BestPath, from 45;
}

#[test]
fn choosing_badly_makes_no_loop() {
    for seed in 0..200 {
        assert_eq!(storm_without(&[Rule::BestPath], seed), Ok(()), "seed {seed}");
    }
}

/// A check that never meets a LAG or a classic link at work would prove nothing about them.
#[test]
fn runs_end_with_trees_that_cross_lags_and_classic_links() {
    let crosses = |seed: u64, is_of_kind: fn(&Settings, PortNumber) -> bool| {
        hostile::play(seed, false).0.engines().any(|(_, engine)| {
            let mut open = engine.all_vids().into_iter().flat_map(|tree| tree.forwarding);
            open.any(|port| is_of_kind(engine.settings(), port))
        })
    };
    let is_lag = |settings: &Settings, port| settings.lag_of(port).is_some();
    let is_classic =
        |settings: &Settings, port| settings.port(port).unwrap().dialect != Dialect::Native;
    let lags = (3..).step_by(9).take(40).filter(|&seed| crosses(seed, is_lag)).count();
    let classic = (7..).step_by(9).take(40).filter(|&seed| crosses(seed, is_classic)).count();
    assert!(lags >= 20 && classic >= 10, "{lags} with LAGs, {classic} with classic links");
}

/// In these, a lost root's VID could live on: as an echo taken for an offer, as a path whose cost
/// no longer fitted a byte, under two names, or because its delete was lost.
#[test]
fn classic_links_forget_a_root_that_has_gone() {
    for seed in [16, 754, 1726, 3004, 3103, 3481, 7459, 59380, 98161] {
        assert_eq!(hostile::play(seed, false).1, Ok(()), "seed {seed}");
    }
}

/// In this one, a route's record comes after a newer one that was acknowledged and not kept.
#[test]
fn a_late_record_of_an_unknown_route_is_void() {
    assert_eq!(hostile::play(5342, false).1, Ok(()));
}

/// In these, a passive member stops hearing its partner, which still hears it.
#[test]
fn a_passive_member_tells_its_partner_that_it_has_given_up() {
    for seed in [8130, 9545, 17537, 28587] {
        assert_eq!(hostile::play(seed, false).1, Ok(()), "seed {seed}");
    }
}

#[test]
fn a_link_whose_beats_stop_and_start_again_does_not_stay_silent() {
    for seed in [8631, 9807, 11550, 19166, 41756] {
        assert_eq!(hostile::play(seed, false).1, Ok(()), "seed {seed}");
    }
}
