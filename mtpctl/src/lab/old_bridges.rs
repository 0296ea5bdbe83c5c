//! The lab's old bridges: the kernel's where that will do, and otherwise Open vSwitch.

use super::{Lab, Node, TOPOLOGY_FILE, system};
use anyhow::{Context, Result, bail, ensure};
use mtp_core::settings::PortSettings;
use mtp_core::topology::{End, FullTopology, Spanning, Topology};
use mtp_core::types::PortNumber;
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{collections::BTreeMap, fs, path::PathBuf, thread};

/// The shortest timers that 802.1D allows, in seconds. The simulator's bridges have the same.
const HELLO: u32 = 1;
const MAX_AGE: u32 = 6;
const FORWARD_DELAY: u32 = 4;
/// What a link of cost 1 costs in RSTP and in 802.1D: their figures for a gigabit.
const RSTP_COST: u32 = 20_000;
const STP_COST: u32 = 4;
const TIMEOUT: Duration = Duration::from_secs(20);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// What a port of an old bridge is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PortState {
    Down,
    Blocked,
    Opening,
    Forwarding,
}

impl Lab {
    /// The network that the lab was built from, with its old bridges.
    pub fn full_topology(&self) -> FullTopology {
        let mut topology = self.old.clone();
        topology.base.clone_from(&self.topology);
        topology
    }

    /// Whether a switch is an old bridge.
    pub fn is_old(&self, switch: usize) -> bool {
        self.old.is_old(switch)
    }

    fn ports_of(&self, switch: usize) -> Vec<PortSettings> {
        self.topology.settings().swap_remove(switch).ports
    }

    /// The kernel's bridge has no RSTP, and not every kernel's has VLANs.
    fn is_kernel_bridge(&self, switch: usize) -> bool {
        let ports = self.ports_of(switch);
        self.old.bridges[&switch].protocol != Spanning::Rstp
            && ports
                .iter()
                .all(|port| port.untagged.is_some() && port.untagged == ports[0].untagged)
    }

