//! A switch is stopped, and started as soon as it has gone: how long its own hosts are cut off.

use super::Options;
use crate::report::{Report, Samples};
use anyhow::{Result, ensure};
use mtpctl::lab::{Lab, probe::Stream};
use nix::sys::signal::{Signal, kill};
use std::{path::Path, time::Duration};

const HOST_PORTS: usize = 8;
/// Whom the first host sends to. The last host is on the neighbour.
const RECEIVERS: [(&str, usize); 2] = [("the same switch", 1), ("a neighbour", HOST_PORTS)];

/// Times restarts of this build, and of an earlier one if that is given.
pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    report.table("A restart", &["to a host on", "outage, ms", "earlier, ms", "÷ earlier"])?;
    for (place, to) in RECEIVERS {
        let ours = outages(None, to, options.runs)?;
        report.keep(format!("restart: {place}, ms"), &ours)?;
        match &options.earlier_mtpd {
            Some(program) => {
                let theirs = outages(Some(program), to, options.runs)?;
                report.row(&[&place, &ours, &theirs, &ours.over(&theirs)])?;
            }
            None => report.row(&[&place, &ours, &"-", &"-"])?,
        }
    }
    Ok(())
}

fn outages(program: Option<&Path>, to: usize, runs: usize) -> Result<Samples> {
    let hosts: String = (1..=HOST_PORTS).map(|port| format!("host h{port} S:{port}\n")).collect();
    let topology = format!("{hosts}link S:20 R:1\nroot R 1\nhost far R:9");
    let mut lab = Lab::build(&format!("bench{}", std::process::id()), topology.parse()?)?;
    if let Some(program) = program {
        lab.mtpd = program.into();
    }
    lab.configure("")?;
    lab.start_all()?;
    let watch = (Duration::from_secs(5), Duration::from_secs(15));
    let stream =
        Stream { from: 0, to, broadcast: false, interval: Duration::from_millis(1), watch };
    let mut outages = Samples::default();
    for _ in 0..runs {
        lab.settle()?;
        let report = stream.through(&lab, || restart(&lab))?;
        ensure!(report.recovered, "the hosts are still cut off");
        outages.0.push(report.outage.as_secs_f64() * 1e3);
    }
    Ok(outages)
}

fn restart(lab: &Lab) -> Result<()> {
    let process = lab.client(0)?.process()?;
    kill(process, Signal::SIGTERM)?;
    while kill(process, None).is_ok() {
        std::thread::sleep(Duration::from_millis(1));
    }
    lab.start([0])
}
