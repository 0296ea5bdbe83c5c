//! Huge pages, and the memory of the FDB.

use anyhow::{Context, Result};
use mtp_core::datapath::fdb::{Bucket, Storage};
use nix::sys::mman::{MapFlags, MmapAdvise, ProtFlags, madvise, mmap_anonymous, munmap};
use std::{ffi::c_void, fs, num::NonZeroUsize, ptr::NonNull};

const PAGE: usize = 4096;
const HUGE_PAGE: usize = 2 << 20;

/// The bytes of hugepages that are free and not reserved, of every size together.
pub fn free_hugepage_bytes() -> usize {
    bytes_of("free_hugepages").saturating_sub(bytes_of("resv_hugepages"))
}

/// The bytes of all hugepages, in use or not.
pub(crate) fn hugepage_bytes() -> usize {
    bytes_of("nr_hugepages")
}

fn bytes_of(counter: &str) -> usize {
    let bytes = |size: fs::DirEntry| {
        let kilobytes: usize = size
            .file_name()
            .to_str()?
            .strip_prefix("hugepages-")?
            .strip_suffix("kB")?
            .parse()
            .ok()?;
        let count: usize =
            fs::read_to_string(size.path().join(counter)).ok()?.trim().parse().ok()?;
        Some(count * kilobytes * 1024)
    };
    fs::read_dir("/sys/kernel/mm/hugepages").into_iter().flatten().flatten().filter_map(bytes).sum()
}

/// Anonymous memory that holds the FDB's buckets.
struct Mapping {
    start: NonNull<c_void>,
    bytes: NonZeroUsize,
}

// SAFETY: it is plain memory, reached only as buckets, which are atomics.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl AsRef<[Bucket]> for Mapping {
    fn as_ref(&self) -> &[Bucket] {
        // SAFETY: the mapping is aligned to a page and began as zeros, which are empty buckets.
        unsafe {
            std::slice::from_raw_parts(
                self.start.as_ptr().cast(),
                self.bytes.get() / size_of::<Bucket>(),
            )
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: no borrow of it is left.
        _ = unsafe { munmap(self.start, self.bytes.get()) };
    }
}

/// Maps the memory for an FDB of this many buckets. For cores that poll, the memory is all there
/// from the start, in huge pages if it can be. Otherwise a page costs nothing until an address is
/// learnt in it.
pub fn table_storage(buckets: usize, polled: bool, hugepages: bool) -> Result<Storage> {
    let bytes = NonZeroUsize::new((buckets * size_of::<Bucket>()).next_multiple_of(HUGE_PAGE))
        .context("no buckets")?;
    let map = |flags: MapFlags| {
        // SAFETY: a new anonymous mapping overlaps nothing.
        let start = unsafe {
            mmap_anonymous(
                None,
                bytes,
                ProtFlags::PROT_READ | ProtFlags::PROT_WRITE,
                flags | MapFlags::MAP_PRIVATE,
            )
        };
        start.map(|start| Mapping { start, bytes })
    };
    let mapping = if polled && hugepages {
        map(MapFlags::MAP_HUGETLB | MapFlags::MAP_HUGE_2MB).or_else(|_| map(MapFlags::empty()))
    } else {
        map(MapFlags::empty())
    };
    let mapping = mapping.with_context(|| {
        format!("no {} MiB for the MAC table; lower bridge.mac_limit", bytes.get() >> 20)
    })?;
    let advice = if polled { MmapAdvise::MADV_HUGEPAGE } else { MmapAdvise::MADV_NOHUGEPAGE };
    // SAFETY: the advice changes no byte, and the writes put zeros on zeros inside the mapping.
    unsafe {
        _ = madvise(mapping.start, bytes.get(), advice);
        if polled {
            for page in (0..bytes.get()).step_by(PAGE) {
                mapping.start.cast::<u8>().add(page).write_volatile(0);
            }
        }
    }
    Ok(Box::new(mapping))
}
