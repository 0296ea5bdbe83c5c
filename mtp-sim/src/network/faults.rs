//! What can happen to a network.

use super::{Network, Node, switch::Input};
use mtp_core::control::ControlPlane;
use mtp_core::protocols::mtp::engine::Engine;
use mtp_core::settings::Settings;
use mtp_core::topology::{End, Topology};
use mtp_core::types::{MacAddr, PortSet};
use std::time::Duration;

/// The first of the addresses that ports get. No switch or host has one like it.
const PORT_ADDRESSES: u64 = 0x0a << 40;

/// How a cable fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    /// Both ends lose carrier.
    Carrier,
    /// Only the end that is named loses carrier.
    CarrierHere,
    /// Frames are lost both ways, and both ends keep their carrier.
    Silent,
    /// Frames toward the end that is named are lost.
    OneWay,
}

/// Something that is done to a network. Switches and hosts go by their index in the topology.
#[derive(Clone, Debug)]
pub enum Fault {
    /// The cable at this port fails.
    Cut(End, Cut),
    /// The cable at this port works again.
    Mend(End),
    /// A switch loses power. Its neighbours lose carrier.
    PowerOff(usize),
    /// A switch stops, and its ports keep their carrier. Its neighbours hear silence.
    Crash(usize),
    /// A switch starts with no memory, even if it was running.
    Start(usize),
    /// A switch's control core stops for this long. The forwarding side goes on until its lease
    /// ends.
    Pause(usize, Duration),
    /// A switch's clock runs at this many percent of true time.
    Clock(usize, u64),
    /// A switch gets new settings.
    Configure(usize, Box<Settings>),
    /// A port is drained, or with false, put back into use.
    Drain(End, bool),
    /// A foreign hub joins the first port's cable to the second's.
    Hub(End, End),
    /// Takes every cable off the port's hub.
    Split(End),
    /// Two hosts change places, and neither port loses carrier.
    Swap(usize, usize),
}

/// What can happen to a port at its own switch, while the far end keeps its carrier.
#[derive(Clone, Copy, Debug)]
pub(crate) enum PortFault {
    /// The operator takes it down.
    Down,
    DeviceGone,
    /// Its device refuses one frame, as if its link were down.
    SendFailure,
    /// It gets a device and is brought up, if it was out of service.
    Restore,
}

impl Network {
    /// Makes a fault happen now.
    ///
    /// # Panics
    /// If the fault names a switch or a port that the topology lacks.
    pub fn apply(&mut self, fault: Fault) {
        self.trace_fault(&fault);
        let here = match fault {
            Fault::Swap(host, _) => self.topology.hosts[host].at.switch,
            Fault::Cut(end, _)
            | Fault::Mend(end)
            | Fault::Drain(end, _)
            | Fault::Hub(end, _)
            | Fault::Split(end) => end.switch,
            Fault::PowerOff(switch) | Fault::Crash(switch) | Fault::Start(switch) => switch,
            Fault::Pause(switch, _) | Fault::Clock(switch, _) | Fault::Configure(switch, _) => {
                switch
            }
        };
        let links_before = self.watched_links(here);
        self.is_applying = true;
        match fault {
            Fault::Cut(end, how) => self.set_cable(end, Some(how)),
            Fault::Mend(end) => self.set_cable(end, None),
            Fault::PowerOff(_) | Fault::Crash(_) => {
                self.stop(here, matches!(fault, Fault::PowerOff(_)))
            }
            Fault::Start(_) => self.start(here),
            Fault::Pause(_, time) => {
                self.switches[here].paused_until = self.now + time;
                self.switches[here].hellos.clear();
            }
            Fault::Clock(_, percent) => {
                self.switches[here].clock.set_rate(percent.max(1), self.now);
                self.wake(here, self.now);
            }
            Fault::Configure(_, settings) => {
                self.switches[here].settings = *settings;
                self.give(here, Input::Configure);
            }
            Fault::Drain(end, drained) => self.give(here, Input::Drain(end.port, drained)),
            Fault::Hub(end, other) => {
                let segment = self.wires.plugs[self.wires.plug(other)].segment;
                self.regroup(end, |_| segment);
                self.regroup(other, |_| segment);
            }
            Fault::Swap(a, b) => self.swap_hosts(a, b),
            Fault::Split(end) => self.regroup(end, |plug| plug / 2),
        }
        self.is_applying = false;
        self.count_links(self.watched_links(here) - links_before);
        self.follow_border();
    }

