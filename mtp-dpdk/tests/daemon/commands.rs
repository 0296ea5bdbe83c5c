//! `mtpctl` as people and scripts run it.

use crate::support::*;
use serde_json::{Value, json};

const TRIANGLE_FILE: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/../conf/topologies/triangle.topo");

struct TakesLabDown;

impl Drop for TakesLabDown {
    fn drop(&mut self) {
        _ = mtpctl().args(["lab", "down"]).status();
    }
}

fn run(words: &str) -> String {
    succeed(mtpctl().args(words.split(' ')))
}

/// The machine's interfaces, and whatever bears our lab's name.
fn traces() -> String {
    let script = format!(
        "ls /sys/class/net; ls /run/netns /run/mtpd /run/mtpd/labs 2>&1 | grep {0}; grep -ls '{0}/.*to[m]l' /proc/*/cmdline; true",
        lab_name()
    );
    succeed(std::process::Command::new("sh").args(["-c", &script]))
}

#[test]
fn a_lab_from_up_to_down() {
    let _turn = turn();
    let before = traces();
    let _guard = TakesLabDown;
    assert!(succeed(mtpctl().args(["lab", "up", TRIANGLE_FILE])).contains("10.0.0.2"));
    assert!(refusal(mtpctl().args(["lab", "up", TRIANGLE_FILE])).contains("is up already"));
    assert!(run("lab exec ha ping -c1 -w2 hb").contains("1 received"));

    let show = |what: &str| {
        serde_json::from_str::<Value>(&run(&format!("-s {}.A --json show {what}", lab_name())))
            .unwrap()
    };
    let has = |row: &Value, fields: Value| {
        for (key, value) in fields.as_object().unwrap().iter() {
            assert_eq!(&row[key], value, "{key}");
        }
    };
    has(
        &show("vids")[0],
        json!({ "vlan": 1, "pvid": "1.1", "pvid_port": 1, "main": ["1.1", "1.2.1"], "backup": [], "standby": ["auto"], "children": [] }),
    );
    has(
        &show("macs")[0],
        json!({ "vlan": 1, "mac": "02:00:00:01:00:01", "port": 9, "static": false }),
    );
    has(&show("ports")[0], json!({ "number": 1, "device": "eth1", "role": "switch" }));
    assert!(
        show("ports")[2]["rx_frames"].as_u64() >= Some(2)
            && show("ports")[2]["drops"]["wrong-vlan"] == 0
    );
    assert!(
        run(&format!("-s {}.A show ports", lab_name()))
            .lines()
            .nth(1)
            .unwrap()
            .ends_with("forwarding to R")
    );
    assert!(refusal(mtpctl().args(["show", "vids"])).contains("several switches are running"));

    run("lab cut R:1");
    eventually("A goes round", || show("vids")[0]["pvid"] == "1.2.1");
    assert!(run("lab exec ha ping -c1 -w2 hb").contains("1 received"));
    run("lab mend A:1");
    eventually("A comes back", || show("vids")[0]["pvid"] == "1.1");
    assert_eq!(
        refusal(mtpctl().args(["lab", "cut", "A:7"])),
        "mtpctl: nothing is joined to port 7 of A"
    );
    assert_eq!(
        mtpctl().args(["lab", "exec", "ha", "sh", "-c", "exit 7"]).status().unwrap().code(),
        Some(7)
    );
    run("lab kill B");
    assert!(refusal(mtpctl().args(["lab", "kill", "B"])).contains("no switch answers"));
    eventually("A misses B", || show("ports")[1]["status"] == "silent");
    assert_eq!(
        run("-s A port up 2"),
        "port 2 is up, but not in use: the neighbour is silent; see: mtpctl port resume\n"
    );
    run("lab down");
    assert_eq!(traces(), before);
}

#[test]
fn an_interrupted_lab_leaves_nothing() {
    let _turn = turn();
    let before = traces();
    let _guard = TakesLabDown;
    for (signal, delay) in [(Signal::SIGINT, 0), (Signal::SIGTERM, 150), (Signal::SIGKILL, 150)] {
        let mut up = mtpctl().args(["lab", "up", TRIANGLE_FILE]).spawn().unwrap();
        eventually("it has begun", || Lab::is_up(&lab_name()).unwrap());
        std::thread::sleep(Duration::from_millis(delay));
        nix::sys::signal::kill(nix::unistd::Pid::from_raw(up.id().cast_signed()), signal).unwrap();
        assert!(!up.wait().unwrap().success());
        if signal == Signal::SIGKILL {
            std::thread::sleep(Duration::from_millis(200));
            run("lab down");
        }
        assert_eq!(traces(), before);
    }
}

