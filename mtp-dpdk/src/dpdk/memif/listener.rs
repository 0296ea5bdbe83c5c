//! A server's socket, which several interfaces may share. Each client gets a thread.

use super::channel::{Channel, new_socket};
use super::link::Link;
use super::{lock, server, show};
use crate::dpdk::socket_file;
use anyhow::{Context, Result, anyhow, ensure};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{self, Backlog, Shutdown, SockFlag, UnixAddr};
use std::collections::{BTreeMap, VecDeque};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// The most clients that have yet to be admitted. One more ends the oldest.
const MAX_STRANGERS: usize = 32;
/// With this many threads that have not ended, further clients are left waiting.
const MAX_THREADS: usize = 512;
/// The pause after each client, so that none can keep a processor busy by connecting.
const PAUSE: Duration = Duration::from_millis(1);
/// The longest wait for the socket to close.
const CLOSING: Duration = Duration::from_millis(200);

static LISTENERS: Mutex<Vec<Weak<Listener>>> = Mutex::new(Vec::new());

/// The socket is closed, and its file removed, when this is dropped.
pub(super) struct Listener {
    address: UnixAddr,
    shared: Arc<Shared>,
    socket: Option<Arc<OwnedFd>>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    /// By id.
    links: Mutex<BTreeMap<u32, Arc<Link>>>,
    strangers: Mutex<VecDeque<Arc<Channel>>>,
}

impl Listener {
    /// Lets clients ask for a link. It opens the socket, unless another link has.
    pub fn serve(link: &Arc<Link>) -> Result<Arc<Self>> {
        let address = link.arguments.socket;
        let id = link.arguments.id;
        let mut all = lock(&LISTENERS);
        all.retain(|listener| listener.strong_count() > 0);
        let Some(listener) = all.iter().filter_map(Weak::upgrade).find(|it| it.address == address)
        else {
            let listener = Self::open(link);
            let listener = listener.with_context(|| format!("cannot listen on {}", show(&address)));
            return listener.inspect(|listener| all.push(Arc::downgrade(listener)));
        };
        let mut links = lock(&listener.shared.links);
        ensure!(!links.contains_key(&id), "another port has id={id} on {}", show(&address));
        links.insert(id, link.clone());
        drop(links);
        Ok(listener)
    }

    pub fn remove(&self, link: &Link) {
        lock(&self.shared.links).remove(&link.arguments.id);
    }

    fn open(link: &Arc<Link>) -> Result<Arc<Self>> {
        let address = link.arguments.socket;
        if let Some(path) = address.path() {
            socket_file::remove_if_stale(&path.to_string_lossy());
            ensure!(!path.is_file() && !path.is_dir(), "a file of that name exists");
        }
        let socket = Arc::new(new_socket()?);
        socket::bind(socket.as_raw_fd(), &address).map_err(std::io::Error::from)?;
        let shared = Arc::<Shared>::default();
        lock(&shared.links).insert(link.arguments.id, link.clone());
        let mut listener =
            Self { address, shared: shared.clone(), socket: Some(socket.clone()), thread: None };
        if let (Some(path), (user, group)) = (address.path(), link.arguments.owner)
            && user.or(group).is_some()
        {
            std::os::unix::fs::lchown(path, user, group).context("cannot set its owner")?;
        }
        socket::listen(&*socket, Backlog::MAXCONN)?;
        let accepting = move || accept_all(&socket, &shared);
        listener.thread =
            Some(thread::Builder::new().name("memif-accept".into()).spawn(accepting)?);
        Ok(Arc::new(listener))
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let Some(socket) = self.socket.take() else { return };
        _ = socket::shutdown(socket.as_raw_fd(), Shutdown::Both);
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
        if let Some(path) = self.address.path() {
            _ = std::fs::remove_file(path);
        }
        // Closing it also closes the files that waiting clients have sent, and those may linger.
        // Its name is free before that.
        let (done, closed) = mpsc::channel::<()>();
        _ = thread::Builder::new().name("memif-close".into()).spawn(move || drop((socket, done)));
        _ = closed.recv_timeout(CLOSING);
    }
}

/// Accepts clients until the socket is shut down.
fn accept_all(socket: &OwnedFd, shared: &Arc<Shared>) {
    loop {
        let mut events = [PollFd::new(socket.as_fd(), PollFlags::POLLIN)];
        _ = poll(&mut events, PollTimeout::NONE);
        if events[0].revents().is_some_and(|it| it.contains(PollFlags::POLLHUP)) {
            return;
        }
        if Arc::strong_count(shared) < MAX_THREADS
            && let Ok(client) = socket::accept4(socket.as_raw_fd(), SockFlag::SOCK_CLOEXEC)
        {
            // SAFETY: the kernel has just opened it for us.
            shared.welcome(Arc::new(Channel(unsafe { OwnedFd::from_raw_fd(client) })));
        }
        thread::sleep(PAUSE);
    }
}

impl Shared {
    fn welcome(self: &Arc<Self>, channel: Arc<Channel>) {
        let mut strangers = lock(&self.strangers);
        if strangers.len() >= MAX_STRANGERS
            && let Some(oldest) = strangers.pop_front()
        {
            oldest.hang_up("too many clients wait");
        }
        let shared = self.clone();
        let its_channel = channel.clone();
        let serving = move || {
            let error = shared.serve(&its_channel);
            its_channel.hang_up(&format!("{error:#}"));
            shared.forget(&its_channel);
            // The thread counts until its socket is closed.
            drop(its_channel);
        };
        if thread::Builder::new().name("memif".into()).spawn(serving).is_ok() {
            strangers.push_back(channel);
        }
    }

    fn forget(&self, channel: &Arc<Channel>) {
        lock(&self.strangers).retain(|stranger| !Arc::ptr_eq(stranger, channel));
    }

    /// Serves one client, and returns why that has ended.
    fn serve(&self, channel: &Arc<Channel>) -> anyhow::Error {
        let init = match server::greet(channel) {
            Ok(init) => init,
            Err(error) => return error,
        };
        let links = lock(&self.links).clone();
        let Some(link) = links.get(&init.id) else {
            let error = anyhow!("a client asked for id={}, which no port has", init.id);
            for link in links.values().filter(|link| !link.is_up()) {
                link.note(&error);
            }
            return error;
        };
        if let Err(error) = server::admit(link, &init) {
            link.warn(&error);
            return error;
        }
        let shake_hands = || {
            self.forget(channel);
            server::shake_hands(link, channel, init)
        };
        link.run(channel, shake_hands).0
    }
}
