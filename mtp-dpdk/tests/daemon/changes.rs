//! `mtpctl set`, `unset` and `reload --dry-run`.

use crate::support::*;
use serde_json::json;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Command;

const THREE_HOSTS: &str = "host a S:1\nhost b S:2\nhost c S:3";

fn file(lab: &Test) -> std::path::PathBuf {
    lab.file(Node::Switch(0), "toml")
}

#[test]
fn a_change_is_applied_and_only_its_line_of_the_file_changes() {
    let lab = Test::built(THREE_HOSTS);
    lab.set(0, 3, "name = 'printer'\nvlan   = 1    # the office");
    let before = format!("# Caf\u{e9}\n\n{}", lab.configuration(0)).replace('\n', "\r\n");
    std::fs::write(file(&lab), &before).unwrap();
    std::fs::set_permissions(file(&lab), PermissionsExt::from_mode(0o640)).unwrap();
    let lab = lab.started();
    lab.without_loss(|| {
        let said = lab.ctl(0, "set port printer vlan 20");
        assert!(said.starts_with("port 3: vlan changes from 1 to 20"), "{said}");
    });
    assert_eq!(lab.configuration(0), before.replace("vlan   = 1 ", "vlan   = 20 "));
    assert_eq!(std::fs::metadata(file(&lab)).unwrap().mode() & 0o777, 0o640);
    assert_eq!(lab.broadcast(0), [0, 1, 0]);

    lab.ctl(0, "set port printer tagged add 30-32");
    lab.ctl(0, "unset port eth3 tagged 31");
    assert_eq!(lab.port(0, 3).view.tagged.to_string(), "30,32");
    lab.ctl(0, "set bridge.ageing 10m");
    assert!(lab.ctl(0, "show config").contains("ageing = \"10m\""));
    for words in ["unset port 3 tagged", "set port 3 vlan 1", "unset bridge.ageing"] {
        lab.ctl(0, words);
    }
    assert_eq!(lab.configuration(0).replace("\r\n[bridge]\r\n", ""), before);
    let before = lab.configuration(0);
    for words in ["set port 3 vlan 1", "set port 3 vlan '1'", "set trees.roots 2"] {
        assert_eq!(lab.ctl(0, words), "Nothing changes.\n");
        assert_eq!(lab.configuration(0), before);
    }
    let said = lab.mtpctl(0, "set port 3 isolated").output().unwrap().stderr;
    assert_eq!(said, b"mtpctl: warning: isolated has no effect, since only one port has it\n");
}

#[test]
fn a_port_is_removed_and_added() {
    let lab = Test::up(THREE_HOSTS);
    lab.without_loss(|| _ = lab.ctl(0, "unset port 3"));
    assert_eq!(lab.broadcast(0), [0, 1, 0]);
    assert!(!lab.configuration(0).contains("eth3"));
    lab.without_loss(|| _ = lab.ctl(0, "set port 7 device eth3 role host"));
    lab.becomes(0, 7, Status::Hosts);
    lab.restart(0);
    lab.becomes(0, 7, Status::Hosts);
    assert_eq!(lab.broadcast(0), [0, 1, 1]);
}

#[test]
fn a_mirror_is_made_follows_a_new_name_and_is_ended() {
    let lab = Test::built("host a S:1\nhost b S:2\nhost c S:3\nhost watcher S:4");
    lab.set_aside(0, 4);
    lab.set(0, 1, "name = \"nas\"");
    let lab = lab.started();
    let before = lab.configuration(0);
    let watcher = Tap::on_host(&lab, 3).unwrap();
    lab.without_loss(|| _ = lab.ctl(0, "set mirror eth4 ports add nas"));
    assert_eq!(lab.ctl(0, "set port nas name disks").lines().count(), 1);
    lab.restart(0);
    assert_eq!(lab.json(0, "show mirrors")[0]["ports"], json!([1]));
    lab.ctl(0, "set port disks name nas");
    lab.becomes(0, 4, Status::Mirror);
    assert!(watcher.arrivals().len() > 100);
    assert!(!lab.pings(3, 0));
    lab.ctl(0, "unset mirror 4");
    eventually("it is a host port again", || lab.pings(3, 0));
    assert_eq!(lab.configuration(0).trim_end(), before.trim_end());
}

