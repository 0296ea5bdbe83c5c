//! The bridge and its FDB alone, with no driver. A bridge on Rust's `HashMap` is the peer.

mod buffer;
mod run;

pub use run::Run;

use super::Options;
use crate::process;
use crate::report::{Report, Samples, figure};
use anyhow::{Context, Result};
use run::BURST;
use std::{path::Path, process::Command};

/// Each case's name in the table, and on the command line.
const CASES: [(&str, &str); 7] = [
    ("any-to-any, 10,000 hosts", "any"),
    ("any-to-any, 1,000,000 hosts", "any-million"),
    ("access ports and trunks", "mixed"),
    ("two ports, 2 hosts", "2"),
    ("two ports, 10,000 hosts", "10000"),
    ("two ports, 1,000,000 hosts", "1000000"),
    ("learning 1,000,000 hosts", "learning"),
];
/// The HashMap bridge is so slow that this many bursts are enough.
const HASH_MAP_BURSTS: &str = "1024";
const COUNTED_BURSTS: usize = 1000;

/// Runs a program's `path` command, and returns the time for each frame.
fn nanoseconds(program: &Path, words: &[&str]) -> Result<f64> {
    mtpctl::lab::check_signals()?;
    let said = process::output(Command::new(program).arg("path").args(words))?;
    let time = said.split_whitespace().next().and_then(|word| word.parse().ok());
    time.with_context(|| format!("{} gave no time, but: {said}", program.display()))
}

/// Counts the instructions for each frame under callgrind. A run without timed bursts gives those
/// that teach the bridge, which are left out.
fn instructions(program: &Path, case: &str) -> Result<f64> {
    let count = |bursts: usize| {
        let mut valgrind = Command::new("valgrind");
        valgrind.args(["--tool=callgrind", "--callgrind-out-file=/dev/null"]);
        valgrind.arg("--toggle-collect=*timed_burst*").arg(program);
        let said = process::output(valgrind.args(["path", "vector", case, &bursts.to_string()]))?;
        let count = said.split("Collected :").nth(1).and_then(|it| it.split_whitespace().next());
        anyhow::Ok(count.context("callgrind gave no count")?.parse::<f64>()?)
    };
    Ok((count(COUNTED_BURSTS)? - count(0)?) / (COUNTED_BURSTS * BURST) as f64)
}

/// Measures the time and the instructions for each frame, for each bridge and case.
pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    report.table(
        "The forwarding path alone",
        &["case", "bridge", "ns a frame", "× mtpd's time", "instructions a frame"],
    )?;
    mtp_dpdk::daemon::pin(options.switch_core)?;
    let ours = std::env::current_exe()?;
    for (title, case) in CASES {
        let mut bridges = vec![("mtpd", &ours, vec!["vector", case])];
        if let Some(earlier) = &options.earlier_path {
            bridges.push(("the earlier build", earlier, vec!["vector", case]));
        }
        if !options.quick {
            bridges.push(("mtpd, portable", &ours, vec!["portable", case]));
            match case {
                "mixed" => {}
                "learning" => bridges.push(("HashMap", &ours, vec!["hash-map", case])),
                _ => bridges.push(("HashMap", &ours, vec!["hash-map", case, HASH_MAP_BURSTS])),
            }
        }
        let mut times = vec![Samples::default(); bridges.len()];
        for _ in 0..options.runs {
            for ((_, program, words), times) in bridges.iter().zip(&mut times) {
                times.0.push(nanoseconds(program, words)?);
            }
        }
        for ((name, program, words), time) in bridges.iter().zip(&times) {
            let is_counted = words[0] == "vector" && !options.quick;
            let count = if is_counted { figure(instructions(program, case)?) } else { "-".into() };
            report.row(&[&title, name, time, &time.over(&times[0]), &count])?;
            report.keep(format!("path: {title}: {name}, ns"), time)?;
        }
    }
    Ok(())
}
