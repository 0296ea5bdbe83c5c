//! LLDP's frame, as in IEEE 802.1AB clause 8.

use crate::datapath::bridge::punt::{LLDP_ADDRESS, LLDP_ETHERTYPE};
use crate::datapath::frame::UNTAGGED_HEADER;
use crate::protocols::reader::{Reader, WireError};
use crate::types::{MacAddr, VlanId};
use std::net::IpAddr;

const END: u8 = 0;
const CHASSIS_ID: u8 = 1;
const PORT_ID: u8 = 2;
const TIME_TO_LIVE: u8 = 3;
const PORT_DESCRIPTION: u8 = 4;
const SYSTEM_NAME: u8 = 5;
const SYSTEM_DESCRIPTION: u8 = 6;
const CAPABILITIES: u8 = 7;
const MANAGEMENT_ADDRESS: u8 = 8;
const ORGANISATIONAL: u8 = 127;
/// How 802.1's element for a port's native VLAN begins.
const PORT_VLAN: [u8; 4] = [0x00, 0x80, 0xc2, 1];

/// The subtypes of a chassis id, and then of a port id.
pub(super) const CHASSIS_MAC: u8 = 4;
const CHASSIS_NETWORK_ADDRESS: u8 = 5;
const PORT_MAC: u8 = 3;
const PORT_NETWORK_ADDRESS: u8 = 4;
pub(super) const PORT_INTERFACE_NAME: u8 = 5;
/// IANA's address families.
const IPV4: u8 = 1;
const IPV6: u8 = 2;
/// What follows a management address: an interface of no known number, and no object identifier.
const NO_INTERFACE: [u8; 6] = [1, 0, 0, 0, 0, 0];

pub(super) const BRIDGE: u16 = 1 << 2;
const CAPABILITY_NAMES: [&str; 11] = [
    "other",
    "repeater",
    "bridge",
    "wlan",
    "router",
    "telephone",
    "docsis",
    "station",
    "c-vlan",
    "s-vlan",
    "tpmr",
];
const LENGTH_BITS: u32 = 9;
const LONGEST_TEXT: usize = 255;
const MAX_ADDRESSES: usize = 4;
const MIN_FRAME: usize = 60;

/// What one LLDP frame says. Text is as it came, and may be anything.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Pdu {
    /// Each id begins with its subtype.
    pub chassis_id: Vec<u8>,
    pub port_id: Vec<u8>,
    /// In seconds. With 0, the sender says goodbye.
    pub time_to_live: u16,
    pub port_description: Vec<u8>,
    pub system_name: Vec<u8>,
    pub system_description: Vec<u8>,
    /// Those that are enabled.
    pub capabilities: u16,
    pub addresses: Vec<IpAddr>,
    pub vlan: Option<VlanId>,
}

fn element<'a>(reader: &mut Reader<'a>) -> Result<(u8, &'a [u8]), WireError> {
    let header = reader.u16()?;
    let value = reader.bytes(usize::from(header) % (1 << LENGTH_BITS))?;
    Ok(((header >> LENGTH_BITS) as u8, value))
}

fn ip_address(bytes: &[u8]) -> Option<IpAddr> {
    match bytes.split_first()? {
        (&IPV4, octets) => <[u8; 4]>::try_from(octets).ok().map(Into::into),
        (&IPV6, octets) => <[u8; 16]>::try_from(octets).ok().map(Into::into),
        _ => None,
    }
}

/// An id as people write it. `subtypes` are those of a MAC address and of a network address.
fn id_text(id: &[u8], [mac, network]: [u8; 2]) -> String {
    let Some((&subtype, value)) = id.split_first() else { return String::new() };
    let hex = || value.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(":");
    match std::str::from_utf8(value) {
        _ if subtype == mac => hex(),
        _ if subtype == network => ip_address(value).map_or_else(hex, |ip| ip.to_string()),
        Ok(text) => text.into(),
        Err(_) => hex(),
    }
}

