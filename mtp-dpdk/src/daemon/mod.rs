//! `mtpd`: from a command line to running threads, and back to a clean machine.

mod admin;
mod check;
mod clients;
mod cores;
mod counters;
mod devices;
mod dpdk_port;
mod edit;
mod follow;
mod http;
mod interfaces;
mod journal;
mod lags;
mod links;
mod logging;
mod metrics;
mod monitor;
mod multicast;
mod open_device;
mod options;
mod pci;
mod ports;
mod presence;
mod reload;
mod requests;
mod server;
mod services;
mod sleep;
mod streams;
mod survey;
mod switch_id;
mod systemd;
mod underlays;

pub use cores::pin;
pub use options::Options;

use crate::dpdk::{self, Eal};
use crate::switch::{self, Control, Handle, Parts, Worker};
use anyhow::{Context, Result};
use crossbeam::channel;
use mtp_core::config::{FullConfig, PortNumbers};
use mtp_core::datapath::fdb::Fdb;
use mtp_core::types::{PortSet, SwitchId};
use nix::sys::signal::{SigSet, Signal};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{thread, time::Duration};

/// How long a port goes on after it has said goodbye, so that the frames get out.
const GOODBYE: Duration = Duration::from_millis(30);

/// The same where only LLDP has something to say, which goes at once.
const SHORT_GOODBYE: Duration = Duration::from_millis(3);

/// With a shorter hello interval the control core polls, unless that is configured.
const FAST_HELLO: Duration = Duration::from_millis(1);

/// What the threads that serve requests and signals know of the switch.
struct Daemon {
    id: SwitchId,
    options: Options,
    handle: Handle,
    forwarding_cores: Vec<usize>,
    journal: journal::Journal,
    alarms: links::Alarms,
    pools: devices::Pools,
    to_sleeper: channel::Sender<sleep::Interfaces>,
    /// Held throughout a change of ports. The others are held only for a moment, one at a time.
    opener: Mutex<devices::Opener>,
    config: Mutex<FullConfig>,
    slots: Mutex<ports::Slots>,
    device_warnings: Mutex<follow::Warnings>,
    interfaces: Mutex<interfaces::Applied>,
    names: Mutex<survey::Names>,
}

/// Runs `mtpd` until a signal stops it. With `--check`, it only checks the configuration.
pub fn run(options: &Options) -> Result<()> {
    let config = options.load_keeping(&PortNumbers::new())?;
    let log = logging::configure(config.log_config.as_deref(), options.check)?;
    if options.check {
        return check::run(options, &config);
    }
    // Before any thread exists, so that every thread leaves these to the one that waits for them.
    let signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
    signals.thread_block()?;
    // A switch with a dead thread must stop, however it was built.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    logging::start(log)?;
    let result = run_switch(options, config, signals);
    log::logger().flush();
    result
}

