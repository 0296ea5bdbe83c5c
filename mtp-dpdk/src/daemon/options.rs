//! The command line, and the configuration that it leads to.

use super::presence;
use crate::linux::Link;
use anyhow::{Result, anyhow, bail};
use mtp_core::config::{Config, Device, Flags, FullConfig, PortNumbers};
use mtp_core::text::{self, FileError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "\
Examples:
  mtpd eth1 eth2 eth3
  mtpd --root 1 --vlan-conf vlan.conf
  mtpd -c /etc/mtpd/mtpd.toml --check

It exits with 0 when it is stopped, and with 2 and one line if it cannot start.";

/// An Ethernet switch that runs the Meshed Tree Protocol in place of spanning tree.
///
/// It stays in the foreground, logs to standard error, reloads on SIGHUP and stops on SIGTERM.
#[derive(Clone, Debug, clap::Parser)]
#[command(name = "mtpd", version, after_long_help = EXAMPLES)]
pub struct Options {
    /// Linux interfaces, PCI addresses or DPDK virtual devices, all untagged in VLAN 1
    #[arg(value_name = "DEVICE", value_hint = clap::ValueHint::Other, group = "ports")]
    devices: Vec<String>,
    /// Read a TOML configuration
    #[arg(short, long, value_name = "FILE", group = "ports")]
    config: Option<PathBuf>,
    /// Read the ports from lines of `INTERFACE VLAN`
    #[arg(long, value_name = "FILE", group = "ports")]
    vlan_conf: Option<PathBuf>,
    /// Be a root, of these VLANs or of all; the lowest id wins
    #[arg(long, value_name = "ID[:VLANS]")]
    root: Vec<String>,
    /// The switch's name, which also names its control socket
    #[arg(long)]
    name: Option<String>,
    /// The control socket [default: /run/mtpd/NAME.sock]
    #[arg(short, long, value_name = "PATH")]
    socket: Option<String>,
    /// Log as this log4rs file says
    #[arg(long, value_name = "FILE")]
    log_config: Option<String>,
    /// Check the configuration, touch no device, and exit with 0 or 2
    #[arg(long)]
    pub check: bool,
    /// Write the manual page and shell completions into a folder, for a package
    #[arg(long, value_name = "FOLDER", hide = true)]
    pub write_manual: Option<PathBuf>,
}

impl Options {
    /// Writes the manual page and the shell completions into a folder.
    pub fn write_manual(folder: &Path) -> Result<()> {
        use clap_complete::{Shell, generate_to};
        let mut command = <Self as clap::CommandFactory>::command();
        for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
            generate_to(shell, &mut command, "mtpd", folder)?;
        }
        clap_mangen::Man::new(command).section("8").generate_to(folder)?;
        Ok(())
    }

    /// Reads and checks the configuration, with its key file. It touches no device.
    pub fn load(&self) -> Result<Config> {
        Ok(self.load_keeping(&PortNumbers::new())?.base)
    }

    /// The same for all of it. In a reload, the devices that are `running` keep their port numbers.
    pub(super) fn load_keeping(&self, running: &PortNumbers) -> Result<FullConfig> {
        let mut config = self.read(running)?;
        read_keys(&mut config)?;
        Ok(config)
    }

    pub(super) fn toml_file(&self) -> Option<&Path> {
        self.config.as_deref()
    }

    /// Whether the ports are a file's. Only those may be missing at the start.
    pub(super) fn has_file(&self) -> bool {
        self.devices.is_empty()
    }

    /// Names the command line's devices that are missing, for which a start would be refused.
    pub(super) fn missing(&self, config: &Config) -> Vec<String> {
        let devices = config.devices.iter().filter(|_| !self.has_file());
        let errors =
            devices.filter_map(|(port, it)| Some((port, presence::check(&it.device).err()?)));
        errors.map(|(port, error)| format!("port {port}: {error:#}")).collect()
    }

    pub(super) fn flags(&self) -> Result<Flags> {
        let roots =
            self.root.iter().map(|root| root.parse().map_err(|error| anyhow!("--root: {error}")));
        Ok(Flags {
            name: self.name.clone(),
            socket: self.socket.clone(),
            log_config: self.log_config.clone(),
            roots: roots.collect::<Result<_>>()?,
        })
    }

    fn read(&self, running: &PortNumbers) -> Result<FullConfig> {
        let flags = self.flags()?;
        let read =
            |path: &Path,
             parse: fn(&str, &Flags, &PortNumbers) -> Result<FullConfig, FileError>| {
                read_file(path)
                    .and_then(|text| parse(&text, &flags, running))
                    .map_err(|error| anyhow!(error.in_file(path)))
            };
        match (&self.config, &self.vlan_conf) {
            (Some(path), _) => read(path, FullConfig::from_toml),
            (_, Some(path)) => read(path, |text, flags, running| {
                Ok(Config::from_vlan_conf_keeping(text, flags, running)?.into())
            }),
            _ if self.devices.is_empty() => {
                bail!("name the ports, or a file with -c or --vlan-conf; see: mtpd --help")
            }
            _ => {
                self.devices.iter().try_for_each(|word| refuse_file(word))?;
                Ok(Config::from_devices(&self.devices, &flags)?.into())
            }
        }
    }
}

