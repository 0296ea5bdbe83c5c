//! Snooping and registration between real daemons: how long a join takes, what a failover costs a
//! stream, and whether declarations hold up hellos.

use super::Options;
use crate::process::patiently;
use crate::report::{Report, Samples};
use anyhow::{Context, Result, ensure};
use mtp_core::protocols::mtp::wire;
use mtpctl::lab::{Lab, Node, Temporary, probe::Tap};
use nix::sys::socket::{self, ControlMessageOwned, MsgFlags};
use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{scope, sleep};
use std::time::Duration;

const SNOOPING: &str = "[[vlan]]\nids = 1\nsnooping = true\nquerier = '10.0.0.250'\n";
const TRIANGLE: &str = "root A 1\nlink A:1 B:1\nlink A:2 C:1\nlink B:2 C:2
    host sender A:9\nhost member B:9\nhost other B:8";
/// A bridge of the kernel's in the switch's place. It floods for the response interval that it had
/// when it became the querier, so that is set first.
const BRIDGE: &str = "ip link add br0 type bridge mcast_query_response_interval 100
    ip link set br0 type bridge mcast_querier 1
    for port in eth1 eth2; do ip link set $port master br0; done; ip link set br0 up";
const IGMP: u8 = 2;
const UDP: u8 = 17;
const UDP_PORT: u16 = 5000;
const INTERVAL: Duration = Duration::from_micros(100);
/// By then, every querier has been answered.
const SETTLING: Duration = Duration::from_secs(4);
const HELLO: Duration = Duration::from_millis(2);

pub fn run(options: &Options, report: &mut Report) -> Result<()> {
    report.table(
        "From a host's report to its first frame",
        &["mtpd, ms", "Linux bridge, ms", "÷ Linux"],
    )?;
    let ours = joins(false, options.runs)?;
    let theirs = joins(true, options.runs)?;
    report.keep("multicast: join, ms".into(), &ours)?;
    report.row(&[&ours, &theirs, &ours.over(&theirs)])?;

    let columns = ["failovers", "lost by the group", "lost by broadcast", "got by another host"];
    report.table("A stream to a group and a broadcast, frame by frame in turns", &columns)?;
    let [group, broadcast, leaked] = failovers(options.runs)?;
    report.row(&[&options.runs, &group, &broadcast, &leaked])?;

    let columns = ["the host", "median, ms", "99th percentile", "longest"];
    report.table("The time between hellos that are due every 2 ms", &columns)?;
    for (case, gaps) in
        ["is silent", "declares and withdraws 4,094 VLANs"].iter().zip(hello_gaps()?)
    {
        let [median, p99, most] =
            [0.5, 0.99, 1.0].map(|share| format!("{:.2}", gaps.quantile(share)));
        report.row(&[case, &median, &p99, &most])?;
    }
    Ok(())
}

fn build(topology: &str, more: &str) -> Result<Temporary> {
    let mut lab = Lab::build(&format!("bench{}", std::process::id()), topology.parse()?)?;
    lab.mtpd = crate::process::mtpd()?;
    lab.configure(more)?;
    Ok(lab)
}

fn shell(lab: &Lab, node: Node, script: &str) -> Result<()> {
    ensure!(
        lab.command(node, "sh").args(["-ec", script]).status()?.success(),
        "{script} has failed"
    );
    Ok(())
}

fn udp(lab: &Lab, host: usize, port: u16) -> Result<UdpSocket> {
    // A report of version 2 is sent to its group, and so is easy to find.
    let script = "ip route replace default dev eth0; echo 2 >/proc/sys/net/ipv4/conf/eth0/force_igmp_version";
    shell(lab, Node::Host(host), script)?;
    let socket =
        lab.inside(Node::Host(host), || Ok(UdpSocket::bind((Ipv4Addr::UNSPECIFIED, port))?))?;
    socket.set_broadcast(true)?;
    socket.set_read_timeout(Some(Duration::from_secs(2)))?;
    Ok(socket)
}

/// Runs `work` while the first host sends to each of these in turn. Returns how often it did.
fn streaming(
    lab: &Lab,
    to: &[(Ipv4Addr, u16)],
    work: impl FnOnce() -> Result<()>,
) -> Result<usize> {
    let sender = udp(lab, 0, 0)?;
    let is_done = AtomicBool::new(false);
    scope(|scope| {
        let rounds = scope.spawn(|| {
            let round = || to.iter().all(|to| sender.send_to(&[0], to).is_ok());
            std::iter::repeat_with(|| sleep(INTERVAL))
                .take_while(|()| !is_done.load(Relaxed) && round())
                .count()
        });
        let result = work();
        is_done.store(true, Relaxed);
        result.map(|()| rounds.join().unwrap_or_default())
    })
}

/// The times in milliseconds. They start at the report, which Linux sends two ticks after the join.
fn joins(is_linux: bool, runs: usize) -> Result<Samples> {
    let lab = build("host sender S:1\nhost member S:2", SNOOPING)?;
    if is_linux {
        shell(&lab, Node::Switch(0), BRIDGE)?
    } else {
        lab.start_all()?
    }
    sleep(SETTLING);
    let tap: OwnedFd = Tap::on_host(&lab, 1)?.into();
    let mut times = Samples::default();
    for run in 0..runs {
        let group = Ipv4Addr::from_bits(Ipv4Addr::new(239, 1, 0, 1).to_bits() + run as u32);
        let member = udp(&lab, 1, UDP_PORT)?;
        streaming(&lab, &[(group, UDP_PORT)], || {
            sleep(Duration::from_millis(20));
            member.join_multicast_v4(&group, &Lab::address(1))?;
            member.recv(&mut [0])?;
            Ok(())
        })?;
        let seen = frames(&tap);
        let first = |protocol| seen.iter().find(|it| is_to(&it.0, protocol, group)).map(|it| it.1);
        let (report, frame) = first(IGMP).zip(first(UDP)).context("the tap has missed the join")?;
        ensure!(report < frame, "the host got {group} before it had joined");
        times.0.push((frame - report).as_secs_f64() * 1e3);
    }
    Ok(times)
}

