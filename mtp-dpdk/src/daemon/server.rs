//! The control socket. Each client has a thread, so none can delay the control core or another.

use super::clients::{self, CLIENT_TIMEOUT, DeadlineReader, Semaphore};
use super::{Daemon, edit::Caller, ports::HANDOVER, streams};
use anyhow::{Context, Result, bail, ensure};
use mtp_core::api::{
    LaterRequest, MAX_REQUEST, MemberRequest, Reply, Request, SOCKET_FOLDER, StpRequest,
};
use mtp_core::config::Config;
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use nix::sys::stat::{Mode, fchmod};
use nix::unistd::Group;
use std::fs;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, lchown};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

const MAX_CLIENTS: usize = 16;
/// How many of the clients may be streams. Streams last, and must leave room for questions.
const MAX_STREAMS: usize = 8;

/// The listening control socket. Dropping it removes its file.
pub struct Server {
    listener: UnixListener,
    path: PathBuf,
}

fn default_path(name: &str) -> PathBuf {
    let safe =
        name.replace(|letter: char| !letter.is_alphanumeric() && !"-_.".contains(letter), "_");
    Path::new(SOCKET_FOLDER).join(safe + ".sock")
}

fn is_in_use(path: &Path) -> bool {
    UnixStream::connect(path).is_ok()
}

fn unix_group_id(group: &str) -> Result<u32> {
    let named = Group::from_name(group).ok().flatten().map(|group| group.gid.as_raw());
    named.or(group.parse().ok()).with_context(|| {
        format!("control_group: there is no group {group:?}; make it with: addgroup --system")
    })
}

/// Fails if the socket could not be made, whichever switch is running now.
pub(super) fn check(config: &Config) -> Result<()> {
    config.control_group.as_deref().map(unix_group_id).transpose()?;
    let Some(path) = &config.control_socket else { return Ok(()) };
    let is_file = fs::symlink_metadata(path).is_ok_and(|file| !file.file_type().is_socket());
    ensure!(!is_file, "control socket {}: a file of that name exists", path.display());
    ensure!(
        UnixAddr::new(path).is_ok(),
        "control socket {}: its path has over 107 bytes",
        path.display()
    );
    Ok(())
}

impl Server {
    /// Creates the socket, which only its owner and its Unix group may use.
    pub fn bind(config: &Config) -> Result<Self> {
        let paths = match (&config.control_socket, &config.name) {
            (Some(path), _) => vec![path.clone()],
            (None, Some(name)) => vec![default_path(name)],
            // Switches without names must not get in each other's way.
            (None, None) => {
                vec![default_path("mtpd"), default_path(&format!("mtpd-{}", std::process::id()))]
            }
        };
        let group = config.control_group.as_deref().map(unix_group_id).transpose()?;
        // A switch that has just been killed holds its socket for a moment.
        let start = Instant::now();
        while paths.len() == 1 && start.elapsed() < HANDOVER && is_in_use(&paths[0]) {
            std::thread::sleep(Duration::from_millis(10));
        }
        let result = Self::bind_at(&paths[0], group)
            .or_else(|error| paths.get(1).map_or(Err(error), |path| Self::bind_at(path, group)));
        result.map_err(|error| {
            let as_root = if nix::unistd::geteuid().is_root() { "" } else { "run as root, or " };
            anyhow::anyhow!(
                "control socket {}: {error:#}; {as_root}choose another with -s or --name",
                paths[0].display()
            )
        })
    }

    fn bind_at(path: &Path, group: Option<u32>) -> Result<Self> {
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder)?;
        }
        match fs::symlink_metadata(path) {
            Ok(file) if !file.file_type().is_socket() => bail!("a file of that name exists"),
            Ok(_) => {
                ensure!(!is_in_use(path), "another switch is using it");
                fs::remove_file(path).context("cannot remove the stale socket")?;
            }
            Err(_) => {}
        }
        let listener =
            socket::socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
        // The file takes the socket's mode, so it is never open to others, whatever the umask.
        fchmod(&listener, Mode::S_IRUSR | Mode::S_IWUSR)?;
        socket::bind(listener.as_raw_fd(), &UnixAddr::new(path)?)?;
        let server = Self { listener: listener.into(), path: path.to_owned() };
        socket::listen(&server.listener, Backlog::MAXCONN)?;
        lchown(path, None, group).context("cannot give it to its group")?;
        fs::set_permissions(path, fs::Permissions::from_mode(0o660))?;
        Ok(server)
    }

    /// Starts the thread that accepts clients.
    pub(super) fn serve(&self, daemon: &Arc<Daemon>) -> Result<()> {
        let listener = self.listener.try_clone()?;
        let daemon = Arc::downgrade(daemon);
        let streams = Semaphore::new(MAX_STREAMS);
        clients::serve(
            "socket",
            MAX_CLIENTS,
            move || listener.accept().map(|(client, _)| client),
            |client| _ = refuse(client, format!("the switch already has {MAX_CLIENTS} clients")),
            move |client| _ = talk(client, &daemon, &streams),
        )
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

/// Sends a successful reply, as one line of JSON.
pub(super) fn answer(client: &UnixStream, answer: &impl serde::Serialize) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, client);
    serde_json::to_writer(&mut out, &Reply::Ok(answer))?;
    out.write_all(b"\n")?;
    Ok(out.flush()?)
}

