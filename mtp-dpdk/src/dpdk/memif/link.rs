//! One memif interface's link, which outlasts its connections.

use super::arguments::{Arguments, Role};
use super::channel::{Channel, out_of_turn};
use super::handover::Handover;
use super::interrupt::Wakeup;
use super::ring::{Memory, Ring};
use super::send::Writer;
use anyhow::{Result, ensure};
use std::sync::atomic::Ordering::Release;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// How often a connection's thread looks for faults that the forwarding cores have found.
const CHECK: Duration = Duration::from_millis(100);
/// How long a client waits for the one before it, whose hang-up may not have been read yet.
const SUCCESSION: Duration = Duration::from_millis(200);
/// The least time between two lines in the log about one link's troubles.
const LOG_INTERVAL: Duration = Duration::from_secs(1);
const CLOSED: &str = "the port was closed";

/// A callback for changes of the link.
pub(crate) type Listener = Box<dyn Fn(bool) + Send>;

/// The port's queues, as the connections' threads see them.
#[derive(Default)]
pub(super) struct Queues {
    pub rx: Vec<Arc<Handover<Vec<Ring>>>>,
    /// One for each receive queue, or none if the cores poll.
    pub wakeups: Vec<Arc<Wakeup>>,
    pub tx: Vec<Arc<Handover<Writer>>>,
}

/// What a handshake yields. There is a ring to send on for each transmit queue.
pub(super) struct Connection {
    /// What the peer calls itself.
    pub peer: String,
    pub memory: Arc<Memory>,
    pub rx: Vec<Ring>,
    pub tx: Vec<Ring>,
}

pub(super) struct Link {
    pub name: String,
    pub arguments: Arguments,
    pub queues: Queues,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// That of the connection that has the link, or is shaking hands for it.
    channel: Option<Arc<Channel>>,
    connections: u64,
    is_up: bool,
    is_closed: bool,
    listener: Option<Listener>,
    /// Why the last connection ended, or the last try failed.
    trouble: Option<String>,
    logged: Option<(Instant, String)>,
}

impl State {
    fn set_up(&mut self, is_up: bool) {
        if std::mem::replace(&mut self.is_up, is_up) != is_up
            && let Some(listener) = &self.listener
        {
            listener(is_up);
        }
    }
}

