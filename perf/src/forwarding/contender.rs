//! A switch under test with its load. All contenders run at once, but only one is awake at a time.

use super::Options;
use super::switches::{mtpd, open_vswitch, testpmd, vpp};
use crate::load::workload::{Service, Workload};
use crate::load::{Load, services::GROUPS};
use crate::process::{self, OpenVswitch, Process, patiently};
use anyhow::{Context, Result, ensure};
use mtp_core::api::{LaterRequest, MulticastReport, Request, VlanRow};
use mtp_core::{engine::HostRow, settings::Unicast};
use mtp_dpdk::daemon;
use mtpctl::client::Client;
use nix::sys::signal::Signal;
use std::{fs, time::Duration};
use tempfile::TempDir;

/// After it is woken, a switch gets this long to fill its caches.
const WARM_UP: Duration = Duration::from_millis(60);
/// A port that has just opened gets every group for less than this.
const GROUPS_SETTLE: Duration = Duration::from_secs(3);

/// Which switch is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// This build of mtpd.
    Mtpd,
    /// DPDK's testpmd, which forwards without looking at the frame, with this burst size.
    Testpmd(u16),
    /// Open vSwitch on DPDK.
    OpenVswitch,
    /// VPP's L2 bridge.
    Vpp,
    /// Another build of mtpd.
    Earlier,
}

impl Kind {
    /// Its name in a table's row, which for testpmd gives the burst size.
    pub fn label(self) -> String {
        match self {
            Self::Testpmd(burst) => format!("testpmd, burst {burst}"),
            _ => self.name().into(),
        }
    }

    /// Its name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mtpd => "mtpd",
            Self::Testpmd(_) => "testpmd",
            Self::OpenVswitch => "Open vSwitch",
            Self::Vpp => "VPP",
            Self::Earlier => "the earlier build",
        }
    }
}

enum Running {
    Plain(Process),
    Open(OpenVswitch),
}

/// A running switch, with the load generator that is connected to it.
pub struct Contender {
    running: Running,
    /// The load generator.
    pub load: Load,
    folder: TempDir,
}

impl Contender {
    /// Starts a switch and connects the load. It is left asleep, and has learnt nothing. `more` is
    /// added to mtpd's configuration.
    pub fn start(
        kind: Kind,
        mut workload: Workload,
        options: &Options,
        more: &str,
    ) -> Result<Self> {
        if let Kind::Testpmd(_) = kind {
            workload = workload.for_testpmd();
        }
        daemon::pin(options.load_core)?;
        let folder = tempfile::tempdir()?;
        let socket = folder.path().join("memif");
        let log = folder.path().join("log");
        let device = |id: usize| {
            format!(
                "net_memif{id},id={id},role=server,socket={},socket-abstract=no",
                socket.display()
            )
        };
        let devices: Vec<String> = (0..workload.ports()).map(device).collect();
        let running = match kind {
            Kind::Mtpd | Kind::Earlier => {
                let earlier = options.earlier.clone().filter(|_| kind == Kind::Earlier);
                let text = mtpd::configuration(&devices, workload, options, "") + more;
                Running::Plain(mtpd::start_build(
                    &earlier.map_or_else(process::mtpd, Ok)?,
                    folder.path(),
                    &text,
                )?)
            }
            Kind::Testpmd(burst) => {
                let setup = testpmd::Setup {
                    devices: &devices,
                    kept_buffers: 0,
                    main_core: options.load_core,
                    cores: &[options.switch_core],
                    burst,
                };
                Running::Plain(Process::start(&mut setup.command(100), &log)?)
            }
            Kind::OpenVswitch => {
                Running::Open(open_vswitch::start(folder.path(), &devices, workload, options)?)
            }
            Kind::Vpp => Running::Plain(Process::start(
                &mut vpp::command(folder.path(), &socket, workload, options)?,
                &log,
            )?),
        };
        let queues = if kind == Kind::OpenVswitch { open_vswitch::QUEUES } else { 1 };
        let load = Load::attach(&socket, workload, queues);
        let load = load.with_context(|| {
            format!("{} said: {}", kind.name(), fs::read_to_string(&log).unwrap_or_default())
        })?;
        let mut contender = Self { running, load, folder };
        contender.load.converse()?;
        if workload.service == Some(Service::Groups) {
            patiently(|| contender.join_groups())?;
        }
        patiently(|| {
            ensure!(contender.load.answers(), "{} forwards nothing", kind.name());
            Ok(())
        })?;
        contender.signal(Signal::SIGSTOP);
        Ok(contender)
    }

    /// Fails unless the switch then has every group, and has stopped flooding.
    fn join_groups(&mut self) -> Result<()> {
        self.load.join_groups()?;
        std::thread::sleep(GROUPS_SETTLE);
        let report: MulticastReport =
            self.client()?.ask_later(&LaterRequest::ShowMulticast { vlans: None })?;
        let joined = report.groups.iter().filter(|row| row.ports.len() == 1).count();
        ensure!(
            joined == 2 * GROUPS as usize && !report.vlans[0].floods,
            "only {joined} groups are confined"
        );
        Ok(())
    }

    /// As `start`, but every host has sent a frame.
    pub fn taught(kind: Kind, workload: Workload, options: &Options, more: &str) -> Result<Self> {
        let mut contender = Self::start(kind, workload, options, more)?;
        // New hosts that come faster than they can be advertised are learnt from a later frame.
        for _ in 0..if workload.shortest { 4 } else { 1 } {
            contender.awake(|contender| {
                contender.load.teach();
                contender.load.converse()
            })?;
        }
        if workload.shortest {
            let hosts: Vec<HostRow> =
                contender.awake(|it| it.client()?.ask(&Request::ShowHosts))?;
            let vlans: Vec<VlanRow> =
                contender.awake(|it| it.client()?.ask(&Request::ShowVlans))?;
            let reached = hosts.iter().filter(|host| host.port.is_some()).count();
            ensure!(
                reached == workload.hosts as usize && vlans[0].unicast == Unicast::Shortest,
                "only {reached} hosts have a route"
            );
        }
        Ok(contender)
    }

    fn signal(&self, signal: Signal) {
        let (Running::Plain(process) | Running::Open(OpenVswitch { switch: process, .. })) =
            &self.running;
        process.signal(signal);
    }

    /// Wakes the switch, runs `work`, and stops the switch again.
    pub fn awake<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        mtpctl::lab::check_signals()?;
        self.signal(Signal::SIGCONT);
        // mtpd's control core shares our core, and must renew the lease.
        std::thread::sleep(Duration::from_millis(20));
        let result = work(self);
        self.signal(Signal::SIGSTOP);
        result
    }

    /// As `awake`, but runs the load for [`WARM_UP`] first.
    pub fn warm<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.awake(|contender| {
            contender.load.turn(WARM_UP);
            work(contender)
        })
    }

    /// Connects to the control socket, which only mtpd has.
    pub fn client(&self) -> Result<Client> {
        mtpd::mtpd_client(self.folder.path())
    }
}
