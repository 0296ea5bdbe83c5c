//! The border with spanning tree. It joins that protocol, and the relay of BPDUs, to the engine.

mod announce;
mod cut_off;
mod frames;
mod relay;

pub(super) use announce::announcement;
pub(super) use frames::{as_sent_by, untag};

use crate::datapath::bridge::DropReason;
use crate::datapath::bridge::punt::{self, BPDU_ADDRESS};
use crate::datapath::fdb::FdbHandle;
use crate::protocols::mtp::engine::{BorderRule, Engine, Gate, Status};
use crate::protocols::mtp::wire::{LONGEST_BPDU, Relay};
use crate::protocols::stp::{Bpdu, Event, SpanningTree, State, StpRow};
use crate::settings::{self, StpSettings, Tagging};
use crate::types::{Instant, MacAddr, PortId, PortNumber, PortSet, SwitchId, VlanId, VlanSet};
use announce::Announcer;
use relay::BpduRelay;

#[derive(Clone, Debug)]
pub(super) struct Border {
    stp: SpanningTree,
    relay: BpduRelay,
    announcer: Announcer,
    roots: cut_off::Roots,
    /// When spanning tree next has work. It is kept, so that a failover need not ask.
    stp_at: Instant,
}

impl Border {
    pub fn new(id: SwitchId) -> Self {
        Self {
            stp: SpanningTree::new(id),
            relay: BpduRelay::default(),
            announcer: Announcer::default(),
            roots: cut_off::Roots::new(),
            stp_at: Instant::NEVER,
        }
    }

    pub fn configure(&mut self, engine: &mut Engine, settings: StpSettings, now: Instant) {
        self.stp.configure(settings, now);
        self.follow_ports(engine, now);
    }

    /// Call it when the engine has other ports.
    pub fn follow_ports(&mut self, engine: &mut Engine, now: Instant) {
        engine.set_stp_ports(self.stp.ports(), now);
        self.stp_at = now;
    }

    /// The operator has resumed a port. If it is cut off, the roots that it has lost are gone for good.
    pub fn resume(&mut self, engine: &mut Engine, port: PortNumber, now: Instant) {
        if self.roots.cut_off.contains(port) {
            self.roots.forget_lost();
            self.follow_ports(engine, now);
        }
    }

    /// Forgets whom a port has heard.
    pub fn forget(&mut self, port: PortNumber, now: Instant) {
        self.stp.forget(port);
        if self.stp.ports().contains(port) {
            self.stp_at = now;
        }
    }

    /// Takes a frame to a spanning tree's address, without its tag. `tag` is that tag's VLAN id, or 0.
    pub fn handle_bpdu(
        &mut self,
        engine: &mut Engine,
        number: PortNumber,
        frame: &[u8],
        tag: u16,
        now: Instant,
    ) -> Result<(), DropReason> {
        let snapshot = engine.snapshot();
        let port = engine.settings().port(number).ok_or(DropReason::PortClosed)?;
        let speaks_stp = self.stp.ports().contains(number);
        let is_link = engine.status(number) == Some(Status::Up);
        let serves_hosts = snapshot.host_ports().contains(number);
        if port.bpdu != settings::Bpdu::Flood && !speaks_stp && !is_link {
            // The punt stage has counted those that trip a guard.
            return if serves_hosts || engine.status(number) == Some(Status::BpduGuard) {
                engine.handle_bpdu(number, now).or(Ok(()))
            } else {
                Err(DropReason::PortClosed)
            };
        }
        let is_for_domain =
            frame.starts_with(&BPDU_ADDRESS.0) && tag == 0 && port.tagging == Tagging::Customer;
        let is_taken =
            punt::is_taken(frame.starts_with(&BPDU_ADDRESS.0), tag != 0, number, snapshot);
        let vlan = VlanId::new(tag).or(port.untagged.filter(|_| tag == 0));
        if is_for_domain && (!is_link || engine.doubts_link(number, now)) {
            return self.handle_own_bpdu(engine, number, frame, now);
        }
        let vlan = vlan.filter(|&vlan| port.vlans.contains(vlan)).ok_or(DropReason::WrongVlan)?;
        let is_open = snapshot.open_ports(vlan).contains(number);
        if !is_open && !serves_hosts {
            return Err(DropReason::PortClosed);
        }
        let is_flooded = is_open && !is_taken;
        if let Ok(bpdu) = Bpdu::parse(frame) {
            if serves_hosts {
                engine.hear_old_bridge(number, None, now);
                self.stp.handle_bpdu(number, &bpdu, frame, now);
                self.stp_at = now;
            } else if is_taken {
                // A switch of release 0.1.0 has flooded it, and does nothing else about it.
                self.stp.handle_flooded(&bpdu, now);
                self.stp.heed_change(number, &bpdu, frame);
                self.stp_at = now;
            }
            if is_flooded && frame.starts_with(&BPDU_ADDRESS.0) {
                let snapshot = engine.snapshot();
                for port in
                    (snapshot.open_ports(vlan) & snapshot.host_ports()).without(number).iter()
                {
                    engine.note_bpdu_sent(port, bpdu.speaker(), None, now + bpdu.lifetime());
                }
            }
        }
        self.relay.for_vlan(engine, frame, vlan, number, is_flooded, now)
    }

