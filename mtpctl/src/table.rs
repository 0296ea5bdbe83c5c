//! Lays a table out in a width.

use mtp_core::text::printable;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

const GAP: usize = 2;
/// No word is broken into shorter pieces.
const NARROWEST: usize = 12;

/// A cell can be broken after each of these.
fn words(cell: &str) -> impl Iterator<Item = &str> {
    cell.split_inclusive([' ', ','])
}

/// The lines of a text, broken between words.
pub fn wrap(cell: &str, width: usize) -> Vec<String> {
    let mut lines = vec![String::new()];
    for word in words(cell) {
        match lines.last_mut() {
            Some(line) if line.is_empty() || line.width() + word.trim_end().width() <= width => {
                *line += word
            }
            _ => lines.push(word.into()),
        }
    }
    lines.iter().map(|line| line.trim_end().into()).collect()
}

/// The width that a cell needs if no word is broken.
fn longest_word(cell: &str) -> usize {
    words(cell).map(|word| word.trim_end().width()).max().unwrap_or(0)
}

/// The same if names are. A number or an address in pieces would be misread.
fn longest_piece(cell: &str) -> usize {
    let is_number =
        |word: &str| word.chars().all(|it| it.is_ascii_hexdigit() || ".:,".contains(it));
    let piece =
        |word: &str| if is_number(word) { word.width() } else { word.width().min(NARROWEST) };
    words(cell).map(|word| piece(word.trim_end())).max().unwrap_or(0)
}

/// The lines of a cell. A word that is too wide is broken.
fn fit(cell: &str, width: usize) -> Vec<String> {
    let mut lines = Vec::new();
    for line in wrap(cell, width) {
        if line.width() <= width {
            lines.push(line);
            continue;
        }
        let mut piece = String::new();
        for letter in line.chars() {
            if piece.width() + letter.width().unwrap_or(0) > width {
                lines.push(std::mem::take(&mut piece));
            }
            piece.push(letter);
        }
        lines.push(piece);
    }
    lines
}

/// The lines of a table. If it would be wider than `limit`, it leaves out the columns that are empty,
/// and then wraps the widest. Only if that is not enough does it break long names.
pub fn lay_out(
    heading: &[&str],
    rows: Vec<Vec<String>>,
    limit: usize,
) -> impl Iterator<Item = String> + use<> {
    let mut rows = rows;
    for cell in rows.iter_mut().flatten() {
        *cell = if cell.is_empty() { "-".into() } else { printable(cell) };
    }
    rows.insert(0, heading.iter().map(|&name| name.into()).collect());
    let widest = |column: usize, width: fn(&str) -> usize| {
        rows.iter().map(|row| width(&row[column])).max().unwrap_or(0)
    };
    let mut columns: Vec<(usize, usize)> =
        (0..heading.len()).map(|at| (at, widest(at, str::width))).collect();
    let excess = |columns: &[(usize, usize)]| {
        columns.iter().map(|(_, width)| width + GAP).sum::<usize>().saturating_sub(limit + GAP)
    };
    if excess(&columns) > 0 {
        columns.retain(|&(at, _)| rows[1..].iter().any(|row| row[at] != "-"));
        for narrowest in [longest_word, longest_piece] {
            let least: Vec<usize> = (0..heading.len()).map(|at| widest(at, narrowest)).collect();
            for _ in 0..excess(&columns) {
                let can_shrink = columns.iter_mut().filter(|(at, width)| *width > least[*at]);
                let Some((_, width)) = can_shrink.max_by_key(|(_, width)| *width) else { break };
                *width -= 1;
            }
        }
    }
    rows.into_iter().flat_map(move |row| {
        let cells: Vec<_> =
            columns.iter().map(|&(at, width)| (fit(&row[at], width), width)).collect();
        let height = cells.iter().map(|(lines, _)| lines.len()).max().unwrap_or(0);
        (0..height).map(move |at| {
            let mut line = String::new();
            for (lines, width) in &cells {
                let text = lines.get(at).map_or("", String::as_str);
                line += text;
                line.extend(std::iter::repeat_n(' ', (width + GAP).saturating_sub(text.width())));
            }
            line.trim_end().to_owned()
        })
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_wide_table_loses_its_empty_columns_and_wraps() {
        let lines = |limit| -> Vec<String> {
            let rows = vec![vec!["1".into(), String::new(), "10,20,30 and\n40".into()]];
            super::lay_out(&["A", "NONE", "VLANS"], rows, limit).collect()
        };
        assert_eq!(lines(80), ["A  NONE  VLANS", "1  -     10,20,30 and\\n40"]);
        assert_eq!(lines(11), ["A  VLANS", "1  10,20,30", "   and\\n40"]);
    }

    #[test]
    fn a_long_name_is_broken_to_fit_and_an_address_is_not() {
        let rows = vec![vec!["02:00:00:00:00:01".into(), "second-floor-east-wing".into()]];
        assert_eq!(
            Vec::from_iter(super::lay_out(&["ID", "NAME"], rows, 31)),
            [
                "ID                 NAME",
                "02:00:00:00:00:01  second-floor",
                "                   -east-wing"
            ]
        );
    }
}
