//! A value in the merged configuration that knows where it was written.

use super::{PortNames, hints};
use crate::text::FileError;
use crate::types::{BadValue, PortNumber, VlanSet, unknown};
use config::{Value, ValueKind};
use std::{collections::HashMap, fmt::Display, ops::RangeInclusive, str::FromStr, time::Duration};
use toml::de::{DeTable, DeValue};
use toml_parser::{Source, lexer::TokenKind};

/// The most tokens in a file. Parsing takes hundreds of bytes for each. The most static addresses
/// are five sixths of this.
const MAX_TOKENS: usize = 1_500_000;
/// The longest path of a key, in bytes. Each value is kept with its whole path.
const LONGEST_PATH: usize = 100;
/// The most items in a list of numbers.
const MAX_NUMBERS: usize = 255;

/// The line of each key in a TOML file, by a path such as `port[2].vlan`.
/// The `config` crate does not keep lines.
pub(super) struct Lines(HashMap<String, usize>);

impl Lines {
    /// Finds the line of every key. Refuses a file that is not TOML, or is too large.
    pub fn of(toml: &str) -> Result<Self, FileError> {
        let tokens = Source::new(toml).lex().filter(|token| token.kind() != TokenKind::Whitespace);
        if tokens.take(MAX_TOKENS + 1).count() > MAX_TOKENS {
            return Err(FileError::whole(format!(
                "the limit is {MAX_TOKENS} words, signs and lines"
            )));
        }
        let ends: Vec<usize> = toml.match_indices('\n').map(|(at, _)| at).collect();
        let line = |offset: usize| ends.partition_point(|&end| end < offset) + 1;
        let top = DeTable::parse(toml).map_err(|error| {
            let line = error.span().map(|span| line(span.start));
            let hint = line.and_then(|line| hints::for_line(toml.lines().nth(line - 1)?));
            FileError { line, message: hint.unwrap_or_else(|| error.message().replace('\n', "; ")) }
        })?;
        // The `config` crate would follow such a key as a path, and grow an array to any index.
        if let Some(key) = top.get_ref().keys().find(|key| key.get_ref().contains(['.', '['])) {
            let shown: String = key.get_ref().chars().take(LONGEST_PATH).collect();
            let message =
                format!("unknown key {shown:?}; no key has a dot or a bracket in its name");
            return Err(FileError::at(line(key.span().start), message));
        }
        let top = DeValue::Table(top.into_inner());
        let mut lines = HashMap::new();
        let mut waiting = vec![(String::new(), &top)];
        while let Some((path, value)) = waiting.pop() {
            let keys = value.as_table().into_iter().flatten();
            let keys = keys.map(|(key, value)| (key_path(&path, key.get_ref()), key.span(), value));
            let items = value.as_array().into_iter().flatten().enumerate();
            let items = items.map(|(at, item)| (item_path(&path, at), item.span(), item));
            for (path, span, value) in keys.chain(items) {
                if path.len() > LONGEST_PATH {
                    return Err(FileError::at(
                        line(span.start),
                        "no key is this long, or nested this deep",
                    ));
                }
                lines.insert(path.clone(), line(span.start));
                waiting.push((path, value.get_ref()));
            }
        }
        Ok(Self(lines))
    }
}

fn key_path(parent: &str, key: &str) -> String {
    if parent.is_empty() { key.to_owned() } else { format!("{parent}.{key}") }
}

fn item_path(parent: &str, at: usize) -> String {
    format!("{parent}[{}]", at + 1)
}

/// One key of the configuration, given or not, with the path and line that its errors name.
#[derive(Clone)]
pub(super) struct Node<'a> {
    /// The key's value, or `None` if it was not given.
    value: Option<&'a ValueKind>,
    path: String,
    line: Option<usize>,
    lines: &'a Lines,
}

impl<'a> Node<'a> {
    /// The top-level table.
    pub fn top(value: &'a Value, lines: &'a Lines) -> Self {
        Self { value: Some(&value.kind), path: String::new(), line: None, lines }
    }

    fn child(&self, path: String, value: Option<&'a Value>) -> Self {
        let line = self.lines.0.get(&path).copied().or(self.line);
        Self { value: value.map(|value| &value.kind), path, line, lines: self.lines }
    }

