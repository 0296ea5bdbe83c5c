//! The lab's daemons.

use super::{DEFAULT_NAME, Lab, Node, old_bridges::PortState, system};
use crate::client::Client;
use anyhow::{Context, Result, bail, ensure};
use mtp_core::api::{PortRow, Request, SOCKET_FOLDER};
use mtp_core::config::port_name;
use mtp_core::protocols::mtp::engine::{Status, VidsRow};
use mtp_core::settings::Settings;
use mtp_core::topology::{End, Topology};
use mtp_core::types::{MAX_HOPS, VlanId};
use nix::sys::signal::{Signal, kill};
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};
use std::{fmt::Write, fs, thread};

const TIMEOUT: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

impl Lab {
    /// The path of a switch's control socket. `mtpctl -s` finds it by the switch's name, or by
    /// `LAB.SWITCH` in a lab with a name.
    pub fn socket(&self, switch: usize) -> PathBuf {
        let lab = if self.name == DEFAULT_NAME { String::new() } else { format!("{}.", self.name) };
        Path::new(SOCKET_FOLDER)
            .join(format!("{lab}{}.sock", self.plain_name(Node::Switch(switch))))
    }

    /// Connects to a switch.
    pub fn client(&self, switch: usize) -> Result<Client> {
        Client::connect(&self.socket(switch))
    }

    /// Asks a switch for its VIDs, as `mtpctl show vids` does.
    pub fn vids(&self, switch: usize) -> Result<Vec<VidsRow>> {
        self.client(switch)?.ask(&Request::ShowVids)
    }

    /// Asks a switch for its ports, as `mtpctl show ports` does.
    pub fn ports(&self, switch: usize) -> Result<Vec<PortRow>> {
        self.client(switch)?.ask(&Request::ShowPorts)
    }

    /// Writes every switch's file. `more` is TOML tables to add to each. An old bridge gets the file
    /// of the switch that would replace it.
    pub fn configure(&self, more: &str) -> Result<()> {
        for (switch, settings) in self.full_topology().settings().iter().enumerate() {
            fs::write(
                self.file(Node::Switch(switch), "toml"),
                self.configuration(switch, settings)? + more,
            )?;
        }
        Ok(())
    }

    /// Names each port that has a host after that host, in the switches' files.
    pub fn name_host_ports(&self) -> Result<()> {
        let is_name = |name: &str| port_name(name).is_ok() && !name.starts_with("eth");
        for host in self.topology.hosts.iter().filter(|host| is_name(&host.name)) {
            let file = self.file(Node::Switch(host.at.switch), "toml");
            let device = format!("device = \"eth{}\"\n", host.at.port);
            let named = format!("{device}name = {}\n", serde_json::to_string(&host.name)?);
            fs::write(&file, fs::read_to_string(&file)?.replace(&device, &named))?;
        }
        Ok(())
    }

    fn configuration(&self, switch: usize, settings: &Settings) -> Result<String> {
        // JSON's strings are TOML's too.
        let name = serde_json::to_string(&self.topology.switches[switch])?;
        let socket = self.socket(switch);
        let mut text = format!(
            "name = {name}\ncontrol_socket = \"{}\"\nswitch_id = \"{}\"\n",
            socket.display(),
            Topology::switch_id(switch)
        );
        text += "\n[dpdk]\nhugepages = \"off\"\n";
        for root in &settings.roots {
            write!(text, "\n[[root]]\nid = {}\nvlans = \"{}\"\n", root.id, root.vlans)?;
        }
        for vlan_group in &settings.groups {
            write!(text, "\n[[group]]\nvlans = \"{vlan_group}\"\n")?;
        }
        if !settings.shortest.is_empty() {
            write!(text, "\n[[vlan]]\nids = \"{}\"\nunicast = \"shortest\"\n", settings.shortest)?;
        }
        let mut topology = self.full_topology();
        topology.bridges.remove(&switch);
        let speaking = topology.stp_settings(switch).ports;
        for port in &settings.ports {
            let number = port.number;
            let key = if port.untagged.is_some() { "vlan" } else { "tagged" };
            write!(
                text,
                "\n[[port]]\nnumber = {number}\ndevice = \"eth{number}\"\n{key} = \"{}\"\n",
                port.vlans
            )?;
            write!(text, "role = \"{}\"\ncost = {}\n", port.role, port.cost)?;
            if speaking.contains(number) {
                text += "bpdu = \"stp\"\n";
            }
            let costs = port
                .vlan_costs
                .iter()
                .map(|(vlans, cost)| format!("{{ vlans = \"{vlans}\", cost = {cost} }}"));
            if costs.len() > 0 {
                writeln!(text, "vlan_costs = [{}]", costs.collect::<Vec<_>>().join(", "))?;
            }
        }
        Ok(text + "\n")
    }

