//! Ports and switches by their names.

use crate::support::*;
use serde_json::json;

#[test]
fn a_port_goes_by_its_number_its_name_or_its_device() {
    let lab = Test::built("host a S:1\nhost b S:2\nhost c S:3");
    lab.set(0, 1, "name = 'nas'");
    lab.set(0, 2, "name = 'printer'\ndescription = 'second floor'");
    lab.set_aside(0, 3);
    lab.add(0, "[[static]]\nmac = '06:00:00:00:00:07'\nport = 'printer'");
    lab.add(0, "[[mirror]]\nto = 'eth3'\nports = ['nas']");
    let lab = lab.started();
    assert!(lab.pings(0, 1));
    for word in ["2", "printer", "eth2"] {
        let port = &lab.json(0, &format!("show ports {word}"))[0];
        assert_eq!(
            [&port["number"], &port["name"], &port["description"]],
            [&json!(2), &json!("printer"), &json!("second floor")]
        );
        let statics = lab.json(0, &format!("show macs --static --port {word}"));
        assert_eq!(column(&statics, "mac"), json!(["06:00:00:00:00:07"]));
        for command in ["show counters", "clear counters", "port drain", "port resume", "show lldp"]
        {
            lab.ctl(0, &format!("{command} {word}"));
        }
        lab.ctl(0, &format!("trace {word} --to ff:ff:ff:ff:ff:ff"));
    }
    lab.ctl(
        0,
        &format!("capture nas eth2 -t 50ms -w {}", lab.file(Node::Switch(0), "pcap").display()),
    );
    assert_eq!(lab.json(0, "show mirrors")[0]["ports"], json!([1]));
    lab.ctl(0, "port down printer");
    assert_eq!(lab.port(0, 2).view.status, Status::Down);
    assert!(refusal(&mut lab.mtpctl(0, "port up pritner")).ends_with("did you mean \"printer\"?"));
    assert!(!refusal(&mut lab.mtpctl(0, "port up scanner")).contains("did you mean"));
}

#[test]
fn roots_and_silent_neighbours_are_shown_by_name() {
    let lab = Test::up("root core 1\nlink core:1 middle:1\nlink middle:2 edge:1\nhost a edge:9");
    assert!(lab.ctl(2, "show vlans").contains("1 at core"));
    assert!(lab.ctl(2, "show vids").trim_end().ends_with("core"));
    lab.signal(1, Signal::SIGKILL).unwrap();
    lab.becomes(2, 1, Status::Silent);
    assert!(lab.ctl(2, "show ports").contains("closed: middle is silent"));
    assert!(lab.ctl(2, "show neighbours").contains("middle"));
    lab.logs(2, "(neighbour middle)");
}
