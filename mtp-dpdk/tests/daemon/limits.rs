//! Input past each limit, under a cap on memory and time; and names that stay text.

use crate::support::*;
use std::process::Command;

const MOST: usize = mtp_core::text::MAX_FILE;

fn capped(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new("prlimit");
    command.args(["--data=1073741824", "--cpu=10", "--core=0"]).arg(program);
    command
}

fn repeated(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

/// As many as fit into the largest file.
fn filled(head: &str, item: &str, tail: &str) -> String {
    [head, &item.repeat((MOST - head.len() - tail.len()) / item.len()), tail].concat()
}

#[test]
fn a_file_past_a_limit_is_refused_quickly() {
    let _turn = turn();
    let file = tempfile::NamedTempFile::new().unwrap();
    let port = |rest: &str| format!("[[port]]\ndevice = 'a'\n{rest}");
    let cases = [
        ("-c", repeated(256, |at| format!("[[port]]\ndevice = 'a{at}'\n")), "255"),
        ("-c", port("number = 256"), "from 1 to 255"),
        ("-c", port("tagged = '1-4294967296'"), "from 1 to 4094"),
        ("-c", port("mtu = 9217"), "from 1500 to 9216"),
        ("-c", port("[bridge]\nmac_limit = 67108865"), "from 1 to 67108864"),
        ("-c", format!("name = '{}'\n{}", "n".repeat(65), port("")), "1 to 64 bytes"),
        ("-c", " ".repeat(MOST + 1), "limit of 16 MiB"),
        ("-c", filled("", "[[port]]\n", ""), "limit"),
        ("-c", filled("a = [", "{},", "]"), "limit"),
        ("-c", filled("a = [", "1,", "]"), "limit"),
        ("-c", filled("a = ", "[", ""), "limit"),
        ("-c", filled("", "a.", "a = 1"), "limit"),
        ("-c", format!("a = {}{}", "[".repeat(5000), "]".repeat(5000)), "max recursion depth"),
        ("-c", format!("{} = [{}]", "k".repeat(1 << 20), "1,".repeat(100_000)), "this long"),
        ("-c", format!("a = [{}]", "{},".repeat(499_000)), "unknown key"),
        (
            "-c",
            repeated(12_000, |at| format!("k{at}{} = 1\n", ".a".repeat(60))),
            "nested this deep",
        ),
        ("-c", repeated(50_000, |at| format!("k{at}.a.a = 1\n")), "unknown key"),
        ("-c", filled(&port("tagged = '"), "1-4094,", "0'"), "from 1 to 4094"),
        ("-c", filled("", "\n", "x"), "limit"),
        ("--vlan-conf", repeated(256, |at| format!("a{at} 1\n")), "at most 255 ports"),
        ("--vlan-conf", filled("a ", "1-4094,", "0"), "from 1 to 4094"),
        ("sim", repeated(60_001, |at| format!("link s{at}:1 t{at}:1\n")), "60000"),
        ("sim", repeated(600, |at| format!("link s{at}:1 s{}:2 vlan all\n", at + 1)), "4000000"),
        ("sim", filled("link a:1 b:1\n", "root a 1\n", "x"), "250000 statements"),
        ("sim", filled("link a:1 b:1\n", "expect a 1\n", "x"), "250000 statements"),
        ("sim", filled("link a:1 b:1\nexpect a", " 1", " x"), "is not a VID"),
        ("sim", filled("link ", "a", ":1 b:1"), "64 bytes"),
    ];
    for (flag, text, expected) in cases {
        std::fs::write(&file, &text).unwrap();
        let mut command = if flag == "sim" { capped(mtpctl().get_program()) } else { capped(MTPD) };
        let said =
            refusal(command.args((flag != "sim").then_some("--check")).arg(flag).arg(file.path()));
        assert!(said.contains(expected) && said.len() < 400, "{text:.40}: {said:.400}");
    }
    assert!(refusal(capped(MTPD).args(["-c", "/dev/zero"])).contains("limit of 16 MiB"));
}

#[test]
fn the_largest_configuration_fits_under_the_same_cap() {
    let _turn = turn();
    let file = tempfile::NamedTempFile::new().unwrap();
    let ports = repeated(255, |at| format!("[[port]]\ndevice = 'a{at}'\ntagged = 'all'\n"));
    let roots = repeated(4094, |at| format!("[[root]]\nid = 1\nvlans = {}\n", at + 1));
    let statics = repeated(65_536, |at| {
        format!("[[static]]\nmac = '{}'\nport = 1\nvlan = 7\n", station(at as u64))
    });
    std::fs::write(&file, ports + &roots + &statics).unwrap();
    let said = succeed(capped(MTPD).args(["--check", "-c"]).arg(file.path()));
    assert_eq!(said, "The configuration is valid: 255 ports, VLANs 1-4094.\n");
}

#[test]
fn a_switch_at_the_hop_limit_says_so_and_frames_still_cross() {
    let line = repeated(33, |at| format!("link s{at}:2 s{}:1\n", at + 1));
    let lab = Test::up(&format!("root s0 1\n{line}host a s0:9\nhost b s32:9"));
    lab.logs(32, "the root is 32 hops away");
    assert!(lab.pings(0, 1) && lab.vids(33).unwrap()[0].pvid.starts_with("auto"));
}

#[test]
fn a_name_stays_text() {
    let odd = "<b>\"'&$(>x)`>x`;\\%s{}";
    let lab =
        Test::built(&format!("root {odd} 1\nlink {odd}:1 B:1\nhost -{odd} {odd}:9\nhost b B:9"));
    let name = format!("{odd}\n\u{1b}[2J");
    let line = lab.configuration(0).lines().next().unwrap().to_owned();
    lab.edit(0, &line, &format!("name = {}", serde_json::json!(name)));
    let lab = lab.started();
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(lab.json(1, "show neighbours")[0]["name"], name);
    assert_eq!(lab.json(0, "show config")["name"], name);
    // The table breaks the name to fit 80 columns.
    let table = lab.ctl(1, "show neighbours");
    let column = table.find("NAME").unwrap()..table.find("SWITCH").unwrap();
    let cell = |line: &str| line[column.start..column.end.min(line.len())].trim().to_owned();
    for text in [table.lines().skip(1).map(cell).collect(), lab.log(0)] {
        assert!(text.contains(&format!("{odd}\\n\\u{{1b}}[2J")), "{text}");
    }
    assert!(lab.ctl(0, "metrics").contains(r#"name="<b>\"'&$(>x)`>x`;\\%s{}\n"#));

    let lab_does = |words: &[&str]| succeed(mtpctl().current_dir(&folder).arg("lab").args(words));
    lab_does(&["cut", "--silent", &format!("{odd}:1")]);
    lab_does(&["mend", &format!("{odd}:1")]);
    assert!(lab_does(&["exec", odd, "ip", "link"]).contains("eth9"));
    lab_does(&["draw", "--svg", "a.svg", "--dot", "a.dot"]);
    let by_dot = succeed(Command::new("dot").arg("-Tsvg").arg(folder.path().join("a.dot")));
    for svg in [std::fs::read_to_string(folder.path().join("a.svg")).unwrap(), by_dot] {
        assert!(svg.contains("&lt;b&gt;") && !svg.contains("<b>"), "{svg}");
    }
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 2);
}
