//! One line that names the cause and the way out, and exit status 2.

use crate::support::*;
use std::process::Command;

#[test]
fn a_check_touches_no_device() {
    let folder = tempfile::tempdir().unwrap();
    let check = |flag: &str, text: &str| {
        std::fs::write(folder.path().join("file"), text).unwrap();
        let mut command = Command::new(MTPD);
        command.current_dir(folder.path()).args([flag, "file", "--check"]);
        command
    };
    assert_eq!(
        succeed(&mut check("--vlan-conf", "nothing1 1\nnothing2 7")),
        "The configuration is valid: 2 ports, VLANs 1,7.\n"
    );
    assert!(succeed(&mut check("-c", include_str!("../../../conf/mtpd.toml"))).contains("3 ports"));
    assert_eq!(
        refusal(&mut check("-c", "\nnmae = 'x'")),
        "mtpd: file:2: unknown key \"nmae\"; did you mean \"name\"?"
    );
    assert_eq!(
        refusal(check("--vlan-conf", "eth1 1").args(["--root", "0"])),
        "mtpd: --root: \"0\" is not a root id from 1 to 65534"
    );
    assert!(
        refusal(check("--vlan-conf", "eth1 1").args(["--log-config", "file"]))
            .contains("the log configuration file")
    );
    for (word, flag) in [("file", "-c"), ("bad.toml", "-c"), ("./vlan.conf", "--vlan-conf")] {
        assert_eq!(
            refusal(Command::new(MTPD).current_dir(folder.path()).args([word, "--check"])),
            format!("mtpd: {word} is no device; to read a file, run: mtpd {flag} {word}")
        );
    }
    assert!(
        refusal(Command::new(MTPD).args(["-c", "/no/such/file"]))
            .starts_with("mtpd: /no/such/file: No such file")
    );
}

#[test]
fn what_cannot_start_says_why() {
    let lab = Test::built(ONE_SWITCH);
    let start = |program: &[&str]| {
        let mut command = lab.command(Node::Switch(0), "timeout");
        refusal(
            command
                .arg("20")
                .args(program)
                .arg(MTPD)
                .arg("-c")
                .arg(lab.file(Node::Switch(0), "toml")),
        )
    };
    let cases = [
        ("\"eth2\"", "\"lo\"", "mtpd: port 2: lo is not an Ethernet interface"),
        ("\"eth2\"", "\"net_nothing0\"", "mtpd: port 2: cannot use net_nothing0: "),
        ("\"eth2\"", "\"net_memif0,role=neither\"", "mtpd: port 2: cannot use net_memif0: "),
        (
            "[dpdk]",
            "[dpdk]\nforwarding_cores = [1000]",
            "mtpd: core 1000 does not exist or is not ours to use; in [dpdk], choose among cores 0",
        ),
    ];
    for (old, new, expected) in cases {
        lab.configure("").unwrap();
        lab.edit(0, old, new);
        let said = start(&[]);
        assert!(said.starts_with(expected), "{said}");
    }
    for (device, expected) in [
        ("eth7", "port 7: there is no interface eth7; list them with: ip link"),
        (
            "ffff:3b:00.1",
            "port 1: there is no PCI device ffff:3b:00.1; list them with: dpdk-devbind.py -s",
        ),
        (
            "net_af_packet0,iface=eth7",
            "port 1: there is no interface eth7; list them with: ip link",
        ),
    ] {
        let mut command = lab.command(Node::Switch(0), "timeout");
        command.args(["20", MTPD, device, "-s"]).arg(lab.file(Node::Switch(0), "socket"));
        assert_eq!(refusal(&mut command), format!("mtpd: {expected}"));
        let checked = command.arg("--check").output().unwrap();
        assert_eq!(checked.stderr, format!("mtpd: warning: {expected}\n").as_bytes());
    }
    lab.configure("").unwrap();
    let said = start(&["setpriv", "--bounding-set=-net_raw", "--inh-caps=-net_raw"]);
    assert_eq!(said, "mtpd: port 1: eth1 needs CAP_NET_RAW and CAP_NET_ADMIN; run mtpd with sudo");
    lab.start_all().unwrap();
    assert!(start(&[]).contains("another switch is using it"));
    assert!(lab.pings(0, 1));
}
