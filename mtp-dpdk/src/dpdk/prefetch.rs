//! Starts to fetch a cache line. Any address will do, since nothing is read.

pub(super) const LINE: usize = 64;

/// Fetches a line that is about to be read.
#[inline(always)]
pub(super) fn read<T>(_line: *const T) {
    // SAFETY: a prefetch cannot fault.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("prefetcht0 [{}]", in(reg) _line, options(readonly, nostack, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) _line, options(readonly, nostack, preserves_flags));
    }
}

/// Takes a line that is about to be written from the core that has it.
#[inline(always)]
pub(super) fn write<T>(_line: *const T) {
    // SAFETY: a prefetch cannot fault. A processor without `prefetchw` passes over it.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("prefetchw [{}]", in(reg) _line, options(readonly, nostack, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("prfm pstl1keep, [{}]", in(reg) _line, options(readonly, nostack, preserves_flags));
    }
}