    fn set_cable(&mut self, end: End, cut: Option<Cut>) {
        let near = self.wires.plug(end);
        for plug in [near, near ^ 1] {
            let state = &mut self.wires.plugs[plug];
            let is_near = plug == near;
            state.carrier =
                !(cut == Some(Cut::Carrier) || cut == Some(Cut::CarrierHere) && is_near);
            state.deaf = cut == Some(Cut::Silent) || cut == Some(Cut::OneWay) && is_near;
            self.report_carrier(plug);
        }
    }

    fn regroup(&mut self, end: End, segment: impl Fn(usize) -> usize) {
        let plugs = self.wires.segments[self.wires.plugs[self.wires.plug(end)].segment].clone();
        for &plug in plugs.iter() {
            self.wires.move_cable(plug, segment(plug));
        }
        for &plug in plugs.iter() {
            self.report_carrier(plug);
        }
    }

    fn stop(&mut self, switch: usize, dark: bool) {
        self.switches[switch].stop();
        self.stop_bridge(switch);
        for (_, plug) in self.wires.ports[switch].clone() {
            self.wires.plugs[plug].dark = dark;
            self.report_carrier(plug ^ 1);
        }
    }

    fn start(&mut self, index: usize) {
        self.stop(index, false);
        if self.topology.is_old(index) {
            return self.start_bridge(index);
        }
        let switch = &mut self.switches[index];
        let id = Topology::switch_id(index);
        let now = switch.clock.read(self.now);
        let mut engine = Engine::new(id, switch.settings.clone(), self.random.u64(..), now);
        (self.prepare)(&mut engine);
        let mut control = ControlPlane::new(engine, now);
        control.configure_stp(switch.stp.clone(), now);
        control.configure_beats(switch.beat, PortSet::EMPTY, now);
        switch.control = Some(Box::new(control));
        if switch.services.is_some() {
            self.give(index, Input::Configure);
        }
        for (port, _) in self.wires.ports[index].clone() {
            self.attach(End { switch: index, port });
        }
    }

    /// Gives a port a device, with an address of its own.
    fn attach(&mut self, end: End) {
        let address = PORT_ADDRESSES | (end.switch as u64) << 8 | u64::from(end.port.get());
        self.give(end.switch, Input::Attach(end.port, MacAddr::from_u64(address)));
        self.report_carrier(self.wires.plug(end));
    }

    pub(crate) fn apply_to_port(&mut self, end: End, fault: PortFault) {
        self.note(|network| format!("** {fault:?} {}", network.topology.end_name(end)));
        let out_of_service = &mut self.switches[end.switch].out_of_service;
        match fault {
            PortFault::Down => {
                out_of_service.insert(end.port);
                self.give(end.switch, Input::Down(end.port, true));
            }
            PortFault::DeviceGone => {
                out_of_service.insert(end.port);
                self.give(end.switch, Input::Detach(end.port));
            }
            PortFault::SendFailure => self.give(end.switch, Input::SendFailure(end.port)),
            PortFault::Restore if out_of_service.contains(end.port) => {
                out_of_service.remove(end.port);
                self.attach(end);
                self.give(end.switch, Input::Down(end.port, false));
            }
            PortFault::Restore => {}
        }
    }

    pub(crate) fn is_out_of_service(&self, end: End) -> bool {
        self.switches[end.switch].out_of_service.contains(end.port)
    }

    fn report_carrier(&mut self, plug: usize) {
        if let Node::Port(end) = self.wires.plugs[plug].node {
            let up = self.wires.has_carrier(plug);
            self.give(end.switch, Input::Carrier(end.port, up));
            if self.topology.is_old(end.switch) {
                self.with_bridge(end.switch, |bridge| bridge.set_carrier(end.port, up));
            }
        }
    }
}
