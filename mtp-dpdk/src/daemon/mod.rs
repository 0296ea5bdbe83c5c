//! `mtpd`: from a command line to running threads, and back to a clean machine.

mod cores;
mod devices;
mod links;
mod logging;
mod metrics;
mod options;
mod pci;
mod reload;
mod requests;
mod server;
mod sleep;

pub use cores::pin;
pub use options::Options;

use crate::dpdk::{self, Eal, memif};
use crate::switch::{self, Control, Handle, Parts, Worker};
use anyhow::{Context, Result};
use mtp_core::config::Config;
use mtp_core::table::MacTable;
use mtp_core::types::{PortNumber, PortSet};
use nix::sys::signal::{SigSet, Signal};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::{thread, time::Duration};

/// How long the switch goes on after it has said goodbye, so that the frames get out.
const GOODBYE: Duration = Duration::from_millis(30);

/// What the threads that serve requests and signals know of the switch.
struct Daemon {
    options: Options,
    config: Mutex<Config>,
    handle: Handle,
    devices: BTreeMap<PortNumber, devices::Watched>,
    /// Each worker's core and receive queues.
    workers: Vec<(Option<usize>, Vec<String>)>,
}

pub fn run(options: &Options) -> Result<()> {
    let mut config = options.load()?;
    let log = logging::configure(config.log_config.as_deref(), options.check)?;
    if options.check {
        println!(
            "The configuration is valid: {} ports, VLAN {}.",
            config.devices.len(),
            config.settings.vlans()
        );
        return Ok(());
    }
    // Before any thread exists, so that every thread leaves these to the one that waits for them.
    let signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
    signals.thread_block()?;
    logging::start(log)?;

    let cores = cores::Plan::new(&config.dpdk)?;
    let server = server::Server::bind(&config)?;
    let mut registration = memif::Registration::begin();
    let opened = devices::open(&mut config, &cores, &mut registration)?;
    let devices::Opened { eal, ports, watched, pool, hugepages, id } = opened;
    let storage =
        dpdk::table_storage(MacTable::buckets_for(config.mac_limit), cores.polls(), hugepages)?;
    let (mut control, mut workers) = switch::assemble(Parts {
        id,
        settings: config.settings.clone(),
        ports,
        table: MacTable::in_storage(storage, config.mac_limit, fastrand::u64(..)),
        ageing: config.ageing,
        pool,
        clock: switch::Clock::start(),
        workers: cores.forwarding.len().max(1),
        burst: config.dpdk.burst,
    })?;
    let control_polls = cores.polls()
        && config
            .dpdk
            .control_polls
            .unwrap_or(config.settings.timers.hello < Duration::from_millis(1));
    let mut sleeper = sleep::Sleeper::new(
        &control,
        &watched,
        workers.first().filter(|_| !cores.polls()),
        control_polls,
    )?;
    let (name, memory) = (
        config.name.as_deref().unwrap_or("mtpd"),
        if hugepages { "hugepages" } else { "no hugepages" },
    );
    log::info!(
        "{} is switch {id}: {} ports, {cores}, {}, {memory}",
        mtp_core::text::printable(name),
        watched.len(),
        Eal::version()
    );

    let describe = |(index, worker): (usize, &Worker)| {
        (
            cores.forwarding.get(index).copied(),
            worker.inputs().map(|(port, queue, _)| format!("{port}/{queue}")).collect(),
        )
    };
    let daemon = Arc::new(Daemon {
        options: options.clone(),
        workers: workers.iter().enumerate().map(describe).collect(),
        config: Mutex::new(config),
        handle: control.handle(),
        devices: watched,
    });
    let events = control.events();
    spawn("log", move || logging::report(&events))?;
    links::watch(eal, &daemon, registration)?;
    server.serve(&daemon)?;
    let for_signals = Arc::downgrade(&daemon);
    spawn("signals", move || {
        while let (Ok(signal), Some(daemon)) = (signals.wait(), for_signals.upgrade()) {
            if signal == Signal::SIGHUP { _ = daemon.reload() } else { daemon.say_goodbye() }
        }
    })?;
    dpdk::start_logging();

    let result = match workers.as_mut_slice() {
        [worker] if !cores.polls() => {
            cores.enter_control().map(|()| sleeper.run_alone(&mut control, worker))
        }
        workers => run_polled(eal, &cores, &mut sleeper, &mut control, workers),
    };
    drop(workers);
    memif::release();
    // Whoever holds it last gives the devices back, and that must be done before we exit.
    while Arc::strong_count(&daemon) > 1 {
        thread::sleep(Duration::from_millis(1));
    }
    log::info!("stopped");
    result
}

fn run_polled(
    eal: Eal,
    cores: &cores::Plan,
    sleeper: &mut sleep::Sleeper,
    control: &mut Control,
    workers: &mut [Worker],
) -> Result<()> {
    let shared = control.shared().clone();
    let forward = |worker: &mut Worker, core: usize| {
        cores::pin(core).and_then(|()| eal.register_thread()).inspect_err(|_| shared.stop())?;
        while shared.is_running() {
            worker.poll(PortSet::ALL, shared.clock.now());
        }
        Ok(())
    };
    thread::scope(|scope| {
        let start = |(worker, &core)| {
            thread::Builder::new()
                .name(format!("forward-{core}"))
                .spawn_scoped(scope, move || forward(worker, core))
        };
        let threads: std::io::Result<Vec<_>> =
            workers.iter_mut().zip(&cores.forwarding).map(start).collect();
        let result = threads
            .context("cannot start a thread")
            .and_then(|threads| cores.enter_control().map(|()| threads));
        if result.is_ok() {
            sleeper.run_control(control);
        }
        shared.stop();
        result?.into_iter().try_for_each(|thread| {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    })
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<()> {
    thread::Builder::new()
        .name(name.to_owned())
        .spawn(work)
        .map(drop)
        .context("cannot start a thread")
}

impl Daemon {
    /// Tells the neighbours, so that they need not wait for our silence, and stops.
    fn say_goodbye(&self) {
        let ports: Vec<PortNumber> = self.devices.keys().copied().collect();
        self.handle
            .ask(move |control| ports.into_iter().for_each(|port| control.set_drained(port, true)));
        self.handle.synchronize();
        thread::sleep(GOODBYE);
        self.handle.shared.stop();
    }
}
