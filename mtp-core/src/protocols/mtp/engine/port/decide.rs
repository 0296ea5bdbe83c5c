//! A port's status, and the quarantine of a link that comes up.

use super::{LISTEN, Port};
use crate::protocols::mtp::engine::{Gate, Status};
use crate::protocols::mtp::wire::PortState;
use crate::settings::Timers;
use crate::types::{Instant, PortId, Role};
use std::time::Duration;

/// How many hellos must come in a row before a link leaves quarantine.
const HELLOS_TO_TRUST: u32 = 3;
/// A link is forgiven one flap for each such time that it stays up.
const FLAP_DECAY: Duration = Duration::from_secs(5);
/// Each flap after the first makes the quarantine this many times as long.
const FLAP_PENALTY: f64 = 1.5;
/// The most flaps that are held against a link.
const MAX_FLAPS: u32 = 24;

impl Port {
    /// Works out the port's status. Also sets the time at which the answer may change by itself.
    pub fn decide(&mut self, us: PortId, timers: &Timers, now: Instant) -> Status {
        self.update_at = Instant::NEVER;
        self.old.is_held = false;
        if !self.carrier {
            return self.down_status;
        }
        let bridge_until = self.old.expire(now);
        let role = self.role();
        match &self.peers[..] {
            [] if role != Role::Host => {}
            [peer]
                if role != Role::Host && peer.role != Role::Host && peer.id.switch != us.switch =>
            {
                if !self.is_link {
                    self.is_link = true;
                    self.was_link = true;
                    self.start_quarantine(now);
                }
            }
            _ => {
                self.is_link = false;
                if std::mem::take(&mut self.was_link) {
                    self.listen_until = self.listen_until.min(now + LISTEN);
                }
            }
        }
        let deadlines =
            self.peers.iter().map(|peer| peer.deadline(self.is_link, timers.dead_after));
        self.update_at = deadlines.fold(bridge_until, Instant::min);
        let role = self.settings.role;
        let trouble = self.trouble;
        match trouble {
            _ if self.drained => Status::Drained,
            _ if self.is_tripped => Status::BpduGuard,
            Some((reason @ (Status::WrongKey | Status::Unproved), until))
                if self.peers.is_empty() && self.is_before(until, now) =>
            {
                reason
            }
            _ if self.is_link => self.decide_link(timers, now),
            Some((reason, until)) if self.is_before(until, now) => reason,
            _ if role == Role::Switch => Status::NoSwitch,
            _ if role == Role::Auto && self.is_before(self.listen_until, now) => Status::Listening,
            _ => self.decide_hosts(),
        }
    }

    /// Works out the status of a port that only spanning tree could keep from serving hosts.
    fn decide_hosts(&mut self) -> Status {
        self.old.is_held = self.old.gate.is_some_and(|gate| gate != Gate::Open);
        match self.old.gate {
            Some(Gate::Discarding) => Status::Listening,
            Some(Gate::Guarded) => Status::BpduGuard,
            _ if self.peers.is_empty() => Status::Hosts,
            _ => Status::Shared,
        }
    }

    /// The state that its hellos report.
    pub fn on_wire(&self) -> PortState {
        // No other port need make way for it before spanning tree has opened it.
        let is_gated = self.old.gate.is_some_and(|gate| gate != Gate::Open);
        if self.old.is_held || is_gated && self.status == Status::Listening {
            PortState::Down
        } else {
            self.status.on_wire()
        }
    }

    /// Notes that an old bridge has agreed that the port may forward. It has then blocked the way by
    /// which other ports were heard, and may already depend on this one.
    pub fn note_bridge_agrees(&mut self, now: Instant) {
        self.listen_until = self.listen_until.min(now);
        for peer in &mut self.peers {
            peer.crossing.hellos = 0;
        }
    }

    /// Works out the status of a port that has heard a switch.
    fn decide_link(&mut self, timers: &Timers, now: Instant) -> Status {
        let was_silent =
            matches!(self.status, Status::Silent | Status::WrongKey | Status::Unproved);
        if was_silent && !self.beats.is_forgiven {
            self.start_quarantine(now);
        }
        let Some(peer) = self.peers.first() else {
            if self.beats.is_forgiven {
                self.note_link_lost(now);
            }
            return Status::Silent;
        };
        if self.beats.is_silent {
            return Status::Silent;
        }
        let steady = peer.in_a_row >= HELLOS_TO_TRUST;
        let agreed = peer.state == PortState::Ready && peer.heard_us == Some(self.nonce);
        let is_down = peer.state == PortState::Down;
        self.trusted |= self.is_reunited(now);
        if !self.trusted {
            let damped =
                timers.quarantine.mul_f64(FLAP_PENALTY.powi(self.flaps.saturating_sub(1) as i32));
            let until = self.since + damped.min(timers.max_quarantine.max(timers.quarantine));
            self.trusted = !self.is_before(until, now) && steady;
        }
        if !self.trusted {
            Status::Quarantine
        } else if agreed {
            Status::Up
        } else if is_down {
            Status::NeighbourDown
        } else {
            Status::Waiting
        }
    }

    /// Whether a time is still to come. If so, the port's state is updated then.
    fn is_before(&mut self, time: Instant, now: Instant) -> bool {
        if now < time {
            self.update_at = self.update_at.min(time);
        }
        now < time
    }

    fn start_quarantine(&mut self, now: Instant) {
        self.since = now;
        self.trusted = false;
        self.beats.is_forgiven = false;
        for peer in self.peers.iter_mut() {
            peer.in_a_row = peer.in_a_row.min(1);
        }
    }

    pub fn note_link_up(&mut self, now: Instant) {
        self.since = now;
        self.parting = None;
        self.old.has_spoken = false;
        self.beats.is_forgiven = false;
    }

    /// For how long its link has been up.
    pub fn link_age(&self, now: Instant) -> Duration {
        now - self.since
    }

    /// Counts a flap, and puts the link back into quarantine.
    pub fn note_link_lost(&mut self, now: Instant) {
        let decays = (now - self.since).as_nanos() / FLAP_DECAY.as_nanos();
        let forgiven = decays.min(MAX_FLAPS.into()) as u32;
        self.flaps = (self.flaps.saturating_sub(forgiven) + 1).min(MAX_FLAPS);
        self.start_quarantine(now);
    }
}
