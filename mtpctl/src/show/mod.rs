//! `mtpctl show` and `mtpctl clear`.

mod multicast;
mod ports;
mod services;
mod surroundings;
mod tables;

pub(crate) use ports::state as port_state;
pub use tables::vids;

use crate::client::Client;
use crate::output::Output;
use anyhow::Result;
use mtp_core::api::*;
use mtp_core::protocols::lldp::LldpRow;
use mtp_core::protocols::mrp::RegistrationRow;
use mtp_core::protocols::mtp::engine::{HostRow, Neighbour, VidsRow};
use mtp_core::protocols::stp::StpRow;
use mtp_core::types::{PortNumber, VlanSet};
use serde::{Serialize, de::DeserializeOwned};
use surroundings::Names;

/// The subcommands of `mtpctl show`.
#[derive(clap::Subcommand)]
#[non_exhaustive]
pub enum Show {
    /// Those of release 0.1.0.
    #[command(flatten)]
    First(What),
    /// The ports toward old bridges, and what spanning tree does there
    #[command(alias = "spanning-tree")]
    Stp,
    /// The neighbours that LLDP has found
    Lldp {
        /// Only on this port
        port: Option<PortNumber>,
    },
    /// Every switch and link of the network, and a VLAN's tree
    Topology(crate::topology::Options),
    /// Each snooping VLAN's querier and routers, and the groups that are joined
    #[command(aliases = ["igmp", "mld", "mdb"])]
    Multicast {
        /// Only these VLANs
        #[arg(long, value_name = "LIST")]
        vlan: Option<VlanSet>,
    },
    /// The VLANs and groups that ports and their neighbours declare
    #[command(aliases = ["mvrp", "gvrp"])]
    Registrations,
    /// The backbone services of this edge, and their customers' addresses
    #[command(alias = "pbb")]
    Backbone,
    /// The switch's release, id and uptime
    Version,
}

/// The subcommands that `mtpctl show` had in release 0.1.0.
#[derive(clap::Subcommand)]
pub enum What {
    /// Each VLAN's paths to its root
    Vids {
        /// Only these VLANs
        #[arg(long, default_value = "all", value_name = "LIST")]
        vlan: VlanSet,
    },
    /// The learnt and static addresses
    #[command(aliases = ["mac-address-table", "fdb"])]
    Macs {
        /// Which addresses to show.
        #[command(flatten)]
        filter: Filter,
        /// Only static addresses
        #[arg(long = "static", conflicts_with = "learnt")]
        is_static: bool,
        /// Only learnt addresses
        #[arg(long, alias = "learned")]
        learnt: bool,
        /// Only how many there are
        #[arg(long)]
        count: bool,
    },
    /// Each port's state, and if it is closed, why
    #[command(alias = "interfaces")]
    Ports {
        /// The one port to show.
        #[arg(help = None)]
        port: Option<PortNumber>,
    },
    /// Each port's counters, and why frames were dropped
    Counters {
        /// The one port to show.
        #[arg(help = None)]
        port: Option<PortNumber>,
    },
    /// The other switches that each port hears
    #[command(alias = "neighbors")]
    Neighbours,
    /// Each VLAN's ports and root
    ///
    /// The VLANs of a VLAN group share the tree of its lowest VLAN, which ON TREE OF names.
    Vlans,
    /// The advertised hosts of shortest-path VLANs, and the ways to them
    Hosts {
        /// Only in these VLANs
        #[arg(long, default_value = "all", value_name = "LIST")]
        vlan: VlanSet,
    },
    /// Each port's egress queues
    Queues,
    /// Each group's members, and their LACP partners
    Lags,
    /// What is mirrored, and where to
    Mirrors,
    /// The forwarding cores and their load
    Cores,
    /// The links lost, and how long the switch took to get round them
    Failovers,
    /// The last events
    Events,
    /// The running configuration, as a file that reads back the same
    #[command(alias = "running-config")]
    Config,
}

