//! A switch's LAGs: which partner each has chosen, and which of its members are in use.

use super::member::Member;
use super::pdu::{self, End, Pdu};
use super::{MemberRow, MemberState};
use crate::datapath::lag_map::LagMap;
use crate::protocols::reader::WireError;
use crate::settings::{Lacp, LagSettings};
use crate::types::{Instant, MacAddr, PortNumber, PortSet, SwitchId};
use std::time::Duration;

/// Our system and port priority: the middle of the range, as most switches have it.
const PRIORITY: u16 = 0x8000;

/// How long a LAG with a fallback waits for LACP. An active partner has spoken three times by then.
const FALLBACK_AFTER: Duration = Duration::from_secs(3);

/// One LAG.
#[derive(Clone, Debug)]
struct Aggregator {
    settings: LagSettings,
    members: Vec<Member>,
    /// The chosen partner, which stays for as long as any member hears it.
    partner: Option<pdu::LagId>,
    fallback: Fallback,
}

/// Whether a LAG uses one member although it hears no LACP, as a server needs while it boots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Fallback {
    #[default]
    Idle,
    At(Instant),
    On(PortNumber),
}

/// LACP for all of a switch's LAGs.
#[derive(Clone, Debug)]
pub struct Aggregators {
    system: SwitchId,
    lags: Vec<Aggregator>,
    /// The first ports of the LAGs that may fall back.
    with_fallback: PortSet,
    answers: Vec<(PortNumber, Vec<u8>)>,
    /// The last frames of members that have left: our end, and the partner's.
    farewells: Vec<(PortNumber, (End, End))>,
}

impl Aggregator {
    fn ours(&self, system: SwitchId, port: PortNumber) -> End {
        let lag_id =
            pdu::LagId { priority: PRIORITY, system, key: self.settings.ports[0].get().into() };
        End { lag_id, priority: PRIORITY, port: port.get().into(), state: 0 }
    }

    fn update_state(
        &mut self,
        system: SwitchId,
        carriers: PortSet,
        may_fall_back: bool,
        now: Instant,
        tell: &mut impl FnMut(PortNumber, MemberState),
    ) {
        let has_timed_out =
            self.members.iter().any(|it| it.expires_at <= now && carriers.contains(it.port));
        if has_timed_out && self.fallback == Fallback::Idle {
            // The partner has been silent for long enough already.
            self.fallback = Fallback::At(now);
        }
        for member in
            self.members.iter_mut().filter(|it| it.expires_at <= now || !carriers.contains(it.port))
        {
            member.heard = None;
            member.expires_at = Instant::NEVER;
        }
        // Our own system as the partner is a cable between two of our ports.
        let partners = || {
            self.members.iter().filter_map(Member::partner).filter(|it| it.lag_id.system != system)
        };
        // One that has said goodbye, or will not aggregate, must not keep the others out.
        let wants_lag = |it: &End| it.state & pdu::AGGREGATES != 0;
        let any_wants_lag = partners().any(|it| wants_lag(&it));
        let choices =
            || partners().filter(|it| wants_lag(it) || !any_wants_lag).map(|it| it.lag_id);
        self.partner = self
            .partner
            .filter(|&chosen| choices().any(|it| it == chosen))
            .or_else(|| choices().next());
        let lone = self.fall_back(may_fall_back, carriers, now);
        let mut is_first = true;
        for at in 0..self.members.len() {
            let ours = self.ours(system, self.members[at].port);
            let member = &mut self.members[at];
            let joins = |it: End| {
                Some(it.lag_id) == self.partner && (is_first || it.state & pdu::AGGREGATES != 0)
            };
            let is_chosen = member.partner().is_some_and(joins);
            let before = member.state;
            is_first &= !is_chosen;
            member.is_fallback = lone == Some(member.port);
            member.update_state(
                ours,
                &self.settings,
                carriers.contains(member.port),
                is_chosen,
                now,
            );
            if member.state != before {
                tell(member.port, member.state);
            }
        }
    }

