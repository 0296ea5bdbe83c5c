//! Runs `mtp_fuzz::mrp` under libFuzzer.
#![no_main]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mtp_fuzz::mrp(bytes));
