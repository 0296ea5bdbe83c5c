//! Notices that a tap interface has been deleted, which DPDK's driver does not.
//!
//! A tap that is moved to another namespace goes on working, so only its descriptor can tell.

use std::{collections::BTreeSet, fs, path::PathBuf};

/// Descriptors of this process that have a tap attached, each by its file in `fdinfo`.
#[derive(Debug)]
pub struct Taps(BTreeSet<PathBuf>);

/// The name of the tap that a descriptor has, which is empty once that is deleted.
fn attached_to(fdinfo: &PathBuf) -> Option<String> {
    let text = fs::read_to_string(fdinfo).ok()?;
    Some(text.lines().find_map(|line| line.strip_prefix("iff:"))?.trim().into())
}

impl Taps {
    /// All that the process has now.
    pub fn all() -> Self {
        let files = fs::read_dir("/proc/self/fdinfo").into_iter().flatten().flatten();
        let has_tap = |file: &PathBuf| attached_to(file).is_some_and(|name| !name.is_empty());
        Self(files.map(|file| file.path()).filter(has_tap).collect())
    }

    /// Whether the process has the tap of this name.
    pub fn is_ours(name: &str) -> bool {
        Self::all().0.iter().any(|file| attached_to(file).is_some_and(|it| it == name))
    }

    /// Those that it has opened since.
    pub fn since(earlier: &Self) -> Self {
        Self(&Self::all().0 - &earlier.0)
    }

    /// Whether the interface of any has been deleted.
    pub fn is_any_deleted(&self) -> bool {
        self.0.iter().any(|file| attached_to(file).is_some_and(|name| name.is_empty()))
    }
}
