//! `mtpctl capture`. The switch makes the pcapng; this passes it on, and ends it in one piece.

use crate::client::Client;
use crate::output::ReaderGone;
use anyhow::{Context, Result, ensure};
use mtp_core::api::{Capture, Direction, Request};
use mtp_core::types::PortNumber;
use pcap_file::pcapng::blocks::interface_statistics::InterfaceStatisticsOption::IsbIfDrop;
use pcap_file::pcapng::{Block, PcapNgReader};
use std::io::{self, IsTerminal, Read, Write};
use std::time::{Duration, Instant};
use std::{fs::File, net::Shutdown, path::PathBuf};

/// The arguments of `mtpctl capture`.
#[derive(clap::Args)]
pub struct Options {
    /// The ports to watch [default: all]
    ports: Vec<PortNumber>,
    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    write: PathBuf,
    /// in, out or both
    #[arg(short, long, default_value = "both")]
    direction: Direction,
    /// Stop after this many frames
    #[arg(short, long)]
    count: Option<u64>,
    /// Stop after this long
    #[arg(short = 't', long, value_parser = humantime::parse_duration)]
    duration: Option<Duration>,
    /// Keep only this many bytes of each frame
    #[arg(long, value_name = "BYTES")]
    snaplen: Option<u16>,
}

/// Writes what it reads.
struct Tee<'a, R> {
    from: R,
    to: Box<dyn Write>,
    failure: &'a mut Option<io::Error>,
}

impl<R: Read> Read for Tee<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.from.read(buffer)?;
        *self.failure = self.to.write_all(&buffer[..length]).and_then(|()| self.to.flush()).err();
        Ok(if self.failure.is_some() { 0 } else { length })
    }
}

/// Writes a capture until the count, the time or a signal ends it.
pub fn run(options: Options, mut client: Client) -> Result<()> {
    let Options { ports, write, direction, count, duration, snaplen } = options;
    let is_piped = write.as_os_str() == "-";
    ensure!(
        !is_piped || !io::stdout().is_terminal(),
        "pcapng is not for a terminal; add -w FILE, or: | tshark -i -"
    );
    client.ask::<String>(&Request::Capture(Capture { ports, direction, snaplen, count }))?;
    let context = || format!("cannot write {}", write.display());
    let to: Box<dyn Write> = if is_piped {
        Box::new(io::stdout())
    } else {
        Box::new(File::create(&write).with_context(context)?)
    };
    let from = client.into_stream()?;
    let socket = from.get_ref().try_clone()?;
    let start = Instant::now();
    crate::lab::catch_signals()?;
    std::thread::spawn(move || {
        while crate::lab::check_signals().is_ok() && duration.is_none_or(|it| start.elapsed() < it)
        {
            std::thread::sleep(Duration::from_millis(20));
        }
        socket.shutdown(Shutdown::Write)
    });
    eprintln!("mtpctl: capturing");

    let mut failure = None;
    let counted = count_frames(Tee { from, to, failure: &mut failure });
    match failure {
        Some(error) if error.kind() == io::ErrorKind::BrokenPipe => {
            Err(anyhow::Error::msg(ReaderGone))
        }
        Some(error) => Err(error).with_context(context),
        None => {
            let (frames, missed) =
                counted.context("the switch stopped before the capture's end")?;
            let frames = mtp_core::text::plural(frames as usize, "frame");
            eprintln!("mtpctl: {frames} captured, {missed} missed");
            Ok(())
        }
    }
}

/// Reads pcapng to its end, and returns the frames captured and those missed. None if the
/// statistics that end a capture never come.
fn count_frames(stream: impl Read) -> Option<(u64, u64)> {
    let mut reader = PcapNgReader::new(stream).ok()?;
    let mut frames = 0;
    loop {
        match reader.next_block()?.ok()?.0 {
            Block::EnhancedPacket(_) => frames += 1,
            Block::InterfaceStatistics(end) => {
                let missed =
                    |option: &_| if let IsbIfDrop(count) = option { Some(*count) } else { None };
                return Some((frames, end.options.iter().find_map(missed)?));
            }
            _ => {}
        }
    }
}
