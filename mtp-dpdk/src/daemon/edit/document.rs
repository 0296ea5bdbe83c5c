//! Carries out the words of `set` and `unset` on a TOML text.

use super::lists::{LISTS, value_or_list};
use super::source::{Place, Source, child, text_of};
use anyhow::{Context, Result, bail, ensure};
use mtp_core::config::{Device, FullConfig, PortNames};
use mtp_core::types::{PortNumber, VlanSet};
use toml_edit::Value;

/// The tables of which there is one. Their keys can be given as one word, or as two.
const SECTIONS: [&str; 6] = ["bridge", "timers", "trees", "stp", "dpdk", "metrics"];
/// The lists of tables. The next word says which table is meant.
const LISTED: [&str; 5] = ["port", "lag", "mirror", "vlan", "interface"];
/// The keys whose value is text, whatever it looks like.
const TEXTS: [&str; 3] = ["name", "description", "device"];
/// The lists, and their keys, that name ports.
const REFERENCES: [(&str, &str); 4] =
    [("lag", "ports"), ("mirror", "to"), ("mirror", "ports"), ("static", "port")];
const USAGE: &str = "see: mtpctl set --help";
/// The file is parsed again for each key, so one command may not have thousands.
const MAX_WORDS: usize = 64;
const MAX_KEY_PARTS: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::daemon) enum Verb {
    Set,
    Unset,
    /// Sets what `Unset` would take out, so that the file's reader finds a key that does not exist.
    Probe,
}

/// A text, and the configuration that it gave before any change.
pub(super) struct Editor<'a> {
    pub source: Source,
    pub config: &'a FullConfig,
    /// The table of a list that the words have named, as the reader calls it: `port[3]`.
    pub named: Option<String>,
}

/// Which table of a list is meant.
enum Choice {
    Old(usize),
    /// There is none yet. A new one begins with this key and value.
    New(String),
}

pub(super) fn value_of(key: &str, word: &str) -> Value {
    match word.parse::<Value>() {
        _ if TEXTS.iter().any(|it| key.eq_ignore_ascii_case(it)) => word.into(),
        Ok(Value::Datetime(_) | Value::Float(_)) | Err(_) => word.into(),
        Ok(value) => value.decorated("", ""),
    }
}

fn has_word(words: &[&str], word: &str) -> bool {
    words.iter().any(|it| it.eq_ignore_ascii_case(word))
}

impl<'a> Editor<'a> {
    pub fn new(text: &str, config: &'a FullConfig) -> Result<Self> {
        Ok(Self { source: Source::new(text.into())?, config, named: None })
    }

    pub fn apply(&mut self, verb: Verb, words: &[&str]) -> Result<()> {
        ensure!(words.len() <= MAX_WORDS, "the limit is {MAX_WORDS} words in one command");
        let Some((first, rest)) = words.split_first() else { bail!("name a key; {USAGE}") };
        let first = first.to_lowercase();
        match (first.as_str(), rest) {
            (list, [which, keys @ ..]) if LISTED.contains(&list) => {
                self.change_listed(list, which, verb, keys)
            }
            (list, []) if LISTED.contains(&list) => bail!("which {list}? {USAGE}"),
            (section, [_, ..]) if SECTIONS.contains(&section) => {
                self.change_section(section, verb, rest)
            }
            _ => match first.split_once('.').filter(|(section, _)| SECTIONS.contains(section)) {
                Some((section, key)) => {
                    self.change_section(section, verb, &[&[key], rest].concat())
                }
                None => self.change_keys(Place::Top, "", verb, words),
            },
        }
    }

    fn change_section(&mut self, section: &str, verb: Verb, words: &[&str]) -> Result<()> {
        if verb != Verb::Unset {
            self.source.need_table(section)?;
        }
        self.change_keys(Place::Top, &format!("{section}."), verb, words)
    }

