//! A real control plane behind one of the load's ports, so that the switch takes that port for a link.

use super::{frames, rings::Port, workload::Workload};
use anyhow::Result;
use mtp_core::config::{Config, Flags};
use mtp_core::control::ControlPlane;
use mtp_core::datapath::bridge::{Bridge, Burst, Counters, HeapFrame, Ingress};
use mtp_core::datapath::fdb::Fdb;
use mtp_core::datapath::meter::Meters;
use mtp_core::protocols::mtp::engine::{Engine, Status};
use mtp_core::types::{Instant, MacAddr, PortNumber};
use std::time::Duration;

/// Its clock goes on by this much with each step, and stands still during the turns.
pub const STEP: Duration = Duration::from_millis(1);
const LINK: PortNumber = PortNumber::MIN;

pub struct Neighbour {
    control: ControlPlane,
    table: Fdb,
    now: Instant,
}

impl Neighbour {
    /// It has learnt every host of its side.
    pub fn new(side: usize, workload: Workload) -> Result<Self> {
        let text =
            "port = [{ device = 'a', vlan = 10 }, { device = 'b', vlan = 10, role = 'host' }]
            [bridge]\nadvert_rate = 100000000\n[timers]\nhello = '500ms'\n";
        let mut settings = Config::from_toml(text, &Flags::default())?.settings;
        if workload.shortest {
            settings.shortest = settings.vlans();
        }
        let hosts = settings.ports[1].number;
        let mut now = Instant::ZERO;
        let engine =
            Engine::new(MacAddr::from_u64(2 << 40 | side as u64), settings, side as u64, now);
        let mut control = ControlPlane::new(engine, now);
        for port in [LINK, hosts] {
            control.set_carrier(port, true, now);
        }
        let table = Fdb::new(workload.hosts as usize, 1);
        control.advance(table.handle(), now);
        let meters = Meters::default();
        let mut bridge = Bridge::default();
        let counters = Counters::default();
        for host in (0..workload.hosts_per_side()).map(|host| frames::host(side, host)) {
            let snapshot = control.snapshot();
            let table = table.handle();
            let frame = HeapFrame::new(host.repeat(10));
            let from = Ingress {
                port: hosts,
                snapshot,
                table,
                counters: &counters,
                leased: true,
                meters: &meters,
                now,
            };
            bridge.forward(&mut Burst::from_iter([frame]), &from);
            for host in bridge.learn_events().drain(..) {
                control.handle_learn_event(host, table, now);
            }
            now = now + Duration::from_micros(1);
        }
        Ok(Self { control, table, now })
    }

    /// Returns whether its link is up, and it has nothing more to say.
    pub fn step(&mut self, port: &mut Port) -> Result<bool> {
        self.now = self.now + STEP;
        let control = &mut self.control;
        let fdb = self.table.handle();
        let now = self.now;
        let mut result = Ok(());
        port.receive(|frame, length| _ = control.handle_frame(LINK, &frame[..length], fdb, now));
        control.advance(fdb, now);
        control.confirm(control.snapshot().generation());
        control.poll_transmit(fdb, now, |at, frame| {
            if at == LINK && result.is_ok() {
                result = port.send_other(frame);
            }
        });
        let engine = control.engine();
        result.map(|()| engine.status(LINK) == Some(Status::Up) && engine.is_quiet())
    }
}
