//! What the control socket tells of LAGs. LACP knows only whether a member works, and MTP knows
//! only the LAG as a whole, so the cause is added here.

use super::Daemon;
use anyhow::Result;
use mtp_core::api::{MemberDetails, Trace};
use mtp_core::datapath::bridge::DropReason;
use mtp_core::protocols::lacp::{MemberRow, MemberState};
use mtp_core::protocols::mtp::engine::{PortView, Status};
use mtp_core::settings::Lacp;
use mtp_core::types::PortNumber;

/// A LAG member, with what the daemon knows of its device.
pub(super) struct Member {
    pub row: MemberRow,
    is_down: bool,
    /// The command that brings it up, if the file shuts it down.
    undo_shutdown: Option<String>,
    has_device: bool,
    lag_status: Option<Status>,
    is_silent: bool,
}

impl Member {
    /// Whether it carries frames both ways, as far as LACP and beats tell.
    pub fn is_active(&self) -> bool {
        self.row.state == MemberState::Active && !self.is_silent
    }

    /// Its state in words.
    pub fn reason(&self) -> String {
        if let Some(command) = &self.undo_shutdown {
            format!("out of use: shut down; see: {command}")
        } else if self.is_down {
            "out of use: taken down; see: mtpctl port up".into()
        } else if !self.has_device {
            "out of use: its device is gone".into()
        } else if self.lag_status == Some(Status::Drained)
            && self.row.state != MemberState::NoCarrier
        {
            "out of use: its group is drained".into()
        } else if self.is_silent {
            "out of use: beats do not cross it both ways".into()
        } else if self.is_active() && self.lag_status == Some(Status::Silent) {
            "sends only hellos: the neighbour is silent on the whole group".into()
        } else if self.is_active() && self.row.partner.is_none() && self.row.lacp != Lacp::Off {
            "in use as the fallback: it hears no LACP".into()
        } else {
            self.row.state.to_string()
        }
    }

    /// The member as `show lags` has it.
    pub fn details(&self) -> MemberDetails {
        let mut details = MemberDetails::from(self.row.clone());
        details.reason = Some(self.reason());
        details
    }

    /// What becomes of a frame that comes in by the member, if it takes none in.
    pub fn refusal(&self) -> Option<Trace> {
        if matches!(self.row.state, MemberState::Active | MemberState::Collecting) {
            return None;
        }
        let drop = DropReason::MemberIdle;
        let steps = vec![
            format!("It is dropped as {}: {}.", drop.name(), drop.meaning()),
            format!("Port {}: {}.", self.row.port, self.reason()),
        ];
        let drop = Some(drop.name().into());
        Some(Trace { vlan: None, action: "drop".into(), drop, steps, ports: Vec::new() })
    }
}

/// Adds to a port's view what is wrong with it as a member, if it is one.
pub(super) fn explain(view: &mut PortView, members: &[Member]) {
    let Some(member) = members.iter().find(|it| it.row.port == view.number) else { return };
    let lag = member.row.lag;
    let is_first = lag == view.number;
    if is_first && members.iter().filter(|it| it.row.lag == lag).all(|it| it.is_down) {
        view.status = Status::Down;
        view.reason = Status::Down.to_string();
    } else if member.is_active() || view.status == Status::Drained {
        // Its status says all.
    } else if is_first && view.status != Status::NoMember {
        view.reason += &format!("; this member: {}", member.reason());
    } else if view.status == Status::Member {
        view.reason = format!("a member of group {lag}: {}", member.reason());
    }
}

impl Daemon {
    /// The members of every LAG.
    pub(super) fn members(&self) -> Result<Vec<Member>> {
        let mut members: Vec<Member> = self.ask(|control| {
            let beats = control.plane().beat_rows();
            let member = |row: MemberRow| Member {
                is_silent: beats.iter().any(|it| it.port == row.port && it.silent),
                is_down: control.is_down(row.port),
                undo_shutdown: None,
                has_device: true,
                lag_status: control.engine().status(row.lag),
                row,
            };
            control.members().into_iter().map(member).collect()
        })?;
        for member in &mut members {
            member.has_device = matches!(self.device(member.row.port), Ok(Some(_)));
            member.undo_shutdown = self.undo_shutdown(member.row.port);
        }
        Ok(members)
    }

    /// The port that stands for this one in the bridge: its LAG's first, or itself.
    pub(super) fn bridge_port(&self, port: PortNumber) -> PortNumber {
        self.config().settings.lead_of(port).map_or(port, |lead| lead.number)
    }
}
