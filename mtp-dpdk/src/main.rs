use clap::Parser;
use mtp_dpdk::daemon::{self, Options};
use std::process::ExitCode;

fn main() -> ExitCode {
    match daemon::run(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("mtpd: {}", mtp_core::text::printable(&format!("{error:#}")));
            ExitCode::from(2)
        }
    }
}
