//! Two daemons that keep the memif link between them full, each from a source that never runs dry.

use super::Options;
use crate::forwarding::replay::endless_source;
use crate::forwarding::switches::mtpd::{mtpd_client, start_mtpd};
use crate::process::patiently;
use crate::report::{Report, figure};
use anyhow::{Result, ensure};
use mtp_core::api::{FailoverReport, PortRow, Request};
use mtp_core::protocols::mtp::engine::Status;
use std::time::{Duration, Instant};

/// Keeps the link full, and reports how often either switch gave it up.
pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    report.table(
        "A link that is full of data",
        &[
            "switch",
            "time",
            "Mpps sent on it",
            "Mpps it had no room for",
            "times given up",
            "after the first minute",
            "allowance, ms",
        ],
    )?;
    let folders = [tempfile::tempdir()?, tempfile::tempdir()?];
    let link = format!(
        "net_memif0,socket={},socket-abstract=no",
        folders[0].path().join("memif").display()
    );
    let start = |side: usize| {
        let mut text = format!(
            "[dpdk]\nforwarding_cores = [{side}]\n[[port]]\nnumber = 1\ndevice = '{link},role={}'\n",
            ["server", "client"][side]
        );
        // Three sources to one link, so that the far end cannot keep up.
        for port in [side, side + 2, side + 4] {
            text += &format!(
                "[[port]]\ndevice = '{}'\nrole = 'host'\n",
                endless_source(folders[side].path(), port, port ^ 1)?
            );
        }
        start_mtpd(folders[side].path(), &text)
    };
    let _daemons = [start(0)?, start(1)?];
    let link = |side: usize| {
        anyhow::Ok(
            mtpd_client(folders[side].path())?.ask::<Vec<PortRow>>(&Request::ShowPorts)?.remove(0),
        )
    };
    let before = patiently(|| {
        let ports = [link(0)?, link(1)?];
        ensure!(
            ports.iter().all(|port| port.view.status == Status::Up),
            "the link does not come up"
        );
        Ok(ports)
    })?;
    let start = Instant::now();
    while start.elapsed() < options.load_for {
        mtpctl::lab::check_signals()?;
        std::thread::sleep(Duration::from_millis(200));
    }
    for (side, before) in before.iter().enumerate() {
        let after = link(side)?;
        let lost: FailoverReport =
            mtpd_client(folders[side].path())?.ask(&Request::ShowFailovers)?;
        let after_first_minute = start.elapsed().as_secs_f64() - 60.0;
        let mpps = |count: fn(&PortRow) -> u64| {
            figure((count(&after) - count(before)) as f64 / start.elapsed().as_secs_f64() / 1e6)
        };
        report.row(&[
            &side,
            &humantime::format_duration(options.load_for),
            &mpps(|port| port.tx_frames),
            &mpps(|port| port.drops["tx-full"]),
            &lost.count,
            &lost.last.iter().filter(|it| it.row.seconds_ago < after_first_minute).count(),
            &figure(lost.links.first().map_or(0.0, |link| link.allowance_us / 1e3)),
        ])?;
    }
    Ok(())
}
