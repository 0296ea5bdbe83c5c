//! The LLDP agents of a switch's ports: when each sends, and whom it knows.

use super::LldpRow;
use super::pdu::{self, Pdu};
use crate::datapath::bridge::DropReason;
use crate::datapath::meter::RateLimit;
use crate::settings::Lldp;
use crate::types::{Instant, MacAddr, PortNumber, PortSet, SwitchId, VlanId};
use std::{collections::BTreeMap, net::IpAddr, time::Duration};

/// These are the standard's defaults.
const INTERVAL: Duration = Duration::from_secs(30);
const TIME_TO_LIVE: u16 = 4 * INTERVAL.as_secs() as u16 + 1;
const FAST_INTERVAL: Duration = Duration::from_secs(1);
const FAST_FRAMES: u8 = 4;
const SENDING: RateLimit = RateLimit::new(1, 5);
/// The most neighbours of one port.
pub(super) const MAX_NEIGHBOURS: usize = 16;

/// What the switch says of itself.
pub(crate) struct Identity<'a> {
    pub id: SwitchId,
    pub name: &'a str,
    pub addresses: Vec<IpAddr>,
    pub ports: Vec<PortIdentity>,
}

pub(crate) struct PortIdentity {
    pub number: PortNumber,
    pub mode: Lldp,
    pub name: String,
    pub description: String,
    pub vlan: Option<VlanId>,
}

#[derive(Clone, Debug)]
struct Port {
    /// None unless it sends.
    ours: Option<Pdu>,
    is_up: bool,
    send_at: Instant,
    /// How many more frames follow each other quickly.
    fast_frames: u8,
    rate_limit_due: Instant,
    /// Each with the time at which it is forgotten.
    neighbours: Vec<(Pdu, Instant)>,
}

/// LLDP for all of a switch's ports. Until it is configured, it is off.
#[derive(Clone, Debug)]
pub(crate) struct Agent {
    ports: BTreeMap<PortNumber, Port>,
    farewells: Vec<(PortNumber, Pdu)>,
    /// No frame is due before this.
    wake_at: Instant,
}

impl Port {
    fn next_frame_at(&self) -> Instant {
        if self.is_up && self.ours.is_some() {
            self.send_at.max(SENDING.next(self.rate_limit_due))
        } else {
            Instant::NEVER
        }
    }

    fn start_fast(&mut self, now: Instant) {
        if self.fast_frames == 0 {
            self.fast_frames = FAST_FRAMES;
        }
        self.send_at = now;
    }

    fn farewell(&self) -> Option<Pdu> {
        self.ours.clone().filter(|_| self.is_up).map(|ours| Pdu { time_to_live: 0, ..ours })
    }
}

impl Agent {
    pub fn new() -> Self {
        Self { ports: BTreeMap::new(), farewells: Vec::new(), wake_at: Instant::NEVER }
    }

    /// Applies new settings. A port whose frame changes sends it at once.
    pub fn configure(&mut self, identity: &Identity<'_>, working: PortSet, now: Instant) {
        let mut old = std::mem::take(&mut self.ports);
        for given in identity.ports.iter().filter(|port| port.mode != Lldp::Off) {
            let ours = (given.mode == Lldp::Both).then(|| Pdu {
                chassis_id: [&[pdu::CHASSIS_MAC][..], &identity.id.0].concat(),
                port_id: [&[pdu::PORT_INTERFACE_NAME], given.name.as_bytes()].concat(),
                time_to_live: TIME_TO_LIVE,
                port_description: given.description.clone().into(),
                system_name: identity.name.into(),
                system_description: concat!("mtpd ", env!("CARGO_PKG_VERSION")).into(),
                capabilities: pdu::BRIDGE,
                addresses: identity.addresses.clone(),
                vlan: given.vlan,
            });
            let mut port = old.remove(&given.number).unwrap_or(Port {
                ours: None,
                is_up: working.contains(given.number),
                send_at: now,
                fast_frames: FAST_FRAMES,
                rate_limit_due: Instant::ZERO,
                neighbours: Vec::new(),
            });
            let is_outdated = |last: &Pdu| ours.as_ref().is_none_or(|it| !it.has_sender_of(last));
            self.farewells.extend(port.farewell().filter(is_outdated).map(|it| (given.number, it)));
            if port.ours != ours {
                port.ours = ours;
                port.send_at = now;
            }
            self.ports.insert(given.number, port);
        }
        self.farewells
            .extend(old.iter().filter_map(|(&number, port)| Some((number, port.farewell()?))));
        self.wake_at = now;
    }

