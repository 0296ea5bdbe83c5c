//! Tables for people, or JSON.

use crate::table;
use anyhow::Result;
use mtp_core::text::{printable, steers};
use serde::Serialize;
use std::fmt::{self, Display};
use std::io::{self, BufWriter, StdoutLock, Write};

/// The error for a standard output that its reader has closed.
#[derive(Debug)]
pub struct ReaderGone;

impl Display for ReaderGone {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("standard output is closed")
    }
}

/// Writes JSON in which no letter can steer a terminal. JSON itself escapes only some of them.
struct Harmless;

impl serde_json::ser::Formatter for Harmless {
    fn write_string_fragment<W: ?Sized + Write>(
        &mut self,
        out: &mut W,
        text: &str,
    ) -> io::Result<()> {
        if !text.contains(steers) {
            return out.write_all(text.as_bytes());
        }
        text.chars().try_for_each(|letter| match letter {
            _ if steers(letter) => write!(out, "\\u{:04x}", u32::from(letter)),
            _ => write!(out, "{letter}"),
        })
    }
}

/// Standard output, in the format that the user chose.
pub struct Output {
    json: bool,
}

impl Output {
    /// Chooses JSON, or text for people.
    pub fn new(json: bool) -> Self {
        Self { json }
    }

    /// Whether JSON was asked for.
    pub fn is_json(&self) -> bool {
        self.json
    }

    /// Prints the value as JSON if that was asked for, and otherwise calls `for_people`.
    pub fn either(
        &mut self,
        value: &impl Serialize,
        for_people: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if !self.json {
            return for_people(self);
        }
        write(|out| {
            value.serialize(&mut serde_json::Serializer::with_formatter(&mut *out, Harmless))?;
            writeln!(out)
        })
    }

    /// Prints a line of text, whatever the format.
    pub fn line(&mut self, text: impl Display) -> Result<()> {
        write(|out| writeln!(out, "{text}"))
    }

    /// Prints a sentence that may hold anybody's text, and wraps it to the width.
    pub(crate) fn prose(&mut self, indent: &str, text: &str) -> Result<()> {
        const HANGING: &str = "  ";
        let text = printable(text);
        let is_short = text.chars().count() + indent.len() <= width();
        let room = width() - indent.len() - if is_short { 0 } else { HANGING.len() };
        self.line(
            indent.to_owned() + &table::wrap(&text, room).join(&format!("\n{indent}{HANGING}")),
        )
    }

    /// Prints rows in aligned columns, within the width. An empty cell shows as `-`.
    pub fn table<const N: usize>(
        &mut self,
        heading: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> Result<()> {
        self.table_or("There is nothing to show.", heading, rows)
    }

    /// The same, but with no rows it prints this sentence.
    pub(crate) fn table_or<const N: usize>(
        &mut self,
        if_empty: &str,
        heading: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> Result<()> {
        let rows: Vec<Vec<String>> = rows.into_iter().map(Vec::from).collect();
        if rows.is_empty() {
            return self.line(if_empty);
        }
        write(|out| {
            table::lay_out(&heading, rows, width()).try_for_each(|line| writeln!(out, "{line}"))
        })
    }
}

/// The columns that text may take: 80, or all of a wider terminal.
pub(crate) fn width() -> usize {
    const USUAL: usize = 80;
    terminal_size::terminal_size_of(io::stdout()).map_or(USUAL, |(it, _)| USUAL.max(it.0.into()))
}

fn write(write: impl FnOnce(&mut BufWriter<StdoutLock<'_>>) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
            Err(anyhow::Error::msg(ReaderGone))
        }
        result => Ok(result?),
    }
}

/// The items of a list or an option, with spaces between.
pub fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(" ")
}
