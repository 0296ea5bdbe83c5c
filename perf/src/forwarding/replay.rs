//! Load from DPDK's pcap driver, which replays a file from memory for ever and needs no core of its
//! own. What a switch sends to such a port is counted and dropped.

use super::Options;
use super::switches::mtpd::{mtpd_client, start_build};
use super::switches::testpmd::{self, Setup};
use crate::load::frames;
use crate::process::{Process, patiently};
use crate::report::Samples;
use anyhow::{Context, Result, ensure};
use mtp_core::api::{PortRow, Request};
use std::time::{Duration, Instant};
use std::{fs, path::Path, thread::sleep};

/// A frame from each host behind a port. The driver keeps them all in buffers.
const HOSTS: u32 = 512;
/// A pcap file's header: magic, version 2.4, two unused words, snap length, and Ethernet.
const PCAP_HEADER: [u32; 6] = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1];
/// Time enough for mtpd to learn every host.
const WARM_UP: Duration = Duration::from_millis(200);
/// The ports' counters are not read at one instant, so they may differ by this share.
const COUNTER_SKEW: f64 = 0.01;
/// How often each of testpmd's burst sizes is tried.
const TRIAL_RUNS: usize = 2;

/// Writes these frames to a pcap file, and returns a device that replays it.
pub fn device(folder: &Path, port: usize, frames: &[Vec<u8>]) -> Result<String> {
    let mut file = PCAP_HEADER.map(u32::to_le_bytes).concat();
    for frame in frames {
        // Seconds, microseconds, bytes kept, and bytes on the wire.
        let length = frame.len() as u32;
        file.extend([0, 0, length, length].map(u32::to_le_bytes).concat());
        file.extend(frame);
    }
    let path = folder.join(format!("{port}.pcap"));
    fs::write(&path, file)?;
    Ok(format!("net_pcap{port},rx_pcap={},infinite_rx=1", path.display()))
}

/// A device for a port whose hosts send to those of `to`.
pub fn endless_source(folder: &Path, port: usize, to: usize) -> Result<String> {
    let frame = |host: u32| {
        let addresses = [frames::host(to, host * 7 % HOSTS), frames::host(port, host)];
        [addresses.as_flattened(), &[0x88, 0xb6], &[0; 46]].concat()
    };
    device(folder, port, &(0..HOSTS).map(frame).collect::<Vec<_>>())
}

/// Starts a build of mtpd, and returns its rate in Mpps.
pub fn mtpd_rate(
    program: &Path,
    folder: &Path,
    configuration: &str,
    time: Duration,
) -> Result<f64> {
    let _daemon = start_build(program, folder, configuration)?;
    let mut client = mtpd_client(folder)?;
    let mut count = || {
        let ports: Vec<PortRow> = client.ask(&Request::ShowPorts)?;
        let received: u64 = ports.iter().map(|port| port.rx_frames).sum();
        let sent: u64 = ports.iter().map(|port| port.tx_frames).sum();
        anyhow::Ok((received as f64, sent as f64, Instant::now()))
    };
    count()?;
    sleep(WARM_UP);
    let (received_before, sent_before, start) = count()?;
    sleep(time);
    let (received_after, sent_after, end) = count()?;
    let received = received_after - received_before;
    let sent = sent_after - sent_before;
    ensure!(
        (sent / received - 1.0).abs() < COUNTER_SKEW,
        "mtpd dropped or flooded frames: it received {received}, and sent {sent}"
    );
    Ok(sent / (end - start).as_secs_f64() / 1e6)
}

/// Starts testpmd, and returns its rate over one second, in Mpps.
pub fn testpmd_rate(folder: &Path, setup: Setup) -> Result<f64> {
    let log = folder.join("testpmd.log");
    fs::write(&log, "")?;
    let _testpmd = Process::start(&mut setup.command(1), &log)?;
    let ports = setup.devices.len();
    patiently(|| {
        let text = fs::read_to_string(&log)?;
        let rates: Vec<f64> = text
            .split("Tx-pps:")
            .skip(1)
            .filter_map(|rest| rest.split_whitespace().next()?.parse().ok())
            .collect();
        // The first table that it prints covers no time.
        let second =
            rates.get(ports..2 * ports).with_context(|| format!("testpmd said: {text}"))?;
        Ok(second.iter().sum::<f64>() / 1e6)
    })
}

/// testpmd on the switch's core, with the burst size that serves it best on these devices.
pub fn tuned_testpmd<'a>(
    folder: &Path,
    devices: &'a [String],
    kept_buffers: usize,
    options: &'a Options,
) -> Result<Setup<'a>> {
    let cores = std::slice::from_ref(&options.switch_core);
    let setup = |burst| Setup { devices, kept_buffers, main_core: options.load_core, cores, burst };
    let burst = testpmd::best_burst(options, |bursts| {
        let mut rates = vec![Samples::default(); bursts.len()];
        for _ in 0..TRIAL_RUNS {
            for (&burst, rates) in bursts.iter().zip(&mut rates) {
                rates.0.push(testpmd_rate(folder, setup(burst))?);
            }
        }
        Ok(rates)
    })?;
    Ok(setup(burst))
}