    /// An error that names this key and its line.
    pub fn error(&self, message: impl Display) -> FileError {
        let path = crate::text::printable(&self.path);
        let message =
            if path.is_empty() { message.to_string() } else { format!("{path}: {message}") };
        FileError { line: self.line, message }
    }

    /// The key's own name, without its table's.
    pub fn name(&self) -> &str {
        self.path.rsplit('.').next().unwrap_or_default()
    }

    pub fn is_given(&self) -> bool {
        self.value.is_some()
    }

    /// A table's values under these keys, in any letter case. Any other key is refused.
    pub fn fields<const N: usize>(&self, keys: [&str; N]) -> Result<[Self; N], FileError> {
        let mut fields = keys.map(|key| self.child(key_path(&self.path, key), None));
        let table = match self.value {
            None => return Ok(fields),
            Some(ValueKind::Table(table)) => table,
            Some(_) => {
                return Err(
                    self.error(format!("expected a table, with the keys {}", keys.join(", ")))
                );
            }
        };
        let child = |(key, value): (&'a String, _)| {
            (key, self.child(key_path(&self.path, key), Some(value)))
        };
        let mut given: Vec<_> = table.iter().map(child).collect();
        given.sort_by_key(|(key, node)| (node.line, *key));
        for (key, node) in given {
            let spelt = if key.eq_ignore_ascii_case("aging") { "ageing" } else { key };
            let at = keys.iter().position(|known| known.eq_ignore_ascii_case(spelt));
            let at = at.ok_or_else(|| self.unknown_key(key, &node, &keys))?;
            if fields[at].is_given() {
                return Err(node.error("it is given twice"));
            }
            fields[at] = node;
        }
        Ok(fields)
    }

    fn unknown_key(&self, key: &str, node: &Self, known: &[&str]) -> FileError {
        let items = node.items().into_iter().take(MAX_NUMBERS);
        let values: Vec<String> = items.filter_map(|item| item.text().ok().flatten()).collect();
        let hint =
            hints::for_port_key(key, &values.join(",")).filter(|_| known.contains(&"tagged"));
        let message = match hint {
            Some(hint) => format!("unknown key {key:?}; {hint}"),
            None => unknown("key", key, known).to_string(),
        };
        Self { line: node.line, ..self.clone() }.error(message)
    }

    /// An array's items. A single value counts as an array of one.
    pub fn items(&self) -> Vec<Self> {
        match self.value {
            None => Vec::new(),
            Some(ValueKind::Array(items)) => items
                .iter()
                .enumerate()
                .map(|(at, item)| self.child(item_path(&self.path, at), Some(item)))
                .collect(),
            Some(_) => vec![self.clone()],
        }
    }

    /// An array's items, refused before they are read if there are more than `most`.
    pub fn at_most(&self, most: usize) -> Result<Vec<Self>, FileError> {
        match self.value {
            Some(ValueKind::Array(items)) if items.len() > most => {
                Err(self.error(format!("the limit is {most}")))
            }
            _ => Ok(self.items()),
        }
    }

    /// Refuses the key, if it is given and `is_wrong`.
    pub fn refuse_if(&self, is_wrong: bool, why: impl Display) -> Result<(), FileError> {
        if is_wrong && self.is_given() { Err(self.error(why)) } else { Ok(()) }
    }

    /// A single value as text, or `None` if it was not given.
    pub fn text(&self) -> Result<Option<String>, FileError> {
        match self.value {
            Some(ValueKind::Table(_) | ValueKind::Array(_)) => {
                Err(self.error("expected a single value"))
            }
            Some(ValueKind::Float(number)) => Ok(Some(format!("{number:?}"))),
            value => Ok(value.map(ToString::to_string)),
        }
    }

    /// The value as `check` reads its text, or `None` if it was not given.
    pub fn checked<T>(
        &self,
        check: impl FnOnce(&str) -> Result<T, BadValue>,
    ) -> Result<Option<T>, FileError> {
        let Some(text) = self.text()? else { return Ok(None) };
        check(&text).map(Some).map_err(|error| match hints::look_alike(&text) {
            Some(hint) => self.error(format!("{error}: {hint}")),
            None => self.error(error),
        })
    }