#[test]
fn a_port_with_every_default_written_out_can_become_a_mirrors() {
    let lab = Test::up(THREE_HOSTS);
    lab.reload_with(0, &lab.ctl(0, "show config")).unwrap();
    lab.ctl(0, "unset port 3 role");
    let said = refusal(&mut lab.mtpctl(0, "set mirror 3 ports 1,2"));
    let (_, keys) = said.split_once("take out of port 3: ").unwrap();
    let said = lab.ctl(0, &format!("unset port 3 {keys}"));
    assert_eq!(said, "that had no effect, and is out of the file now\n");
    assert_eq!(lab.ctl(0, &format!("unset port 3 {keys}")), "Nothing changes.\n");
    lab.ctl(0, "set mirror 3 ports 1,2");
    lab.becomes(0, 3, Status::Mirror);
}

#[test]
fn a_refused_change_changes_nothing() {
    let lab = Test::built(THREE_HOSTS);
    lab.set(0, 2, "name = 'nas'");
    lab.add(0, "[[static]]\nmac = '06:00:00:00:00:07'\nport = 'nas'");
    let lab = lab.started();
    let state = || (lab.configuration(0), lab.ctl(0, "show config"));
    let before = state();
    for (words, cause) in [
        ("set port 1 vlan 5000", "4094"),
        ("set port 1 name x vlan", "needs a value"),
        ("set port 1 pvid 10", "write: vlan = 10"),
        ("set port 9 vlan 10", "there is no port 9"),
        ("set port 9 device eth77", "eth77"),
        ("set port 1 name eth2", "another port"),
        ("set dpdk.burst 32", "restart"),
        ("set port 1 description \u{10ff22}", "U+10FF22 cannot be written"),
        ("unset port 1 device", "required"),
        ("set port[99999999999] 1", "unknown key"),
        ("set port[2] {device='eth9'}", "unknown key"),
        ("set port 2 name eth1", "another port"),
        ("unset port 2", "with that change the file would be wrong: static[1].port"),
        ("unset port 1 vlna", "did you mean \"vlan\""),
        ("unset bridge.agein", "did you mean \"ageing\""),
    ] {
        let said = refusal(&mut lab.mtpctl(0, words));
        assert!(said.contains(cause), "{words}: {said}");
        assert_eq!(state(), before, "{words}");
    }
    lab.set(0, 3, "vlan = 7");
    assert!(refusal(&mut lab.mtpctl(0, "set port 1 vlan 7")).contains("reload first"));
    assert_eq!(state().1, before.1);
}

#[test]
fn the_control_group_cannot_have_other_files_opened() {
    let lab = Test::built(THREE_HOSTS);
    lab.add(0, "control_group = 61234");
    crate::keys::give(&lab, 0, &["0123456789abcdef"]);
    let lab = lab.started();
    let folder = tempfile::tempdir().unwrap();
    succeed(Command::new("install").arg(mtpctl().get_program()).arg(folder.path()));
    succeed(Command::new("chmod").arg("755").arg(folder.path()));
    let as_member = |words: &str| {
        let mut command = Command::new("setpriv");
        command.args(["--reuid=61000", "--regid=61000", "--groups=61234"]);
        command.arg(folder.path().join("mtpctl")).arg("-s").arg(lab.socket(0));
        command.args(words.split(' '));
        command
    };
    succeed(&mut as_member("set port 1 vlan 20"));
    let before = lab.configuration(0);
    let other = folder.path().join("other");
    for words in [
        "set key_file {}",
        "set KEY_FILE {}",
        "set log_config {}",
        "set control_socket {}",
        "set control_group 0",
        "set dpdk.eal_args ['-d','{}']",
        "set dpdk {eal_args=['-d','{}']}",
        "set port 9 device net_pcap0,tx_pcap={}",
        "set port 1 device net_pcap0,tx_pcap={}",
        "set interface a,remote=eth1 vlan 1",
    ] {
        refusal(&mut as_member(&words.replace("{}", other.to_str().unwrap())));
        assert!(lab.configuration(0) == before && !other.exists(), "{words}");
    }
    // With a slash at its end, the same path no longer opens.
    let paths = [("key_file", lab.file(Node::Switch(0), "key")), ("control_socket", lab.socket(0))];
    for (key, path) in paths {
        refusal(&mut as_member(&format!("set {key} {}/", path.display())));
        assert_eq!(lab.configuration(0), before);
    }
}

