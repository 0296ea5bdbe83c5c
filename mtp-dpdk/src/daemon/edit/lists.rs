//! Adds items to the keys that hold lists, and takes them out.

use super::document::{Editor, value_of};
use super::source::{Place, items, text_of};
use anyhow::{Result, bail, ensure};
use mtp_core::types::VlanSet;
use std::net::IpAddr;
use toml_edit::{Array, Item, Value};

const MAX_ITEMS: usize = 16;
/// The keys that take `add` and `remove`.
pub(super) const LISTS: [&str; 6] = ["tagged", "vlans", "ports", "address", "gateway", "querier"];

fn holds_vlans(key: &str) -> bool {
    ["tagged", "vlans"].contains(&key)
}

/// The address in a word such as `fe80::1` or `10.0.0.1/8`, and what follows it.
fn address(word: &str) -> Option<(IpAddr, &str)> {
    let (ip, length) = word.trim().split_once('/').unwrap_or((word.trim(), ""));
    Some((ip.parse().ok()?, length))
}

/// The value that a word gives a key. A list can be written as `3,5`, without brackets.
pub(super) fn value_or_list(key: &str, word: &str) -> Value {
    let value = value_of(key, word);
    if LISTS.contains(&key) && !holds_vlans(key) && word.contains(',') && !value.is_array() {
        let mut list = Array::from_iter(word.split(',').map(|item| value_of(key, item.trim())));
        list.fmt();
        list.into()
    } else {
        value
    }
}

impl Editor<'_> {
    /// Whether the word that follows a key in `unset` gives items of its list, and is not the next key.
    pub fn are_items(&self, key: &str, word: &str) -> bool {
        match key {
            _ if holds_vlans(key) => word.parse::<VlanSet>().is_ok(),
            "ports" => word.split(',').all(|it| self.config.port_names().find(it).is_ok()),
            _ => LISTS.contains(&key) && word.split(',').all(|it| address(it).is_some()),
        }
    }

    /// Adds items to one of the `LISTS`, or takes them out.
    pub fn change_list(
        &mut self,
        place: Place<'_>,
        key: &str,
        word: &str,
        adds: bool,
    ) -> Result<()> {
        if holds_vlans(key) {
            return self.change_vlans(place, key, word, adds);
        }
        // The file is parsed again for each item.
        ensure!(word.split(',').count() <= MAX_ITEMS, "the limit is {MAX_ITEMS} items at once");
        for item in word.split(',') {
            self.change_item(place, key, item.trim(), adds)?;
        }
        Ok(())
    }

    fn change_item(&mut self, place: Place<'_>, key: &str, word: &str, adds: bool) -> Result<()> {
        let names = self.config.port_names();
        let is_meant = |item: &str| match key {
            "ports" => names.find(item).is_ok_and(|port| names.find(word) == Ok(port)),
            _ => address(item).is_some() && address(item) == address(word),
        };
        let old = self.source.get(place, key).map(items).unwrap_or_default();
        match (adds, old.into_iter().any(|item| is_meant(&text_of(item)))) {
            (true, true) => Ok(()),
            (true, false) => self.source.push(place, key, &value_of(key, word)),
            (false, true) => {
                self.source.change_items(place, key, |it| is_meant(it).then_some(None))
            }
            (false, false) => bail!("{key} does not have {word}"),
        }
    }

    /// Adds VLANs to a trunk or a mirror, or takes them off it. An array stays one, and keeps its comments.
    fn change_vlans(&mut self, place: Place<'_>, key: &str, list: &str, adds: bool) -> Result<()> {
        let given: VlanSet = list.parse()?;
        let item = self.source.get(place, key);
        let is_array = item.is_some_and(Item::is_array);
        let mut old = VlanSet::default();
        for item in item.map(items).unwrap_or_default() {
            old.add_all(&text_of(item).parse()?);
        }
        let lacks_native = key == "tagged" && self.source.get(place, "vlan").is_none();
        if !adds {
            let leaves_none = !old.is_empty() && old.is_subset_of(&given);
            ensure!(
                !(lacks_native && leaves_none),
                "the port would fall into VLAN 1; give it a vlan first"
            );
            return self.source.change_items(place, key, |item| {
                let vlans = item.parse::<VlanSet>().ok().filter(|it| it.intersects(&given))?;
                let left: VlanSet = vlans.without(&given).collect();
                Some((!left.is_empty()).then(|| left.to_string().into()))
            });
        }
        let added: VlanSet = given.without(&old).collect();
        if added.is_empty() {
            return Ok(());
        }
        // Until now it was in VLAN 1 by default.
        if old.is_empty() && lacks_native {
            self.source.put(place, "vlan", &1.into())?;
        }
        if is_array {
            return self.source.push(place, key, &value_of(key, &added.to_string()));
        }
        old.add_all(&added);
        self.source.put(place, key, &old.to_string().into())
    }
}