/// The arguments that choose among the FDB's entries.
#[derive(clap::Args)]
pub struct Filter {
    /// Only in these VLANs
    #[arg(long, value_name = "LIST")]
    vlan: Option<VlanSet>,
    /// Only behind this port
    #[arg(long)]
    port: Option<PortNumber>,
    /// Only this address, or those that begin so
    #[arg(long, value_name = "ADDRESS")]
    mac: Option<MacPrefix>,
}

impl Filter {
    fn with(&self, is_static: Option<bool>) -> MacFilter {
        MacFilter {
            vlans: self.vlan.clone().map(Box::new),
            port: self.port,
            mac: self.mac.clone(),
            is_static,
        }
    }
}

/// The subcommands of `mtpctl clear`.
#[derive(clap::Subcommand)]
pub enum Clear {
    /// Forget learnt addresses
    Macs(Box<Filter>),
    /// Count from zero again, on one port or on all. Metrics go on counting
    Counters {
        /// The one port to clear.
        #[arg(help = None)]
        port: Option<PortNumber>,
    },
}

/// Asks a switch, and prints its answer as JSON or as a table.
struct View<'a> {
    client: &'a mut Client,
    output: &'a mut Output,
}

impl View<'_> {
    fn show<T: DeserializeOwned + Serialize>(
        &mut self,
        request: Request,
        table: impl FnOnce(&mut Output, &T) -> Result<()>,
    ) -> Result<()> {
        let answer: T = self.client.ask(&request)?;
        self.output.either(&answer, |output| table(output, &answer))
    }
}

/// Asks the switch for one of its tables, and prints it.
pub fn any(what: &Show, client: &mut Client, output: &mut Output) -> Result<()> {
    match what {
        Show::First(what) => run(what, client, output),
        Show::Stp => {
            let rows: Vec<StpRow> = client.exchange(&StpRequest::ShowStp)?;
            output.either(&rows, |output| services::stp(output, &rows))
        }
        Show::Lldp { port } => {
            let mut rows: Vec<LldpRow> = client.ask_later(&LaterRequest::ShowLldp)?;
            rows.retain(|row| port.is_none_or(|port| row.port == port));
            output.either(&rows, |output| surroundings::lldp(output, &rows))
        }
        Show::Topology(options) => crate::topology::show(options, client, output),
        Show::Multicast { vlan } => {
            let request = LaterRequest::ShowMulticast { vlans: vlan.clone().map(Box::new) };
            let report: MulticastReport = client.ask_later(&request)?;
            output.either(&report, |output| multicast::multicast(output, &report))
        }
        Show::Registrations => {
            let rows: Vec<RegistrationRow> = client.ask_later(&LaterRequest::ShowRegistrations)?;
            output.either(&rows, |output| multicast::registrations(output, &rows))
        }
        Show::Backbone => {
            let report: BackboneReport = client.ask_later(&LaterRequest::ShowBackbone)?;
            let edges = report.customers.iter().filter_map(|row| row.edge);
            output.either(&report, |output| {
                multicast::backbone(output, &report, &Names::ask(client, edges))
            })
        }
        Show::Version => {
            let version: Version = client.ask_later(&LaterRequest::ShowVersion)?;
            output.either(&version, |output| surroundings::version(output, &version))
        }
    }
}

