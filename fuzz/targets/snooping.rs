//! Runs `mtp_fuzz::snooping` under libFuzzer.
#![no_main]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mtp_fuzz::snooping(bytes));