    /// Takes an untagged BPDU of IEEE's, from the bridge that is next to a port.
    fn handle_own_bpdu(
        &mut self,
        engine: &mut Engine,
        number: PortNumber,
        frame: &[u8],
        now: Instant,
    ) -> Result<(), DropReason> {
        let bpdu = Bpdu::parse(frame).ok();
        if let Some(bpdu) = &bpdu {
            engine.hear_old_bridge(number, Some((bpdu.speaker(), bpdu.lifetime())), now);
            self.stp.handle_bpdu(number, bpdu, frame, now);
            self.stp_at = now;
        }
        if self.stp.ports().contains(number) {
            return bpdu.map(drop).ok_or(DropReason::BpduUnreadable);
        }
        let port = engine.border_ports().find(|port| port.number == number);
        let port = port.ok_or(DropReason::PortClosed)?;
        if frame.len() > LONGEST_BPDU {
            return Err(DropReason::BpduUnreadable);
        }
        let origin = PortId { switch: engine.id(), port: number };
        let relay = Relay { origin, native: port.native, hops: 0, bpdu: frame.to_vec() };
        let is_new = self.relay(engine, &relay, port.vlans, Some(number), now)?;
        if is_new { Ok(()) } else { Err(DropReason::BpduRepeated) }
    }

    /// Passes a BPDU on in the domain of these VLANs. Returns whether its bytes are new here.
    pub fn relay(
        &mut self,
        engine: &Engine,
        relay: &Relay,
        vlans: &VlanSet,
        from: Option<PortNumber>,
        now: Instant,
    ) -> Result<bool, DropReason> {
        // A neighbour must not make us send just any frame.
        if !relay.bpdu.starts_with(&BPDU_ADDRESS.0) || !punt::is_bpdu(&relay.bpdu, false) {
            return Err(DropReason::BpduUnreadable);
        }
        let is_new = self.relay.for_domain(engine, relay, vlans, from, now)?;
        if let Some(bpdu) = Bpdu::parse(&relay.bpdu).ok().filter(|_| is_new) {
            self.stp.handle_flooded(&bpdu, now);
            self.stp_at = self.stp_at.min(self.stp.wake_at());
        }
        Ok(is_new)
    }

    /// Runs spanning tree, and has the engine follow it.
    #[inline]
    pub fn advance(&mut self, engine: &mut Engine, addresses: &[MacAddr], now: Instant) {
        if engine.take_border_news() || self.stp_at <= now {
            for port in engine.take_joins().iter() {
                self.tell_of_join(engine, port, addresses[port.index()], now);
            }
            self.follow_engine(engine, now);
        }
    }

    /// Two parts that join make a new way inside the wire. RSTP blocks the old way, and takes only a port
    /// that opens for a topology change, so the old bridges would go on sending there.
    #[cold]
    fn tell_of_join(&mut self, engine: &Engine, port: PortNumber, source: MacAddr, now: Instant) {
        let bpdu = self.stp.notice(port, source).filter(|_| engine.keeps(BorderRule::TellOfJoin));
        if let Some((bpdu, settings)) = bpdu.zip(engine.settings().port(port)) {
            let origin = PortId { switch: engine.id(), port };
            let relay = Relay { origin, native: settings.untagged, hops: 0, bpdu };
            _ = self.relay(engine, &relay, &settings.vlans, None, now);
        }
    }

    #[inline(never)]
    fn follow_engine(&mut self, engine: &mut Engine, now: Instant) {
        let taken_over = engine.take_takeovers();
        if !taken_over.is_empty() && engine.keeps(BorderRule::Announce) {
            self.announcer.ask(&taken_over, now);
        }
        let changed_elsewhere = engine.take_changes();
        let ports = self.stp.ports();
        if !ports.is_empty() {
            self.roots.advance(engine, ports, now);
        }
        for port in ports.iter() {
            let is_cut_off = self.roots.cut_off.contains(port) && engine.keeps(BorderRule::CutOff);
            self.stp.set_cut_off(port, is_cut_off, now);
            if engine.status(port) == Some(Status::Drained) {
                self.stp.say_goodbye(port);
            }
            self.stp.set_enabled(port, engine.wants_stp(port) && !self.roots.is_starting(), now);
        }
        if !changed_elsewhere.is_empty() && engine.keeps(BorderRule::PassChanges) {
            self.stp.pass_change_on(ports_in(engine, &changed_elsewhere), None, now);
        }
        let changed = self.stp.advance(now);
        for port in changed.iter() {
            let vlans = vlans_of(engine, PortSet::only(port));
            self.stp.pass_change_on(ports_in(engine, &vlans), Some(port), now);
        }
        let opened = self.stp.take_edge_openings();
        if !opened.is_empty() {
            engine.flush_for_takeover(&vlans_of(engine, opened), now);
        }
        for port in ports.iter() {
            let gate = match self.stp.state(port) {
                State::Forwarding => Gate::Open,
                _ if !engine.keeps(BorderRule::Discard) => Gate::Open,
                State::RootGuard | State::Disputed | State::Backup => Gate::Guarded,
                _ => Gate::Discarding,
            };
            engine.set_gate(port, gate, self.stp.is_agreed(port), now);
        }
        if !changed.is_empty() {
            engine.flush_for_change(&vlans_of(engine, changed), now);
        }
        let roots_at = if ports.is_empty() { Instant::NEVER } else { self.roots.wake_at() };
        self.stp_at = self.stp.wake_at().min(roots_at);
    }

