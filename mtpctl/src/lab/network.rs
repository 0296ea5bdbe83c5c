//! The lab's namespaces and cables.

use super::{Lab, Node, system};
use anyhow::{Context, Result, anyhow};
use mtp_core::topology::{End, Topology};
use nix::sched::{CloneFlags, setns};
use std::process::{Child, Command};
use std::{fs, os::unix::process::CommandExt};

/// A node, and its interface.
type Interface = (Node, String);

fn switch_interface(end: End) -> Interface {
    (Node::Switch(end.switch), format!("eth{}", end.port))
}

fn host_interface(host: usize) -> Interface {
    (Node::Host(host), "eth0".into())
}

impl Lab {
    fn cables(&self) -> impl Iterator<Item = [Interface; 2]> + '_ {
        let hosts = self
            .topology
            .hosts
            .iter()
            .enumerate()
            .map(|(index, host)| [switch_interface(host.at), host_interface(index)]);
        self.topology.links.iter().map(|link| link.ends.map(switch_interface)).chain(hosts)
    }

    pub(super) fn cable(&self, end: End) -> Result<[Interface; 2]> {
        self.cables()
            .find(|ends| ends.contains(&switch_interface(end)))
            .context("nothing is joined to that port")
    }

    /// Makes the namespaces and the veth pairs, and gives the hosts their addresses.
    pub(super) fn lay_cables(&self) -> Result<()> {
        // The kernel reports carrier at once only if a pair's two indexes differ.
        let cables = self.cables().zip((10..).step_by(2)).map(|([(a, near), (b, far)], index): (_, u32)| {
            let a = self.namespace(a);
            let b = self.namespace(b);
            format!("link add {near} index {index} netns {a} type veth peer name {far} index {} netns {b}", index + 1)
        });
        system::ip(
            None,
            self.nodes().map(|node| format!("netns add {}", self.namespace(node))).chain(cables),
        )?;
        for node in self.nodes() {
            system::check_signals()?;
            // With no IPv6 address, an interface says nothing unless it is asked to.
            let interfaces = self.cables().flatten().filter(|(owner, _)| *owner == node);
            let mut commands: Vec<String> = interfaces
                .flat_map(|(_, name)| {
                    [format!("link set {name} addrgenmode none"), format!("link set {name} up")]
                })
                .collect();
            if let Node::Host(host) = node {
                commands
                    .insert(0, format!("link set eth0 address {}", Topology::host_address(host)));
                commands.extend([
                    format!("address add {}/16 dev eth0", Self::address(host)),
                    "link set lo up".into(),
                ]);
            }
            system::ip(Some(&self.namespace(node)), commands)?;
            // Open vSwitch does not finish a host's checksums, and the kernel's bridge may pass it one.
            if matches!(node, Node::Host(host) if self.is_old(self.topology.hosts[host].at.switch))
            {
                system::feed(self.command(node, "ethtool").args(["-K", "eth0", "tx", "off"]), "")
                    .context("a host on an old bridge needs ethtool")?;
            }
        }
        let mut names = "127.0.0.1 localhost\n".to_owned();
        for host in 0..self.topology.hosts.len() {
            names += &format!("{} {}\n", Self::address(host), self.name_of(Node::Host(host)));
        }
        Ok(fs::write(self.folder.join("hosts"), names)?)
    }

    /// Cuts the cable at this port. Both ends lose carrier.
    pub fn cut(&self, end: End) -> Result<()> {
        let (node, interface) = switch_interface(end);
        system::ip(Some(&self.namespace(node)), [format!("link set {interface} down")])
    }

    /// Makes the cable at this port fail silently. Both ends keep carrier, and no frame crosses.
    pub fn silence(&self, end: End) -> Result<()> {
        for (node, interface) in self.cable(end)? {
            // A frame that is dropped fails its send, which would give the loss away. One that is
            // passed to an interface that is down vanishes, as on a real wire.
            let rules = format!(
                "table netdev cut_{interface} {{ chain out {{ type filter hook egress device {interface} priority 0; fwd to lo; }}; }}"
            );
            fs::write(self.file(node, &format!("{interface}.silent")), "")?;
            system::feed(self.command(node, "nft").args(["-f", "-"]), &rules)?;
        }
        Ok(())
    }

    /// Undoes [`Self::cut`] or [`Self::silence`], and ends any loss or delay.
    pub fn mend(&self, end: End) -> Result<()> {
        for (node, interface) in self.cable(end)? {
            self.end_impairment(node, &interface)?;
            if fs::remove_file(self.file(node, &format!("{interface}.silent"))).is_ok() {
                system::feed(
                    self.command(node, "nft").args(["-f", "-"]),
                    &format!("delete table netdev cut_{interface}"),
                )?;
            }
            system::ip(Some(&self.namespace(node)), [format!("link set {interface} up")])?;
        }
        Ok(())
    }

    /// A program that is to run in a node's namespace.
    pub fn command(&self, node: Node, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.namespace(node)]).arg(program);
        command
    }

    /// Like [`Self::command`], but for a user: the hosts' names are known, and a switch's socket is
    /// chosen.
    pub fn user_command(&self, node: Node, words: &[impl AsRef<std::ffi::OsStr>]) -> Command {
        let mut command = self.command(node, "sh");
        // `ip netns exec` has made a private mount namespace.
        command
            .args(["-c", r#"mount --bind "$0" /etc/hosts 2>/dev/null; exec "$@""#])
            .arg(self.folder.join("hosts"))
            .args(words);
        if let Node::Switch(switch) = node {
            command.env("MTPCTL_SOCKET", self.socket(switch));
            command.envs(self.ovs_folders(switch).into_iter().filter(|_| self.is_old(switch)));
        }
        command
    }

    /// Starts a command that is to outlive us, out of reach of the terminal's Ctrl-C. It is born in the
    /// node's namespace, so [`Self::down`] finds it even before `ip netns exec` has run.
    pub(super) fn detach(&self, node: Node, command: &mut Command) -> Result<Child> {
        self.inside(node, || {
            command.process_group(0).spawn().context("cannot run ip; install iproute2")
        })
    }

    /// Runs `work` in a node's namespace. A socket that it opens stays there.
    pub fn inside<T: Send>(
        &self,
        node: Node,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> Result<T> {
        let namespace = fs::File::open(self.namespace_path(node))?;
        let enter = || {
            setns(&namespace, CloneFlags::CLONE_NEWNET)?;
            work()
        };
        std::thread::scope(|scope| scope.spawn(enter).join())
            .map_err(|_| anyhow!("a thread panicked"))?
    }
}