    /// Starts these switches together, and returns once each answers.
    pub fn start(&self, switches: impl IntoIterator<Item = usize>) -> Result<()> {
        let (old, ours): (Vec<usize>, Vec<usize>) =
            switches.into_iter().partition(|&it| self.is_old(it));
        for switch in old {
            self.start_bridge(switch)?;
        }
        let started = ours
            .into_iter()
            .map(|switch| Ok((switch, self.spawn(switch)?)))
            .collect::<Result<Vec<_>>>()?;
        let start = Instant::now();
        for (switch, mut daemon) in started {
            while self.ports(switch).is_err() {
                let name = &self.topology.switches[switch];
                if daemon.try_wait()?.is_some() {
                    let log = fs::read_to_string(self.file(Node::Switch(switch), "log"))?;
                    bail!(
                        "{name} did not start: {}",
                        log.lines().last().unwrap_or("it said nothing")
                    );
                }
                ensure!(start.elapsed() < TIMEOUT, "{name} does not answer");
                system::check_signals()?;
                thread::sleep(POLL_INTERVAL);
            }
            // So that it leaves no zombie, should we outlive it.
            thread::spawn(move || daemon.wait());
        }
        Ok(())
    }

    /// Starts every switch, and returns once each answers.
    pub fn start_all(&self) -> Result<()> {
        self.start(0..self.topology.switches.len())
    }

    fn spawn(&self, switch: usize) -> Result<Child> {
        let node = Node::Switch(switch);
        ensure!(
            self.client(switch).is_err(),
            "a switch answers at {} already",
            self.socket(switch).display()
        );
        let log = fs::File::options().create(true).append(true).open(self.file(node, "log"))?;
        let mut command = self.command(node, &self.mtpd);
        command
            .arg("-c")
            .arg(self.file(node, "toml"))
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log);
        self.detach(node, &mut command)
    }

    /// Sends a signal to a switch's process.
    pub fn signal(&self, switch: usize, signal: Signal) -> Result<()> {
        Ok(kill(self.client(switch)?.process()?, signal)?)
    }

    /// Ends a switch with SIGKILL, and returns once it is gone, so that it can be started again.
    pub(super) fn kill(&self, switch: usize) -> Result<()> {
        if self.is_old(switch) {
            return self.kill_bridge(switch);
        }
        self.signal(switch, Signal::SIGKILL)?;
        let start = Instant::now();
        while self.client(switch).is_ok() {
            ensure!(start.elapsed() < TIMEOUT, "{} does not end", self.topology.switches[switch]);
            thread::sleep(POLL_INTERVAL);
        }
        Ok(())
    }

    /// Ends a switch or an old bridge as a power cut would: its neighbours lose carrier.
    pub fn power_off(&self, switch: usize) -> Result<()> {
        let ports = self.topology.settings().swap_remove(switch).ports;
        let down = ports.iter().map(|port| format!("link set eth{} down", port.number));
        system::ip(Some(&self.namespace(Node::Switch(switch))), down)?;
        self.kill(switch)
    }

    /// Waits until no port of a running switch is on its way up, and the tables stand still.
    pub fn settle(&self) -> Result<()> {
        let start = Instant::now();
        let mut last = None;
        loop {
            let switches = || 0..self.topology.switches.len();
            let is_changing = |port: PortRow| {
                matches!(port.view.status, Status::Listening | Status::Quarantine | Status::Waiting)
            };
            let changing =
                switches().flat_map(|switch| self.ports(switch)).flatten().any(is_changing)
                    || self
                        .old
                        .bridges
                        .keys()
                        .flat_map(|&switch| self.bridge_ports(switch))
                        .flatten()
                        .any(|(_, state)| state == PortState::Opening);
            let tables = (!changing)
                .then(|| switches().map(|switch| self.vids(switch).ok()).collect::<Vec<_>>());
            if tables.is_some() && tables == last {
                return Ok(());
            }
            ensure!(
                start.elapsed() < TIMEOUT,
                "the lab does not settle; its logs are in {}",
                self.folder.display()
            );
            system::check_signals()?;
            last = tables;
            thread::sleep(2 * POLL_INTERVAL);
        }
    }

    /// The links that a VLAN's frames cross from one host to another, each near end first.
    pub fn path(&self, from: usize, to: usize, vlan: VlanId) -> Result<Vec<[End; 2]>> {
        let climb = |host: usize| {
            let mut switch = self.topology.hosts[host].at.switch;
            let mut links = Vec::new();
            while let Some(port) =
                self.vids(switch)?.iter().find(|row| row.vlan == vlan).and_then(|row| row.pvid_port)
            {
                let far =
                    self.topology.far_end(End { switch, port }).filter(|_| links.len() < MAX_HOPS);
                let far = far.context("the tree is still changing")?;
                links.push([End { switch, port }, far]);
                switch = far.switch;
            }
            anyhow::Ok(links)
        };
        let mut up = climb(from)?;
        let mut down = climb(to)?;
        while !up.is_empty() && up.last() == down.last() {
            up.pop();
            down.pop();
        }
        Ok(up.into_iter().chain(down.into_iter().rev().map(|[near, far]| [far, near])).collect())
    }

    /// Removes the sockets at which no switch answers. One that answers is not ours: our own
    /// switches have ended.
    pub(super) fn remove_stale_sockets(&self) {
        let stale =
            (0..self.topology.switches.len()).filter(|&switch| self.client(switch).is_err());
        for switch in stale {
            _ = fs::remove_file(self.socket(switch));
        }
    }
}
