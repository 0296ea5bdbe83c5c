//! The operator takes ports out of use, and puts them back. Each answer says how the port then is.

use super::{Daemon, GOODBYE, lock, open_device::OpenDevice};
use anyhow::{Result, bail, ensure};
use mtp_core::protocols::mtp::engine::Status;
use mtp_core::types::{PortNumber, PortSet};
use std::time::{Duration, Instant};

/// How long `port up` waits for a carrier before it reports that there is none yet.
const CARRIER_WAIT: Duration = Duration::from_millis(250);
const CARRIER_POLL: Duration = Duration::from_millis(10);

/// What a LAG's first port is taken to mean.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    /// The whole LAG.
    Port,
    /// That member alone.
    Member,
}

/// What a command acts on.
struct Target {
    /// The port that was named.
    port: PortNumber,
    /// The ports whose links go down or up.
    links: Vec<PortNumber>,
    /// It is one member of a LAG, and not the LAG.
    is_member: bool,
    /// It is a LAG's first member alone. That cannot be drained, since its drain is the LAG's.
    is_first_alone: bool,
}

impl Target {
    /// How an answer begins.
    fn name(&self) -> String {
        let port = self.port;
        if self.is_member {
            format!("member {port}")
        } else if self.links.len() > 1 {
            let members: Vec<String> = self.links.iter().map(ToString::to_string).collect();
            format!("port {port} (members {})", members.join(", "))
        } else {
            format!("port {port}")
        }
    }
}

impl Daemon {
    /// Does `mtpctl port down`, and returns the answer.
    pub(super) fn take_down(&self, port: PortNumber, scope: Scope) -> Result<String> {
        let _one_change = lock(&self.opener);
        let target = self.target(port, scope)?;
        if target.is_first_alone {
            self.set_down(target.links.clone());
        } else {
            self.ask(move |control| control.set_drained(port, true))?;
            self.handle.synchronize();
            std::thread::sleep(GOODBYE);
            self.set_down(target.links.clone());
            self.ask(move |control| control.end_drain(port))?;
        }
        let name = target.name();
        Ok(match self.set_links(&target, false)? {
            None => format!("{name} is down"),
            Some(_) => format!("{name} is down, but its driver cannot drop the carrier"),
        })
    }

    /// Does `mtpctl port up`, and returns the answer.
    pub(super) fn bring_up(&self, port: PortNumber, scope: Scope) -> Result<String> {
        let one_change = lock(&self.opener);
        let mut target = self.target(port, scope)?;
        let shut = self.config().shut_down();
        let is_shut = |link: &PortNumber| shut.contains(*link);
        ensure!(
            !target.links.iter().all(is_shut),
            "port {port} is shut down in the file; run: {}",
            self.undo_shutdown(port).unwrap_or_default()
        );
        target.links.retain(|link| !is_shut(link));
        let ends_drain = !target.is_first_alone;
        let links = target.links.clone();
        self.ask(move |control| {
            for link in links {
                control.set_down(link, false);
            }
            if ends_drain {
                control.end_drain(port);
            }
        })?;
        self.handle.synchronize();
        let failure = self.set_links(&target, true)?;
        drop(one_change);

        let name = target.name();
        let start = Instant::now();
        loop {
            let Some(obstacle) = self.obstacle(&target)? else {
                return Ok(format!("{name} is up"));
            };
            if !obstacle.lacks_link || start.elapsed() > CARRIER_WAIT {
                let failure = failure.filter(|_| obstacle.lacks_link);
                let cause = failure.map(|error| format!("; {error:#}")).unwrap_or_default();
                return Ok(format!("{name} is up, but {}{cause}", obstacle.words));
            }
            std::thread::sleep(CARRIER_POLL);
        }
    }

    /// The command that brings a port up, if the file shuts it down.
    pub(super) fn undo_shutdown(&self, port: PortNumber) -> Option<String> {
        let ports = [port, self.bridge_port(port)];
        let shut = ports.into_iter().find(|&it| self.config().port_options(it).shutdown)?;
        Some(format!("mtpctl unset port {shut} shutdown"))
    }

    /// Takes down the ports that the file now shuts down. Some may have no device yet.
    pub(super) fn shut_down(&self, ports: PortSet) -> Result<()> {
        // A drain of one member would drain its whole LAG.
        let is_whole = |&port: &PortNumber| {
            let config = self.config();
            config
                .settings
                .lag_of(port)
                .is_none_or(|lag| lag.ports.iter().all(|&it| ports.contains(it)))
        };
        let (whole, members): (Vec<_>, Vec<_>) = ports.iter().partition(is_whole);
        self.say_goodbye(whole.clone());
        if !members.is_empty() {
            self.set_down(members);
        }
        self.ask(move |control| {
            for port in whole {
                control.end_drain(port);
            }
        })?;
        self.set_devices(ports, false);
        Ok(())
    }

