//! Carries out `set` and `unset` on a TOML document, and keeps its comments and layout.

use anyhow::{Context, Result, bail, ensure};
use mtp_core::config::FullConfig;
use mtp_core::types::{PortNumber, VlanSet};
use toml_edit::{ArrayOfTables, DocumentMut, InlineTable, Item, Table, TableLike, Value};

/// The tables of which there is one. Their keys can be given as one word, or as two.
const SECTIONS: [&str; 6] = ["bridge", "timers", "trees", "stp", "dpdk", "metrics"];
/// The keys whose value is text, whatever it looks like.
const TEXTS: [&str; 3] = ["name", "description", "device"];
const USAGE: &str = "see: mtpctl set --help";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::daemon) enum Verb {
    Set,
    Unset,
    /// Sets what `Unset` would take out, so that the file's reader finds a key that does not exist.
    Probe,
}

/// A document, and the configuration that it gave before any change.
pub(super) struct Editor<'a> {
    pub document: DocumentMut,
    pub config: &'a FullConfig,
}

/// Which table of a list is meant. If there is none, `identity` is the key that a new one gets.
struct Choice {
    index: Option<usize>,
    identity: Option<(&'static str, Value)>,
}

/// The key as the table spells it, or else as it was given.
fn spelt(table: &dyn TableLike, key: &str) -> String {
    let plain = |key: &str| key.to_lowercase().replace("aging", "ageing");
    let mut keys = table.iter().map(|(known, _)| known);
    keys.find(|known| plain(known) == plain(key)).map_or_else(|| plain(key), Into::into)
}

fn text_of(item: &Item) -> String {
    let single = |value: &Value| match value {
        Value::String(text) => text.value().clone(),
        other => other.clone().decorated("", "").to_string(),
    };
    match item.as_value() {
        Some(Value::Array(items)) => items.iter().map(single).collect::<Vec<_>>().join(","),
        value => value.map(single).unwrap_or_default(),
    }
}

fn value_of(key: &str, word: &str) -> Value {
    match word.parse() {
        _ if TEXTS.contains(&key.to_lowercase().as_str()) => word.into(),
        Ok(Value::Datetime(_) | Value::Float(_)) | Err(_) => word.into(),
        Ok(value) => value,
    }
}

/// Sets a key, which may be dotted. The comment after an old value stays.
fn put(table: &mut dyn TableLike, key: &str, mut value: Value) -> Result<()> {
    if let Some((outer, inner)) = key.split_once('.') {
        let item = table.entry(&spelt(table, outer)).or_insert(InlineTable::new().into());
        let inside = item.as_table_like_mut().with_context(|| format!("{outer} has no keys"))?;
        return put(inside, inner, value);
    }
    let key = spelt(table, key);
    match table.get_mut(&key).and_then(Item::as_value_mut) {
        Some(old) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        None => _ = table.insert(&key, value.into()),
    }
    Ok(())
}

fn remove(table: &mut dyn TableLike, key: &str) {
    let (outer, inner) = key.split_once('.').unwrap_or((key, ""));
    let outer = spelt(table, outer);
    if inner.is_empty() {
        table.remove(&outer);
    } else if let Some(inside) = table.get_mut(&outer).and_then(Item::as_table_like_mut) {
        remove(inside, inner);
    }
}

/// Adds VLANs to a trunk, or takes them off it.
fn change_tagged(table: &mut dyn TableLike, list: &str, adds: bool) -> Result<()> {
    let given: VlanSet = list.parse()?;
    let old = table.get(&spelt(table, "tagged")).map(text_of).filter(|it| !it.is_empty());
    let mut vlans: VlanSet = old.as_deref().map(str::parse).transpose()?.unwrap_or_default();
    let has_native = table.contains_key(&spelt(table, "vlan"));
    if adds {
        // Until now it was in VLAN 1 by default.
        if vlans.is_empty() && !has_native {
            put(table, "vlan", 1.into())?;
        }
        vlans.add_all(&given);
    } else {
        vlans = vlans.without(&given).collect();
    }
    if !vlans.is_empty() {
        return put(table, "tagged", vlans.to_string().into());
    }
    ensure!(has_native || old.is_none(), "the port would fall into VLAN 1; give it a vlan first");
    remove(table, "tagged");
    Ok(())
}

/// Carries out the words that follow the name of a table.
fn change_keys(table: &mut dyn TableLike, verb: Verb, mut words: &[&str]) -> Result<()> {
    while let [key, rest @ ..] = words {
        let is_tagged = key.eq_ignore_ascii_case("tagged");
        words = match (verb, rest) {
            (Verb::Set, [how @ ("add" | "remove"), list, rest @ ..]) if is_tagged => {
                change_tagged(table, list, *how == "add").map(|()| rest)?
            }
            (Verb::Set, [list, rest @ ..]) if is_tagged && list.starts_with(['+', '-']) => {
                change_tagged(table, &list[1..], list.starts_with('+')).map(|()| rest)?
            }
            (Verb::Set, [word, rest @ ..]) => {
                put(table, key, value_of(key, word)).map(|()| rest)?
            }
            (Verb::Set, []) if ["shutdown", "isolated"].contains(key) => {
                put(table, key, true.into()).map(|()| rest)?
            }
            (Verb::Set, []) => bail!("{key} needs a value, and one with spaces needs quotes"),
            (Verb::Unset | Verb::Probe, [list, rest @ ..])
                if is_tagged && list.parse::<VlanSet>().is_ok() =>
            {
                change_tagged(table, list, false).map(|()| rest)?
            }
            (Verb::Probe, _) => put(table, key, "".into()).map(|()| rest)?,
            (Verb::Unset, _) => {
                remove(table, key);
                rest
            }
        };
    }
    Ok(())
}

impl Editor<'_> {
    pub fn apply(&mut self, verb: Verb, words: &[&str]) -> Result<()> {
        let Some((first, rest)) = words.split_first() else { bail!("name a key; {USAGE}") };
        let first = first.to_lowercase();
        match (first.as_str(), rest) {
            (list @ ("port" | "lag" | "vlan" | "interface"), [which, keys @ ..]) => {
                self.change_listed(list, which, verb, keys)
            }
            (list @ ("port" | "lag" | "vlan" | "interface"), []) => bail!("which {list}? {USAGE}"),
            (section, [_, ..]) if SECTIONS.contains(&section) => {
                change_keys(self.section(section)?, verb, rest)
            }
            _ => match first.split_once('.').filter(|(section, _)| SECTIONS.contains(section)) {
                Some((section, key)) => {
                    change_keys(self.section(section)?, verb, &[&[key], rest].concat())
                }
                None => change_keys(self.document.as_table_mut(), verb, words),
            },
        }
    }