    /// Carries out the words that follow the name of a table. Each key gets the `prefix`.
    fn change_keys(
        &mut self,
        place: Place<'_>,
        prefix: &str,
        verb: Verb,
        mut words: &[&str],
    ) -> Result<()> {
        while let [word, rest @ ..] = words {
            let key = &format!("{prefix}{}", word.to_lowercase());
            ensure!(key.split('.').count() <= MAX_KEY_PARTS, "no key is nested this deep");
            let has_key = |twin: &Place<'_>| self.source.get(*twin, key).is_some();
            let place = self.twins(place).into_iter().find(has_key).unwrap_or(place);
            words = match (verb, rest) {
                (Verb::Set, [how @ ("add" | "remove"), item, rest @ ..])
                    if has_word(&LISTS, key) =>
                {
                    self.change_list(place, key, item, *how == "add").map(|()| rest)?
                }
                (Verb::Set, [list, rest @ ..])
                    if key == "tagged" && list.starts_with(['+', '-']) =>
                {
                    self.change_list(place, key, &list[1..], list.starts_with('+'))
                        .map(|()| rest)?
                }
                (Verb::Set, [word, rest @ ..]) => {
                    // Twins stay twins when they get other `ids`.
                    let places = if key == "ids" { self.twins(place) } else { vec![place] };
                    for place in places {
                        self.source.put(place, key, &value_or_list(key, word))?;
                    }
                    rest
                }
                (Verb::Set, []) if has_word(&["shutdown", "isolated"], key) => {
                    self.source.put(place, key, &true.into()).map(|()| rest)?
                }
                (Verb::Set, []) => bail!(
                    "{key} needs a value; one with spaces needs quotes, and a list needs commas"
                ),
                (Verb::Unset | Verb::Probe, [list, rest @ ..]) if self.are_items(key, list) => {
                    self.change_list(place, key, list, false).map(|()| rest)?
                }
                (Verb::Probe, _) => self.source.put(place, key, &"".into()).map(|()| rest)?,
                (Verb::Unset, _) => self.source.remove(place, key).map(|()| rest)?,
            };
        }
        Ok(())
    }