impl Link {
    pub fn new(name: String, arguments: Arguments, queues: Queues) -> Self {
        Self { name, arguments, queues, state: Mutex::default(), changed: Condvar::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait_while(&self, time: Duration, waits: impl Fn(&State) -> bool) -> MutexGuard<'_, State> {
        let waited = self.changed.wait_timeout_while(self.state(), time, |state| waits(state));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    pub fn is_up(&self) -> bool {
        self.state().is_up
    }

    /// Why the link is down. None if it is up.
    pub fn trouble(&self) -> Option<String> {
        let state = self.state();
        let waiting = match self.arguments.role {
            Role::Server => "no client has connected",
            Role::Client => "the server has not answered",
        };
        (!state.is_up).then(|| state.trouble.clone().unwrap_or_else(|| waiting.into()))
    }

    /// Sets the callback, and calls it at once if the link is up.
    pub fn listen(&self, listener: Option<Listener>) {
        let mut state = self.state();
        if let Some(listener) = listener.as_ref().filter(|_| state.is_up) {
            listener(true);
        }
        state.listener = listener;
    }

    /// Waits that long, or until the port is closed. Returns whether it is still open.
    pub fn rest(&self, time: Duration) -> bool {
        !self.wait_while(time, |state| !state.is_closed).is_closed
    }

    /// Ends the connection, and allows no other.
    pub fn close(&self) {
        let mut state = self.state();
        state.is_closed = true;
        state.listener = None;
        if let Some(channel) = &state.channel {
            channel.hang_up(CLOSED);
        }
        self.changed.notify_all();
    }

    /// Keeps a reason for `show ports`.
    pub fn note(&self, trouble: &anyhow::Error) {
        self.state().trouble = Some(format!("{trouble:#}"));
    }

    /// The same, and logs it too, unless it has just done so.
    pub fn warn(&self, trouble: &anyhow::Error) {
        let text = format!("{trouble:#}");
        let mut state = self.state();
        let is_news = |(at, last): &(Instant, String)| *last != text && at.elapsed() > LOG_INTERVAL;
        if !state.is_closed && state.logged.as_ref().is_none_or(is_news) {
            log::warn!("{}: {text}", self.name);
            state.logged = Some((Instant::now(), text.clone()));
        }
        state.trouble = Some(text);
    }

    /// Gives the link to one connection, from its handshake to its end. It returns why it ended, and
    /// whether it had been up.
    pub fn run(
        &self,
        channel: &Arc<Channel>,
        shake_hands: impl FnOnce() -> Result<Connection>,
    ) -> (anyhow::Error, bool) {
        if let Err(error) = self.claim(channel) {
            return (error, false);
        }
        let outcome = match shake_hands() {
            Ok(connection) => (self.carry(channel, connection), true),
            Err(error) => (error, false),
        };
        self.warn(&outcome.0);
        let mut state = self.state();
        state.set_up(false);
        state.channel = None;
        self.changed.notify_all();
        outcome
    }

    fn claim(&self, channel: &Arc<Channel>) -> Result<()> {
        let mut state = self.wait_while(SUCCESSION, |state| state.channel.is_some());
        ensure!(!state.is_closed, CLOSED);
        ensure!(state.channel.is_none(), "interface {} has a client already", self.arguments.id);
        state.channel = Some(channel.clone());
        Ok(())
    }

    /// Has the cores use a connection's rings until it ends, and returns why it did.
    fn carry(&self, channel: &Channel, connection: Connection) -> anyhow::Error {
        let memory = connection.memory.clone();
        let wakeups = self.queues.wakeups.iter().cycle();
        let watched: Vec<_> =
            wakeups.zip(connection.rx.iter().map(|ring| ring.interrupt.clone())).collect();
        let mut result = watched.iter().try_for_each(|(wakeup, it)| wakeup.watch(it));
        if result.is_ok() {
            self.hand_over(connection);
        }
        let error = loop {
            if let Err(error) = result {
                break error;
            }
            result = match channel.receive(Some(CHECK)) {
                Ok(Some((message, _))) => Err(out_of_turn(&message)),
                nothing => nothing.and_then(|_| memory.check()),
            };
        };
        for queue in &self.queues.rx {
            queue.withdraw();
        }
        for queue in &self.queues.tx {
            queue.withdraw();
        }
        self.note(&error);
        // The switch hears of it first, since unmapping takes a while.
        self.state().set_up(false);
        for (wakeup, interrupt) in &watched {
            wakeup.forget(interrupt);
        }
        for region in &memory.regions {
            region.revoke();
        }
        error
    }

    fn hand_over(&self, Connection { peer, rx, tx, .. }: Connection) {
        let Queues { rx: receivers, wakeups, tx: senders } = &self.queues;
        let mut shares: Vec<Vec<Ring>> = receivers.iter().map(|_| Vec::new()).collect();
        for (index, ring) in rx.into_iter().enumerate() {
            ring.ask_for_interrupts(!wakeups.is_empty());
            if ring.role == Role::Client {
                ring.ours().store(ring.slots, Release);
            }
            shares[index % receivers.len()].push(ring);
        }
        let first: Vec<_> =
            shares.iter().filter_map(|rings| Some(rings.first()?.interrupt.clone())).collect();
        let number = {
            let mut state = self.state();
            state.connections += 1;
            state.connections
        };
        for (queue, rings) in receivers.iter().zip(shares) {
            queue.give(number, rings);
        }
        for (queue, ring) in senders.iter().zip(tx) {
            queue.give(number, Writer::new(ring, self.arguments.buffer_size));
        }
        // A sleeping core may have been woken before it had the rings.
        for interrupt in first.iter().take(wakeups.len()) {
            interrupt.raise();
        }
        log::debug!("{}: connected to {peer}", self.name);
        self.state().set_up(true);
    }
}