    fn section(&mut self, name: &str) -> Result<&mut dyn TableLike> {
        let mut new = Table::new();
        // It is written only if it gets a key.
        new.set_implicit(true);
        let name = spelt(self.document.as_table(), name);
        let item = self.document.entry(&name).or_insert(new.into());
        item.as_table_like_mut().with_context(|| format!("{name} is no table"))
    }

    /// The tables of a list, in whichever form the file has it.
    fn tables(&mut self, list: &str) -> Vec<&mut dyn TableLike> {
        let list = spelt(self.document.as_table(), list);
        match self.document.as_table_mut().get_mut(&list) {
            Some(Item::ArrayOfTables(tables)) => tables.iter_mut().map(|it| it as _).collect(),
            Some(Item::Value(Value::Array(items))) => {
                items.iter_mut().filter_map(|it| Some(it.as_inline_table_mut()? as _)).collect()
            }
            item => item.and_then(Item::as_table_like_mut).into_iter().collect(),
        }
    }

    fn choose(&mut self, list: &str, which: &str, keys: &[&str]) -> Result<Choice> {
        let config = self.config;
        let port = config.port_names().find(which);
        let (index, identity) = match list {
            "port" => {
                let interface = config.interfaces.iter().find(|it| Ok(it.port) == port);
                if let Some(interface) = interface {
                    bail!(
                        "that port is an interface; use: mtpctl set interface {}",
                        interface.name
                    );
                }
                let index = config.settings.ports.iter().position(|it| Ok(it.number) == port);
                let adds = keys.iter().any(|key| key.eq_ignore_ascii_case("device"));
                let how = "to add a port, run: mtpctl set port NUMBER device DEVICE";
                let number = port.with_context(|| how)?;
                ensure!(index.is_some() || adds, "there is no port {number}; {how}");
                (index, Some(("number", i64::from(number.get()).into())))
            }
            "lag" => {
                let port = port?;
                (config.settings.lags.iter().position(|lag| lag.ports.contains(&port)), None)
            }
            "vlan" => {
                let vlans: VlanSet = which.parse()?;
                let ids = |table: &dyn TableLike| {
                    table.get(&spelt(table, "ids")).map(text_of)?.parse().ok()
                };
                let index =
                    self.tables(list).iter().position(|it| ids(*it).as_ref() == Some(&vlans));
                (index, Some(("ids", value_of("ids", &vlans.to_string()))))
            }
            _ => (
                config.interfaces.iter().position(|it| it.name == which),
                Some(("name", which.into())),
            ),
        };
        Ok(Choice { index, identity })
    }

