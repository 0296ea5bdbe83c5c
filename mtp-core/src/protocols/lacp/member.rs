//! One member's side of LACP.

use super::pdu::{self, End};
use crate::datapath::meter::RateLimit;
use crate::settings::{Lacp, LacpRate, LagSettings};
use crate::types::{Instant, MacAddr, PortNumber};
use serde::{Deserialize, Serialize};
use std::{fmt, time::Duration};

const FAST: Duration = Duration::from_secs(1);
const SLOW: Duration = Duration::from_secs(30);
/// A partner is given up after this many intervals of silence.
const MISSED_FRAMES: u32 = 3;
/// The standard allows a port ten frames a second.
const SENDING: RateLimit = RateLimit::new(5, 5);

/// Whether a LAG member is in use, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MemberState {
    /// Its link is down.
    NoCarrier,
    /// It hears no LACP.
    NoPartner,
    /// Its partner is not the one that the LAG has chosen.
    OtherPartner,
    /// Its partner is not in sync, or has yet to name this port rightly.
    Waiting,
    /// It takes frames in, and the partner does not yet.
    Collecting,
    /// It takes frames in and sends them.
    Active,
}

impl fmt::Display for MemberState {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::NoCarrier => "out of use: no carrier",
            Self::NoPartner => "out of use: it hears no LACP",
            Self::OtherPartner => "out of use: its partner is not the other members'",
            Self::Waiting => "out of use: the partner is not ready",
            Self::Collecting => "receives, and does not send yet",
            Self::Active => "in use",
        })
    }
}

#[derive(Clone, Debug)]
pub(super) struct Member {
    pub port: PortNumber,
    pub state: MemberState,
    /// What the partner last said of itself, and of us.
    pub heard: Option<(End, End)>,
    pub expires_at: Instant,
    /// It is in use for want of LACP.
    pub is_fallback: bool,
    /// What we last said.
    said: Option<End>,
    send_at: Instant,
    rate_limit_due: Instant,
}

fn timeout(lag: &LagSettings) -> Duration {
    MISSED_FRAMES * if lag.rate == LacpRate::Fast { FAST } else { SLOW }
}

impl Member {
    pub fn new(port: PortNumber) -> Self {
        Self {
            port,
            state: MemberState::NoCarrier,
            heard: None,
            expires_at: Instant::NEVER,
            is_fallback: false,
            said: None,
            send_at: Instant::NEVER,
            rate_limit_due: Instant::ZERO,
        }
    }

    pub fn hear(&mut self, partner: End, of_us: End, lag: &LagSettings, now: Instant) {
        self.expires_at = now + timeout(lag);
        let is_news =
            self.heard.replace((partner, of_us)).is_none_or(|(before, _)| before != partner);
        if is_news || self.said != Some(of_us) {
            self.send_at = now;
        }
    }

    /// Counts the partner's silence only from `until`.
    pub fn give_credit(&mut self, until: Instant, lag: &LagSettings) {
        self.expires_at = self.expires_at.max(until + timeout(lag));
    }

    /// The two ends of a last frame, which has the partner stop using the member at once. None if
    /// the partner has been told nothing.
    pub fn farewell(&self) -> Option<(End, End)> {
        let said = self.said?;
        let actor = End { state: said.state & (pdu::ACTIVE | pdu::FAST), ..said };
        Some((actor, self.partner()?))
    }

    pub fn partner(&self) -> Option<End> {
        self.heard.map(|(partner, _)| partner)
    }

    /// `ours` has no state yet. `is_chosen` says that its partner is the LAG's.
    pub fn update_state(
        &mut self,
        ours: End,
        lag: &LagSettings,
        has_carrier: bool,
        is_chosen: bool,
        now: Instant,
    ) {
        let knows_us = |of_us: End| End { state: ours.state, ..of_us } == ours;
        self.state = match self.heard {
            _ if !has_carrier => MemberState::NoCarrier,
            _ if lag.lacp == Lacp::Off || self.is_fallback => MemberState::Active,
            None => MemberState::NoPartner,
            Some(_) if !is_chosen => MemberState::OtherPartner,
            Some((partner, of_us)) if partner.state & pdu::IN_SYNC == 0 || !knows_us(of_us) => {
                MemberState::Waiting
            }
            Some((partner, _)) if partner.state & pdu::COLLECTING == 0 => MemberState::Collecting,
            Some(_) => MemberState::Active,
        };
        let is_asked = self.partner().is_some_and(|partner| partner.state & pdu::ACTIVE != 0);
        if !has_carrier || !(lag.lacp == Lacp::Active || lag.lacp == Lacp::Passive && is_asked) {
            self.said = None;
            self.send_at = Instant::NEVER;
        } else if self.said != Some(self.actor(ours, lag)) {
            self.send_at = self.send_at.min(now);
        }
    }

    fn actor(&self, ours: End, lag: &LagSettings) -> End {
        let progress = match self.state {
            _ if self.is_fallback => pdu::DEFAULTED,
            MemberState::NoCarrier | MemberState::NoPartner => pdu::DEFAULTED | pdu::EXPIRED,
            MemberState::OtherPartner => 0,
            MemberState::Waiting => pdu::IN_SYNC,
            MemberState::Collecting => pdu::IN_SYNC | pdu::COLLECTING,
            MemberState::Active => pdu::IN_SYNC | pdu::COLLECTING | pdu::DISTRIBUTING,
        };
        let active = u8::from(lag.lacp == Lacp::Active);
        let fast = u8::from(lag.rate == LacpRate::Fast);
        End {
            state: pdu::AGGREGATES | (active * pdu::ACTIVE) | (fast * pdu::FAST) | progress,
            ..ours
        }
    }

    pub fn next_frame_at(&self) -> Instant {
        self.send_at.max(SENDING.next(self.rate_limit_due))
    }

    /// Whether a frame may go now, which it then counts.
    pub fn may_send(&mut self, now: Instant) -> bool {
        let Some(due) = SENDING.admit(self.rate_limit_due, now) else { return false };
        self.rate_limit_due = due;
        true
    }

    pub fn take_frame(
        &mut self,
        ours: End,
        lag: &LagSettings,
        source: MacAddr,
        now: Instant,
    ) -> Option<Vec<u8>> {
        if self.send_at > now || !self.may_send(now) {
            return None;
        }
        let actor = self.actor(ours, lag);
        let partner = self.partner();
        let is_slow = partner.is_some_and(|partner| partner.state & pdu::FAST == 0);
        self.said = Some(actor);
        self.send_at = now + if is_slow { SLOW } else { FAST };
        Some(pdu::lacp(source, actor, partner.unwrap_or_default()))
    }
}
