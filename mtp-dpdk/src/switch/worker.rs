//! A forwarding core: port, bridge, port. It never allocates, locks, logs or waits.

use super::Rx;
use super::output::{Outputs, Round};
use super::pulse::Pulse;
use super::reconfigure::{Change, Mailbox};
use super::shared::{Shared, View};
use crate::dpdk::{Mbuf, Pool};
use mtp_core::api::Direction;
use mtp_core::budget::CONTROL_QUOTA;
use mtp_core::datapath::beats::Liveness;
use mtp_core::datapath::bridge::{Bridge, Burst, Counters, DropReason, Hold, Ingress};
use mtp_core::datapath::fdb::Key;
use mtp_core::datapath::rcu;
use mtp_core::protocols::mtp::wire;
use mtp_core::types::{Instant, PortNumber, PortSet};
use rtrb::Producer;
use std::sync::{
    Arc,
    atomic::Ordering::{Relaxed, Release},
};

/// The part of a port's quota that only hellos may use.
const KEPT_FOR_HELLOS: usize = 64;
/// And the part that no host can fill, by sending queries across a link.
const KEPT_FOR_RECORDS: usize = 32;

/// Some drivers give no more than this at once, however much is waiting.
const FULL_BURST: usize = 32;

/// One receive queue, with its port and its number there.
pub struct Input {
    pub port: PortNumber,
    pub queue: usize,
    pub rx: Rx,
    pub hold: Hold<Mbuf>,
}

/// What a forwarding core has for the control core.
pub enum News {
    Frame(Mbuf),
    SendFailure,
    Liveness(Liveness),
}

/// News, with the port that it is of.
pub type Inbound = (PortNumber, News);

pub(super) struct Wiring {
    pub view: rcu::Reader<View>,
    pub inputs: Vec<Input>,
    pub outputs: Outputs,
    pub to_control: Producer<Inbound>,
    pub learn_events: Producer<Key>,
    pub mailbox: Mailbox,
    pub pool: Pool,
}

/// One forwarding core's half of a switch. Call [`Worker::poll`] again and again.
pub struct Worker {
    shared: Arc<Shared>,
    index: usize,
    view: rcu::Reader<View>,
    inputs: Vec<Input>,
    outputs: Outputs,
    to_control: Producer<Inbound>,
    learn_events: Producer<Key>,
    mailbox: Mailbox,
    pulse: Pulse,
    /// That of the rules that the pulse has last run by.
    beats_generation: u64,
    bridge: Bridge<Mbuf>,
    burst: Burst<Mbuf>,
    burst_size: usize,
    was_busy: bool,
    /// The ports whose first frames are held. They are looked at in every round.
    holding: PortSet,
}

impl Worker {
    pub(super) fn new(
        shared: Arc<Shared>,
        index: usize,
        wiring: Wiring,
        burst_size: usize,
    ) -> Self {
        let Wiring { view, inputs, outputs, to_control, learn_events, mailbox, pool } = wiring;
        Self {
            pulse: Pulse::new(&inputs, pool),
            shared,
            index,
            view,
            inputs,
            outputs,
            to_control,
            learn_events,
            mailbox,
            beats_generation: 0,
            bridge: Bridge::default(),
            burst: Burst::new(),
            burst_size,
            was_busy: false,
            holding: PortSet::EMPTY,
        }
    }

    /// Each receive queue, with its port and its number there.
    pub fn inputs(&self) -> impl Iterator<Item = (PortNumber, usize, &Rx)> {
        self.inputs.iter().map(|input| (input.port, input.queue, &input.rx))
    }

    /// The ports that have frames waiting of which no descriptor tells.
    pub fn pending(&self) -> PortSet {
        self.inputs.iter().filter(|input| input.rx.has_pending()).map(|input| input.port).collect()
    }

    /// Whether the control core has left frames that the next round would send.
    pub fn has_output(&self) -> bool {
        self.outputs.has_control_frames()
    }

