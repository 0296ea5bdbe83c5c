//! A switch made of open ports: one [`Control`] and any number of [`Worker`]s.
//!
//! Each does its work in `poll` and never waits, so the caller may give each a core, or drive
//! them all from one thread.

mod control;
mod failover;
mod handle;
mod lane;
mod output;
mod port;
mod rewire;
mod shared;
mod tap;
mod worker;

pub use control::Control;
pub use handle::{Command, Handle, Tapping};
pub use mtp_core::budget::buffers_held;
pub use port::{Port, Rx, Tx};
pub use shared::{Clock, Shared};
pub use tap::{Captured, MOST_TAPS, TapReader};
pub use worker::Worker;

use crate::dpdk::Pool;
use mtp_core::budget::{CONTROL_QUOTA, HANDOFF, OUTBOUND};
use mtp_core::engine::Engine;
use mtp_core::rcu;
use mtp_core::settings::Settings;
use mtp_core::table::MacTable;
use mtp_core::types::{PortSet, SwitchId};
use output::Outputs;
use shared::View;
use std::{sync::Arc, time::Duration};

/// The lanes to the control core have room for the full quota of this many ports more.
const PORTS_TO_COME: usize = 8;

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

pub fn assemble(parts: Parts) -> nix::Result<(Control, Vec<Worker>)> {
    let Parts { id, settings, ports, table, ageing, pool, clock, workers: count, burst } = parts;
    let shared = Arc::new(Shared::new(clock, table, count)?);
    let mut engine = Engine::new(id, settings, fastrand::u64(..), shared.clock.now());
    let paused: PortSet =
        ports.iter().filter(|port| port.only_with_carrier).map(|port| port.number).collect();
    let (writer, readers) = rcu::share(View { snapshot: Default::default(), paused }, count);

    let (to_control, inbound): (Vec<_>, Vec<_>) =
        (0..count).map(|_| lane::lane((ports.len() + PORTS_TO_COME) * CONTROL_QUOTA)).unzip();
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
        let number = port.number;
        for (worker, (queues, mut way)) in rewire::share_out(port, count).into_iter().enumerate() {
            inputs[worker].extend(queues);
            outputs[worker].swap(number, &mut way);
        }
    }

    let mut rewirer = rewire::Rewirer::default();
    let parts = readers.into_iter().zip(inputs).zip(outputs).zip(to_control).enumerate();
    let workers = parts.map(|(index, (((view, inputs), outputs), to_control))| {
        let socket = rewirer.connect(inputs.len());
        Worker::new(
            shared.clone(),
            index,
            worker::Wiring { view, inputs, outputs, to_control, socket },
            burst,
        )
    });
    let workers = workers.collect();
    let wiring = control::Wiring { writer, paused, inbound, outbound, homes, pool };
    Ok((Control::new(engine, shared, wiring, rewirer, ageing), workers))
}
