//! Runs `mtp_fuzz::memif` under libFuzzer.
#![no_main]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mtp_fuzz::memif(bytes));
