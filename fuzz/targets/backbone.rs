//! Runs `mtp_fuzz::backbone` under libFuzzer.
#![no_main]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mtp_fuzz::backbone(bytes));