impl Pdu {
    /// Reads a whole Ethernet frame. An optional element that is wrong is passed over.
    pub fn parse(frame: &[u8]) -> Result<Self, WireError> {
        let mut reader = Reader(frame);
        reader.bytes(UNTAGGED_HEADER)?;
        let mut required = |wanted: u8, most: usize, name| match element(&mut reader)? {
            (kind, value) if kind == wanted && (2..=most).contains(&value.len()) => Ok(value),
            _ => Err(WireError::Bad(name)),
        };
        let mut pdu = Self {
            chassis_id: required(CHASSIS_ID, 1 + LONGEST_TEXT, "chassis id")?.into(),
            port_id: required(PORT_ID, 1 + LONGEST_TEXT, "port id")?.into(),
            time_to_live: Reader(required(TIME_TO_LIVE, usize::MAX, "time to live")?).u16()?,
            ..Self::default()
        };
        // Since 2016 the last element may be left out. One that is cut short ends the frame too.
        while let Ok((kind @ 1.., value)) = element(&mut reader) {
            let text = || value[..value.len().min(LONGEST_TEXT)].to_vec();
            match (kind, value) {
                (CHASSIS_ID | PORT_ID | TIME_TO_LIVE, _) => {
                    return Err(WireError::Bad("second id"));
                }
                (PORT_DESCRIPTION, _) => pdu.port_description = text(),
                (SYSTEM_NAME, _) => pdu.system_name = text(),
                (SYSTEM_DESCRIPTION, _) => pdu.system_description = text(),
                (CAPABILITIES, &[_, _, high, low, ..]) => {
                    pdu.capabilities = u16::from_be_bytes([high, low])
                }
                (MANAGEMENT_ADDRESS, [length, rest @ ..])
                    if pdu.addresses.len() < MAX_ADDRESSES =>
                {
                    pdu.addresses.extend(rest.get(..usize::from(*length)).and_then(ip_address));
                }
                (ORGANISATIONAL, _) if value.starts_with(&PORT_VLAN) => {
                    pdu.vlan = Reader(&value[PORT_VLAN.len()..]).u16().ok().and_then(VlanId::new);
                }
                _ => {}
            }
        }
        Ok(pdu)
    }

    pub fn frame(&self, source: MacAddr) -> Vec<u8> {
        let mut frame = [&LLDP_ADDRESS.0[..], &source.0, &LLDP_ETHERTYPE.to_be_bytes()].concat();
        let mut put = |kind: u8, value: &[u8]| {
            let value = &value[..value.len().min(LONGEST_TEXT)];
            if !value.is_empty() || kind == END {
                frame.extend((u16::from(kind) << LENGTH_BITS | value.len() as u16).to_be_bytes());
                frame.extend(value);
            }
        };
        put(CHASSIS_ID, &self.chassis_id);
        put(PORT_ID, &self.port_id);
        put(TIME_TO_LIVE, &self.time_to_live.to_be_bytes());
        if self.time_to_live > 0 {
            put(PORT_DESCRIPTION, &self.port_description);
            put(SYSTEM_NAME, &self.system_name);
            put(SYSTEM_DESCRIPTION, &self.system_description);
            put(CAPABILITIES, &self.capabilities.to_be_bytes().repeat(2));
            for address in self.addresses.iter().take(MAX_ADDRESSES) {
                let address = match address {
                    IpAddr::V4(ip) => [&[IPV4][..], &ip.octets()].concat(),
                    IpAddr::V6(ip) => [&[IPV6][..], &ip.octets()].concat(),
                };
                put(
                    MANAGEMENT_ADDRESS,
                    &[&[address.len() as u8][..], &address, &NO_INTERFACE].concat(),
                );
            }
            let vlan = self.vlan.map_or(0, VlanId::get);
            put(ORGANISATIONAL, &[&PORT_VLAN[..], &vlan.to_be_bytes()].concat());
        }
        put(END, &[]);
        frame.resize(frame.len().max(MIN_FRAME), 0);
        frame
    }

    /// Whether both come from the same port of the same system.
    pub fn has_sender_of(&self, other: &Self) -> bool {
        self.chassis_id == other.chassis_id && self.port_id == other.port_id
    }

    pub fn chassis_text(&self) -> String {
        id_text(&self.chassis_id, [CHASSIS_MAC, CHASSIS_NETWORK_ADDRESS])
    }

    pub fn port_text(&self) -> String {
        id_text(&self.port_id, [PORT_MAC, PORT_NETWORK_ADDRESS])
    }

    pub fn capability_names(&self) -> Vec<String> {
        let names = CAPABILITY_NAMES.iter().enumerate();
        names
            .filter(|(bit, _)| self.capabilities >> bit & 1 == 1)
            .map(|(_, &it)| it.into())
            .collect()
    }
}
