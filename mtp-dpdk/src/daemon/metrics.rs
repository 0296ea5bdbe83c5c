//! The switch's metrics, in Prometheus's text format.

use super::Daemon;
use super::counters::{is_in_use, vlans_carried};
use super::lags::Member;
use super::logging::{LINES_DROPPED, LINES_FAILED};
use anyhow::Result;
use mtp_core::api::{FailoverReport, PortRow, QueueRow};
use mtp_core::protocols::mrp::RegistrationRow;
use mtp_core::protocols::mtp::engine::VidsRow;
use mtp_core::protocols::stp::StpRow;
use mtp_core::types::VlanSet;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::sync::atomic::Ordering::Relaxed;

/// The most roots that get a sample each. Every VLAN could have a root of its own.
const MAX_ROOTS: usize = 32;

#[derive(Default)]
struct Text(String);

impl Text {
    /// Adds a metric, with a sample for each set of labels. A name that ends in `_total` is a
    /// counter.
    fn family<V: Display>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, V)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        _ = writeln!(self.0, "# HELP mtpd_{name} {help}\n# TYPE mtpd_{name} {kind}");
        for (labels, value) in samples {
            let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
            _ = writeln!(self.0, "mtpd_{name}{labels} {value}");
        }
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help, [(String::new(), value)]);
    }
}

fn label(name: &str, value: impl Display) -> String {
    format!(
        "{name}=\"{}\"",
        value.to_string().replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
    )
}

impl Daemon {
    /// Every metric, as `/metrics` and `mtpctl metrics` give them.
    pub(super) fn metrics(&self) -> Result<String> {
        let ports = self.ports()?;
        let members = self.members()?;
        let mut text = Text::default();
        let (id, traffic, hosts, failovers) = self.ask(|control| {
            let engine = control.engine();
            (engine.id(), engine.traffic(), engine.hosts_held(), control.failover_report())
        })?;
        let about = [
            label("name", self.config().name.as_deref().unwrap_or("mtpd")),
            label("switch_id", id),
            label("version", env!("CARGO_PKG_VERSION")),
        ];
        text.family("info", "The switch's name, id and version.", [(about.join(","), 1)]);

        port_metrics(&mut text, &ports);
        let options = self.config().options.clone();
        let named = options.iter().map(|(port, options)| {
            let texts = [("name", &options.name), ("description", &options.description)];
            let texts = texts.map(|(key, text)| label(key, text.as_deref().unwrap_or_default()));
            (format!("{},{}", label("port", port), texts.join(",")), 1)
        });
        text.family("port_name_info", "Each port's name and description.", named);
        let heard = self.lldp_neighbours()?;
        let counts = options
            .keys()
            .map(|&port| (label("port", port), heard.iter().filter(|it| it.port == port).count()));
        text.family("lldp_neighbours", "The LLDP neighbours of a port.", counts);
        state_metrics(&mut text, &ports, &members);
        root_metrics(&mut text, &self.vids()?);
        queue_metrics(&mut text, &self.queues());
        stp_metrics(&mut text, &self.border_ports()?);
        self.multicast_metrics(&mut text)?;
        let members = members.iter().map(|member| {
            let labels = [label("lag", member.row.lag), label("port", member.row.port)].join(",");
            (labels, u8::from(member.is_active()))
        });
        text.family("lag_member_active", "1 if a member of a group is in use.", members);
        let (free, used): (Vec<usize>, Vec<usize>) = self.pools.free_and_used().into_iter().unzip();
        text.single("buffers_free", "Buffers in the pools.", free.iter().sum::<usize>());
        text.single(
            "buffers_used",
            "Buffers that hold a frame, or wait in a device for one.",
            used.iter().sum::<usize>(),
        );
        text.single("advertised_hosts", "Host entries held for shortest-path unicast.", hosts);
        text.single("advertisements_sent_total", "Host entries sent.", traffic.adverts);

        let cores = self
            .cores()
            .into_iter()
            .enumerate()
            .map(|(worker, row)| (label("worker", worker), row.busy_seconds));
        text.family(
            "core_busy_seconds_total",
            "Time that a forwarding core spent on frames.",
            cores,
        );
        let fdb = &self.handle.shared.table;
        text.single("mac_entries", "Entries in the MAC table.", fdb.len());
        text.single("mac_limit", "The most entries in the MAC table.", fdb.limit());
        text.single("mac_table_bytes", "The MAC table's size.", fdb.bytes());
        text.single("hellos_sent_total", "Hellos sent.", traffic.hellos);
        text.single(
            "records_sent_total",
            "Records sent, not counting refreshes and bare acks.",
            traffic.records,
        );
        failover_metrics(&mut text, &failovers);
        let lost = [("too-many", &LINES_DROPPED), ("write-failed", &LINES_FAILED)];
        text.family(
            "log_lines_lost_total",
            "Lines that did not reach the log.",
            lost.map(|(reason, count)| (label("reason", reason), count.load(Relaxed))),
        );
        Ok(text.0)
    }