    /// The member to use for want of LACP, if any. With two, a plain bridge there would make a loop.
    fn fall_back(&mut self, may: bool, carriers: PortSet, now: Instant) -> Option<PortNumber> {
        let usable = || self.members.iter().map(|it| it.port).filter(|&it| carriers.contains(it));
        let hears_lacp = self.members.iter().any(|it| it.heard.is_some());
        let first = usable().next().filter(|_| may && !hears_lacp);
        self.fallback = match (self.fallback, first) {
            (_, None) => Fallback::Idle,
            (Fallback::Idle, _) => Fallback::At(now + FALLBACK_AFTER),
            (Fallback::At(time), _) if now < time => Fallback::At(time),
            // A server may be booting over it.
            (Fallback::On(chosen), _) if usable().any(|it| it == chosen) => Fallback::On(chosen),
            (_, Some(first)) => Fallback::On(first),
        };
        if let Fallback::On(chosen) = self.fallback { Some(chosen) } else { None }
    }

    fn ports_in(&self, states: &[MemberState]) -> PortSet {
        self.members.iter().filter(|it| states.contains(&it.state)).map(|it| it.port).collect()
    }
}

impl Aggregators {
    /// Starts with no LAG. `system` is the id that partners see.
    pub fn new(system: SwitchId) -> Self {
        Self {
            system,
            lags: Vec::new(),
            with_fallback: PortSet::EMPTY,
            answers: Vec::new(),
            farewells: Vec::new(),
        }
    }

    /// Says which LAGs may fall back, by their first ports. Call [`Aggregators::advance`] next.
    pub(crate) fn allow_fallback(&mut self, leads: PortSet) {
        self.with_fallback = leads;
    }

    /// Whether no LAG is configured.
    pub fn is_empty(&self) -> bool {
        self.lags.is_empty()
    }

    /// Applies new settings. A member that stays in its LAG stays in use.
    pub fn configure(&mut self, settings: &[LagSettings]) {
        let lag = |settings: &LagSettings| {
            let old = self.lags.iter().find(|old| old.settings.ports[0] == settings.ports[0]);
            let member = |&port: &PortNumber| {
                let kept = old.and_then(|old| old.members.iter().find(|it| it.port == port));
                kept.cloned().unwrap_or_else(|| Member::new(port))
            };
            Aggregator {
                members: settings.ports.iter().map(member).collect(),
                partner: old.and_then(|old| old.partner),
                fallback: old.map(|old| old.fallback).unwrap_or_default(),
                settings: settings.clone(),
            }
        };
        let lags = settings.iter().map(lag).collect();
        for old in std::mem::replace(&mut self.lags, lags) {
            let new = settings.iter().find(|new| new.ports[0] == old.settings.ports[0]);
            for member in &old.members {
                if !new.is_some_and(|new| new.lacp != Lacp::Off && new.ports.contains(&member.port))
                {
                    self.farewells.extend(member.farewell().map(|ends| (member.port, ends)));
                }
            }
        }
    }

    /// Tells a member's partner that the member is going out of use. Call it while it has its carrier.
    pub fn say_goodbye(&mut self, port: PortNumber) {
        let member = self.lags.iter().flat_map(|lag| &lag.members).find(|it| it.port == port);
        self.farewells.extend(member.and_then(Member::farewell).map(|ends| (port, ends)));
    }

    /// Does not blame a partner for frames that we may have lost. `congested_at` is when a member
    /// last had more frames than it could take.
    pub fn excuse_congestion(
        &mut self,
        now: Instant,
        congested_at: impl Fn(PortNumber) -> Instant,
    ) {
        for lag in &mut self.lags {
            for member in lag.members.iter_mut().filter(|member| member.expires_at <= now) {
                member.give_credit(congested_at(member.port), &lag.settings);
            }
        }
    }

    /// Takes a frame that the punt stage has trapped for LACP. Call [`Aggregators::advance`] next.
    pub fn handle_frame(
        &mut self,
        port: PortNumber,
        frame: &[u8],
        now: Instant,
    ) -> Result<(), WireError> {
        for lag in self.lags.iter_mut().filter(|lag| lag.settings.lacp != Lacp::Off) {
            let Some(member) = lag.members.iter_mut().find(|it| it.port == port) else { continue };
            match pdu::parse(frame)? {
                Pdu::Lacp { actor, partner } => member.hear(actor, partner, &lag.settings, now),
                Pdu::Marker if member.may_send(now) => self.answers.push((port, frame.to_vec())),
                Pdu::Marker | Pdu::Other => {}
            }
        }
        Ok(())
    }

