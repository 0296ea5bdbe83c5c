//! What the engine does for the border with spanning tree, and tells the control plane of it.

use super::{Engine, Gate, Status, link_vlans, marks::Marks, port::Port, tree::Tree};
use super::{rules::BorderRule, served::PortNews};
use crate::protocols::mtp::wire::Relay;
use crate::settings::{Bpdu, Dialect, Tagging};
use crate::types::{Instant, PortId, PortNumber, PortSet, Role, RootId, VlanId, VlanSet};
use std::time::Duration;

/// The least time between two flushes of the border ports. Each is repeated once after this time,
/// since a frame that was under way can teach the old port again.
const FLUSH_INTERVAL: Duration = Duration::from_millis(20);

/// By this time, a bridge in the middle of a link has spoken. Whoever lacks the key cannot end it later.
const KEYED_LINK_PROVED: Duration = Duration::from_secs(11);

/// The engine's part of the border.
#[derive(Clone, Debug, Default)]
pub(super) struct Border {
    /// A control plane relays BPDUs for this engine.
    pub is_on: bool,
    /// Something has happened that the control plane has yet to look at.
    pub has_news: bool,
    /// The BPDU that the last frame brought, with its VLANs.
    pub relayed: Option<Box<(Relay, VlanSet)>>,
    /// The VLANs of the marked flushes that the control plane has yet to take.
    changed_elsewhere: VlanSet,
    taken_over: VlanSet,
    /// The ports that have opened or closed because two parts have joined.
    joining: PortSet,
    /// The VLANs whose border ports are to be flushed, those that just were, and when.
    to_flush: VlanSet,
    flushed: VlanSet,
    flush_at: Instant,
    /// Some root has changed: in this slice, and since the control plane last asked.
    pub has_new_roots: bool,
    owes_roots: bool,
    /// The VLANs whose root has become better in this slice, as it does when two parts join.
    pub joined: VlanSet,
    pub news: PortNews,
}

fn add_vlans(tree: &Tree, vlans: &mut VlanSet) {
    match &tree.group {
        Some(group) => vlans.add_all(group),
        None => vlans.insert_range(tree.name, tree.last),
    }
}

impl Border {
    #[cold]
    pub fn note_marks(&mut self, tree: &Tree, marks: Marks) {
        self.has_news = true;
        add_vlans(tree, &mut self.news.border);
        if marks.change {
            add_vlans(tree, &mut self.to_flush);
        }
        if marks.takeover {
            add_vlans(tree, &mut self.taken_over);
            add_vlans(tree, &mut self.news.taken_over);
        }
    }

    #[cold]
    pub fn hear_change(&mut self, tree: &Tree) {
        add_vlans(tree, &mut self.changed_elsewhere);
    }

    pub fn note_join(&mut self, port: PortNumber) {
        self.joining.insert(port);
        self.has_news = true;
    }

    #[inline]
    pub fn note_root(&mut self, tree: &Tree, is_better: bool) {
        self.has_new_roots = true;
        if is_better {
            add_vlans(tree, &mut self.joined);
        }
    }

    #[inline]
    pub fn wake_at(&self) -> Instant {
        if self.to_flush.is_empty() && self.flushed.is_empty() {
            Instant::NEVER
        } else {
            self.flush_at
        }
    }
}

/// What the control plane needs to know of a port that passes BPDUs.
pub(crate) struct BorderPort<'a> {
    pub number: PortNumber,
    pub vlans: &'a VlanSet,
    pub native: Option<VlanId>,
    /// Its tags are 802.1Q's.
    pub is_plain: bool,
    pub speaks_stp: bool,
    pub floods: bool,
    /// It is known to lead to old bridges.
    pub is_border: bool,
    /// It hears other MTP ports.
    pub is_shared: bool,
}

impl Engine {
    /// Has the bridge leave BPDUs to the control plane, and says which ports speak spanning tree.
    pub(crate) fn set_stp_ports(&mut self, ports: PortSet, now: Instant) {
        self.border.is_on = true;
        self.border.owes_roots = true;
        self.snapshot.set_stp_ports(ports);
        for at in 0..self.ports.len() {
            let port = &mut self.ports[at];
            if port.speaks_stp() != ports.contains(port.number) {
                port.old.gate = ports.contains(port.number).then_some(Gate::Discarding);
                self.update_port_state(at, now);
            }
        }
    }

    /// Says what spanning tree lets a port do, and whether the old bridge has agreed to that.
    pub(crate) fn set_gate(&mut self, port: PortNumber, gate: Gate, is_agreed: bool, now: Instant) {
        let differs = |&at: &usize| self.ports[at].old.gate.is_some_and(|old| old != gate);
        if let Some(at) = self.port_at(port).filter(differs) {
            let was_on_wire = self.ports[at].on_wire();
            self.ports[at].old.gate = Some(gate);
            if is_agreed {
                self.ports[at].note_bridge_agrees(now);
            }
            if self.ports[at].on_wire() != was_on_wire {
                self.renew_nonce(at);
            }
            self.update_port_state(at, now);
        }
    }

