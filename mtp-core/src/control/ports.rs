//! From devices' links, by way of the LAGs that some of them form, to the engine's ports.

use super::{ControlPlane, Event};
use crate::protocols::{lacp, mtp::engine::Status};
use crate::types::{Instant, MacAddr, PortNumber};

impl ControlPlane {
    /// Says that a port has a device with this address. It starts without carrier.
    pub fn attach(&mut self, port: PortNumber, address: MacAddr, now: Instant) {
        self.engine.set_port_address(port, address);
        self.links.addresses[port.index()] = address;
        self.links.detached.remove(port);
        self.set_carrier(port, false, now);
    }

    /// Says that a port's device is gone.
    pub fn detach(&mut self, port: PortNumber, now: Instant) {
        self.links.detached.insert(port);
        self.follow_link_state(port, now);
    }

    /// Says whether a port's device has a carrier.
    pub fn set_carrier(&mut self, port: PortNumber, up: bool, now: Instant) {
        self.links.carriers.set(port, up);
        self.follow_link_state(port, now);
    }

    /// Takes a port down, or brings it up. A LAG's member says goodbye to its partner. After that, a
    /// port that is down sends nothing, and heeds nothing.
    pub fn set_down(&mut self, port: PortNumber, down: bool, now: Instant) {
        if down {
            self.lacp.say_goodbye(port);
            self.surroundings.lldp.say_goodbye(port, now);
        }
        self.links.down.set(port, down);
        self.follow_link_state(port, now);
    }

    /// Whether the operator has taken a port down.
    pub fn is_down(&self, port: PortNumber) -> bool {
        self.links.down.contains(port)
    }

    /// Takes a port out of use and tells its neighbour so, or puts it back.
    pub fn set_drained(&mut self, port: PortNumber, drained: bool, now: Instant) {
        if !drained && self.engine.status(port) != Some(Status::Drained) {
            self.border.resume(&mut self.engine, port, now);
        }
        self.engine.set_drained(port, drained, now);
    }

    /// Ends a drain. Unlike [`Self::set_drained`], it clears no guard, and a link stays a link.
    pub fn end_drain(&mut self, port: PortNumber, now: Instant) {
        self.engine.end_drain(port, now);
    }

    /// Says that a port can send nothing, which may be known before its carrier is reported lost.
    pub fn handle_send_failure(&mut self, port: PortNumber, now: Instant) {
        // A LAG's other members may work, and this one's carrier will soon be reported.
        if !self.snapshot().lag_map().members.contains(port) {
            self.engine.handle_send_failure(port, now);
        }
    }

    /// Configures the other protocols from the engine's settings.
    pub(super) fn follow_settings(&mut self, now: Instant) {
        let were_set_aside = self.snapshot().lag_map().members | self.links.mirrors;
        let settings = self.engine.settings();
        self.links.mirrors = settings.mirrors.iter().map(|mirror| mirror.to).collect();
        self.classic.configure(settings);
        self.lacp.configure(&settings.lags);
        self.border.follow_ports(&mut self.engine, now);
        self.beats.note_news(now);
        self.advance_lacp(now);
        self.update_lag_map(now);
        for port in (were_set_aside | self.links.mirrors).iter() {
            self.tell_engine(port, now);
        }
    }

    fn follow_link_state(&mut self, port: PortNumber, now: Instant) {
        if !self.links.working().contains(port) {
            self.beats.forget(port);
        }
        self.surroundings.lldp.set_link(port, self.links.working().contains(port), now);
        self.beats.note_news(now);
        self.advance_lacp(now);
        self.tell_engine(port, now);
    }

    #[inline]
    pub(super) fn advance_lacp(&mut self, now: Instant) {
        let events_before = self.events.len();
        self.lacp.advance(self.links.working(), now, |port, state| {
            self.events.push_back(Event::Lacp(lacp::Event::Member { port, state }));
        });
        if self.events.len() > events_before {
            self.update_lag_map(now);
        }
    }

    pub(super) fn update_lag_map(&mut self, now: Instant) {
        self.beats.note_news(now);
        let lag_map = self.lacp.lag_map_avoiding(self.beats.avoided());
        if lag_map != *self.snapshot().lag_map() {
            let members = lag_map.members;
            self.steering.lag_map.clone_from(&lag_map);
            self.engine.snapshot_mut().set_lag_map(lag_map);
            for port in members.iter() {
                self.tell_engine(port, now);
            }
        }
    }

    fn tell_engine(&mut self, port: PortNumber, now: Instant) {
        let down_reason = self.links.down_reason(port, self.snapshot().lag_map());
        // The reason first, so that the port never passes through a status that is not true.
        if let Some(reason) = down_reason {
            self.engine.set_down_reason(port, reason, now);
            self.border.forget(port, now);
        }
        self.engine.handle_carrier(port, down_reason.is_none(), now);
    }
}
