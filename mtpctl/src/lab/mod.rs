//! A topology file as network namespaces, veth pairs and real `mtpd` processes.
//!
//! Every interface is made inside the lab's own namespaces, so the machine's are never touched.

mod command;
mod demo;
mod draw;
mod impair;
mod network;
mod old_bridges;
pub mod probe;
mod status;
mod switches;
mod system;

pub use command::{Options, run};
pub use system::{catch_signals, check_signals};

use anyhow::{Context, Result, bail, ensure};
use mtp_core::api::SOCKET_FOLDER;
use mtp_core::topology::{FullTopology, Topology};
use std::path::{Path, PathBuf};
use std::{fs, io::ErrorKind, net::Ipv4Addr};

/// The name of the lab when `--name` is not given.
pub const DEFAULT_NAME: &str = "lab";
/// Each switch is a process of some tens of megabytes.
const MAX_SWITCHES: usize = 256;
const MAX_HOSTS: usize = 1024;
const MAX_NAME: usize = 24;
const FIRST_HOST: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
const TOPOLOGY_FILE: &str = "lab.topo";

/// A lab that is up. It outlives this value: all its state is in its folder.
pub struct Lab {
    name: String,
    folder: PathBuf,
    /// The network that the lab was built from.
    pub topology: Topology,
    /// The daemon that is started for a switch.
    pub mtpd: PathBuf,
    /// Which switches are old bridges, and which ports speak spanning tree. Its base is left empty.
    old: FullTopology,
}

/// A lab that is taken down when this is dropped.
pub struct Temporary(Option<Lab>);

/// A switch or a host. Each has a network namespace of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    /// A switch, by its index in the topology.
    Switch(usize),
    /// A host, by its index in the topology.
    Host(usize),
}

fn is_plain(name: &str) -> bool {
    name.starts_with(|letter: char| letter.is_ascii_alphanumeric())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter))
}

impl Lab {
    fn named(name: &str, mut old: FullTopology) -> Result<Self> {
        ensure!(
            is_plain(name) && name.len() <= MAX_NAME,
            "a lab's name has up to {MAX_NAME} letters, digits, dashes and underscores"
        );
        ensure!(
            nix::unistd::geteuid().is_root(),
            "a lab needs root, to make network namespaces; run with sudo"
        );
        let beside = std::env::current_exe()?.with_file_name("mtpd");
        let mtpd = if beside.exists() { beside } else { "mtpd".into() };
        Ok(Self {
            name: name.to_owned(),
            folder: Path::new(SOCKET_FOLDER).join("labs").join(name),
            topology: std::mem::take(&mut old.base),
            mtpd,
            old,
        })
    }

    /// Makes the namespaces, cables and hosts, and starts no switch.
    pub fn build(name: &str, topology: Topology) -> Result<Temporary> {
        Self::build_with_bridges(name, topology.into())
    }

    /// The same for a network that may have old bridges.
    pub fn build_with_bridges(name: &str, topology: FullTopology) -> Result<Temporary> {
        let lab = Self::named(name, topology)?;
        ensure!(
            lab.topology.switches.len() <= MAX_SWITCHES && lab.topology.hosts.len() <= MAX_HOSTS,
            "a lab has at most {MAX_SWITCHES} switches and {MAX_HOSTS} hosts; try: mtpctl sim"
        );
        ensure!(
            !lab.folder.exists(),
            "a lab named {name} is up already; run: mtpctl lab{} down",
            lab.name_flag()
        );
        if let Some(taken) = lab.nodes().find(|&node| lab.namespace_path(node).exists()) {
            bail!(
                "a network namespace {} exists already; choose another --name",
                lab.namespace(taken)
            );
        }
        fs::create_dir_all(Path::new(SOCKET_FOLDER).join("labs"))?;
        fs::create_dir(&lab.folder)
            .with_context(|| format!("cannot create {}", lab.folder.display()))?;
        // From here on, `down` finds all that was made, even if we are killed.
        let lab = Temporary(Some(lab));
        fs::write(lab.folder.join(TOPOLOGY_FILE), lab.full_topology().to_string())?;
        lab.lay_cables()?;
        Ok(lab)
    }

