//! Any-to-any behind one of DPDK's own drivers, with frames that are replayed from memory.

use super::contender::Kind;
use super::replay::{self, mtpd_rate, testpmd_rate, tuned_testpmd};
use super::{Options, switches::mtpd, turns::over};
use crate::load::frames::{self, Order, Sender};
use crate::load::workload::Workload;
use crate::process;
use crate::report::{Report, Samples};
use anyhow::{Context, Result};
use std::{collections::HashMap, time::Duration};

const WORKLOAD: Workload = Workload::ANY_TO_ANY;
/// The driver keeps each frame in a buffer, so more would time its cache misses.
const FRAMES_PER_HOST: usize = 2;
/// mtpd's buffers, besides those that the driver keeps.
const BUFFERS: usize = 32_768;
/// testpmd gives its rate over no shorter time, so each switch gets this.
const TURN: Duration = Duration::from_secs(1);

/// Random frames for this side, among which each of its hosts is the source equally often.
fn recording(side: usize) -> Result<Vec<Vec<u8>>> {
    let mut sender = Sender::new(&WORKLOAD, side);
    let mut frame = frames::template(&WORKLOAD, side, 0);
    let mut sources = HashMap::new();
    let mut recorded = Vec::new();
    while recorded.len() < WORKLOAD.hosts_per_side() as usize * FRAMES_PER_HOST {
        sender.address(frame.first_chunk_mut().context("the frame is too short")?, Order::Random);
        let times = sources.entry(frame[frames::SOURCE].to_vec()).or_insert(0);
        *times += 1;
        if *times <= FRAMES_PER_HOST {
            recorded.push(frame.clone());
        }
    }
    Ok(recorded)
}

/// Measures mtpd, any earlier build and testpmd. Each is started afresh for each turn.
pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    report.table(
        "Any-to-any behind DPDK's pcap driver",
        &["switch", "Mpps", "share of testpmd", "× earlier"],
    )?;
    mtp_dpdk::daemon::pin(options.load_core)?;
    let folder = tempfile::tempdir()?;
    let folder = folder.path();
    let devices: Vec<String> = (0..WORKLOAD.sides)
        .map(|side| replay::device(folder, side, &recording(side)?))
        .collect::<Result<_>>()?;
    let kept = WORKLOAD.hosts as usize * FRAMES_PER_HOST;
    let testpmd = tuned_testpmd(folder, &devices, kept, options)?;
    let buffers = format!("buffers = {}", BUFFERS + kept);
    let configuration = mtpd::configuration(&devices, WORKLOAD, options, &buffers);
    let mut entries = vec![(Kind::Testpmd(testpmd.burst), WORKLOAD), (Kind::Mtpd, WORKLOAD)];
    let mut builds = vec![process::mtpd()?];
    if let Some(earlier) = &options.earlier {
        entries.push((Kind::Earlier, WORKLOAD));
        builds.push(earlier.clone());
    }
    let mut mpps = vec![Samples::default(); entries.len()];
    for _ in 0..options.runs {
        mpps[0].0.push(testpmd_rate(folder, testpmd)?);
        for (program, mpps) in builds.iter().zip(&mut mpps[1..]) {
            mpps.0.push(mtpd_rate(program, folder, &configuration, TURN)?);
        }
    }
    for (at, (kind, _)) in entries.iter().enumerate() {
        let share = mpps[at].over(&mpps[0]);
        report.row(&[
            &kind.label(),
            &mpps[at],
            &share,
            &over(Kind::Earlier, &entries, &mpps, at),
        ])?;
        report.keep(format!("pcap: {}, Mpps", kind.name()), &mpps[at])?;
    }
    Ok(())
}
