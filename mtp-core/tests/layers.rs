//! Imports run one way: a module of mtp-core uses only those that come before it here.
#![cfg(not(loom))]

use std::path::{Path, PathBuf};

/// From the bottom up. A module's own files may use each other.
const LAYERS: &[&str] = &[
    "sync",
    "types",
    "text",
    "settings",
    "topology",
    "datapath::frame",
    "datapath::meter",
    "datapath::rcu",
    "datapath::lag_map",
    "datapath::fdb",
    "datapath::groups",
    "datapath::customers",
    "datapath::snapshot",
    "datapath::ageing",
    "datapath::sweeper",
    "datapath::bridge",
    "datapath::beats",
    "config",
    "budget",
    "drivers",
    "protocols::reader",
    "protocols::lacp",
    "protocols::lldp",
    "protocols::bulletin",
    "protocols::mrp",
    "protocols::snooping",
    "protocols::stp",
    "protocols::survey",
    "protocols::mtp::wire",
    "protocols::mtp::engine",
    "protocols::mtp::classic",
    "control",
    "api",
    "compat",
];

fn layer(path: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| format!("{path}::").starts_with(&format!("{layer}::")))
}

/// The protocol that a path lies in. No protocol uses another.
fn protocol(path: &str) -> Option<&str> {
    path.strip_prefix("protocols::")?.split("::").next().filter(|&name| name != "reader")
}

fn source_files(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { source_files(&path) } else { vec![path] }).collect()
}

/// The paths that begin the text, with every `{a, b}` spelt out.
fn paths_at(text: &str) -> Vec<String> {
    let is_of_path = |letter: char| letter.is_alphanumeric() || "_:".contains(letter);
    let (stem, rest) = text.split_at(text.find(|letter| !is_of_path(letter)).unwrap_or(text.len()));
    if !(stem.ends_with("::") && rest.starts_with('{')) {
        return vec![stem.into()];
    }
    let mut paths = Vec::new();
    let mut depth = 0;
    for (at, letter) in rest.char_indices() {
        depth += i32::from(letter == '{') - i32::from(letter == '}');
        if depth == 0 {
            break;
        }
        if depth == 1 && "{,".contains(letter) {
            let tails =
                paths_at(rest[at + 1..].trim_start()).into_iter().filter(|it| !it.is_empty());
            paths.extend(tails.map(|tail| format!("{stem}{tail}")));
        }
    }
    paths
}

/// What a module's code names in this crate, from the crate's root. Comments and tests do not count.
fn imports(module: &str, source: &str) -> Vec<String> {
    let source = source.split("\nmod tests {").next().unwrap();
    let code: String = source
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"))
        .flat_map(|line| [line, "\n"])
        .collect();
    let starts = code.match_indices("crate::").chain(code.match_indices("super::"));
    let starts = starts.map(|(at, _)| at).filter(|&at| !code[..at].ends_with("::"));
    let resolve = |path: String| {
        let mut parts: Vec<&str> = module.split("::").collect();
        for part in path.split("::") {
            match part {
                "crate" => parts.clear(),
                "super" => _ = parts.pop(),
                _ => parts.push(part),
            }
        }
        parts.join("::")
    };
    starts.flat_map(|at| paths_at(&code[at..])).map(resolve).collect()
}

fn wrong_imports(module: &str, source: &str) -> Vec<String> {
    let is_wrong = |import: &String| {
        let crosses_protocols =
            protocol(module).zip(protocol(import)).is_some_and(|(ours, theirs)| ours != theirs);
        layer(import) > layer(module) || crosses_protocols
    };
    imports(module, source).into_iter().filter(is_wrong).collect()
}

#[test]
fn no_module_uses_one_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut checked = 0;
    for file in source_files(&root) {
        let name = file.strip_prefix(&root).unwrap().with_extension("");
        let module = name.to_str().unwrap().trim_end_matches("/mod").replace('/', "::");
        if module == "lib" || module.ends_with("tests") {
            continue;
        }
        let holds_layers = LAYERS.iter().any(|layer| layer.starts_with(&format!("{module}::")));
        assert!(layer(&module).is_some() || holds_layers, "give {module} its place in LAYERS");
        let wrong = wrong_imports(&module, &std::fs::read_to_string(&file).unwrap());
        assert!(wrong.is_empty(), "{module} uses {wrong:?}");
        checked += 1;
    }
    assert!(checked > LAYERS.len());
}

#[test]
fn an_import_the_wrong_way_is_found_however_it_is_written() {
    let source =
        "use crate::{types::Vid, protocols::{mtp::wire}};\nfn f() { super::super::bridge::g() }";
    let wrong = wrong_imports("datapath::fdb::walk", source);
    assert_eq!(wrong, ["protocols::mtp::wire", "datapath::bridge::g"]);
    let wrong = wrong_imports("protocols::mtp::engine", "use crate::protocols::lacp::Event;");
    assert_eq!(wrong, ["protocols::lacp::Event"]);
}
