//! Runs `mtp_fuzz::lldp` under libFuzzer.
#![no_main]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mtp_fuzz::lldp(bytes));
