//! Faults of the machine and of the switch itself. Each is survived and reported.

use crate::support::*;
use nix::sys::{ptrace, signal::kill};
use std::os::unix::process::ExitStatusExt;

#[test]
fn an_empty_pool_fills_again() {
    let lab = Test::built(ONE_SWITCH);
    lab.add_to_dpdk(0, "buffers = 1024");
    lab.set(0, 2, "rate = '10k'\nclasses = 1\nqueue_length = 4096");
    let wire = Wire::host(&lab, 0);
    let lab = lab.started();
    wire.send_all(vec![frame(ALL, station(1), &[], 46); 2000]);
    lab.logs(0, "the pool of buffers is empty");
    lab.logs(0, "the pool has buffers again");
    assert!(lab.port(0, 1).drops["no-buffer"] > 900 && lab.port(0, 2).drops["queue-stale"] > 900);
    assert!(lab.pings(0, 1));
    eventually("every buffer is back", || lab.metric(0, "buffers_used") == 0.0);
}

/// Port 3 of the first switch is blocked, and then freed.
fn outlasts_a_stuck_port(lab: &Test, block: impl FnOnce(), free: impl FnOnce()) {
    let fast = Stream { interval: Duration::from_micros(200), ..stream(true) };
    let report = fast.through(lab, || {
        block();
        lab.logs(0, "port 3: its device has taken no frame for a second");
        Ok(())
    });
    assert_eq!(report.unwrap().lost, 0);
    assert!(lab.port(0, 3).drops["tx-full"] > 1000 && lab.metric(0, "buffers_used") < 300.0);
    free();
    lab.logs(0, "port 3: its device takes frames again");
    eventually("it carries frames", || lab.broadcast(0) == [0, 1, 1]);
}

#[test]
fn an_interface_that_stops_sending_holds_up_no_other() {
    let lab = Test::up("host a S:1\nhost b S:2\nhost c S:3");
    let tc = |words: &str| _ = lab.shell(Node::Switch(0), &format!("tc qdisc {words}"));
    outlasts_a_stuck_port(
        &lab,
        || tc("add dev eth3 root tbf rate 8bit burst 1600 limit 100000000"),
        || tc("delete dev eth3 root"),
    );
}

#[test]
fn a_dpdk_port_that_stops_sending_holds_up_no_other() {
    let lab = Test::built("host a S:1\nhost b S:2\nlink S:3 T:3\nhost c T:1");
    lab.join_by_memif([(0, 3), (1, 3)]);
    for switch in 0..2 {
        lab.set(switch, 3, "role = 'host'");
    }
    let lab = lab.started();
    lab.becomes(0, 3, Status::Shared);
    let peer = lab.client(1).unwrap().process().unwrap();
    let free = || {
        kill(peer, Signal::SIGCONT).unwrap();
        lab.set(0, 3, "role = 'auto'");
        lab.set(1, 3, "role = 'auto'");
        for switch in 0..2 {
            _ = lab.ctl(switch, "reload");
        }
    };
    outlasts_a_stuck_port(&lab, || kill(peer, Signal::SIGSTOP).unwrap(), free);
}

#[test]
fn hellos_get_through_a_link_that_data_has_filled() {
    let lab = Test::built("link A:1 B:1\nhost a A:9\nhost b B:9");
    lab.shell(
        Node::Switch(0),
        "tc qdisc add dev eth1 root tbf rate 20mbit burst 4000 limit 100000000",
    );
    let wire = Wire::host(&lab, 0);
    let lab = lab.started();
    wire.send_all(std::iter::repeat_n(frame(ALL, station(1), &[], 1500), 60_000));
    assert!(lab.port(0, 1).drops["tx-full"] > 10_000);
    assert!((0..2).all(|switch| lab.metric(switch, "failovers_total") == 0.0));
}

#[test]
fn a_full_disk_under_the_log_holds_up_nothing() {
    let lab = Test::built(TRIANGLE);
    let folder = tempfile::tempdir().unwrap();
    let file = lab.file(Node::Switch(1), "yaml");
    let disk = folder.path().to_str().unwrap();
    std::fs::write(&file, include_str!("../../../conf/log4rs.yaml").replace("/var/log/mtpd", disk))
        .unwrap();
    lab.add(1, &format!("log_config = '{}'", file.display()));
    lab.start([0, 2]).unwrap();
    // The mount is this daemon's alone, and goes with it.
    let _daemon = lab.start_by(1, &format!("mount -t tmpfs -o size=4k disk {disk}; head -c 4096 /dev/zero >{disk}/fill; exec \"$@\""));
    lab.settle().unwrap();
    assert!(lab.through(false, || lab.cut(lab.topology.end("A:1").unwrap()).unwrap()).recovered);
    lab.logs(1, "cannot write the log: No space left on device");
    assert!(lab.metric(1, "log_lines_lost_total{reason=\"write-failed\"}") > 0.0);
}

