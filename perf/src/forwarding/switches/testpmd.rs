//! DPDK's testpmd, which forwards between pairs of ports without looking at the frames.

use crate::forwarding::Options;
use crate::report::Samples;
use anyhow::Result;
use std::process::Command;

/// The burst sizes that are tried. It takes none above the last.
const BURSTS: [u16; 5] = [32, 64, 128, 256, 512];
/// The largest cache that DPDK allows, so that a whole burst of any size comes out of it.
const MBUF_CACHE: u16 = 512;
/// The buffers that it gets, besides those that a device keeps.
const BUFFERS: usize = 8192;

/// How testpmd is run.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub devices: &'a [String],
    /// The buffers that the devices keep for themselves.
    pub kept_buffers: usize,
    pub main_core: usize,
    pub cores: &'a [usize],
    pub burst: u16,
}

impl Setup<'_> {
    /// The command that runs it. It prints its counters every `period` seconds.
    pub fn command(&self, period: u32) -> Command {
        let lcores: Vec<String> = [self.main_core]
            .iter()
            .chain(self.cores)
            .enumerate()
            .map(|(lcore, core)| format!("{lcore}@{core}"))
            .collect();
        let mut command = Command::new("dpdk-testpmd");
        command.args(["--lcores", &lcores.join(","), "--no-pci", "--in-memory"]);
        // A starting testpmd would wait for ever at the telemetry socket of one that is stopped.
        command.arg("--no-telemetry");
        command.args(self.devices.iter().map(|device| format!("--vdev={device}")));
        command.args(["--", "--disable-link-check", "--no-flush-rx"]);
        command.args([
            format!("--total-num-mbufs={}", BUFFERS + self.kept_buffers),
            format!("--burst={}", self.burst),
            format!("--mbcache={MBUF_CACHE}"),
            format!("--nb-cores={}", self.cores.len()),
            format!("--stats-period={period}"),
        ]);
        command
    }
}

/// The burst size that serves testpmd best, unless one was asked for. `measure` gives the rates
/// with each size, taken by turns.
pub fn best_burst(
    options: &Options,
    measure: impl FnOnce(&[u16]) -> Result<Vec<Samples>>,
) -> Result<u16> {
    if let Some(burst) = options.testpmd_burst {
        return Ok(burst);
    }
    let rates = measure(&BURSTS)?;
    let rounds = 0..rates[0].0.len();
    let totals = Samples(rounds.map(|round| rates.iter().map(|it| it.0[round]).sum()).collect());
    let shares = rates.iter().map(|rates| rates.over(&totals).median());
    let best = BURSTS.into_iter().zip(shares).max_by(|a, b| a.1.total_cmp(&b.1));
    Ok(best.map_or(BURSTS[0], |(burst, _)| burst))
}
