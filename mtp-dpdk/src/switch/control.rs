//! The control core: it drives the [`ControlPlane`], between the forwarding cores' rings and their snapshot.

mod round;

use super::shared::{Shared, View};
use super::{
    Command, Handle, failover, output::Outbound, reconfigure::Reconfigurer, worker::Inbound,
};
use crate::dpdk::Pool;
use crossbeam::channel;
use mtp_core::api::{FailoverReport, Failovers};
use mtp_core::config::FullConfig;
use mtp_core::control::{ControlPlane, Event};
use mtp_core::datapath::customers::CustomerTable;
use mtp_core::datapath::fdb::Key;
use mtp_core::datapath::rcu;
use mtp_core::protocols::lacp::MemberRow;
use mtp_core::protocols::mtp::engine::Engine;
use mtp_core::settings::{Beat, Settings, StpSettings};
use mtp_core::types::{Instant, MacAddr, PortNumber, PortSet, SwitchId, VlanId};
use rtrb::{Consumer, Producer};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// A grace period lasts a burst. If it takes longer than this, a core has lost its processor.
pub(super) const GRACE: Duration = Duration::from_micros(100);
const MAX_EVENTS: usize = 1024;
const MAX_COMMANDS: usize = 256;

pub(super) struct Wiring {
    pub writer: rcu::Writer<View>,
    /// The ports that may be touched only with carrier. At first they have none.
    pub paused: PortSet,
    /// No other thread takes the lock. It only keeps [`Control`] `Sync`, which rtrb's ends are not.
    pub rings: Mutex<Rings>,
    /// By port: the worker that sends its MTP frames.
    pub homes: [usize; 256],
    pub pool: Pool,
}

/// The control core's ends of its rings, one of each kind for each worker.
pub(super) struct Rings {
    pub inbound: Vec<Consumer<Inbound>>,
    pub learn_events: Vec<Consumer<Key>>,
    pub outbound: Vec<Producer<Outbound>>,
}

/// Takes each event, with the time at which it happened.
type Reporter = Box<dyn Fn(Instant, Event) + Send + Sync>;

/// The control core's half of a switch. Call [`Control::poll`] again and again.
pub struct Control {
    plane: ControlPlane,
    shared: Arc<Shared>,
    wiring: Wiring,
    only_with_carrier: PortSet,

    /// What the last view held, and when it was published.
    published: (u64, PortSet, u64),
    published_at: Instant,
    /// The generation of the last snapshot that every core has used.
    confirmed: u64,
    commands: channel::Receiver<Command>,
    handle: Handle,
    failovers: failover::Timer,
    events: Vec<(Instant, Event)>,
    events_due: Instant,
    reporter: Option<Reporter>,
}

impl Control {
    pub(super) fn new(
        plane: ControlPlane,
        shared: Arc<Shared>,
        wiring: Wiring,
        reconfigurer: Reconfigurer,
    ) -> Self {
        let (sender, commands) = channel::bounded(MAX_COMMANDS);
        Self {
            plane,
            only_with_carrier: wiring.paused,
            published: (0, wiring.paused, 0),
            published_at: Instant::ZERO,
            confirmed: 0,
            commands,
            handle: Handle::new(sender, reconfigurer, shared.clone()),

            failovers: failover::Timer::new(),
            events: Vec::with_capacity(MAX_EVENTS),
            events_due: Instant::NEVER,
            reporter: None,
            shared,
            wiring,
        }
    }

    /// A handle by which other threads speak to this switch.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// What it shares with the forwarding cores.
    pub fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    /// The MTP engine, for its views of ports, neighbours and trees.
    pub fn engine(&self) -> &Engine {
        self.plane.engine()
    }

    /// The whole control plane, for the views that take in more than MTP.
    pub fn plane(&self) -> &ControlPlane {
        &self.plane
    }

    /// The events from now on. Those that find the queue full are lost.
    pub fn subscribe(&mut self) -> channel::Receiver<(Instant, Event)> {
        self.subscribe_as(Some)
    }

