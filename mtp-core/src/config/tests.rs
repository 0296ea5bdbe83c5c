//! Tests of reading and writing configurations.

use super::*;
use crate::types::Role;

fn toml(text: &str) -> Result<Config, FileError> {
    Config::from_toml(text, &Flags::default())
}

fn summary(config: &Config) -> Vec<String> {
    let port = |port: &crate::settings::PortSettings| {
        format!(
            "{} {} {:?} {}",
            port.number,
            config.devices[&port.number].device,
            port.untagged.map(|vlan| vlan.get()),
            port.tagged()
        )
    };
    config.settings.ports.iter().map(port).collect()
}

#[test]
fn the_sample_file_is_read_whole() {
    let config = toml(include_str!("../../../conf/mtpd.toml")).unwrap();
    assert_eq!(
        (config.name.as_deref(), &config.dpdk.forwarding_cores[..]),
        (Some("sw2"), &[1][..])
    );
    assert_eq!(summary(&config)[0], "1 0000:3b:00.0 Some(1) 10,20-29");
    assert_eq!(config.settings.roots, ["1:1-10".parse().unwrap()]);
    assert_eq!(config.settings.ports[2].role, Role::Host);
}

#[test]
fn a_vlan_list_is_a_number_an_array_or_text() {
    for (list, expected) in
        [("7", "7"), ("[7, 8, \"10-12\"]", "7-8,10-12"), ("\"10, 20 - 29\"", "10,20-29")]
    {
        let config = toml(&format!("[[port]]\ndevice = \"3B:00.1\"\nTagged = {list}")).unwrap();
        assert_eq!(summary(&config), [format!("1 0000:3b:00.1 None {expected}")]);
    }
}

#[test]
fn vlan_conf_tags_what_is_listed_twice() {
    let config =
        Config::from_vlan_conf("eth4 1\n# trunk\neth2\t1\neth2 2 ", &Flags::default()).unwrap();
    assert_eq!(summary(&config), ["4 eth4 Some(1) ", "2 eth2 None 1-2"]);
    let error = Config::from_vlan_conf("eth1 1\n\neth2 4095", &Flags::default()).unwrap_err();
    assert_eq!(error.to_string(), "line 3: \"4095\" is not a VLAN from 1 to 4094");
}

#[test]
fn ports_take_their_positions_unless_their_names_number_them() {
    for names in [["eth0", "eth1"], ["a1", "b1"], ["lan", "eth7"], ["eth300", "eth7"]] {
        let config = Config::from_devices(&names.map(String::from), &Flags::default()).unwrap();
        assert_eq!(
            summary(&config),
            [format!("1 {} Some(1) ", names[0]), format!("2 {} Some(1) ", names[1])]
        );
    }
}

#[test]
fn a_running_device_keeps_its_number_unless_the_file_gives_that_away() {
    let running = [("eth4", 4), ("eth2", 2)];
    let running = running.map(|(name, port)| (name.into(), PortNumber::new(port).unwrap())).into();
    for (ports, expected) in [
        ("{ device = 'eth4' }, { device = 'eth2' }, { device = 'eth7' }", [4, 2, 7]),
        ("{ device = 'eth4' }, { device = 'eth2' }, { device = 'tap4' }", [4, 2, 3]),
        ("{ device = 'eth4' }, { device = 'lan' }, { device = 'eth2' }", [4, 1, 2]),
        ("{ device = 'eth4' }, { device = 'eth2' }, { device = 'lan', number = 9 }", [4, 2, 9]),
        ("{ device = 'eth4' }, { device = 'eth2' }, { device = 'lan', number = 4 }", [1, 2, 4]),
    ] {
        let text = format!("port = [{ports}]");
        let config = Config::from_toml_keeping(&text, &Flags::default(), &running).unwrap();
        let numbers = config.settings.ports.iter().map(|port| port.number.get());
        assert_eq!(numbers.collect::<Vec<_>>(), expected, "{ports}");
    }
}

#[test]
fn flags_win_over_the_file() {
    let flags =
        Flags { name: Some("b".into()), roots: vec!["7:2".parse().unwrap()], ..Flags::default() };
    let config = Config::from_toml(
        "name = 'a'\nroot = [{ id = 1 }, { id = 2 }]\nport = [{ device = 'x' }]",
        &flags,
    )
    .unwrap();
    assert_eq!((config.name, config.settings.roots), (flags.name, flags.roots));
}

