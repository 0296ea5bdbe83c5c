//! Which switches are measured, and how they take turns.

use super::contender::{Contender, Kind};
use super::switches::{open_vswitch, testpmd, vpp};
use super::{Options, Peer};
use crate::load::{Turn, workload::Workload};
use crate::report::Samples;
use anyhow::Result;
use std::time::Duration;

/// The turns that testpmd gets with each burst size, to find the best.
const TRIAL_RUNS: usize = 5;
const TRIAL_TURN: Duration = Duration::from_millis(60);

/// The switches to measure with this workload. testpmd comes first, since the others are measured
/// against it.
pub fn contenders(options: &Options, workload: Workload) -> Result<Vec<(Kind, Workload)>> {
    let burst = testpmd::best_burst(options, |bursts| {
        let entries: Vec<_> =
            bursts.iter().map(|&burst| (Kind::Testpmd(burst), workload)).collect();
        let trial = Options { runs: TRIAL_RUNS, ..options.clone() };
        let results = take_turns(&entries, &trial, |it| Ok(it.load.turn(TRIAL_TURN)))?;
        Ok(results.iter().map(|turns| rates(turns)).collect())
    })?;
    let mut kinds = vec![Kind::Testpmd(burst), Kind::Mtpd];
    if options.earlier.is_some() {
        kinds.push(Kind::Earlier);
    }
    let suits_vpp = workload.vlans <= vpp::MAX_VLANS;
    if options.includes(Peer::Vpp) && suits_vpp && vpp::program(options).is_some() {
        kinds.push(Kind::Vpp);
    }
    if options.includes(Peer::Ovs) && workload.hosts <= open_vswitch::MAX_HOSTS {
        kinds.push(Kind::OpenVswitch);
    }
    Ok(kinds.into_iter().map(|kind| (kind, workload)).collect())
}

/// Starts the contenders and gives each its turns. Returns each one's results, turn by turn.
pub fn take_turns<T>(
    entries: &[(Kind, Workload)],
    options: &Options,
    turn: impl Fn(&mut Contender) -> Result<T>,
) -> Result<Vec<Vec<T>>> {
    let start =
        |&(kind, workload): &(Kind, Workload)| Contender::taught(kind, workload, options, "");
    let mut contenders: Vec<Contender> = entries.iter().map(start).collect::<Result<_>>()?;
    let mut results: Vec<Vec<T>> = entries.iter().map(|_| Vec::new()).collect();
    for _ in 0..options.runs {
        for (contender, results) in contenders.iter_mut().zip(&mut results) {
            results.push(contender.warm(&turn)?);
        }
    }
    Ok(results)
}

/// Each turn's rate, in Mpps.
pub fn rates(turns: &[Turn]) -> Samples {
    Samples(turns.iter().map(|turn| turn.mpps).collect())
}

/// Two cells of a table: the frames lost, and those damaged.
pub fn harm(turns: &[Turn]) -> String {
    format!(
        "{} | {}",
        turns.iter().map(|turn| turn.lost).sum::<i64>(),
        turns.iter().map(|turn| turn.damaged).sum::<u64>()
    )
}

/// A cell of a table: these figures over the peer's, turn by turn, if the peer took part.
pub fn over(peer: Kind, entries: &[(Kind, Workload)], figures: &[Samples], index: usize) -> String {
    let at = entries.iter().position(|(kind, _)| *kind == peer);
    at.map_or("-".into(), |at| figures[index].over(&figures[at]).to_string())
}
