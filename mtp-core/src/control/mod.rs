//! The control plane: every protocol of one switch, joined to its ports' link state.
//!
//! The daemon, the simulator and the fuzzer all drive the one [`ControlPlane`]. It has no I/O and
//! no clock. A driver goes round these steps:
//!
//! 1. Hand in what has happened: [`ControlPlane::handle_frame`], [`ControlPlane::set_carrier`] and
//!    the like.
//! 2. Call [`ControlPlane::advance`].
//! 3. If [`ControlPlane::snapshot`] has changed, publish it. Once every forwarding core uses it,
//!    [`ControlPlane::confirm`] it.
//! 4. Call [`ControlPlane::poll_transmit`], and sleep until [`ControlPlane::wake_at`].
//!
//! Frames that promise something about the ports are held back until step 3 is done, so a driver
//! cannot send them too early. The [crate's page](crate) has an example.

mod beats;
mod border;
mod event;
mod link_state;
mod ports;
mod services;
mod steering;
mod surroundings;
mod trace;

pub use beats::BeatRow;
pub use event::Event;
pub use services::ServiceRow;
pub use trace::{Trace, TracedPort, trace};

use crate::datapath::bridge::DropReason;
use crate::datapath::bridge::punt::{self, Protocol};
use crate::datapath::fdb::{FdbHandle, Key};
use crate::datapath::snapshot::Snapshot;
use crate::datapath::sweeper::{DEFAULT_AGEING, Sweeper};
use crate::protocols::lacp::{Aggregators, MemberRow};
use crate::protocols::mtp::classic::Adapters;
use crate::protocols::mtp::engine::{self, Engine, PortView, Refused};
use crate::protocols::mtp::wire::Carried;
use crate::protocols::stp::StpRow;
use crate::settings::{Settings, StpSettings};
use crate::types::{Instant, PortNumber, PortSet, VlanId};
use beats::Beats;
use border::Border;
use link_state::LinkState;
use services::Services;
use std::{collections::VecDeque, time::Duration};
use steering::Steering;
use surroundings::Surroundings;

/// A member that has not been read for this long may hold its partner's next frame.
const LACP_UNREAD: Duration = Duration::from_secs(1);

/// All that decides which ports of a switch forward. It writes that into the [`Snapshot`].
///
/// Its ports are those that have devices: a LAG's members go by their own numbers.
#[derive(Clone, Debug)]
pub struct ControlPlane {
    engine: Engine,
    classic: Adapters,
    lacp: Aggregators,
    border: Border,
    beats: Beats,
    links: LinkState,
    steering: Steering,
    surroundings: Surroundings,
    services: Box<Services>,
    sweeper: Sweeper,
    /// The generation of the snapshot that every forwarding core is known to use.
    confirmed: Option<u64>,
    /// The generation that the last advance left, and whether it put off the work on hosts.
    advanced_to: u64,
    is_sync_due: bool,
    /// Of every protocol but MTP, whose engine and adapters keep their own.
    events: VecDeque<Event>,
}

impl ControlPlane {
    /// Builds the control plane round a new engine, with that engine's id and settings.
    /// Every port starts without carrier.
    pub fn new(engine: Engine, now: Instant) -> Self {
        let mut control = Self {
            classic: Adapters::default(),
            lacp: Aggregators::new(engine.id()),
            border: Border::new(engine.id()),
            beats: Beats::new(),
            links: LinkState::new(engine.id()),
            steering: Steering::default(),
            surroundings: Surroundings::new(engine.id()),
            services: Box::new(Services::new(engine.id())),
            sweeper: Sweeper::new(DEFAULT_AGEING, now),
            confirmed: None,
            advanced_to: 0,
            is_sync_due: false,
            events: VecDeque::new(),
            engine,
        };
        control.follow_settings(now);
        control
    }

    /// Applies new settings, and disturbs only what they change.
    pub fn reconfigure(&mut self, settings: Settings, now: Instant) {
        self.engine.reconfigure(settings, now);
        self.follow_settings(now);
    }

    /// Says which ports speak spanning tree, and as which root. At first none does.
    pub fn configure_stp(&mut self, settings: StpSettings, now: Instant) {
        self.border.configure(&mut self.engine, settings, now);
    }

    /// Sets how long a silent host stays in the FDB.
    pub fn set_ageing(&mut self, ageing: Duration) {
        self.sweeper.set_ageing(ageing);
        self.services.set_ageing(ageing);
    }

