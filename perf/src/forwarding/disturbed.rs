//! What the operator's requests cost the forwarding core, beside turns without them.

use super::Options;
use super::contender::{Contender, Kind};
use crate::load::workload::Workload;
use crate::report::{Report, Samples, figure};
use anyhow::{Result, anyhow};
use mtp_core::api::{CoreRow, Request};
use mtp_core::types::PortNumber;
use mtpctl::client::Client;
use serde::de::IgnoredAny;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// Draining and resuming this port replaces the snapshot, and touches no host of the load.
const SPARE_PORT: &str =
    "[[port]]\nnumber = 9\ndevice = 'net_null0,no-rx=1'\nrole = 'host'\nvlan = 99\n";

struct Measured {
    nanoseconds: f64,
    lost: i64,
    requests_a_second: f64,
}

/// The forwarding core's busy seconds and frames so far.
fn counts(client: &mut Client) -> Result<(f64, f64)> {
    let cores: Vec<CoreRow> = client.ask(&Request::ShowCores)?;
    Ok((cores[0].busy_seconds, cores[0].frames as f64))
}

fn measure(
    contender: &mut Contender,
    time: Duration,
    requests: &[Request],
    interval: Duration,
) -> Result<Measured> {
    let mut client = contender.client()?;
    let mut asker = contender.client()?;
    let stop = AtomicBool::new(false);
    let ask = || {
        let start = Instant::now();
        let mut asked = 0;
        for request in requests.iter().cycle().take_while(|_| !stop.load(Relaxed)) {
            asker.ask::<IgnoredAny>(request)?;
            asked += 1;
            std::thread::sleep(
                (start + interval * asked).saturating_duration_since(Instant::now()),
            );
        }
        anyhow::Ok(f64::from(asked) / start.elapsed().as_secs_f64())
    };
    std::thread::scope(|scope| {
        let (busy_before, frames_before) = counts(&mut client)?;
        let asking = scope.spawn(ask);
        let lost = contender.load.turn(time).lost;
        stop.store(true, Relaxed);
        let (busy_after, frames_after) = counts(&mut client)?;
        let requests_a_second = asking.join().map_err(|_| anyhow!("a thread panicked"))??;
        Ok(Measured {
            nanoseconds: (busy_after - busy_before) * 1e9 / (frames_after - frames_before),
            lost,
            requests_a_second,
        })
    })
}

/// Measures the time for each frame while each kind of request is repeated.
pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    report.table(
        "The forwarding core while the switch is asked",
        &["request", "hosts", "a second", "ns a frame", "× undisturbed", "lost"],
    )?;
    let port: PortNumber = "9".parse()?;
    let cases = [
        ("list all addresses", 10_000, vec![Request::ShowMacs], 100),
        ("list all addresses", 1_000_000, vec![Request::ShowMacs], 100),
        ("read the counters", 10_000, vec![Request::Metrics], 100),
        (
            "replace the snapshot",
            10_000,
            vec![Request::Drain { port }, Request::Resume { port }],
            1,
        ),
    ];
    for (name, hosts, requests, milliseconds) in cases {
        let mut contender = Contender::taught(
            Kind::Mtpd,
            Workload { hosts, ..Workload::PLAIN },
            options,
            SPARE_PORT,
        )?;
        let interval = Duration::from_millis(milliseconds);
        let mut calm = Vec::new();
        let mut asked = Vec::new();
        for _ in 0..options.runs {
            calm.push(contender.warm(|contender| measure(contender, options.turn, &[], interval))?);
            asked.push(
                contender
                    .warm(|contender| measure(contender, options.turn, &requests, interval))?,
            );
        }
        let samples = |runs: &[Measured], value: fn(&Measured) -> f64| {
            Samples(runs.iter().map(value).collect())
        };
        let time = samples(&asked, |run| run.nanoseconds);
        let lost: i64 = asked.iter().map(|run| run.lost).sum();
        let pace = figure(samples(&asked, |run| run.requests_a_second).median());
        report.row(&[
            &name,
            &hosts,
            &pace,
            &time,
            &time.over(&samples(&calm, |run| run.nanoseconds)),
            &lost,
        ])?;
    }
    Ok(())
}
