//! Sends hellos and records: claims first, then hellos, then the rest.

use super::select::{Offers, offered};
use super::{Engine, Status, link::Link, old_bridges::HelloTags, rules::BorderRule};
use crate::datapath::frame::{TAG_LENGTH, TAG_TYPE, UNTAGGED_HEADER};
use crate::protocols::mtp::wire::{Extras, Hello, MAX_FRAME, MAX_RANGES, Sender, Tail, Writer};
use crate::types::{Instant, MacAddr, PortNumber, TreeSet, VlanId};
use arrayvec::ArrayVec;

/// The most frames of each kind that a link sends in one call, so that hellos come between.
const FRAMES_AT_ONCE: usize = 8;

/// The next tree that is not `stale` and has a claim to send on a link.
#[inline]
fn next_claim(link: &Link, stale: &TreeSet) -> Option<usize> {
    if link.is_window_open() { link.claims.first_without(stale) } else { None }
}

/// The same for other records: first those that are owed, then changes, then refreshes.
#[inline]
fn next_record(link: &Link, stale: &TreeSet) -> Option<usize> {
    let owed = link.owed.first_without(stale);
    if owed.is_some() || !link.is_window_open() {
        return owed;
    }
    link.changed.first_without(stale).or_else(|| link.refresh.first_without(stale))
}

impl Engine {
    /// Hands over the whole Ethernet frames that are due. If [`Engine::wake_at`] is still in the
    /// past afterwards, there are more. A frame that the driver loses is made good.
    pub fn poll_transmit(&mut self, now: Instant, mut send: impl FnMut(PortNumber, &[u8])) {
        let confirmed = self.is_confirmed();
        let may_send_records = confirmed && (self.hold_records == 0 || self.is_settled());
        if may_send_records {
            for link in 0..self.links.len() {
                self.send_records(link, now, &mut send, next_claim);
            }
        }
        for at in 0..self.ports.len() {
            if self.ports[at].next_hello(confirmed) <= now {
                self.send_hello(at, now, &mut send);
            }
        }
        if may_send_records {
            for link in 0..self.links.len() {
                self.send_records(link, now, &mut send, next_record);
                self.send_declined(link, &mut send);
            }
        }
        self.send_hosts(now, &mut send);
    }

    fn send_hello(&mut self, at: usize, now: Instant, send: &mut impl FnMut(PortNumber, &[u8])) {
        let mut frame = self.frame(at);
        let tags = self.hello_tags(at, now);
        let has_key = self.uses_keys(self.ports[at].number);
        let port = &mut self.ports[at];
        let freshness = has_key.then(|| port.trust.next(&mut self.random));
        let hello = port.take_hello(&self.settings, self.groups, &self.shortest, now);
        frame.hello(&Hello { freshness, ..hello });
        let (roots, are_all) = self.roots_to_tell(&self.ports[at]);
        self.ports[at].segment.roots = roots;
        self.ports[at].segment.lacks_roots = !are_all;
        self.ports[at].old.expire(now);
        frame.extras(&self.extras(at));
        self.traffic.hellos += 1;
        let unsigned = (!tags.is_empty()).then(|| frame.clone());
        self.finish(self.ports[at].number, &mut frame, send);
        if let Some(hello) = unsigned {
            for vlan in tags {
                self.send_copy(at, &hello, vlan, send);
            }
        }
        // Nobody would hear the port, so it could not find a loop.
        if frame.bytes().len() > usize::from(self.ports[at].settings.mtu) + UNTAGGED_HEADER {
            self.ports[at].note_trouble(Status::Listening, now);
            self.ports[at].update_at = now;
        }
    }

    fn send_copy(
        &mut self,
        at: usize,
        hello: &Writer,
        vlan: VlanId,
        send: &mut impl FnMut(PortNumber, &[u8]),
    ) {
        let mut copy = self.frame(at);
        copy.copy(hello, vlan);
        let is_native = self.ports[at].settings.untagged == Some(vlan);
        let tag = [TAG_TYPE.to_be_bytes(), vlan.get().to_be_bytes()];
        self.finish(self.ports[at].number, &mut copy, &mut |port, frame| {
            let (addresses, rest) = frame.split_at(size_of::<[MacAddr; 2]>());
            let mut tagged = ArrayVec::<u8, { MAX_FRAME + TAG_LENGTH }>::new();
            tagged.extend(addresses.iter().chain(tag.as_flattened()).chain(rest).copied());
            send(port, if is_native { frame } else { &tagged });
        });
    }

    fn hello_tags(&mut self, at: usize, now: Instant) -> HelloTags {
        let has_tags = self.border.is_on && self.rules.keep(BorderRule::TaggedHellos);
        if has_tags { self.ports[at].take_hello_tags(now) } else { HelloTags::new() }
    }