fn run_switch(options: &Options, mut config: FullConfig, signals: SigSet) -> Result<()> {
    let cores = cores::Plan::new(&config.dpdk)?;
    check::check_before_start(&config)?;
    let server = server::Server::bind(&config)?;
    let listener = http::bind(&config)?;
    let (claims, missing) = ports::claim_present(&mut config, options.has_file())?;
    let mut opener = devices::Opener::start(&config, &cores, &missing)?;
    let eal = opener.eal;
    let pool = opener.pool(&config, None)?;
    let mut ports = Vec::new();
    let mut slots: ports::Slots = missing.iter().map(|&port| (port, Default::default())).collect();
    for opened in ports::open_all(&mut opener, &config, claims)? {
        slots.entry(opened.0.number).or_default().fill(&opened.0, opened.1);
        ports.push(opened.0);
    }
    ports.sort_by_key(|port| port.number);
    let others =
        slots.iter().filter(|&(&port, _)| config.interfaces.iter().all(|it| it.port != port));
    let addresses = others.filter_map(|(_, slot)| slot.device.as_ref()?.address());
    let (id, id_warning) = match config.switch_id {
        Some(id) => (id, None),
        None => switch_id::choose(addresses, !missing.is_empty()),
    };
    let storage =
        dpdk::table_storage(Fdb::buckets_for(config.mac_limit), cores.polls(), opener.hugepages)?;
    let (mut control, mut workers) = switch::assemble(Parts {
        id,
        settings: config.settings.clone(),
        ports,
        table: Fdb::in_storage(storage, config.mac_limit, fastrand::u64(..)),
        ageing: config.ageing,
        pool,
        clock: switch::Clock::start(),
        workers: cores.forwarding.len().max(1),
        burst: config.dpdk.burst,
    })?;

    control.configure_stp(config.stp.clone());
    let shut_down = config.shut_down();
    for port in shut_down.iter() {
        control.set_down(port, true);
    }
    control.configure_options(&config);
    if cores.polls() {
        control.configure_beats(config.beat, config.kernel_ports());
    }

    let has_fast_hellos = config.settings.timers.hello < FAST_HELLO;
    let control_polls = cores.polls() && config.dpdk.control_polls.unwrap_or(has_fast_hellos);
    let (to_sleeper, news) = channel::unbounded();
    let alarms = links::Alarms::default();
    let mut sleeper = sleep::Sleeper::new(news, alarms.devices.clone(), control_polls)?;
    _ = to_sleeper.send(ports::interfaces(&slots)?);
    let about = format!(
        "{} is switch {id}: {}, {cores}, {}, {}",
        mtp_core::text::printable(config.name.as_deref().unwrap_or("mtpd")),
        mtp_core::text::plural(slots.len(), "port"),
        Eal::version(),
        if opener.hugepages { "hugepages" } else { "no hugepages" },
    );
    log::info!("{about}");
    let daemon = Arc::new(Daemon {
        id,
        options: options.clone(),
        handle: control.handle(),
        forwarding_cores: cores.forwarding.clone(),
        journal: journal::Journal::default(),
        alarms,
        pools: opener.pools.clone(),
        to_sleeper,
        opener: Mutex::new(opener),
        config: Mutex::new(config),
        slots: Mutex::new(slots),
        device_warnings: Mutex::default(),
        interfaces: Mutex::default(),
        names: Mutex::default(),
    });
    if let Some(text) = id_warning {
        daemon.journal.note(log::Level::Warn, "config", None, text);
    }
    let journal = daemon.journal.clone();
    let devices = daemon.alarms.devices.clone();
    let events = control.subscribe();
    let clock = control.shared().clock;
    let handle = control.handle();
    let neighbour = move |port| {
        let link = handle.ask(move |control| control.plane().last_link(port))??;
        Some(link.its_name).filter(|name| !name.is_empty())
    };
    spawn("events", move || journal.record(&events, clock, neighbour, &devices))?;
    daemon.set_devices(shut_down, false);
    links::watch(eal, &daemon)?;
    daemon.note_warnings();
    monitor::start(&daemon)?;
    server.serve(&daemon)?;
    if let Some(listener) = listener {
        http::serve(listener, &daemon)?;
    }
    wait_for_signals(signals, &daemon)?;
    systemd::report(control.shared().clone(), about)?;
    dpdk::start_logging();

    let result = match workers.as_mut_slice() {
        [worker] if !cores.polls() => {
            let entered = cores.enter_control();
            if entered.is_ok() {
                sleeper.run_alone(&mut control, worker);
            }
            entered
        }
        workers => run_polled(eal, &cores, &mut sleeper, &mut control, workers),
    };
    drop(workers);
    // Whoever holds it last gives the devices back, and that must be done before we exit.
    let daemon = take_from_threads(daemon);
    daemon.close_interfaces();
    log::info!("stopped");
    result
}

/// Waits until no other thread holds the daemon. From then on, none can get hold of it again.
fn take_from_threads(mut shared: Arc<Daemon>) -> Daemon {
    loop {
        match Arc::try_unwrap(shared) {
            Ok(daemon) => return daemon,
            Err(still_shared) => shared = still_shared,
        }
        thread::sleep(Duration::from_millis(1));
    }
}

fn wait_for_signals(signals: SigSet, daemon: &Arc<Daemon>) -> Result<()> {
    let daemon = Arc::downgrade(daemon);
    spawn("signals", move || {
        while let (Ok(signal), Some(daemon)) = (signals.wait(), daemon.upgrade()) {
            if signal == Signal::SIGHUP {
                _ = daemon.reload();
                continue;
            }
            systemd::stopping();
            daemon.say_goodbye(daemon.port_numbers());
            daemon.handle.shared.stop();
        }
    })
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
        if let Err(error) = cores::pin(core).and_then(|()| eal.register_thread()) {
            shared.stop();
            return Err(error);
        }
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
        for thread in result? {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        }
        Ok(())
    })
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<()> {
    thread::Builder::new()
        .name(name.to_owned())
        .spawn(work)
        .map(drop)
        .context("cannot start a thread")
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
