//! When a port sends a hello, and what that says.

use super::{MAX_EARLY_HELLOS, Port};
use crate::protocols::mtp::engine::Status;
use crate::protocols::mtp::wire::{Heard, Hello, VlanList};
use crate::settings::Settings;
use crate::types::Instant;
use std::time::Duration;

/// The longest time between hellos on a port that is not a switch link that is up.
const HOST_HELLO: Duration = Duration::from_millis(100);
/// The same on a port that leaves its whole segment to others, and so can be part of no loop.
const STANDBY_HELLO: Duration = Duration::from_millis(400);

impl Port {
    /// Asks for a hello ahead of its time, if another MTP port is there to hear it.
    pub fn want_hello(&mut self) {
        self.hello_wanted |= self.carrier && !self.peers.is_empty();
    }

    /// Lets enough hellos go ahead of their time for the link to come up at once.
    pub fn allow_handshake(&mut self) {
        self.early_hellos = MAX_EARLY_HELLOS;
    }

    /// Has a port that may have left standby send hellos at the usual rate again.
    pub fn leave_standby(&mut self, now: Instant) {
        if self.carrier {
            self.hello_at = self.hello_at.min(now + HOST_HELLO);
        }
    }

    /// Asks for a hello for a port that is heard but not yet believed.
    pub fn want_hello_for_stranger(&mut self) {
        self.hello_wanted = true;
    }

    /// When the next hello is due. A hello may promise that the port is blocked, so it waits for
    /// the snapshot as records do. The regular hellos of a link that is up promise nothing, and
    /// never wait.
    pub fn next_hello(&self, confirmed: bool) -> Instant {
        if confirmed && self.hello_wanted && self.early_hellos > 0 && self.carrier {
            Instant::ZERO
        } else if !confirmed && self.status != Status::Up {
            Instant::NEVER
        } else {
            self.hello_at
        }
    }

    /// The hello to send now.
    pub fn take_hello<'a>(
        &'a mut self,
        switch: &'a Settings,
        vlan_groups: u64,
        shortest: &'a VlanList<'static>,
        now: Instant,
    ) -> Hello<'a> {
        self.early_hellos = if self.hello_at <= now {
            (self.early_hellos + 1).min(MAX_EARLY_HELLOS)
        } else {
            self.early_hellos - 1
        };
        // A slow link states its own interval from the start, since it may come up at any moment.
        let usual = if self.is_standby() { STANDBY_HELLO } else { HOST_HELLO };
        let interval =
            if self.is_link && !self.peers.is_empty() { switch.timers.hello } else { usual };
        self.hello_at =
            now + if self.status == Status::Up { interval } else { interval.min(usual) };
        self.hello_wanted = false;
        self.sequence = self.sequence.wrapping_add(1);
        // Hosts are not told, and with many ports heard there would be no room.
        let tells_all = self.is_link && self.peers.len() <= 1;
        Hello {
            role: self.role(),
            state: self.on_wire(),
            sequence: self.sequence,
            interval,
            untagged: self.settings.untagged,
            groups: vlan_groups,
            heard: self.peers.iter().map(|peer| Heard { id: peer.id, nonce: peer.nonce }).collect(),
            vlans: self.vlan_list.borrowed(),
            name: if tells_all { switch.name.as_bytes() } else { &[] },
            tpid: self.settings.tagging.tpid().unwrap_or(0),
            shortest: if tells_all { shortest.borrowed() } else { VlanList::default() },
            freshness: None,
        }
    }
}