    /// Brings up the ports that the file no longer shuts down.
    pub(super) fn start_up(&self, ports: PortSet) -> Result<()> {
        self.ask(move |control| {
            for port in ports.iter() {
                control.set_down(port, false);
            }
        })?;
        self.set_devices(ports, true);
        Ok(())
    }

    /// Sets the links of those devices that can. The ports are closed or open without that.
    pub(super) fn set_devices(&self, ports: PortSet, up: bool) {
        for device in ports.iter().filter_map(|port| self.device(port).ok().flatten()) {
            _ = device.set_link(up);
        }
        self.alarms.links.ring();
    }

    /// Does `mtpctl port drain`, and returns the answer.
    pub(super) fn drain(&self, port: PortNumber) -> Result<String> {
        let _one_change = lock(&self.opener);
        let target = self.drainable(port)?;
        ensure!(
            self.config().settings.mirrors.iter().all(|mirror| mirror.to != port),
            "port {port} sends a mirror's copies, which no drain stops; use: mtpctl port down {port}"
        );
        self.ask(move |control| control.set_drained(port, true))?;
        self.handle.synchronize();
        Ok(format!("{} is drained", target.name()))
    }

    /// Does `mtpctl port resume`, and returns the answer.
    pub(super) fn resume(&self, port: PortNumber) -> Result<String> {
        let _one_change = lock(&self.opener);
        let target = self.drainable(port)?;
        let before = self.ask(move |control| {
            let before = control.engine().status(port);
            control.set_drained(port, false);
            before
        })?;
        self.handle.synchronize();
        let name = target.name();
        let was_in_use = before.is_some_and(|status| is_open(status) || status == Status::Mirror);
        Ok(match self.obstacle(&target)? {
            Some(obstacle) => format!("{name} is resumed, but {}", obstacle.words),
            None if was_in_use => format!("{name} was in use already"),
            None => format!("{name} is back in use"),
        })
    }

    fn target(&self, port: PortNumber, scope: Scope) -> Result<Target> {
        self.device(port)?;
        let members = self.config().settings.lag_of(port).map(|lag| lag.ports.clone());
        let alone = Target { port, links: vec![port], is_member: false, is_first_alone: false };
        Ok(match (members, scope) {
            (None, Scope::Port) => alone,
            (None, Scope::Member) => {
                bail!("port {port} is not a member of a group; leave out --member")
            }
            (Some(links), Scope::Port) if links[0] == port => Target { links, ..alone },
            (Some(links), _) => {
                Target { is_member: true, is_first_alone: links[0] == port, ..alone }
            }
        })
    }

    fn drainable(&self, port: PortNumber) -> Result<Target> {
        let target = self.target(port, Scope::Port)?;
        ensure!(
            !target.is_member,
            "port {port} is a member; name port {} for its group, or use: mtpctl port down, or up",
            self.bridge_port(port)
        );
        Ok(target)
    }

    /// Sets the devices' links. Returns the error of one that could not be set, if any.
    fn set_links(&self, target: &Target, up: bool) -> Result<Option<anyhow::Error>> {
        let mut failure = None;
        for &link in &target.links {
            match self.device(link)? {
                // Its link was never taken down.
                Some(OpenDevice::Memif(_)) if up => {}
                Some(device) => failure = device.set_link(up).err().or(failure),
                None => {}
            }
        }
        self.alarms.links.ring();
        Ok(failure)
    }

    /// What keeps the target out of use, if anything does.
    fn obstacle(&self, target: &Target) -> Result<Option<Obstacle>> {
        let members = self.members()?;
        let member = members.iter().find(|it| target.is_member && it.row.port == target.port);
        if let Some(member) = member {
            let obstacle = || Obstacle { words: member.reason(), lacks_link: true };
            return Ok((!member.is_active()).then(obstacle));
        }
        let Some(view) = self.view(target.port, &members)? else { return Ok(None) };
        if super::counters::is_in_use(&view, &members) {
            return Ok(None);
        }
        let why = view.reason.strip_prefix("closed: ").unwrap_or(&view.reason);
        let words = match view.status {
            Status::Listening | Status::Quarantine => format!("not in use yet: {why}"),
            Status::Drained | Status::Silent => {
                format!("not in use: {why}; see: mtpctl port resume")
            }
            _ => format!("not in use: {why}"),
        };
        let lacks_link = matches!(view.status, Status::NoCarrier | Status::NoMember);
        Ok(Some(Obstacle { words, lacks_link }))
    }
}

/// Why a port is not in use.
struct Obstacle {
    /// The end of a sentence.
    words: String,
    /// It waits for a carrier or for LACP, which may come in a moment.
    lacks_link: bool,
}

fn is_open(status: Status) -> bool {
    status == Status::Up || status.serves_hosts()
}
