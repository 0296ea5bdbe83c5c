//! The fast path's last pass: each frame goes to its port's queue, or else through the slow path.

use super::Findings;
use super::egress::Egress;
use crate::datapath::bridge::{BURST, Burst, DropReason, Frame, Ingress, Outbox, learn};
use crate::datapath::fdb::{EntryMeta, Key, Probe};
use crate::types::PortNumber;
use std::ops::Range;

impl Findings {
    /// Learns the sources of these frames, up to the first that teaches nothing.
    #[inline(always)]
    fn learn_run(&mut self, probe: impl Probe, frames: Range<usize>, from: &Ingress<'_>) {
        let count = self.egresses[frames.clone()].iter().take_while(|it| it.teaches()).count();
        let run = frames.start..frames.start + count;
        let rule = *from.snapshot.port(from.port);
        let tick = from.table.tick();
        let sources = run.clone().map(|index| {
            let generation = rule.generation_after(self.verdicts.flushes[index]);
            (self.headers.source(index), EntryMeta::new(generation, tick))
        });
        let learn = |source, meta| learn_one(source, meta, from);
        let added = from.table.add_all(probe, from.port, sources, learn);
        from.counters.port(from.port).learnt.add(added as u64);
        for egress in &mut self.egresses[run] {
            *egress = egress.taught();
        }
    }
}

#[inline(never)]
fn learn_one(source: Key, meta: EntryMeta, from: &Ingress<'_>) {
    learn::note(source, meta, from);
}

impl<F: Frame> Outbox<F> {
    /// Takes every frame out of the burst, in order.
    #[inline(always)]
    pub(super) fn dispatch<const SERVICES: bool>(
        &mut self,
        probe: impl Probe,
        burst: &mut Burst<F>,
        findings: &mut Findings,
        from: &Ingress<'_>,
    ) {
        let mut started = Started { ports: [PortNumber::MIN; _], count: 0 };
        let count = burst.len();
        let mut frames = burst.drain(..);
        let mut index = 0;
        loop {
            index += self.enqueue_run(&mut frames, &findings.egresses[index..], &mut started);
            if index < count && findings.egresses[index].teaches() {
                probe.run(
                    #[inline(always)]
                    || findings.learn_run(probe, index..count, from),
                );
                continue;
            }
            let Some(frame) = frames.next() else { break };
            match findings.egresses[index].port() {
                Some(port) => self.enqueue(port, frame, from.counters),
                None => self.slow_path::<SERVICES>(frame, from),
            }
            index += 1;
        }
        for &port in &started.ports[..started.count] {
            self.waiting.insert(port);
        }
    }

    /// Queues the first frames that need nothing else and find room, and returns how many. It
    /// calls nothing, so that its loop has the registers to itself.
    #[inline(never)]
    fn enqueue_run(
        &mut self,
        frames: &mut impl ExactSizeIterator<Item = F>,
        egresses: &[Egress],
        started: &mut Started,
    ) -> usize {
        let queues = &mut *self.queues;
        let egresses = &egresses[..frames.len()];
        let mut count = started.count;
        let mut taken = 0;
        for egress in egresses {
            let Some(port) = egress.port_unless_it_teaches() else { break };
            let queue = &mut queues[port.index()];
            if queue.is_full() {
                break;
            }
            let Some(frame) = frames.next() else { break };
            started.ports[count % BURST] = port;
            count += usize::from(queue.is_empty());
            queue.push(frame);
            taken += 1;
        }
        started.count = count;
        taken
    }

    /// Queues a burst whose frames all go the same way.
    #[inline(always)]
    pub(super) fn enqueue_all(
        &mut self,
        port: PortNumber,
        burst: &mut Burst<F>,
        from: &Ingress<'_>,
    ) {
        let queue = &mut self.queues[port.index()];
        self.waiting.insert(port);
        let too_many = burst.len().saturating_sub(queue.remaining_capacity());
        if too_many > 0 {
            from.counters.port(port).count_drop(DropReason::TxFull, too_many as u64);
            burst.truncate(queue.remaining_capacity());
        }
        queue.extend(burst.drain(..));
    }
}

/// The ports whose queues were empty. They are listed without a branch.
struct Started {
    ports: [PortNumber; BURST],
    count: usize,
}
