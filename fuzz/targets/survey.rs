//! Runs `mtp_fuzz::survey` under libFuzzer.
#![no_main]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mtp_fuzz::survey(bytes));