    /// Whether a port has yet to take some MTP frames.
    pub fn is_backlogged(&self) -> bool {
        self.outputs.is_backlogged()
    }

    /// When a round is due for the egress queues' sake.
    pub fn due(&self, now: Instant) -> Instant {
        self.outputs.due(now)
    }

    /// One round: a burst from each of these ports. Returns the number of frames received.
    #[inline]
    pub fn poll(&mut self, ports: PortSet, now: Instant) -> usize {
        if !self.mailbox.changes.is_empty() {
            self.reconfigure();
        }
        let core = &self.shared.cores[self.index];
        let gap = now.0.saturating_sub(core.heartbeat.get().0);
        if self.was_busy {
            core.busy_ns.add(gap);
        }
        if gap > core.longest_gap.load(Relaxed) {
            core.longest_gap.store(gap, Relaxed);
        }
        let fdb = self.shared.table.handle();
        self.outputs.relay(&Round { view: self.view.read(), fdb, counters: &core.counters, now });
        let frames = self.forward_bursts(ports, now);
        self.beat(now);
        self.tell_control();
        self.finish_round(frames, now);
        frames
    }

    /// Receives, forwards and sends a burst from each queue of these ports. Returns the frames received.
    #[inline(always)]
    fn forward_bursts(&mut self, ports: PortSet, now: Instant) -> usize {
        let shared = &*self.shared;
        let core = &shared.cores[self.index];
        let fdb = shared.table.handle();
        let counters = &core.counters;
        let ports = ports | std::mem::take(&mut self.holding);
        let mut frames = 0;
        for Input { port, rx, hold, .. } in
            self.inputs.iter_mut().filter(|input| ports.contains(input.port))
        {
            let view = self.view.read();
            let port = *port;
            let snapshot = &view.snapshot;
            if !hold.is_empty() {
                hold.release(&mut self.burst, port, snapshot, counters.port(port), now);
                self.holding.insert(port);
            }
            let mut has_gso = false;
            if self.burst.is_empty() {
                if view.paused.contains(port) {
                    continue;
                }
                // A capture shows frames as they are on the wire.
                let keeps_gso = |frame: &Mbuf| {
                    !self.outputs.taps.watches(port) && snapshot.admits_gso(frame, port, fdb)
                };
                let received =
                    rx.receive(&mut self.burst, self.burst_size, keeps_gso, counters.port(port));
                if self.burst.is_empty() {
                    core.looked[port.index()].set(now);
                    continue;
                }
                counters.port(port).rx_frames.add(received as u64);
                if self.pulse.is_lone_beat(port, &self.burst, snapshot) {
                    self.burst.clear();
                    core.looked[port.index()].set(now);
                    continue;
                }
                frames += received;
                has_gso = received > self.burst.len();
                self.outputs.taps.see(port, Direction::In, &self.burst, now);
                if received >= self.burst_size.min(FULL_BURST) {
                    core.congested[port.index()].set(now);
                }
                hold.keep(&mut self.burst, port, snapshot, now);
                if !hold.is_empty() {
                    self.holding.insert(port);
                }
            }
            let meters = &shared.meters;
            let leased = now < shared.lease_until.get();
            let from = Ingress { port, snapshot, table: fdb, counters, leased, meters, now };

            self.bridge.forward(&mut self.burst, &from);
            if !self.bridge.control_frames().is_empty() {
                let frames =
                    self.bridge.control_frames().drain(..).map(|frame| (port, News::Frame(frame)));
                pass_to_control(frames, &mut self.to_control, shared, counters);
            }
            core.looked[port.index()].set(now);
            let round = Round { view, fdb, counters, now };
            self.bridge.flush(counters, |port, burst| {
                if has_gso {
                    self.outputs.send_with_gso(port, burst, &round);
                } else {
                    self.outputs.send(port, burst, &round);
                }
            });
        }
        frames
    }

