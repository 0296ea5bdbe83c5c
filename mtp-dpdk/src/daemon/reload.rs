//! Reads the configuration again. Either all of it is applied, or none.

use super::{Daemon, devices};
use anyhow::{Result, bail};
use mtp_core::config::Config;
use std::sync::{MutexGuard, PoisonError};

impl Daemon {
    pub(super) fn config(&self) -> MutexGuard<'_, Config> {
        self.config.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn reload(&self) -> Result<()> {
        let result = self.try_reload();
        match &result {
            Ok(()) => log::info!("reloaded"),
            Err(error) => {
                log::error!("not reloaded: {}", mtp_core::text::printable(&format!("{error:#}")))
            }
        }
        result
    }

    fn try_reload(&self) -> Result<()> {
        let (mut new, mut old) = (self.options.load()?, self.config());
        let fixed = [
            ("name", old.name == new.name),
            ("control_socket", old.control_socket == new.control_socket),
            ("switch_id", old.switch_id == new.switch_id),
            ("log_config", old.log_config == new.log_config),
            ("[dpdk]", old.dpdk == new.dpdk),
            ("bridge.mac_limit", old.mac_limit == new.mac_limit),
            ("the list of ports, or a port's device, mtu or queues", old.devices == new.devices),
        ];
        if let Some((setting, _)) = fixed.iter().find(|(_, same)| !same) {
            bail!("changing {setting} needs a restart");
        }
        devices::adopt_mtus(&mut new, &self.devices);
        let (settings, ageing) = (new.settings.clone(), new.ageing);
        self.ask(move |control| control.reconfigure(settings, ageing))?;
        self.handle.synchronize();
        let table = self.handle.shared.table.table();
        // Only now does no core learn these addresses any more.
        new.settings
            .statics
            .iter()
            .for_each(|entry| table.forget(mtp_core::table::Key::new(entry.vlan, entry.mac)));
        *old = new;
        Ok(())
    }
}
