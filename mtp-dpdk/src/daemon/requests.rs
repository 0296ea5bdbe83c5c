//! Answers requests. The control core is asked only for small pieces.

use super::Daemon;
use crate::switch::Control;
use anyhow::{Context, Result, ensure};
use mtp_core::api::{CoreRow, Failovers, MacRow, PortRow, Request};
use mtp_core::bridge::Drop;
use mtp_core::engine::VidsRow;
use mtp_core::types::{PortNumber, VlanId};

/// The trees looked at in one job.
const VLANS_AT_ONCE: usize = 16;

#[derive(serde::Serialize)]
#[serde(untagged)]
pub enum Answer {
    Vids(Vec<VidsRow>),
    Macs(Vec<MacRow>),
    Ports(Vec<PortRow>),
    Cores(Vec<CoreRow>),
    Failovers(Failovers),
    Text(String),
}

impl Daemon {
    pub(super) fn answer(&self, request: Request) -> Result<Answer> {
        Ok(match request {
            Request::ShowVids => Answer::Vids(self.vids()?),
            Request::ShowMacs => Answer::Macs(self.macs()?),
            Request::ShowPorts => Answer::Ports(self.ports()?),
            Request::ShowCores => Answer::Cores(self.cores()),
            Request::ShowFailovers => Answer::Failovers(self.ask(|control| control.failovers())?),
            Request::Metrics => Answer::Text(self.metrics()?),
            Request::Reload => Answer::Text(self.reload().map(|()| "reloaded".into())?),
            Request::Drain { port } => Answer::Text(self.drain(port, true)?),
            Request::Resume { port } => Answer::Text(self.drain(port, false)?),
        })
    }

    pub(super) fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Control) -> T + Send + 'static,
    ) -> Result<T> {
        self.handle.ask(job).context("the control core does not answer")
    }

    fn vids(&self) -> Result<Vec<VidsRow>> {
        let (vlans, mut rows): (Vec<VlanId>, _) =
            (self.config().settings.vlans().iter().collect(), Vec::new());
        for vlans in vlans.chunks(VLANS_AT_ONCE).map(<[VlanId]>::to_vec) {
            rows.extend(self.ask(move |control| {
                vlans.iter().filter_map(|&vlan| control.engine().vids(vlan)).collect::<Vec<_>>()
            })?);
        }
        Ok(rows)
    }

    fn macs(&self) -> Result<Vec<MacRow>> {
        let (snapshot, ageing) =
            (self.ask(|control| control.engine().snapshot().clone())?, self.config().ageing);
        let table = self.handle.shared.table.table();
        let learnt = table.entries(&snapshot).map(|entry| MacRow {
            vlan: entry.vlan,
            mac: entry.mac,
            port: entry.port,
            is_static: false,
            age: entry.age(ageing).as_secs(),
        });
        let fixed = snapshot.statics().iter().map(|entry| MacRow {
            vlan: entry.vlan,
            mac: entry.mac,
            port: entry.port,
            is_static: true,
            age: 0,
        });
        let mut rows: Vec<MacRow> = learnt.chain(fixed).collect();
        rows.sort_unstable_by_key(|row| (row.vlan, row.mac.to_u64()));
        Ok(rows)
    }

    pub(super) fn ports(&self) -> Result<Vec<PortRow>> {
        let row = |(&port, device): (&PortNumber, &super::devices::Watched)| {
            let (view, shared) =
                (self.ask(move |control| control.engine().port_view(port))?, &self.handle.shared);
            let dropped = |&reason: &Drop| {
                let by_device = if reason == Drop::RxMissed { device.missed() } else { 0 };
                (
                    reason.name().to_owned(),
                    by_device + shared.total(port, |counters| counters.dropped(reason)),
                )
            };
            Ok(PortRow {
                view: view.context("the port is gone")?,
                device: self.config().devices[&port].device.to_string(),
                rx_frames: shared.total(port, |counters| counters.rx_frames.get()),
                tx_frames: shared.total(port, |counters| counters.tx_frames.get()),
                flooded: shared.total(port, |counters| counters.flooded.get()),
                learnt: shared.total(port, |counters| counters.learnt.get()),
                moves: shared.total(port, |counters| counters.moves.get()),
                table_full: shared.total(port, |counters| counters.table_full.get()),
                drops: Drop::ALL.iter().map(dropped).collect(),
            })
        };
        self.devices.iter().map(row).collect()
    }

    pub(super) fn cores(&self) -> Vec<CoreRow> {
        let (shared, seconds) = (&self.handle.shared, |nanoseconds: u64| nanoseconds as f64 / 1e9);
        let rows = self.workers.iter().zip(&shared.cores).map(|((core, queues), counts)| CoreRow {
            core: *core,
            queues: queues.clone(),
            frames: counts.frames.get(),
            rounds: counts.rounds.get(),
            busy_seconds: seconds(counts.busy_ns.get()),
            seconds: seconds(shared.clock.now().0),
        });
        rows.collect()
    }

    fn drain(&self, port: PortNumber, drained: bool) -> Result<String> {
        ensure!(
            self.devices.contains_key(&port),
            "there is no port {port}; see: mtpctl show ports"
        );
        self.ask(move |control| control.set_drained(port, drained))?;
        self.handle.synchronize();
        Ok(format!("port {port} is {}", if drained { "drained" } else { "back in use" }))
    }
}