    /// Sends the beats that are due, and looks for silent links.
    #[inline(always)]
    fn beat(&mut self, now: Instant) {
        let shared = &*self.shared;
        let view = self.view.read();
        let is_new = self.beats_generation != view.beats_generation;
        if is_new || self.pulse.due <= now {
            self.beats_generation = view.beats_generation;
            let counters = &shared.cores[self.index].counters;
            let round = Round { view, fdb: shared.table.handle(), counters, now };
            self.pulse.run((shared, self.index), &mut self.outputs, &mut self.to_control, &round);
        }
    }

    /// Passes new hosts, and the ports that could not send, to the control core.
    #[inline(always)]
    fn tell_control(&mut self) {
        let shared = &*self.shared;
        if !self.bridge.learn_events().is_empty() {
            let count = self.learn_events.slots().min(self.bridge.learn_events().len());
            for host in self.bridge.learn_events().drain(..count) {
                _ = self.learn_events.push(host);
            }
            shared.doorbell.ring();
        }
        if !self.outputs.failed.is_empty() {
            let failed = std::mem::take(&mut self.outputs.failed)
                .iter()
                .map(|port| (port, News::SendFailure));
            pass_to_control(
                failed,
                &mut self.to_control,
                shared,
                &shared.cores[self.index].counters,
            );
        }
    }

    /// Counts the round, and shows that this core is alive.
    #[inline(always)]
    fn finish_round(&mut self, frames: usize, now: Instant) {
        let core = &self.shared.cores[self.index];
        self.was_busy = frames > 0;
        if self.was_busy {
            core.frames.add(frames as u64);
            core.rounds.add(1);
        }
        core.heartbeat.set(now);
    }

    #[cold]
    fn reconfigure(&mut self) {
        let Ok(mut change) = self.mailbox.changes.pop() else { return };
        match &mut change {
            Change::Port { port, inputs, tx_path } => {
                inputs.extend(self.inputs.extract_if(.., |input| input.port != *port));
                std::mem::swap(&mut self.inputs, inputs);
                for old in inputs {
                    old.hold.clear(self.shared.cores[self.index].counters.port(*port));
                }
                self.outputs.swap(*port, tx_path);
                self.pulse.follow(&self.inputs);
                self.shared.cores[self.index].looked[port.index()].set(Instant::NEVER);
            }
            Change::Queues { port, shaping } => {
                self.outputs.swap_shaping(*port, shaping, &self.shared.cores[self.index].counters);
            }
            Change::Tap { slot, tap } => self.outputs.taps.swap(*slot, tap),
        }
        _ = self.mailbox.done.push(change);
    }
}

impl std::ops::Drop for Worker {
    fn drop(&mut self) {
        self.shared.workers.fetch_sub(1, Release);
    }
}

#[inline(never)]
fn pass_to_control(
    news: impl Iterator<Item = Inbound>,
    ring: &mut Producer<Inbound>,
    shared: &Shared,
    counters: &Counters,
) {
    for item in news {
        let port = item.0;
        let kept_free = match &item.1 {
            // The copy of an IGMP or MLD message.
            News::Frame(frame) if matches!(frame.bytes(), [1, 0, 0x5e, ..] | [0x33, 0x33, ..]) => {
                KEPT_FOR_HELLOS + KEPT_FOR_RECORDS
            }
            News::Frame(frame) if !wire::is_hello(frame.bytes()) => KEPT_FOR_HELLOS,
            _ => 0,
        };
        let waiting = &shared.waiting[port.index()];
        let quota = CONTROL_QUOTA - kept_free;
        if waiting.fetch_add(1, Relaxed) >= quota || ring.push(item).is_err() {
            waiting.fetch_sub(1, Relaxed);
            counters.port(port).count_drop(DropReason::ControlFull, 1);
        }
    }
    shared.doorbell.ring();
}
