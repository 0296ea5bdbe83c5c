//! Looking into a switch, and steering it.

use crate::support::*;
use serde_json::{Value, json};
use std::io::{BufRead, BufReader};
use std::process::Stdio;

#[test]
fn neighbours_vlans_and_addresses() {
    let lab =
        Test::built("root A 1\nlink A:1 B:2 vlan 1-3\nhost a A:8\nhost b B:8\nhost c A:9 vlan 2");
    lab.configure("[[static]]\nmac = '0a:00:00:00:00:01'\nport = 8").unwrap();
    let lab = lab.started();
    for host in 0..3 {
        _ = lab.broadcast(host);
    }
    let neighbour = &lab.json(0, "show neighbours")[0];
    assert_eq!(
        ["port", "name", "its_port", "hears_us"].map(|key| &neighbour[key]),
        [&json!(1), &json!("B"), &json!(2), &json!(true)]
    );
    let vlans = lab.json(0, "show vlans");
    assert_eq!(column(&vlans, "untagged"), json!([[8], [9], []]));
    assert_eq!(
        (column(&vlans, "forwarding"), column(&vlans, "macs")),
        (json!([[1, 8], [1, 9], [1]]), json!([3, 1, 0]))
    );
    assert!(lab.ctl(1, "show vlans").contains("\n2-3 "));

    let count =
        |filter: &str| lab.json(0, &format!("show macs {filter}")).as_array().unwrap().len();
    assert_eq!(
        ["", "--vlan 2", "--port 8", "--static", "--learnt --mac 02:00", "--mac 0200.0001.0002"]
            .map(count),
        [4, 1, 2, 1, 3, 1]
    );
    assert_eq!(lab.ctl(0, "clear macs --port 8"), "addresses forgotten: 1\n");
    assert_eq!(
        (lab.json(0, "clear macs"), lab.ctl(0, "show macs --count")),
        (json!(2), "1\n".into())
    );
    assert_eq!(
        refusal(&mut lab.mtpctl(0, "show macs --port 7")),
        "mtpctl: there is no port 7; see: mtpctl show ports"
    );

    // What it shows is a file that it takes.
    lab.reload_with(0, &lab.ctl(0, "show config")).unwrap();
    assert_eq!(lab.json(0, "show config")["timers"]["hello"], "100ms");
}

#[test]
fn counters_clear_and_rates_follow_the_traffic() {
    let lab = Test::up(ONE_SWITCH);
    let tap = Tap::on_host(&lab, 0).unwrap();
    for number in 0..10 {
        tap.send("01:80:c2:00:00:0e".parse().unwrap(), number).unwrap();
    }
    eventually("they are counted", || lab.port(0, 1).drops["link-local"] == 10);
    assert_eq!(lab.json(0, "show counters 1")[0]["rx_bytes"], 600);
    assert!(unwrapped(&lab.ctl(0, "show counters")).contains("which no bridge forwards"));
    lab.ctl(0, "clear counters 1");
    assert!(lab.port(0, 1).rx_frames == 0 && lab.port(0, 2).tx_frames > 0);
    assert!(lab.ctl(0, "metrics").contains("mtpd_port_rx_frames_total{port=\"1\"} 10\n"));

    let mut rates = Value::Null;
    let watch = || {
        rates = lab.json(0, "top -n1 -i500ms");
        Ok(())
    };
    stream(false).through(&lab, watch).unwrap();
    let [frames, bits] =
        ["rx_frames", "rx_bits"].map(|key| rates["ports"][0][key].as_f64().unwrap());
    assert!((300.0..1200.0).contains(&frames) && (bits / frames - 480.0).abs() < 10.0, "{rates}");
    assert!((0.0001..0.5).contains(&rates["cores"][0]["load"].as_f64().unwrap()), "{rates}");
}

