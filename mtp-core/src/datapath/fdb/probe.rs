//! Compares all the slots of a bucket at once, with vector instructions where there are some.
#![allow(unsafe_code)]

use super::Bucket;

/// A way to compare all the slots of a bucket at once.
pub trait Probe: Copy {
    /// A bit for each slot whose word seems to have the high half of this one. Bits past the last
    /// slot may be anything.
    #[doc(hidden)]
    fn likely_slots(self, bucket: &Bucket, word: u64) -> u32;

    /// Runs `work`, which should be inlined, as a function of its own that is compiled for the
    /// probe's instructions. A loop that has the registers to itself is much the faster.
    #[doc(hidden)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T;
}

/// The probe that needs no vector instructions.
#[derive(Clone, Copy, Debug)]
pub struct Portable;

impl Probe for Portable {
    #[inline(always)]
    fn likely_slots(self, bucket: &Bucket, word: u64) -> u32 {
        bucket.slots_where(|its| its.0 >> u32::BITS == word >> u32::BITS)
    }

    #[inline(never)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }
}

/// The probe that uses AVX2 and BMI. A value proves that the processor has them.
#[cfg(all(target_arch = "x86_64", not(loom)))]
#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

#[cfg(all(target_arch = "x86_64", not(loom)))]
impl Avx2 {
    /// The probe, if this processor can run it.
    pub fn detect() -> Option<Self> {
        use std::arch::is_x86_feature_detected as has;
        (has!("avx2") && has!("bmi1") && has!("bmi2")).then_some(Self(()))
    }

    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2")]
    fn compare(bucket: &Bucket, word: u64) -> u32 {
        use std::arch::x86_64::*;
        let halves: __m256i;
        // SAFETY: this reads the bucket, and keeps the high half of each word, in order. Rust has
        // no atomic vector load, so it is made in assembly, where a concurrent store is no fault.
        unsafe {
            std::arch::asm!(
                "vmovaps {halves}, [{bucket}]",
                "vshufps {halves}, {halves}, [{bucket} + 32], 0xdd",
                "vpermpd {halves}, {halves}, 0xd8",
                bucket = in(reg) bucket,
                halves = out(ymm_reg) halves,
                options(pure, readonly, nostack, preserves_flags),
            );
        }
        let equal = _mm256_cmpeq_epi32(halves, _mm256_set1_epi32((word >> u32::BITS) as i32));
        _mm256_movemask_ps(_mm256_castsi256_ps(equal)).cast_unsigned()
    }
}

#[cfg(all(target_arch = "x86_64", not(loom)))]
impl Probe for Avx2 {
    #[inline(always)]
    fn likely_slots(self, bucket: &Bucket, word: u64) -> u32 {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { Self::compare(bucket, word) }
    }

    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[inline(never)]
        #[target_feature(enable = "avx2,bmi1,bmi2")]
        fn enabled<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: as above.
        unsafe { enabled(work) }
    }
}

#[inline(always)]
pub(super) fn prefetch(_bucket: *const Bucket) {
    // SAFETY: a prefetch reads nothing, and every x86-64 processor has it.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_bucket.cast());
    }
    // SAFETY: a prefetch reads nothing, and every AArch64 processor has it.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) _bucket, options(readonly, nostack, preserves_flags));
    }
}

/// Fetches a bucket as far as the second-level cache, which can wait for many more at once.
#[inline(always)]
pub(super) fn prefetch_far(_bucket: *const Bucket) {
    // SAFETY: as for `prefetch`.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_bucket.cast());
    }
    // SAFETY: as for `prefetch`.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{}]", in(reg) _bucket, options(readonly, nostack, preserves_flags));
    }
}
