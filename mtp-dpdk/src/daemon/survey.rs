//! Surveys the network on request, and remembers what its switches are called.

use super::{Daemon, lock};
use anyhow::Result;
use mtp_core::api::Survey;
use mtp_core::protocols::survey::Description;
use mtp_core::types::{SwitchId, VlanId};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

/// A question is asked again once no answer has come for this long, and so many times in all.
const PATIENCE: Duration = Duration::from_millis(250);
const TRIES: usize = 3;
const POLL: Duration = Duration::from_millis(2);
const LONGEST: Duration = Duration::from_secs(10);
const MAX_SWITCHES: usize = 1024;
/// The most sets of VLANs in all the answers together. Each takes 512 bytes.
const MAX_SETS: usize = 1 << 17;
/// The most bytes of all the answers together, which bounds the names in them.
const MAX_BYTES: usize = 4 << 20;
/// The most names that are kept of switches that have not answered.
const MAX_OTHER_NAMES: usize = 1024;
/// A name that is not known is asked for no more often than this.
const NAMES_KEPT: Duration = Duration::from_secs(60);

/// What the last survey has left. Its lock lets one survey run at a time.
#[derive(Default)]
pub(super) struct Names {
    by_id: BTreeMap<SwitchId, String>,
    /// The switches that were wanted or linked to, and did not answer.
    unknown: Vec<SwitchId>,
    surveyed: Option<Instant>,
}

fn sets(switch: &Description) -> usize {
    let of_ports: usize = switch.ports.iter().map(|port| 1 + port.vlan_costs.len()).sum();
    of_ports + switch.roots.len() + switch.groups.len()
}

/// The answers that a survey has taken.
#[derive(Default)]
struct Answers {
    switches: BTreeMap<SwitchId, Description>,
    /// Those that have answered the last question.
    heard: BTreeSet<SwitchId>,
    sets: usize,
    bytes: usize,
}

impl Answers {
    /// Returns whether it is a switch's first good answer to the last question. Only those are worth
    /// waiting for more.
    fn take(&mut self, id: SwitchId, bytes: &[u8]) -> bool {
        if !self.switches.contains_key(&id) {
            if self.switches.len() >= MAX_SWITCHES || self.bytes + bytes.len() > MAX_BYTES {
                return false;
            }
            let fits = |answer: &Description| self.sets + sets(answer) <= MAX_SETS;
            let Some(answer) = Description::parse(id, bytes).ok().filter(fits) else {
                return false;
            };
            self.sets += sets(&answer);
            self.bytes += bytes.len();
            self.switches.insert(id, answer);
        }
        self.heard.insert(id)
    }

    /// Whether every switch that a link leads to has answered.
    fn is_whole(&self) -> bool {
        let mut links = self.switches.values().flat_map(|switch| &switch.links);
        links.all(|link| self.switches.contains_key(&link.switch))
    }
}

impl Daemon {
    /// Asks every switch to describe itself, and its place in a VLAN's tree.
    pub(super) fn survey(&self, vlan: Option<VlanId>) -> Result<Survey> {
        self.survey_into(vlan, &mut lock(&self.names))
    }

    fn survey_into(&self, vlan: Option<VlanId>, names: &mut Names) -> Result<Survey> {
        let vlan = vlan.or(self.config().settings.vlans().first()).unwrap_or(VlanId::DEFAULT);
        let mut answers = Answers::default();
        let start = Instant::now();
        for _ in 0..TRIES {
            let (id, own) = self.ask(move |control| control.start_survey(vlan))?;
            answers.switches.insert(id, Description::parse(id, &own)?);
            answers.heard.clear();
            let mut heard_at = Instant::now();
            while !answers.is_whole() && heard_at.elapsed() < PATIENCE && start.elapsed() < LONGEST
            {
                match self.ask(|control| control.take_survey_answer())? {
                    Some((id, bytes)) if answers.take(id, &bytes) => heard_at = Instant::now(),
                    Some(_) => {}
                    None => std::thread::sleep(POLL),
                }
            }
            if answers.is_whole() {
                break;
            }
        }
        let switches = answers.switches;
        let links = switches.values().flat_map(|switch| &switch.links);
        let others =
            links.filter(|link| !switches.contains_key(&link.switch)).take(MAX_OTHER_NAMES);
        names.by_id = others.map(|link| (link.switch, link.its_name.clone())).collect();
        names.by_id.extend(switches.values().map(|switch| (switch.id, switch.name.clone())));
        names.surveyed = Some(Instant::now());
        Ok(Survey::new(vlan, switches.into_values().collect()))
    }

    /// The names of those of these switches that have one. It surveys the network if that may help.
    pub(super) fn names(&self, wanted: &[SwitchId]) -> Result<BTreeMap<SwitchId, String>> {
        let mut names = lock(&self.names);
        let is_new = |id| !names.by_id.contains_key(id) && !names.unknown.contains(id);
        if wanted.iter().any(is_new) || names.surveyed.is_none_or(|at| at.elapsed() > NAMES_KEPT) {
            self.survey_into(None, &mut names)?;
            names.unknown = wanted.to_vec();
        }
        let name =
            |id: &SwitchId| Some((*id, names.by_id.get(id).filter(|it| !it.is_empty())?.clone()));
        Ok(wanted.iter().filter_map(name).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn junk_repeats_and_answers_beyond_the_limit_are_not_waited_for() {
        // Zeros describe a switch that has nothing, and the rest is left for later releases.
        let answer = vec![0; MAX_BYTES / 2];
        let [one, two, three] = [1, 2, 3].map(SwitchId::from_u64);
        let mut answers = Answers::default();
        assert!(!answers.take(one, b"junk"));
        assert!(answers.take(one, &answer));
        assert!(!answers.take(one, &answer));
        assert!(answers.take(two, &answer));
        assert!(!answers.take(three, &answer));
        assert_eq!(Vec::from_iter(answers.switches.into_keys()), [one, two]);
    }
}
