//! A TOML text that is changed in place. The parser only says where things are.

use super::lines::{self, Span};
use anyhow::{Context, Result, bail};
use toml_edit::{Document, Item, Key, TableLike, Value};

/// The top level, or one table of a list such as `[[port]]`.
#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    Top,
    Listed(&'a str, usize),
}

/// A text that is valid TOML.
#[derive(Clone)]
pub(super) struct Source(Document<String>);

/// A key's value, in whichever way the table spells the key.
pub(super) fn child<'a>(table: &'a Item, key: &str) -> Option<&'a Item> {
    let plain = |key: &str| key.to_lowercase().replace("aging", "ageing");
    let mut keys = table.as_table_like()?.iter();
    keys.find(|(known, _)| plain(known) == plain(key)).map(|(_, item)| item)
}

/// An array's items. A single value counts as an array of one.
pub(super) fn items(list: &Item) -> Vec<&Item> {
    if list.is_array() || list.is_array_of_tables() {
        (0..).map_while(|index: usize| list.get(index)).collect()
    } else {
        vec![list]
    }
}

/// A value without its quotes. An array's items get commas between them.
pub(super) fn text_of(list: &Item) -> String {
    let single = |item: &Item| match item.as_value() {
        Some(Value::String(text)) => text.value().clone(),
        Some(Value::Integer(number)) => number.value().to_string(),
        Some(Value::Float(number)) => format!("{:?}", number.value()),
        Some(Value::Boolean(flag)) => flag.value().to_string(),
        _ => String::new(),
    };
    Vec::from_iter(items(list).into_iter().map(single)).join(",")
}

fn children(table: &Item) -> impl Iterator<Item = &Item> {
    table.as_table_like().into_iter().flat_map(TableLike::iter).map(|(_, item)| item)
}

/// Whether it is a table that has no heading or braces, as `storm` in `storm.unknown = 5`.
fn is_implied(item: &Item) -> bool {
    item.as_table_like().is_some_and(TableLike::is_dotted)
        || item.as_table().is_some_and(|table| table.is_implicit())
}

/// Where the values are that are written for this item, beside the keys of the table that has it.
fn values(item: &Item) -> Vec<Span> {
    if is_implied(item) {
        children(item).flat_map(values).collect()
    } else {
        Vec::from_iter(item.as_value().and_then(Value::span))
    }
}

fn last_value(table: &Item) -> Option<Span> {
    children(table).flat_map(values).max_by_key(|span| span.end)
}

/// Where each heading of this item or within it is, up to the end of its last key.
fn sections(item: &Item) -> Vec<Span> {
    if item.is_array_of_tables() {
        return items(item).into_iter().flat_map(sections).collect();
    }
    let heading = item.span().filter(|_| item.is_table() && !is_implied(item));
    let own = heading.map(|it| it.start..last_value(item).map_or(it.start, |last| last.end));
    own.into_iter().chain(children(item).flat_map(sections)).collect()
}

/// A value's span, from the start of its key.
fn with_key(text: &str, value: Span) -> Span {
    let after_sign = text[..value.start].rfind(['\n', '{', ',']).map_or(0, |at| at + 1);
    text.len() - text[after_sign..].trim_start().len()..value.end
}

fn span(item: &Item) -> Result<Span> {
    item.span().context("its place in the file cannot be found")
}

/// Adds `entry`, which is a key with its value, after the last of a table's keys.
fn add_entry(text: &mut String, table: &Item, is_top: bool, entry: &str) -> Result<()> {
    let last = last_value(table).map(|value| with_key(text, value));
    if table.is_inline_table() {
        lines::append(text, span(table)?.start, last, entry);
    } else if is_top && last.is_none() {
        text.insert_str(lines::after_opening(text), &format!("{entry}\n\n"));
    } else {
        let before = last.map_or_else(|| span(table).map(|it| it.start..it.start), Ok)?;
        let line = format!("\n{}{entry}", lines::indent(text, before.start));
        text.insert_str(lines::line_end(text, before.end), &line);
    }
    Ok(())
}

