//! Takes in MTP frames.

use super::{Engine, Status, rules::Rule};
use crate::protocols::mtp::wire::{
    self, Extras, Hello, Message, Record, RecordHead, Records, Relay, Sender, WireError,
};
use crate::settings::Bpdu;
use crate::types::{Instant, PortNumber, Role, SwitchId, VlanId};

/// Why a frame had no effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refused {
    /// It could not be parsed.
    #[error(transparent)]
    Unreadable(#[from] WireError),
    /// It was overtaken, or belongs to a link that is not up.
    #[error("the frame was overtaken, or belongs to a link that is not up")]
    Stale,
    /// It is not signed with our key, or not shown to be new. The status says which.
    #[error("the frame is not signed with our key, or not shown to be new")]
    Forged(Status),
}

/// The most records of routes that we do not keep, per link, that wait for their ack.
const MAX_DECLINED: usize = 1024;

impl Engine {
    /// Takes note of a BPDU, which closes a port that guards against them.
    pub(crate) fn handle_bpdu(&mut self, port: PortNumber, now: Instant) -> Result<(), Refused> {
        let at = self.port_with_carrier(port)?;
        self.ports[at].is_tripped |= self.ports[at].settings.bpdu == Bpdu::Guard;
        self.update_port_state(at, now);
        Ok(())
    }

    fn port_with_carrier(&self, port: PortNumber) -> Result<usize, Refused> {
        self.port_at(port).filter(|&at| self.ports[at].carrier).ok_or(Refused::Stale)
    }

    /// Takes a whole Ethernet frame in MTP's native dialect.
    pub(crate) fn handle_mtp(
        &mut self,
        port: PortNumber,
        frame: &[u8],
        now: Instant,
    ) -> Result<(), Refused> {
        let at = self.port_with_carrier(port)?;
        let result = self.read_frame(at, frame, now);
        let port = &mut self.ports[at];
        let trouble = match result {
            // It may be a switch of another dialect, or with another key, so hosts are not served.
            Err(Refused::Unreadable(_)) if port.settings.role == Role::Auto && !port.is_link => {
                Status::Unreadable
            }
            Err(Refused::Forged(why))
                if port.settings.role != Role::Host && (!port.is_link || port.peers.is_empty()) =>
            {
                why
            }
            _ => return result,
        };
        port.note_trouble(trouble, now);
        self.update_port_state(at, now);
        result
    }

    /// Takes a frame that came tagged in a VLAN, without its tag. Only a hello's copy counts.
    pub(crate) fn handle_tagged(
        &mut self,
        port: PortNumber,
        frame: &[u8],
        vlan: VlanId,
        now: Instant,
    ) -> Result<(), Refused> {
        let at = self.port_with_carrier(port)?;
        let (from, _) = wire::parse(frame)?;
        let copy = wire::parse_copy(frame)?.ok_or(WireError::Bad("copy"))?;
        self.handle_copy(at, frame, from, copy, Some(vlan), now)
    }