fn talk(client: &UnixStream, daemon: &Weak<Daemon>, streams: &Semaphore) -> Result<()> {
    client.set_write_timeout(Some(CLIENT_TIMEOUT))?;
    let mut reader = BufReader::new(DeadlineReader::new(client));
    let running = || {
        let running = daemon.upgrade().filter(|daemon| daemon.handle.shared.is_running());
        running.context("the switch is stopping")
    };
    loop {
        let mut line = Vec::new();
        reader.get_mut().until = Instant::now() + CLIENT_TIMEOUT;
        match (&mut reader).take(MAX_REQUEST as u64 + 1).read_until(b'\n', &mut line)? {
            0 => return Ok(()),
            length if length > MAX_REQUEST => {
                return refuse(client, format!("a request has at most {MAX_REQUEST} bytes"));
            }
            _ => {}
        }
        let result = match parse(&line).context("the request cannot be read") {
            Ok(Parsed::Request(request @ (Request::Events | Request::Capture(_)))) => {
                let streamed =
                    running().and_then(|daemon| stream(client, daemon, request, streams));
                return streamed.or_else(|error| refuse(client, format!("{error:#}")));
            }
            Ok(Parsed::Request(request)) => running().and_then(|it| it.answer(request)),
            Ok(Parsed::Member(request)) => running().and_then(|it| it.answer_for_member(&request)),
            Ok(Parsed::Stp(request)) => running().and_then(|it| it.answer_for_stp(&request)),
            Ok(Parsed::Later(request)) => {
                running().and_then(|it| it.answer_later(request, caller(client)))
            }
            Err(error) => Err(error),
        };
        match result {
            Ok(it) => answer(client, &it)?,
            Err(error) => refuse(client, format!("{error:#}"))?,
        }
    }
}

fn caller(client: &UnixStream) -> Caller {
    let user = socket::getsockopt(client, socket::sockopt::PeerCredentials).map(|it| it.uid());
    let is_owner = user.is_ok_and(|user| [0, nix::unistd::geteuid().as_raw()].contains(&user));
    if is_owner { Caller::Owner } else { Caller::Group }
}

enum Parsed {
    Later(LaterRequest),
    Request(Request),
    Member(MemberRequest),
    Stp(StpRequest),
}

/// Reads a request as the type that its command belongs to, so that an error is that type's.
fn parse(line: &[u8]) -> serde_json::Result<Parsed> {
    #[derive(serde::Deserialize)]
    struct Named {
        command: String,
    }
    match serde_json::from_slice(line).map(|it: Named| it.command).as_deref() {
        Ok("show-stp") => serde_json::from_slice(line).map(Parsed::Stp),
        Ok(command) if command.starts_with("member-") => {
            serde_json::from_slice(line).map(Parsed::Member)
        }
        Ok(command) if LaterRequest::COMMANDS.contains(&command) => {
            serde_json::from_slice(line).map(Parsed::Later)
        }
        _ => serde_json::from_slice(line).map(Parsed::Request),
    }
}

/// Serves a stream of events or a capture. It lets go of the daemon first, which must be able to
/// stop meanwhile.
fn stream(
    client: &UnixStream,
    daemon: Arc<Daemon>,
    request: Request,
    permits: &Semaphore,
) -> Result<()> {
    let _permit = permits
        .try_acquire()
        .with_context(|| format!("the switch already has {MAX_STREAMS} streams"))?;
    let shared = daemon.handle.shared.clone();
    let journal = daemon.journal.clone();
    let capture = match request {
        Request::Capture(capture) => Some(daemon.start_capture(capture)?),
        _ => None,
    };
    drop(daemon);
    match capture {
        // An error could not be told from the file's bytes.
        Some(capture) => capture.write(client, &shared).or(Ok(())),
        None => streams::events(client, &journal, &shared),
    }
}