/// The frames that the group and the broadcast have lost, and those of the group that went astray.
fn failovers(runs: usize) -> Result<[usize; 3]> {
    let lab = build(TRIANGLE, SNOOPING)?;
    lab.start_all()?;
    let to = [(Ipv4Addr::new(239, 1, 1, 1), UDP_PORT), (Ipv4Addr::BROADCAST, UDP_PORT + 1)];
    let member = udp(&lab, 1, UDP_PORT)?;
    sleep(SETTLING);
    member.join_multicast_v4(&to[0].0, &Lab::address(1))?;
    let taps = [Tap::on_host(&lab, 1)?.into(), Tap::on_host(&lab, 2)?.into()];
    let link = lab.topology.end("B:1")?;
    let mut counts = [0; 3];
    for _ in 0..runs {
        lab.settle()?;
        let sent = streaming(&lab, &to, || {
            sleep(Duration::from_millis(50));
            lab.cut(link)?;
            sleep(Duration::from_millis(100));
            Ok(())
        })?;
        sleep(Duration::from_millis(50));
        let [at_member, at_other] = taps.each_ref().map(frames);
        let count = |frames: &[(Vec<u8>, Duration)], to: Ipv4Addr| {
            frames.iter().filter(|(frame, _)| is_to(frame, UDP, to)).count()
        };
        counts[0] += sent.saturating_sub(count(&at_member, to[0].0));
        counts[1] += sent.saturating_sub(count(&at_member, to[1].0));
        counts[2] += count(&at_other, to[0].0);
        lab.mend(link)?;
        patiently(|| lab.settle())?;
    }
    Ok(counts)
}

fn is_to(frame: &[u8], protocol: u8, to: Ipv4Addr) -> bool {
    frame[23] == protocol && frame[30..34] == to.octets()
}

/// The start of each frame that waits on a tap, with the time at which the kernel saw it.
fn frames(tap: &OwnedFd) -> Vec<(Vec<u8>, Duration)> {
    let mut ancillary = nix::cmsg_space!(nix::sys::time::TimeSpec);
    let next = || {
        let mut start = vec![0; 64];
        let mut parts = [std::io::IoSliceMut::new(&mut start)];
        let message = socket::recvmsg::<()>(
            tap.as_raw_fd(),
            &mut parts,
            Some(&mut ancillary),
            MsgFlags::empty(),
        );
        let ControlMessageOwned::ScmTimestampns(at) = message.ok()?.cmsgs().ok()?.next()? else {
            return None;
        };
        Some((start, at.into()))
    };
    std::iter::from_fn(next).collect()
}

/// The gaps between one switch's hellos in milliseconds: without declarations, and with them.
fn hello_gaps() -> Result<[Samples; 2]> {
    let topology = "link A:1 B:1 vlan 1-4094\nhost a A:8 vlan 1-4094\nhost b A:9 vlan 1-4094";
    let lab = build(topology, &format!("[timers]\nhello = '{HELLO:?}'\ndead_after = 100\n"))?;
    let file = lab.file(Node::Switch(0), "toml");
    let text = std::fs::read_to_string(&file)?;
    std::fs::write(
        file,
        text.replace("role = \"host\"", "role = \"host\"\nregistration = 'mvrp'"),
    )?;
    lab.start_all()?;
    lab.settle()?;
    let id = mtp_core::topology::Topology::switch_id(0);
    let host: OwnedFd = Tap::on_host(&lab, 0)?.into();
    let link: OwnedFd = lab.inside(Node::Switch(1), || Tap::open("eth1"))?.into();
    let mut gaps: [Samples; 2] = Default::default();
    for turn in 0..20 {
        frames(&link);
        // Three joins, or three leaves, to a byte.
        for events in [3 * 43, 5 * 43] {
            let start = [
                1, 0x80, 0xc2, 0, 0, 0x21, 6, 0, 0, 0, 0, 9, 0x88, 0xf5, 0, 1, 2, 0x0f, 0xfe, 0, 1,
            ];
            if turn % 2 == 1 {
                socket::send(
                    host.as_raw_fd(),
                    &[&start[..], &[events; 1365]].concat(),
                    MsgFlags::empty(),
                )?;
            }
            sleep(Duration::from_millis(if events == 3 * 43 { 300 } else { 1300 }));
        }
        let is_ours = |frame: &[u8]| wire::is_hello(frame) && frame[18..24] == id.0;
        let times =
            Vec::from_iter(frames(&link).into_iter().filter(|it| is_ours(&it.0)).map(|it| it.1));
        gaps[turn % 2].0.extend(times.windows(2).map(|it| (it[1] - it[0]).as_secs_f64() * 1e3));
    }
    ensure!(gaps.iter().all(|it| !it.0.is_empty()), "no hello was seen");
    Ok(gaps)
}
