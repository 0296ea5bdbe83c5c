//! The configuration file's bytes, which are replaced whole or not at all.

use anyhow::{Context, Result, anyhow, ensure};
use mtp_core::text;
use rustix::fs::{XattrFlags, fremovexattr, fsetxattr, getxattr};
use rustix::io::Errno;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

const BYTE_ORDER_MARK: char = '\u{feff}';
/// A comment's bytes that are not UTF-8 stand in the text as letters for private use, from this on.
const STRAY_BYTES: u32 = 0x10_ff00;

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16 { is_big_endian: bool },
}

/// A file as it was read, and how it was saved.
pub(super) struct ConfigFile {
    /// With no symbolic link in it.
    path: PathBuf,
    bytes: Vec<u8>,
    /// With plain line endings, and no byte-order mark.
    pub text: String,
    encoding: Encoding,
    has_mark: bool,
    line_ending: &'static str,
}

/// Fails if a word has a letter that would be saved as a stray byte.
pub(super) fn check_letters(words: &[String]) -> Result<()> {
    let mut letters = words.iter().flat_map(|word| word.chars()).map(u32::from);
    match letters.find(|&letter| letter >= STRAY_BYTES) {
        Some(letter) => Err(anyhow!("U+{letter:X} cannot be written to the file")),
        None => Ok(()),
    }
}

fn read(path: &Path) -> Result<Vec<u8>> {
    ensure!(fs::metadata(path)?.is_file(), "it is no plain file");
    let mut bytes = Vec::new();
    File::open(path)?.take(text::MAX_FILE as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// With an ACL, the group's bits of the mode are only a mask. Without it they would be rights.
fn copy_acl(from: &Path, to: &File) -> rustix::io::Result<()> {
    const ACL: &str = "system.posix_acl_access";
    const LONGEST: usize = 1 << 16;
    let mut acl = vec![0; LONGEST];
    let result = match getxattr(from, ACL, &mut acl[..]) {
        Ok(length) => return fsetxattr(to, ACL, &acl[..length], XattrFlags::empty()),
        // The folder may have given it one.
        Err(Errno::NODATA) => fremovexattr(to, ACL),
        Err(error) => Err(error),
    };
    if matches!(result, Err(Errno::NODATA | Errno::NOTSUP)) { Ok(()) } else { result }
}

impl Encoding {
    fn of(bytes: &[u8]) -> Self {
        match bytes {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Self::Utf16 { is_big_endian: false },
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Self::Utf16 { is_big_endian: true },
            _ => Self::Utf8,
        }
    }

    fn decode(self, bytes: &[u8]) -> String {
        let Self::Utf16 { is_big_endian } = self else {
            let stray = |&byte: &u8| char::from_u32(STRAY_BYTES + u32::from(byte));
            let chunks = bytes.utf8_chunks();
            return chunks
                .flat_map(|it| it.valid().chars().chain(it.invalid().iter().filter_map(stray)))
                .collect();
        };
        let unit = if is_big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
        String::from_utf16_lossy(&Vec::from_iter(bytes.as_chunks().0.iter().copied().map(unit)))
    }

    fn encode(self, text: &str) -> Vec<u8> {
        let Self::Utf16 { is_big_endian } = self else {
            let bytes = |letter: char| match u32::from(letter).checked_sub(STRAY_BYTES) {
                Some(stray) => vec![stray as u8],
                None => letter.to_string().into_bytes(),
            };
            return text.chars().flat_map(bytes).collect();
        };
        let bytes = if is_big_endian { u16::to_be_bytes } else { u16::to_le_bytes };
        text.encode_utf16().flat_map(bytes).collect()
    }
}

impl ConfigFile {
    pub fn read(path: &Path) -> Result<Self> {
        let failed = || format!("cannot read {}", path.display());
        let real = path.canonicalize().with_context(failed)?;
        let bytes = read(&real).with_context(failed)?;
        text::decode(&bytes).map_err(|error| anyhow!(error.in_file(path)))?;
        let encoding = Encoding::of(&bytes);
        let whole = encoding.decode(&bytes);
        let line_ending = ["\r\n", "\n", "\r"].into_iter().find(|it| whole.contains(it));
        let text = whole.trim_start_matches(BYTE_ORDER_MARK).trim_end_matches('\u{1a}');
        Ok(Self {
            text: text.replace("\r\n", "\n").replace('\r', "\n"),
            has_mark: whole.starts_with(BYTE_ORDER_MARK),
            line_ending: line_ending.unwrap_or("\n"),
            path: real,
            bytes,
            encoding,
        })
    }

    /// A new text, saved as the old one was.
    pub fn encode(&self, text: &str) -> Vec<u8> {
        let mark = String::from_iter(self.has_mark.then_some(BYTE_ORDER_MARK));
        self.encoding.encode(&(mark + &text.replace('\n', self.line_ending)))
    }

    /// Replaces the file, and keeps its owner, mode and ACL. After a crash it is the old or the new.
    pub fn replace(&self, bytes: &[u8]) -> Result<()> {
        self.try_replace(bytes).with_context(|| {
            format!("cannot replace {}, for which its folder must be writable", self.path.display())
        })
    }

    fn try_replace(&self, bytes: &[u8]) -> Result<()> {
        let folder = self.path.parent().context("it is in no folder")?;
        let old = fs::metadata(&self.path)?;
        let mut new = tempfile::Builder::new().prefix(".mtpd-").tempfile_in(folder)?;
        new.write_all(bytes)?;
        new.as_file().set_permissions(old.permissions())?;
        copy_acl(&self.path, new.as_file()).context("cannot keep its ACL")?;
        fchown(new.as_file(), Some(old.uid()), Some(old.gid())).context("cannot keep its owner")?;
        new.as_file().sync_all()?;
        ensure!(read(&self.path)? == self.bytes, "somebody has just changed it; try again");
        new.persist(&self.path).map_err(|failure| failure.error)?;
        // The change has been made, whether or not this works.
        _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replaced_file_keeps_its_acl() {
        const NAME: &str = "system.posix_acl_access";
        // Kind, rights and id: the owner and user 1000 may write, and the group may only read.
        let entries: [(u16, u16, i32); 5] =
            [(1, 6, -1), (2, 6, 1000), (4, 4, -1), (0x10, 6, -1), (0x20, 0, -1)];
        let mut acl = vec![2, 0, 0, 0];
        for (kind, rights, id) in entries {
            acl.extend(
                [&kind.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat(),
            );
        }
        let file = tempfile::NamedTempFile::new().unwrap();
        fsetxattr(file.as_file(), NAME, &acl, XattrFlags::empty()).expect("this test needs ACLs");
        ConfigFile::read(file.path()).unwrap().replace(b"name = 'a'").unwrap();
        let mut kept = [0; 64];
        let length = getxattr(file.path(), NAME, &mut kept).unwrap();
        assert_eq!(kept[..length], acl);
    }
}
