//! The control socket's messages: one line of JSON each way.

mod details;
mod filter;
mod later;
mod multicast;
mod rows;

pub use crate::control::{BeatRow, Trace, TracedPort};
pub use crate::settings::Direction;
pub use details::{FailoverDetails, FailoverReport, MemberDetails, PortDetails};
pub use filter::{MacFilter, MacPrefix};
pub use later::{LaterRequest, Survey, Version};
pub use multicast::{BackboneReport, GroupRow, MulticastReport};
pub use rows::*;

use crate::types::PortNumber;
use serde::{Deserialize, Serialize};

/// Where switches put their control sockets unless told otherwise.
pub const SOCKET_FOLDER: &str = "/run/mtpd";
/// The longest request, in bytes.
pub const MAX_REQUEST: usize = 4096;

/// A command that a client sends to a switch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub enum Request {
    /// Asks for each VLAN's tree. Answered by a list of
    /// [`VidsRow`](crate::protocols::mtp::engine::VidsRow).
    ShowVids,
    /// Asks for the whole FDB. Answered by a list of [`MacRow`].
    ShowMacs,
    /// Asks for the FDB entries that match. Answered by a list of [`MacRow`].
    FindMacs(MacFilter),
    /// Asks how many FDB entries match.
    CountMacs(MacFilter),
    /// Asks for each port's state and counters. Answered by a list of [`PortDetails`].
    ShowPorts,
    /// Asks which MTP ports the switch hears. Answered by a list of
    /// [`Neighbour`](crate::protocols::mtp::engine::Neighbour).
    ShowNeighbours,
    /// Asks for each VLAN's root and ports. Answered by a list of [`VlanRow`].
    ShowVlans,
    /// Asks for the hosts that are advertised for shortest-path unicast. Answered by a list of
    /// [`HostRow`](crate::protocols::mtp::engine::HostRow).
    ShowHosts,
    /// Asks for the egress queues. Answered by a list of [`QueueRow`].
    ShowQueues,
    /// Asks for the members of each LAG. Answered by a list of [`MemberDetails`].
    ShowLags,
    /// Asks for the mirrors. Answered by a list of [`MirrorRow`].
    ShowMirrors,
    /// Asks for each forwarding core's load. Answered by a list of [`CoreRow`].
    ShowCores,
    /// Asks how long failovers have taken. Answered by [`FailoverReport`], which also reads as [`Failovers`].
    ShowFailovers,
    /// Asks for the configuration in use. Answered by TOML.
    ShowConfig,
    /// Asks for the metrics. Answered by Prometheus text.
    Metrics,
    /// Has the switch read its configuration again.
    Reload,
    /// Blocks a port and tells the neighbour, while the link stays up.
    Drain {
        /// The port to drain.
        port: PortNumber,
    },
    /// Puts back into use a port that was drained, or blocked by BPDU guard.
    Resume {
        /// The port to put back.
        port: PortNumber,
    },
    /// Takes a port down. A LAG's first port stands for all its members.
    PortDown {
        /// The port to take down.
        port: PortNumber,
    },
    /// Brings up a port that was taken down or drained. A LAG's first port stands for all its members.
    PortUp {
        /// The port to bring up.
        port: PortNumber,
    },
    /// Has the FDB forget the learnt entries that match. Answered by their number.
    ClearMacs(MacFilter),
    /// Sets the counters that [`Request::ShowPorts`] shows to zero.
    ClearCounters {
        /// The port whose counters are cleared, or `None` for every port.
        port: Option<PortNumber>,
    },
    /// Asks what the switch would do with a frame. Answered by a [`Trace`].
    Trace {
        /// The port by which the frame would come in.
        port: PortNumber,
        /// The frame's first bytes. The rest are zeros.
        start: Vec<u8>,
        /// The frame's length in bytes.
        length: u16,
    },
    /// Follows the events as they happen. Answered by one [`EventRow`] after another, until the
    /// client hangs up.
    Events,
    /// Asks for recent events. Answered by a list of the last [`EventRow`]s.
    ShowEvents,
    /// Captures frames. Answered by one line, and then by pcapng until the client stops writing.
    Capture(Capture),
}

/// A command for one member of a LAG, even the first. It is sent and answered as a [`Request`] is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum MemberRequest {
    /// Takes one member down.
    MemberDown {
        /// The member to take down.
        port: PortNumber,
    },
    /// Brings up one member that was taken down.
    MemberUp {
        /// The member to bring up.
        port: PortNumber,
    },
}

/// A request about spanning tree. It is sent and answered as a [`Request`] is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum StpRequest {
    /// Asks for the border ports. Answered by a list of [`StpRow`](crate::protocols::stp::StpRow).
    ShowStp,
}

/// Which frames a capture takes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Capture {
    /// The ports to capture on. With none, all.
    pub ports: Vec<PortNumber>,
    /// Whether it takes the frames received, those sent, or both.
    pub direction: Direction,
    /// The most bytes kept of each frame.
    pub snaplen: Option<u16>,
    /// The number of frames after which the capture ends.
    pub count: Option<u64>,
}

/// A switch's answer to a [`Request`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reply<T> {
    /// The request was carried out, with this result.
    Ok(T),
    /// The request failed, for this reason.
    Error(String),
}
