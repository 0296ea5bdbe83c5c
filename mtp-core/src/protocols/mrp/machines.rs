//! The applicant and the registrar of one attribute, on one port.

use super::attribute::Event;
use crate::types::Instant;
use std::time::Duration;

/// How long a registration outlasts a leave, so that another neighbour can declare it again.
const LEAVE_TIME: Duration = Duration::from_secs(1);

/// Declares the attribute to the neighbour. The letters are the standard's. Its other states only
/// save messages on a shared segment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Applicant {
    /// VO
    #[default]
    Observer,
    /// VP: two joins are to be sent.
    VeryAnxious,
    /// AA: one is.
    Anxious,
    /// QA
    Quiet,
    /// LA: a leave is to be sent.
    Leaving,
    /// LO: it tells the others that the attribute has left, in case they have missed that.
    LeavingObserver,
}

/// Holds what the neighbour declares.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Registrar {
    #[default]
    Empty,
    In,
    Leaving(Instant),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Machines {
    applicant: Applicant,
    registrar: Registrar,
}

impl Machines {
    pub fn is_idle(&self) -> bool {
        *self == Self::default()
    }

    pub fn is_registered(&self) -> bool {
        self.registrar != Registrar::Empty
    }

    pub fn is_declared(&self) -> bool {
        matches!(self.applicant, Applicant::VeryAnxious | Applicant::Anxious | Applicant::Quiet)
    }

    pub fn wants_to_send(&self) -> bool {
        !matches!(self.applicant, Applicant::Observer | Applicant::Quiet)
    }

    pub fn declare(&mut self, is_wanted: bool) {
        match (is_wanted, self.is_declared()) {
            (true, false) => self.applicant = Applicant::VeryAnxious,
            (false, true) => self.applicant = Applicant::Leaving,
            _ => {}
        }
    }

    /// Has a declaration sent once more.
    pub fn repeat(&mut self) {
        if self.applicant == Applicant::Quiet {
            self.applicant = Applicant::Anxious;
        }
    }

    pub fn hear(&mut self, event: Event, now: Instant) {
        match (event, self.applicant) {
            (Event::JoinIn, Applicant::Anxious) => self.applicant = Applicant::Quiet,
            (Event::JoinEmpty | Event::Empty, Applicant::LeavingObserver) => {
                self.applicant = Applicant::Observer;
            }
            (Event::JoinEmpty | Event::Empty, _) => self.repeat(),
            (Event::Leave, Applicant::Observer) if self.is_registered() => {
                self.applicant = Applicant::LeavingObserver;
            }
            _ => {}
        }
        match event {
            Event::New | Event::JoinIn | Event::JoinEmpty => self.registrar = Registrar::In,
            Event::Leave => self.start_again(now),
            Event::In | Event::Empty => {}
        }
    }

    /// After a leave of this attribute or of all, everybody must declare it again.
    pub fn start_again(&mut self, now: Instant) {
        if self.is_declared() {
            self.applicant = Applicant::VeryAnxious;
        }
        if self.registrar == Registrar::In {
            self.registrar = Registrar::Leaving(now + LEAVE_TIME);
        }
    }

    /// When the registration ends.
    pub fn leaves_at(&self) -> Instant {
        if let Registrar::Leaving(at) = self.registrar { at } else { Instant::NEVER }
    }

    pub fn deregister(&mut self) {
        self.registrar = Registrar::Empty;
    }

    /// What to say at a chance to send.
    pub fn transmit(&mut self) -> Option<Event> {
        let is_in = self.registrar == Registrar::In;
        let join = if is_in { Event::JoinIn } else { Event::JoinEmpty };
        let (event, next) = match self.applicant {
            Applicant::Observer | Applicant::Quiet => return None,
            Applicant::VeryAnxious => (join, Applicant::Anxious),
            Applicant::Anxious => (join, Applicant::Quiet),
            Applicant::Leaving => (Event::Leave, Applicant::Observer),
            Applicant::LeavingObserver => {
                (if is_in { Event::In } else { Event::Empty }, Applicant::Observer)
            }
        };
        self.applicant = next;
        Some(event)
    }
}