/// Refuses a file that was given in place of a device. Most files' names would do for an interface.
fn refuse_file(word: &str) -> Result<()> {
    let path = Path::new(word);
    let ends_in = |ending: &str| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(ending));
    let is_device = || match word.parse() {
        Ok(Device::Linux(name)) => Link::find(&name).is_ok(),
        other => other.is_ok() && !path.is_file(),
    };
    if (path.is_file() || ends_in("toml") || ends_in("conf")) && !is_device() {
        let flag = if ends_in("conf") { "--vlan-conf" } else { "-c" };
        bail!("{word} is no device; to read a file, run: mtpd {flag} {word}");
    }
    Ok(())
}

/// Puts the keys of the key file into the settings.
pub(super) fn read_keys(config: &mut Config) -> Result<()> {
    if let Some(path) = &config.key_file {
        let keys = read_file(path).and_then(|text| text.parse());
        config.settings.keys =
            keys.map_err(|error| anyhow!("key_file: {}", error.in_file(path)))?;
    }
    Ok(())
}

fn read_file(path: &Path) -> Result<String, FileError> {
    std::fs::File::open(path).map_err(FileError::whole).and_then(text::read)
}

/// What the configuration allows, but is probably not meant.
pub(super) fn warnings(config: &FullConfig) -> Vec<String> {
    const OTHERS_READ_OR_WRITE: u32 = 0o006;
    let is_open =
        |path: &Path| path.metadata().is_ok_and(|file| file.mode() & OTHERS_READ_OR_WRITE != 0);
    let mut warnings = config.warnings();
    let memifs = config.devices.values().map(|port| &port.device).filter(|it| it.is_memif());
    warnings.extend(memifs.flat_map(crate::dpdk::memif::warnings));
    if config.key_file.as_deref().is_some_and(is_open) {
        warnings
            .push("key_file: every user can read or change it; mend that with: chmod 600".into());
    }
    let has_pci = config.devices.values().any(|port| matches!(port.device, Device::Pci(_)));
    if has_pci && !may_lock_memory() {
        let text =
            "a NIC can reach only the memory that the switch may lock; run: ulimit -l unlimited";
        warnings.push(text.into());
    }
    warnings
}

fn may_lock_memory() -> bool {
    const CAP_IPC_LOCK: u32 = 14;
    let field = |file: &str, name: &str| {
        let text = std::fs::read_to_string(format!("/proc/self/{file}")).ok()?;
        Some(text.split_once(name)?.1.split_whitespace().next()?.to_owned())
    };
    let capabilities = field("status", "CapEff:").and_then(|it| u64::from_str_radix(&it, 16).ok());
    capabilities.is_none_or(|bits| bits >> CAP_IPC_LOCK & 1 == 1)
        || field("limits", "Max locked memory").is_none_or(|limit| limit == "unlimited")
}
