pub use crate::wire::*;
pub use mtp_core::api::{EventRow, MacRow, PortRow, Request};
pub use mtp_core::protocols::mtp::engine::Status;
pub use mtp_core::types::{MacAddr, VlanId};
pub use mtpctl::lab::probe::{Report, Stream, Tap};
pub use mtpctl::lab::{Lab, Node};
pub use nix::sys::signal::Signal;
pub use std::time::{Duration, Instant};

use mtp_perf::process::OpenVswitch;
use mtpctl::lab::Temporary;
use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Output};
use std::sync::{PoisonError, RwLock, RwLockWriteGuard};

pub const MTPD: &str = env!("CARGO_BIN_EXE_mtpd");
pub const TRIANGLE: &str = include_str!("../../../conf/topologies/triangle.topo");
pub const TWO_LOOPS: &str = include_str!("../../../conf/topologies/two-loops.topo");
pub const TWO_VLANS: &str = include_str!("../../../conf/topologies/two-vlans.topo");
pub const ONE_SWITCH: &str = "host a S:1\nhost b S:2";

static TURN: RwLock<()> = RwLock::new(());

/// The timers are real, so one test has the machine at a time.
pub fn turn() -> RwLockWriteGuard<'static, ()> {
    TURN.write().unwrap_or_else(PoisonError::into_inner)
}

pub fn lab_name() -> String {
    format!("test{}", std::process::id())
}

