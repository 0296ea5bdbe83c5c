//! Drives one control plane as the daemon does, with a forwarding side that may lag behind it.

use super::beats::Pulse;
use super::{Action, Network, Node, buffers::Buffers, datapath::LazyTables, safety::Witness};
use mtp_core::control::ControlPlane;
use mtp_core::datapath::beats::Liveness;
use mtp_core::datapath::bridge::HeapFrame;
use mtp_core::datapath::fdb::{FdbHandle, Key};
use mtp_core::datapath::snapshot::Snapshot;
use mtp_core::protocols::mtp::engine::LEASE;
use mtp_core::settings::{Beat, Dialect, OptionsByPort, Settings, Snooping, StpSettings};
use mtp_core::topology::End;
use mtp_core::types::{Instant, MacAddr, PortId, PortNumber, PortSet, VlanId};
use std::time::Duration;

#[derive(Clone)]
pub(super) struct Switch {
    pub settings: Settings,
    pub stp: StpSettings,
    pub beat: Beat,
    /// Its ports' options and its snooping, if it has been given any.
    pub services: Option<(OptionsByPort, Snooping)>,
    pub pulse: Pulse,
    /// It has known a configured root of VLAN 1. It is noted only beside old bridges.
    pub has_had_root: bool,
    /// None while it is off.
    pub control: Option<Box<ControlPlane>>,
    pub tables: LazyTables,
    pub buffers: Buffers,
    /// The ports that are down or have no device.
    pub out_of_service: PortSet,
    /// Counts its starts and stops.
    pub life: u32,
    pub clock: Clock,
    pub wake_at: Instant,
    pub paused_until: Instant,
    /// What has happened since the last step.
    pub inbox: Vec<Input>,
    pub forwarding: Forwarding,
    publishing: Option<Box<Forwarding>>,
    /// On its own clock.
    pub lease_until: Instant,
    /// Counts the changes to what it forwards by.
    pub changes: u64,
    /// Hellos taken in whose effect the forwarding side has yet to see.
    pub hellos: Vec<(usize, Witness)>,
}

#[derive(Clone, Default)]
pub(super) struct Forwarding {
    pub snapshot: Snapshot,
    /// Who was at the far end of each link when the snapshot was made.
    pub neighbours: Vec<(PortNumber, PortId)>,
}

#[derive(Clone)]
pub(super) enum Input {
    Frame {
        to: usize,
        port: PortNumber,
        frame: HeapFrame,
        from: Witness,
    },
    Carrier(PortNumber, bool),
    Drain(PortNumber, bool),
    Down(PortNumber, bool),
    Attach(PortNumber, MacAddr),
    Detach(PortNumber),
    SendFailure(PortNumber),
    Liveness(PortNumber, Liveness),
    Configure,
    LearnEvent(Key),
    /// What the bridge has trapped or copied among hosts' frames.
    Punted(PortNumber, HeapFrame),
}

/// A switch's own time, which runs at its own rate.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    true_start: Instant,
    own_start: Instant,
    percent: u64,
}

impl Clock {
    pub fn read(self, now: Instant) -> Instant {
        Instant(self.own_start.0 + (now.0 - self.true_start.0) * self.percent / 100)
    }

    pub fn when(self, own: Instant) -> Instant {
        Instant(
            self.true_start.0
                + (own.0.saturating_sub(self.own_start.0) * 100).div_ceil(self.percent),
        )
    }

    pub fn set_rate(&mut self, percent: u64, now: Instant) {
        *self = Self { true_start: now, own_start: self.read(now), percent };
    }
}

impl Switch {
    pub fn new(settings: Settings, stp: StpSettings) -> Self {
        Self {
            settings,
            stp,
            beat: Beat::Off,
            services: None,
            pulse: Pulse::default(),
            has_had_root: false,
            control: None,
            tables: LazyTables::default(),
            buffers: Buffers::default(),
            out_of_service: PortSet::EMPTY,
            life: 0,
            clock: Clock { true_start: Instant::ZERO, own_start: Instant::ZERO, percent: 100 },
            wake_at: Instant::NEVER,
            paused_until: Instant::ZERO,
            inbox: Vec::new(),
            forwarding: Forwarding::default(),
            publishing: None,
            lease_until: Instant::ZERO,
            changes: 0,
            hellos: Vec::new(),
        }
    }

