//! Takes in MTP frames.

use super::{Engine, Status, rules::Rule};
use crate::types::{Instant, PortNumber, Role};
use crate::wire::{self, Hello, Message, Record, Records, Sender, WireError};

/// Why a frame had no effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refused {
    #[error(transparent)]
    Unreadable(#[from] WireError),
    #[error("the frame was overtaken, or belongs to a link that is not up")]
    Stale,
}

impl Engine {
    /// Takes a whole Ethernet frame of EtherType 0x8850.
    pub fn handle_frame(
        &mut self,
        port: PortNumber,
        frame: &[u8],
        now: Instant,
    ) -> Result<(), Refused> {
        let at = self.port_at(port).filter(|&at| self.ports[at].carrier).ok_or(Refused::Stale)?;
        let result =
            wire::parse(frame).map_err(Refused::from).and_then(|(from, message)| match message {
                Message::Hello(hello) => self.handle_hello(at, from, &hello, now),
                Message::Records { nonce, records } => {
                    self.handle_records(at, from, nonce, records, now)
                }
                Message::Unknown => Ok(()),
            });
        let port = &mut self.ports[at];
        if matches!(result, Err(Refused::Unreadable(_)))
            && port.settings.role == Role::Auto
            && !port.is_link
        {
            // It may be a switch of another dialect, so hosts are not served.
            port.note_trouble(Status::Unreadable, now);
            self.review(at, now);
        }
        result
    }

    fn handle_hello(
        &mut self,
        at: usize,
        from: Sender,
        hello: &Hello<'_>,
        now: Instant,
    ) -> Result<(), Refused> {
        let us = self.port_id(at);
        let port = &mut self.ports[at];
        let news = if from.id == us {
            port.note_trouble(Status::Looped, now);
            true
        } else {
            port.hear(us, from, hello, now).ok_or(Refused::Stale)?
        };
        let was_up = port.status == Status::Up;
        self.review(at, now);
        if news && was_up {
            self.join_trees(at);
        }
        Ok(())
    }

    fn handle_records(
        &mut self,
        at: usize,
        from: Sender,
        nonce: u64,
        records: Records<'_>,
        now: Instant,
    ) -> Result<(), Refused> {
        let link = self.link_at(self.ports[at].number).ok_or(Refused::Stale)?;
        let epoch = (self.ports[at].nonce, self.links[link].peer_nonce);
        if epoch != (nonce, from.nonce) && self.rules.obey(Rule::Epoch) {
            return Err(Refused::Stale);
        }
        for record in records {
            self.handle_record(link, &record?, now);
        }
        Ok(())
    }

    fn handle_record(&mut self, link: usize, record: &Record<'_>, now: Instant) {
        let index = self.tree_named(record.head.tree);
        let link = &mut self.links[link];
        let slot = &mut link.slots[index];
        let Some(news) = slot.receive(record, self.id, link.cost, self.rules) else { return };
        let (takes_part, all_delivered) = (slot.joined.is_some(), slot.is_acked() && !slot.changed);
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
            reselect |= self.forest.add_dead(index, dead, now);
        }
        if news.flush {
            self.forest.hear_flush(index, link.port);
        }
        if reselect {
            self.forest.reselect(index);
        } else if news.gate {
            self.forest.touch(index);
        }
    }
}
