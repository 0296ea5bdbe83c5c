//! The 802.1Q bridge. It never allocates, locks, logs or waits.
//!
//! A burst from one port goes to the **fast path**, which forwards unicast to a host that
//! is in the FDB. Any other frame takes the **slow path**, through a file for each stage:
//! `classify` with [`punt`], `learn`, `lookup`, `flood` and `tag`.
//!
//! The other stages run only where they are configured: `priority` before those, `mirror` around
//! them, `storm`, `provider`, `shortest`, `snooping` and `backbone` within them, and `queues` after them.
//! A driver passes each burst through a [`Hold`] first.

mod backbone;
mod classify;
mod counters;
mod drop_reason;
mod fast_path;
mod flood;
mod gso;
mod hold;
mod learn;
mod lookup;
mod mirror;
mod outdated;
#[cfg(all(test, not(loom)))]
mod path_tests;
mod priority;
mod provider;
pub mod punt;
mod queues;
mod shortest;
mod snooping;
mod storm;
mod tag;
#[cfg(all(test, not(loom)))]
mod tests;

pub use super::frame::{BURST, Burst, Frame, HEADER, HeapFrame};
pub use backbone::BACKBONE_ROOM;
pub(crate) use backbone::wrap_for_all;
pub use counters::{ClassCounters, Counter, Counters, PortCounters};
pub use drop_reason::DropReason;
pub use hold::Hold;
pub use outdated::Recheck;
pub use queues::Queues;
pub(crate) use shortest::local_port;

use crate::datapath::fdb::{FdbHandle, Key, Portable};
use crate::datapath::meter::{Meter, Meters, RateLimit};
use crate::datapath::snapshot::Snapshot;
use crate::types::{Instant, PortNumber, PortSet};
use arrayvec::ArrayVec;
use classify::{Class, Data};
use snooping::{Message, Snooped};

/// The queue of the frames for the control plane. No port has this number.
const TRAPPED: usize = 0;

/// Hosts that have been learnt, and are yet to be advertised.
pub type LearnEvents = ArrayVec<Key, BURST>;

/// What the bridge reads and counts in while it handles one burst.
#[derive(Clone, Copy)]
pub struct Ingress<'a> {
    /// The port that the burst came in by.
    pub port: PortNumber,
    /// Which ports forward, and how.
    pub snapshot: &'a Snapshot,
    /// The FDB.
    pub table: FdbHandle<'a>,
    /// This core's counters.
    pub counters: &'a Counters,
    /// Whether data may be forwarded. It is false once the control core has been silent for a whole
    /// lease, and only MTP frames pass then.
    pub leased: bool,
    /// The state of the ports' rate limits.
    pub meters: &'a Meters,
    /// The time of the burst.
    pub now: Instant,
}

impl Ingress<'_> {
    #[inline]
    fn admits(&self, meter: Meter, limit: RateLimit) -> bool {
        self.meters.admit(self.port, meter, limit, self.now)
    }
}

/// One core's bridge, with the frames that wait to be sent. [Flush](Self::flush) it after every
/// burst.
pub struct Bridge<F> {
    out: Outbox<F>,
    findings: Box<fast_path::Findings>,
    #[cfg(all(target_arch = "x86_64", not(loom)))]
    vector: Option<crate::datapath::fdb::Avx2>,
}

struct Outbox<F> {
    /// By port number. The trapped frames are at `TRAPPED`.
    queues: Box<[Burst<F>; 256]>,
    waiting: PortSet,
    learn_events: Box<LearnEvents>,
    /// Lets a test see that the fast path had work.
    #[cfg(test)]
    slow_frames: usize,
}

impl<F: Frame> Default for Bridge<F> {
    fn default() -> Self {
        let queues: Box<[Burst<F>]> = (0..256).map(|_| Burst::new()).collect();
        Self {
            out: Outbox {
                queues: queues.try_into().unwrap_or_else(|_| unreachable!("there are 256")),
                waiting: PortSet::EMPTY,
                learn_events: Box::default(),
                #[cfg(test)]
                slow_frames: 0,
            },
            findings: Box::default(),
            #[cfg(all(target_arch = "x86_64", not(loom)))]
            vector: crate::datapath::fdb::Avx2::detect(),
        }
    }
}

impl<F: Frame> Bridge<F> {
    /// A bridge that uses no vector instructions, whatever the processor has.
    pub fn portable() -> Self {
        Self {
            #[cfg(all(target_arch = "x86_64", not(loom)))]
            vector: None,
            ..Self::default()
        }
    }

    /// Takes every frame out of the burst, and queues, traps or drops it.
    #[inline]
    pub fn forward(&mut self, burst: &mut Burst<F>, from: &Ingress<'_>) {
        let mut from = *from;
        if let Some(lag) = from.snapshot.lag_map().lag_of(from.port) {
            punt::from_member(burst, self.control_frames(), &from);
            from.port = lag.lead;
        }
        self.forward_from_bridge_port(burst, &from);
    }

    /// The same for frames that a LAG has collected already, or that came by no LAG.
    #[inline]
    pub(crate) fn forward_from_bridge_port(&mut self, burst: &mut Burst<F>, from: &Ingress<'_>) {
        if from.snapshot.layout().has_services {
            self.with_services(burst, from, Self::forward_with::<true>);
        } else {
            self.forward_with::<false>(burst, from);
        }
    }

