//! What `set` and `unset` make of a file's text.

use super::document::{Editor, Verb};
use mtp_core::config::{Flags, FullConfig, PortNumbers};

const PORT: &str = "[[port]]\ndevice = 'eth1'\n";
const FOUR_PORTS: &str =
    "port = [{ device = 'eth1' }, { device = 'eth2' }, { device = 'eth3' }, { device = 'eth4' }]\n";

fn read(text: &str) -> FullConfig {
    FullConfig::from_toml(text, &Flags::default(), &PortNumbers::new()).expect(text)
}

fn edit(text: &str, command: &str) -> Result<String, String> {
    let config = read(text);
    let words = Vec::from_iter(command.split(' '));
    let verb = if words[0] == "set" { Verb::Set } else { Verb::Unset };
    let mut editor = Editor::new(text, &config).unwrap();
    editor.apply(verb, &words[1..]).map_err(|error| error.to_string())?;
    Ok(editor.source.text().into())
}

/// Each command must replace that piece of the text, and no more.
#[track_caller]
fn check(text: &str, cases: &[(&str, &str, &str)]) {
    for (command, old, new) in cases {
        assert!(text.contains(old), "{old}");
        let edited = edit(text, command).expect(command);
        assert_eq!(edited, text.replacen(old, new, 1), "{command}");
        read(&edited);
    }
}

#[test]
fn a_key_goes_with_its_own_line_only() {
    let text = "# The header.\nname = 'a' # ours\n# Slow.\nbridge.Aging = 9\n\n\
        [[port]]\n  device = 'eth1'\n  # Why.\n  storm.unknown = 5\n  storm.broadcast = 6\n  # Last.\n  cost = 2";
    check(
        text,
        &[
            ("unset name", "name = 'a' # ours\n", ""),
            ("unset bridge.ageing", "bridge.Aging = 9\n", ""),
            ("unset port 1 cost", "  cost = 2", ""),
            ("unset port 1 storm", "  storm.unknown = 5\n  storm.broadcast = 6\n", ""),
            ("unset timers.hello", "", ""),
            ("set name b", "'a'", "\"b\""),
            ("set bridge mtu 9000", "= 9\n", "= 9\nbridge.mtu = 9000\n"),
            ("set port 1 storm.multicast 7", "cost = 2", "cost = 2\n  storm.multicast = 7"),
            ("set timers.hello 1s", "cost = 2", "cost = 2\n\n[timers]\nhello = \"1s\""),
        ],
    );
    check(
        &format!("# Top.\n\n# Ports.\n{PORT}"),
        &[("set name a", "# Ports", "name = \"a\"\n\n# Ports")],
    );
}

#[test]
fn the_last_line_of_a_string_is_no_comment() {
    let first = format!("{PORT}description = '''a\n#b'''\n");
    let second = first.replace("eth1", "eth2") + "[port.storm]\nunknown = 5\n";
    check(&(first + &second), &[("unset port 2", &second, "")]);
}

#[test]
fn comments_stay_with_the_items_of_a_list() {
    let text = "port = [\n  { device = 'eth1' }, # a\n  # About b.\n  { device = 'eth2', cost = 2 }, # b\n  { device = 'eth3' } # c\n]\n";
    check(
        text,
        &[
            ("unset port 1", "  { device = 'eth1' }, # a\n", ""),
            ("unset port 2", "  { device = 'eth2', cost = 2 }, # b\n", ""),
            ("unset port 3", "  { device = 'eth3' } # c\n", ""),
            ("unset port 2 cost", ", cost = 2", ""),
            ("set port 1 vlan 5", "'eth1' }", "'eth1', vlan = 5 }"),
            ("set port 1 storm.unknown 5", "'eth1' }", "'eth1', storm.unknown = 5 }"),
            ("set port 4 device eth4", " # c\n", ", # c\n  { number = 4, device = \"eth4\" }\n"),
        ],
    );
    check(
        "port = [ { device = 'eth1' }, # a\n         { device = 'eth2' }, # b\n]",
        &[
            ("unset port 1", " { device = 'eth1' }, # a", ""),
            ("set port 4 device d", "# b\n", "# b\n         { number = 4, device = \"d\" },\n"),
        ],
    );
    check(
        "port = [{ cost = 2, device = 'eth1' }, { storm.unknown = 1, device = 'eth2' }] # all",
        &[
            ("unset port 1", "{ cost = 2, device = 'eth1' }, ", ""),
            ("unset port 2", ", { storm.unknown = 1, device = 'eth2' }", ""),
            ("unset port 1 cost", "cost = 2, ", ""),
            ("unset port 2 storm", "storm.unknown = 1, ", ""),
            ("set port 4 device d", "}]", "}, { number = 4, device = \"d\" }]"),
        ],
    );
    check(
        "port = [ { device = 'eth1' }\n  , { device = 'eth2' }\n]",
        &[
            ("unset port 1", " { device = 'eth1' }\n  ,", "\n  "),
            ("unset port 2", "  , { device = 'eth2' }\n", ""),
        ],
    );
}