/// It is killed when this is dropped.
pub struct Daemon(pub Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Test {
    lab: Temporary,
    name: String,
    _turn: Box<dyn Sync>,
}

impl std::ops::Deref for Test {
    type Target = Lab;

    fn deref(&self) -> &Lab {
        &self.lab
    }
}

impl Drop for Test {
    fn drop(&mut self) {
        for switch in (0..self.topology.switches.len()).filter(|_| std::thread::panicking()) {
            let log = self.log(switch);
            let last: Vec<&str> =
                log.lines().skip(log.lines().count().saturating_sub(20)).collect();
            eprintln!("--- {}\n{}", self.topology.switches[switch], last.join("\n"));
        }
    }
}

impl Test {
    /// Configured, and not started.
    pub fn built(topology: &str) -> Self {
        Self::named(lab_name(), topology, Box::new(turn()))
    }

    /// The same for a test that mostly waits for spanning tree, and so runs beside others that do.
    pub fn beside(name: &str, topology: &str) -> Self {
        let turn = TURN.read().unwrap_or_else(PoisonError::into_inner);
        Self::named(lab_name() + name, topology, Box::new(turn))
    }

    fn named(name: String, topology: &str, _turn: Box<dyn Sync>) -> Self {
        let mut lab = Lab::build_with_bridges(&name, topology.parse().unwrap()).unwrap();
        lab.mtpd = MTPD.into();
        lab.configure("").unwrap();
        Self { lab, name, _turn }
    }

    pub fn up(topology: &str) -> Self {
        Self::built(topology).started()
    }

    pub fn started(self) -> Self {
        self.start_all().unwrap();
        self.settle().unwrap();
        self
    }

    /// Starts a switch from a script, in which `$@` is its usual command.
    pub fn start_by(&self, switch: usize, script: &str) -> Daemon {
        let node = Node::Switch(switch);
        let mut command = self.command(Node::Switch(switch), "sh");
        command.args(["-ec", script, "-", MTPD, "-c"]).arg(self.file(node, "toml"));
        let log = std::fs::File::create(self.file(node, "log")).unwrap();
        let daemon = Daemon(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
        eventually("it answers", || self.ports(switch).is_ok());
        daemon
    }

    /// Runs Open vSwitch in place of a switch. `words` add the ports to its bridge, `peer`.
    pub fn open_vswitch(&self, switch: usize, words: &str) -> OpenVswitch {
        // A cached flow would outlive the address that it was made for.
        let settings = ["flow-limit=0", "vlan-limit=2"].map(|it| format!("other_config:{it}"));
        let node = Node::Switch(switch);
        let peer = OpenVswitch::start(
            &self.file(node, "ovs"),
            self.command(node, "ovs-vswitchd"),
            &settings,
        )
        .unwrap();
        let bridge =
            "add-br peer -- set bridge peer datapath_type=netdev -- set port peer tag=4000";
        peer.configure(&format!("{bridge} -- {words}")).unwrap();
        peer
    }

    pub fn metric(&self, switch: usize, name: &str) -> f64 {
        let text: String = self.client(switch).unwrap().ask(&Request::Metrics).unwrap();
        let value =
            |line: &str| line.strip_prefix("mtpd_")?.strip_prefix(name)?.trim().parse().ok();
        text.lines().find_map(value).unwrap()
    }

    pub fn events(&self, switch: usize) -> Vec<EventRow> {
        self.client(switch).unwrap().ask(&Request::ShowEvents).unwrap()
    }

    #[track_caller]
    pub fn logs(&self, switch: usize, words: &str) {
        eventually(words, || self.log(switch).contains(words));
    }

    #[track_caller]
    pub fn becomes(&self, switch: usize, port: u8, status: Status) {
        eventually(&format!("port {port} is {status:?}"), || {
            self.port(switch, port).view.status == status
        });
    }

    /// The first host talks to the second throughout.
    #[track_caller]
    pub fn without_loss(&self, change: impl FnOnce()) {
        let report = self.through(false, change);
        assert_eq!((report.lost, report.duplicated, report.recovered), (0, 0, true));
    }

    pub fn through(&self, broadcast: bool, change: impl FnOnce()) -> Report {
        let change = || {
            change();
            Ok(())
        };
        stream(broadcast).through(self, change).unwrap()
    }

    pub fn reload_with(&self, switch: usize, configuration: &str) -> anyhow::Result<()> {
        std::fs::write(self.file(Node::Switch(switch), "toml"), configuration)?;
        self.client(switch)?.ask::<String>(&Request::Reload).map(drop)
    }

    pub fn restart(&self, switch: usize) {
        self.signal(switch, Signal::SIGTERM).unwrap();
        eventually("it stops", || !self.socket(switch).exists());
        self.start([switch]).unwrap();
    }

    pub fn mtpctl(&self, switch: usize, words: &str) -> Command {
        let mut command = mtpctl();
        command.env("MTPCTL_LAB", &self.name);
        command.arg("-s").arg(self.socket(switch)).args(words.split_whitespace());
        command
    }

    #[track_caller]
    pub fn ctl(&self, switch: usize, words: &str) -> String {
        succeed(&mut self.mtpctl(switch, words))
    }

    #[track_caller]
    pub fn json(&self, switch: usize, words: &str) -> serde_json::Value {
        serde_json::from_str(&self.ctl(switch, &format!("--json {words}"))).unwrap()
    }

    pub fn log(&self, switch: usize) -> String {
        std::fs::read_to_string(self.file(Node::Switch(switch), "log")).unwrap_or_default()
    }

    pub fn port(&self, switch: usize, number: u8) -> PortRow {
        self.ports(switch)
            .unwrap()
            .into_iter()
            .find(|port| port.view.number.get() == number)
            .unwrap()
    }

    pub fn meets_expectations(&self) -> bool {
        self.topology.expects.iter().all(|expect| {
            let rows = self.vids(expect.switch).unwrap();
            rows.iter().any(|row| expect.vlans.contains(row.vlan) && row.main == expect.vids)
        })
    }

    #[track_caller]
    pub fn shell(&self, node: Node, script: &str) -> String {
        succeed(self.command(node, "sh").args(["-ec", script]))
    }

    pub fn pings(&self, from: usize, to: usize) -> bool {
        let words = ["-c1", "-i0.2", "-w2", &Lab::address(to).to_string()];
        self.command(Node::Host(from), "ping").args(words).output().unwrap().status.success()
    }

    /// How many copies of one broadcast each host gets.
    pub fn broadcast(&self, from: usize) -> Vec<usize> {
        let taps: Vec<Tap> =
            (0..self.topology.hosts.len()).map(|host| Tap::on_host(self, host).unwrap()).collect();
        taps[from].send(MacAddr::BROADCAST, 1).unwrap();
        std::thread::sleep(Duration::from_millis(150));
        taps.iter().map(|tap| tap.arrivals().len()).collect()
    }

    /// Eight megabytes must arrive as they were sent.
    #[track_caller]
    pub fn transfer(&self, from: usize, to: usize, address: IpAddr) {
        let listener =
            self.inside(Node::Host(to), || Ok(TcpListener::bind((address, 0))?)).unwrap();
        let server = listener.local_addr().unwrap();
        let patience = Duration::from_secs(10);
        let mut client = self
            .inside(Node::Host(from), || Ok(TcpStream::connect_timeout(&server, patience)?))
            .unwrap();
        let (mut accepted, _) = listener.accept().unwrap();
        accepted.set_read_timeout(Some(patience)).unwrap();
        let mut sent = vec![0; 8 << 20];
        let mut received = Vec::new();
        fastrand::Rng::with_seed(1).fill(&mut sent);
        let copy = sent.clone();
        std::thread::spawn(move || client.write_all(&copy));
        accepted.read_to_end(&mut received).unwrap();
        assert!(received == sent);
    }
}

#[track_caller]
pub fn eventually(what: &str, holds: impl FnMut() -> bool) {
    within(Duration::from_secs(15), what, holds);
}

#[track_caller]
pub fn within(time: Duration, what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < time, "never: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{command:?}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// It must exit with 2, and say one line.
#[track_caller]
pub fn refusal(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert_eq!((output.status.code(), said.lines().count()), (Some(2), 1), "{said}");
    said.trim_end().to_owned()
}

pub fn mtpctl() -> Command {
    let path = std::path::Path::new(MTPD).with_file_name("mtpctl");
    assert!(path.exists(), "mtpctl is not built; run: cargo test --workspace");
    let mut command = Command::new(path);
    command.env("MTPCTL_LAB", lab_name());
    command
}

pub fn stream(broadcast: bool) -> Stream {
    let watch = (Duration::from_millis(700), Duration::from_secs(10));
    Stream { from: 0, to: 1, broadcast, interval: Duration::from_millis(1), watch }
}

/// Two cores that we may use.
pub fn cores() -> [usize; 2] {
    let cores = core_affinity::get_core_ids().unwrap();
    assert!(cores.len() >= 2, "this test needs two cores");
    [cores[0].id, cores[1].id]
}

/// A line of fields for each frame that passes the filter.
pub fn tshark(file: &std::path::Path, filter: &str, fields: &str) -> Vec<String> {
    let dissector =
        concat!("lua_script:", env!("CARGO_MANIFEST_DIR"), "/../conf/wireshark/mtp.lua");
    let mut command = Command::new("tshark");
    command.args(["-X", dissector, "-Y", filter, "-Tfields", "-Eseparator=/s", "-r"]).arg(file);
    succeed(command.args(fields.split(' ').map(|field| format!("-e{field}"))))
        .lines()
        .map(String::from)
        .collect()
}

/// The words of a text, on one line.
pub fn unwrapped(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

pub fn column(rows: &serde_json::Value, key: &str) -> serde_json::Value {
    rows.as_array().unwrap().iter().map(|row| row[key].clone()).collect()
}

pub fn pause(milliseconds: u64) {
    std::thread::sleep(Duration::from_millis(milliseconds));
}
