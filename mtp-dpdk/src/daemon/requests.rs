//! Answers requests. The control core is asked only for small pieces.

use super::edit::{Caller, Verb};
use super::{Daemon, admin::Scope, lags::Member};
use crate::switch::Control;
use anyhow::{Context, Result, bail};
use mtp_core::api::*;
use mtp_core::config::Change;
use mtp_core::datapath::ageing::Entry;
use mtp_core::datapath::fdb::Key;
use mtp_core::datapath::snapshot::Snapshot;
use mtp_core::protocols::lldp::LldpRow;
use mtp_core::protocols::mrp::RegistrationRow;
use mtp_core::protocols::mtp::engine::{HostRow, Neighbour, Status, VidsRow};
use mtp_core::protocols::stp::StpRow;
use mtp_core::types::{PortNumber, SwitchId, VlanId, VlanSet};
use std::{collections::BTreeMap, time::Duration};

/// The trees looked at in one job.
const VLANS_AT_ONCE: usize = 16;

/// The answer to a request. Only the variant's content goes into the JSON.
#[derive(serde::Serialize)]
#[serde(untagged)]
pub(super) enum Answer {
    Vids(Vec<VidsRow>),
    Macs(Vec<MacRow>),
    Ports(Vec<PortDetails>),
    Neighbours(Vec<Neighbour>),
    Vlans(Vec<VlanRow>),
    Hosts(Vec<HostRow>),
    Queues(Vec<QueueRow>),
    Members(Vec<MemberDetails>),
    Mirrors(Vec<MirrorRow>),
    Stp(Vec<StpRow>),
    Cores(Vec<CoreRow>),
    Events(Vec<EventRow>),
    Failovers(FailoverReport),
    Trace(Trace),
    Lldp(Vec<LldpRow>),
    Multicast(MulticastReport),
    Registrations(Vec<RegistrationRow>),
    Backbone(Box<BackboneReport>),
    Version(Version),
    Survey(Survey),
    Names(BTreeMap<SwitchId, String>),
    Changes(Vec<Change>),
    Count(usize),
    Text(String),
}

impl Daemon {
    /// Carries out any request that is not for a stream.
    pub(super) fn answer(&self, request: Request) -> Result<Answer> {
        Ok(match request {
            Request::ShowVids => Answer::Vids(self.vids()?),
            Request::ShowMacs => Answer::Macs(self.macs(&MacFilter::default())?),
            Request::FindMacs(filter) => Answer::Macs(self.macs(&filter)?),
            Request::CountMacs(filter) => {
                let mut count = 0;
                self.each_mac(&filter, |_| count += 1)?;
                Answer::Count(count)
            }
            Request::ShowPorts => Answer::Ports(self.port_details()?),
            Request::ShowNeighbours => Answer::Neighbours(self.neighbours()?),
            Request::ShowVlans => Answer::Vlans(self.vlans()?),
            Request::ShowHosts => Answer::Hosts(self.hosts()?),
            Request::ShowQueues => Answer::Queues(self.queues()),
            Request::ShowLags => {
                Answer::Members(self.members()?.iter().map(Member::details).collect())
            }
            Request::ShowMirrors => Answer::Mirrors(self.mirrors()?),
            Request::ShowCores => Answer::Cores(self.cores_with_load()),
            Request::ShowFailovers => {
                Answer::Failovers(self.ask(|control| control.failover_report())?)
            }
            Request::ShowConfig => Answer::Text(self.config().to_toml()),
            Request::ShowEvents => Answer::Events(self.journal.last()),
            Request::Metrics => Answer::Text(self.metrics()?),
            Request::Reload => Answer::Text(self.reload().map(|()| "reloaded".into())?),
            Request::Drain { port } => Answer::Text(self.drain(port)?),
            Request::Resume { port } => Answer::Text(self.resume(port)?),
            Request::PortDown { port } => Answer::Text(self.take_down(port, Scope::Port)?),
            Request::PortUp { port } => Answer::Text(self.bring_up(port, Scope::Port)?),
            Request::ClearMacs(filter) => Answer::Count(self.clear_macs(filter)?),
            Request::ClearCounters { port } => {
                Answer::Text(self.clear_counters(port).map(|()| "cleared".into())?)
            }
            Request::Trace { port, start, length } => {
                Answer::Trace(self.trace(port, start, length)?)
            }
            Request::Events | Request::Capture(_) => bail!("that is a stream"),
        })
    }