#[test]
fn a_comment_above_a_table_stays_if_it_may_head_others() {
    let text = "# Uplinks\n[[port]]\ndevice = 'eth1'\n\n# Desks\n[[port]]\ndevice = 'eth2'\n[port.storm]\nunknown = 1\n\n\
        # The printer\n[[port]]\ndevice = 'eth3'\n# cost = 2\n\n# Timers\n[timers]\n";
    check(
        text,
        &[
            ("unset port 1", "[[port]]\ndevice = 'eth1'\n", ""),
            ("unset port 2", "[[port]]\ndevice = 'eth2'\n[port.storm]\nunknown = 1\n", ""),
            ("unset port 3", "# The printer\n[[port]]\ndevice = 'eth3'\n", ""),
            ("set port 2 cost 3", "'eth2'\n", "'eth2'\ncost = 3\n"),
            ("set port 2 storm.broadcast 3", "unknown = 1\n", "unknown = 1\nbroadcast = 3\n"),
            (
                "set port 2 storm {multicast=3}",
                "[port.storm]\nunknown = 1\n",
                "storm = {multicast=3}\n",
            ),
            ("set port 4 device d", "# Timers", "[[port]]\nnumber = 4\ndevice = \"d\"\n\n# Timers"),
            ("set timers.hello 1s", "[timers]\n", "[timers]\nhello = \"1s\"\n"),
        ],
    );
}

#[test]
fn an_array_of_vlans_stays_an_array() {
    check(
        &format!("{PORT}tagged = [\n  10, # office\n  '20-22', # lab\n]\n"),
        &[
            ("set port 1 tagged add 30", "# lab\n", "# lab\n  30,\n"),
            ("set port 1 tagged add 10,30-31", "# lab\n", "# lab\n  \"30-31\",\n"),
            ("unset port 1 tagged 10", "  10, # office\n", ""),
            ("unset port 1 tagged 21", "'20-22'", "\"20,22\""),
        ],
    );
    check(&format!("{PORT}tagged = 'all'\n"), &[("set port 1 tagged add 30", "", "")]);
    check(
        &format!("{PORT}tagged = [1, 2, 3, 4]\n"),
        &[("unset port 1 tagged 1,3-4", "1, 2, 3, 4", "2")],
    );
}

#[test]
fn members_and_addresses_are_added_and_removed() {
    let text = &format!(
        "{FOUR_PORTS}[[lag]]\nports = [1, 'eth2']\n\n[[interface]]\nname = 'm0'\naddress = '10.0.0.1/8'\n"
    );
    check(
        text,
        &[
            ("set lag 1 ports add 3", "'eth2']", "'eth2', 3]"),
            ("set lag 1 ports add 3,eth4", "'eth2']", "'eth2', 3, \"eth4\"]"),
            ("set lag 1 ports 1,3", "[1, 'eth2']", "[1, 3]"),
            ("set lag 1 ports [1,3]", "[1, 'eth2']", "[1,3]"),
            ("set lag 1 ports add 2", "", ""),
            ("unset lag 1 ports 2", ", 'eth2']", "]"),
            ("unset interface m0 address 10.0.0.1/8", "address = '10.0.0.1/8'\n", ""),
            ("set lag 1 ports remove 2", ", 'eth2']", "]"),
            ("set lag 3 ports add 4", "[[interface]]", "[[lag]]\nports = [3, 4]\n\n[[interface]]"),
            (
                "set interface m0 address add 11.0.0.1/8",
                "'10.0.0.1/8'",
                "['10.0.0.1/8', \"11.0.0.1/8\"]",
            ),
            ("set interface m0 address remove 10.0.0.1/8", "address = '10.0.0.1/8'\n", ""),
        ],
    );
    assert_eq!(edit(text, "set lag 1 ports remove 3").unwrap_err(), "ports does not have 3");
}

#[test]
fn a_mirror_is_known_by_the_port_that_it_sends_to() {
    let mirror = "[[mirror]]\nto = 'eth3'\nports = [1]\n";
    check(
        &format!("{FOUR_PORTS}{mirror}"),
        &[
            ("set mirror 3 ports add 2", "[1]", "[1, 2]"),
            ("set mirror eth3 direction in", "[1]\n", "[1]\ndirection = \"in\"\n"),
            ("set mirror 4 vlans 10", "[1]\n", "[1]\n\n[[mirror]]\nto = 4\nvlans = 10\n"),
            ("set mirror 3 vlans add 10-11", "[1]\n", "[1]\nvlans = \"10-11\"\n"),
            ("unset mirror 3", mirror, ""),
        ],
    );
    assert_eq!(edit(FOUR_PORTS, "unset mirror 3").unwrap_err(), "the file has no mirror 3");
}