    fn extras(&self, at: usize) -> Extras {
        let port = &self.ports[at];
        let mut extras = Extras {
            mtu: Some(port.settings.mtu),
            boot: Some(self.identity.boot),
            border: self.border.is_on.then(|| port.border_info()),
            ..Extras::default()
        };
        if port.is_link {
            extras.reads_tails = true;
            extras.welcomes_back = port.welcomes_back();
            extras.beats = port.beat_info();
            extras.root_boots.clone_from(&self.identity.root_boots);
        } else {
            extras.roots.clone_from(&port.segment.roots);
            extras.defers.extend(port.segment.defers.ranges().take(MAX_RANGES));
        }
        extras
    }

    /// Signs a frame if its port uses keys, counts it and sends it.
    pub(super) fn finish(
        &mut self,
        port: PortNumber,
        frame: &mut Writer,
        send: &mut impl FnMut(PortNumber, &[u8]),
    ) {
        let bytes = frame.seal(self.settings.keys.signing().filter(|_| self.uses_keys(port)));
        self.traffic.bytes += bytes.len() as u64;
        send(port, bytes);
    }

    /// Sends one frame of acks for the routes that we do not keep.
    fn send_declined(&mut self, link: usize, send: &mut impl FnMut(PortNumber, &[u8])) {
        if self.links[link].declined.is_empty() {
            return;
        }
        let port = self.links[link].port;
        let Some(at) = self.port_at(port) else { return };
        let mut frame = self.frame(at);
        frame.epoch(self.links[link].peer_nonce);
        let mtu = self.ports[at].link_mtu();
        let size = Writer::record_size(&[], &[]);
        while let Some(ack) = self.links[link].declined.pop_if(|_| frame.room_within(mtu) >= size) {
            frame.record(&ack, &[], &[]);
        }
        self.finish(port, &mut frame, send);
    }

    /// Begins a frame from the port at this index.
    pub(super) fn frame(&self, at: usize) -> Writer {
        let port = &self.ports[at];
        Writer::new(port.address, Sender { id: self.port_id(at), nonce: port.nonce })
    }

    /// Sends a link's records, of the trees that `next` picks. It must pass over the stale trees:
    /// their ports may be about to be blocked.
    fn send_records(
        &mut self,
        link: usize,
        now: Instant,
        send: &mut impl FnMut(PortNumber, &[u8]),
        next: impl Fn(&Link, &TreeSet) -> Option<usize>,
    ) {
        for _ in 0..FRAMES_AT_ONCE {
            if next(&self.links[link], &self.forest.stale).is_none() {
                return;
            }
            let port = self.links[link].port;
            let Some(at) = self.port_at(port) else { return };
            let mut frame = self.frame(at);
            frame.epoch(self.links[link].peer_nonce);
            let mtu = self.ports[at].link_mtu();
            // The first record goes whatever its size, or it would hold up all others.
            let mut room = frame.room();
            while let Some(tree) = next(&self.links[link], &self.forest.stale) {
                if !self.write_record(link, tree, &mut frame, room, now) {
                    break;
                }
                room = frame.room_within(mtu);
            }
            self.finish(port, &mut frame, send);
        }
    }

    /// Adds a tree's record to a frame. Returns false, and changes nothing, if the record does not
    /// fit.
    fn write_record(
        &mut self,
        link: usize,
        index: usize,
        frame: &mut Writer,
        room: usize,
        now: Instant,
    ) -> bool {
        let link = &mut self.links[link];
        let tree = &self.forest[index];
        let port = link.port;
        let slot = &mut link.slots[index];
        let main = if slot.joined.is_some() { tree.real(&tree.main) } else { &[] };
        let offers: Offers = offered(main, port).filter_map(|vid| vid.through(port)).collect();
        let dead = tree.dead.riding(port);
        let tail = tree.route.is_none().then(|| Tail {
            last: tree.last,
            path_marks: tree.flush.path_marks,
            old_path: tree.flush.old_path.0.filter(|_| slot.has_new_flush),
        });
        if Writer::record_size(&offers, &dead) + tail.as_ref().map_or(0, Tail::size) > room {
            return false;
        }
        let claim = main.first().is_some_and(|pvid| pvid.port == Some(port));
        let best = offers.iter().map(|offer| offer.rank()).min();
        let route = tree.route.map(|route| route.root);
        let whole = link.refresh.contains(index);
        let head = slot.send(tree.name, route, claim, best, whole, self.rules);
        frame.record_with_tail(&head, &offers, &dead, tail.as_ref());
        match head.body {
            Some(body) if body.ack_wanted => self.traffic.records += 1,
            Some(_) => self.traffic.refreshes += 1,
            None => self.traffic.bare_acks += 1,
        }
        link.note_sent(index, now);
        true
    }
}
