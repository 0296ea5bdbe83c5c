//! One TCP stream between two hosts on veth, with their default offloads. A Linux bridge is the peer.

use super::Options;
use crate::process::{self, Process, patiently};
use crate::report::{Report, Samples};
use anyhow::{Context, Result, ensure};
use mtpctl::lab::{Lab, Node};

const TOPOLOGY: &str = "host client S:1\nhost server S:2";
const SWITCH: Node = Node::Switch(0);
const CLIENT: Node = Node::Host(0);
const SERVER: usize = 1;
const SECONDS: &str = "2";
const LINUX_BRIDGE: [&str; 3] =
    ["link add br0 up type bridge", "link set eth1 master br0", "link set eth2 master br0"];

/// Starts iperf3's server, and waits until it listens.
fn serve(lab: &Lab) -> Result<Process> {
    let host = Node::Host(SERVER);
    let server =
        Process::start(lab.command(host, "iperf3").arg("--server"), &lab.file(host, "log"))?;
    patiently(|| {
        let sockets = process::output(lab.command(host, "ss").arg("-Hltn"))?;
        ensure!(!sockets.is_empty(), "iperf3 does not listen; run: ci/setup bench");
        Ok(())
    })?;
    Ok(server)
}

/// Runs one stream, and returns what arrived, in Gbit/s.
fn stream(lab: &Lab) -> Result<f64> {
    let _server = serve(lab)?;
    let mut client = lab.command(CLIENT, "timeout");
    client.args(["30", "iperf3", "--json", "--time", SECONDS, "--client"]);
    let said = process::output(client.arg(Lab::address(SERVER).to_string()))?;
    let result: serde_json::Value = serde_json::from_str(&said)?;
    let rate = result["end"]["sum_received"]["bits_per_second"].as_f64();
    Ok(rate.with_context(|| format!("iperf3 gave no rate, but: {said}"))? / 1e9)
}

/// Measures the stream through a Linux bridge and through mtpd, by turns.
pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    report.table(
        "TCP between two hosts on veth",
        &["switch", "Gbit/s", "share of the Linux bridge"],
    )?;
    let build =
        |name: &str| Lab::build(&format!("{name}{}", std::process::id()), TOPOLOGY.parse()?);
    let linux = build("linux")?;
    for words in LINUX_BRIDGE {
        process::output(linux.command(SWITCH, "ip").args(words.split(' ')))?;
    }
    let ours = build("bench")?;
    ours.configure("")?;
    ours.start_all()?;
    ours.settle()?;
    let mut rates: [Samples; 2] = Default::default();
    for _ in 0..options.runs.min(5) {
        for (lab, rates) in [&linux, &ours].into_iter().zip(&mut rates) {
            rates.0.push(stream(lab)?);
        }
    }
    for (name, rate) in ["Linux bridge", "mtpd"].iter().zip(&rates) {
        report.row(&[name, rate, &rate.over(&rates[0])])?;
        report.keep(format!("tcp: {name}, Gbit/s"), rate)?;
    }
    Ok(())
}
