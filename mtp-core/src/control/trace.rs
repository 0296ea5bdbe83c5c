//! Says what the bridge would do with a frame, by doing it to a copy of all that it would change.

use crate::datapath::bridge::{Bridge, Burst, Counters, DropReason, Frame, HeapFrame, Ingress};
use crate::datapath::fdb::{Fdb, FdbHandle, Key, Remote};
use crate::datapath::frame::{Header, UNTAGGED_HEADER, VLAN_BITS};
use crate::datapath::meter::Meters;
use crate::datapath::snapshot::{Backbone, Place, Service, Snapshot};
use crate::protocols::mtp::engine::{PortView, Status};
use crate::types::{Instant, MacAddr, PortNumber, VlanId};
use serde::{Deserialize, Serialize};

/// Room enough for the entries of a frame's two addresses.
const SCRATCH_ENTRIES: usize = 16;

/// What the switch would do with a frame, and why.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trace {
    /// The frame's VLAN. None if it has none, or is a control frame.
    pub vlan: Option<VlanId>,
    /// What becomes of it: `forward`, `flood`, `drop` or `control`.
    pub action: String,
    /// The name of the drop reason, if it is dropped at the ingress port.
    pub drop: Option<String>,
    /// Each decision, as a sentence.
    pub steps: Vec<String>,
    /// What happens at each port. Empty if the frame is refused as it comes in.
    pub ports: Vec<TracedPort>,
}

/// Whether a traced frame would leave by one port.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TracedPort {
    /// The port.
    pub port: PortNumber,
    /// Whether the frame would leave by it.
    pub sent: bool,
    /// Whether it would leave with a VLAN tag.
    pub tagged: bool,
    /// The reason, for people.
    pub why: String,
}

/// Follows a frame that comes in by `port`. `ports` are all of the switch's.
pub fn trace(
    bytes: Vec<u8>,
    port: PortNumber,
    snapshot: &Snapshot,
    fdb: FdbHandle<'_>,
    ports: &[PortView],
) -> Trace {
    let frame = HeapFrame::new(bytes);
    let header = Header(frame.header());
    let given = header.tag_of(snapshot.layout().policy(port).tpid);
    let tag = given.and_then(|tag| VlanId::new(tag & VLAN_BITS));
    let is_tagged = given.is_some_and(|tag| tag & VLAN_BITS != 0);
    let vlan = if is_tagged { tag } else { VlanId::new(snapshot.port(port).untagged) };
    let destination = MacAddr(header.bytes(0));
    let source = MacAddr(header.bytes(size_of::<MacAddr>()));
    let scratch = Fdb::new(SCRATCH_ENTRIES, 0);
    let from = vlan.and_then(|vlan| locate(source, vlan, snapshot, fdb, &scratch));
    let to = vlan.and_then(|vlan| locate(destination, vlan, snapshot, fdb, &scratch));
    let service = snapshot.backbone().and_then(|it| Some((it, it.service_of(port)?)));
    if let Some((backbone, service)) = service
        && let Some(Place::Edge(edge)) = backbone.find(destination, service, snapshot)
    {
        locate(edge, service.vlan, snapshot, fdb, &scratch);
    }

    let trial = Trial::run(frame, port, &snapshot.for_trial(destination), &scratch);
    if trial.is_trapped {
        let steps = vec![if destination.is_for_spanning_tree() {
            "It goes to the control core, which answers it or passes it on; see: mtpctl show stp"
                .into()
        } else {
            "It goes to the control core, and is never forwarded.".into()
        }];
        return Trace { vlan: None, action: "control".into(), drop: None, steps, ports: vec![] };
    }

    let drop = trial.dropped_at(port);
    let counters = trial.counters.port(port);
    let flooded = counters.flooded.get() > 0;
    let mut steps = vec![why_vlan(vlan, is_tagged, port)];
    let mut traced_ports = Vec::new();
    if matches!(
        drop,
        None | Some(
            DropReason::SamePort
                | DropReason::NoWayOut
                | DropReason::Isolated
                | DropReason::NoListener
        )
    ) {
        let learnt = counters.learnt.get() + counters.moves.get() > 0;
        steps.push(match from {
            Some((old, _)) if learnt => format!("{source} would move here from port {old}."),
            Some((known, how)) => format!("{source} is {how} on port {known}."),
            None if learnt => format!("{source} is new, and would be learnt on port {port}."),
            None => format!("{source} is not learnt from this frame."),
        });
        let is_flushed = |vlan: VlanId| {
            let entry = fdb.lookup(Key::new(vlan, destination));
            entry
                .is_some_and(|(port, meta)| snapshot.behind_links(vlan.get(), port, meta).is_some())
        };
        steps.push(match to {
            Some((known, how)) if !flooded => format!("{destination} is {how} on port {known}."),
            _ if vlan.is_some_and(is_flushed) => format!(
                "{destination} has not spoken since the tree changed, so it is flooded to the links."
            ),
            _ if destination.is_station() => format!("{destination} is unknown, so it is flooded."),
            _ if flooded => format!("{destination} is a group address, so it is flooded."),
            _ => format!("{destination} is a group, for its members, routers and switch links."),
        });
        if let Some((backbone, service)) = service {
            steps.truncate(1);
            steps.push(why_wrapped(destination, backbone, service, snapshot));
        }
        traced_ports = ports.iter().map(|view| trial.outcome(view, port, vlan, snapshot)).collect();
    }
    if let Some(drop) = drop {
        steps.push(format!("It is dropped as {}: {}.", drop.name(), drop.meaning()));
    }
    if drop == Some(DropReason::TooLong) {
        steps.push(format!("Port {port} has an MTU of {}.", mtu(port, snapshot)));
    }
    if drop == Some(DropReason::PortClosed)
        && let Some(view) = ports.iter().find(|view| view.number == port)
    {
        steps.push(format!("Port {port}: {}.", why_closed(view, vlan)));
    }
    let action = match trial.sent.len() {
        0 => "drop",
        _ if flooded => "flood",
        _ => "forward",
    };
    let drop = drop.map(|drop| drop.name().into());
    Trace { vlan, action: action.into(), drop, steps, ports: traced_ports }
}

