//! Snooping, registration and the backbone edge, and the bulletins by which switches share what
//! those need. All of it gives way to a failover, and works a slice at a time.

mod backbone;
mod customers;
mod outbox;
mod registration;
mod topics;

pub use backbone::ServiceRow;

use super::ControlPlane;
use crate::datapath::bridge::DropReason;
use crate::datapath::customers::CustomerTable;
use crate::protocols::bulletin::Board;
use crate::protocols::mrp::RegistrationRow;
use crate::protocols::mtp::engine::Engine;
use crate::protocols::mtp::wire::Carried;
use crate::protocols::snooping::{Snooper, SnoopingRow};
use crate::settings::{OptionsByPort, Snooping};
use crate::types::{Instant, PortNumber, PortSet, SwitchId, VlanId, VlanSet};
use backbone::Edge;
use outbox::Outbox;
use registration::Registrations;
use std::time::Duration;

/// The least time between two rounds of work. In between, the forwarding cores catch up with the
/// snapshot, so no host can keep MTP's records waiting for that.
const PAUSE: Duration = Duration::from_micros(250);
/// How often the routers at the border are looked over.
const BORDER_INTERVAL: Duration = Duration::from_secs(30);

#[derive(Clone, Debug)]
pub(super) struct Services {
    pub board: Board,
    snooper: Snooper,
    registrations: Registrations,
    edge: Edge,
    outbox: Outbox,
    round_at: Instant,
    border_at: Instant,
}

impl Services {
    pub fn new(id: SwitchId) -> Self {
        Self {
            board: Board::new(id),
            snooper: Snooper::new(id),
            registrations: Registrations::default(),
            edge: Edge::default(),
            outbox: Outbox::default(),
            round_at: Instant::ZERO,
            border_at: Instant::NEVER,
        }
    }

    pub fn set_ageing(&mut self, ageing: Duration) {
        self.edge.set_ageing(ageing);
    }

    /// When a round has work.
    #[inline]
    fn due_at(&self, engine: &Engine) -> Instant {
        if engine.has_port_news() || self.snooper.is_busy() {
            return self.round_at;
        }
        let timers = if self.outbox.is_empty() {
            self.snooper.timer_at().min(self.registrations.timer_at()).min(self.edge.announce_at())
        } else {
            Instant::NEVER
        };
        let others =
            self.board.wake_at().min(self.registrations.wake_at()).min(self.edge.wake_at());
        timers.min(others).min(self.border_at).max(self.round_at)
    }

    #[inline]
    pub fn wake_at(&self, engine: &Engine) -> Instant {
        self.due_at(engine).min(self.outbox.wake_at()).min(self.board.send_at())
    }
}

impl ControlPlane {
    /// Applies snooping, and the ports' options for that, for registration and for backbone services.
    /// A backbone edge holds up to `mac_limit` customer addresses. [`Self::configure_options`] calls it.
    pub fn configure_services(
        &mut self,
        options: &OptionsByPort,
        snooping: &Snooping,
        mac_limit: usize,
        now: Instant,
    ) {
        let engine = &mut self.engine;
        let Services { board, snooper, registrations, edge, border_at, .. } = &mut *self.services;
        registrations.configure(options, engine);
        let seed = engine.draw_seed();
        engine.snapshot_mut().configure_multicast(&snooping.vlans, registrations.ports(), seed);
        if engine.snapshot().multicast().is_none() {
            *snooper = Snooper::new(engine.id());
        }
        snooper.configure(snooping.clone(), options);
        *border_at = now;
        edge.configure(options, mac_limit, engine, now);
        edge.share(board, engine);
    }

    /// Does one round of the services' work, unless MTP has any.
    #[inline]
    pub(super) fn advance_services(&mut self, now: Instant) {
        if self.services.due_at(&self.engine) <= now
            && self.is_confirmed()
            && now < self.engine.wake_at()
        {
            self.run_services(now);
        }
    }

