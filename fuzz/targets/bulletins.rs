//! Runs `mtp_fuzz::bulletins` under libFuzzer.
#![no_main]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mtp_fuzz::bulletins(bytes));
