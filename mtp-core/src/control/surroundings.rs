//! What the switch tells and hears of its surroundings: LLDP, surveys, and its neighbours' names.
//! All of it gives way to a failover.

use super::ControlPlane;
use crate::config::FullConfig;
use crate::protocols::lldp::{Agent, Identity, LldpRow, PortIdentity};
use crate::protocols::mtp::engine::{Engine, Status};
use crate::protocols::mtp::wire::Carried;
use crate::protocols::survey::{Configured, DescribedLink, DescribedTree, Surveyor};
use crate::settings::Lldp;
use crate::types::{Instant, PortNumber, PortSet, SwitchId, VlanId};
use std::collections::BTreeMap;

#[derive(Clone, Debug)]
pub(super) struct Surroundings {
    pub lldp: Agent,
    pub surveyor: Surveyor,
    /// None while the switch takes no part in surveys.
    pub configured: Option<Configured>,
    /// Where each port's link led when it was last up.
    last_links: BTreeMap<PortNumber, DescribedLink>,
}

impl Surroundings {
    pub fn new(id: SwitchId) -> Self {
        Self {
            lldp: Agent::new(),
            surveyor: Surveyor::new(id),
            configured: None,
            last_links: BTreeMap::new(),
        }
    }

    pub fn note_status(&mut self, engine: &Engine, port: PortNumber, status: Status) {
        if self.configured.is_none() {
            return;
        }
        if let (Status::Up, Some(link)) = (status, link_at(engine, port)) {
            self.last_links.insert(port, link);
        } else if status.serves_hosts() {
            self.last_links.remove(&port);
        }
    }

    #[inline]
    pub fn wake_at(&self) -> Instant {
        self.lldp.wake_at().min(self.surveyor.wake_at())
    }
}

fn link_at(engine: &Engine, port: PortNumber) -> Option<DescribedLink> {
    let heard = engine.heard_on(port, Instant::ZERO).into_iter().next()?;
    let link = DescribedLink {
        port,
        switch: heard.switch,
        its_port: heard.its_port,
        its_name: heard.name,
    };
    (heard.status == Status::Up).then_some(link)
}

fn describe(engine: &Engine, configured: Option<&Configured>, vlan: VlanId) -> Vec<u8> {
    let hosts: Vec<_> = engine.snapshot().host_ports().iter().collect();
    let links: Vec<_> = engine.neighbours().filter_map(|(port, _)| link_at(engine, port)).collect();
    let tree = engine.vids(vlan).map(|row| DescribedTree {
        pvid: row.pvid,
        pvid_port: row.pvid_port,
        root_switch: row.root_switch,
        forwarding: row.forwarding,
        main_ports: row.main_ports,
    });
    configured.map(|it| it.with(&hosts, &links, tree.as_ref())).unwrap_or_default()
}

impl ControlPlane {
    /// Applies the ports' options and snooping, and has the switch take part in LLDP and in surveys. The engine must
    /// have this configuration's settings. Taking down what is shut down is left to the caller.
    pub fn configure_options(&mut self, config: &FullConfig, now: Instant) {
        let those = |has: fn(&_) -> bool| -> PortSet {
            config
                .options
                .iter()
                .filter(|(_, options)| has(options))
                .map(|(&port, _)| port)
                .collect()
        };
        self.engine.snapshot_mut().set_isolated(those(|it| it.isolated));
        self.lacp.allow_fallback(those(|it| it.lacp_fallback));
        self.advance_lacp(now);
        self.configure_services(&config.options, &config.snooping, config.mac_limit, now);

        let port = |(&number, given): (&PortNumber, &crate::config::PortDevice)| {
            let options = config.port_options(number);
            PortIdentity {
                number,
                mode: if self.links.mirrors.contains(number) { Lldp::Off } else { options.lldp },
                name: options.name.unwrap_or_else(|| given.device.name().into()),
                description: options.description.unwrap_or_default(),
                vlan: config.settings.lead_of(number).and_then(|lead| lead.untagged),
            }
        };
        let identity = Identity {
            id: self.engine.id(),
            name: &config.settings.name,
            addresses: config
                .interfaces
                .iter()
                .flat_map(|it| &it.addresses)
                .map(|it| it.ip)
                .collect(),
            ports: config.devices.iter().map(port).collect(),
        };
        let around = &mut self.surroundings;
        around.lldp.configure(&identity, self.links.working(), now);
        around.configured = Some(Configured::of(&config.settings, &config.options));
        around.last_links.retain(|port, _| config.devices.contains_key(port));
    }

    /// A port's LLDP neighbours.
    pub fn lldp_rows(&self, port: PortNumber, now: Instant) -> Vec<LldpRow> {
        self.surroundings.lldp.rows(port, now)
    }

    /// Where a port's link leads, or led when it was last up.
    pub fn last_link(&self, port: PortNumber) -> Option<DescribedLink> {
        self.surroundings.last_links.get(&port).cloned()
    }

    /// Asks every switch to describe itself and its place in a VLAN's tree, and returns this switch's
    /// own description. `number` must differ from that of the last surveys.
    pub fn start_survey(&mut self, number: u32, vlan: VlanId, now: Instant) -> Vec<u8> {
        self.surroundings.surveyor.ask(number, vlan, self.engine.message_links(), now);
        describe(&self.engine, self.surroundings.configured.as_ref(), vlan)
    }

    /// The next answer to our survey, for [`Description::parse`](crate::protocols::survey::Description::parse).
    pub fn take_survey_answer(&mut self) -> Option<(SwitchId, Vec<u8>)> {
        self.surroundings.surveyor.take_answer()
    }

    /// Sends LLDP and one message of a survey, unless MTP has work.
    pub(super) fn tell_surroundings(
        &mut self,
        now: Instant,
        send: &mut impl FnMut(PortNumber, &[u8]),
    ) {
        if now < self.surroundings.wake_at() || self.engine.wake_at() <= now {
            return;
        }
        let Surroundings { lldp, surveyor, configured, .. } = &mut self.surroundings;
        lldp.poll_transmit(now, |port| self.links.addresses[port.index()], &mut *send);
        if surveyor.wake_at() <= now
            && let Some((port, message)) = surveyor
                .poll_transmit(now, |vlan| describe(&self.engine, configured.as_ref(), vlan))
        {
            self.engine.send_message(Carried::Survey, port, &message, &mut |port, frame| {
                for port in self.steering.egress(port, frame).iter() {
                    send(port, frame);
                }
            });
        }
    }
}
