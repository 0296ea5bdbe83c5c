//! Spares a link its quarantine when the neighbour has said goodbye, and has only restarted.

use super::port::Port;
use crate::protocols::mtp::wire::PortState;
use crate::types::{Instant, PortId};
use std::time::Duration;

/// After a longer absence, nothing is known of the cable any more.
const LONGEST_ABSENCE: Duration = Duration::from_secs(10);

/// A restart counts as a flap, which only time forgives. With more than these, the link is damped.
const MAX_FLAPS_WELCOMED: u32 = 5;

/// A neighbour that has closed a link that was up.
#[derive(Clone, Copy, Debug)]
pub(super) struct Parting {
    neighbour: PortId,
    boot: u64,
    at: Instant,
    /// It has restarted, and our hellos tell it that it needs no quarantine.
    is_back: bool,
}

impl Port {
    /// Call it when a link has been lost.
    pub(super) fn note_parting(&mut self, now: Instant) {
        let peer = self.peers.first().filter(|it| self.carrier && it.state == PortState::Down);
        self.parting = peer.and_then(|peer| {
            Some(Parting { neighbour: peer.id, boot: peer.extras.boot?, at: now, is_back: false })
        });
    }

    pub(super) fn welcomes_back(&self) -> bool {
        self.parting.is_some_and(|it| it.is_back)
    }

    /// Whether one end has just restarted, and the other knows the link to be sound.
    pub(super) fn is_reunited(&mut self, now: Instant) -> bool {
        let Some(peer) = self.peers.first() else { return false };
        let Some(parting) = &mut self.parting else {
            return peer.extras.welcomes_back && self.flaps == 0;
        };
        let was_back = parting.is_back;
        parting.is_back = peer.id == parting.neighbour
            && peer.extras.boot.is_some_and(|boot| boot != parting.boot)
            && now - parting.at < LONGEST_ABSENCE
            && self.flaps <= MAX_FLAPS_WELCOMED;
        if parting.is_back && !was_back {
            self.allow_handshake();
        }
        self.welcomes_back()
    }
}