    /// Runs the stages that come before and after `forward`.
    #[inline(never)]
    fn with_services(
        &mut self,
        burst: &mut Burst<F>,
        from: &Ingress<'_>,
        forward: impl FnOnce(&mut Self, &mut Burst<F>, &Ingress<'_>),
    ) {
        let layout = from.snapshot.layout();
        if layout.has_queues {
            priority::assign(burst, from);
        }
        for mirror in layout.mirrors.iter() {
            self.out.mirror_incoming(burst, mirror, from);
        }
        forward(self, burst, from);
        for mirror in layout.mirrors.iter() {
            self.out.mirror_outgoing(mirror, from);
        }
    }

    #[inline(always)]
    fn forward_with<const SERVICES: bool>(&mut self, burst: &mut Burst<F>, from: &Ingress<'_>) {
        #[cfg(all(target_arch = "x86_64", not(loom)))]
        if let Some(vector) = self.vector {
            return self.fast_path::<SERVICES>(vector, burst, from);
        }
        self.fast_path::<SERVICES>(Portable, burst, from);
    }

    /// The new hosts to hand to `ControlPlane::handle_learn_event`. While the list is full, no host
    /// is learnt that would have to be advertised.
    #[inline]
    pub fn learn_events(&mut self) -> &mut LearnEvents {
        &mut self.out.learn_events
    }

    /// The frames of the last burst that the punt stage has trapped for the control plane.
    #[inline]
    pub fn control_frames(&mut self) -> &mut Burst<F> {
        &mut self.out.queues[TRAPPED]
    }

    /// Hands over each port's frames, in the order they came. What `send` leaves is dropped.
    #[inline]
    pub fn flush(&mut self, counters: &Counters, mut send: impl FnMut(PortNumber, &mut Burst<F>)) {
        for port in std::mem::take(&mut self.out.waiting).iter() {
            let queue = &mut self.out.queues[port.index()];
            send(port, queue);
            if !queue.is_empty() {
                counters.port(port).count_drop(DropReason::TxFull, queue.len() as u64);
                queue.clear();
            }
        }
    }
}

impl<F: Frame> Outbox<F> {
    /// Every stage in turn, for one frame of any kind.
    #[inline(never)]
    fn slow_path<const SERVICES: bool>(&mut self, mut frame: F, from: &Ingress<'_>) {
        #[cfg(test)]
        {
            self.slow_frames += 1;
        }
        let frames = frame.wire_frames() as u64;
        let outcome =
            classify::classify::<SERVICES>(&mut frame, from).and_then(|class| match class {
                Class::Control => {
                    self.queues[TRAPPED].try_push(frame).map_err(|_| DropReason::ControlFull)
                }
                Class::Beat => Ok(()),
                Class::Data(data) => self.forward_data::<SERVICES>(frame, data, from),
            });
        if let Err(reason) = outcome {
            from.counters.port(from.port).count_drop(reason, frames);
        }
    }

    #[inline(always)]
    fn forward_data<const SERVICES: bool>(
        &mut self,
        frame: F,
        data: Data,
        from: &Ingress<'_>,
    ) -> Result<(), DropReason> {
        let backbone = from.snapshot.backbone().filter(|_| SERVICES);
        if let Some(edge) = backbone.and_then(|it| Some((it, it.service_of(from.port)?))) {
            return self.wrap(frame, data, edge, from);
        }
        // While the tree turns, an edge's own frame can come back. It must not teach the edge.
        let is_echo = backbone.is_some_and(|it| it.address == data.source.mac())
            && from.snapshot.is_backbone_vlan(data.vlan);
        classify::refuse(is_echo, DropReason::SamePort)?;
        if data.is_copied {
            self.copy_to_control(&frame);
        }
        learn::learn(&data, from, &mut self.learn_events);
        if let Some(backbone) = backbone
            && let Some(service) = backbone::addressee(&frame, &data, backbone)?
        {
            if !data.destination.mac().is_station() {
                match lookup::lookup(&data, PortSet::ALL, from) {
                    Ok(exits) => self.send_to::<true>(exits, frame.share(), &data, from),
                    Err(DropReason::NoWayOut) => {}
                    Err(reason) => return Err(reason),
                }
            }
            return self.unwrap(frame, &data, (backbone, service), from);
        }
        let snooped = match from.snapshot.multicast() {
            Some(multicast) if !data.destination.mac().is_station() => {
                let unusual = from.snapshot.layout().unusual;
                snooping::snoop(&frame, data.tpid.is_some(), data.vlan, multicast, unusual)
            }
            _ => Snooped::FLOODED,
        };
        let is_heeded =
            |&it: &Message| it == Message::Query || from.snapshot.host_ports().contains(from.port);
        let is_copied = snooped.message.filter(is_heeded).is_some();
        if is_copied {
            punt::admit_snooped(data.length, from)?;
            self.copy_to_control(&frame);
        }
        match lookup::lookup(&data, snooped.hosts, from) {
            Ok(exits) => self.send_to::<SERVICES>(exits, frame, &data, from),
            // A report that no router needs has done its work, and is no loss.
            Err(DropReason::NoListener | DropReason::NoWayOut) if snooped.message.is_some() => {}
            Err(reason) => return Err(reason),
        }
        Ok(())
    }

    fn copy_to_control(&mut self, frame: &F) {
        // There is room: each frame of the burst is trapped or copied once at most.
        _ = self.queues[TRAPPED].try_push(frame.share());
    }

    #[inline(always)]
    fn enqueue(&mut self, port: PortNumber, frame: F, counters: &Counters) {
        let queue = &mut self.queues[port.index()];
        if queue.is_empty() {
            self.waiting.insert(port);
        }
        if queue.try_push(frame).is_err() {
            counters.port(port).count_drop(DropReason::TxFull, 1);
        }
    }
}