    fn multicast_metrics(&self, text: &mut Text) -> Result<()> {
        let snooping = self.snooping_rows(&VlanSet::all())?;
        let flooding = ["igmp", "mld"].map(|protocol| {
            let rows = snooping.iter().filter(|row| row.protocol == protocol && row.floods);
            (label("protocol", protocol), rows.count())
        });
        text.family(
            "multicast_flooding_vlans",
            "VLANs that snoop, and flood for want of a querier.",
            flooding,
        );
        let ports = if snooping.is_empty() { Vec::new() } else { self.port_numbers() };
        let groups = self.ask(move |control| {
            Vec::from_iter(ports.into_iter().map(|port| (port, control.plane().groups_on(port))))
        })?;
        let groups = groups.into_iter().map(|(port, count)| (label("port", port), count));
        text.family("multicast_groups", "Groups that a port's hosts have joined.", groups);
        let rows = self.registrations()?;
        let mut per_port = |name: &str, help: &str, value: fn(&RegistrationRow) -> usize| {
            text.family(name, help, rows.iter().map(|row| (label("port", row.port), value(row))));
        };
        per_port("registered_vlans", "VLANs that a port's neighbour declares.", |it| {
            it.registered.len()
        });
        per_port("refused_vlans", "Declared VLANs that a port may not carry.", |it| {
            it.refused.len()
        });
        per_port("declared_vlans", "VLANs that a port declares.", |it| it.declared.len());
        per_port("registered_groups", "Groups that a port's neighbour declares.", |it| {
            it.groups.len()
        });
        let (entries, learnt) = self.ask(|control| {
            let table = control.engine().snapshot().customer_table();
            table.map_or((0, 0), |table| (table.entries(), table.learnt()))
        })?;
        text.single("customer_mac_entries", "Entries in the table of customer addresses.", entries);
        text.single(
            "customer_macs_learnt_total",
            "Customer addresses that were new, or moved.",
            learnt,
        );
        Ok(())
    }
}

fn port_metrics(text: &mut Text, ports: &[PortRow]) {
    let port = |row: &PortRow| label("port", row.view.number);
    text.family(
        "port_info",
        "Each port's device.",
        ports.iter().map(|row| (format!("{},{}", port(row), label("device", &row.device)), 1)),
    );
    let mut per_port = |name: &str, help: &str, value: fn(&PortRow) -> u64| {
        text.family(&format!("port_{name}"), help, ports.iter().map(|row| (port(row), value(row))));
    };
    per_port("rx_frames_total", "Frames received.", |row| row.rx_frames);
    per_port("tx_frames_total", "Frames sent.", |row| row.tx_frames);
    per_port("rx_bytes_total", "Bytes received, as the device counts them.", |row| row.rx_bytes);
    per_port("tx_bytes_total", "Bytes sent, as the device counts them.", |row| row.tx_bytes);
    per_port("neighbours", "MTP ports heard.", |row| row.view.neighbours.len() as u64);
    per_port("flooded_frames_total", "Frames received that were flooded.", |row| row.flooded);
    per_port("learnt_total", "Addresses learnt.", |row| row.learnt);
    per_port("moves_total", "Addresses that moved to the port.", |row| row.moves);
    per_port("table_full_total", "Sources not learnt because the table was full.", |row| {
        row.table_full
    });
    let drops = ports.iter().flat_map(|row| {
        row.drops.iter().map(move |(reason, count)| {
            (format!("{},{}", port(row), label("reason", reason)), count)
        })
    });
    text.family("port_dropped_frames_total", "Frames dropped, by reason.", drops);
}