#[test]
fn a_stepped_clock_is_reported_and_changes_nothing() {
    let lab = Test::built(TRIANGLE);
    let file = lab.file(Node::Switch(1), "time");
    std::fs::write(&file, "+0").unwrap();
    lab.start([0, 2]).unwrap();
    let faked = format!(
        "FAKETIME_TIMESTAMP_FILE={} FAKETIME_NO_CACHE=1 FAKETIME_DONT_FAKE_MONOTONIC=1",
        file.display()
    );
    let _daemon = lab.start_by(1, &format!("library=$(ls /usr/lib/*/faketime/libfaketimeMT.so.1); exec env LD_PRELOAD=$library {faked} \"$@\""));
    lab.settle().unwrap();
    lab.without_loss(|| {
        for (offset, words) in [("+86400", "forward by 86400 s"), ("-86400", "back by 172800 s")] {
            let next = file.with_extension("next");
            std::fs::write(&next, offset).and_then(|()| std::fs::rename(next, &file)).unwrap();
            lab.logs(1, &format!("the time of day went {words}"));
        }
    });
    assert_eq!(
        (lab.ctl(1, "show macs --count").as_str(), lab.metric(1, "failovers_total")),
        ("2\n", 0.0)
    );
}

/// The triangle's hosts, who talk by way of the root, go on through what befalls it.
/// `fault` returns only once it has struck, or the stream could end in the middle of the outage.
#[track_caller]
fn goes_round(lab: &Test, fault: impl FnOnce()) {
    let report = lab.through(true, fault);
    assert!(report.recovered && report.duplicated <= 2, "{report:?}");
}

#[test]
fn a_switch_that_is_stopped_and_continued_makes_no_loop() {
    let lab = Test::up(TRIANGLE);
    let root = lab.client(0).unwrap().process().unwrap();
    for milliseconds in [500, 1500] {
        goes_round(&lab, || {
            kill(root, Signal::SIGSTOP).unwrap();
            pause(milliseconds);
            kill(root, Signal::SIGCONT).unwrap();
        });
        eventually("the root returns", || lab.meets_expectations());
        lab.settle().unwrap();
    }
    lab.logs(0, "the control core stood still for 1.");
}

#[test]
fn a_switch_starts_over_the_socket_that_it_left() {
    let lab = Test::up(TRIANGLE);
    goes_round(&lab, || lab.signal(0, Signal::SIGKILL).unwrap());
    assert!(lab.socket(0).exists());
    goes_round(&lab, || lab.start([0]).unwrap());
    eventually("the root returns", || lab.meets_expectations());
}

#[test]
fn forwarding_stops_when_the_control_core_hangs() {
    let lab = Test::built(&format!("{TRIANGLE}\nhost x R:8 vlan 2\nhost y R:9 vlan 2"));
    lab.add_to_dpdk(0, &format!("forwarding_cores = [{}]", cores()[1]));
    let lab = lab.started();
    // The first thread is the control core, and this stops it alone.
    let control = lab.client(0).unwrap().process().unwrap();
    assert_eq!(lab.broadcast(2), [0, 0, 0, 1]);
    goes_round(&lab, || {
        ptrace::seize(control, ptrace::Options::empty())
            .and_then(|()| ptrace::interrupt(control))
            .unwrap();
        lab.logs(0, "a core has hung, so forwarding has stopped");
    });
    assert_eq!(lab.broadcast(2), [0; 4]);
    goes_round(&lab, || ptrace::detach(control, None).unwrap());
    lab.logs(0, "every core runs again");
    eventually("the root returns", || lab.meets_expectations() && lab.broadcast(2) == [0, 0, 0, 1]);
    assert!(lab.port(0, 8).drops["lease-expired"] > 0);
}

/// No input is known to make the daemon panic. So this test starts itself as the daemon, with one
/// more thread, which does.
#[test]
fn a_panic_in_any_thread_ends_the_daemon() {
    const TRIGGER: &str = "MTPD_TEST_PANIC";
    if let Ok(trigger) = std::env::var(TRIGGER) {
        let file = trigger.replace(".panic", ".toml");
        std::thread::spawn(move || {
            eventually("it is told to", || std::fs::exists(&trigger).unwrap());
            panic!("on purpose");
        });
        return mtp_dpdk::daemon::run(&clap::Parser::parse_from(["mtpd", "-c", &file])).unwrap();
    }
    let lab = Test::built(TRIANGLE);
    let trigger = lab.file(Node::Switch(0), "panic");
    let us = std::env::current_exe().unwrap();
    lab.start([1, 2]).unwrap();
    let script = format!(
        "{TRIGGER}={} exec '{}' --nocapture a_panic_in_any_thread",
        trigger.display(),
        us.display()
    );
    let mut root = lab.start_by(0, &format!("ulimit -c 0; {script}"));
    lab.settle().unwrap();
    goes_round(&lab, || {
        std::fs::write(trigger, "").unwrap();
        eventually("it ends", || root.0.try_wait().unwrap().is_some());
    });
    assert_eq!(root.0.wait().unwrap().signal(), Some(libc::SIGABRT));
    lab.logs(0, "on purpose");
}
