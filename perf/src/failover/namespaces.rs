//! A ring of five real daemons on veth, and the same ring of Open vSwitch with RSTP.

use super::Options;
use crate::process::{OpenVswitch, patiently};
use crate::report::{Report, Samples, figure};
use anyhow::{Context, Result, ensure};
use mtp_core::api::Request;
use mtp_core::topology::End;
use mtp_core::types::VlanId;
use mtpctl::lab::probe::{self, Stream};
use mtpctl::lab::{Lab, Node, Temporary};
use nix::sys::signal::Signal;
use std::time::Duration;

/// Both protocols block S2 - S3, and RSTP does so at S3. The hosts' frames pass through S4.
const RING: &str = "root S0 1
    link S0:1 S1:1\nlink S1:2 S2:1\nlink S2:2 S3:1\nlink S3:2 S4:1\nlink S4:2 S0:2
    host near S0:9\nhost far S3:9";
const INTERVAL: Duration = Duration::from_micros(100);

/// The longest that a stream goes on after a fault. RSTP notices a silent link within 6 s.
const MAX_WATCH: Duration = Duration::from_secs(8);

struct Ring {
    name: &'static str,
    /// Before the lab, so that they end first.
    peers: Vec<OpenVswitch>,
    lab: Temporary,
}

impl Ring {
    fn build(tag: &str, topology: &str) -> Result<Temporary> {
        Lab::build(&format!("bench{}{tag}", std::process::id()), topology.parse()?)
    }

    fn of_mtpd(name: &'static str, hello: &str, topology: &str) -> Result<Self> {
        let lab = Self::build(hello, topology)?;
        // The same link is cut again and again, which flap damping would take amiss.
        lab.configure(&format!("[timers]\nhello = '{hello}'\nmax_quarantine = '200ms'\n"))?;
        lab.start_all()?;
        Ok(Self { name, peers: Vec::new(), lab })
    }

    fn of_open_vswitch() -> Result<Self> {
        let lab = Self::build("ovs", RING)?;
        let start = |(switch, settings): (usize, &mtp_core::settings::Settings)| {
            let node = Node::Switch(switch);
            let peer =
                OpenVswitch::start(&lab.file(node, "ovs"), lab.command(node, "ovs-vswitchd"), &[])?;
            let mut words = format!(
                "add-br ring -- set bridge ring datapath_type=netdev rstp_enable=true other_config:rstp-priority={}",
                4096 * (switch + 1)
            );
            for port in &settings.ports {
                words += &format!(
                    " -- add-port ring eth{} other_config:rstp-port-admin-edge={is_edge} other_config:rstp-port-auto-edge={is_edge}",
                    port.number,
                    is_edge = port.number.get() == 9
                );
            }
            peer.configure(&words).map(|_| peer)
        };
        let peers = lab.topology.settings().iter().enumerate().map(start).collect::<Result<_>>()?;
        Ok(Self { name: "Open vSwitch RSTP", peers, lab })
    }

    /// Waits until the tree is the one that the cases are made for.
    fn wait_until_whole(&self) -> Result<()> {
        if self.peers.is_empty() {
            return self.lab.settle();
        }
        patiently(|| {
            let states = self
                .peers
                .iter()
                .map(|peer| peer.configure("--columns=rstp_status list port"))
                .collect::<Result<Vec<_>>>()?;
            let forwarding = states.concat().matches("Forwarding").count();
            let spare = states[3].matches("Alternate").count();
            ensure!((forwarding, spare) == (11, 1), "RSTP does not settle: {states:?}");
            Ok(())
        })?;
        // RSTP sends no more than six BPDUs a second, and must not begin a trial in debt.
        std::thread::sleep(Duration::from_millis(1200));
        Ok(())
    }

    /// Sends a stream through one fault. Runs alternate between the two directions.
    fn trial(
        &self,
        run: usize,
        broadcast: bool,
        least: Duration,
        fault: impl FnOnce(&Lab) -> Result<()>,
    ) -> Result<probe::Report> {
        let stream = Stream {
            from: run % 2,
            to: 1 - run % 2,
            broadcast,
            interval: INTERVAL,
            watch: (least, MAX_WATCH),
        };
        // Open vSwitch may report a port as forwarding some time before it does.
        let calm = Stream { watch: (Duration::ZERO, Duration::from_millis(50)), ..stream };
        patiently(|| calm.through(&self.lab, || Ok(()))).context(self.name)?;
        let report = stream.through(&self.lab, || fault(&self.lab)).context(self.name)?;
        ensure!(report.recovered || !self.peers.is_empty(), "{} did not recover", self.name);
        // A peer that has not recovered counts with the time that it was watched.
        Ok(if report.recovered { report } else { probe::Report { outage: MAX_WATCH, ..report } })
    }
}

/// With nothing lost, the outage was shorter than the gap between two frames, and counts as that.
fn outages(reports: &[probe::Report]) -> Samples {
    Samples(reports.iter().map(|report| report.outage.max(INTERVAL).as_secs_f64() * 1e3).collect())
}

