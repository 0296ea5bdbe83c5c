//! Requests for changes, neighbours, multicast, the whole network and the switch's version.

use crate::protocols::survey::Description;
use crate::types::{SwitchId, VlanId, VlanSet};
use serde::{Deserialize, Serialize};

/// A request that came after release 0.1.0. It is sent and answered as a [`Request`](super::Request) is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LaterRequest {
    /// Asks for the LLDP neighbours. Answered by a list of [`LldpRow`](crate::protocols::lldp::LldpRow).
    ShowLldp,
    /// Asks what is running. Answered by a [`Version`].
    ShowVersion,
    /// Surveys the whole network. Answered by a [`Survey`].
    ShowTopology {
        /// The VLAN whose tree is wanted. With none, the switch's lowest.
        #[serde(default)]
        vlan: Option<VlanId>,
    },
    /// Asks what these switches are called. Answered by a map from id to name, of those that are known.
    ShowNames {
        /// Their ids.
        switches: Vec<SwitchId>,
    },
    /// Asks what snooping knows. Answered by a [`MulticastReport`](super::MulticastReport).
    ShowMulticast {
        /// The VLANs that are wanted. With none, all.
        #[serde(default)]
        vlans: Option<Box<VlanSet>>,
    },
    /// Asks what ports and their neighbours declare. Answered by a list of
    /// [`RegistrationRow`](crate::protocols::mrp::RegistrationRow).
    ShowRegistrations,
    /// Asks for the backbone services. Answered by a [`BackboneReport`](super::BackboneReport).
    ShowBackbone,
    /// Asks what a reload would do. Answered by a list of [`Change`](crate::config::Change).
    CheckReload,
    /// Changes the configuration and its file. Answered by a list of [`Change`](crate::config::Change).
    Set {
        /// What follows `mtpctl set`.
        words: Vec<String>,
    },
    /// The same, to take something out.
    Unset {
        /// What follows `mtpctl unset`.
        words: Vec<String>,
    },
}

impl LaterRequest {
    /// The value of `command` in each.
    pub const COMMANDS: &[&str] = &[
        "show-lldp",
        "show-version",
        "show-topology",
        "show-names",
        "show-multicast",
        "show-registrations",
        "show-backbone",
        "check-reload",
        "set",
        "unset",
    ];
}

/// Which switch this is, and what it runs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Version {
    /// The switch's name, if it has one.
    pub name: Option<String>,
    /// Its id, as text.
    pub id: String,
    /// The release of `mtpd`.
    pub version: String,
    /// The name and release of DPDK.
    pub dpdk: String,
    /// How long it has run.
    pub uptime_seconds: f64,
    /// Its configuration file, if it has one.
    pub file: Option<String>,
}

/// What the switches have answered.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Survey {
    /// The VLAN whose tree they describe.
    pub vlan: VlanId,
    /// In the order of their ids. A switch that only others' links name has not answered.
    pub switches: Vec<Description>,
}

impl Survey {
    /// Puts the answers together.
    pub fn new(vlan: VlanId, switches: Vec<Description>) -> Self {
        Self { vlan, switches }
    }
}
