//! Tests of what a change is said to be, and to disturb.

use super::{Flags, FullConfig, PortNumbers};
use crate::types::PortNumber;

const FILE: &str = "
    lag = [{ ports = [5, 6] }]
    interface = [{ name = 'm0', address = ['10.0.0.9/8'] }]
    port = [
        { device = 'eth1', tagged = '10,11' },
        { device = 'eth2', vlan = 2, tagged = '20,21' },
        { device = 'eth3', vlan = 3, shutdown = true },
        { device = 'eth5' }, { device = 'eth6' }, { device = 'eth7' },
        { device = 'eth8', mode = 'tunnel', vlan = 100 },
    ]";

/// What is said when a piece of the file is replaced. Port 1 is a switch link.
fn said(old: &str, new: &str) -> String {
    let read =
        |text: &str| FullConfig::from_toml(text, &Flags::default(), &PortNumbers::new()).unwrap();
    let links = [PortNumber::MIN].into_iter().collect();
    let changes = read(FILE).changes_to(&read(&FILE.replacen(old, new, 1)), links);
    let lines = changes.into_iter().map(|it| match it.disturbs {
        Some(harm) => format!("{} ({harm})", it.change),
        None => it.change,
    });
    Vec::from_iter(lines).join("\n")
}

#[test]
fn only_what_differs_and_what_that_disturbs_is_said() {
    for (old, new, expected) in [
        ("10,11", "10-12", r#"port 1: tagged changes from "10-11" to "10-12""#),
        ("10,11", "10", r#"port 1: tagged changes from "10-11" to "10" (its link loses VLAN 11)"#),
        ("20,21", "20-22", r#"port 2: tagged changes from "20-21" to "20-22""#),
        ("20,21", "20", r#"port 2: tagged changes from "20-21" to "20" (its hosts lose VLAN 21)"#),
        ("vlan = 2", "vlan = 4", "port 2: vlan changes from 2 to 4 (its hosts lose VLAN 2)"),
        ("vlan = 3", "vlan = 4", "port 3: vlan changes from 3 to 4"),
        (
            "'eth7'",
            "'eth7', mode = 'tunnel'",
            "port 7: mode changes from \"normal\" to \"tunnel\" (its hosts' tags are read differently)\n\
             port 7: role changes from \"auto\" to \"host\"",
        ),
        ("'eth7'", "'eth7', tpid = 0x88a8", r#"port 7: tpid changes from "0x8100" to "0x88a8""#),
        (
            "vlan = 100",
            "vlan = 100, isid = 700",
            "port 8: isid changes from unset to 700 (its customer reaches only the ports that have that isid)",
        ),
        ("6]", "6], fallback = true", "LAG 5: fallback changes from unset to true"),
        (
            "6]",
            "6, 7]",
            "LAG 5: ports gains 7\nport 7 stops bridging on its own (its hosts are cut off)",
        ),
        (
            "{ ports = [5, 6] }",
            "",
            "LAG 5 is removed (its members go down for a moment)\nport 6 bridges on its own, in VLAN 1",
        ),
        ("/8']", "/8', '11.0.0.9/8']", r#"interface m0: address gains "11.0.0.9/8""#),
        (
            "10.0.0.9",
            "10.0.0.8",
            "interface m0: address loses \"10.0.0.9/8\", and gains \"10.0.0.8/8\" \
             (connections to an address that goes are lost)",
        ),
        ("/8'] }", "/8'] }, { name = 'm1' }", "interface m1 is added"),
        (
            "lag =",
            "group = [{ vlans = '1-2' }]\nlag =",
            "group gains { vlans = \"1-2\" } (those VLANs are blocked on each link until the neighbour groups them alike)",
        ),
    ] {
        assert_eq!(said(old, new), expected);
    }
}