/// The same for the tables of release 0.1.0.
pub fn run(what: &What, client: &mut Client, output: &mut Output) -> Result<()> {
    let mut view = View { client, output };
    match what {
        What::Vids { vlan } => {
            let mut rows: Vec<VidsRow> = client.ask(&Request::ShowVids)?;
            rows.retain(|row| vlan.contains(row.vlan));
            output.either(&rows, |output| {
                let names = Names::ask(client, rows.iter().map(|row| row.root_switch));
                tables::vids_with_roots(output, rows.iter().map(|row| (None, row)), Some(&names))
            })
        }
        What::Macs { filter, is_static, learnt, count } => {
            let filter = filter.with((*is_static || *learnt).then_some(*is_static));
            if *count {
                return view
                    .show(Request::CountMacs(filter), |output, count: &u64| output.line(count));
            }
            let is_all = filter == MacFilter::default();
            let request = if is_all { Request::ShowMacs } else { Request::FindMacs(filter) };
            let rows: Vec<MacRow> = client.ask(&request)?;
            output.either(&rows, |output| {
                tables::macs(output, &rows, &client.ask::<Vec<_>>(&Request::ShowPorts)?)
            })
        }
        What::Ports { port } | What::Counters { port } => {
            let mut rows: Vec<PortDetails> = client.ask(&Request::ShowPorts)?;
            if let Some(port) = port {
                rows.retain(|it| it.row.view.number == *port);
                anyhow::ensure!(
                    !rows.is_empty(),
                    "there is no port {port}; see: mtpctl show ports"
                );
            }
            output.either(&rows, |output| match (what, port) {
                (What::Ports { .. }, Some(_)) => ports::one(output, &rows[0]),
                (What::Ports { .. }, None) => ports::table(output, &rows),
                _ => tables::counters(output, &rows),
            })
        }
        What::Neighbours => {
            let rows: Vec<Neighbour> = client.ask(&Request::ShowNeighbours)?;
            output.either(&rows, |output| {
                tables::neighbours(output, &rows, &client.ask::<Vec<_>>(&Request::ShowPorts)?)
            })
        }
        What::Vlans => {
            let rows: Vec<VlanRow> = client.ask(&Request::ShowVlans)?;
            let roots = rows.iter().map(|row| row.root_switch);
            output.either(&rows, |output| tables::vlans(output, &rows, &Names::ask(client, roots)))
        }
        What::Hosts { vlan } => {
            let mut rows: Vec<HostRow> = client.ask(&Request::ShowHosts)?;
            rows.retain(|row| vlan.contains(row.vlan));
            let switches = rows.iter().map(|row| row.switch);
            output.either(&rows, |output| {
                services::hosts(output, &rows, &Names::ask(client, switches))
            })
        }
        What::Queues => {
            view.show(Request::ShowQueues, |output, rows: &Vec<_>| services::queues(output, rows))
        }
        What::Lags => {
            view.show(Request::ShowLags, |output, rows: &Vec<_>| services::lags(output, rows))
        }
        What::Mirrors => {
            view.show(Request::ShowMirrors, |output, rows: &Vec<_>| services::mirrors(output, rows))
        }
        What::Cores => {
            view.show(Request::ShowCores, |output, rows: &Vec<CoreRow>| tables::cores(output, rows))
        }
        What::Failovers => view.show(Request::ShowFailovers, tables::failovers),
        What::Events => view.show(Request::ShowEvents, |output, rows: &Vec<EventRow>| {
            if rows.is_empty() {
                output.line("Nothing has happened yet.")?;
            }
            for row in rows {
                event(output, row)?;
            }
            Ok(())
        }),
        What::Config => {
            let text: String = client.ask(&Request::ShowConfig)?;
            output.either(&text.parse::<toml::Table>()?, |output| output.line(text.trim_end()))
        }
    }
}

/// Has the switch clear addresses or counters, and prints its answer.
pub fn clear(what: &Clear, client: &mut Client, output: &mut Output) -> Result<()> {
    let mut view = View { client, output };
    match what {
        Clear::Macs(filter) => view
            .show(Request::ClearMacs(filter.with(None)), |output, count: &u64| {
                output.line(format!("addresses forgotten: {count}"))
            }),
        &Clear::Counters { port } => {
            view.show(Request::ClearCounters { port }, |output, text: &String| output.line(text))
        }
    }
}

/// Prints each event as it happens, until the switch stops.
pub fn follow(client: &mut Client, output: &mut Output) -> Result<()> {
    client.ask::<String>(&Request::Events)?;
    while let Some(row) = client.next_answer::<EventRow>()? {
        output.either(&row, |output| event(output, &row))?;
    }
    Ok(())
}

fn event(output: &mut Output, row: &EventRow) -> Result<()> {
    output
        .line(mtp_core::text::printable(&format!("{} {:<5} {}", row.time, row.level, row.message)))
}
