//! What people type from habit, and what `--check` makes of it.

use crate::support::*;
use std::process::Command;

fn check(text: &str) -> Result<String, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let mut command = Command::new(MTPD);
    command.arg("--check").arg("-c").arg(file.path());
    let output = command.output().unwrap();
    if output.status.success() { Ok(succeed(&mut command)) } else { Err(refusal(&mut command)) }
}

const PORT: &str = "[[port]]\ndevice = 'eth1'\n";

#[test]
fn usual_spellings_mean_what_people_mean() {
    let lab = Test::built(ONE_SWITCH);
    let core = cores()[1];
    lab.add(0, "[bridge]\naging = 600\n[metrics]\nlisten = ':9850'");
    lab.add_to_dpdk(0, &format!("forwarding_cores = '{core}-{core}'"));
    lab.set(0, 1, "bpdu = 'filter'");
    let lab = lab.started();
    let running = lab.ctl(0, "show config");
    for line in [
        "ageing = \"10m\"",
        "\"0.0.0.0:9850\"",
        &format!("forwarding_cores = [{core}]"),
        "bpdu = \"drop\"",
    ] {
        assert!(running.contains(line), "{line}: {running}");
    }
    assert_eq!(
        check(&format!("metrics.listen = 'localhost:9850'\nbridge.ageing = 300\n{PORT}")).unwrap(),
        "The configuration is valid: 1 port, VLAN 1.\n"
    );
}

#[test]
fn other_switches_words_get_the_right_line() {
    for (line, hint) in [
        ("pvid = 10", "write: vlan = 10"),
        ("vlans = [10, 20]", "write: tagged = \"10,20\""),
        ("vlan = '10,20'", "write: tagged = \"10,20\""),
        ("mode = 'trunk'", "tagged = \"10,20-29\""),
        ("tagged = 10-20", "write: tagged = \"10-20\""),
        ("role = host", "write: role = \"host\""),
        ("vlan\u{a0}= 10", "a no-break space"),
        ("role = \u{201c}host\u{201d}", "a curly quote"),
        ("tagged = '10\u{2013}20'", "a typographic dash"),
        ("vlna = 10", "did you mean \"vlan\"?"),
        ("speed = 10", "expected one of"),
    ] {
        let said = check(&format!("{PORT}{line}")).unwrap_err();
        assert!(said.contains(":3: ") && said.contains(hint), "{line}: {said}");
    }
}

#[test]
fn check_refuses_what_a_start_would() {
    let taps: String = (0..33).map(|it| format!("[[port]]\ndevice = 'net_tap{it}'\n")).collect();
    for (text, cause) in [
        ("dpdk.forwarding_cores = [1000]", "1000"),
        ("control_group = 'no-such-group'", "no-such-group"),
        ("control_socket = '/etc/passwd'", "a file of that name exists"),
        ("metrics.listen = '192.0.2.77:9850'", "cannot listen"),
        ("key_file = '/no/such/file'", "key_file"),
        ("dpdk.hugepages = 'on'\ndpdk.buffers = 16000000", "hugepages"),
        ("[[port]]\ndevice = 'net_memif0,role=boss'", "role"),
        (&taps, "32"),
    ] {
        let said = check(&format!("{text}\n{PORT}")).unwrap_err();
        assert!(said.contains(cause), "{text}: {said}");
    }
}