    /// It keeps its settings and its clock, and nothing else.
    pub fn stop(&mut self) {
        let life = self.life + 1;
        let changes = self.changes + 1;
        *self = Self {
            life,
            changes,
            clock: self.clock,
            beat: self.beat,
            services: self.services.take(),
            ..Self::new(std::mem::take(&mut self.settings), std::mem::take(&mut self.stp))
        };
    }

    pub fn is_leased(&self, now: Instant) -> bool {
        self.clock.read(now) < self.lease_until
    }
}

impl Network {
    pub(super) fn receive_control(&mut self, to: usize, frame: HeapFrame, from: Witness) {
        self.records_under_way -= usize::from(!from.is_hello && from.crossings.is_none());
        let Node::Port(end) = self.wires.plugs[to].node else { return };
        if self.topology.is_old(end.switch) {
            self.bridge_control(end, frame.bytes(), from.crossings.unwrap_or(0));
        } else if let Some(frame) = self.bridge(end, frame).trapped {
            self.give(end.switch, Input::Frame { to, port: end.port, frame, from });
        }
    }

    /// What arrives at one instant is taken in by one step.
    pub(super) fn give(&mut self, switch: usize, input: Input) {
        if self.switches[switch].control.is_some() {
            self.switches[switch].inbox.push(input);
            self.wake(switch, self.now);
        }
    }

    pub(super) fn wake(&mut self, switch: usize, at: Instant) {
        let at = at.max(self.now).max(self.switches[switch].paused_until);
        if at < self.switches[switch].wake_at {
            self.switches[switch].wake_at = at;
            self.schedule(at, Action::Wake { switch });
        }
    }

    pub(super) fn step(&mut self, index: usize) {
        let switch = &mut self.switches[index];
        switch.wake_at = Instant::NEVER;
        if self.now < switch.paused_until {
            return self.wake(index, self.now);
        }
        let now = switch.clock.read(self.now);
        let tables = self.tables(index);
        let fdb = tables.fdb.handle();
        let switch = &mut self.switches[index];
        let Some(control) = &mut switch.control else { return };
        for input in switch.inbox.drain(..) {
            match input {
                Input::Frame { to, port, frame, from } => {
                    if control.handle_frame(port, frame.bytes(), fdb, now).is_ok() && from.is_hello
                    {
                        // A straggler from before a restart passes for new, and undoes what was heard.
                        switch.hellos.retain(|(at, heard)| {
                            *at != to || heard.plug != from.plug || heard.changes <= from.changes
                        });
                        switch.hellos.push((to, from));
                    }
                    continue;
                }
                Input::LearnEvent(host) => {
                    control.handle_learn_event(host, fdb, now);
                    continue;
                }
                Input::Punted(port, frame) => {
                    _ = control.handle_frame(port, frame.bytes(), fdb, now);
                    continue;
                }
                Input::Carrier(port, up) => control.set_carrier(port, up, now),
                Input::Drain(port, drained) => control.set_drained(port, drained, now),
                Input::Down(port, down) => control.set_down(port, down, now),
                Input::Attach(port, address) => control.attach(port, address, now),
                Input::Detach(port) => control.detach(port, now),
                Input::SendFailure(port) => control.handle_send_failure(port, now),
                Input::Liveness(port, liveness) => control.handle_liveness(port, liveness, now),
                Input::Configure => {
                    control.reconfigure(switch.settings.clone(), now);
                    if let Some((options, snooping)) = &switch.services {
                        control.configure_services(options, snooping, tables.fdb.limit(), now);
                    }
                }
            }
            switch.hellos.clear();
        }
        control.measure_gaps(now, Duration::default);
        control.advance(fdb, now);
        if !switch.has_had_root && !switch.stp.ports.is_empty() {
            let tree = control.engine().vids(VlanId::DEFAULT);
            switch.has_had_root = tree.is_some_and(|tree| !tree.pvid.starts_with("auto"));
        }
        if control.engine().hosts_held() > 0 {
            self.check_routes(index);
        }
        self.trace_events(index);
        self.publish(index);
        self.start_pulse(index);
        self.transmit(index, fdb, now);
    }