#[test]
fn the_tables_that_name_a_port_follow_its_new_name() {
    let text = "port = [{ device = 'eth1', name = 'nas' }, { device = 'eth2' }, { device = 'eth3' }]\n\
        lag = [{ ports = ['nas', 2] }]\n\
        mirror = [{ to = 'eth3', ports = ['eth1'] }]\n\
        static = [{ mac = '060000000007', port = 'nas' }, { mac = '060000000008', port = 'nas' }]\n";
    for (command, expected) in [
        ("set port 1 name disks", text.replace("'nas'", "\"disks\"")),
        ("unset port nas name", text.replace(", name = 'nas'", "").replace("'nas'", "\"eth1\"")),
    ] {
        assert_eq!(edit(text, command).unwrap(), expected, "{command}");
        read(&expected);
    }
    for port in 1..=3 {
        let moved = read(&edit(text, &format!("set port {port} device eth7")).unwrap());
        assert_eq!(moved.port_names().find("eth7").unwrap().get(), port);
        assert_eq!(moved.settings, read(text).settings);
    }
    check(
        &text.replace("'nas'", "1.1"),
        &[("set port 1.1 cost 2", "name = 1.1", "name = 1.1, cost = 2")],
    );
}

#[test]
fn a_vlan_in_a_table_of_several_is_refused_with_the_way_out() {
    let text = format!("{PORT}[[vlan]]\nids = '10,20'\npriority = 3\n");
    assert_eq!(
        edit(&text, "set vlan 10 priority 5").unwrap_err(),
        "the table with ids = \"10,20\" sets that; change it with: mtpctl set vlan 10,20, \
         or first take 10 out of it with: mtpctl set vlan 10,20 ids 20"
    );
    check(
        &text,
        &[
            ("set vlan 10,20 ids 20", "'10,20'", "20"),
            (
                "set vlan 10 unicast shortest",
                "= 3\n",
                "= 3\n\n[[vlan]]\nids = 10\nunicast = \"shortest\"\n",
            ),
        ],
    );
}

#[test]
fn snooping_is_set_like_a_vlans_other_keys() {
    let text = format!("{PORT}[[vlan]]\nids = '10-12'\nsnooping = true\nquerier = '10.0.0.9'\n");
    for command in ["set vlan 11 snooping false", "unset vlan 11 querier"] {
        assert!(edit(&text, command).unwrap_err().ends_with("set vlan 10-12 ids 10,12"));
    }
    check(
        &text,
        &[("set vlan 10-12 querier add fe80::9", "'10.0.0.9'", "['10.0.0.9', \"fe80::9\"]")],
    );
    check(
        &text.replace("10.0.0.9", "FE80:0::9"),
        &[("unset vlan 10-12 querier fe80::9", "querier = 'FE80:0::9'\n", "")],
    );
}

#[test]
fn tables_of_the_same_vlans_count_as_one() {
    let tables =
        "[[vlan]]\nids = 10\nsnooping = true\n[[vlan]]\nids = '10'\nquerier = '10.0.0.9'\n";
    check(
        &format!("{PORT}{tables}"),
        &[
            (
                "unset vlan 10 snooping querier",
                tables,
                "[[vlan]]\nids = 10\n[[vlan]]\nids = '10'\n",
            ),
            ("set vlan 10 snooping true querier 10.0.0.8", "'10.0.0.9'", "\"10.0.0.8\""),
            ("set vlan 10 ids 20", tables, &tables.replace("'10'", "20").replace("= 10", "= 20")),
            ("unset vlan 10", tables, ""),
        ],
    );
}

#[test]
fn a_key_of_any_depth_and_a_command_of_any_length_are_refused() {
    assert!(edit(PORT, &format!("set {}a 1", "a.".repeat(2000))).unwrap_err().contains("deep"));
    assert!(edit(PORT, &format!("set{}", " a 1".repeat(40))).unwrap_err().contains("limit"));
}

#[test]
fn no_words_make_the_editor_panic() {
    let text = "# \u{e9}\nbridge.mtu = 1500\nport = [ # \u{e9}\n{ device = 'eth1', tagged = [1, 2] },\n{ device = 'eth2' }]\n\
        [[lag]]\nports = [1]\n[[vlan]]\nids = 1\n[timers]";
    let starts = [
        "",
        " port 1",
        " port 2",
        " port 3",
        " lag 1",
        " mirror 2",
        " vlan 1",
        " interface m",
        " bridge",
        " timers",
    ];
    let words = Vec::from_iter(
        "port lag ports tagged vlans ids name device add remove 1 2 a.b a,b a{b \u{e9} \u{a0} . # [] {} {a=1} {a.b=1,c=2} [1,\n2] a\nb bridge"
            .split(' '),
    );
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..3000 {
        let mut command = ["set", "unset"][random.usize(..2)].to_owned();
        command += starts[random.usize(..starts.len())];
        for _ in 0..random.usize(..7) {
            command = command + " " + words[random.usize(..words.len())];
        }
        _ = edit(text, &command);
    }
}
