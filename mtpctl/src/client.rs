//! Talks to one switch over its control socket.

use crate::output::list;
use anyhow::{Context, Result, bail};
use mtp_core::api::{Reply, Request, SOCKET_FOLDER};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::Pid;
use serde::de::DeserializeOwned;
use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(30);

pub struct Client(BufReader<UnixStream>);

impl Client {
    pub fn connect(socket: &Path) -> Result<Self> {
        let stream = UnixStream::connect(socket).map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied => {
                anyhow::anyhow!("{} is not ours to use; run with sudo", socket.display())
            }
            _ => anyhow::anyhow!("no switch answers at {}: {error}", socket.display()),
        })?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Takes a socket, a switch's name, or nothing if only one switch is running.
    pub fn find(given: Option<&Path>) -> Result<Self> {
        match given {
            Some(name) if name.components().count() == 1 && !name.exists() => {
                Self::connect(&Path::new(SOCKET_FOLDER).join(format!("{}.sock", name.display())))
            }
            Some(socket) => Self::connect(socket),
            None => match &running()[..] {
                [] => bail!(
                    "no switch is running in {SOCKET_FOLDER}; start mtpd, or name its socket with -s"
                ),
                [only] => Self::connect(only),
                several => {
                    let names = several
                        .iter()
                        .filter_map(|path| path.file_stem())
                        .map(|name| name.display());
                    bail!("several switches are running; choose one with -s: {}", list(names))
                }
            },
        }
    }

    pub fn ask<T: DeserializeOwned>(&mut self, request: &Request) -> Result<T> {
        // A switch that turns us away says why before it reads, so its answer counts for more.
        let sent = self.0.get_mut().write_all((serde_json::to_string(request)? + "\n").as_bytes());
        let mut line = String::new();
        self.0.read_line(&mut line).context("the switch does not answer")?;
        if line.is_empty() {
            sent.context("the switch has gone")?;
        }
        match serde_json::from_str(&line).context("the switch's answer cannot be read")? {
            Reply::Ok(answer) => Ok(answer),
            Reply::Error(why) => bail!(why),
        }
    }

    pub fn process(&self) -> Result<Pid> {
        Ok(Pid::from_raw(getsockopt(self.0.get_ref(), PeerCredentials)?.pid()))
    }
}

/// A switch that was killed leaves its socket behind, but that one refuses connections.
fn running() -> Vec<PathBuf> {
    let is_live = |path: &PathBuf| {
        path.extension().is_some_and(|extension| extension == "sock")
            && UnixStream::connect(path)
                .err()
                .is_none_or(|error| error.kind() == ErrorKind::PermissionDenied)
    };
    let entries = std::fs::read_dir(SOCKET_FOLDER).into_iter().flatten().flatten();
    let mut sockets: Vec<PathBuf> = entries.map(|entry| entry.path()).filter(is_live).collect();
    sockets.sort();
    sockets
}
