//! Adds up what the cores and the devices have counted.

use super::lags::{self, Member};
use super::{Daemon, lock, open_device::OpenDevice};
use anyhow::Result;
use mtp_core::api::{CoreRow, PortDetails, PortRow};
use mtp_core::datapath::bridge::DropReason;
use mtp_core::protocols::mtp::engine::{PortView, Status};
use mtp_core::types::{PortNumber, VlanId};
use std::time::Duration;

/// How long the cores are watched to tell their load.
const SAMPLE: Duration = Duration::from_millis(100);

/// How many VLANs a port carries.
pub(super) fn vlans_carried(view: &PortView) -> usize {
    view.tagged.len() + usize::from(view.vlan.is_some())
}

/// Whether a port can carry frames. A link that the trees keep as a spare can. One whose every VLAN
/// is closed cannot.
pub(super) fn is_in_use(view: &PortView, members: &[Member]) -> bool {
    match view.status {
        Status::Mirror => true,
        Status::Member => members.iter().any(|it| it.row.port == view.number && it.is_active()),
        status => {
            (status == Status::Up || status.serves_hosts())
                && view.closed_vlans.len() < vlans_carried(view)
        }
    }
}

impl Daemon {
    /// Every port's state, and its counters since the switch started.
    pub(super) fn ports(&self) -> Result<Vec<PortRow>> {
        let members = self.members()?;
        let ports = self.port_numbers().into_iter();
        ports.filter_map(|port| self.port(port, &members).transpose()).collect()
    }

    /// One port's state. None if a reload has just removed it.
    pub(super) fn view(&self, port: PortNumber, members: &[Member]) -> Result<Option<PortView>> {
        let mut view = self.ask(move |control| control.plane().port_view(port))?;
        if let Some(view) = &mut view {
            if let (Status::NoCarrier, Ok(Some(OpenDevice::Memif(ethdev)))) =
                (view.status, self.device(port))
                && let Some(trouble) = ethdev.trouble()
            {
                view.reason += &format!(": {trouble}");
            }
            lags::explain(view, members);
            if let (Status::Down, Some(command)) = (view.status, self.undo_shutdown(port)) {
                view.reason = format!("closed: shut down; see: {command}");
            }
        }
        Ok(view)
    }

    /// One port's state and counters. None if a reload has just removed it.
    fn port(&self, port: PortNumber, members: &[Member]) -> Result<Option<PortRow>> {
        let view = self.view(port, members)?;
        let shared = &self.handle.shared;
        let name = self.config().devices.get(&port).map(|given| given.device.to_string());
        let device = self.device(port).ok().flatten();
        let counts = device.as_ref().map(|device| device.counts()).unwrap_or_default();
        let counts = lock(&self.slots).get_mut(&port).map(|slot| slot.count(counts));
        let (Some(view), Some(name), Some(counts)) = (view, name, counts) else { return Ok(None) };
        let dropped = |&reason: &DropReason| {
            let by_device = match reason {
                DropReason::RxMissed => counts.missed,
                DropReason::RxError => counts.rx_errors,
                DropReason::TxError => counts.tx_errors,
                _ => 0,
            };
            (reason.name().to_owned(), by_device + shared.total(port, |it| it.drops(reason)))
        };
        Ok(Some(PortRow {
            view,
            device: name,
            speed: device.and_then(|device| device.speed()),
            rx_frames: shared.total(port, |counters| counters.rx_frames.get()),
            tx_frames: shared.total(port, |counters| counters.tx_frames.get()),
            rx_bytes: counts.rx_bytes,
            tx_bytes: counts.tx_bytes,
            flooded: shared.total(port, |counters| counters.flooded.get()),
            learnt: shared.total(port, |counters| counters.learnt.get()),
            moves: shared.total(port, |counters| counters.moves.get()),
            table_full: shared.total(port, |counters| counters.table_full.get()),
            drops: DropReason::ALL.iter().map(dropped).collect(),
        }))
    }

    /// Every port's state, and its counters since they were last cleared.
    pub(super) fn ports_as_shown(&self) -> Result<Vec<PortRow>> {
        let rows = self.ports()?;
        let slots = lock(&self.slots);
        let shown =
            |row: PortRow| match slots.get(&row.view.number).and_then(|it| it.cleared.as_ref()) {
                Some(cleared) => row.since(cleared),
                None => row,
            };
        Ok(rows.into_iter().map(shown).collect())
    }

    /// Every port as `show ports` has it.
    pub(super) fn port_details(&self) -> Result<Vec<PortDetails>> {
        let rows = self.ports_as_shown()?;
        let snapshot = self.snapshot()?;
        let details = |row: PortRow| {
            let port = row.view.number;
            let mut details = PortDetails::from(row);
            details.link = self.ask(move |control| control.plane().last_link(port))?;
            let config = self.config();
            let options = config.port_options(port);
            details.name = options.name;
            details.description = options.description;
            details.shutdown = config.shut_down().contains(port);
            details.isolated = options.isolated;
            let view = &details.row.view;
            if let Some(settings) = config.settings.port(port) {
                let forwards = |&vlan: &VlanId| snapshot.open_ports(vlan).contains(port);
                let usable = || settings.vlans.without(&view.closed_vlans);
                let is_spare = |vlan: &VlanId| view.status == Status::Up && !forwards(vlan);
                details.spare = Some(usable().filter(is_spare).collect());
                details.forwarding = Some(usable().filter(forwards).collect());
                details.mtu = Some(settings.mtu);
            }
            Ok(details)
        };
        rows.into_iter().map(details).collect()
    }

    /// Makes the counters that are shown start from zero, on one port or on all. Metrics go on
    /// counting.
    pub(super) fn clear_counters(&self, port: Option<PortNumber>) -> Result<()> {
        if let Some(port) = port {
            self.device(port)?;
        }
        for port in port.map_or_else(|| self.port_numbers(), |port| vec![port]) {
            let row = self.port(port, &[])?;
            if let Some(slot) = lock(&self.slots).get_mut(&port) {
                slot.cleared = row;
            }
        }
        Ok(())
    }

    /// Every forwarding core's queues and counters. Their load is not filled in.
    pub(super) fn cores(&self) -> Vec<CoreRow> {
        let shared = &self.handle.shared;
        let slots = lock(&self.slots);
        let seconds = |nanoseconds: u64| nanoseconds as f64 / 1e9;
        let queues = |worker: usize| {
            let all = slots.iter().flat_map(|(port, slot)| {
                slot.receivers.iter().enumerate().map(move |(queue, &owner)| (port, queue, owner))
            });
            all.filter(|&(.., owner)| owner == worker)
                .map(|(port, queue, _)| format!("{port}/{queue}"))
                .collect()
        };
        let rows = shared.cores.iter().enumerate().map(|(worker, counts)| CoreRow {
            core: self.forwarding_cores.get(worker).copied(),
            queues: queues(worker),
            frames: counts.frames.get(),
            rounds: counts.rounds.get(),
            busy_seconds: seconds(counts.busy_ns.get()),
            seconds: seconds(shared.clock.now().0),
            load: 0.0,
        });
        rows.collect()
    }

    /// Every forwarding core's row, with its load over the next [`SAMPLE`].
    pub(super) fn cores_with_load(&self) -> Vec<CoreRow> {
        let before = self.cores();
        std::thread::sleep(SAMPLE);
        let rows = self.cores().into_iter().zip(before);
        rows.map(|(now, before)| CoreRow { load: now.load_since(&before), ..now }).collect()
    }
}
