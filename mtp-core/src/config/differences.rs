//! Puts the differences between two TOML tables into words.

use std::collections::BTreeSet;
use toml::{Table, Value};

/// More items than these are only counted.
const MAX_SHOWN: usize = 4;
/// The keys whose values are sets, beside the lists of tables.
const SETS: [&str; 3] = ["ports", "address", "gateway"];

/// Each key whose value differs, with how it does. A table's keys are compared one by one.
pub(super) fn differences(old: &Table, new: &Table) -> Vec<(String, String)> {
    within("", old, new)
}

fn within(prefix: &str, old: &Table, new: &Table) -> Vec<(String, String)> {
    let empty = Table::new();
    let mut found = Vec::new();
    for key in old.keys().chain(new.keys()).collect::<BTreeSet<_>>() {
        let values = [old, new].map(|table| table.get(key));
        let path = format!("{prefix}{key}");
        match values.map(|value| value.map_or(Some(&empty), Value::as_table)) {
            [Some(old), Some(new)] => found.extend(within(&format!("{path}."), old, new)),
            _ if values[0] == values[1] => {}
            _ => found.push((path.clone(), format!("{path} {}", in_words(key, values)))),
        }
    }
    found
}

fn in_words(key: &str, values: [Option<&Value>; 2]) -> String {
    let lists = values.map(|value| value.and_then(Value::as_array).map_or(&[][..], Vec::as_slice));
    if !SETS.contains(&key) && !lists.iter().copied().flatten().any(Value::is_table) {
        let [was, is] = values.map(|value| value.map_or("unset".into(), Value::to_string));
        return format!("changes from {was} to {is}");
    }
    let [old, new] = lists.map(|list| BTreeSet::from_iter(list.iter().map(Value::to_string)));
    let mut parts = Vec::new();
    for (verb, items) in [("loses", &old - &new), ("gains", &new - &old)] {
        match items.len() {
            0 => {}
            1..=MAX_SHOWN => parts.push(format!("{verb} {}", Vec::from_iter(items).join(", "))),
            count => parts.push(format!("{verb} {count} items")),
        }
    }
    if parts.is_empty() { "changes its order".into() } else { parts.join(", and ") }
}