    /// A table, and those that count as one with it: the `[[vlan]]` tables with the same `ids`.
    fn twins<'p>(&self, place: Place<'p>) -> Vec<Place<'p>> {
        let Place::Listed(list @ "vlan", index) = place else { return vec![place] };
        let vlans =
            |table| child(table, "ids").and_then(|ids| text_of(ids).parse::<VlanSet>().ok());
        let all = Vec::from_iter(self.source.tables(list).into_iter().map(vlans));
        let same = (0..all.len()).filter(|&at| all.get(at) == all.get(index));
        same.map(|at| Place::Listed(list, at)).collect()
    }

    fn choose(&self, list: &str, which: &str, verb: Verb, keys: &[&str]) -> Result<Choice> {
        let config = self.config;
        let port = config.port_names().find(which);
        let (index, entry) = match list {
            "port" => {
                if let Some(interface) = config.interfaces.iter().find(|it| Ok(it.port) == port) {
                    bail!(
                        "that port is an interface; use: mtpctl set interface {}",
                        interface.name
                    );
                }
                let index = config.settings.ports.iter().position(|it| Ok(it.number) == port);
                let how = "to add a port, run: mtpctl set port NUMBER device DEVICE";
                let number = port.with_context(|| how)?;
                ensure!(
                    index.is_some() || has_word(keys, "device"),
                    "there is no port {number}; {how}"
                );
                (index, format!("number = {number}"))
            }
            "lag" => {
                let port = port?;
                let index = config.settings.lags.iter().position(|lag| lag.ports.contains(&port));
                ensure!(
                    index.is_some() || verb != Verb::Set || has_word(keys, "ports"),
                    "port {port} is in no LAG; to make one, run: mtpctl set lag {port} ports add PORT"
                );
                (index, format!("ports = [{port}]"))
            }
            "mirror" => {
                let port = port?;
                let index = config.settings.mirrors.iter().position(|mirror| mirror.to == port);
                (index, format!("to = {port}"))
            }
            "vlan" => {
                let vlans: VlanSet = which.parse()?;
                let entry = format!("ids = {}", value_of("ids", &vlans.to_string()));
                (self.vlan_table(&vlans, verb, keys)?, entry)
            }
            _ => (
                config.interfaces.iter().position(|it| it.name == which),
                format!("name = {}", Value::from(which)),
            ),
        };
        Ok(index.map_or(Choice::New(entry), Choice::Old))
    }

    /// The `[[vlan]]` table of just these VLANs. It fails if one of other VLANs is in the way.
    fn vlan_table(&self, vlans: &VlanSet, verb: Verb, keys: &[&str]) -> Result<Option<usize>> {
        let has_key = |table| {
            ["unicast", "priority", "snooping", "querier"]
                .iter()
                .any(|it| has_word(keys, it) && child(table, it).is_some())
        };
        let mut found = None;
        let mut wider = None;
        for (index, table) in self.source.tables("vlan").into_iter().enumerate() {
            let ids: VlanSet = child(table, "ids").map(text_of).unwrap_or_default().parse()?;
            if ids == *vlans {
                found = found.or(Some(index));
            } else if ids.intersects(vlans) && (has_key(table) || keys.is_empty()) {
                wider = Some(ids);
            }
        }
        let Some(ids) = wider.filter(|_| found.is_none() || !keys.is_empty()) else {
            return Ok(found);
        };
        let command = if verb == Verb::Set { "set" } else { "unset" };
        let others: VlanSet = ids.without(vlans).collect();
        let way_out = if others.is_empty() {
            format!("remove it first with: mtpctl unset vlan {ids}")
        } else {
            format!("first take {vlans} out of it with: mtpctl set vlan {ids} ids {others}")
        };
        bail!(
            "the table with ids = \"{ids}\" sets that; change it with: mtpctl {command} vlan {ids}, or {way_out}"
        )
    }

    fn change_listed(&mut self, list: &str, which: &str, verb: Verb, keys: &[&str]) -> Result<()> {
        ensure!(verb != Verb::Set || !keys.is_empty(), "name a key and its value; {USAGE}");
        let index = match (self.choose(list, which, verb, keys)?, verb) {
            (Choice::Old(index), Verb::Unset) if keys.is_empty() => {
                for twin in self.twins(Place::Listed(list, index)).into_iter().rev() {
                    self.source.remove_table(twin)?;
                }
                return Ok(());
            }
            (Choice::Old(index), _) => index,
            (Choice::New(entry), Verb::Set) => self.source.add_table(list, &entry)?,
            (Choice::New(_), _) => bail!("the file has no {list} {which}"),
        };
        self.named = Some(format!("{list}[{}]", index + 1));
        self.change_keys(Place::Listed(list, index), "", verb, keys)?;
        if list == "port" {
            self.follow_rename(index)?;
        }
        Ok(())
    }

    /// Keeps the tables that name a port pointing at it, after a change of its name or its device.
    fn follow_rename(&mut self, index: usize) -> Result<()> {
        let Some(port) = self.config.settings.ports.get(index).map(|it| it.number) else {
            return Ok(());
        };
        let place = Place::Listed("port", index);
        let text = |key| self.source.get(place, key).map(text_of);
        // The file's reader says what is wrong with a device.
        let Some(Ok(device)) = text("device").map(|it| it.parse::<Device>()) else { return Ok(()) };
        let name = text("name");
        let is_same_device =
            self.config.devices.get(&port).is_some_and(|old| old.device.name() == device.name());
        if !is_same_device && text("number").is_none() {
            // A port without a number is known by its device.
            self.source.put(place, "number", &i64::from(port.get()).into())?;
        }
        let old_names = self.config.port_names();
        let mut new_names = PortNames::default();
        new_names.add(port, device.text(), name.as_deref());
        let new_word = Value::from(name.as_deref().unwrap_or(device.name()));
        let is_stale =
            |word: &str| old_names.find(word) == Ok(port) && new_names.find(word).is_err();
        for (list, key) in REFERENCES {
            self.source.replace_in_each(list, key, is_stale, &new_word)?;
        }
        Ok(())
    }

    /// Writes the numbers that `config` has into the tables of the ports and the interfaces.
    pub fn pin_numbers(&mut self, config: &FullConfig) -> Result<()> {
        let value = |number: PortNumber| i64::from(number.get()).into();
        let ports = Vec::from_iter(config.settings.ports.iter().map(|it| value(it.number)));
        let interfaces = Vec::from_iter(config.interfaces.iter().map(|it| value(it.port)));
        self.source.put_in_each("port", "number", &ports)?;
        self.source.put_in_each("interface", "number", &interfaces)
    }
}
