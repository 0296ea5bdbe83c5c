//! Gives a switch what its settings cannot hold: snooping, registration and backbone services.

use super::{Network, switch::Input};
use mtp_core::settings::{OptionsByPort, Snooping};
use mtp_core::types::MacAddr;

impl Network {
    /// Sets a switch's port options and its snooping, now and for its later starts.
    pub fn set_services(&mut self, switch: usize, options: OptionsByPort, snooping: Snooping) {
        self.switches[switch].services = Some((options, snooping));
        self.give(switch, Input::Configure);
    }

    /// The addresses in a switch's FDB that count.
    pub fn learnt_addresses(&mut self, switch: usize) -> Vec<MacAddr> {
        let tables = self.tables(switch);
        let snapshot = &self.switches[switch].forwarding.snapshot;
        tables.fdb.handle().entries(snapshot).map(|entry| entry.mac).collect()
    }
}