fn harm(reports: &[probe::Report]) -> String {
    let total = |count: fn(&probe::Report) -> u32| reports.iter().map(count).sum::<u32>();
    let lost = figure(Samples(reports.iter().map(|report| report.lost.into()).collect()).median());
    format!("{lost} | {} | {}", total(|report| report.duplicated), total(|report| report.reordered))
}

fn traffic(broadcast: bool) -> &'static str {
    if broadcast { "broadcast" } else { "unicast" }
}

/// Measures the outage after a lost carrier and after a silent loss, beside RSTP's.
pub fn failures(options: &Options, report: &mut Report) -> Result<()> {
    let columns = [
        "failure",
        "traffic",
        "switch",
        "runs",
        "outage, ms",
        "× RSTP",
        "away from the root",
        "toward it",
        "median lost",
        "duplicated",
        "reordered",
    ];
    report.table("Namespaces: a ring of five", &columns)?;
    let mut rings = vec![Ring::of_open_vswitch()?, Ring::of_mtpd("mtpd", "100ms", RING)?];
    let mut carrier_bars = Vec::new();
    let mut silent_bars = Vec::new();
    let cases = [
        ("carrier, with a spare port", "S3:2", false),
        ("carrier, must ask a neighbour", "S4:2", false),
        ("silent", "S4:2", true),
    ];
    for (case, port, silent) in cases {
        if silent {
            rings.push(Ring::of_mtpd("mtpd, 10 ms hellos", "10ms", RING)?);
        }
        let end: End = rings[0].lab.topology.end(port)?;
        for broadcast in [false, true] {
            let runs =
                (options.runs / if silent { 3 } else { 1 } / if broadcast { 2 } else { 1 }).max(2);
            let mut results = vec![Vec::new(); rings.len()];
            for run in 0..runs {
                for (ring, results) in rings.iter().zip(&mut results) {
                    ring.wait_until_whole()?;
                    results.push(ring.trial(run, broadcast, Duration::ZERO, |lab| {
                        if silent { lab.silence(end) } else { lab.cut(end) }
                    })?);
                    ring.lab.mend(end)?;
                }
            }
            for (ring, reports) in rings.iter().zip(&results) {
                let times = outages(reports);
                let name = format!("{case}, {}: {}", traffic(broadcast), ring.name);
                let ratio = figure(times.median() / outages(&results[0]).median());
                let [away, toward] = [0, 1].map(|first| {
                    figure(
                        Samples(times.0.iter().copied().skip(first).step_by(2).collect()).median(),
                    )
                });
                report.row(&[
                    &case,
                    &traffic(broadcast),
                    &ring.name,
                    &runs,
                    &times,
                    &ratio,
                    &away,
                    &toward,
                    &harm(reports),
                ])?;
                report.keep(format!("{name}, ms"), &times)?;
                if !broadcast {
                    let bars = if silent { &mut silent_bars } else { &mut carrier_bars };
                    bars.push((name.replace(", unicast", ""), times));
                }
            }
        }
    }
    report.plot("carrier", "Outage after a carrier loss, ms", &carrier_bars)?;
    report.plot("silent", "Outage after a silent loss, ms", &silent_bars)
}

/// Measures the outage when a port is drained, a link returns, or the root stops and starts.
pub fn planned(options: &Options, report: &mut Report) -> Result<()> {
    report.table(
        "Namespaces: planned changes",
        &["change", "outage, ms", "median lost", "duplicated", "reordered"],
    )?;
    // The hosts are on either side of the root, so that it can be stopped.
    let ring = Ring::of_mtpd("mtpd", "100ms", &RING.replace("near S0", "near S1"))?;
    let end = ring.lab.topology.end("S4:2")?;
    let ask = |lab: &Lab, request| lab.client(end.switch)?.ask::<String>(&request).map(drop);
    type Change<'a> = &'a dyn Fn(&Lab) -> Result<()>;
    let changes: [(&str, Change<'_>); 6] = [
        ("a port is drained", &|lab| ask(lab, Request::Drain { port: end.port })),
        ("the port is resumed", &|lab| ask(lab, Request::Resume { port: end.port })),
        ("", &|lab| lab.cut(end)),
        ("a cut link returns", &|lab| lab.mend(end)),
        ("the root gets SIGTERM", &|lab| lab.signal(0, Signal::SIGTERM)),
        ("the root returns", &|lab| lab.start([0])),
    ];
    let mut results = vec![Vec::new(); changes.len()];
    for run in 0..options.runs.div_ceil(2) {
        ring.wait_until_whole()?;
        ensure!(
            ring.lab.path(0, 1, VlanId::DEFAULT)?.iter().flatten().any(|&used| used == end),
            "the link is not in use"
        );
        for ((_, change), results) in changes.iter().zip(&mut results) {
            results.push(ring.trial(run, false, Duration::from_millis(500), change)?);
        }
    }
    for ((name, _), reports) in changes.iter().zip(&results) {
        if !name.is_empty() {
            report.row(&[name, &outages(reports), &harm(reports)])?;
        }
    }
    Ok(())
}
