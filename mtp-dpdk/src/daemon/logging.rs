//! The log. The control core only queues events; a thread of their own writes them.

use anyhow::{Context, Result, anyhow, ensure};
use crossbeam::channel::Receiver;
use log::{Level, LevelFilter};
use log4rs::append::console::{ConsoleAppender, Target};
use log4rs::config::{Appender, Config, Deserializers, RawConfig, Root};
use log4rs::encode::pattern::PatternEncoder;
use mtp_core::engine::Event;
use std::path::Path;
use std::time::{Duration, Instant};

const PATTERN: &str = "{d(%Y-%m-%d %H:%M:%S%.3f)} {l:<5} {m}{n}";
const MOST_LINES_A_SECOND: usize = 200;

/// When only checking, a file is read but its appenders are not made: they would create files.
pub fn configure(file: Option<&Path>, only_check: bool) -> Result<Config> {
    let context = || format!("the log configuration {}", file.unwrap_or(Path::new("")).display());
    match file.map(read).transpose().with_context(context)? {
        Some(raw) if !only_check => build(&raw).with_context(context),
        _ => to_standard_error(),
    }
}

fn read(file: &Path) -> Result<RawConfig> {
    Ok(serde_yaml::from_str(&mtp_core::text::read(std::fs::File::open(file)?)?)?)
}

/// log4rs itself would pass over an appender that it cannot make, and log nothing.
fn build(raw: &RawConfig) -> Result<Config> {
    let (appenders, errors) = raw.appenders_lossy(&Deserializers::default());
    ensure!(errors.is_empty(), "{errors}");
    Ok(Config::builder().appenders(appenders).loggers(raw.loggers()).build(raw.root())?)
}

fn to_standard_error() -> Result<Config> {
    let console = ConsoleAppender::builder()
        .target(Target::Stderr)
        .encoder(Box::new(PatternEncoder::new(PATTERN)))
        .build();
    let root = Root::builder().appender("stderr").build(LevelFilter::Info);
    Ok(Config::builder()
        .appender(Appender::builder().build("stderr", Box::new(console)))
        .build(root)?)
}

pub fn start(config: Config) -> Result<()> {
    log4rs::init_config(config).map(drop).map_err(|error| anyhow!("cannot start the log: {error}"))
}

pub fn report(events: &Receiver<Event>) {
    let (mut second, mut lines) = (Instant::now(), 0_usize);
    loop {
        let event = match events.recv_timeout(Duration::from_secs(1)) {
            Err(error) if error.is_disconnected() => return,
            event => event.ok(),
        };
        if second.elapsed() >= Duration::from_secs(1) {
            if lines > MOST_LINES_A_SECOND {
                log::warn!("at least {} more events were not logged", lines - MOST_LINES_A_SECOND);
            }
            (second, lines) = (Instant::now(), 0);
        }
        lines += usize::from(event.is_some());
        if let Some(event) = event.filter(|_| lines <= MOST_LINES_A_SECOND) {
            let is_routine = matches!(event, Event::Port { .. } | Event::Pvid { .. });
            log::log!(target: "mtp", if is_routine { Level::Info } else { Level::Warn }, "{event}");
        }
    }
}
