//! mtpd beside itself: in another mode, with a service, or as it was built before.

use super::rates::CASES;
use super::turns::{harm, rates, take_turns};
use super::{Options, contender::Kind};
use crate::load::{Turn, workload::Service, workload::Workload};
use crate::report::{Report, Samples, figure};
use anyhow::Result;

/// How often each pair is started afresh. Where a process's memory falls changes its rate by some
/// percent, for as long as it runs.
const STARTS: usize = 8;
/// A service costs much more than those few percent.
const SERVICE_STARTS: usize = 2;
const COLUMNS: [&str; 6] = ["case", "Mpps", "× the peer", "its quartiles", "lost", "damaged"];

fn compare(
    case: &str,
    mut pair: [(Kind, Workload); 2],
    starts: usize,
    options: &Options,
    report: &mut Report,
) -> Result<()> {
    let mut turns: [Vec<Turn>; 2] = Default::default();
    for _ in 0..starts {
        let results =
            take_turns(&pair, options, |contender| Ok(contender.load.turn(options.turn)))?;
        for (all, new) in turns.iter_mut().zip(results) {
            all.extend(new);
        }
        // Each goes first in half of the starts.
        pair.reverse();
        turns.reverse();
    }
    let ratio: Samples = rates(&turns[0]).over(&rates(&turns[1]));
    let quartiles = format!("{:.3}–{:.3}", ratio.quantile(0.25), ratio.quantile(0.75));
    let median = format!("{:.3}", ratio.median());
    report.row(&[
        &case,
        &figure(rates(&turns[0]).median()),
        &median,
        &quartiles,
        &harm(&turns[0]),
    ])?;
    report.keep(format!("{case}: × {}", pair[1].0.name()), &ratio)
}

/// Compares the rate of shortest-path unicast with that on the tree.
pub fn shortest(options: &Options, report: &mut Report) -> Result<()> {
    report.table("Shortest-path unicast, beside the tree", &COLUMNS)?;
    for (links, case) in
        ["hosts on both ports", "hosts and a link", "two links"].into_iter().enumerate()
    {
        let pair = [true, false]
            .map(|shortest| (Kind::Mtpd, Workload { links, shortest, ..Workload::PLAIN }));
        compare(case, pair, STARTS, options, report)?;
    }
    Ok(())
}

/// Compares the rate with each service in use with that of the plain switch.
pub fn services(options: &Options, report: &mut Report) -> Result<()> {
    report.table("With a service, beside the plain switch", &COLUMNS)?;
    for (case, service) in [
        ("8 egress queues on each port", Service::Queues),
        ("one side is a static LAG of two ports", Service::Lag),
        ("a mirror of what enters one port", Service::Mirror),
        ("to 4,096 groups of one member each", Service::Groups),
        ("a backbone edge, wrapping and unwrapping", Service::Backbone),
    ] {
        let pair = [Some(service), None]
            .map(|service| (Kind::Mtpd, Workload { service, ..Workload::PLAIN }));
        compare(case, pair, SERVICE_STARTS, options, report)?;
    }
    Ok(())
}

/// Compares this build's rate with that of the build that `--earlier` names.
pub fn earlier(options: &Options, report: &mut Report) -> Result<()> {
    if options.earlier.is_none() {
        return report.line("\nNo earlier build was compared; name one with --earlier.");
    }
    report.table("This build, beside the earlier one", &COLUMNS)?;
    let cases = [
        "any-to-any, 10,000 hosts",
        "2 hosts",
        "10,000 hosts",
        "1,000,000 hosts",
        "access to trunk",
        "flood to 8 ports",
    ];
    for (case, workload) in CASES {
        if cases.contains(&case) {
            compare(
                case,
                [(Kind::Mtpd, workload), (Kind::Earlier, workload)],
                STARTS,
                options,
                report,
            )?;
        }
    }
    Ok(())
}
