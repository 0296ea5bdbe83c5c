//! A release's own files open in our programs, and mean what they did.

use super::builds::Build;
use super::json::missing_values;
use crate::support::*;
use mtp_core::config::{Config, Flags};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// With a comment, an empty line, several keys, and the word for unsigned frames.
const KEY_FILE: &str = "# Keys\n\n0123456789abcdef-new\n  0123456789abcdef-old\nNone\n";
/// The key file that the fuzzer's corpus names.
const KEY_FILE_NAME: &str = "k";
/// A check refuses what the machine lacks, as a start does. So it gets values that any machine has.
const FOR_ANY_MACHINE: [(&str, &str); 3] = [
    ("forwarding_cores = [2]", "forwarding_cores = [0]"),
    (r#"control_group = "mtpd""#, r#"control_group = "root""#),
    (r#"hugepages = "on""#, r#"hugepages = "auto""#),
];
/// What a recovery costs in the simulator may change. Where it ends may not.
const COSTS: [&str; 4] = ["recovery_us", "crossings", "records", "bare_acks"];

#[test]
#[ignore = "it needs the released programs; run: make compat"]
fn released_configurations_mean_the_same() {
    for release in Build::releases() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(KEY_FILE_NAME), KEY_FILE).unwrap();
        let packaged = folder.path().join("packaged.toml");
        fs::write(&packaged, packaged_configuration(&release)).unwrap();

        let mut configurations = vec![packaged];
        configurations.extend(files(&release, "conf", ".toml"));
        configurations.extend(files(&release, "fuzz/corpus/config", ""));
        for file in configurations {
            compare_configuration(&release, folder.path(), "--config", &file);
        }
        for file in files(&release, "fuzz/corpus/vlan_conf", "") {
            compare_configuration(&release, folder.path(), "--vlan-conf", &file);
        }
        for file in files(&release, "conf", ".yaml") {
            let mut check = Build::ours().command("mtpd");
            succeed(check.args(["--check", "eth1", "--log-config"]).arg(file));
        }
    }
}

#[test]
#[ignore = "it needs the released programs; run: make compat"]
fn released_topologies_settle_and_fail_over_the_same() {
    for release in Build::releases() {
        let mut topologies = files(&release, "conf/topologies", ".topo");
        topologies.extend(files(&release, "fuzz/corpus/topology", ""));
        for file in topologies {
            let released = simulate(&release, &file);
            let ours = simulate(&Build::ours(), &file);
            release.assert_none_missing(&missing_values(&name(&file), &released, &ours));
        }
    }
}

fn files(release: &Build, folder: &str, ending: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(release.source.join(folder)).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    let files: Vec<PathBuf> = paths.filter(|path| name(path).ends_with(ending)).collect();
    assert!(!files.is_empty(), "{} has no {folder}/*{ending}", release.name);
    files
}

fn name(file: &Path) -> String {
    file.file_name().unwrap().display().to_string()
}

/// The package's file has no port until its examples are uncommented.
fn packaged_configuration(release: &Build) -> String {
    let text = fs::read_to_string(release.source.join("ci/debian/mtpd.toml")).unwrap();
    let is_example = |line: &str| line.starts_with("# [") || line.contains(" = ");
    let lines = text
        .lines()
        .map(|line| if is_example(line) { line.trim_start_matches("# ") } else { line });
    lines.collect::<Vec<_>>().join("\n")
}

/// The files name devices that are not here, so no daemon can run them. Ours checks the file, and
/// then both libraries write it out as they do for `show config`.
fn compare_configuration(release: &Build, folder: &Path, flag: &str, file: &Path) {
    let text = fs::read_to_string(file).unwrap();
    let local =
        FOR_ANY_MACHINE.iter().fold(text.clone(), |text, (old, new)| text.replace(old, new));
    fs::write(folder.join("local"), local).unwrap();
    succeed(Build::ours().command("mtpd").current_dir(folder).args(["--check", flag, "local"]));

    let released = succeed(release.command("print-config").arg(flag).arg(file));
    let parse = if flag == "--config" { Config::from_toml } else { Config::from_vlan_conf };
    let read = parse(&text, &Flags::default()).unwrap();
    let ours = read.to_toml();
    let our_settings = settings(&ours);
    let mut missing = Vec::new();
    for setting in settings(&released).difference(&our_settings) {
        missing.push(format!("{}: {setting}", name(file)));
    }
    release.assert_none_missing(&missing);

    // An operator may have saved what the release printed.
    let saved = Config::from_toml(&released, &Flags::default()).unwrap();
    assert_eq!(saved.to_toml(), ours, "{}, as {} writes it", name(file), release.name);
}

/// Each key with its table, as in `[[port]] 2: cost = 1`, and how many tables there are of each kind.
fn settings(configuration: &str) -> BTreeSet<String> {
    let mut settings = BTreeSet::new();
    let mut counts = BTreeMap::new();
    let mut table = "top level".to_owned();
    for line in configuration.lines().filter(|line| !line.is_empty()) {
        if line.starts_with('[') {
            let count = counts.entry(line).or_insert(0);
            *count += 1;
            table = format!("{line} {count}");
        } else {
            settings.insert(format!("{table}: {line}"));
        }
    }
    settings.extend(counts.iter().map(|(heading, count)| format!("{count} of {heading}")));
    settings
}

fn simulate(build: &Build, file: &Path) -> Value {
    let mut command = build.command("mtpctl");
    let output = command.args(["--json", "sim", "--what-if"]).arg(file).output().unwrap();
    let mut report: Value = serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|_| panic!("{command:?}: {}", String::from_utf8_lossy(&output.stderr)));
    for outcome in report["what_if"].as_array_mut().into_iter().flatten() {
        outcome.as_object_mut().unwrap().retain(|key, _| !COSTS.contains(&key.as_str()));
    }
    // An `expect` line that does not hold is reported in prose, which may be reworded.
    report["failures"] = report["failures"].as_array().unwrap().len().into();
    report["exit_status"] = output.status.code().into();
    report
}
