//! Surveys the network on request, and remembers what its switches are called.

use super::{Daemon, lock};
use anyhow::Result;
use mtp_core::api::Survey;
use mtp_core::protocols::survey::Description;
use mtp_core::types::{SwitchId, VlanId};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// A question is asked again once no answer has come for this long, and so many times in all.
const PATIENCE: Duration = Duration::from_millis(250);
const TRIES: usize = 3;
const POLL: Duration = Duration::from_millis(2);
const LONGEST: Duration = Duration::from_secs(10);
const MAX_SWITCHES: usize = 1024;
/// The most sets of VLANs in all the answers together. Each takes 512 bytes.
const MAX_SETS: usize = 1 << 17;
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

impl Daemon {
    /// Asks every switch to describe itself, and its place in a VLAN's tree.
    pub(super) fn survey(&self, vlan: Option<VlanId>) -> Result<Survey> {
        self.survey_into(vlan, &mut lock(&self.names))
    }

    fn survey_into(&self, vlan: Option<VlanId>, names: &mut Names) -> Result<Survey> {
        let vlan = vlan.or(self.config().settings.vlans().first()).unwrap_or(VlanId::DEFAULT);
        let mut switches = BTreeMap::new();
        let start = Instant::now();
        let mut sets_left = MAX_SETS;
        for _ in 0..TRIES {
            let (id, own) = self.ask(move |control| control.start_survey(vlan))?;
            switches.insert(id, Description::parse(id, &own)?);
            let mut heard_at = Instant::now();
            while !is_whole(&switches) && heard_at.elapsed() < PATIENCE && start.elapsed() < LONGEST
            {
                let Some((id, bytes)) = self.ask(|control| control.take_survey_answer())? else {
                    std::thread::sleep(POLL);
                    continue;
                };
                heard_at = Instant::now();
                let is_wanted = switches.len() < MAX_SWITCHES && !switches.contains_key(&id);
                let answer = Description::parse(id, &bytes).ok().filter(|it| sets(it) <= sets_left);
                if let Some(answer) = answer.filter(|_| is_wanted) {
                    sets_left -= sets(&answer);
                    switches.insert(id, answer);
                }
            }
            if is_whole(&switches) {
                break;
            }
        }
        let links = switches.values().flat_map(|switch| &switch.links);
        names.by_id = links.map(|link| (link.switch, link.its_name.clone())).collect();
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

/// Whether every switch that a link leads to has answered.
fn is_whole(switches: &BTreeMap<SwitchId, Description>) -> bool {
    switches
        .values()
        .flat_map(|switch| &switch.links)
        .all(|link| switches.contains_key(&link.switch))
}