/// The port that an address is behind, and how that is known. Copies its FDB entry to `scratch`.
fn locate(
    mac: MacAddr,
    vlan: VlanId,
    snapshot: &Snapshot,
    fdb: FdbHandle<'_>,
    scratch: &Fdb,
) -> Option<(PortNumber, &'static str)> {
    let key = Key::new(vlan, mac);
    if let Some(port) = snapshot.static_port(vlan.get(), mac) {
        return Some((port, "static"));
    }
    let (port, meta) = fdb.lookup(key)?;
    scratch.handle().learn(key, port, meta);
    if let Some(route) = Remote::of((port, meta)) {
        let next = snapshot.next_hop(&snapshot.routing(vlan.get()), route, None)?;
        return Some((next, "advertised, with its shortest path"));
    }
    snapshot.is_current(vlan, port, meta).then_some((port, "learnt"))
}

/// What a bridge of its own has done with the frame.
struct Trial {
    counters: Counters,
    sent: Vec<(PortNumber, HeapFrame)>,
    is_trapped: bool,
    is_for_group: bool,
}

impl Trial {
    fn run(frame: HeapFrame, port: PortNumber, snapshot: &Snapshot, fdb: &Fdb) -> Self {
        let counters = Counters::default();
        let is_for_group = !MacAddr(Header(frame.header()).bytes(0)).is_station();
        let ingress = Ingress {
            port,
            snapshot,
            table: fdb.handle(),
            counters: &counters,
            leased: true,
            meters: &Meters::default(),
            now: Instant::ZERO,
        };
        let mut bridge = Bridge::portable();
        bridge.forward_from_bridge_port(&mut Burst::from_iter([frame]), &ingress);
        let mut sent = Vec::new();
        bridge
            .flush(&counters, |port, frames| sent.extend(frames.drain(..).map(|out| (port, out))));
        // Of some frames the control core only gets a copy.
        let is_passed = counters.port(port).flooded.get() > 0
            || sent
                .iter()
                .any(|&(port, _)| snapshot.layout().mirrors.iter().all(|it| it.to != port));
        let is_trapped = !bridge.control_frames().is_empty() && !is_passed;
        Self { counters, sent, is_trapped, is_for_group }
    }