#[test]
fn a_port_goes_down_and_up_and_events_tell() {
    let lab = Test::up(TRIANGLE);
    let mut follower = lab.mtpctl(1, "--json events").stdout(Stdio::piped()).spawn().unwrap();
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(lab.ctl(1, "port down 1"), "port 1 is down\n");
    eventually("the far end has no carrier", || lab.port(0, 1).view.status == Status::NoCarrier);
    assert!(lab.ctl(1, "show ports 1").contains("taken down") && lab.pings(0, 1));
    let drawn = succeed(mtpctl().args(["lab", "draw"]));
    assert_eq!(drawn, "VLAN 1\nR (1)\n└─2─2─ B (1.2)\n       └─1─2─ A (1.2.1)\ndown: R:1 - A:1\n");
    let svg = lab.file(Node::Switch(0), "svg");
    succeed(mtpctl().args(["lab", "draw", "--svg"]).arg(&svg));
    assert!(std::fs::read_to_string(svg).unwrap().contains(">1.2.1<"));
    lab.ctl(1, "port up 1");
    eventually("the link returns", || lab.meets_expectations());

    assert!(lab.ctl(1, "show events").contains("PVID 1.2.1 by port 2, was 1.1"));
    lab.signal(1, Signal::SIGTERM).unwrap();
    let lines = BufReader::new(follower.stdout.take().unwrap()).lines();
    let events: Value =
        lines.map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap()).collect();
    assert_eq!(column(&events, "kind").as_array().unwrap()[..3], ["link-lost", "port", "pvid"]);
    assert!(follower.wait().unwrap().success());
}

#[test]
fn a_trace_says_what_then_happens_and_changes_nothing() {
    let lab = Test::up(&format!("{TRIANGLE}\nhost x A:7 vlan 2"));
    let outcome = |words: &str| {
        let trace = lab.json(1, &format!("trace {words}"));
        let sent = trace["ports"].as_array().unwrap().iter().filter(|port| port["sent"] == true);
        json!([trace["action"], trace["drop"], sent.map(|port| &port["port"]).collect::<Vec<_>>()])
    };
    let to_ha = "1 --from 02:00:00:01:00:02 --to 02:00:00:01:00:01";
    assert_eq!(
        (outcome("9"), outcome(to_ha)),
        (json!(["flood", null, [1]]), json!(["flood", null, [9]]))
    );
    assert_eq!(lab.ctl(1, "show macs --count"), "0\n");
    assert!(lab.pings(0, 1));
    assert_eq!(outcome(to_ha), json!(["forward", null, [9]]));
    assert_eq!(outcome("2"), json!(["drop", "port-closed", []]));
    assert_eq!(outcome("9 --vlan 2"), json!(["drop", "wrong-vlan", []]));
    assert_eq!(outcome("9 --length 1600"), json!(["drop", "too-long", []]));
    assert_eq!(outcome("9 --hex 034d54500000.020000000001.8850"), json!(["control", null, []]));
    let said = lab.ctl(1, "trace 9 --from 02:00:00:01:00:02");
    for words in ["would move here from port 1", "a spare link", "not in VLAN 1", "sent untagged"] {
        assert!(said.contains(words), "{said}");
    }
}

#[test]
fn a_failover_tells_of_every_vlan_and_what_it_has_flushed_can_be_cleared() {
    let links = "link A:1 B:1 vlan 1-100\nlink A:2 B:2 vlan 1-100";
    let lab = Test::up(&format!("root A 1\n{links}\nhost a A:9\nhost b B:9"));
    let hosts = Hosts::of(&lab);
    hosts.reaches(0, &frame(ALL, station(1), &[], 46), &[1]);
    lab.cut(lab.topology.end("B:1").unwrap()).unwrap();
    eventually("the last VLAN is named", || {
        let events = lab.ctl(1, "show events");
        events.split_once("link down").is_some_and(|it| it.1.contains("to 100: the same as VLAN"))
    });
    let trace = || lab.ctl(1, &format!("trace 9 --to {}", station(1)));
    assert!(trace().contains("is flooded to the links"), "{}", trace());
    assert_eq!(lab.json(1, &format!("clear macs --mac {}", station(1))), 1);
    assert!(trace().contains("is unknown"));
}
