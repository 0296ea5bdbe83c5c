//! The control socket. Each client has a thread, so none can delay the control core or another.

use super::{Daemon, spawn};
use anyhow::{Context, Result, bail, ensure};
use mtp_core::api::{MAX_REQUEST, Reply, SOCKET_FOLDER};
use mtp_core::config::Config;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::{fs, time::Duration};

const MOST_CLIENTS: usize = 16;
/// A client that neither speaks nor reads for this long is dropped.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Server {
    listener: UnixListener,
    path: PathBuf,
}

fn default_path(name: &str) -> PathBuf {
    let safe =
        name.replace(|letter: char| !letter.is_alphanumeric() && !"-_.".contains(letter), "_");
    Path::new(SOCKET_FOLDER).join(safe + ".sock")
}

impl Server {
    pub fn bind(config: &Config) -> Result<Self> {
        let paths = match (&config.control_socket, &config.name) {
            (Some(path), _) => vec![path.clone()],
            (None, Some(name)) => vec![default_path(name)],
            // Switches without names must not get in each other's way.
            (None, None) => {
                vec![default_path("mtpd"), default_path(&format!("mtpd-{}", std::process::id()))]
            }
        };
        let result = Self::bind_at(&paths[0])
            .or_else(|error| paths.get(1).map_or(Err(error), |path| Self::bind_at(path)));
        result.map_err(|error| {
            anyhow::anyhow!(
                "control socket {}: {error:#}; run as root, or choose another with -s or --name",
                paths[0].display()
            )
        })
    }

    fn bind_at(path: &Path) -> Result<Self> {
        path.parent().map(fs::create_dir_all).transpose()?;
        match fs::symlink_metadata(path) {
            Ok(file) if !file.file_type().is_socket() => bail!("a file of that name exists"),
            Ok(_) => {
                ensure!(UnixStream::connect(path).is_err(), "another switch is using it");
                fs::remove_file(path).context("cannot remove the stale socket")?;
            }
            Err(_) => {}
        }
        let server = Self { listener: UnixListener::bind(path)?, path: path.to_owned() };
        fs::set_permissions(path, fs::Permissions::from_mode(0o660))?;
        Ok(server)
    }

    pub(super) fn serve(&self, daemon: &Arc<Daemon>) -> Result<()> {
        let (listener, daemon, clients) =
            (self.listener.try_clone()?, Arc::downgrade(daemon), Arc::new(()));
        spawn("socket", move || {
            for client in listener.incoming() {
                // Out of descriptors, most likely. Trying again at once would spin.
                let Ok(client) =
                    client.inspect_err(|_| std::thread::sleep(Duration::from_millis(100)))
                else {
                    continue;
                };
                let (daemon, counted) = (daemon.clone(), clients.clone());
                if Arc::strong_count(&clients) > MOST_CLIENTS + 1 {
                    _ = refuse(&client, format!("the switch already has {MOST_CLIENTS} clients"));
                } else {
                    _ = spawn("client", move || drop((talk(&client, &daemon), counted)));
                }
            }
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

fn refuse(mut client: &UnixStream, why: String) -> Result<()> {
    Ok(writeln!(client, "{}", serde_json::to_string(&Reply::<()>::Error(why))?)?)
}

fn talk(client: &UnixStream, daemon: &Weak<Daemon>) -> Result<()> {
    client.set_read_timeout(Some(PATIENCE))?;
    client.set_write_timeout(Some(PATIENCE))?;
    let mut reader = BufReader::new(client);
    loop {
        let mut line = Vec::new();
        match (&mut reader).take(MAX_REQUEST as u64 + 1).read_until(b'\n', &mut line)? {
            0 => return Ok(()),
            length if length > MAX_REQUEST => {
                return refuse(client, format!("a request has at most {MAX_REQUEST} bytes"));
            }
            _ => {}
        }
        let request = serde_json::from_slice(&line).context("the request cannot be read");
        match request.and_then(|request| {
            let running = daemon.upgrade().filter(|daemon| daemon.handle.shared.is_running());
            running.context("the switch is stopping")?.answer(request)
        }) {
            Ok(answer) => {
                let mut out = BufWriter::with_capacity(1 << 16, client);
                serde_json::to_writer(&mut out, &Reply::Ok(answer))?;
                out.write_all(b"\n")?;
                out.flush()?;
            }
            Err(error) => refuse(client, format!("{error:#}"))?,
        }
    }
}