    /// Takes a hello's copy for one VLAN, that has come in the VLAN `arrival`.
    fn handle_copy(
        &mut self,
        at: usize,
        frame: &[u8],
        from: Sender,
        (vlan, hello): (VlanId, Hello<'_>),
        arrival: Option<VlanId>,
        now: Instant,
    ) -> Result<(), Refused> {
        let port = &self.ports[at];
        let is_for_link = port.is_link || port.was_link || port.settings.role == Role::Switch;
        // A firewall may bridge one VLAN to another, which is no loop.
        if is_for_link || arrival != Some(vlan) || from.id == self.port_id(at) {
            return Ok(());
        }
        let extras = Extras::parse(frame)?;
        let result = self
            .authenticate(at, frame, from, &Message::Hello(hello.clone()))
            .and_then(|()| self.handle_hello(at, from, &hello, extras, Some(vlan), now));
        // Another copy was quicker.
        if result == Err(Refused::Stale) { Ok(()) } else { result }
    }

    fn read_frame(&mut self, at: usize, frame: &[u8], now: Instant) -> Result<(), Refused> {
        let (from, message) = wire::parse(frame)?;
        if matches!(message, Message::Unknown)
            && let Some(copy) = wire::parse_copy(frame)?
        {
            return self.handle_copy(at, frame, from, copy, self.ports[at].settings.untagged, now);
        }
        let extras = match &message {
            Message::Hello(_) => Extras::parse(frame)?,
            _ => Extras::default(),
        };
        // Before the signature: a provider does not have our key.
        if let Message::Hello(hello) = &message
            && self.is_from_provider(at, from.id, hello, &extras)
        {
            return Ok(());
        }
        self.authenticate(at, frame, from, &message)?;
        match message {
            Message::Hello(hello) => self.handle_hello(at, from, &hello, extras, None, now),
            Message::Records { nonce, records } => {
                self.handle_records(self.link_in_epoch(at, from, nonce)?, records, now)
            }
            Message::Hosts { nonce, span, adverts } => {
                self.handle_hosts(self.link_in_epoch(at, from, nonce)?, span, adverts, now)
            }
            Message::Unknown => {
                if let Some((nonce, relay, vlans)) = Relay::parse(frame)? {
                    self.link_in_epoch(at, from, nonce)?;
                    let vlans = vlans.intersection(&self.ports[at].settings.vlans);
                    self.border.relayed = Some(Box::new((relay, vlans)));
                } else if let Some(envelope) = wire::parse_carried(frame)? {
                    let wire::Envelope { protocol, nonce, message } = envelope;
                    self.link_in_epoch(at, from, nonce)?;
                    self.message = Some((protocol, message.into()));
                }
                Ok(())
            }
        }
    }

    fn handle_hello(
        &mut self,
        at: usize,
        from: Sender,
        hello: &Hello<'_>,
        extras: Extras,
        vlan: Option<VlanId>,
        now: Instant,
    ) -> Result<(), Refused> {
        let us = self.port_id(at);
        let port = &mut self.ports[at];
        let news = if from.id == us {
            self.identity.hear_own_id(extras.boot, now);
            port.note_trouble(Status::Looped, now);
            true
        } else {
            port.hear(us, from, hello, extras, vlan, now).ok_or(Refused::Stale)?
        };
        let was_up = port.status == Status::Up;
        self.update_port_state(at, now);
        if news && was_up {
            self.join_trees(at);
        }
        Ok(())
    }

    fn link_in_epoch(&self, at: usize, from: Sender, nonce: u64) -> Result<usize, Refused> {
        let link = self.link_at(self.ports[at].number).ok_or(Refused::Stale)?;
        let epoch = (self.ports[at].nonce, self.links[link].peer_nonce);
        if epoch != (nonce, from.nonce) && self.rules.obey(Rule::Epoch) {
            Err(Refused::Stale)
        } else {
            Ok(link)
        }
    }

    fn handle_records(
        &mut self,
        link: usize,
        records: Records<'_>,
        now: Instant,
    ) -> Result<(), Refused> {
        // A frame tells of each tree once, which bounds the work that it can make.
        let mut trees_left = VlanId::COUNT;
        for record in records {
            let record = record?;
            if let Some(root) = record.head.route {
                self.handle_route_record(link, root, &record, now);
                continue;
            }
            let last = record.tail.map_or(record.head.tree, |tail| tail.last);
            let mut next = Some(record.head.tree);
            while let Some(first) = next {
                trees_left = trees_left.checked_sub(1).ok_or(WireError::Bad("count"))?;
                let tree = self.first_tree_of(first, last);
                self.handle_record(link, tree, &record, now);
                next = self.next_of(tree, last);
            }
        }
        Ok(())
    }

    fn handle_route_record(
        &mut self,
        link: usize,
        root: SwitchId,
        record: &Record<'_>,
        now: Instant,
    ) {
        let tree = self.first_tree_of(record.head.tree, record.head.tree);
        let index = if self.links[link].session.is_none() {
            None
        } else if root != self.id && record.offers().next().is_some() {
            self.route_to(tree, root)
        } else {
            self.known_route(tree, root)
        };
        match index {
            Some(index) => self.handle_record(link, index, record, now),
            None => self.decline(link, tree, record.head, now),
        }
    }

    /// Acknowledges the record of a route that we do not keep.
    fn decline(&mut self, link: usize, tree: usize, head: RecordHead, now: Instant) {
        let link = &mut self.links[link];
        let wants_ack = head.body.is_some_and(|body| body.ack_wanted);
        let Some(root) = head.route.filter(|_| wants_ack && link.declined.len() < MAX_DECLINED)
        else {
            return;
        };
        if link.declined_versions.note((tree, root), head.version, now) {
            // Under the version that the neighbour has from us, or it would ignore the ack.
            link.declined.push(RecordHead {
                version: head.ack,
                ack: head.version,
                body: None,
                ..head
            });
        }
    }

    fn handle_record(&mut self, link: usize, index: usize, record: &Record<'_>, now: Instant) {
        let link = &mut self.links[link];
        let slot = &mut link.slots[index];
        let Some(news) = slot.receive(record, self.id, self.rules) else { return };
        let takes_part = slot.joined.is_some();
        let all_delivered = slot.is_acked() && !slot.changed;
        if record.head.body.is_some_and(|body| body.ack_wanted) {
            link.owed.insert(index);
        }
        if news.acked {
            link.note_ack(index);
            if all_delivered {
                self.forest[index].dead.delivered(link.port);
            }
        }
        if !takes_part {
            return;
        }
        let mut reselect = news.offers;
        for dead in record.dead().filter(|_| news.new_version) {
            reselect |= self.forest.add_dead(index, dead, Some(link.port), now);
        }
        if news.new_version {
            reselect |= self.forest[index].dead.revive(link.port, &link.slots[index].offers);
        }
        if news.flush {
            let old_path = record.tail.and_then(|tail| tail.old_path);
            self.forest[index].flush.hear(link.port, news.marks, old_path);
            self.forest.touch(index);
            if news.marks.change {
                self.border.hear_change(&self.forest[index]);
            }
        }
        if reselect {
            self.forest.reselect(index);
        } else if news.gate {
            self.forest.touch(index);
        }
    }
}