    /// Takes a frame that the punt stage has trapped. An error names the counter for its drop.
    pub fn handle_frame(
        &mut self,
        port: PortNumber,
        frame: &[u8],
        fdb: FdbHandle<'_>,
        now: Instant,
    ) -> Result<(), DropReason> {
        let bridge_port = self.snapshot().lag_map().bridge_port(port);
        let (frame, tag) = border::untag(bridge_port, frame, self.snapshot());
        let frame = &*frame;
        match Protocol::of(frame) {
            Some(Protocol::Mtp) => match VlanId::new(tag) {
                None => self.handle_mtp(port, frame, fdb, now),
                Some(vlan) => {
                    self.engine.handle_tagged(bridge_port, frame, vlan, now).map_err(drop_reason)
                }
            },
            Some(Protocol::Stp) => {
                self.border.handle_bpdu(&mut self.engine, bridge_port, frame, tag, now)
            }
            Some(Protocol::Lacp) => {
                self.lacp.handle_frame(port, frame, now).or(Err(DropReason::LacpUnreadable))
            }
            Some(Protocol::Lldp) => self.surroundings.lldp.handle_frame(port, frame, now),
            Some(Protocol::LinkLocal) if !frame.starts_with(&punt::PROVIDER_REGISTRATION.0) => {
                Err(DropReason::LinkLocal)
            }
            Some(Protocol::Mrp | Protocol::LinkLocal) => {
                self.handle_service_frame(bridge_port, (frame, tag), true, now)
            }
            None if self.snapshot().multicast().is_some() => {
                self.handle_service_frame(bridge_port, (frame, tag), false, now)
            }
            None => Err(DropReason::MtpUnreadable),
        }
    }

    fn handle_mtp(
        &mut self,
        port: PortNumber,
        frame: &[u8],
        fdb: FdbHandle<'_>,
        now: Instant,
    ) -> Result<(), DropReason> {
        let lead = self.snapshot().lag_map().lag_of(port).map(|lag| lag.lead);
        let result =
            self.classic.handle_mtp(&mut self.engine, fdb, lead.unwrap_or(port), frame, now);
        if let Some(lead) = lead
            && punt::is_hello(frame)
        {
            match result {
                Ok(()) => self.steering.note_hello(lead, port),
                // Every member brings the hello, and another was quicker.
                Err(Refused::Stale) => return Ok(()),
                Err(_) => {}
            }
        }
        if let Some((relay, vlans)) = self.engine.take_relayed().as_deref() {
            self.border.relay(&self.engine, relay, vlans, lead.or(Some(port)), now)?;
        }
        let link = lead.unwrap_or(port);
        match self.engine.take_message() {
            Some((Carried::Survey, message)) if self.surroundings.configured.is_some() => {
                let links = self.engine.message_links();
                self.surroundings.surveyor.handle_message(link, &message, links, now)?;
            }
            Some((Carried::Bulletin, message)) => {
                self.services.board.handle_message(link, &message, now)?;
            }
            _ => {}
        }
        result.map_err(drop_reason)
    }

    /// Takes a host that the bridge has learnt in a shortest-path VLAN, to advertise it.
    pub fn handle_learn_event(&mut self, host: Key, fdb: FdbHandle<'_>, now: Instant) {
        self.engine.handle_learn_event(host, fdb, now);
    }

    /// Runs the timers that are due, and one slice of the work that is waiting.
    /// Hand in every frame that has arrived first, or a neighbour may be blamed for our delay.
    pub fn advance(&mut self, fdb: FdbHandle<'_>, now: Instant) {
        self.advance_lacp(now);
        self.classic.advance(&mut self.engine, now);
        self.advance_beats(now);
        self.engine.advance(now);
        self.border.advance(&mut self.engine, &self.links.addresses, now);
        if self.engine.take_beat_news() {
            self.beats.note_news(now);
        }
        self.maintain_fdb(fdb, now);
        self.advance_services(now);
    }

    /// The work that gives way to a failover.
    fn maintain_fdb(&mut self, fdb: FdbHandle<'_>, now: Instant) {
        // A new snapshot is published first.
        let is_new = self.snapshot().generation() != self.advanced_to;
        self.is_sync_due = is_new && self.engine.hosts_held() > 0;
        if !is_new {
            self.engine.sync_hosts(fdb, now);
        }
        self.advanced_to = self.snapshot().generation();
        // Under a snapshot that the cores do not use yet, what they have just learnt looks stale.
        let would_delay_records = || self.sweeper.wake_at() <= now && self.engine.wake_at() <= now;
        if self.is_confirmed() && !would_delay_records() {
            self.sweeper.advance(fdb, self.engine.snapshot(), now);
        }
    }

    /// The ports as they should now forward.
    #[inline]
    pub fn snapshot(&self) -> &Snapshot {
        self.engine.snapshot()
    }

    #[cfg(test)]
    pub(crate) fn snapshot_mut(&mut self) -> &mut Snapshot {
        self.engine.snapshot_mut()
    }

    /// Says that no forwarding core uses a snapshot older than this generation.
    pub fn confirm(&mut self, generation: u64) {
        self.confirmed = Some(generation);
        self.engine.confirm(generation);
    }

    /// Says that the forwarding cores have yet to see a change of the driver's own to its ports.
    /// Until the next [`Self::confirm`], a LAG's partner and old bridges are told nothing.
    pub fn await_confirmation(&mut self) {
        self.confirmed = None;
    }