fn state_metrics(text: &mut Text, ports: &[PortRow], members: &[Member]) {
    let views = || ports.iter().map(|row| (label("port", row.view.number), &row.view));
    text.family(
        "port_up",
        "1 if the port is in use, or a spare. 0 if it is closed, or every VLAN on it is.",
        views().map(|(port, view)| (port, u8::from(is_in_use(view, members)))),
    );
    let statuses = views().map(|(port, view)| {
        let name = serde_json::to_value(view.status).unwrap_or_default();
        ([port, label("status", name.as_str().unwrap_or_default())].join(","), 1)
    });
    text.family("port_status", "Each port's status, as the JSON of show ports names it.", statuses);
    text.family(
        "port_vlans",
        "VLANs that the port is configured to carry.",
        views().map(|(port, view)| (port, vlans_carried(view))),
    );
    text.family(
        "port_closed_vlans",
        "VLANs that are closed on an open port: the link's ends disagree, another port serves them, or they are not declared.",
        views().map(|(port, view)| (port, view.closed_vlans.len())),
    );
}

fn root_metrics(text: &mut Text, trees: &[VidsRow]) {
    text.single("vlans", "VLANs that some port carries.", trees.len());
    text.single(
        "vlans_with_warnings",
        "VLANs whose tree has two roots with one id, or is at the hop limit.",
        trees.iter().filter(|tree| !tree.warnings.is_empty()).count(),
    );
    let labels = |id: &str, switch: &dyn Display| {
        [label("root_id", id), label("root_switch", switch)].join(",")
    };
    let mut counts = BTreeMap::<_, usize>::new();
    for tree in trees {
        let id = tree.pvid.split('.').next().unwrap_or_default();
        *counts.entry((id, tree.root_switch)).or_default() += 1;
    }
    let mut counts = Vec::from_iter(counts);
    // An `auto` root comes first, since it may stand in for a root that is lost.
    counts.sort_by_key(|&((id, _), count)| (id != "auto", Reverse(count)));
    let rest: usize = counts.iter().skip(MAX_ROOTS).map(|(_, count)| count).sum();
    let named = counts.iter().take(MAX_ROOTS).map(|((id, at), count)| (labels(id, at), *count));
    let other = (rest > 0).then(|| (labels("other", &"other"), rest));
    text.family("root_vlans", "VLANs whose tree has this root.", named.chain(other));
}

fn queue_metrics(text: &mut Text, queues: &[QueueRow]) {
    let mut per_queue = |name: &str, help: &str, value: fn(&QueueRow) -> u64| {
        let labels =
            |row: &QueueRow| [label("port", row.port), label("class", row.class)].join(",");
        text.family(name, help, queues.iter().map(|row| (labels(row), value(row))));
    };
    per_queue("queue_frames", "Frames that wait in an egress queue.", |row| row.waiting);
    per_queue("queue_sent_frames_total", "Frames that left an egress queue.", |row| row.sent);
    per_queue("queue_dropped_frames_total", "Frames that a queue dropped.", |row| row.dropped);
}

fn stp_metrics(text: &mut Text, ports: &[StpRow]) {
    let mut per_port = |name: &str, help: &str, value: fn(&StpRow) -> u64| {
        let labels = |row: &StpRow| [label("port", row.port), label("mode", &row.mode)].join(",");
        text.family(name, help, ports.iter().map(|row| (labels(row), value(row))));
    };
    per_port("stp_forwarding", "1 if a port toward old bridges forwards.", |row| {
        (row.state == "forwarding").into()
    });
    per_port("stp_topology_changes_total", "Topology changes acted on.", |row| {
        row.topology_changes
    });
    per_port("stp_bpdus_received_total", "BPDUs received.", |row| row.bpdus_received);
    per_port("stp_bpdus_sent_total", "BPDUs sent or passed on.", |row| row.bpdus_sent);
}

fn failover_metrics(text: &mut Text, failovers: &FailoverReport) {
    text.single("failovers_total", "Switch links lost.", failovers.count);
    let times =
        [("median", failovers.p50_us), ("p99", failovers.p99_us), ("max", failovers.max_us)];
    text.family(
        "failover_seconds",
        "From knowing of a lost link until every core used the new trees.",
        times.map(|(statistic, us)| (label("statistic", statistic), us / 1e6)),
    );
    let links = || failovers.links.iter().map(|link| (label("port", link.port), link));
    text.family(
        "beat_allowance_seconds",
        "The silence after which a link that beats watch is given up.",
        links().map(|(port, link)| (port, link.allowance_us / 1e6)),
    );
    text.family(
        "beat_false_alarms_total",
        "Times that a link was given up, and heard again within moments.",
        links().map(|(port, link)| (port, link.false_alarms)),
    );
}
