//! Adds items to the keys that hold lists, and takes them out.

use super::document::{Editor, value_of};
use super::source::{Place, items, text_of};
use anyhow::{Result, bail, ensure};
use mtp_core::types::VlanSet;
use toml_edit::Item;

/// The keys that take `add` and `remove`.
pub(super) const LISTS: [&str; 5] = ["tagged", "ports", "address", "gateway", "querier"];

impl Editor<'_> {
    /// Adds an item to one of the `LISTS`, or takes it out.
    pub fn change_list(
        &mut self,
        place: Place<'_>,
        key: &str,
        word: &str,
        adds: bool,
    ) -> Result<()> {
        if key == "tagged" {
            return self.change_tagged(place, word, adds);
        }
        let names = self.config.port_names();
        let is_meant = |item: &str| match key {
            "ports" => names.find(item).is_ok_and(|port| names.find(word) == Ok(port)),
            _ => item.trim().eq_ignore_ascii_case(word),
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

    /// Adds VLANs to a trunk, or takes them off it. An array stays one, and keeps its comments.
    pub fn change_tagged(&mut self, place: Place<'_>, list: &str, adds: bool) -> Result<()> {
        const KEY: &str = "tagged";
        let given: VlanSet = list.parse()?;
        let item = self.source.get(place, KEY);
        let is_array = item.is_some_and(Item::is_array);
        let mut old = VlanSet::default();
        for item in item.map(items).unwrap_or_default() {
            old.add_all(&text_of(item).parse()?);
        }
        let has_native = self.source.get(place, "vlan").is_some();
        if !adds {
            let leaves_none = !old.is_empty() && old.is_subset_of(&given);
            ensure!(
                has_native || !leaves_none,
                "the port would fall into VLAN 1; give it a vlan first"
            );
            return self.source.change_items(place, KEY, |item| {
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
        if old.is_empty() && !has_native {
            self.source.put(place, "vlan", &1.into())?;
        }
        if is_array {
            return self.source.push(place, KEY, &value_of(KEY, &added.to_string()));
        }
        old.add_all(&added);
        self.source.put(place, KEY, &old.to_string().into())
    }
}
