use clap::Parser;
use mtp_dpdk::daemon::{self, Options};
use std::process::ExitCode;

fn main() -> ExitCode {
    let options = Options::parse();
    match options
        .write_manual
        .as_deref()
        .map_or_else(|| daemon::run(&options), Options::write_manual)
    {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("mtpd: {}", mtp_core::text::printable(&format!("{error:#}")));
            ExitCode::from(2)
        }
    }
}
