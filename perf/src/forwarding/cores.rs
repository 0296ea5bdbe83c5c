//! One forwarding core against two, with frames that are replayed from memory.

use super::contender::Kind;
use super::replay::{endless_source, mtpd_rate, testpmd_rate, tuned_testpmd};
use super::{Options, switches::testpmd::Setup};
use crate::process;
use crate::report::{Report, Samples};
use anyhow::Result;

const PORTS: usize = 4;

/// Measures mtpd and testpmd on one forwarding core and on two.
pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    report.table(
        "Two forwarding cores",
        &["switch", "one core, Mpps", "two cores, Mpps", "two over one"],
    )?;
    let folder = tempfile::tempdir()?;
    let devices: Vec<String> = (0..PORTS)
        .map(|port| endless_source(folder.path(), port, port ^ 1))
        .collect::<Result<_>>()?;
    let ports: String = devices
        .iter()
        .map(|device| format!("[[port]]\ndevice = '{device}'\nrole = 'host'\n"))
        .collect();
    let testpmd = tuned_testpmd(folder.path(), &devices, 0, options)?;
    let both = [options.switch_core, options.load_core];
    let mut rates: [[Samples; 2]; 2] = Default::default();
    for count in (0..options.runs.min(5)).flat_map(|_| [1, 2]) {
        let cores = &both[..count];
        let text = format!("[dpdk]\nhugepages = 'on'\nforwarding_cores = {cores:?}\n{ports}");
        rates[0][count - 1].0.push(testpmd_rate(folder.path(), Setup { cores, ..testpmd })?);
        rates[1][count - 1].0.push(mtpd_rate(
            &process::mtpd()?,
            folder.path(),
            &text,
            options.turn,
        )?);
    }
    for (kind, [one, two]) in [Kind::Testpmd(testpmd.burst), Kind::Mtpd].iter().zip(&rates) {
        report.row(&[&kind.label(), one, two, &two.over(one)])?;
    }
    Ok(())
}
