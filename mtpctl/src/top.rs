//! `mtpctl top`: rates, as they change.

mod keyboard;

use crate::client::Client;
use crate::output::{self, Output, list};
use crate::{show, table};
use anyhow::{Result, ensure};
use keyboard::{Key, Keyboard};
use mtp_core::api::{CoreRow, LaterRequest, PortDetails, Request, Version};
use mtp_core::text::printable;
use mtp_core::types::PortNumber;
use std::io::{IsTerminal, stdout};
use std::time::{Duration, Instant};

/// How long the switch takes to tell its load.
const LOAD_SAMPLE: Duration = Duration::from_millis(100);
/// The title and the table's heading do not scroll.
const FIXED_LINES: usize = 2;
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

/// The arguments of `mtpctl top`.
#[derive(clap::Args)]
pub struct Options {
    /// The time between two readings
    #[arg(short, long, default_value = "1s", value_parser = humantime::parse_duration)]
    interval: Duration,
    /// Stop after this many
    #[arg(short = 'n', long)]
    count: Option<u64>,
}

#[derive(serde::Serialize)]
struct Rates {
    /// Its name, or else its id.
    switch: String,
    ports: Vec<PortRates>,
    cores: Vec<CoreRow>,
}

/// One port's rates, each for one second.
#[derive(serde::Serialize)]
struct PortRates {
    number: PortNumber,
    name: Option<String>,
    device: String,
    rx_frames: f64,
    rx_bits: f64,
    tx_frames: f64,
    tx_bits: f64,
    drops: f64,
    /// The most frequent reason.
    top_drop: Option<String>,
    reason: String,
    #[serde(skip)]
    state: String,
}

struct Reading {
    at: Instant,
    ports: Vec<PortDetails>,
    cores: Vec<CoreRow>,
}

impl Reading {
    /// It connects each time, since the switch drops a client that is idle.
    fn take(connect: &impl Fn() -> Result<Client>) -> Result<Self> {
        let mut client = connect()?;
        let cores = client.ask(&Request::ShowCores)?;
        let ports = client.ask(&Request::ShowPorts)?;
        Ok(Self { at: Instant::now(), ports, cores })
    }

    fn since(&self, earlier: &Self, switch: &str) -> Rates {
        let rate = |count: u64| count as f64 / (self.at - earlier.at).as_secs_f64();
        let port = |details: &PortDetails| {
            let row = &details.row;
            let before =
                earlier.ports.iter().map(|it| &it.row).find(|it| it.view.number == row.view.number);
            let new = row.clone().since(before.unwrap_or(row));
            let top = new.drops.iter().filter(|drop| *drop.1 > 0).max_by_key(|drop| drop.1);
            PortRates {
                number: row.view.number,
                name: details.name.clone(),
                state: show::port_state(details).0,
                device: row.device.split(',').next().unwrap_or_default().into(),
                rx_frames: rate(new.rx_frames),
                rx_bits: rate(new.rx_bytes * 8),
                tx_frames: rate(new.tx_frames),
                tx_bits: rate(new.tx_bytes * 8),
                drops: rate(new.drops.values().sum()),
                top_drop: top.map(|(reason, _)| reason.clone()),
                reason: row.view.reason.clone(),
            }
        };
        let core =
            |(now, before): (&CoreRow, _)| CoreRow { load: now.load_since(before), ..now.clone() };
        Rates {
            switch: switch.into(),
            ports: self.ports.iter().map(port).collect(),
            cores: self.cores.iter().zip(&earlier.cores).map(core).collect(),
        }
    }
}

/// Prints the rates at each interval, until the count is reached or the user quits.
pub fn run(
    options: &Options,
    connect: impl Fn() -> Result<Client>,
    output: &mut Output,
) -> Result<()> {
    ensure!(options.interval >= Duration::from_millis(200), "--interval is at least 200ms");
    let version = connect()?.ask_later::<Version>(&LaterRequest::ShowVersion);
    let switch = version.map_or("mtpd".into(), |it| it.name.unwrap_or(it.id));
    let mut last = Reading::take(&connect)?;
    let keyboard = (stdout().is_terminal() && !output.is_json()).then(Keyboard::take).flatten();
    let mut shown: Option<Rates> = None;
    let mut first_row: usize = 0;
    for _ in 0..options.count.unwrap_or(u64::MAX) {
        let wait = || options.interval.saturating_sub(last.at.elapsed() + LOAD_SAMPLE);
        match &keyboard {
            Some(keyboard) => {
                while let Some(key) = keyboard.next_key(wait()) {
                    let Key::Scroll(rows) = key else { return Ok(()) };
                    if let Some(rates) = &shown {
                        first_row = draw(output, rates, first_row.saturating_add_signed(rows))?;
                    }
                }
            }
            None => std::thread::sleep(wait()),
        }
        let reading = Reading::take(&connect)?;
        let rates = reading.since(&last, &switch);
        if keyboard.is_some() {
            first_row = draw(output, &rates, first_row)?;
        } else {
            output.either(&rates, |output| output.line(lines(&rates).join("\n") + "\n"))?;
        }
        last = reading;
        shown = Some(rates);
    }
    Ok(())
}

/// Fills the terminal, from this row of the table on if it is that long. Returns the row that it began with.
fn draw(output: &mut Output, rates: &Rates, first_row: usize) -> Result<usize> {
    let mut lines = lines(rates);
    let rows = lines.split_off(FIXED_LINES);
    let room = keyboard::page();
    let first = first_row.min(rows.len().saturating_sub(room));
    let end = rows.len().min(first + room);
    lines.extend_from_slice(&rows[first..end]);
    lines.push(if rows.len() > room {
        format!("Lines {}-{end} of {}. Arrows, space and b scroll; q quits.", first + 1, rows.len())
    } else {
        "q quits.".into()
    });
    output.line(format!("{CLEAR_SCREEN}{}", lines.join("\n")))?;
    Ok(first)
}

fn lines(rates: &Rates) -> Vec<String> {
    let load = |core: &CoreRow| {
        let name = core.core.map_or("the one thread".into(), |core| format!("core {core}"));
        format!("{name}: {:.0}%", core.load * 100.0)
    };
    let loads: Vec<String> = rates.cores.iter().map(load).collect();
    let title = format!("{}  Load of {}", printable(&rates.switch), loads.join(", "));
    let row = |port: &PortRates| {
        let drops = list([scaled(port.drops)].iter().chain(&port.top_drop));
        vec![
            port.number.to_string(),
            port.name.as_ref().unwrap_or(&port.device).clone(),
            scaled(port.rx_frames),
            scaled(port.rx_bits),
            scaled(port.tx_frames),
            scaled(port.tx_bits),
            drops,
            port.state.clone(),
        ]
    };
    let heading = ["PORT", "NAME", "RX/S", "RX BIT/S", "TX/S", "TX BIT/S", "DROPS/S", "STATE"];
    let table = table::lay_out(&heading, rates.ports.iter().map(row).collect(), output::width());
    [title].into_iter().chain(table).collect()
}

fn scaled(rate: f64) -> String {
    match [(1e9, "G"), (1e6, "M"), (1e3, "k")].into_iter().find(|(unit, _)| rate >= *unit) {
        Some((unit, prefix)) => format!("{:.1}{prefix}", rate / unit),
        None => format!("{rate:.0}"),
    }
}
