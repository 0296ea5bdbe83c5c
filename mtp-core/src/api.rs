//! The control socket's messages: one line of JSON each way.

use crate::engine::{Loss, PortView};
use crate::types::{MacAddr, PortNumber, VlanId};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Where switches put their control sockets unless told otherwise.
pub const SOCKET_FOLDER: &str = "/run/mtpd";
/// The longest request, in bytes.
pub const MAX_REQUEST: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub enum Request {
    /// Answered by a list of [`VidsRow`](crate::engine::VidsRow).
    ShowVids,
    ShowMacs,
    ShowPorts,
    ShowCores,
    ShowFailovers,
    /// Answered by Prometheus text.
    Metrics,
    Reload,
    Drain {
        port: PortNumber,
    },
    Resume {
        port: PortNumber,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reply<T> {
    Ok(T),
    Error(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct MacRow {
    pub vlan: VlanId,
    pub mac: MacAddr,
    pub port: PortNumber,
    #[serde(rename = "static")]
    pub is_static: bool,
    /// Seconds since its last frame, to within an eighth of the ageing time.
    pub age: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PortRow {
    #[serde(flatten)]
    pub view: PortView,
    pub device: String,
    pub rx_frames: u64,
    pub tx_frames: u64,
    pub flooded: u64,
    pub learnt: u64,
    pub moves: u64,
    pub table_full: u64,
    pub drops: BTreeMap<String, u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CoreRow {
    /// None for the one thread of a switch that does not poll.
    pub core: Option<usize>,
    /// What it receives from, as `PORT/QUEUE`.
    pub queues: Vec<String>,
    pub frames: u64,
    /// The rounds over its queues that found frames, and the time that they took.
    pub rounds: u64,
    pub busy_seconds: f64,
    pub seconds: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failovers {
    pub count: u64,
    pub p50_us: f64,
    pub p99_us: f64,
    pub max_us: f64,
    /// Oldest first.
    pub last: Vec<Failover>,
}

/// A link that was lost, and how the switch got round it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failover {
    pub seconds_ago: f64,
    pub port: PortNumber,
    pub noticed: Loss,
    /// The first tree whose PVID changed, if any did.
    pub vlan: Option<VlanId>,
    pub old_pvid: Option<String>,
    pub new_pvid: Option<String>,
    /// From knowing of the loss until every forwarding core used the new trees.
    pub us: f64,
}
