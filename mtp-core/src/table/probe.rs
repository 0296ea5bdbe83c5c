//! Looks for an address in its home bucket, with vector instructions where there are some.
#![allow(unsafe_code)]

use super::bucket::{SLOTS, Word};
use super::{Bucket, Hashed, Mark};
use crate::types::PortNumber;

pub trait Probe: Copy {
    /// The first slot that seems to hold the address, or a number past the last slot.
    #[doc(hidden)]
    fn slot(self, bucket: &Bucket, hashed: Hashed) -> usize;
}

#[derive(Clone, Copy, Debug)]
pub struct Portable;

impl Probe for Portable {
    #[inline(always)]
    fn slot(self, bucket: &Bucket, hashed: Hashed) -> usize {
        // No early exit: which slot it is cannot be predicted.
        let found = |slot: usize| u32::from(bucket.word(slot).holds(hashed)) << slot;
        (0..SLOTS).fold(0, |bits, slot| bits | found(slot)).trailing_zeros() as usize
    }
}

/// Proof that the processor has AVX2 and BMI.
#[cfg(all(target_arch = "x86_64", not(loom)))]
#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

#[cfg(all(target_arch = "x86_64", not(loom)))]
impl Avx2 {
    pub fn detect() -> Option<Self> {
        use std::arch::is_x86_feature_detected as has;
        (has!("avx2") && has!("bmi1") && has!("bmi2")).then_some(Self(()))
    }

    /// Runs `work`, which should be inlined, compiled for these instructions.
    #[inline(always)]
    pub(crate) fn run(self, work: impl FnOnce()) {
        #[target_feature(enable = "avx2,bmi1,bmi2")]
        fn enabled(work: impl FnOnce()) {
            work();
        }
        // SAFETY: `self` proves that the processor has them.
        unsafe { enabled(work) }
    }

    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2")]
    fn matches(bucket: &Bucket, hashed: Hashed) -> u32 {
        use std::arch::x86_64::*;
        let (low, high): (__m256i, __m256i);
        // SAFETY: a bucket is 64 aligned bytes. Rust has no atomic vector load, so it is made in
        // assembly, where a concurrent store is no fault. The caller reads the slot again.
        unsafe {
            std::arch::asm!(
                "vmovdqa {low}, [{bucket}]",
                "vmovdqa {high}, [{bucket} + 32]",
                bucket = in(reg) bucket,
                low = out(ymm_reg) low,
                high = out(ymm_reg) high,
                options(pure, readonly, nostack, preserves_flags),
            );
        }
        let without_port = |words| _mm256_and_si256(words, _mm256_set1_epi64x(!0xff));
        let wanted = _mm256_set1_epi64x((hashed.0 << 4).cast_signed());
        let equal = |words| _mm256_castsi256_pd(_mm256_cmpeq_epi64(without_port(words), wanted));
        let bits = |words| _mm256_movemask_pd(equal(words));
        (bits(low) | bits(high) << 4).cast_unsigned()
    }
}

#[cfg(all(target_arch = "x86_64", not(loom)))]
impl Probe for Avx2 {
    #[inline(always)]
    fn slot(self, bucket: &Bucket, hashed: Hashed) -> usize {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { Self::matches(bucket, hashed) }.trailing_zeros() as usize
    }
}

impl Bucket {
    /// None if the address is not at home. It may still be in a later bucket.
    #[inline(always)]
    pub(crate) fn find(&self, probe: impl Probe, hashed: Hashed) -> Option<(PortNumber, Mark)> {
        let slot = Some(probe.slot(self, hashed)).filter(|&slot| slot < SLOTS)?;
        Some((self.word(slot).port_of(hashed)?, self.mark(slot)))
    }

    /// Whether the address is at home with this very port and mark, so that nothing is to learn.
    #[inline(always)]
    pub(crate) fn knows(
        &self,
        probe: impl Probe,
        hashed: Hashed,
        port: PortNumber,
        mark: Mark,
    ) -> bool {
        let slot = probe.slot(self, hashed);
        slot < SLOTS && self.word(slot) == Word::new(hashed, port) && self.mark(slot) == mark
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self) {
        // SAFETY: a prefetch reads nothing, and every x86-64 processor has it.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(self).cast());
        }
        // SAFETY: a prefetch reads nothing, and every AArch64 processor has it.
        #[cfg(target_arch = "aarch64")]
        unsafe {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) self, options(readonly, nostack, preserves_flags));
        }
    }
}
