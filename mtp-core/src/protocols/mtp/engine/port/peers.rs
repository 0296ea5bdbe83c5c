//! The other MTP ports that a port hears, and when it gives them up.

use super::Port;
use crate::protocols::mtp::engine::{Silence, Status, peer::Peer};
use crate::protocols::mtp::wire::{Extras, Hello, MAX_HEARD, PortState, Sender};
use crate::types::{Instant, PortId, VlanId};
use std::time::Duration;

/// The least MTU that MTP's own frames are made to fit.
const NARROWEST_LINK: u16 = 1280;

impl Port {
    /// Takes in a hello, which is a copy if it has a `vlan`. Returns whether it says anything new,
    /// or None if it was overtaken.
    pub fn hear(
        &mut self,
        us: PortId,
        from: Sender,
        hello: &Hello<'_>,
        extras: Extras,
        vlan: Option<VlanId>,
        now: Instant,
    ) -> Option<bool> {
        let role = self.role();
        let known = self.peers.iter().position(|peer| peer.id == from.id);
        let (at, news) = match known {
            Some(at) => {
                let renewed = self.peers[at].nonce != from.nonce;
                let resized = self.peers[at].extras.mtu != extras.mtu;
                let news = self.peers[at].hear(us, from, hello, now)?;
                self.hello_wanted |= renewed;
                (at, news || resized)
            }
            None if self.add_peer(us, Peer::new(us, from, hello, now), now) => {
                (self.peers.len() - 1, true)
            }
            None => return Some(true),
        };
        let peer = &mut self.peers[at];
        // It has missed our last hello, and waits for the link.
        self.hello_wanted |=
            extras.beats.is_some_and(|it| it.forgives) && peer.heard_us != Some(self.nonce);
        peer.extras = extras;
        let is_down = peer.state == PortState::Down;
        peer.crossing.hellos = if is_down { 0 } else { peer.crossing.hellos.saturating_add(1) };
        peer.crossing.is_untagged |= vlan.is_none();
        peer.crossing.vlan = vlan;
        self.compare_speakers(at, now);
        self.hello_wanted |= role != self.role();
        Some(news)
    }

    /// Adds a peer at the end of the list, if there is room. Toward old bridges the lowest ids have
    /// it, since spanning tree is about to part the ports.
    fn add_peer(&mut self, us: PortId, peer: Peer, now: Instant) -> bool {
        if self.peers.len() == MAX_HEARD {
            if !self.is_border() {
                self.note_trouble(Status::Crowded, now);
                return false;
            }
            self.end_trouble(Status::Crowded);
            let highest = (0..MAX_HEARD).max_by_key(|&at| self.peers[at].id);
            let Some(at) = highest.filter(|&at| peer.id < self.peers[at].id) else {
                self.give_way_to_stranger(us, &peer, now);
                return false;
            };
            let evicted = self.peers.remove(at);
            self.give_way_to_stranger(us, &evicted, now);
        }
        self.peers.push(peer);
        self.segment.stirred_at = Some(now);
        self.want_hello();
        true
    }

    /// The MTUs of this end and of the other end of a link, if they are known to differ.
    pub fn unequal_mtus(&self) -> Option<(u16, u16)> {
        let theirs = self.peers.first()?.extras.mtu?;
        (theirs != self.settings.mtu).then_some((self.settings.mtu, theirs))
    }

    /// The MTU that MTP's own frames keep to on a link.
    pub fn link_mtu(&self) -> u16 {
        let theirs = self.peers.first().and_then(|peer| peer.extras.mtu);
        self.settings.mtu.min(theirs.unwrap_or(u16::MAX)).max(NARROWEST_LINK)
    }

    /// Forgets what has been silent for too long. We were held up for `late` ourselves. Returns
    /// whether a port is gone that may be serving hosts.
    pub fn expire(&mut self, now: Instant, late: Duration, dead_after: u32) -> bool {
        let is_link = self.is_link;
        let rivals = self.rivals().count();
        self.peers.retain_mut(|peer| {
            peer.excuse(late, now);
            let is_kept = now < peer.deadline(is_link, dead_after);
            if !is_kept && !self.beats.is_silent {
                self.silence = Silence { time: now - peer.heard_at, by_beats: false };
            }
            is_kept
        });
        let has_lost_rival = self.rivals().count() < rivals;
        if has_lost_rival {
            self.segment.stirred_at = Some(now);
        }
        has_lost_rival
    }
}
