//! The whole network, from any one switch.

use crate::keys;
use crate::support::*;
use serde_json::json;

const MESH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../conf/topologies/mesh-8.topo");

#[test]
fn a_what_if_on_an_exported_network_equals_one_on_its_file() {
    let lab = Test::built(&std::fs::read_to_string(MESH).unwrap());
    for switch in 0..8 {
        keys::give(&lab, switch, &["0123456789abcdef"]);
    }
    lab.name_host_ports().unwrap();
    let lab = lab.started();
    let exported = lab.file(Node::Switch(5), "exported");
    lab.ctl(5, &format!("topology export {}", exported.display()));
    let what_if = |file: &std::path::Path| succeed(mtpctl().arg("sim").arg(file).arg("--what-if"));
    assert_eq!(what_if(&exported), what_if(MESH.as_ref()));

    let network = lab.json(7, "show topology");
    assert_eq!(column(&network["switches"], "name"), json!(lab.topology.switches));
    assert_eq!(network["switches"][0]["id"], "02:00:00:00:00:01");
    let forwarding = column(&network["links"], "forwarding");
    assert_eq!(forwarding.as_array().unwrap().len(), lab.topology.links.len());
    assert_eq!(forwarding.as_array().unwrap().iter().filter(|it| **it == true).count(), 7);
    let picture = lab.file(Node::Switch(0), "svg");
    let shown = lab.ctl(0, &format!("show topology --svg {}", picture.display()));
    let drawn = lab.ctl(0, "lab draw");
    assert!(drawn.lines().take(9).all(|line| shown.contains(line)), "{shown}\n{drawn}");
    assert!(std::fs::read_to_string(picture).unwrap().contains("<svg"));
}

#[test]
fn a_survey_disturbs_nothing_and_names_the_switch_that_does_not_answer() {
    let lab = Test::built(TRIANGLE);
    lab.configure("[timers]\nhello = '2s'").unwrap();
    let lab = lab.started();
    lab.without_loss(|| {
        for switch in (0..3).cycle().take(12) {
            assert_eq!(lab.json(switch, "show topology")["warnings"], json!([]));
        }
    });
    lab.signal(2, Signal::SIGSTOP).unwrap();
    let network = lab.json(0, "show topology");
    assert_eq!(column(&network["switches"], "answered"), json!([true, true, false]));
    assert!(network["warnings"][0].as_str().unwrap().starts_with("B did not answer"));
}

#[test]
fn what_a_survey_leaves_out_is_said() {
    let lab = Test::up("link A:1 B:1\nlink B:2 C:1\nhost a A:9\nhost c C:9");
    lab.ctl(0, "set port 1 tagged add 30");
    lab.ctl(1, "port drain 2");
    let lone = "only one end of A:1 - B:1 carries VLAN 30, so that is left out";
    let network = lab.json(0, "show topology");
    assert_eq!(network["warnings"], json!([lone]));
    assert_eq!(column(&network["switches"], "closed_ports"), json!([[], [2]]));
    assert!(lab.ctl(0, "show topology").contains("only behind a closed port is missing"));
    let exported = lab.ctl(1, "topology export");
    for words in [lone, "# C and what lies behind it are missing", "# Closed ports: B:2."] {
        assert!(exported.contains(words), "{exported}");
    }
}