    /// Carries out a request for one member of a LAG.
    pub(super) fn answer_for_member(&self, request: &MemberRequest) -> Result<Answer> {
        Ok(Answer::Text(match *request {
            MemberRequest::MemberDown { port } => self.take_down(port, Scope::Member)?,
            MemberRequest::MemberUp { port } => self.bring_up(port, Scope::Member)?,
            _ => bail!("this switch does not know that request"),
        }))
    }

    /// Carries out a request about spanning tree.
    pub(super) fn answer_for_stp(&self, request: &StpRequest) -> Result<Answer> {
        match request {
            StpRequest::ShowStp => Ok(Answer::Stp(self.border_ports()?)),
            _ => bail!("this switch does not know that request"),
        }
    }

    /// Carries out a request that came after release 0.1.0.
    pub(super) fn answer_later(&self, request: LaterRequest, caller: Caller) -> Result<Answer> {
        Ok(match request {
            LaterRequest::ShowLldp => Answer::Lldp(self.lldp_neighbours()?),
            LaterRequest::ShowVersion => Answer::Version(self.version()),
            LaterRequest::ShowTopology { vlan } => Answer::Survey(self.survey(vlan)?),
            LaterRequest::ShowNames { switches } => Answer::Names(self.names(&switches)?),
            LaterRequest::ShowMulticast { vlans } => {
                Answer::Multicast(self.multicast(&vlans.map_or_else(VlanSet::all, |it| *it))?)
            }
            LaterRequest::ShowRegistrations => Answer::Registrations(self.registrations()?),
            LaterRequest::ShowBackbone => Answer::Backbone(Box::new(self.backbone()?)),
            LaterRequest::CheckReload => Answer::Changes(self.check_reload()?),
            LaterRequest::Set { words } => Answer::Changes(self.edit(Verb::Set, &words, caller)?),
            LaterRequest::Unset { words } => {
                Answer::Changes(self.edit(Verb::Unset, &words, caller)?)
            }
            _ => bail!("this switch does not know that request"),
        })
    }

    pub(super) fn lldp_neighbours(&self) -> Result<Vec<LldpRow>> {
        let heard = |port| self.ask(move |it| it.plane().lldp_rows(port, it.shared().clock.now()));
        Ok(self.port_numbers().into_iter().map(heard).collect::<Result<Vec<_>>>()?.concat())
    }

    fn version(&self) -> Version {
        let mut version = Version::default();
        version.name.clone_from(&self.config().name);
        version.id = self.id.to_string();
        version.version = env!("CARGO_PKG_VERSION").into();
        version.dpdk = crate::dpdk::Eal::version();
        version.uptime_seconds = self.handle.shared.clock.now().0 as f64 / 1e9;
        version.file = self.options.toml_file().map(|path| path.display().to_string());
        version
    }

    /// The ports that speak spanning tree, or hear an old bridge.
    pub(super) fn border_ports(&self) -> Result<Vec<StpRow>> {
        let row = |port| self.ask(move |it| it.plane().stp_row(port, it.shared().clock.now()));
        self.port_numbers().into_iter().filter_map(|port| row(port).transpose()).collect()
    }

