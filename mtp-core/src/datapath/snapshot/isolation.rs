//! Isolated ports, whose hosts do not reach each other.

use super::Snapshot;
use crate::types::{PortNumber, PortSet};

impl Snapshot {
    /// The ports that a frame from this one must not leave by. A switch link is never isolated, since
    /// that would split its trees.
    #[inline(always)]
    pub(crate) fn isolated_from(&self, port: PortNumber) -> PortSet {
        let applies = self.isolated.contains(port) && self.hosts.contains(port);
        if applies { self.isolated & self.hosts } else { PortSet::EMPTY }
    }

    pub(crate) fn set_isolated(&mut self, ports: PortSet) {
        if std::mem::replace(&mut self.isolated, ports) != ports {
            self.generation += 1;
            self.ports_changed = self.generation;
        }
    }
}
