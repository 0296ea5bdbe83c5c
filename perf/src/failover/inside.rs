//! Inside one switch: from knowing of a failure until its forwarding core uses the new trees.
//! The switch times itself, and has both cores to itself meanwhile.

use super::{Options, polled::send, rig::Rig};
use crate::load::frames;
use crate::report::{Report, Samples};
use anyhow::{Context, Result, ensure};
use mtp_core::types::MacAddr;
use std::time::Duration;

/// The switch that loses its link to the root.
const A: usize = 1;

/// How often a trial is made again, if a hiccup of the machine has spoilt it.
const TRIES: usize = 5;

fn triangle(vlans: &str, statement: &str) -> Result<Rig> {
    let links = ["R:1 A:1", "R:2 B:2", "A:2 B:1"]
        .map(|ends| format!("link {ends} vlan {vlans}\n"))
        .concat();
    Rig::new(
        format!("root R 1\n{links}host h R:9\n{statement}").parse()?,
        Duration::from_millis(100),
        1 << 20,
    )
}

/// Has A learn addresses on the link that it is about to lose. Meanwhile its control core's caches
/// go cold.
fn teach(rig: &mut Rig, addresses: u32, frames: u32) -> Result<()> {
    for host in 0..frames {
        send(rig, 0, MacAddr(frames::host(0, host % addresses)), MacAddr::BROADCAST, 0);
        if host % 32 == 0 {
            rig.round();
        }
    }
    rig.run_for(Duration::from_millis(1));
    ensure!(
        rig.handles[A].shared.table.len() == addresses as usize,
        "not every address was learnt"
    );
    Ok(())
}

/// Returns the microseconds that A took, or None if its last failover was another.
fn trial(rig: &mut Rig, addresses: u32, frames: u32) -> Result<Option<f64>> {
    teach(rig, addresses, frames)?;
    rig.freeze(!(1 << A));
    rig.set_cable(0, false, |end| end.switch == A);
    rig.run_for(Duration::from_millis(15));
    let last = rig.ask(A, |control| control.failovers()).last.pop();
    rig.freeze(0);
    rig.set_cable(0, true, |end| end.switch == A);
    rig.run_for(Duration::from_millis(5));
    rig.settle()?;
    let last = last.filter(|it| it.new_pvid.as_deref() == Some("1.2.1") && it.seconds_ago < 0.1);
    Ok(last.map(|it| it.us))
}

/// Times the failover for several numbers of trees and of FDB entries.
pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    report.table("Inside one switch", &["trees", "addresses", "frames just before", "µs"])?;
    let odd = Vec::from_iter((1..4094).step_by(2).map(|vlan| vlan.to_string())).join(",");
    let by_turns = format!("root B 2 vlan {odd}");
    for (name, vlans, statement) in [
        ("one", "1", ""),
        ("one group of 4,094 VLANs", "all", "group all"),
        ("4,094 alike", "all", ""),
        ("4,094, each unlike the next", "all", &by_turns),
    ] {
        for (addresses, frames) in [(10, 10), (10, 1_000_000), (1_000_000, 1_000_000)] {
            let mut rig = triangle(vlans, statement)?;
            let mut times = Samples::default();
            for _ in 0..options.runs {
                let mut tries = (0..TRIES).map(|_| trial(&mut rig, addresses, frames).transpose());
                times.0.push(
                    tries.find_map(|it| it).context("the failover is not the one expected")??,
                );
            }
            report.row(&[&name, &addresses, &frames, &times])?;
            report.keep(
                format!("inside: {name} trees, {addresses} addresses, {frames} frames, µs"),
                &times,
            )?;
        }
    }
    Ok(())
}
