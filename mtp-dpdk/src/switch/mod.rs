//! A switch made of open ports: one [`Control`] and any number of [`Worker`]s.
//!
//! Each does its work in `poll` and never waits, so the caller may give each a core, or drive
//! them all from one thread.

mod control;
mod failover;
mod lane;
mod output;
mod port;
mod shared;
mod worker;

pub use control::{Command, Control, Handle};
pub use port::{Port, Rx, Tx};
pub use shared::{Clock, Shared};
pub use worker::Worker;

use crate::dpdk::Pool;
use mtp_core::bridge::BURST;
use mtp_core::engine::Engine;
use mtp_core::rcu;
use mtp_core::settings::Settings;
use mtp_core::table::MacTable;
use mtp_core::types::{PortSet, SwitchId};
use output::Outputs;
use shared::View;
use std::{sync::Arc, time::Duration};

/// The most MTP frames of one port that wait for the control core, so that no port starves another.
const CONTROL_QUOTA: usize = 320;
/// The most MTP frames that wait for a forwarding core to send them.
const OUTBOUND: usize = 1024;
/// The most batches that wait between two forwarding cores.
const HANDOFF: usize = 32;

pub struct Parts {
    pub id: SwitchId,
    pub settings: Settings,
    pub ports: Vec<Port>,
    pub table: MacTable,
    pub ageing: Duration,
    /// For the MTP frames that the switch sends.
    pub pool: Pool,
    pub clock: Clock,
    pub workers: usize,
    pub burst: usize,
}

/// The most buffers that a switch itself can hold, besides those in its devices' queues.
pub fn buffers_held(ports: usize, workers: usize) -> usize {
    let per_worker = OUTBOUND + 2 * BURST + (workers - 1) * HANDOFF * output::BATCH;
    ports * (CONTROL_QUOTA + BURST) + workers * per_worker + (workers + 1) * Pool::CACHE * 3 / 2
}

pub fn assemble(parts: Parts) -> nix::Result<(Control, Vec<Worker>)> {
    let Parts { id, settings, ports, table, ageing, pool, clock, workers: count, burst } = parts;
    let shared = Arc::new(Shared::new(clock, table, count)?);
    let mut engine = Engine::new(id, settings, fastrand::u64(..), shared.clock.now());
    let paused: PortSet =
        ports.iter().filter(|port| port.only_with_carrier).map(|port| port.number).collect();
    let (writer, readers) = rcu::share(View { snapshot: Default::default(), paused }, count);

    let (to_control, inbound): (Vec<_>, Vec<_>) =
        (0..count).map(|_| lane::lane(ports.len().max(1) * CONTROL_QUOTA)).unzip();
    let (outbound, mut outputs): (Vec<_>, Vec<_>) =
        (0..count).map(|_| lane::lane(OUTBOUND)).map(|(to, from)| (to, Outputs::new(from))).unzip();
    for (from, to) in (0..count).flat_map(|from| (0..count).map(move |to| (from, to))) {
        let (sender, receiver) = lane::lane(if from == to { 1 } else { HANDOFF });
        outputs[from].to_workers.push(sender);
        outputs[to].from_workers.extend((from != to).then_some(receiver));
    }

    let (mut inputs, mut homes): (Vec<Vec<_>>, _) =
        ((0..count).map(|_| Vec::new()).collect(), [0; 256]);
    for port in ports {
        engine.set_port_address(port.number, port.address);
        homes[port.number.index()] = port.workers[0];
        for (queue, rx) in port.rx.into_iter().enumerate() {
            inputs[port.workers[queue % port.workers.len()]].push(worker::Input {
                port: port.number,
                queue,
                rx,
            });
        }
        let (mut queues, owners) = (port.tx.into_iter(), &port.workers);
        let sharing = queues.len().min(owners.len());
        for (turn, &worker) in owners.iter().enumerate() {
            match queues.next() {
                Some(tx) => outputs[worker].own(port.number, tx),
                None => outputs[worker].hand_to(port.number, owners[turn % sharing]),
            }
        }
    }

    let parts = readers.into_iter().zip(inputs).zip(outputs).zip(to_control).enumerate();
    let workers = parts.map(|(index, (((view, inputs), outputs), to_control))| {
        Worker::new(shared.clone(), index, view, inputs, outputs, to_control, burst)
    });
    let workers = workers.collect();
    let wiring = control::Wiring { writer, paused, inbound, outbound, homes, pool };
    Ok((Control::new(engine, shared, wiring, ageing), workers))
}