    fn dropped_at(&self, port: PortNumber) -> Option<DropReason> {
        DropReason::ALL.iter().copied().find(|&reason| self.counters.port(port).drops(reason) > 0)
    }

    /// Whether the frame left by a port, and why.
    fn outcome(
        &self,
        view: &PortView,
        ingress: PortNumber,
        vlan: Option<VlanId>,
        snapshot: &Snapshot,
    ) -> TracedPort {
        let out = self.sent.iter().find(|(port, _)| *port == view.number).map(|(_, frame)| frame);
        let tpid = snapshot.layout().policy(view.number).tpid;
        let tagged = out.is_some_and(|frame| Header(frame.header()).tag_of(tpid).is_some());
        let why = match (out, vlan, self.dropped_at(view.number)) {
            (Some(_), ..) => if tagged { "sent tagged" } else { "sent untagged" }.to_owned(),
            _ if view.number == ingress => "it came in here".into(),
            (.., Some(drop @ DropReason::EgressMtu)) => {
                format!(
                    "dropped as {}: this port's MTU is {}",
                    drop.name(),
                    mtu(view.number, snapshot)
                )
            }
            (.., Some(drop)) => format!("dropped as {}: {}", drop.name(), drop.meaning()),
            (_, Some(vlan), _) if !snapshot.carries(vlan.get(), view.number) => {
                format!("not in VLAN {vlan}")
            }
            (_, Some(vlan), _) if !snapshot.open_ports(vlan).contains(view.number) => {
                why_closed(view, Some(vlan))
            }
            _ if snapshot.isolated_from(ingress).contains(view.number) => {
                "both ports are isolated".into()
            }
            _ if snapshot.customer_ports().contains(view.number) => {
                "it is for no customer here".into()
            }
            _ if self.is_for_group && snapshot.host_ports().contains(view.number) => {
                "no host here has joined its group".into()
            }
            _ => "its destination is elsewhere".into(),
        };
        TracedPort { port: view.number, sent: out.is_some(), tagged, why }
    }
}

fn why_wrapped(to: MacAddr, backbone: &Backbone, service: &Service, snapshot: &Snapshot) -> String {
    let whence = format!("In service {}, {to} is", service.isid);
    match backbone.find(to, service, snapshot) {
        Some(Place::Port(port)) => format!("{whence} learnt on port {port}."),
        Some(Place::Edge(edge)) => {
            format!("{whence} behind edge {edge}, so it is wrapped for that.")
        }
        None => format!("{whence} not learnt, so it is wrapped and flooded."),
    }
}

fn mtu(port: PortNumber, snapshot: &Snapshot) -> usize {
    usize::from(snapshot.port(port).longest).saturating_sub(UNTAGGED_HEADER)
}

fn why_vlan(vlan: Option<VlanId>, is_tagged: bool, port: PortNumber) -> String {
    match vlan {
        Some(vlan) if is_tagged => format!("Its tag puts it in VLAN {vlan}."),
        Some(vlan) => format!("It belongs to the untagged VLAN of port {port}, which is {vlan}."),
        None if is_tagged => "Its tag names no VLAN.".into(),
        None => format!("Port {port} has no untagged VLAN."),
    }
}

fn why_closed(view: &PortView, vlan: Option<VlanId>) -> String {
    let is_spare =
        view.status == Status::Up && vlan.is_some_and(|vlan| !view.closed_vlans.contains(vlan));
    if is_spare {
        "a spare link, which this VLAN's tree leaves out".into()
    } else {
        view.reason.clone()
    }
}