    fn change_listed(&mut self, list: &str, which: &str, verb: Verb, keys: &[&str]) -> Result<()> {
        let Choice { index, identity } = self.choose(list, which, keys)?;
        let index = match (index, verb) {
            (None, Verb::Unset | Verb::Probe) => bail!("the file has no {list} {which}"),
            (Some(index), Verb::Unset) if keys.is_empty() => return self.remove_table(list, index),
            (_, Verb::Set) if keys.is_empty() => bail!("name a key and its value; {USAGE}"),
            (Some(index), _) => index,
            (None, Verb::Set) => self.add_table(list, identity)?,
        };
        let mut tables = self.tables(list);
        change_keys(*tables.get_mut(index).context("its table cannot be found")?, verb, keys)
    }

    /// Returns the new table's index.
    fn add_table(&mut self, list: &str, identity: Option<(&str, Value)>) -> Result<usize> {
        let name = spelt(self.document.as_table(), list);
        let keys = InlineTable::from_iter(identity);
        match self.document.entry(&name).or_insert(ArrayOfTables::new().into()) {
            Item::ArrayOfTables(tables) => tables.push(keys.into_table()),
            Item::Value(Value::Array(items)) => {
                // One table on each line stays so.
                let before = items.iter().last().and_then(|it| it.decor().prefix()?.as_str());
                let indent = before.and_then(|it| Some(it[it.rfind('\n')?..].to_owned()));
                items.push_formatted(Value::from(keys).decorated(indent.unwrap_or(" ".into()), ""));
            }
            _ => bail!("the file has a single [{name}]; write it as [[{name}]] first"),
        }
        Ok(self.tables(list).len() - 1)
    }

    fn remove_table(&mut self, list: &str, index: usize) -> Result<()> {
        let name = spelt(self.document.as_table(), list);
        match self.document.as_table_mut().get_mut(&name) {
            Some(Item::ArrayOfTables(tables)) => {
                let gone = tables.get(index).and_then(|it| it.decor().prefix()?.as_str());
                // Only the comments that touch its heading are its own.
                let kept = gone.and_then(|it| Some(it[..it.rfind("\n\n")? + 1].to_owned()));
                tables.remove(index);
                let kept = kept.filter(|it| it.contains('#')).unwrap_or_default();
                if let Some(next) = tables.get_mut(index) {
                    let its = next.decor().prefix().and_then(|it| it.as_str()).unwrap_or_default();
                    let both = kept + its;
                    next.decor_mut().set_prefix(both);
                } else {
                    let both = kept + self.document.trailing().as_str().unwrap_or_default();
                    self.document.set_trailing(both);
                }
            }
            Some(Item::Value(Value::Array(items))) => _ = items.remove(index),
            _ => _ = self.document.remove(&name),
        }
        Ok(())
    }

    /// Writes each port's number into its table. They are in the order of the tables.
    pub fn pin_numbers(&mut self, numbers: impl Iterator<Item = PortNumber>) -> Result<()> {
        for (table, number) in self.tables("port").into_iter().zip(numbers) {
            put(table, "number", i64::from(number.get()).into())?;
        }
        Ok(())
    }
}
