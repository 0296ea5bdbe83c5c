//! What has happened, for the log and for clients that follow it.

use super::lock;
use crate::switch::Clock;
use crossbeam::channel::{self, Receiver, Sender};
use log::Level;
use mtp_core::api::EventRow;
use mtp_core::control::Event;
use mtp_core::protocols::mtp::engine::{self, Status};
use mtp_core::text::printable;
use mtp_core::types::{Instant, PortNumber, VlanId};
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

/// How many events are kept, and how many a follower may fall behind before it is cut off.
const KEPT: usize = 1024;

/// The latest events, and the clients that follow them. Clones share them.
#[derive(Clone, Default)]
pub struct Journal(Arc<Mutex<Entries>>);

#[derive(Default)]
struct Entries {
    last: VecDeque<EventRow>,
    followers: Vec<Sender<EventRow>>,
}

type Subject = (&'static str, Option<PortNumber>, Option<VlanId>);

impl Journal {
    /// Logs and keeps an event of the daemon's own.
    pub fn note(
        &self,
        level: Level,
        kind: &'static str,
        port: Option<PortNumber>,
        message: String,
    ) {
        self.add(SystemTime::now(), level, (kind, port, None), message);
    }

    /// Takes in the control plane's events until it ends. `neighbour` names the switch that a port's
    /// link leads to. `devices` is rung when they have to be looked at.
    pub fn record(
        &self,
        events: &Receiver<(Instant, Event)>,
        clock: Clock,
        neighbour: impl Fn(PortNumber) -> Option<String>,
        devices: &super::links::Alarm,
    ) {
        for (at, event) in events {
            if let Event::Backbone { .. } = event {
                devices.ring();
            }
            let level = if event.is_warning() { Level::Warn } else { Level::Info };
            let name = match event {
                Event::Mtp(
                    engine::Event::LinkLost { port, .. }
                    | engine::Event::Port { port, status: Status::Up | Status::Silent },
                ) => neighbour(port).map(|name| format!(" (neighbour {name})")),
                _ => None,
            };
            let message = match event {
                // How to bring it up depends on whether the file has taken it down.
                Event::Mtp(engine::Event::Port { port, status: Status::Down }) => {
                    format!("port {port}: closed: taken down")
                }
                _ => event.to_string() + &name.unwrap_or_default(),
            };
            self.add(clock.wall_time(at), level, event.subject(), message);
        }
    }

    fn add(&self, time: SystemTime, level: Level, subject: Subject, message: String) {
        let (kind, port, vlan) = subject;
        log::log!(target: "mtp", level, "{}", printable(&message));
        let row = EventRow {
            time: humantime::format_rfc3339_micros(time.max(SystemTime::UNIX_EPOCH)).to_string(),
            level: level.as_str().to_lowercase(),
            kind: kind.into(),
            port,
            vlan,
            message,
        };
        let mut entries = lock(&self.0);
        entries.followers.retain(|follower| follower.try_send(row.clone()).is_ok());
        if entries.last.len() == KEPT {
            entries.last.pop_front();
        }
        entries.last.push_back(row);
    }

    /// The events that are kept, oldest first.
    pub fn last(&self) -> Vec<EventRow> {
        lock(&self.0).last.iter().cloned().collect()
    }

    /// Subscribes to the events from now on. The follower is cut off if it falls too far behind.
    pub fn follow(&self) -> Follower {
        let (sender, events) = channel::bounded(KEPT);
        lock(&self.0).followers.push(sender.clone());
        Follower { events, journal: self.clone(), sender }
    }
}

/// One client's subscription, which ends when this is dropped.
pub struct Follower {
    /// The events that it has yet to read.
    pub events: Receiver<EventRow>,
    journal: Journal,
    sender: Sender<EventRow>,
}

impl Follower {
    /// Whether it fell too far behind, and gets no more events.
    pub fn is_cut_off(&self) -> bool {
        !lock(&self.journal.0).followers.iter().any(|it| it.same_channel(&self.sender))
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        lock(&self.journal.0).followers.retain(|it| !it.same_channel(&self.sender));
    }
}