    /// Whether a lab of this name exists.
    pub fn is_up(name: &str) -> Result<bool> {
        Ok(Self::named(name, FullTopology::default())?.folder.exists())
    }

    /// Opens a lab that is already up.
    pub fn open(name: &str) -> Result<Self> {
        let mut lab = Self::named(name, FullTopology::default())?;
        ensure!(
            lab.folder.exists(),
            "no lab named {name} is up; run: mtpctl lab{} up FILE.topo",
            lab.name_flag()
        );
        match fs::read_to_string(lab.folder.join(TOPOLOGY_FILE)) {
            Ok(text) if !text.is_empty() => lab = Self::named(name, text.parse()?)?,
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
            _ => {}
        }
        Ok(lab)
    }

    /// Ends every process in the lab, and removes all of it.
    pub fn down(&self) -> Result<()> {
        let namespaces: Vec<Node> =
            self.nodes().filter(|&node| self.namespace_path(node).exists()).collect();
        system::end_processes_in(
            &namespaces.iter().map(|&node| self.namespace_path(node)).collect::<Vec<_>>(),
        );
        system::ip(
            None,
            namespaces.iter().map(|&node| format!("netns delete {}", self.namespace(node))),
        )?;
        self.remove_stale_sockets();
        Ok(fs::remove_dir_all(&self.folder)?)
    }

    fn name_flag(&self) -> String {
        if self.name == DEFAULT_NAME { String::new() } else { format!(" --name {}", self.name) }
    }

    fn nodes(&self) -> impl Iterator<Item = Node> + use<> {
        (0..self.topology.switches.len())
            .map(Node::Switch)
            .chain((0..self.topology.hosts.len()).map(Node::Host))
    }

    /// Finds a switch or a host by name.
    pub fn node(&self, name: &str) -> Result<Node> {
        self.nodes()
            .find(|&node| self.name_of(node) == name)
            .with_context(|| format!("the lab has no host or switch {name:?}"))
    }

    fn name_of(&self, node: Node) -> &str {
        match node {
            Node::Switch(switch) => &self.topology.switches[switch],
            Node::Host(host) => &self.topology.hosts[host].name,
        }
    }

    /// The node's name if that is safe in commands and paths, and otherwise its number.
    fn plain_name(&self, node: Node) -> String {
        match node {
            _ if is_plain(self.name_of(node)) => self.name_of(node).to_owned(),
            Node::Switch(switch) => format!("_s{switch}"),
            Node::Host(host) => format!("_h{host}"),
        }
    }

    /// The name of a node's network namespace.
    pub fn namespace(&self, node: Node) -> String {
        format!("mtp.{}.{}", self.name, self.plain_name(node))
    }

    fn namespace_path(&self, node: Node) -> PathBuf {
        Path::new("/run/netns").join(self.namespace(node))
    }

    /// A file of the node's, which goes with the lab.
    pub fn file(&self, node: Node, extension: &str) -> PathBuf {
        self.folder.join(format!("{}.{extension}", self.plain_name(node)))
    }

    /// A host's IP address. The first host is 10.0.0.1. All are in 10.0.0.0/16, whatever their
    /// VLAN.
    pub fn address(host: usize) -> Ipv4Addr {
        Ipv4Addr::from_bits(FIRST_HOST.to_bits() + host as u32)
    }
}

impl Temporary {
    /// Leaves the lab up.
    pub fn keep(mut self) -> Lab {
        self.0.take().expect("it is taken only here")
    }
}

impl std::ops::Deref for Temporary {
    type Target = Lab;

    fn deref(&self) -> &Lab {
        self.0.as_ref().expect("it is there until it is kept")
    }
}

impl std::ops::DerefMut for Temporary {
    fn deref_mut(&mut self) -> &mut Lab {
        self.0.as_mut().expect("it is there until it is kept")
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.0.as_ref().map(Lab::down) {
            eprintln!("mtpctl: the lab was not removed: {error:#}");
        }
    }
}
