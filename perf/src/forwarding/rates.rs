//! Rate, latency and learning, with the switches taking turns.

use super::Options;
use super::contender::{Contender, Kind};
use super::turns::{contenders, harm, over, rates, take_turns};
use crate::load::workload::{Pattern, Size, Workload};
use crate::report::{Report, Samples, figure};
use anyhow::{Context, Result};
use hdrhistogram::Histogram;
use mtp_core::api::Request;

const PLAIN: Workload = Workload::PLAIN;
const ANY_TO_ANY: Workload = Workload::ANY_TO_ANY;
const TAGGED: Workload = Workload { access: 0, ..PLAIN };
/// The workloads whose rate is measured, by name.
pub(super) const CASES: [(&str, Workload); 14] = [
    ("any-to-any, 10,000 hosts", ANY_TO_ANY),
    ("any-to-any, 1,000,000 hosts", Workload { hosts: 1_000_000, ..ANY_TO_ANY }),
    ("any-to-any, IMIX", Workload { size: Size::Imix, ..ANY_TO_ANY }),
    ("access ports and trunks", Workload::MIXED),
    ("2 hosts", Workload { hosts: 2, ..PLAIN }),
    ("10,000 hosts", PLAIN),
    ("1,000,000 hosts", Workload { hosts: 1_000_000, ..PLAIN }),
    ("10,000,000 hosts", Workload { hosts: 10_000_000, ..PLAIN }),
    ("512 bytes", Workload { size: Size::Fixed(512), ..PLAIN }),
    ("1518 bytes", Workload { size: Size::Fixed(1518), ..PLAIN }),
    ("tagged", TAGGED),
    ("access to trunk", Workload { access: 1, ..PLAIN }),
    ("4,094 VLANs", Workload { vlans: 4094, hosts: 4 * 4094, ..TAGGED }),
    ("flood to 8 ports", Workload { pattern: Pattern::Flood, ..PLAIN }),
];

/// Measures every switch's rate in each case that was asked for.
pub fn throughput(options: &Options, report: &mut Report) -> Result<()> {
    let mut bars = Vec::new();
    for (index, (case, workload)) in
        CASES.into_iter().filter(|(name, _)| options.wants(name)).enumerate()
    {
        if index == 0 {
            report.table(
                "Rate",
                &[
                    "case",
                    "switch",
                    "Mpps",
                    "share of testpmd",
                    "× VPP",
                    "× earlier",
                    "lost",
                    "damaged",
                    "load idle",
                ],
            )?;
        }
        let mut entries = contenders(options, workload)?;
        if workload == TAGGED {
            entries.push((Kind::Mtpd, PLAIN));
        }
        let results =
            take_turns(&entries, options, |contender| Ok(contender.load.turn(options.turn)))?;
        let mpps: Vec<Samples> = results.iter().map(|turns| rates(turns)).collect();
        for (at, (&(kind, its_workload), turns)) in entries.iter().zip(&results).enumerate() {
            let note = if its_workload == workload { "" } else { ", untagged" };
            let name = format!("{case}: {}{note}", kind.name());
            let share = mpps[at].over(&mpps[0]);
            let idle = Samples(turns.iter().map(|turn| turn.waiting).collect());
            report.row(&[
                &case,
                &(kind.label() + note),
                &mpps[at],
                &share,
                &over(Kind::Vpp, &entries, &mpps, at),
                &over(Kind::Earlier, &entries, &mpps, at),
                &harm(turns),
                &figure(idle.median()),
            ])?;
            report.keep(format!("{name}, Mpps"), &mpps[at])?;
            if at > 0 {
                bars.push((name, share));
            }
        }
    }
    report.plot("rate", "Rate, as a share of testpmd's", &bars)
}

/// Measures how long a single frame takes through each switch.
pub fn latency(options: &Options, report: &mut Report) -> Result<()> {
    report.table(
        "Latency of a single frame",
        &[
            "switch",
            "median, µs",
            "× testpmd",
            "× VPP",
            "99th percentile, µs",
            "× testpmd",
            "× VPP",
            "99.9th, µs",
        ],
    )?;
    let entries = contenders(options, Workload { hosts: 2, ..PLAIN })?;
    let results = take_turns(&entries, options, |contender| contender.load.latency(20_000))?;
    let quantiles = |share: f64| -> Vec<Samples> {
        let microseconds = |times: &Histogram<u64>| times.value_at_quantile(share) as f64 / 1e3;
        results.iter().map(|turns| Samples(turns.iter().map(microseconds).collect())).collect()
    };
    let [medians, tails, far_tails] = [0.5, 0.99, 0.999].map(quantiles);
    let mut bars = Vec::new();
    for (at, (kind, _)) in entries.iter().enumerate() {
        let median = medians[at].clone();
        let tail = tails[at].clone();
        report.row(&[
            &kind.label(),
            &median,
            &median.over(&medians[0]),
            &over(Kind::Vpp, &entries, &medians, at),
            &tail,
            &tail.over(&tails[0]),
            &over(Kind::Vpp, &entries, &tails, at),
            &far_tails[at],
        ])?;
        bars.extend([
            (format!("{}, median", kind.name()), median),
            (format!("{}, 99th percentile", kind.name()), tail),
        ]);
    }
    for (name, samples) in &bars {
        report.keep(format!("latency: {name}, µs"), samples)?;
    }
    report.plot("latency", "Latency of a single frame, µs", &bars)
}

/// Measures the rate while the FDB fills. Each run starts a switch afresh, and every frame has a
/// new source.
pub fn learning(options: &Options, report: &mut Report) -> Result<()> {
    report.table(
        "Learning a million hosts from empty",
        &[
            "switch",
            "Mpps",
            "share of testpmd",
            "× VPP",
            "× earlier",
            "lost",
            "damaged",
            "fewest learnt",
            "bytes a host",
        ],
    )?;
    let entries = contenders(options, Workload { hosts: 1_000_000, ..PLAIN })?;
    let mut learnt = f64::MAX;
    let mut bytes = 0.0;
    let mut results = vec![Vec::new(); entries.len()];
    for _ in 0..options.runs.min(5) {
        for (&(kind, workload), results) in entries.iter().zip(&mut results) {
            Contender::start(kind, workload, options, "")?.awake(|contender| {
                results.push(contender.load.teach());
                if kind == Kind::Mtpd {
                    let metrics: String = contender.client()?.ask(&Request::Metrics)?;
                    let metric = |name: &str| {
                        metrics
                            .lines()
                            .find_map(|line| line.strip_prefix(name)?.trim().parse::<f64>().ok())
                            .context("a metric is missing")
                    };
                    learnt = learnt.min(metric("mtpd_mac_entries")?);
                    bytes = metric("mtpd_mac_table_bytes")?;
                }
                Ok(())
            })?;
        }
    }
    let mpps: Vec<Samples> = results.iter().map(|turns| rates(turns)).collect();
    for (at, ((kind, _), turns)) in entries.iter().zip(&results).enumerate() {
        let table = if *kind == Kind::Mtpd {
            format!("{learnt} | {}", figure(bytes / learnt))
        } else {
            "- | -".into()
        };
        report.row(&[
            &kind.label(),
            &mpps[at],
            &mpps[at].over(&mpps[0]),
            &over(Kind::Vpp, &entries, &mpps, at),
            &over(Kind::Earlier, &entries, &mpps, at),
            &harm(turns),
            &table,
        ])?;
        report.keep(format!("learning: {}, Mpps", kind.name()), &mpps[at])?;
    }
    Ok(())
}