    fn publish(&mut self, index: usize) {
        let delay = self.up_to(self.conditions.snapshot_delay);
        let switch = &mut self.switches[index];
        let Some(control) = switch.control.take() else { return };
        let changes = switch.changes;
        let engine = control.engine();
        if switch.publishing.is_none()
            && engine.snapshot().generation() != switch.forwarding.snapshot.generation()
        {
            // The promise of no loops does not cover classic links, so the checks leave them out.
            let is_native =
                |port| switch.settings.port(port).is_some_and(|it| it.dialect == Dialect::Native);
            let neighbours = engine.neighbours().filter(|&(port, _)| is_native(port)).collect();
            if delay.is_zero() {
                self.forward_by(index, engine.snapshot(), neighbours);
            } else {
                switch.publishing =
                    Some(Box::new(Forwarding { snapshot: engine.snapshot().clone(), neighbours }));
                let life = switch.life;
                self.schedule(self.now + delay, Action::Publish { switch: index, life });
            }
        }
        self.switches[index].control = Some(control);
        // Only now can the control plane be told of the hosts that this teaches.
        if self.switches[index].changes != changes {
            self.serve_buffers(index);
        }
    }

    pub(super) fn finish_publishing(&mut self, index: usize) {
        if let Some(next) = self.switches[index].publishing.take() {
            self.forward_by(index, &next.snapshot, next.neighbours);
            self.serve_buffers(index);
            self.wake(index, self.now);
        }
    }

    fn forward_by(
        &mut self,
        index: usize,
        snapshot: &Snapshot,
        neighbours: Vec<(PortNumber, PortId)>,
    ) {
        let links_before = self.watched_links(index);
        let open_before = (!self.topology.bridges.is_empty()).then(|| self.open_ports(index));
        let switch = &mut self.switches[index];
        let opened = snapshot.opened_since(&switch.forwarding.snapshot);
        switch.forwarding.snapshot.catch_up(snapshot);
        switch.forwarding.neighbours = neighbours;
        switch.changes += 1;
        // Flushes change the snapshot too.
        if open_before.is_some_and(|before| before != self.open_ports(index)) {
            self.follow_border();
        }
        self.count_links(self.watched_links(index) - links_before);
        self.trace_forwarding(index);
        // Only a link that opens can close a cycle.
        for vlan in opened {
            self.check_for_cycle(index, vlan);
        }
        self.check_routes(index);
    }

    /// The ports that a switch forwards on, for each of its VLANs.
    fn open_ports(&self, index: usize) -> Vec<PortSet> {
        let switch = &self.switches[index];
        switch
            .settings
            .vlans()
            .iter()
            .map(|vlan| switch.forwarding.snapshot.open_ports(vlan))
            .collect()
    }

    fn transmit(&mut self, index: usize, fdb: FdbHandle<'_>, now: Instant) {
        let switch = &mut self.switches[index];
        let Some(control) = &mut switch.control else { return };
        let in_use = switch.forwarding.snapshot.generation();
        let is_current = in_use == control.snapshot().generation();
        control.confirm(in_use);
        let mut frames = Vec::new();
        control.poll_transmit(fdb, now, |port, frame| {
            frames.push((port, HeapFrame::new(frame.into())))
        });
        let wake_at = switch.clock.when(control.wake_at());
        if is_current {
            if std::mem::replace(&mut switch.lease_until, now + LEASE) <= now {
                self.follow_border();
            }
            self.check_segments(index);
        }
        for (port, frame) in frames {
            self.trace_frame(End { switch: index, port }, frame.bytes());
            self.send_control(End { switch: index, port }, frame);
        }
        self.wake(index, wake_at);
    }
}