    /// Whether a port should speak spanning tree now. One that hears a peer does so early, since its
    /// BPDUs show whether a cable leads there.
    pub(crate) fn wants_stp(&self, port: PortNumber) -> bool {
        self.port_at(port).map(|at| &self.ports[at]).is_some_and(|port| {
            port.status.serves_hosts()
                || port.old.is_held
                || port.status == Status::Listening && !port.peers.is_empty()
        })
    }

    /// Whether only spanning tree blocks a port.
    pub(crate) fn is_held(&self, port: PortNumber) -> bool {
        self.port_at(port).is_some_and(|at| self.ports[at].old.is_held)
    }

    /// Whether some port is still finding out what it is joined to.
    pub(crate) fn is_finding_links(&self) -> bool {
        use Status::{Listening, Quarantine, Waiting};
        let mut others = self.ports.iter().filter(|port| !port.old.is_held);
        !self.is_settled()
            || others.any(|port| matches!(port.status, Listening | Quarantine | Waiting))
    }

    /// Whether an untagged BPDU on a port's link shows that an old bridge is in its middle.
    pub(crate) fn doubts_link(&self, port: PortNumber, now: Instant) -> bool {
        self.port_at(port).is_some_and(|at| {
            let link = &self.ports[at];
            let is_proved = self.uses_keys(port) && link.link_age(now) > KEYED_LINK_PROVED;
            self.relays_to(at)
                && link.settings.role == Role::Auto
                && link.settings.bpdu == Bpdu::Flood
                && !is_proved
        })
    }

    /// Takes note of a BPDU from outside the network. `speaker` names the bridge port that sent it,
    /// and says for how long that counts. It is None for a BPDU of one VLAN.
    pub(crate) fn hear_old_bridge(
        &mut self,
        port: PortNumber,
        speaker: Option<(u32, Duration)>,
        now: Instant,
    ) {
        let Some(at) = self.port_at(port).filter(|&at| self.ports[at].carrier) else { return };
        let port = &mut self.ports[at];
        let is_news = !std::mem::replace(&mut port.old.has_spoken, true);
        if let Some((speaker, lifetime)) = speaker.filter(|_| self.rules.keep(BorderRule::NoLink)) {
            port.hear_bpdu(speaker, now + lifetime, now);
        }
        if is_news || speaker.is_some() {
            self.update_port_state(at, now);
        }
    }

    /// Takes note of a BPDU that a port has sent. `origin` is where it came into the network.
    pub(crate) fn note_bpdu_sent(
        &mut self,
        port: PortNumber,
        speaker: u32,
        origin: Option<PortId>,
        until: Instant,
    ) {
        if let Some(at) = self.port_at(port) {
            self.ports[at].note_bpdu_sent(speaker, origin, until);
        }
    }