    pub(crate) fn subscribe_as<T: Send + 'static>(
        &mut self,
        convert: fn(Event) -> Option<T>,
    ) -> channel::Receiver<(Instant, T)> {
        let (sender, receiver) = channel::bounded(MAX_EVENTS);
        self.reporter = Some(Box::new(move |at, event| {
            if let Some(event) = convert(event) {
                _ = sender.try_send((at, event));
            }
        }));
        receiver
    }

    /// How long this switch's failovers took.
    pub fn failovers(&self) -> Failovers {
        self.failovers.report(self.shared.clock.now())
    }

    /// The same, with how long each loss took to notice, and each link's allowance.
    pub fn failover_report(&self) -> FailoverReport {
        let mut report = self.failovers.detailed(self.shared.clock.now());
        report.links = self.plane.beat_rows();
        report.without_beats = self.plane.links_without_beats();
        report
    }

    /// The members of every LAG.
    pub fn members(&self) -> Vec<MemberRow> {
        self.plane.members()
    }

    /// Says whether a port's device has a carrier.
    pub fn set_carrier(&mut self, port: PortNumber, up: bool) {
        let now = self.shared.clock.now();
        self.note_carrier(port, up, now);
        self.take_events(now);
    }

    fn note_carrier(&mut self, port: PortNumber, up: bool, now: Instant) {
        self.wiring.paused.set(port, !up && self.only_with_carrier.contains(port));
        self.plane.set_carrier(port, up, now);
    }

    /// Takes a port down, or brings it up. A port that is down sends nothing, and heeds nothing.
    pub fn set_down(&mut self, port: PortNumber, down: bool) {
        self.change(|plane, now| plane.set_down(port, down, now));
    }

    /// Whether the operator has taken a port down.
    pub fn is_down(&self, port: PortNumber) -> bool {
        self.plane.is_down(port)
    }

    pub(super) fn attach(
        &mut self,
        port: PortNumber,
        address: MacAddr,
        home: usize,
        only_with_carrier: bool,
    ) {
        self.wiring.homes[port.index()] = home;
        self.wiring.paused.set(port, only_with_carrier);
        self.only_with_carrier.set(port, only_with_carrier);
        self.change(|plane, now| plane.attach(port, address, now));
    }

    pub(super) fn detach(&mut self, port: PortNumber) {
        self.change(|plane, now| plane.detach(port, now));
    }

    /// Takes a port out of use and tells its neighbour so, or puts it back.
    pub fn set_drained(&mut self, port: PortNumber, drained: bool) {
        self.change(|plane, now| plane.set_drained(port, drained, now));
    }

    pub(crate) fn end_drain(&mut self, port: PortNumber) {
        self.change(|plane, now| plane.end_drain(port, now));
    }

    /// Applies new settings and a new ageing time.
    pub fn reconfigure(&mut self, settings: Settings, ageing: Duration) {
        self.plane.set_ageing(ageing);
        self.change(|plane, now| plane.reconfigure(settings, now));
    }

    /// Says which ports speak spanning tree, and as which root.
    pub fn configure_stp(&mut self, settings: StpSettings) {
        self.change(|plane, now| plane.configure_stp(settings, now));
    }

    /// Applies the ports' options, and has the switch take part in LLDP and in surveys.
    pub fn configure_options(&mut self, config: &FullConfig) {
        self.change(|plane, now| plane.configure_options(config, now));
    }

    pub(crate) fn offer_customer_table(&mut self, table: CustomerTable) {
        self.plane.offer_customer_table(table);
    }

    /// Starts a survey, and returns this switch's id and description.
    pub(crate) fn start_survey(&mut self, vlan: VlanId) -> (SwitchId, Vec<u8>) {
        let own = self.plane.start_survey(fastrand::u32(..), vlan, self.shared.clock.now());
        (self.engine().id(), own)
    }

    pub(crate) fn take_survey_answer(&mut self) -> Option<(SwitchId, Vec<u8>)> {
        self.plane.take_survey_answer()
    }

    /// Turns beats on, for forwarding cores that poll. On the `slow_ports`, a frame costs a system call.
    pub fn configure_beats(&mut self, beat: Beat, slow_ports: PortSet) {
        self.change(|plane, now| plane.configure_beats(beat, slow_ports, now));
    }

    fn change(&mut self, change: impl FnOnce(&mut ControlPlane, Instant)) {
        let now = self.shared.clock.now();
        change(&mut self.plane, now);
        self.take_events(now);
    }
}