#[test]
fn a_switch_that_has_yet_to_enter_its_namespace_ends_with_the_lab() {
    let _turn = turn();
    let before = traces();
    let _guard = TakesLabDown;
    // This `ip` is held up before it enters a namespace to start a switch.
    let folder = tempfile::tempdir().unwrap();
    let slow = folder.path().join("ip");
    let path = std::env::var("PATH").unwrap();
    let script = format!(
        "#!/bin/sh\ncase \"$*\" in *.toml) : >\"$0.held\"; sleep 5;; esac\nPATH='{path}' exec ip \"$@\"\n"
    );
    std::fs::write(folder.path().join("script"), script).unwrap();
    succeed(std::process::Command::new("install").arg(folder.path().join("script")).arg(&slow));
    let mut up = mtpctl();
    up.env("PATH", format!("{}:{path}", folder.path().display()));
    let mut up = up.args(["lab", "up", TRIANGLE_FILE]).spawn().unwrap();
    eventually("a switch is being started", || slow.with_extension("held").exists());
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(up.id().cast_signed()), Signal::SIGTERM)
        .unwrap();
    assert!(!up.wait().unwrap().success());
    assert_eq!(traces(), before);
}

#[test]
fn odd_names_stay_text() {
    let lab = Test::up("host $(a) \"x';../\\<b>:1\nhost -b \"x';../\\<b>:2");
    assert!(lab.pings(0, 1));
    let metrics: String = lab.client(0).unwrap().ask(&Request::Metrics).unwrap();
    assert!(metrics.contains(r#"mtpd_info{name="\"x';../\\<b>","#), "{metrics}");
}

#[test]
fn the_demo_goes_round_the_cut() {
    let _turn = turn();
    let said = run("lab demo");
    let paths: Vec<&str> = said.lines().filter(|line| line.starts_with("Path")).collect();
    assert_eq!(paths, ["Path: h1 > S1 > R > S2 > S4 > h4", "Path: h1 > S1 > S3 > S2 > S4 > h4"]);
    assert!(said.contains("Outage: "));
}

#[test]
fn a_cable_loses_and_delays_frames_and_status_says_so() {
    let lab = Test::up("link A:1 B:1\nlink A:2 B:2\nhost a A:9\nhost b B:9");
    let cables = |key: &str| column(&lab.json(0, "lab status")["cables"], key);
    lab.ctl(0, "lab impair A:9 --loss 30%");
    let hosts = Hosts::of(&lab).0;
    hosts[0].send_all((0..2000).map(|_| frame(ALL, station(1), &[], 46)));
    pause(300);
    let arrived = hosts[1].data().len();
    assert!((1250..1550).contains(&arrived), "{arrived}");
    assert_eq!(cables("loss_percent"), json!([0.0, 0.0, 30.0, 0.0]));

    assert_eq!(
        lab.ctl(0, "lab impair A:eth9 --delay 300ms"),
        "The cable at A:eth9 now has a loss of 0% and a delay of 300ms.\n"
    );
    let start = Instant::now();
    hosts[0].send_all((0..100).map(|_| frame(ALL, station(1), &[], 46)));
    eventually("the first arrives", || !hosts[1].data().is_empty());
    assert!(start.elapsed() >= Duration::from_millis(300));
    assert_eq!(cables("delay_seconds"), json!([0.0, 0.0, 0.3, 0.0]));

    for words in ["mend A:9", "cut A:1", "cut B:2 --silent", "kill B"] {
        lab.ctl(0, &format!("lab {words}"));
    }
    assert_eq!(cables("state"), json!(["cut", "silent", "up", "up"]));
    assert_eq!(cables("delay_seconds"), json!([0.0, 0.0, 0.0, 0.0]));
    assert_eq!(column(&lab.json(0, "lab status")["switches"], "running"), json!([true, false]));
    assert!(!lab.shell(Node::Switch(0), "ip link; nft list tables").contains("late-"));
}