    /// Updates every member's state, and calls `tell` for each that changes.
    pub fn advance(
        &mut self,
        carriers: PortSet,
        now: Instant,
        mut tell: impl FnMut(PortNumber, MemberState),
    ) {
        for lag in self.lags.iter_mut() {
            // A passive member falls silent with its partner, which may still hear us and use it.
            for member in lag.members.iter().filter(|it| it.expires_at <= now) {
                if lag.settings.lacp == Lacp::Passive && carriers.contains(member.port) {
                    self.farewells.extend(member.farewell().map(|ends| (member.port, ends)));
                }
            }
            let may_fall_back = self.with_fallback.contains(lag.settings.ports[0]);
            lag.update_state(self.system, carriers, may_fall_back, now, &mut tell);
        }
    }

    /// Hands over the LACP frames and marker responses that are due.
    pub fn poll_transmit(
        &mut self,
        now: Instant,
        address: impl Fn(PortNumber) -> MacAddr,
        mut send: impl FnMut(PortNumber, &[u8]),
    ) {
        for (port, (actor, partner)) in self.farewells.drain(..) {
            send(port, &pdu::lacp(address(port), actor, partner));
        }
        for (port, marker) in self.answers.drain(..) {
            send(port, &pdu::marker_response(address(port), &marker));
        }
        for lag in &mut self.lags {
            for at in 0..lag.members.len() {
                let port = lag.members[at].port;
                let ours = lag.ours(self.system, port);
                if let Some(frame) =
                    lag.members[at].take_frame(ours, &lag.settings, address(port), now)
                {
                    send(port, &frame);
                }
            }
        }
    }

    /// When a frame is next due, or a partner times out.
    pub fn wake_at(&self) -> Instant {
        if !self.farewells.is_empty() {
            return Instant::ZERO;
        }
        let members = self.lags.iter().flat_map(|lag| &lag.members);
        let fallbacks = self.lags.iter().filter_map(|lag| match lag.fallback {
            Fallback::At(time) => Some(time),
            _ => None,
        });
        let times = members.map(|it| it.expires_at.min(it.next_frame_at())).chain(fallbacks);
        times.fold(Instant::NEVER, Instant::min)
    }

    /// What the forwarding path must know of the LAGs now.
    pub fn lag_map(&self) -> LagMap {
        self.lag_map_avoiding(PortSet::EMPTY)
    }

    /// The same, where a LAG sends on these members only if it has no others.
    pub(crate) fn lag_map_avoiding(&self, avoided: PortSet) -> LagMap {
        let mut lag_map = LagMap::default();
        for lag in &self.lags {
            let active = lag.ports_in(&[MemberState::Active]);
            let preferred = Some(active - avoided).filter(|ports| !ports.is_empty());
            lag_map.add(&lag.settings.ports, preferred.unwrap_or(active));
            lag_map.collecting =
                lag_map.collecting | lag.ports_in(&[MemberState::Collecting, MemberState::Active]);
        }
        lag_map
    }

    /// Whether LACP knows of no other partner than this system, in the LAG that a port stands for.
    pub(crate) fn has_no_partner_but(&self, lead: PortNumber, system: SwitchId) -> bool {
        let lag = self.lags.iter().find(|lag| lag.settings.ports[0] == lead);
        lag.and_then(|lag| lag.partner).is_none_or(|partner| partner.system == system)
    }

    /// The state of every member.
    pub fn rows(&self) -> Vec<MemberRow> {
        let members = self
            .lags
            .iter()
            .flat_map(|lag| lag.members.iter().map(move |member| (&lag.settings, member)));
        let rows = members.map(|(lag, member)| MemberRow {
            lag: lag.ports[0],
            port: member.port,
            lacp: lag.lacp,
            state: member.state,
            partner: member.partner().map(|it| it.lag_id.system),
            partner_key: member.partner().map(|it| it.lag_id.key),
            partner_port: member.partner().map(|it| it.port),
        });
        rows.collect()
    }
}