    /// Runs a job on the control core, and waits for its result.
    pub(super) fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Control) -> T + Send + 'static,
    ) -> Result<T> {
        self.handle.ask(job).context("the control core does not answer")
    }

    pub(super) fn snapshot(&self) -> Result<Snapshot> {
        self.ask(|control| control.engine().snapshot().clone())
    }

    /// Every VLAN's tree.
    pub(super) fn vids(&self) -> Result<Vec<VidsRow>> {
        let vlans: Vec<VlanId> = self.config().settings.vlans().iter().collect();
        let mut rows = Vec::new();
        for vlans in vlans.chunks(VLANS_AT_ONCE).map(<[VlanId]>::to_vec) {
            rows.extend(self.ask(move |control| {
                vlans.iter().filter_map(|&vlan| control.engine().vids(vlan)).collect::<Vec<_>>()
            })?);
        }
        Ok(rows)
    }

    fn neighbours(&self) -> Result<Vec<Neighbour>> {
        let heard = |port| self.ask(move |it| it.engine().heard_on(port, it.shared().clock.now()));
        Ok(self.port_numbers().into_iter().map(heard).collect::<Result<Vec<_>>>()?.concat())
    }

    fn vlans(&self) -> Result<Vec<VlanRow>> {
        let mut macs = vec![0; VlanId::COUNT + 1];
        let snapshot = self.snapshot()?;
        self.each_mac(&MacFilter::default(), |row| macs[row.vlan.index()] += 1)?;
        let ports = self.config().settings.ports.clone();
        let row = |tree: VidsRow| {
            let members = |untagged: bool| {
                let members = ports.iter().filter(|port| port.vlans.contains(tree.vlan));
                let alike = members.filter(|port| (port.untagged == Some(tree.vlan)) == untagged);
                alike.map(|port| port.number).collect()
            };
            VlanRow {
                vlan: tree.vlan,
                tree: tree.tree,
                root: tree.pvid.split('.').next().unwrap_or_default().into(),
                root_switch: tree.root_switch,
                untagged: members(true),
                tagged: members(false),
                forwarding: snapshot.open_ports(tree.vlan).iter().collect(),
                macs: macs[tree.vlan.index()],
                unicast: snapshot.unicast(tree.vlan),
            }
        };
        Ok(self.vids()?.into_iter().map(row).collect())
    }

    /// Calls `take` for each FDB entry and static address that passes the filter.
    fn each_mac(&self, filter: &MacFilter, mut take: impl FnMut(MacRow)) -> Result<()> {
        let filter = self.checked(filter)?;
        let snapshot = self.snapshot()?;
        let fdb = self.handle.shared.table.handle();
        let ageing = self.config().ageing;
        let learnt = fdb.entries(&snapshot).map(|entry| mac_row(entry, ageing));
        let fixed = snapshot.statics().iter().map(|entry| MacRow {
            vlan: entry.vlan,
            mac: entry.mac,
            port: entry.port,
            is_static: true,
            age: 0,
        });
        for row in learnt.chain(fixed).filter(|row| filter.takes(row)) {
            take(row);
        }
        Ok(())
    }

    fn macs(&self, filter: &MacFilter) -> Result<Vec<MacRow>> {
        let mut rows = Vec::new();
        self.each_mac(filter, |row| rows.push(row))?;
        rows.sort_unstable_by_key(|row| (row.vlan, row.mac.to_u64()));
        Ok(rows)
    }

    /// Removes the FDB entries that pass the filter, and returns how many they were. Static
    /// addresses stay.
    fn clear_macs(&self, filter: MacFilter) -> Result<usize> {
        let filter = self.checked(&filter)?;
        let snapshot = self.snapshot()?;
        let fdb = self.handle.shared.table.handle();
        let ageing = self.config().ageing;
        let entries = fdb.entries(&snapshot).chain(fdb.flushed(&snapshot));
        let mut count = self.clear_customers(&filter, &snapshot)?;
        for row in entries.map(|entry| mac_row(entry, ageing)).filter(|row| filter.takes(row)) {
            fdb.forget(Key::new(row.vlan, row.mac));
            count += 1;
        }
        Ok(count)
    }

    /// The same filter, if its port exists. What a LAG's member hears is learnt on the LAG.
    fn checked(&self, filter: &MacFilter) -> Result<MacFilter> {
        if let Some(port) = filter.port {
            self.device(port)?;
        }
        Ok(MacFilter { port: filter.port.map(|port| self.bridge_port(port)), ..filter.clone() })
    }

    fn trace(&self, port: PortNumber, mut frame: Vec<u8>, length: u16) -> Result<Trace> {
        self.device(port)?;
        let members = self.members()?;
        let member = members.iter().find(|it| it.row.port == port && it.row.lag != port);
        if let Some(refusal) = member.and_then(Member::refusal) {
            return Ok(refusal);
        }
        frame.resize(length.into(), 0);
        let ports: Vec<_> = self.ports()?.into_iter().map(|row| row.view).collect();
        let mut trace = mtp_core::control::trace(
            frame,
            self.bridge_port(port),
            &self.snapshot()?,
            self.handle.shared.table.handle(),
            &ports,
        );
        // These ports are in no VLAN, which is not why the frame does or does not leave by them.
        for (traced, view) in trace.ports.iter_mut().zip(&ports) {
            let lag = self.bridge_port(view.number);
            if lag != view.number {
                traced.why = format!("a member, for which port {lag} stands");
            } else if view.status == Status::Mirror {
                let why = if traced.sent { "a mirror's copy" } else { "its mirror takes no copy" };
                traced.why = why.into();
            }
        }
        Ok(trace)
    }
}

fn mac_row(entry: Entry, ageing: Duration) -> MacRow {
    let age = entry.age(ageing).as_secs();
    MacRow { vlan: entry.vlan, mac: entry.mac, port: entry.port, is_static: false, age }
}
