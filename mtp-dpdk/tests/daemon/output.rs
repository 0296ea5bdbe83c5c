//! What `mtpctl` prints for people.

use crate::support::*;
use std::io::{Read, Write};

#[test]
fn tables_fit_fold_and_say_when_they_are_empty() {
    let lab = Test::built(
        "root core 1\nlink core:1 edge:1 vlan 1-200\nlink core:2 edge:2 vlan 1-200\n\
         host a core:9\nhost b edge:9 vlan 1,10,12,14,16,18,20,22,24,26,28,30,32,34,36,38,40,42",
    );
    lab.set(1, 9, "name = 'second-floor-printer'");
    let lab = lab.started();
    let ports = lab.ctl(1, "show ports");
    for words in ["MTU", "1500", "forwarding", "spare"] {
        assert!(ports.contains(words), "{ports}");
    }
    for view in
        "ports,ports 9,counters,vids,vlans,macs,neighbours,cores,failovers,lldp,topology,version"
            .split(',')
    {
        let shown = lab.ctl(1, &format!("show {view}"));
        assert!(shown.lines().all(|line| line.chars().count() <= 80), "{shown}");
    }
    assert!(lab.ctl(1, "show ports 1").contains("Role: auto, and found to be switch\n"));
    let vids = lab.ctl(1, "show vids");
    assert!(vids.lines().count() == 2 && vids.contains("\n1-200 "), "{vids}");
    for view in ["lags", "mirrors", "queues", "hosts", "stp", "failovers", "macs --vlan 77"] {
        let shown = lab.ctl(1, &format!("show {view}"));
        assert!(shown.starts_with("No "), "{view}: {shown}");
    }
    for (short, whole) in [
        ("sh int", "show ports"),
        ("show interfaces", "show ports"),
        ("show port", "show ports"),
        ("show vlan", "show vlans"),
        ("show lag", "show lags"),
        ("sh mac --static", "show macs --static"),
        ("show neighbor --json", "show neighbours --json"),
        ("show neigh --json", "show neighbours --json"),
    ] {
        let start = |words| lab.ctl(1, words).chars().take(20).collect::<String>();
        assert_eq!(start(short), start(whole));
    }
    for (words, said) in [
        ("sh l", "'l' is ambiguous; it could be: lags, lldp"),
        ("to", "'to' is ambiguous; it could be: top, topology"),
    ] {
        assert_eq!(refusal(&mut lab.mtpctl(1, words)), format!("error: {said}"));
    }
    let version = lab.json(1, "show version");
    assert!(version["name"] == "edge" && version["uptime_seconds"].as_f64() > Some(0.1));
}

#[test]
fn top_names_its_switch_and_scrolls() {
    let hosts: String = (1..=12).map(|port| format!("host h{port} spine:{port}\n")).collect();
    let lab = Test::up(&hosts);
    let size = nix::pty::Winsize { ws_row: 8, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 };
    let pty = nix::pty::openpty(&size, None).unwrap();
    let mut command = lab.mtpctl(0, "top --interval 200ms");
    command.stdin(pty.slave.try_clone().unwrap()).stdout(pty.slave);
    let mut top = Daemon(command.spawn().unwrap());
    let mut terminal = std::fs::File::from(pty.master);
    let mut screen_with = |keys: &[u8], words: &str| {
        terminal.write_all(keys).unwrap();
        let mut screen = String::new();
        eventually(words, || {
            let mut bytes = [0; 4096];
            let length = terminal.read(&mut bytes).unwrap();
            screen += &String::from_utf8_lossy(&bytes[..length]);
            screen.contains(words)
        });
        screen.split("\x1b[2J").find(|it| it.contains(words)).unwrap().to_owned()
    };
    let first = screen_with(b"", "Lines 1-4 of 12");
    assert!(first.starts_with("spine ") && first.contains("eth4 ") && !first.contains("eth5 "));
    assert!(screen_with(b"\x1b[B", "Lines 2-5 of 12").contains("eth5 "));
    assert!(screen_with(b"   ", "Lines 9-12 of 12").contains("eth12 "));
    terminal.write_all(b"q").unwrap();
    assert!(top.0.wait().unwrap().success());
}