/// Removes a key, in whichever form it is written.
fn cut(text: &mut String, top: &Item, item: &Item, may_head_others: bool) {
    let ends = Vec::from_iter(sections(top).into_iter().chain(last_value(top)).map(|it| it.end));
    let mut parts = Vec::from_iter(values(item).into_iter().map(|span| (span, false)));
    parts.extend(sections(item).into_iter().map(|span| (span, true)));
    // From the end, so that the other spans stay right.
    parts.sort_by_key(|(span, _)| std::cmp::Reverse(span.start));
    for (span, is_section) in parts {
        if is_section {
            let code_end = ends.iter().copied().filter(|&end| end < span.start).max();
            lines::cut_table(text, span, code_end.unwrap_or(0), may_head_others);
        } else {
            lines::cut(text, with_key(text, span));
        }
    }
}

impl Source {
    pub fn new(text: String) -> Result<Self> {
        match Document::parse(text) {
            Ok(document) => Ok(Self(document)),
            Err(error) => bail!("that change would not leave a TOML file: {}", error.message()),
        }
    }

    pub fn text(&self) -> &str {
        self.0.raw()
    }

    fn change(&mut self, change: impl FnOnce(&Self, &mut String) -> Result<()>) -> Result<()> {
        let mut text = self.text().to_owned();
        change(self, &mut text)?;
        *self = Self::new(text)?;
        Ok(())
    }

    /// The tables of a list, in whichever form the file has it.
    pub fn tables(&self, list: &str) -> Vec<&Item> {
        child(self.0.as_item(), list).map(items).unwrap_or_default()
    }

    fn table(&self, place: Place<'_>) -> Result<&Item> {
        let Place::Listed(list, index) = place else { return Ok(self.0.as_item()) };
        self.tables(list).get(index).copied().context("its table cannot be found")
    }

    /// The value of a key, which may be dotted.
    pub fn get(&self, place: Place<'_>, key: &str) -> Option<&Item> {
        key.split('.').try_fold(self.table(place).ok()?, child)
    }

    /// Sets a key, which may be dotted.
    pub fn put(&mut self, place: Place<'_>, key: &str, value: &Value) -> Result<()> {
        if self.get(place, key).is_some_and(|old| !old.is_value() || is_implied(old)) {
            self.remove(place, key)?;
        }
        self.change(|source, text| source.write(text, place, key, value))
    }

    /// Sets a key in each of a list's tables.
    pub fn put_in_each(&mut self, list: &str, key: &str, values: &[Value]) -> Result<()> {
        self.change(|source, text| {
            // From the end, so that the other spans stay right.
            for (index, value) in values.iter().enumerate().take(source.tables(list).len()).rev() {
                source.write(text, Place::Listed(list, index), key, value)?;
            }
            Ok(())
        })
    }

    /// In each of a list's tables, replaces those of a key's items that are `meant`.
    pub fn replace_in_each(
        &mut self,
        list: &str,
        key: &str,
        is_meant: impl Fn(&str) -> bool,
        value: &Value,
    ) -> Result<()> {
        let all = self.tables(list).into_iter().filter_map(|it| child(it, key)).flat_map(items);
        let spans = Vec::from_iter(all.filter(|it| is_meant(&text_of(it))).filter_map(Item::span));
        if spans.is_empty() {
            return Ok(());
        }
        // In one pass, since a file can have tens of thousands of static addresses.
        let mut text = String::new();
        let mut copied = 0;
        for span in spans {
            text += &self.text()[copied..span.start];
            text += &value.to_string();
            copied = span.end;
        }
        *self = Self::new(text + &self.text()[copied..])?;
        Ok(())
    }

    fn write(&self, text: &mut String, place: Place<'_>, key: &str, value: &Value) -> Result<()> {
        if let Some(old) = self.get(place, key) {
            text.replace_range(span(old)?, &value.to_string());
            return Ok(());
        }
        let parts = Vec::from_iter(key.split('.'));
        let mut item = self.table(place)?;
        // The innermost table that has a heading or braces, and how many parts lead to it.
        let mut owner = item;
        let mut depth = 0;
        for (at, part) in parts.iter().enumerate() {
            let Some(inner) = child(item, part) else { break };
            inner.as_table_like().with_context(|| format!("{part} has no keys"))?;
            item = inner;
            if !is_implied(inner) {
                owner = inner;
                depth = at + 1;
            }
        }
        let rest = parts[depth..].iter().map(|part| Key::new(part.to_lowercase()).to_string());
        let entry = format!("{} = {value}", Vec::from_iter(rest).join("."));
        add_entry(text, owner, matches!(place, Place::Top) && depth == 0, &entry)
    }

