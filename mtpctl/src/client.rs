//! Talks to one switch over its control socket.

use crate::{discover, output::list};
use anyhow::{Context, Result, bail};
use mtp_core::api::{LaterRequest, Reply, Request, SOCKET_FOLDER};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::Pid;
use serde::{Serialize, de::DeserializeOwned};
use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);

/// A connection to a switch. Each request and each answer is one line of JSON.
pub struct Client(BufReader<UnixStream>);

impl Client {
    /// Connects to the control socket at this path.
    pub fn connect(socket: &Path) -> Result<Self> {
        let stream = UnixStream::connect(socket).map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied => {
                anyhow::anyhow!("{} is for root and its group; run with sudo", socket.display())
            }
            _ => anyhow::anyhow!("no switch answers at {}: {error}", socket.display()),
        })?;
        stream.set_read_timeout(Some(ANSWER_TIMEOUT))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Finds a switch and connects to it. It takes a socket, a switch's name, `pid:` and its
    /// process, or nothing if only one switch is running.
    pub fn find(given: Option<&Path>) -> Result<Self> {
        if let Some(process) = given.and_then(|given| given.to_str()?.strip_prefix("pid:")) {
            let socket = discover::of_process(process)
                .with_context(|| format!("process {process} has no socket in {SOCKET_FOLDER}"))?;
            return Self::connect(&socket);
        }
        match given {
            Some(name) if name.components().count() == 1 && !discover::is_socket(name) => {
                Self::connect(&discover::named(name).ok_or_else(|| no_such_switch(name))?)
            }
            Some(socket) => Self::connect(socket),
            None => match &discover::running()[..] {
                [] => bail!(
                    "no switch is running in {SOCKET_FOLDER}; start mtpd, or name its socket with -s"
                ),
                [only] => Self::connect(only),
                several => {
                    bail!("several switches are running; choose one with -s: {}", names(several))
                }
            },
        }
    }

    /// Sends a request and waits for its answer. The switch's refusal is an error.
    pub fn ask<T: DeserializeOwned>(&mut self, request: &Request) -> Result<T> {
        self.exchange(request)
    }

    /// The same for a request that release 0.1.0 lacks.
    pub fn ask_later<T: DeserializeOwned>(&mut self, request: &LaterRequest) -> Result<T> {
        self.exchange(request).map_err(|error| {
            let is_too_old =
                error.to_string().starts_with("the request cannot be read: unknown variant");
            if is_too_old {
                anyhow::anyhow!("this switch runs an earlier release, which cannot do that")
            } else {
                error
            }
        })
    }

    /// The same for a request of any type.
    pub(crate) fn exchange<T: DeserializeOwned>(&mut self, request: &impl Serialize) -> Result<T> {
        // A switch that turns us away says why before it reads, so its answer counts for more.
        _ = self.0.get_mut().write_all((serde_json::to_string(request)? + "\n").as_bytes());
        match self.read()? {
            Some(answer) => Ok(answer),
            None => bail!("the switch has gone"),
        }
    }

    /// Reads the next answer of a stream, however long that takes. None once the switch has hung
    /// up.
    pub fn next_answer<T: DeserializeOwned>(&mut self) -> Result<Option<T>> {
        self.0.get_ref().set_read_timeout(None)?;
        self.read()
    }

    fn read<T: DeserializeOwned>(&mut self) -> Result<Option<T>> {
        let mut line = String::new();
        if self.0.read_line(&mut line).context("the switch does not answer")? == 0 {
            return Ok(None);
        }
        match serde_json::from_str(&line).context("the switch's answer cannot be read")? {
            Reply::Ok(answer) => Ok(Some(answer)),
            Reply::Error(why) => bail!(why),
        }
    }

    /// Gives up the socket, for the raw bytes that follow an answer.
    pub fn into_stream(self) -> Result<BufReader<UnixStream>> {
        self.0.get_ref().set_read_timeout(None)?;
        Ok(self.0)
    }

    /// The switch's process id.
    pub fn process(&self) -> Result<Pid> {
        Ok(Pid::from_raw(getsockopt(self.0.get_ref(), PeerCredentials)?.pid()))
    }
}

/// The names that `-s` takes for these sockets.
fn names(sockets: &[PathBuf]) -> String {
    list(sockets.iter().filter_map(|path| path.file_stem()).map(|name| name.display()))
}

fn no_such_switch(name: &Path) -> anyhow::Error {
    let way_out = match &discover::running()[..] {
        [] => "start mtpd, or name its socket with -s".into(),
        running => format!("choose one with -s: {}", names(running)),
    };
    anyhow::anyhow!("no switch named {} is running in {SOCKET_FOLDER}; {way_out}", name.display())
}
