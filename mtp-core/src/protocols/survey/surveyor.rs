//! One switch's part in surveys: it asks, answers, and passes both on at a bounded rate.

use super::answers::Answers;
use super::message::{LONGEST_PIECE, Message, Piece, SurveyId};
use crate::datapath::bridge::DropReason;
use crate::datapath::meter::RateLimit;
use crate::types::{Instant, PortNumber, PortSet, SwitchId, VlanId};
use std::collections::VecDeque;
use std::time::Duration;

/// A tenth of what a link's records may use.
const SENDING: RateLimit = RateLimit::new(2000, 4);
const QUESTIONS: RateLimit = RateLimit::new(10, 20);
/// How long a survey lasts: the way back to the switch that has asked, and the answers there.
const REMEMBERED: Duration = Duration::from_secs(10);
const MAX_WAITING: usize = 4096;

#[derive(Clone, Debug)]
pub(crate) struct Surveyor {
    id: SwitchId,
    /// The surveys of late: each with the port that it came by, unless it is ours, and when it did.
    known: VecDeque<(SurveyId, Option<PortNumber>, Instant)>,
    questions_due: Instant,
    /// The questions that we have yet to answer.
    owed: VecDeque<(SurveyId, VlanId, PortNumber)>,
    waiting: VecDeque<(PortNumber, Vec<u8>)>,
    sending_due: Instant,
    /// Our own survey, what has come of it, and when that is given up.
    ours: Option<SurveyId>,
    answers: Answers,
    ends_at: Instant,
}

impl Surveyor {
    pub fn new(id: SwitchId) -> Self {
        Self {
            id,
            known: VecDeque::new(),
            questions_due: Instant::ZERO,
            owed: VecDeque::new(),
            waiting: VecDeque::new(),
            sending_due: Instant::ZERO,
            ours: None,
            answers: Answers::default(),
            ends_at: Instant::NEVER,
        }
    }

    /// Starts a survey over these links, in the place of our last. `number` should be new.
    pub fn ask(&mut self, number: u32, vlan: VlanId, links: PortSet, now: Instant) {
        let survey = (self.id, number);
        self.ours = Some(survey);
        self.answers = Answers::default();
        self.ends_at = now + REMEMBERED;
        self.flood(survey, vlan, None, links, now);
    }

    fn flood(
        &mut self,
        survey: SurveyId,
        vlan: VlanId,
        came_by: Option<PortNumber>,
        links: PortSet,
        now: Instant,
    ) {
        self.known.retain(|(.., since)| now - *since < REMEMBERED);
        self.known.push_back((survey, came_by, now));
        for port in links.iter().filter(|&port| Some(port) != came_by) {
            _ = self.queue(port, &Message::Question { survey, vlan });
        }
    }

    fn queue(&mut self, port: PortNumber, message: &Message<'_>) -> Result<(), DropReason> {
        if self.waiting.len() >= MAX_WAITING {
            return Err(DropReason::ControlFull);
        }
        self.waiting.push_back((port, message.encode()));
        Ok(())
    }

    /// Takes a message that has come by one of the `links`.
    pub fn handle_message(
        &mut self,
        port: PortNumber,
        bytes: &[u8],
        links: PortSet,
        now: Instant,
    ) -> Result<(), DropReason> {
        let way_back = |survey| self.known.iter().find(|it| it.0 == survey).map(|it| it.1);
        match Message::parse(bytes).or(Err(DropReason::MtpUnreadable))? {
            Some(Message::Question { survey, vlan }) if way_back(survey).is_none() => {
                let due = QUESTIONS
                    .admit(self.questions_due, now)
                    .filter(|_| self.owed.len() < MAX_WAITING);
                self.questions_due = due.ok_or(DropReason::MtpPoliced)?;
                self.flood(survey, vlan, Some(port), links, now);
                self.owed.push_back((survey, vlan, port));
            }
            Some(Message::Answer { survey, piece, .. }) if self.ours == Some(survey) => {
                self.answers.add(piece)?;
            }
            Some(Message::Answer { survey, hops, piece }) => {
                let next = way_back(survey).flatten().filter(|&next| next != port);
                let (next, hops) = next.zip(hops.checked_add(1)).ok_or(DropReason::MtpStale)?;
                self.queue(next, &Message::Answer { survey, hops, piece })?;
            }
            _ => {}
        }
        Ok(())
    }

    /// The next message that may go now, with its link. `describe` gives this switch's description.
    pub fn poll_transmit(
        &mut self,
        now: Instant,
        describe: impl FnOnce(VlanId) -> Vec<u8>,
    ) -> Option<(PortNumber, Vec<u8>)> {
        if self.ends_at <= now {
            self.ours = None;
            self.answers = Answers::default();
            self.ends_at = Instant::NEVER;
        }
        self.sending_due = SENDING.admit(self.sending_due, now)?;
        if let Some((survey, vlan, port)) = self.owed.pop_front() {
            let description = describe(vlan);
            let pieces = description.chunks(LONGEST_PIECE);
            // One that is too long is not sent, and the switch is shown as not having answered.
            let count = u8::try_from(pieces.len()).unwrap_or(0);
            for (index, bytes) in (0..count).zip(pieces) {
                let piece = Piece { from: self.id, index, count, bytes };
                _ = self.queue(port, &Message::Answer { survey, hops: 0, piece });
            }
        }
        self.waiting.pop_front()
    }

    #[inline]
    pub fn wake_at(&self) -> Instant {
        if self.owed.is_empty() && self.waiting.is_empty() {
            self.ends_at
        } else {
            SENDING.next(self.sending_due)
        }
    }

    /// Takes out the description of one switch whose answer to our survey has come whole.
    pub fn take_answer(&mut self) -> Option<(SwitchId, Vec<u8>)> {
        self.answers.take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_is_kept_of_a_survey_that_has_ended() {
        let [us, from] = [1, 2].map(SwitchId::from_u64);
        let mut surveyor = Surveyor::new(us);
        surveyor.ask(7, VlanId::DEFAULT, PortSet::EMPTY, Instant::ZERO);
        let piece = Piece { from, index: 0, count: 1, bytes: b"a" };
        let answer = Message::Answer { survey: (us, 7), hops: 0, piece }.encode();
        let hear = |surveyor: &mut Surveyor, now| {
            surveyor.handle_message(PortNumber::MIN, &answer, PortSet::ALL, now)
        };
        assert_eq!(hear(&mut surveyor, Instant::ZERO), Ok(()));
        let end = surveyor.wake_at();
        assert_eq!(end, Instant::ZERO + REMEMBERED);
        assert_eq!(surveyor.poll_transmit(end, |_| Vec::new()), None);
        assert_eq!(hear(&mut surveyor, end), Err(DropReason::MtpStale));
        assert_eq!((surveyor.take_answer(), surveyor.wake_at()), (None, Instant::NEVER));
    }
}
