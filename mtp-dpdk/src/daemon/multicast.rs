//! What the control socket tells of snooping, registration and backbone services.

use super::Daemon;
use anyhow::Result;
use mtp_core::api::{BackboneReport, GroupRow, MacFilter, MacRow, MulticastReport};
use mtp_core::datapath::snapshot::{CustomerRow, Snapshot};
use mtp_core::protocols::mrp::RegistrationRow;
use mtp_core::protocols::snooping::SnoopingRow;
use mtp_core::types::{VlanId, VlanSet};

/// The VLANs looked at in one job.
const VLANS_AT_ONCE: usize = 64;

impl Daemon {
    pub(super) fn snooping_rows(&self, wanted: &VlanSet) -> Result<Vec<SnoopingRow>> {
        let config = self.config();
        let vlans = Vec::from_iter(config.snooping.vlans.iter().filter(|&it| wanted.contains(it)));
        drop(config);
        let mut rows = Vec::new();
        for vlans in vlans.chunks(VLANS_AT_ONCE).map(<[VlanId]>::to_vec) {
            rows.extend(self.ask(move |control| {
                Vec::from_iter(vlans.iter().flat_map(|&vlan| control.plane().snooping_rows(vlan)))
            })?);
        }
        Ok(rows)
    }

    pub(super) fn multicast(&self, vlans: &VlanSet) -> Result<MulticastReport> {
        let mut report = MulticastReport::default();
        report.vlans = self.snooping_rows(vlans)?;
        for (vlan, group, ports) in self.snapshot()?.multicast_groups() {
            if vlans.contains(vlan) {
                report.groups.push(GroupRow::new(vlan, group, ports.iter().collect()));
            }
        }
        Ok(report)
    }

    pub(super) fn registrations(&self) -> Result<Vec<RegistrationRow>> {
        let ports = self.ask(|control| control.plane().registering_ports())?;
        let row = |port| self.ask(move |control| control.plane().registration_row(port));
        ports.iter().filter_map(|port| row(port).transpose()).collect()
    }

    pub(super) fn backbone(&self) -> Result<BackboneReport> {
        let mut report = BackboneReport::default();
        (report.vlans, _) = self.ask(|control| control.plane().backbone_needs())?;
        report.services = self.ask(|control| control.plane().service_rows())?;
        report.customers = self.snapshot()?.customers();
        report.customers.sort_unstable();
        Ok(report)
    }

    /// Forgets the customers' addresses that pass the filter, and returns how many they were. Each
    /// counts as in its backbone VLAN. Those behind other edges are on no port.
    pub(super) fn clear_customers(&self, filter: &MacFilter, snapshot: &Snapshot) -> Result<usize> {
        let services = self.ask(|control| control.plane().service_rows())?;
        let passes = |row: &CustomerRow| {
            let service = services.iter().find(|service| service.isid == row.isid)?;
            let port =
                row.port.or(service.ports.first().copied().filter(|_| filter.port.is_none()))?;
            let row = MacRow { vlan: service.vlan, mac: row.mac, port, is_static: false, age: 0 };
            filter.takes(&row).then_some(())
        };
        let mut rows = snapshot.customers();
        rows.retain(|row| passes(row).is_some());
        for row in &rows {
            snapshot.forget_customer(row);
        }
        Ok(rows.len())
    }
}
