//! The messages on memif's socket, in version 2.0. Numbers are in the machine's own order.

use anyhow::{Result, bail};
use mtp_core::text::printable;

/// The size of every message.
pub(super) const SIZE: usize = 128;
pub(super) const VERSION: u16 = 0x200;
pub(super) const MAX_LOG2_SLOTS: u8 = 14;
/// The mode in which a link carries Ethernet frames.
pub(super) const ETHERNET: u8 = 0;

const SECRET: usize = 24;
const NAME: usize = 32;
const REASON: usize = 96;
/// The flag of a ring that leads from the client to the server.
const TO_SERVER: u16 = 1;

/// What a client must tell its server. It is padded with zeros, and all zeros is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Secret([u8; SECRET]);

impl Secret {
    /// Other drivers send a C string, and so keep 23 bytes at most.
    pub fn new(text: &[u8]) -> Self {
        Self(padded(until_zero(text)))
    }

    /// Whether a server with this secret lets a client in. The time taken tells nothing.
    pub fn admits(&self, given: &Self) -> bool {
        let differs =
            self.0.iter().zip(given.0).fold(0, |bits, (ours, theirs)| bits | ours ^ theirs);
        *self == Self::default() || differs == 0
    }
}

/// What a server can take. Each limit is the highest index, and not a count.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Hello {
    pub name: String,
    pub min_version: u16,
    pub max_version: u16,
    pub max_region: u16,
    pub max_ring_to_client: u16,
    pub max_ring_to_server: u16,
    pub max_log2_slots: u8,
}

/// The interface that a client asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Init {
    pub version: u16,
    pub id: u32,
    pub mode: u8,
    pub secret: Secret,
    pub name: String,
}

/// Where a ring lies in the shared memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Placement {
    pub leads_to_server: bool,
    pub index: u16,
    pub region: u16,
    pub offset: u32,
    pub log2_slots: u8,
    pub private_header: u16,
}

/// A peer's text in one of these is printable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Message {
    Ack,
    Hello(Hello),
    Init(Init),
    /// It comes with the memory's file.
    AddRegion {
        index: u16,
        size: u64,
    },
    /// It comes with the eventfd for the ring's interrupts.
    AddRing(Placement),
    Connect,
    Connected,
    Disconnect(String),
}

impl Message {
    /// Its name in memif's specification.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Ack => "ACK",
            Self::Hello(_) => "HELLO",
            Self::Init(_) => "INIT",
            Self::AddRegion { .. } => "ADD_REGION",
            Self::AddRing(_) => "ADD_RING",
            Self::Connect => "CONNECT",
            Self::Connected => "CONNECTED",
            Self::Disconnect(_) => "DISCONNECT",
        }
    }

    /// `interface` is what the peer will show as the name of our end.
    pub fn encode(&self, interface: &str) -> [u8; SIZE] {
        let name = |text: &str| padded::<NAME>(text.as_bytes());
        match self {
            Self::Ack => join(1, &[]),
            Self::Hello(it) => join(
                2,
                &[
                    &name(&it.name),
                    &it.min_version.to_ne_bytes(),
                    &it.max_version.to_ne_bytes(),
                    &it.max_region.to_ne_bytes(),
                    &it.max_ring_to_client.to_ne_bytes(),
                    &it.max_ring_to_server.to_ne_bytes(),
                    &[it.max_log2_slots],
                ],
            ),
            Self::Init(it) => join(
                3,
                &[
                    &it.version.to_ne_bytes(),
                    &it.id.to_ne_bytes(),
                    &[it.mode],
                    &it.secret.0,
                    &name(&it.name),
                ],
            ),
            Self::AddRegion { index, size } => {
                join(4, &[&index.to_ne_bytes(), &size.to_ne_bytes()])
            }
            Self::AddRing(it) => join(
                5,
                &[
                    &(u16::from(it.leads_to_server) * TO_SERVER).to_ne_bytes(),
                    &it.index.to_ne_bytes(),
                    &it.region.to_ne_bytes(),
                    &it.offset.to_ne_bytes(),
                    &[it.log2_slots],
                    &it.private_header.to_ne_bytes(),
                ],
            ),
            Self::Connect => join(6, &[&name(interface)]),
            Self::Connected => join(7, &[&name(interface)]),
            Self::Disconnect(reason) => {
                join(8, &[&0_u32.to_ne_bytes(), &padded::<REASON>(reason.as_bytes())])
            }
        }
    }

    pub fn decode(bytes: &[u8; SIZE]) -> Result<Self> {
        let mut fields = Fields(bytes);
        Ok(match fields.u16() {
            1 => Self::Ack,
            2 => Self::Hello(Hello {
                name: fields.text::<NAME>(),
                min_version: fields.u16(),
                max_version: fields.u16(),
                max_region: fields.u16(),
                max_ring_to_client: fields.u16(),
                max_ring_to_server: fields.u16(),
                max_log2_slots: fields.u8(),
            }),
            3 => Self::Init(Init {
                version: fields.u16(),
                id: fields.u32(),
                mode: fields.u8(),
                secret: Secret::new(&fields.take::<SECRET>()),
                name: fields.text::<NAME>(),
            }),
            4 => Self::AddRegion { index: fields.u16(), size: u64::from_ne_bytes(fields.take()) },
            5 => Self::AddRing(Placement {
                leads_to_server: fields.u16() & TO_SERVER != 0,
                index: fields.u16(),
                region: fields.u16(),
                offset: fields.u32(),
                log2_slots: fields.u8(),
                private_header: fields.u16(),
            }),
            6 => Self::Connect,
            7 => Self::Connected,
            8 => {
                let _code = fields.u32();
                Self::Disconnect(fields.text::<REASON>())
            }
            other => bail!("a message has the unknown type {other}"),
        })
    }
}