#[test]
fn shutdown_outlasts_a_restart() {
    let lab = Test::up(THREE_HOSTS);
    lab.ctl(0, "set port 3 shutdown true");
    for _ in 0..2 {
        assert_eq!(lab.broadcast(0), [0, 1, 0]);
        assert_eq!(lab.shell(Node::Host(2), "cat /sys/class/net/eth0/carrier"), "0\n");
        assert!(lab.ctl(0, "show ports").contains("closed: shut down"));
        assert!(refusal(&mut lab.mtpctl(0, "port up 3")).contains("unset port 3 shutdown"));
        for words in
            ["show ports 3", "port resume 3", "show events", "trace 1 --to ff:ff:ff:ff:ff:ff"]
        {
            let said = unwrapped(&lab.ctl(0, words));
            assert!(!said.contains("port up"), "{said}");
        }
        lab.restart(0);
        lab.becomes(0, 2, Status::Hosts);
    }
    lab.ctl(0, "unset port 3 shutdown");
    eventually("it is back", || lab.broadcast(0) == [0, 1, 1]);
}

#[test]
fn a_dry_run_says_what_a_reload_would_change_and_disturb() {
    let lab = Test::up("link A:1 B:1\nhost a A:9\nhost b B:9\nhost c A:8");
    assert_eq!(lab.ctl(0, "reload --dry-run"), "A reload would change nothing.\n");
    let before = lab.ctl(0, "show config");
    lab.set(0, 1, "vlan = 5");
    lab.set(0, 9, "description = 'desk'");
    lab.remove_port(0, 8);
    let changes = lab.json(0, "reload --dry-run");
    assert_eq!(column(&changes, "port"), json!([1, 8, 9]));
    assert!(changes[0]["disturbs"].as_str().unwrap().starts_with("its link restarts"));
    assert_eq!(
        [&changes[1]["disturbs"], &changes[2]["disturbs"]],
        [&json!("its hosts are cut off"), &json!(null)]
    );
    assert!(lab.ctl(0, "show config") == before && lab.pings(2, 1));
    lab.set(0, 9, "mtu = 9000");
    assert_eq!(
        refusal(&mut lab.mtpctl(0, "reload --dry-run")),
        refusal(&mut lab.mtpctl(0, "reload"))
    );
}

#[test]
fn a_key_that_a_flag_overrides_cannot_be_set() {
    let lab = Test::built(THREE_HOSTS);
    let logging = lab.file(Node::Switch(0), "yaml");
    std::fs::write(&logging, "root:\n  level: info\n").unwrap();
    let flags = format!(
        "--name S --root 1 -s {} --log-config {}",
        lab.socket(0).display(),
        logging.display()
    );
    let _daemon = lab.start_by(0, &format!("exec \"$@\" {flags}"));
    let before = lab.configuration(0);
    for (words, cause) in [
        ("set name other", "--name"),
        ("set control_socket other", "--socket"),
        ("set log_config other bridge.ageing 9", "--log-config"),
        ("set root [{id=2}]", "--root"),
        ("set root junk", "would be wrong"),
    ] {
        let said = refusal(&mut lab.mtpctl(0, words));
        assert!(said.contains(cause), "{words}: {said}");
        assert_eq!(lab.configuration(0), before);
    }
    lab.ctl(0, "set port 1 vlan 20");
}
