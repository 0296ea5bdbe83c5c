//! `mtpctl trace`: what a switch would do with a frame, and why.

use crate::client::Client;
use crate::output::Output;
use anyhow::{Context, Result};
use mtp_core::api::{Request, Trace};
use mtp_core::types::{MacAddr, PortNumber};
use std::net::IpAddr;

/// How many of the frame's bytes go to the switch. The bridge reads no further than this.
const START: usize = 64;
/// The TPID of an 802.1Q tag.
const C_TAG: [u8; 2] = [0x81, 0];

/// The arguments of `mtpctl trace`.
#[derive(clap::Args)]
pub struct Options {
    /// The port that the frame comes in by
    port: PortNumber,
    /// Its source
    #[arg(long, alias = "src", value_name = "ADDRESS", default_value = "02:00:00:ff:ff:fe")]
    from: MacAddr,
    /// Its destination
    #[arg(long, alias = "dst", value_name = "ADDRESS", default_value = "ff:ff:ff:ff:ff:ff")]
    to: MacAddr,
    /// The IPv4 or IPv6 multicast group that it is for
    #[arg(long, value_name = "ADDRESS", value_parser = group, conflicts_with_all = ["to", "ethertype"])]
    group: Option<IpAddr>,
    /// The VLAN in its tag [default: no tag]
    #[arg(long, value_parser = clap::value_parser!(u16).range(..4096))]
    vlan: Option<u16>,
    /// Its EtherType, in hexadecimal
    #[arg(long, default_value = "0800", value_parser = ethertype)]
    ethertype: u16,
    /// Its length, without the checksum
    #[arg(long, default_value_t = 64)]
    length: u16,
    /// The whole frame in hexadecimal, in place of all those
    #[arg(long, conflicts_with_all = ["from", "to", "group", "vlan", "ethertype", "length"])]
    hex: Option<String>,
}

fn ethertype(text: &str) -> Result<u16, std::num::ParseIntError> {
    u16::from_str_radix(text.to_lowercase().trim_start_matches("0x"), 16)
}

fn group(text: &str) -> Result<IpAddr> {
    text.parse().ok().filter(IpAddr::is_multicast).context("give a group such as 239.1.1.1")
}

/// A frame's destination, and what follows its tag: the EtherType, and a group's IP header.
fn addressed(options: &Options) -> ([u8; 6], Vec<u8>) {
    const UDP: u8 = 17;
    match options.group {
        None => (options.to.0, options.ethertype.to_be_bytes().into()),
        Some(IpAddr::V4(group)) => {
            let [_, a, b, c] = group.octets();
            let start = [0x08, 0, 0x45, 0, 0, 0, 0, 0, 0, 0, 1, UDP, 0, 0, 0, 0, 0, 0];
            ([0x01, 0, 0x5e, a & 0x7f, b, c], [&start[..], &group.octets()].concat())
        }
        Some(IpAddr::V6(group)) => {
            let [.., a, b, c, d] = group.octets();
            let start = [0x86, 0xdd, 0x60, 0, 0, 0, 0, 0, UDP, 1];
            ([0x33, 0x33, a, b, c, d], [&start[..], &[0; 16], &group.octets()].concat())
        }
    }
}

/// Describes the frame to the switch, and prints each step and each port's verdict.
pub fn run(options: &Options, client: &mut Client, output: &mut Output) -> Result<()> {
    let tag = options.vlan.map(|vlan| [C_TAG, vlan.to_be_bytes()].concat()).unwrap_or_default();
    let (mut start, length) = match &options.hex {
        Some(hex) => {
            let bytes =
                mtp_core::text::from_hex(hex).context("--hex takes pairs of hexadecimal digits")?;
            let length = bytes.len().try_into().ok().context("a frame has at most 65,535 bytes")?;
            (bytes, length)
        }
        None => {
            let (to, rest) = addressed(options);
            ([&to[..], &options.from.0, &tag, &rest].concat(), options.length)
        }
    };
    start.truncate(START);
    let trace: Trace = client.ask(&Request::Trace { port: options.port, start, length })?;
    output.either(&trace, |output| {
        for step in &trace.steps {
            output.line(step)?;
        }
        if trace.ports.is_empty() {
            return Ok(());
        }
        output.line("")?;
        let rows = trace.ports.iter().map(|it| {
            [it.port.to_string(), if it.sent { "yes" } else { "no" }.into(), it.why.clone()]
        });
        output.table(["PORT", "LEAVES", "WHY"], rows)
    })
}