fn join(kind: u16, fields: &[&[u8]]) -> [u8; SIZE] {
    padded(&[&kind.to_ne_bytes(), &fields.concat()[..]].concat())
}

/// As many bytes as leave room for a zero, and then zeros.
fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    let length = bytes.len().min(N - 1);
    let mut field = [0; N];
    field[..length].copy_from_slice(&bytes[..length]);
    field
}

fn until_zero(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// The unread part of a message. No message has fields past its size.
struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn take<const N: usize>(&mut self) -> [u8; N] {
        let (field, rest) = self.0.split_first_chunk().unwrap_or((&[0; N], &[]));
        self.0 = rest;
        *field
    }

    fn u8(&mut self) -> u8 {
        u8::from_ne_bytes(self.take())
    }

    fn u16(&mut self) -> u16 {
        u16::from_ne_bytes(self.take())
    }

    fn u32(&mut self) -> u32 {
        u32::from_ne_bytes(self.take())
    }

    fn text<const N: usize>(&mut self) -> String {
        printable(&String::from_utf8_lossy(until_zero(&self.take::<N>())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_endian = "little")]
    fn a_ring_is_packed_as_in_the_specification() {
        let bytes = padded(&[5, 0, 1, 0, 2, 0, 3, 0, 0x40, 0, 1, 0, 10, 0, 0]);
        let ring = Message::AddRing(Placement {
            leads_to_server: true,
            index: 2,
            region: 3,
            offset: 0x10040,
            log2_slots: 10,
            private_header: 0,
        });
        assert_eq!(ring.encode(""), bytes);
        assert_eq!(Message::decode(&bytes).unwrap(), ring);
    }

    #[test]
    fn a_peers_reason_stays_text() {
        let bytes = Message::Disconnect("no\n\x1b[2J".into()).encode("");
        let Message::Disconnect(reason) = Message::decode(&bytes).unwrap() else { panic!() };
        assert!(reason.starts_with("no") && !reason.contains(char::is_control), "{reason:?}");
    }

    #[test]
    fn a_secret_is_compared_as_far_as_other_drivers_send_it() {
        let long = b"0123456789abcdefghijklmnopqrstuvwxyz";
        assert!(Secret::new(long).admits(&Secret::new(&long[..23])));
        assert!(!Secret::new(long).admits(&Secret::new(&long[..22])));
        assert!(!Secret::new(long).admits(&Secret::default()));
        assert!(Secret::default().admits(&Secret::new(long)));
    }
}