    fn run_services(&mut self, now: Instant) {
        let engine = &mut self.engine;
        let Services { board, snooper, registrations, edge, outbox, round_at, border_at } =
            &mut *self.services;
        *round_at = now + PAUSE;
        if engine.has_port_news() {
            let news = engine.take_port_news();
            let links = engine.message_links();
            board.set_links(links, news.status, now);
            if !(news.status & links).is_empty() {
                snooper.note_new_link();
            }
            if !news.hosts.is_empty() {
                snooper.note_ports();
                edge.note_ports();
            }
            snooper.note_border_change(&news.border);
            registrations.note_ports(news.hosts, news.status, engine);
            edge.note_takeover(&news.taken_over);
        }
        if board.take_news() {
            snooper.set_far_routers(topics::read_border_routers(board));
            registrations.note_bulletins();
            edge.share(board, engine);
        }
        if snooper.is_busy() {
            let bridged = engine.ports_toward_bridges(now);
            snooper.advance(engine.snapshot_mut(), bridged, now);
        }
        if let Some(routers) = snooper.take_border_routers(*border_at <= now, now) {
            let is_any = routers.iter().any(|vlans| !vlans.is_empty());
            *border_at = if is_any { now + BORDER_INTERVAL } else { Instant::NEVER };
            topics::post_border_routers(board, &routers);
        }
        registrations.advance(board, engine, snooper.vlans(), now);
        if outbox.is_empty() {
            let snapshot = engine.snapshot();
            registrations.run_timers(&self.links.addresses, now, |port, vlan, frame| {
                outbox.push(port, vlan, frame, snapshot);
            });
            snooper.run_timers(snapshot, now, |port, vlan, frame| {
                outbox.push(port, Some(vlan), frame, snapshot);
            });
            edge.announce(engine, now, |port, vlan, frame| {
                outbox.push(port, Some(vlan), frame, snapshot);
            });
        }
        edge.advance(engine, now);
        self.events.extend(edge.poll_event(now));
        board.advance(now);
    }

    /// Sends a few frames of the services, unless MTP has work.
    pub(super) fn transmit_services(
        &mut self,
        now: Instant,
        send: &mut impl FnMut(PortNumber, &[u8]),
    ) {
        let Services { board, outbox, .. } = &mut *self.services;
        if now < outbox.wake_at().min(board.send_at()) || self.engine.wake_at() <= now {
            return;
        }
        let mut send = |port, frame: &[u8]| {
            for port in (self.steering.egress(port, frame) & self.links.working()).iter() {
                send(port, frame);
            }
        };
        outbox.transmit(now, &mut send);
        if let Some((links, message)) = board.poll_transmit(now) {
            for link in links.iter() {
                self.engine.send_message(Carried::Bulletin, link, &message, &mut send);
            }
        }
    }

    /// Takes a declaration, or the copy of an IGMP or MLD message. `tag` is the VLAN id that it had.
    pub(super) fn handle_service_frame(
        &mut self,
        port: PortNumber,
        (frame, tag): (&[u8], u16),
        is_declaration: bool,
        now: Instant,
    ) -> Result<(), DropReason> {
        let engine = &self.engine;
        let snapshot = engine.snapshot();
        let vlan = VlanId::new(if tag == 0 { snapshot.port(port).untagged } else { tag });
        let vlan = vlan.filter(|vlan| snapshot.carries(vlan.get(), port));
        if is_declaration {
            return self.services.registrations.handle_frame(port, frame, vlan, engine, now);
        }
        let from = (port, vlan.ok_or(DropReason::WrongVlan)?);
        self.services.snooper.handle_frame(
            from,
            frame,
            snapshot,
            || engine.ports_toward_bridges(now),
            now,
        )
    }

    /// Hands over the table for a backbone edge's customers, before [`Self::configure_options`] gives
    /// the switch its first service. Otherwise that call makes one, which takes milliseconds.
    pub fn offer_customer_table(&mut self, table: CustomerTable) {
        self.services.edge.offer(table);
    }

    /// A VLAN's queriers and routers, if it snoops.
    pub fn snooping_rows(&self, vlan: VlanId) -> Vec<SnoopingRow> {
        self.services.snooper.rows(vlan)
    }

    /// How many groups a port's hosts have joined.
    pub fn groups_on(&self, port: PortNumber) -> usize {
        self.services.snooper.groups_on(port)
    }

    /// The ports that have `registration`.
    pub fn registering_ports(&self) -> PortSet {
        self.services.registrations.ports()
    }

    /// What a port and its neighbour declare, if it has `registration`.
    pub fn registration_row(&self, port: PortNumber) -> Option<RegistrationRow> {
        self.services.registrations.row(port, &self.engine)
    }

    /// The services of which this switch is a backbone edge.
    pub fn service_rows(&self) -> Vec<ServiceRow> {
        backbone::rows(&self.engine)
    }

    /// The VLANs in which any switch has services, and the largest MTU of their customers.
    pub fn backbone_needs(&self) -> (VlanSet, u16) {
        self.services.edge.needs.clone()
    }
}