    /// The ports that pass BPDUs: those that serve hosts, or would but for another port.
    pub(crate) fn border_ports(&self) -> impl Iterator<Item = BorderPort<'_>> {
        let passes = |port: &&Port| port.status.serves_hosts() || port.old.is_held;
        self.ports.iter().filter(passes).map(|port| BorderPort {
            number: port.number,
            vlans: &port.settings.vlans,
            native: port.settings.untagged,
            is_plain: port.settings.tagging == Tagging::Customer,
            speaks_stp: port.speaks_stp(),
            floods: port.floods_bpdus(),
            is_border: port.is_border(),
            is_shared: !port.peers.is_empty(),
        })
    }

    /// Each switch link that is up, with the VLANs that both its ends carry.
    pub(crate) fn link_vlans(&self) -> impl Iterator<Item = (PortNumber, VlanSet)> + '_ {
        let up = self.ports.iter().filter(|port| port.status == Status::Up);
        up.map(|port| (port.number, link_vlans::agreed_vlans(&port.settings, &port.peers[0])))
    }

    /// Whether the neighbour on a link understands relayed BPDUs.
    pub(super) fn relays_to(&self, at: usize) -> bool {
        let port = &self.ports[at];
        self.border.is_on
            && port.status == Status::Up
            && port.settings.dialect == Dialect::Native
            && port.peers[0].extras.border.is_some()
    }

    /// Sends a BPDU over a link, for the ports of some VLANs.
    pub(crate) fn send_relay(
        &mut self,
        port: PortNumber,
        relay: &Relay,
        vlans: &VlanSet,
        send: &mut impl FnMut(PortNumber, &[u8]),
    ) {
        let Some((at, link)) = self.port_at(port).zip(self.link_at(port)) else { return };
        let ranges: Vec<(VlanId, VlanId)> = vlans.ranges().collect();
        let room = self.frame(at).room_within(self.ports[at].link_mtu());
        for ranges in ranges.chunks(relay.ranges_within(room)) {
            let mut frame = self.frame(at);
            frame.relay(self.links[link].peer_nonce, relay, ranges);
            self.finish(port, &mut frame, send);
        }
    }

    /// The BPDU that the last frame brought, with its VLANs.
    #[inline]
    pub(crate) fn take_relayed(&mut self) -> Option<Box<(Relay, VlanSet)>> {
        self.border.relayed.take()
    }

    /// Starts a flush of these VLANs on every switch, that takes in the border ports.
    pub(crate) fn flush_for_change(&mut self, vlans: &VlanSet, now: Instant) {
        self.split_around(vlans);
        for vlan in vlans.iter().filter(|_| self.rules.keep(BorderRule::TopologyChange)) {
            self.forest.flush_vlan(vlan, Marks::CHANGE, now);
        }
    }

    /// Starts a flush of these VLANs on every switch, after which each announces its hosts.
    pub(crate) fn flush_for_takeover(&mut self, vlans: &VlanSet, now: Instant) {
        self.split_around(vlans);
        for vlan in vlans.iter() {
            self.forest.flush_vlan(vlan, Marks::TAKEOVER, now);
        }
    }

    /// Whether a port's status, a root or a marked flush has changed since this was last asked.
    #[inline]
    pub(crate) fn take_border_news(&mut self) -> bool {
        std::mem::take(&mut self.border.has_news)
    }

    #[inline]
    pub(crate) fn has_border_news(&self) -> bool {
        self.border.has_news
    }

    /// The VLANs in which another switch has told of a topology change.
    pub(crate) fn take_changes(&mut self) -> VlanSet {
        std::mem::take(&mut self.border.changed_elsewhere)
    }

    /// The ports that have opened or closed because two parts have joined.
    pub(crate) fn take_joins(&mut self) -> PortSet {
        std::mem::take(&mut self.border.joining)
    }

    /// The VLANs in which a segment has changed hands.
    pub(crate) fn take_takeovers(&mut self) -> VlanSet {
        std::mem::take(&mut self.border.taken_over)
    }

    /// The VLANs that have a configured root, if any root has changed since this was last asked.
    pub(crate) fn take_rooted(&mut self) -> Option<VlanSet> {
        if !self.is_settled() {
            // So that it is asked again.
            self.border.has_news |= self.border.owes_roots;
            return None;
        }
        let is_rooted =
            |&vlan: &VlanId| self.root_in(vlan).is_some_and(|it| it.id() != RootId::AUTO);
        let rooted = self
            .border
            .owes_roots
            .then(|| self.settings.vlans().iter().filter(is_rooted).collect());
        self.border.owes_roots = false;
        rooted
    }

    /// The ports whose hosts are sure to be theirs, and not those of a segment that is changing hands.
    pub(crate) fn ports_to_announce(&self, now: Instant) -> PortSet {
        let is_sure = |port: &&Port| port.status.serves_hosts() && !port.is_segment_stirring(now);
        self.ports.iter().filter(is_sure).map(|port| port.number).collect()
    }

    /// Follows the roots that this slice has changed, before its snapshot is published.
    #[cold]
    pub(super) fn follow_roots(&mut self, now: Instant) {
        self.border.has_new_roots = false;
        self.border.owes_roots = true;
        self.border.has_news = true;
        let mut missed = VlanSet::default();
        for at in 0..self.ports.len() {
            if self.ports[at].is_border() && self.ports[at].carrier {
                missed.add_all(&self.ports[at].settings.vlans.intersection(&self.border.joined));
            }
            if self.ports[at].status == Status::Shared {
                self.follow_roots_on_segment(at, now);
            }
            // The hosts of another part may now be reached through this port.
            if self.ports[at].status == Status::Shared || self.ports[at].is_border() {
                self.forget_flushed(at);
            }
        }
        if !self.border.joined.is_empty() {
            self.border.joined = VlanSet::default();
            // Each part has missed the other's topology changes.
            self.flush_for_change(&missed, now);
            self.border.changed_elsewhere.add_all(&missed);
        }
    }

    /// Makes the ports toward old bridges forget their addresses, after a topology change.
    #[cold]
    pub(super) fn flush_border_ports(&mut self, now: Instant) {
        let new = std::mem::take(&mut self.border.to_flush);
        let mut vlans = std::mem::replace(&mut self.border.flushed, new.clone());
        vlans.add_all(&new);
        self.border.flush_at = now + FLUSH_INTERVAL;
        for port in self.ports.iter().filter(|_| self.rules.keep(BorderRule::FlushBorder)) {
            if port.status.serves_hosts()
                && port.may_lead_to_bridge()
                && port.settings.vlans.intersects(&vlans)
            {
                self.snapshot.reset_port(port.number, true);
            }
        }
    }
}