    /// Each of an array's items, as `check` reads its text.
    pub fn each<T>(
        &self,
        most: usize,
        check: impl Fn(&str) -> Result<T, BadValue>,
    ) -> Result<Vec<T>, FileError> {
        self.at_most(most)?.iter().filter_map(|item| item.checked(&check).transpose()).collect()
    }

    /// The port that the value stands for. It is an error if there is no value.
    pub fn port(&self, names: &PortNames) -> Result<PortNumber, FileError> {
        self.checked(|word| names.find(word))?.ok_or_else(|| self.error("this key is required"))
    }

    pub fn parse<T: FromStr<Err = BadValue>>(&self) -> Result<Option<T>, FileError> {
        self.checked(str::parse)
    }

    /// The parsed value. It is an error if there is none.
    pub fn required<T: FromStr<Err = BadValue>>(&self) -> Result<T, FileError> {
        self.parse()?.ok_or_else(|| self.error("this key is required"))
    }

    /// The value as `true` or `false`.
    pub fn flag(&self) -> Result<Option<bool>, FileError> {
        self.checked(|text| {
            text.to_lowercase().parse().map_err(|_| BadValue::new(text, "true or false"))
        })
    }

    /// The value as a whole number within `range`.
    pub fn number<T>(&self, range: RangeInclusive<T>) -> Result<Option<T>, FileError>
    where
        T: FromStr + PartialOrd + Display,
    {
        let expected = || format!("a whole number from {} to {}", range.start(), range.end());
        self.checked(|text| {
            let number = text.trim().parse().ok().filter(|number| range.contains(number));
            number.ok_or_else(|| BadValue::new(text, &expected()))
        })
    }

    /// The value as a time with its unit, within `range`.
    pub fn duration(&self, range: RangeInclusive<Duration>) -> Result<Option<Duration>, FileError> {
        let least = humantime::format_duration(*range.start());
        let most = humantime::format_duration(*range.end());
        self.checked(|text| {
            let time =
                humantime::parse_duration(text.trim()).ok().filter(|time| range.contains(time));
            time.ok_or_else(|| {
                BadValue::new(
                    text,
                    &format!("a time with its unit, from \"{least}\" to \"{most}\""),
                )
            })
        })
    }

    /// The value as a list of whole numbers, each within `range`.
    pub fn numbers<T>(&self, range: RangeInclusive<T>) -> Result<Vec<T>, FileError>
    where
        T: FromStr + PartialOrd + Display + Clone,
    {
        self.at_most(MAX_NUMBERS)?
            .iter()
            .filter_map(|item| item.number(range.clone()).transpose())
            .collect()
    }

    /// A list that is required, and whose VLANs must not be among those `taken`. They are added.
    pub fn new_vlans(&self, taken: &mut VlanSet, twice: &str) -> Result<VlanSet, FileError> {
        let vlans = self.vlans()?.filter(|vlans| !vlans.is_empty());
        let vlans = vlans.ok_or_else(|| self.error("a list of VLANs is required"))?;
        for vlan in vlans.iter() {
            if !taken.insert(vlan) {
                return Err(self.error(format!("VLAN {vlan} {twice}")));
            }
        }
        Ok(vlans)
    }

    /// The value as VLANs: a number, an array, or text with ranges.
    pub fn vlans(&self) -> Result<Option<VlanSet>, FileError> {
        let mut vlans = VlanSet::default();
        for item in self.items() {
            vlans.add_all(&item.required()?);
        }
        Ok(self.is_given().then_some(vlans))
    }
}

/// Binds each of a table's keys to a variable of its name, or of the name after the colon.
macro_rules! keys {
    ($table:expr => $($key:ident $(: $name:ident)?),+ $(,)?) => {
        let [$(keys!(@name $key $($name)?)),+] = $table.fields([$(stringify!($key)),+])?;
    };
    (@name $key:ident $name:ident) => { $name };
    (@name $key:ident) => { $key };
}
pub(super) use keys;