#[test]
fn errors_name_the_line_and_the_cause() {
    let cases = [
        ("rol = 'host'", "line 3: port[1]: unknown key \"rol\"; did you mean \"role\"?"),
        ("vlan = 0", "line 3: port[1].vlan: \"0\" is not a VLAN from 1 to 4094"),
        ("cost = 1.0", "line 3: port[1].cost: \"1.0\" is not a whole number from 1 to 100000000"),
        ("tpid = '0x33024'", "line 3: port[1].tpid: \"0x33024\" is not 0x8100 or 0x88a8"),
        ("tpid = '0x0x88a8'", "line 3: port[1].tpid: \"0x0x88a8\" is not 0x8100 or 0x88a8"),
        ("[[port]]\ndevice = 'eth1'", "line 4: port[2].device: eth1 is given twice"),
        ("[[port]]\nvlan = 2", "line 3: port[2].device: this key is required"),
        (
            "number = 2\n[[port]]\nnumber = 2\ndevice = 'b'",
            "line 5: port[2].number: port 2 is given twice",
        ),
        ("[timer]", "line 3: unknown key \"timer\"; did you mean \"timers\"?"),
        (
            "[timers]\nbeat = 'on'",
            "line 4: timers.beat: \"on\" is not \"auto\", \"off\", or a time from \"10us\" to \"50ms\"",
        ),
        (
            "[timers]\nhello = 100",
            "line 4: timers.hello: \"100\" is not a time with its unit, from \"100us\" to \"10s\"",
        ),
        (
            "[[group]]\nvlans = '1-3'\n[[group]]\nvlans = 3",
            "line 6: group[2].vlans: VLAN 3 is in two groups",
        ),
        (
            "[[static]]\nmac = '020000000001'\nport = 9",
            "line 5: static[1].port: there is no port 9 in VLAN 1",
        ),
        (
            "[dpdk]\nforwarding_cores = [1, 1]",
            "line 4: dpdk.forwarding_cores[2]: core 1 is given twice",
        ),
    ];
    for (tail, expected) in cases {
        assert_eq!(
            toml(&format!("[[port]]\ndevice = 'eth1'\n{tail}")).unwrap_err().to_string(),
            expected
        );
    }
    let syntax = toml("\nname = sw1").unwrap_err();
    assert!(syntax.line == Some(2) && !syntax.message.contains('\n'), "{syntax}");
}

#[test]
fn a_configuration_reads_back_as_it_was_written() {
    let odd = r#"name = "a\"\n<b>"
        control_group = 4
        metrics.listen = "[::1]:9"
        dpdk = { eal_args = ["", "-v"], control_polls = false, link_interrupts = false }
        timers = { hello = "1500us", quarantine = "0s", beat = "40us" }
        port = [{ device = "a", tagged = "all", mtu = 9000, queues = 2, cost = 7 }]"#;
    let services = r#"key_file = "k"
        bridge.advert_rate = 5
        dpdk = { buffers = 2000, buffer_size = 4096 }
        vlan = [{ ids = "1-3", unicast = "shortest" }, { ids = 2, priority = 5 }]
        lag = [{ ports = [1, 2], lacp = "passive", lacp_rate = "slow" }]
        mirror = [{ to = 3, ports = [1], direction = "in", vlans = 2 }]
        port = [
            { device = "a", tagged = "1-3", tpid = 0x88a8, weights = [1, 0], rate = "1.5G" },
            { device = "b" },
            { device = "c" },
            { device = "d", mode = "tunnel", priority = 2, bpdu = "guard", storm.unknown = 7 },
            { device = "e", dialect = "classic", mac_limit = 9, vlan_costs = [{ vlans = 1, cost = 3 }] },
        ]"#;
    for text in [include_str!("../../../conf/mtpd.toml"), odd, services] {
        let config = toml(text).unwrap();
        assert_eq!(toml(&config.to_toml()), Ok(config));
    }
}

#[test]
fn a_quoted_key_is_not_taken_for_a_path() {
    for key in ["port[99999999999]", "port[-99999999999]", "port[1]", "bridge.ageing"] {
        let error = toml(&format!("port = [{{ device = 'a' }}]\n'{key}' = 1")).unwrap_err();
        assert_eq!(
            error.to_string(),
            format!("line 2: unknown key {key:?}; no key has a dot or a bracket in its name")
        );
    }
}
