//! The arguments of a `net_memif` device. They are those of DPDK's driver.

use super::message::{MAX_LOG2_SLOTS, Secret};
use anyhow::{Context, Result, bail};
use mtp_core::config::Device;
use mtp_core::types::MacAddr;
use nix::sys::socket::UnixAddr;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

const KEYS: [&str; 11] = [
    "role",
    "id",
    "socket",
    "socket-abstract",
    "owner-uid",
    "owner-gid",
    "secret",
    "mac",
    "rsize",
    "bsize",
    "zero-copy",
];
const DEFAULT_SOCKET: &str = "/run/memif.sock";
const DEFAULT_LOG2_SLOTS: u8 = 10;
const DEFAULT_BUFFER_SIZE: u16 = 2048;

/// The client makes the shared memory, and the server maps it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Server,
    Client,
}

#[derive(Clone, Debug)]
pub(super) struct Arguments {
    pub role: Role,
    /// Tells the interfaces on one socket apart.
    pub id: u32,
    pub socket: UnixAddr,
    /// The user and the group that a server gives its socket's file to.
    pub owner: (Option<u32>, Option<u32>),
    pub secret: Secret,
    pub address: Option<MacAddr>,
    /// The size of a client's rings.
    pub log2_slots: u8,
    /// The size of a client's buffers.
    pub buffer_size: u16,
}

impl Arguments {
    pub fn of(device: &Device) -> Result<Self> {
        let role = match device.argument("role") {
            Some("server" | "master") => Role::Server,
            Some("client" | "slave") | None => Role::Client,
            Some(other) => bail!("role must be server or client, not {other:?}"),
        };
        let path = device.argument("socket").unwrap_or(DEFAULT_SOCKET);
        let socket = match flag(device, "socket-abstract")? {
            Some(false) => UnixAddr::new(path),
            _ => UnixAddr::new_abstract(path.as_bytes()),
        };
        // Frames are always copied, since a peer must not see the other ports' buffers.
        flag(device, "zero-copy")?;
        let id = |key| number(device, key, 0..=u32::MAX);
        Ok(Self {
            role,
            id: id("id")?.unwrap_or(0),
            socket: socket.ok().context("socket must have at most 107 bytes")?,
            owner: (id("owner-uid")?, id("owner-gid")?),
            secret: Secret::new(device.argument("secret").unwrap_or_default().as_bytes()),
            address: device.argument("mac").map(str::parse).transpose().context("mac")?,
            log2_slots: number(device, "rsize", 1..=MAX_LOG2_SLOTS)?.unwrap_or(DEFAULT_LOG2_SLOTS),
            buffer_size: number(device, "bsize", 1..=u16::MAX)?.unwrap_or(DEFAULT_BUFFER_SIZE),
        })
    }
}

/// The keys among a device's arguments that mean nothing to memif.
pub(super) fn unknown_keys(device: &Device) -> impl Iterator<Item = &str> {
    let pairs = device.text().split(',').skip(1);
    let keys = pairs.map(|pair| pair.split('=').next().unwrap_or_default());
    keys.filter(|key| !key.is_empty() && !KEYS.contains(key))
}

fn flag(device: &Device, key: &str) -> Result<Option<bool>> {
    match device.argument(key) {
        None => Ok(None),
        Some("yes") => Ok(Some(true)),
        Some("no") => Ok(Some(false)),
        Some(other) => bail!("{key} must be yes or no, not {other:?}"),
    }
}

fn number<T>(device: &Device, key: &str, range: RangeInclusive<T>) -> Result<Option<T>>
where
    T: FromStr + PartialOrd + Display,
{
    let Some(text) = device.argument(key) else { return Ok(None) };
    match text.parse() {
        Ok(number) if range.contains(&number) => Ok(Some(number)),
        _ => {
            bail!("{key} must be a number from {} to {}, not {text:?}", range.start(), range.end())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(arguments: &str) -> Result<Arguments> {
        Arguments::of(&format!("net_memif0{arguments}").parse().unwrap())
    }

    #[test]
    fn the_defaults_are_dpdks() {
        let it = of("").unwrap();
        assert_eq!((it.role, it.id, it.log2_slots, it.buffer_size), (Role::Client, 0, 10, 2048));
        assert_eq!(it.socket.as_abstract(), Some(&b"/run/memif.sock"[..]));
    }

    #[test]
    fn a_wrong_value_is_refused_by_its_key() {
        let long = format!("socket={}", "s".repeat(108));
        let wrong = ["role=both", "id=-1", "rsize=15", "bsize=0", "zero-copy=1", "mac=1", &long];
        for argument in wrong {
            let error = of(&format!(",{argument}")).unwrap_err().to_string();
            assert!(error.starts_with(argument.split('=').next().unwrap()), "{error}");
        }
    }
}
