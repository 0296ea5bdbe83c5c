//! What follows when a port's status changes: links come and go, hosts are served or not.

use super::{Engine, Event, Loss, Status, hosts::Session, link_vlans};
use crate::protocols::mtp::wire::PortState;
use crate::types::{Instant, PortId};

impl Engine {
    /// The id of the port at this index.
    pub(super) fn port_id(&self, at: usize) -> PortId {
        PortId { switch: self.id, port: self.ports[at].number }
    }

    /// Brings a port's status, and all that hangs on it, up to date.
    pub(super) fn update_port_state(&mut self, at: usize, now: Instant) {
        let us = self.port_id(at);
        let timers = self.settings.timers;
        let was_on_wire = self.ports[at].on_wire();
        let mut status = self.ports[at].decide(us, &timers, now);
        if let Some(loss) = self.loss(at, status) {
            self.lose_link(at, loss, now);
            status = self.ports[at].decide(us, &timers, now);
        }
        let before = std::mem::replace(&mut self.ports[at].status, status);
        if status == Status::Up && self.link_at(us.port).is_none() {
            self.gain_link(at, now);
        }
        let port = &mut self.ports[at];
        // Spanning tree says for itself why it blocks a port.
        if status != before && !port.old.is_held {
            self.events.push(Event::Port { port: us.port, status });
        }
        port.was_link &= !status.serves_hosts() && !port.old.is_held;
        let on_wire = port.on_wire();
        let concerns_stp =
            port.speaks_stp() || status != before && !self.snapshot.border().stp.is_empty();
        self.border.has_news |= concerns_stp;
        if on_wire != was_on_wire {
            self.ports[at].want_hello();
            // Others serve a segment while this port is down, on the strength of its nonce.
            if on_wire == PortState::Down || was_on_wire == PortState::Down {
                self.renew_nonce(at);
            }
        }
        self.has_beat_news |= self.ports[at].follow_far_end();
        self.snapshot.set_holding(us.port, self.ports[at].expects_hosts());
        self.serve_hosts(at, before.serves_hosts(), now);
        if status != before {
            self.border.news.status.insert(us.port);
            // Not when a link fails, which it would delay.
            if status == Status::Up || status.serves_hosts() {
                self.update_unserved(at);
            }
        }
    }

    /// Why the port's link is over, if it has one and it is.
    fn loss(&self, at: usize, status: Status) -> Option<Loss> {
        let port = &self.ports[at];
        let link = &self.links[self.link_at(port.number)?];
        match status {
            Status::Up if port.peers[0].nonce == link.peer_nonce => None,
            Status::Up | Status::Waiting | Status::NeighbourDown => Some(Loss::Neighbour),
            Status::NoCarrier | Status::NoDevice | Status::NoMember => Some(Loss::Carrier),
            Status::Silent | Status::WrongKey | Status::Unproved => Some(Loss::Silence),
            _ => Some(Loss::Local),
        }
    }

    /// Draws a new nonce for a port. Whatever was agreed under the old nonce is void.
    pub(super) fn renew_nonce(&mut self, at: usize) {
        self.ports[at].nonce = self.random.u64(..);
        self.ports[at].segment.void_agreement();
        self.ports[at].want_hello();
    }

    /// Starts an epoch on a port whose link has come up.
    fn gain_link(&mut self, at: usize, now: Instant) {
        let port = &mut self.ports[at];
        let mut link = self.spare_links.pop().unwrap_or_default();
        link.begin(
            port.number,
            port.peers[0].id.switch,
            port.peers[0].nonce,
            self.forest.len(),
            now,
        );
        if !self.shortest.is_empty() && !port.peers[0].shortest.is_empty() {
            link.session = Some(Session::new(&self.hosts));
        }
        self.links.push(link);
        // So that losing every link needs no more room.
        self.spare_links.reserve(self.links.len());
        port.note_link_up(now);
        let number = port.number;
        self.snapshot.use_as_link(number);
        self.snapshot.set_link(number, true, self.relays_to(at));
        self.join_trees(at);
    }

    /// Ends a port's link, if it has one: blocks it in every tree, and has those recomputed.
    pub(super) fn lose_link(&mut self, at: usize, loss: Loss, now: Instant) {
        let port = self.ports[at].number;
        let Some(link) = self.link_at(port).map(|at| self.links.swap_remove(at)) else { return };
        for tree in link.joined.iter() {
            self.close_link(tree, port);
            self.forest.reselect(tree);
        }
        self.spare_links.push(link);
        self.snapshot.set_link(port, false, false);
        self.hold_records = self.forest.slices_waiting();
        if matches!(loss, Loss::Silence | Loss::Neighbour) && self.ports[at].is_forgiven() {
            self.ports[at].allow_handshake();
        } else {
            self.ports[at].note_link_lost(now);
            self.ports[at].note_parting(now);
        }
        self.renew_nonce(at);
        self.events.push(Event::LinkLost { port, loss });
    }

    /// Has a link take part in the trees whose VLANs both its ends carry, and in no others.
    pub(super) fn join_trees(&mut self, at: usize) {
        let port = &self.ports[at];
        let Some(link) = self.link_at(port.number) else { return };
        let agreed = link_vlans::agreed_vlans(&port.settings, &port.peers[0]);
        let routed = port.peers[0].shortest.decode();
        if port.peers[0].extras.reads_tails {
            for (vlans, _) in port.settings.vlan_costs.clone() {
                self.split_around(&vlans);
            }
            self.split_around(&agreed);
        } else {
            // It may send records of VLANs that only it has, and they are split as they come.
            self.split_apart(&agreed);
        }
        for index in 0..self.forest.len() {
            if let Some(route) = self.forest[index].route {
                self.join_route(link, index, route.base);
                continue;
            }
            let link = &mut self.links[link];
            let tree = &self.forest[index];
            let joins = tree.is_within(&agreed);
            let routes = joins && tree.shortest && tree.is_within(&routed);
            let altered = link.slots[index].set_cost(self.ports[at].settings.cost_in(tree.name))
                || routes != link.routed.contains(index);
            link.routed.set(index, routes);
            if link.join(index, joins.then_some(tree.digest)) {
                self.close_link(index, self.ports[at].number);
            } else if !altered {
                continue;
            }
            self.forest.reselect(index);
        }
        let port = &self.ports[at];
        let link = &mut self.links[link];
        let differs = agreed != port.settings.vlans
            || port.peers[0].groups != self.groups
            || !link_vlans::other_unicast(&self.settings, port).is_empty();
        if differs && !link.differs {
            self.events.push(Event::Mismatch { port: port.number });
        }
        link.differs = differs;
        let mtus = port.unequal_mtus();
        if let Some((ours, theirs)) = mtus.filter(|_| mtus != link.unequal_mtus) {
            self.events.push(Event::Mtu { port: port.number, ours, theirs });
        }
        link.unequal_mtus = mtus;
    }
}
