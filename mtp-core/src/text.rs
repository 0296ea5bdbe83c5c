//! Text files as people save them, and errors that point into them.

use std::fmt;

/// The largest configuration, `vlan.conf` or topology file, in bytes.
pub const MAX_FILE: usize = 16 << 20;

/// What is wrong with a file, in one line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct FileError {
    /// The line at fault, counted from 1, or `None` if it is the file as a whole.
    pub line: Option<usize>,
    /// What is wrong.
    pub message: String,
}

impl FileError {
    /// An error on one line.
    pub fn at(line: usize, message: impl fmt::Display) -> Self {
        Self { line: Some(line), message: message.to_string() }
    }

    /// An error in the file as a whole.
    pub fn whole(message: impl fmt::Display) -> Self {
        Self { line: None, message: message.to_string() }
    }

    /// The error as `FILE:LINE: message`.
    pub fn in_file(&self, path: &std::path::Path) -> String {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        format!("{}{line}: {}", printable(&path.to_string_lossy()), self.message)
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(out, "line {line}: ")?;
        }
        out.write_str(&self.message)
    }
}

/// Reads and [decodes](decode) a source that the caller has opened. It stops at [`MAX_FILE`].
pub fn read(source: impl std::io::Read) -> Result<String, FileError> {
    use std::io::Read;
    let mut bytes = Vec::new();
    source.take(MAX_FILE as u64 + 1).read_to_end(&mut bytes).map_err(FileError::whole)?;
    decode(&bytes)
}

/// Turns a file's bytes into text. Takes UTF-8 or UTF-16, with or without a byte-order mark, and
/// any line ending. A comment may be in any code page.
pub fn decode(bytes: &[u8]) -> Result<String, FileError> {
    if bytes.len() > MAX_FILE {
        return Err(FileError::whole("the file is larger than the limit of 16 MiB"));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(
            &bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<u16>>(),
        )
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // DOS ended a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let garbled =
        statements(&text).find(|(_, line)| line.contains(['\0', char::REPLACEMENT_CHARACTER]));
    match garbled {
        Some((line, _)) => {
            Err(FileError::at(line, "this is not UTF-8 or UTF-16 text; save the file as UTF-8"))
        }
        None => Ok(text.clone()),
    }
}

/// The numbered lines that hold more than a comment, without it.
pub(crate) fn statements(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let code = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
    (1..).zip(code).filter(|(_, code)| !code.is_empty())
}

/// Escapes control characters, so that a user's text cannot break a line or steer a terminal.
pub fn printable(text: &str) -> String {
    let escape = |letter: char| {
        if steers(letter) { letter.escape_default().collect() } else { letter.to_string() }
    };
    text.chars().map(escape).collect()
}

/// Whether a letter gives a terminal orders, ends the line, or turns the direction of what follows.
pub fn steers(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A count with its noun, as in `1 port` and `2 ports`.
pub fn plural(count: usize, noun: &str) -> String {
    let ending = match count {
        1 => "",
        _ if noun.ends_with('s') || noun.ends_with("ch") => "es",
        _ => "s",
    };
    format!("{count} {noun}{ending}")
}

/// Reads pairs of hexadecimal digits, with or without spaces, colons, dashes or dots between them.
pub fn from_hex(text: &str) -> Option<Vec<u8>> {
    let groups = text.split(|letter: char| letter.is_whitespace() || ":-.".contains(letter));
    let byte = |pair: &[u8]| {
        let digit = |at: usize| char::from(*pair.get(at)?).to_digit(16);
        Some((digit(0)? << 4 | digit(1)?) as u8)
    };
    groups.flat_map(|group| group.as_bytes().chunks(2)).map(byte).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let units = || "\u{feff}eth1 1\r\neth2 1\r".encode_utf16();
        let files = [
            units().flat_map(u16::to_le_bytes).collect(),
            units().flat_map(u16::to_be_bytes).collect(),
            units().skip(1).flat_map(u16::to_le_bytes).collect(),
            b"\xef\xbb\xbfeth1 1\neth2 1\n".to_vec(),
        ];
        for bytes in files.iter() {
            assert_eq!(decode(bytes).unwrap(), "eth1 1\neth2 1\n");
        }
    }

    #[test]
    fn a_code_page_is_allowed_in_comments_only() {
        assert!(decode(b"eth1 1 # B\xfcro\n").is_ok());
        assert_eq!(decode(b"\nB\xfcro 1\n").unwrap_err().line, Some(2));
    }

    #[test]
    fn an_endless_file_is_refused() {
        assert!(read(std::io::repeat(b' ')).unwrap_err().message.contains("16 MiB"));
    }
}