    /// The name of the program that is an old bridge.
    pub(super) fn program_of(&self, switch: usize) -> &'static str {
        if self.is_kernel_bridge(switch) { "Linux" } else { "Open vSwitch" }
    }

    /// The folder of an old bridge's Open vSwitch, and the variables that lead its tools there.
    pub(super) fn ovs_folders(&self, switch: usize) -> [(&'static str, PathBuf); 3] {
        ["OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR"]
            .map(|name| (name, self.file(Node::Switch(switch), "ovs")))
    }

    fn ovs(&self, switch: usize, program: &str) -> Command {
        let mut command = self.command(Node::Switch(switch), program);
        command.envs(self.ovs_folders(switch));
        command
    }

    pub(super) fn start_bridge(&self, switch: usize) -> Result<()> {
        let name = &self.topology.switches[switch];
        ensure!(self.bridge_ports(switch).is_err(), "{name} is running already");
        if self.is_kernel_bridge(switch) {
            self.start_kernel_bridge(switch)
        } else {
            self.start_open_vswitch(switch).with_context(|| format!("{name} did not start"))
        }
    }

    fn start_kernel_bridge(&self, switch: usize) -> Result<()> {
        let topology = self.full_topology();
        let mut commands = vec![
            format!(
                "link add name br0 address {} type bridge stp_state {} priority {} hello_time {} max_age {} \
                 forward_delay {} mcast_snooping 0",
                Topology::switch_id(switch),
                u8::from(topology.bridges[&switch].protocol == Spanning::Stp),
                topology.priority(switch),
                HELLO * 100,
                MAX_AGE * 100,
                FORWARD_DELAY * 100
            ),
            "link set br0 addrgenmode none".into(),
        ];
        for PortSettings { number, cost, .. } in self.ports_of(switch) {
            commands.push(format!("link set eth{number} master br0"));
            commands
                .push(format!("link set eth{number} type bridge_slave cost {}", stp_cost(cost)));
        }
        commands.push("link set br0 up".into());
        system::ip(Some(&self.namespace(Node::Switch(switch))), commands)
    }

    fn start_open_vswitch(&self, switch: usize) -> Result<()> {
        ensure!(
            Command::new("ovs-vsctl").arg("--version").output().is_ok(),
            "a bridge with RSTP or with VLANs needs Open vSwitch; install openvswitch-switch"
        );
        let [(_, folder), ..] = self.ovs_folders(switch);
        _ = fs::remove_dir_all(&folder);
        fs::create_dir(&folder)?;
        let database = folder.join("conf.db");
        let socket = folder.join("db.sock");
        system::feed(self.ovs(switch, "ovsdb-tool").arg("create").arg(&database), "")?;
        let remote = format!("--remote=punix:{}", socket.display());
        self.spawn_daemon(switch, self.ovs(switch, "ovsdb-server").arg(database).arg(remote))?;
        let start = Instant::now();
        while UnixStream::connect(&socket).is_err() {
            ensure!(start.elapsed() < TIMEOUT, "ovsdb-server does not answer");
            system::check_signals()?;
            thread::sleep(POLL_INTERVAL);
        }
        // A cached flow would outlive a topology change.
        let init = "--no-wait init -- set Open_vSwitch . other_config:flow-limit=0";
        system::feed(self.ovs(switch, "ovs-vsctl").args(init.split(' ')), "")?;
        self.spawn_daemon(switch, self.ovs(switch, "ovs-vswitchd").arg("--pidfile"))?;
        let words = format!("--timeout={} {}", TIMEOUT.as_secs(), self.ovs_bridge(switch));
        system::feed(self.ovs(switch, "ovs-vsctl").args(words.split(' ')), "")
    }

    fn spawn_daemon(&self, switch: usize, command: &mut Command) -> Result<()> {
        let log = self.file(Node::Switch(switch), "log");
        let log = fs::File::options().create(true).append(true).open(log)?;
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        let mut daemon = self.detach(Node::Switch(switch), command)?;
        // So that it leaves no zombie, should we outlive it.
        thread::spawn(move || daemon.wait());
        Ok(())
    }

    /// The words for `ovs-vsctl` that make the bridge.
    fn ovs_bridge(&self, switch: usize) -> String {
        let topology = self.full_topology();
        let protocol = topology.bridges[&switch].protocol;
        let mut words = "add-br br0 -- set bridge br0 datapath_type=netdev ".to_owned();
        words += &match protocol {
            Spanning::None => "other_config:forward-bpdu=true".to_owned(),
            _ => format!(
                "{protocol}_enable=true other_config:{protocol}-priority={} other_config:{protocol}-max-age={MAX_AGE} \
                 other_config:{protocol}-forward-delay={FORWARD_DELAY} other_config:stp-hello-time={HELLO} \
                 other_config:rstp-address={id} other_config:stp-system-id={id}",
                topology.priority(switch),
                id = Topology::switch_id(switch)
            ),
        };
        for port in self.ports_of(switch) {
            let end = End { switch, port: port.number };
            let vlans: Vec<String> = port.vlans.iter().map(|vlan| vlan.to_string()).collect();
            // A port that is up already ignores admin-edge. Only auto-edge then makes it an edge.
            let is_edge = topology.far_end(end).is_none();
            words += &format!(
                " -- add-port br0 eth{number} {}={} other_config:rstp-port-num={number} other_config:stp-port-num={number} \
                 other_config:rstp-path-cost={} other_config:stp-path-cost={} other_config:rstp-port-admin-edge={is_edge} \
                 other_config:rstp-port-auto-edge={is_edge} other_config:rstp-admin-p2p-mac={}",
                if port.untagged.is_some() { "tag" } else { "trunks" },
                vlans.join(","),
                port.cost.saturating_mul(RSTP_COST).min(200_000_000),
                stp_cost(port.cost),
                u8::from(!topology.is_shared(end)),
                number = port.number,
            );
        }
        words
    }

    /// Ends an old bridge. Its cables keep their carrier.
    pub(super) fn kill_bridge(&self, switch: usize) -> Result<()> {
        let node = Node::Switch(switch);
        ensure!(
            self.bridge_ports(switch).is_ok(),
            "{} is not running",
            self.topology.switches[switch]
        );
        system::end_processes_in(&[self.namespace_path(node)]);
        let result = system::ip(Some(&self.namespace(node)), ["link delete br0".into()]);
        // Open vSwitch may have taken its own away.
        if self.is_kernel_bridge(switch) { result } else { Ok(()) }
    }

    /// The state of each port of an old bridge. It fails if the bridge is not running.
    pub(super) fn bridge_ports(&self, switch: usize) -> Result<BTreeMap<PortNumber, PortState>> {
        let protocol = self.old.bridges[&switch].protocol;
        let mut command =
            self.ovs(switch, if self.is_kernel_bridge(switch) { "bridge" } else { "ovs-appctl" });
        match protocol {
            _ if self.is_kernel_bridge(switch) => command.arg("link"),
            Spanning::None => command.arg("dpif/show"),
            _ => command.arg(format!("{protocol}/show")),
        };
        let output = command.output().context("cannot run ip; install iproute2")?;
        let text = String::from_utf8_lossy(&output.stdout).to_lowercase();
        let ports: BTreeMap<_, _> = text.lines().filter_map(port_state).collect();
        ensure!(!ports.is_empty(), "{} is not running", self.topology.switches[switch]);
        Ok(ports)
    }

    /// Puts `mtpd` in the place of an old bridge, as moving its cables to a new switch would.
    pub fn replace(&mut self, switch: usize) -> Result<()> {
        if !self.is_old(switch) {
            bail!("{} is no old bridge", self.topology.switches[switch]);
        }
        let ports = self.ports_of(switch);
        let namespace = self.namespace(Node::Switch(switch));
        // One that was cut at this end stays so.
        let listed =
            Command::new("ip").args(["-n", &namespace, "-o", "link", "show", "up"]).output()?;
        let listed = String::from_utf8_lossy(&listed.stdout);
        let up = || {
            ports.iter().map(|port| port.number).filter(|it| listed.contains(&format!(" eth{it}@")))
        };
        let set_links = |state: &str| {
            system::ip(Some(&namespace), up().map(|it| format!("link set eth{it} {state}")))
        };
        set_links("down")?;
        if self.bridge_ports(switch).is_ok() {
            self.kill_bridge(switch)?;
        }
        self.old.bridges.remove(&switch);
        fs::write(self.folder.join(TOPOLOGY_FILE), self.full_topology().to_string())?;
        set_links("up")?;
        self.start([switch])
    }
}

fn stp_cost(cost: u32) -> u32 {
    cost.saturating_mul(STP_COST).min(u16::MAX.into())
}

/// Reads a line of `bridge link`, or of `ovs-appctl`'s tables, in lower case.
fn port_state(line: &str) -> Option<(PortNumber, PortState)> {
    let words: Vec<&str> = line.split([' ', '@', ':', '\t']).collect();
    let port = words.iter().take(6).find_map(|word| word.strip_prefix("eth")?.parse().ok())?;
    let has = |wanted: &[&str]| words.iter().any(|word| wanted.contains(word));
    let state = match () {
        _ if has(&["disabled"]) => PortState::Down,
        _ if has(&["alternate", "backup", "blocking"]) => PortState::Blocked,
        _ if has(&["discarding", "listening", "learning"]) => PortState::Opening,
        _ => PortState::Forwarding,
    };
    Some((port, state))
}
