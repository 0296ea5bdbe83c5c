//! Released rows, with the fields that have been added since.
//!
//! Each is its row's JSON object with more keys. An older client reads it as the plain row, and a
//! newer client finds the added fields empty in an older switch's answer.

use super::{BeatRow, Failover, Failovers, PortRow};
use crate::protocols::lacp::MemberRow;
use crate::protocols::survey::DescribedLink;
use crate::types::{PortNumber, VlanSet};
use serde::{Deserialize, Serialize};

/// One port, as [`Request::ShowPorts`](super::Request::ShowPorts) is answered.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PortDetails {
    /// Its state and counters.
    #[serde(flatten)]
    pub row: PortRow,
    /// The longest payload that it carries, in bytes.
    #[serde(default)]
    pub mtu: Option<u16>,
    /// Its name.
    #[serde(default)]
    pub name: Option<String>,
    /// What the file says of it.
    #[serde(default)]
    pub description: Option<String>,
    /// Whether the file keeps it down.
    #[serde(default)]
    pub shutdown: bool,
    /// Whether it is isolated.
    #[serde(default)]
    pub isolated: bool,
    /// Where its switch link leads, or led when it was last up.
    #[serde(default)]
    pub link: Option<DescribedLink>,
    /// The VLANs that it forwards.
    #[serde(default)]
    pub forwarding: Option<VlanSet>,
    /// The VLANs for which it is a switch link that their trees leave out.
    #[serde(default)]
    pub spare: Option<VlanSet>,
}

impl From<PortRow> for PortDetails {
    fn from(row: PortRow) -> Self {
        Self {
            row,
            mtu: None,
            name: None,
            description: None,
            shutdown: false,
            isolated: false,
            link: None,
            forwarding: None,
            spare: None,
        }
    }
}

/// One LAG member, as [`Request::ShowLags`](super::Request::ShowLags) is answered.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MemberDetails {
    /// Its LAG, its partner and its state.
    #[serde(flatten)]
    pub row: MemberRow,
    /// Its state in words. They tell a member that was taken down, or whose device is gone, from
    /// one whose cable is out.
    #[serde(default)]
    pub reason: Option<String>,
}

impl From<MemberRow> for MemberDetails {
    fn from(row: MemberRow) -> Self {
        Self { row, reason: None }
    }
}

/// A link that was lost.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FailoverDetails {
    /// How the switch got round it.
    #[serde(flatten)]
    pub row: Failover,
    /// Microseconds from the link's last sign of life until the switch knew of the loss. None unless
    /// silence is how it knew.
    #[serde(default)]
    pub notice_us: Option<f64>,
    /// Whether that silence was one of beats, and not of hellos.
    #[serde(default)]
    pub by_beats: bool,
}

impl From<Failover> for FailoverDetails {
    fn from(row: Failover) -> Self {
        Self { row, notice_us: None, by_beats: false }
    }
}

/// How [`Request::ShowFailovers`](super::Request::ShowFailovers) is answered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FailoverReport {
    /// How many failovers there have been.
    pub count: u64,
    /// The median time to recover, in microseconds.
    pub p50_us: f64,
    /// Its 99th percentile.
    pub p99_us: f64,
    /// The longest.
    pub max_us: f64,
    /// The most recent failovers, oldest first.
    pub last: Vec<FailoverDetails>,
    /// The ports that are watched by beats.
    #[serde(default)]
    pub links: Vec<BeatRow>,
    /// The switch links that only hellos watch.
    #[serde(default)]
    pub without_beats: Vec<PortNumber>,
}

impl From<Failovers> for FailoverReport {
    fn from(Failovers { count, p50_us, p99_us, max_us, last }: Failovers) -> Self {
        let last = last.into_iter().map(Into::into).collect();
        Self { count, p50_us, p99_us, max_us, last, links: Vec::new(), without_beats: Vec::new() }
    }
}