    /// Hands over the frames that are due. Call it only while the snapshot is confirmed.
    #[inline]
    pub fn poll_transmit(
        &mut self,
        engine: &mut Engine,
        fdb: FdbHandle<'_>,
        addresses: &[MacAddr],
        now: Instant,
        mut send: impl FnMut(PortNumber, &[u8]),
    ) {
        if self.stp_at <= now {
            self.send_bpdus(engine, addresses, now, &mut send);
        }
        if self.relay.wake_at() <= now {
            for (port, bpdu) in self.relay.transmit(engine, now, &mut send) {
                self.stp.count_sent(port, &bpdu);
            }
        }
        self.announcer.transmit(engine, fdb, now, &mut send);
    }

    #[inline(never)]
    fn send_bpdus(
        &mut self,
        engine: &mut Engine,
        addresses: &[MacAddr],
        now: Instant,
        send: &mut impl FnMut(PortNumber, &[u8]),
    ) {
        self.stp.poll_transmit(
            now,
            |port| addresses[port.index()],
            |port, bpdu, frame| {
                engine.note_bpdu_sent(port, bpdu.speaker(), None, now + bpdu.lifetime());
                send(port, frame);
            },
        );
        let Some(bpdu) = self.stp.poll_wire(now) else { return };
        let speaking =
            || self.stp.ports().iter().filter(|&it| self.stp.state(it) != State::Disabled);
        let Some(first) = speaking().next() else { return };
        let native = |port| engine.settings().port(port).and_then(|port| port.untagged);
        let native = native(first).filter(|_| speaking().all(|port| native(port) == native(first)));
        let relay =
            Relay { origin: PortId { switch: engine.id(), port: first }, native, hops: 0, bpdu };
        if engine.keeps(BorderRule::RootOnWire) {
            // If there is no room, the next one is a hello time away.
            _ = self.relay.for_domain(
                engine,
                &relay,
                &vlans_of(engine, speaking().collect()),
                None,
                now,
            );
        }
    }

    #[inline]
    pub fn wake_at(&self, engine: &Engine) -> Instant {
        if engine.has_border_news() {
            return Instant::ZERO;
        }
        self.stp_at.min(self.relay.wake_at()).min(self.announcer.wake_at())
    }

    /// Whether no host is waiting to be announced.
    pub fn is_quiet(&self) -> bool {
        self.announcer.wake_at() == Instant::NEVER
    }

    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        self.stp.poll_event()
    }

    /// Why spanning tree blocks a port, if nothing else does.
    pub fn reason(&self, engine: &Engine, port: PortNumber) -> Option<String> {
        let starting = || "closed: spanning tree waits for this switch's links".to_owned();
        engine.is_held(port).then(|| self.stp.reason(port).unwrap_or_else(starting))
    }

    /// A port's row, if it is a border port. `reason` is its status in words.
    pub fn row(
        &self,
        engine: &Engine,
        port: PortNumber,
        reason: String,
        now: Instant,
    ) -> Option<StpRow> {
        let snapshot = engine.snapshot();
        let is_link = engine.status(port)? == Status::Up;
        let mut vlans = engine.settings().port(port)?.vlans.iter();
        let is_open = vlans.any(|vlan| snapshot.open_ports(vlan).contains(port));
        self.stp.row(port, is_open, reason, now).filter(|_| !is_link)
    }
}

/// The ports that carry any of these VLANs.
fn ports_in(engine: &Engine, vlans: &VlanSet) -> PortSet {
    let ports = engine.settings().ports.iter().filter(|port| port.vlans.intersects(vlans));
    ports.map(|port| port.number).collect()
}

fn vlans_of(engine: &Engine, ports: PortSet) -> VlanSet {
    let mut vlans = VlanSet::default();
    for port in engine.settings().ports.iter().filter(|port| ports.contains(port.number)) {
        vlans.add_all(&port.vlans);
    }
    vlans
}