    /// Says whether a port can send and receive. Its neighbours go with its link.
    pub fn set_link(&mut self, number: PortNumber, is_up: bool, now: Instant) {
        let Some(port) = self.ports.get_mut(&number).filter(|port| port.is_up != is_up) else {
            return;
        };
        port.is_up = is_up;
        if is_up {
            // Not when it goes: freeing memory would delay a failover.
            port.neighbours.clear();
            port.start_fast(now);
            self.wake_at = now;
        }
    }

    /// Tells a port's neighbours to forget it. Call it while the port has its link.
    pub fn say_goodbye(&mut self, number: PortNumber, now: Instant) {
        if let Some(farewell) = self.ports.get(&number).and_then(Port::farewell) {
            self.farewells.push((number, farewell));
            self.wake_at = now;
        }
    }

    pub fn handle_frame(
        &mut self,
        number: PortNumber,
        frame: &[u8],
        now: Instant,
    ) -> Result<(), DropReason> {
        let port = self.ports.get_mut(&number).filter(|port| port.is_up);
        let port = port.ok_or(DropReason::LinkLocal)?;
        let heard = Pdu::parse(frame).or(Err(DropReason::LldpUnreadable))?;
        port.neighbours.retain(|(_, until)| now < *until);
        let until = now + Duration::from_secs(heard.time_to_live.into());
        match port.neighbours.iter().position(|(known, _)| known.has_sender_of(&heard)) {
            Some(at) => port.neighbours[at] = (heard, until),
            None if heard.time_to_live == 0 => {}
            None if port.neighbours.len() == MAX_NEIGHBOURS => return Err(DropReason::LldpPoliced),
            None => {
                port.neighbours.push((heard, until));
                port.start_fast(now);
                self.wake_at = self.wake_at.min(port.next_frame_at());
            }
        }
        Ok(())
    }

    pub fn poll_transmit(
        &mut self,
        now: Instant,
        address: impl Fn(PortNumber) -> MacAddr,
        mut send: impl FnMut(PortNumber, &[u8]),
    ) {
        if now < self.wake_at {
            return;
        }
        for (number, farewell) in self.farewells.drain(..) {
            send(number, &farewell.frame(address(number)));
        }
        for (&number, port) in self.ports.iter_mut().filter(|(_, it)| it.next_frame_at() <= now) {
            if let (Some(ours), Some(due)) = (&port.ours, SENDING.admit(port.rate_limit_due, now)) {
                send(number, &ours.frame(address(number)));
                port.rate_limit_due = due;
                port.fast_frames = port.fast_frames.saturating_sub(1);
                port.send_at = now + if port.fast_frames > 0 { FAST_INTERVAL } else { INTERVAL };
            }
        }
        self.wake_at =
            self.ports.values().map(Port::next_frame_at).fold(Instant::NEVER, Instant::min);
    }

    pub fn wake_at(&self) -> Instant {
        self.wake_at
    }

    /// One port's neighbours.
    pub fn rows(&self, number: PortNumber, now: Instant) -> Vec<LldpRow> {
        let port = self.ports.get(&number).filter(|port| port.is_up);
        let neighbours = port.into_iter().flat_map(|port| &port.neighbours);
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim_end_matches('\0').to_owned();
        let row = |(heard, until): &(Pdu, Instant)| LldpRow {
            port: number,
            system_name: text(&heard.system_name),
            port_id: heard.port_text(),
            chassis_id: heard.chassis_text(),
            port_description: text(&heard.port_description),
            system_description: text(&heard.system_description),
            capabilities: heard.capability_names(),
            addresses: heard.addresses.clone(),
            vlan: heard.vlan,
            seconds_left: (*until - now).as_secs(),
        };
        neighbours.filter(|(_, until)| now < *until).map(row).collect()
    }
}