    fn is_confirmed(&self) -> bool {
        self.confirmed == Some(self.snapshot().generation())
    }

    /// Hands over the whole Ethernet frames that are due, each with the port to send it on. If
    /// [`Self::wake_at`] is still in the past afterwards, there are more. A lost frame is made good.
    pub fn poll_transmit(
        &mut self,
        fdb: FdbHandle<'_>,
        now: Instant,
        mut send: impl FnMut(PortNumber, &[u8]),
    ) {
        self.classic.poll_transmit(&mut self.engine, fdb, now, |port, frame| {
            for port in self.steering.egress(port, frame).iter() {
                send(port, frame);
            }
        });
        // A partner must not be told that we collect before we do.
        if self.is_confirmed() {
            self.border.poll_transmit(
                &mut self.engine,
                fdb,
                &self.links.addresses,
                now,
                |port, frame| {
                    for port in self.steering.egress(port, frame).iter() {
                        send(port, frame);
                    }
                },
            );
            self.lacp.poll_transmit(now, |port| self.links.addresses[port.index()], &mut send);
            self.tell_surroundings(now, &mut send);
            self.transmit_services(now, &mut send);
        }
    }

    /// When to go round again if nothing happens. It may be in the past. While a snapshot awaits
    /// its confirmation, that too is a reason to go round.
    pub fn wake_at(&self) -> Instant {
        let mtp = if self.is_sync_due { Instant::ZERO } else { self.engine.wake_at() };
        if !self.is_confirmed() {
            return mtp;
        }
        let others = self.classic.wake_at().min(self.lacp.wake_at()).min(self.sweeper.wake_at());
        let others =
            others.min(self.surroundings.wake_at()).min(self.services.wake_at(&self.engine));
        mtp.min(others).min(self.border.wake_at(&self.engine)).min(self.beats.wake_at())
    }

    /// The next event that has not been read.
    pub fn poll_event(&mut self) -> Option<Event> {
        let event = self.events.pop_front().or_else(|| self.engine.next_event().map(Event::Mtp));
        if let Some(Event::Mtp(engine::Event::Port { port, status })) = event {
            self.surroundings.note_status(&self.engine, port, status);
        }
        event
            .or_else(|| self.classic.poll_event().map(Event::Classic))
            .or_else(|| self.border.poll_event().map(Event::Stp))
    }

    /// The MTP engine, for its views of ports, neighbours and trees.
    #[inline]
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// A port's state, as [`Engine::port_view`] gives it, with spanning tree's reason if that blocks it.
    pub fn port_view(&self, port: PortNumber) -> Option<PortView> {
        let view = self.engine.port_view(port)?;
        Some(match self.border.reason(&self.engine, port) {
            Some(reason) => PortView { reason, ..view },
            None => view,
        })
    }

    /// A port's part in spanning tree, if it speaks that or hears an old bridge.
    pub fn stp_row(&self, port: PortNumber, now: Instant) -> Option<StpRow> {
        self.border.row(&self.engine, port, self.port_view(port)?.reason, now)
    }

    /// Whether the engine is [quiet](Engine::is_quiet), and no host waits to be announced.
    pub fn is_quiet(&self) -> bool {
        self.engine.is_quiet() && self.border.is_quiet()
    }

    /// The members of every LAG.
    pub fn members(&self) -> Vec<MemberRow> {
        self.lacp.rows()
    }

    /// Does not blame neighbours for frames that we may have lost. Call it before [`Self::advance`].
    ///
    /// `congested_at` is when a port last had more frames than it could take. `looked_at` is the
    /// time up to which all its frames have been read: silence counts only until then.
    #[inline]
    pub fn excuse_congestion(
        &mut self,
        now: Instant,
        congested_at: impl Fn(PortNumber) -> Instant,
        looked_at: impl Fn(PortNumber) -> Instant,
    ) {
        for link in self.engine.overdue(now).iter() {
            let lag = self.snapshot().lag_map().lag_of(link);
            let ports = lag.map_or(PortSet::only(link), |lag| lag.active);
            let congested = ports.iter().map(&congested_at).max().unwrap_or_default();
            self.engine.handle_congestion(link, congested);
            self.engine.handle_last_look(
                link,
                ports.iter().map(&looked_at).min().unwrap_or(now),
                now,
            );
        }
        self.lacp.excuse_congestion(now, |port| {
            let is_unread = now - looked_at(port) > LACP_UNREAD;
            if is_unread { now } else { congested_at(port) }
        });
    }

    /// Takes a safety rule out of the engine, to show that a check notices.
    #[cfg(feature = "testing")]
    pub fn break_rule(&mut self, rule: crate::protocols::mtp::engine::Rule) {
        self.engine.break_rule(rule);
    }
}

fn drop_reason(refused: Refused) -> DropReason {
    match refused {
        Refused::Stale => DropReason::MtpStale,
        Refused::Forged(_) => DropReason::MtpForged,
        Refused::Unreadable(_) => DropReason::MtpUnreadable,
    }
}