    /// Removes a key, which may be dotted. The comments above it stay.
    pub fn remove(&mut self, place: Place<'_>, key: &str) -> Result<()> {
        self.change(|source, text| {
            if let Some(item) = source.get(place, key) {
                cut(text, source.0.as_item(), item, true);
            }
            Ok(())
        })
    }

    /// Adds an item to a key's array. A single value becomes an array.
    pub fn push(&mut self, place: Place<'_>, key: &str, value: &Value) -> Result<()> {
        self.change(|source, text| {
            let Some(list) = source.get(place, key) else {
                return source.write(text, place, key, value);
            };
            let whole = span(list)?;
            if list.is_array() {
                let last = items(list).last().and_then(|it| it.span());
                lines::append(text, whole.start, last, &value.to_string());
            } else {
                text.replace_range(whole.clone(), &format!("[{}, {value}]", &source.text()[whole]));
            }
            Ok(())
        })
    }

    /// Replaces each of a key's items for which `fate` gives Some, with what that holds, or with
    /// nothing. A key that has no item left goes too.
    pub fn change_items(
        &mut self,
        place: Place<'_>,
        key: &str,
        fate: impl Fn(&str) -> Option<Option<Value>>,
    ) -> Result<()> {
        let old = self.get(place, key).map(items).unwrap_or_default();
        let fates = Vec::from_iter(old.iter().map(|item| (item.span(), fate(&text_of(item)))));
        if fates.iter().all(|(_, fate)| matches!(fate, Some(None))) {
            return self.remove(place, key);
        }
        self.change(|_, text| {
            for (span, fate) in fates.into_iter().rev() {
                match span.zip(fate) {
                    Some((span, Some(value))) => text.replace_range(span, &value.to_string()),
                    Some((span, None)) => lines::cut(text, span),
                    None => {}
                }
            }
            Ok(())
        })
    }

    /// Adds a heading and its lines, after what ends at `after`, or else at the end of the file.
    fn add_section(&mut self, after: Option<usize>, section: &str) -> Result<()> {
        self.change(|_, text| {
            let last = text.trim_end().len();
            let at = after.map_or(lines::line_end(text, last), |it| lines::table_end(text, it));
            text.insert_str(at, &format!("\n\n{section}"));
            Ok(())
        })
    }

    /// Gives the file a `[name]`, unless it has that table.
    pub fn need_table(&mut self, name: &str) -> Result<()> {
        match self.get(Place::Top, name) {
            Some(_) => Ok(()),
            None => self.add_section(None, &format!("[{name}]")),
        }
    }

    /// Adds a table with this one `entry` to a list, and returns its index.
    pub fn add_table(&mut self, list: &str, entry: &str) -> Result<usize> {
        let index = self.tables(list).len();
        let found = self.0.as_table().iter().find(|(name, _)| name.eq_ignore_ascii_case(list));
        match found {
            None => self.add_section(None, &format!("[[{list}]]\n{entry}"))?,
            Some((name, tables)) if tables.is_array_of_tables() => {
                let end = sections(tables).iter().map(|it| it.end).max();
                self.add_section(end, &format!("[[{name}]]\n{entry}"))?;
            }
            Some((_, tables)) if tables.is_array() => {
                self.push(Place::Top, list, &format!("{{ {entry} }}").parse()?)?;
            }
            Some((name, _)) => {
                bail!("the file has a single [{name}]; write it as [[{name}]] first")
            }
        }
        Ok(index)
    }

    pub fn remove_table(&mut self, place: Place<'_>) -> Result<()> {
        let Place::Listed(list, index) = place else { bail!("the top level cannot be removed") };
        self.change(|source, text| {
            let table = source.table(place)?;
            if source.get(Place::Top, list).is_some_and(Item::is_array) {
                lines::cut(text, span(table)?);
            } else {
                cut(text, source.0.as_item(), table, index + 1 < source.tables(list).len());
            }
            Ok(())
        })
    }
}
