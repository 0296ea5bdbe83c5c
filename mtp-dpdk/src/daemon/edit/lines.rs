//! Cuts and adds pieces of TOML text, so that every other comment stays where it is.

use std::ops::Range;

pub(super) type Span = Range<usize>;

pub(super) fn line_start(text: &str, at: usize) -> usize {
    text[..at].rfind('\n').map_or(0, |end| end + 1)
}

/// Where the line's break is, or else the end of the text.
pub(super) fn line_end(text: &str, at: usize) -> usize {
    text[at..].find('\n').map_or(text.len(), |length| at + length)
}

fn next_line(text: &str, at: usize) -> usize {
    (line_end(text, at) + 1).min(text.len())
}

/// The white space that a line begins with.
pub(super) fn indent(text: &str, at: usize) -> &str {
    let line = &text[line_start(text, at)..at];
    &line[..line.len() - line.trim_start().len()]
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with('#')
}

fn has_no_code(line: &str) -> bool {
    line.trim().is_empty() || is_comment(line)
}

/// Where the first thing from `at` on is that is neither white space nor a comment.
fn next_code(text: &str, mut at: usize) -> usize {
    while at < text.len() && has_no_code(&text[at..line_end(text, at)]) {
        at = next_line(text, at);
    }
    text.len() - text[at..].trim_start().len()
}

/// The comma that follows an item, on its line or a later one.
fn comma_after(text: &str, item: &Span) -> Option<usize> {
    Some(next_code(text, item.end)).filter(|&at| text[at..].starts_with(','))
}

/// Removes a key with its value, or an array's item. With it go its comma and the comment after it,
/// unless another item shares its line.
pub(super) fn cut(text: &mut String, mut item: Span) {
    let start = line_start(text, item.start);
    let comma_before = text[start..item.start].trim_end().strip_suffix(',').map(str::len);
    match (comma_after(text, &item), comma_before) {
        (Some(comma), _) if comma < line_end(text, item.end) => item.end = comma + 1,
        (_, Some(comma)) => item.start = start + comma,
        (Some(comma), None) => _ = text.remove(comma),
        (None, None) => {}
    }
    let end = line_end(text, item.end);
    let before = text[start..item.start].trim_end();
    let after = text[item.end..end].trim_start();
    let gone = match has_no_code(after) {
        true if before.is_empty() => start..next_line(text, end),
        true if before.ends_with(['[', '{']) => start + before.len()..end,
        true => start + before.len()..item.end,
        false if text[item.clone()].ends_with(',') => item.start..end - after.len(),
        false => item,
    };
    text.replace_range(gone, "");
}

/// Adds to the array or the inline table that opens at `open`, in the style of its `last` item.
pub(super) fn append(text: &mut String, open: usize, last: Option<Span>, new: &str) {
    let Some(last) = last else { return text.insert_str(open + 1, new) };
    let start = line_start(text, last.start);
    let end = line_end(text, last.end);
    let indent = if start <= open {
        " ".repeat(text[start..next_code(text, open + 1)].chars().count())
    } else {
        indent(text, last.start).to_owned()
    };
    let comma = comma_after(text, &last);
    match comma {
        Some(comma) if comma < end && has_no_code(&text[comma + 1..end]) => {
            text.insert_str(end, &format!("\n{indent}{new},"));
        }
        None if has_no_code(&text[last.end..end]) => {
            text.insert_str(end, &format!("\n{indent}{new}"));
            text.insert(last.end, ',');
        }
        _ if text[start..last.start].trim().is_empty() => {
            text.insert_str(last.end, &format!(",\n{indent}{new}"));
        }
        _ => text.insert_str(last.end, &format!(", {new}")),
    }
}

/// Where the first key of the top level goes: under the file's opening comment, if that stands apart.
pub(super) fn after_opening(text: &str) -> usize {
    text[..next_code(text, 0)].find("\n\n").map_or(0, |at| at + 2)
}

/// The end of the last line of a table whose keys end at `at`. Comments right under them are the
/// table's too, unless they also touch the next table.
pub(super) fn table_end(text: &str, at: usize) -> usize {
    let line_after = |end| &text[next_line(text, end)..line_end(text, next_line(text, end))];
    let mut end = line_end(text, at);
    while is_comment(line_after(end)) {
        end = line_end(text, end + 1);
    }
    if has_no_code(line_after(end)) { end } else { line_end(text, at) }
}

/// Removes a table's lines. The comments right above it go too, unless they open the file, or
/// `may_head_others`. Up to `code_end`, a line that looks like a comment may be part of a string.
pub(super) fn cut_table(text: &mut String, table: Span, code_end: usize, may_head_others: bool) {
    let heading = line_start(text, table.start);
    let mut comments = heading;
    while comments > 0 {
        let above = line_start(text, comments - 1);
        if above < code_end || !is_comment(&text[above..comments]) {
            break;
        }
        comments = above;
    }
    let mut start = if may_head_others || comments == 0 { heading } else { comments };
    let mut end = next_line(text, table.end);
    // One blank line is enough between what is left.
    let follows_blank = text[..start].ends_with("\n\n");
    if text[end..].starts_with('\n') && (follows_blank || start == 0) {
        end += 1;
    } else if end == text.len() && follows_blank {
        start -= 1;
    }
    text.replace_range(start..end, "");
}
