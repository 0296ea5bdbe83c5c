//! One switch of the real control plane and bridge, whose neighbours agree to whatever it says.

use mtp_core::config::{Flags, FullConfig, PortNumbers};
use mtp_core::control::ControlPlane;
use mtp_core::datapath::bridge::punt::Protocol;
use mtp_core::datapath::bridge::{Bridge, Burst, Counters, HeapFrame, Ingress};
use mtp_core::datapath::fdb::Fdb;
use mtp_core::datapath::meter::Meters;
use mtp_core::protocols::mtp::classic;
use mtp_core::protocols::mtp::engine::{Engine, Status};
use mtp_core::protocols::mtp::wire::{self, Heard, Hello, Message, PortState, Sender, Writer};
use mtp_core::types::{Instant, MacAddr, PortId, PortNumber, PortSet, SwitchId, VlanId};
use std::{cell::RefCell, collections::HashMap, sync::LazyLock, time::Duration};

/// The switch's own id.
pub const OURS: u64 = 2 << 40;
/// The neighbour on each port has this id, plus the port's number.
pub const NEIGHBOUR: u64 = OURS + 16;
/// How many ports it has.
pub const PORTS: usize = 15;
/// The ports of its LAG.
pub const MEMBERS: [u8; 2] = [8, 9];
/// Its ports toward old bridges.
pub const SPEAKS_STP: u8 = 10;
pub const FLOODS: u8 = 11;
/// Its ports that register, by MVRP and by GVRP. They may carry VLANs 2 and 5, which snoop.
pub const REGISTERING: [u8; 2] = [12, 13];
pub const GROUP_LIMIT: usize = 5;
/// The ports of two backbone services in VLAN 3, whose ids are 256 and 257.
pub const CUSTOMERS: [u8; 2] = [14, 15];
const MAC_LIMIT: usize = 200;
const ETHERNET_HEADER: usize = 14;
const MTP_HEADER: usize = 34;
/// The first elements of a relayed BPDU, of a hello's copy, of a survey's message and of a bulletin.
const LATER_KINDS: [u8; 4] = [23, 24, 28, 30];
const RARP: [u8; 2] = [0x80, 0x35];
const LONGEST_FRAME: usize = 1514;
/// No input keeps a switch at work for so many rounds without a pause.
const MAX_ROUNDS: usize = 5000;

static CONFIG: LazyLock<FullConfig> = LazyLock::new(|| {
    let text = "timers = { quarantine = '0s' }
        root = [{ id = 2 }]
        group = [{ vlans = '2-3' }]
        bridge = { mac_limit = 200 }
        vlan = [
            { ids = '1,4', unicast = 'shortest' },
            { ids = '2,5', snooping = true },
            { ids = 2, querier = ['192.0.2.9', 'fe80::9'] },
        ]
        mirror = [{ to = 7, vlans = 2 }]
        lag = [{ ports = [8, 9] }]
        port = [
            { device = 'a', vlan = 1, tagged = '2-5' },
            { device = 'b', tagged = '1-5', role = 'switch', tpid = 0x88a8, classes = 2 },
            { device = 'c', vlan = 1, tagged = '2-5', role = 'host', bpdu = 'guard' },
            { device = 'd', vlan = 5, dialect = 'classic' },
            { device = 'e', vlan = 5, dialect = 'classic-multi' },
            { device = 'f', vlan = 4, mode = 'tunnel', mac_limit = 3 },
            { device = 'g' },
            { device = 'h', vlan = 1, tagged = '2-5' },
            { device = 'i' },
            { device = 'j', vlan = 1, tagged = '2-5', role = 'host', bpdu = 'stp' },
            { device = 'k', tagged = '1-4', role = 'host' },
            { device = 'l', vlan = 2, tagged = 5, role = 'host', registration = 'mvrp', group_limit = 5 },
            { device = 'm', vlan = 5, tagged = 2, role = 'host', registration = 'gvrp', group_limit = 5 },
            { device = 'n', vlan = 3, role = 'host', mode = 'tunnel', isid = 256 },
            { device = 'o', vlan = 3, role = 'host', mode = 'tunnel', isid = 257 },
        ]";
    FullConfig::from_toml(text, &Flags::default(), &PortNumbers::new()).expect("it is valid")
});

thread_local! {
    /// They are large, and hold nothing between frames.
    static BRIDGE: RefCell<(Bridge<HeapFrame>, Counters)> = RefCell::default();
}

/// The port of this number, or for 0 the first.
pub fn port(number: u8) -> PortNumber {
    PortNumber::new(number).unwrap_or(PortNumber::MIN)
}

/// What the switch has last said on a port.
#[derive(Clone, Default)]
pub struct Said {
    pub hello: Vec<u8>,
    pub versions: HashMap<(VlanId, Option<SwitchId>), u64>,
    pub hosts_up_to: u64,
    /// How many hellos it has been answered with.
    answers: u32,
}

/// The switch under test, and what its neighbours have heard from it.
pub struct Switch {
    pub control: ControlPlane,
    pub fdb: Fdb,
    pub said: [Said; PORTS + 1],
    /// The ports whose neighbours answer its hellos.
    pub answering: PortSet,
    pub now: Instant,
    meters: Meters,
}

impl Switch {
    /// A switch whose links on ports 1 and 2 are up.
    pub fn new() -> Self {
        thread_local!(static STARTED: Switch = Switch::started());
        STARTED.with(|it| Self {
            control: it.control.clone(),
            fdb: Fdb::new(MAC_LIMIT, 1),
            said: it.said.clone(),
            meters: Meters::default(),
            ..*it
        })
    }

    fn started() -> Self {
        let engine =
            Engine::new(MacAddr::from_u64(OURS), CONFIG.settings.clone(), 1, Instant::ZERO);
        let mut switch = Self {
            control: ControlPlane::new(engine, Instant::ZERO),
            fdb: Fdb::new(MAC_LIMIT, 1),
            said: Default::default(),
            answering: PortSet::from_iter([port(1), port(2)]),
            now: Instant::ZERO,
            meters: Meters::default(),
        };
        switch.control.configure_stp(CONFIG.stp.clone(), Instant::ZERO);
        switch.control.configure_options(&CONFIG, Instant::ZERO);
        for at in 1..=PORTS as u8 {
            switch.control.set_carrier(port(at), true, Instant::ZERO);
        }
        switch.run_for(Duration::from_millis(400));
        assert_eq!(
            [1, 2].map(|at| switch.control.engine().status(port(at))),
            [Some(Status::Up); 2]
        );
        switch
    }

    /// Begins a frame from the port's neighbour.
    pub fn writer(&self, at: PortNumber) -> Writer {
        let id = PortId { switch: MacAddr::from_u64(NEIGHBOUR + u64::from(at.get())), port: at };
        Writer::new(id.switch, Sender { id, nonce: 1 })
    }

    /// The switch's half of a link's epoch, from its last hello.
    pub fn nonce(&self, at: PortNumber) -> u64 {
        wire::parse(&self.said[at.index()].hello).map_or(0, |(from, _)| from.nonce)
    }

    /// The neighbour's hello that matches the switch's last, after `change`.
    pub fn answer(&mut self, at: PortNumber, change: impl FnOnce(&mut Hello<'_>)) {
        let last = self.said[at.index()].hello.clone();
        let Ok((to, Message::Hello(hello))) = wire::parse(&last) else { return };
        self.said[at.index()].answers += 1;
        let sequence = self.said[at.index()].answers;
        let heard = [Heard { id: to.id, nonce: to.nonce }].into_iter().collect();
        let mut hello = Hello { state: PortState::Ready, sequence, heard, ..hello };
        change(&mut hello);
        let mut writer = self.writer(at);
        writer.hello(&hello);
        self.receive(at, writer.finish());
    }

    /// Has the neighbour on a link send one element, with the epoch before its value.
    pub fn receive_element(&mut self, at: PortNumber, kind: u8, value: &[u8]) {
        const LENGTH_AT: usize = 16;
        let value = [&self.nonce(at).to_be_bytes(), value].concat();
        let length = value.len() as u16;
        let mut frame = self.writer(at).finish()[..MTP_HEADER].to_vec();
        frame[LENGTH_AT..LENGTH_AT + 2].copy_from_slice(&(3 + length).to_be_bytes());
        self.receive(at, &[&frame[..], &[kind], &length.to_be_bytes(), &value].concat());
    }

    /// Passes a frame through the bridge, and what that traps to the control plane.
    /// Returns the ports that it has left by.
    pub fn receive(&mut self, at: PortNumber, frame: &[u8]) -> PortSet {
        let fdb = self.fdb.handle();
        let now = self.now;
        BRIDGE.with_borrow_mut(|(bridge, counters)| {
            let snapshot = self.control.snapshot();
            let meters = &self.meters;
            let from =
                Ingress { port: at, snapshot, table: fdb, counters, leased: true, meters, now };
            bridge.forward(&mut Burst::from_iter([HeapFrame::new(frame.into())]), &from);
            let is_from_hosts = snapshot.host_ports().contains(at);
            let mut exits = PortSet::EMPTY;
            bridge.flush(counters, |to, _| exits.insert(to));
            assert!(!(exits.contains(at) && is_from_hosts), "it went back out");
            for host in bridge.learn_events().drain(..) {
                self.control.handle_learn_event(host, fdb, now);
            }
            for frame in bridge.control_frames().drain(..) {
                _ = self.control.handle_frame(at, frame.bytes(), fdb, now);
            }
            exits
        })
    }

    /// Runs the control plane for this much simulated time.
    pub fn run_for(&mut self, time: Duration) {
        let end = self.now + time;
        let mut rounds = 0;
        loop {
            self.round();
            let due = self.control.wake_at();
            rounds = if due <= self.now { rounds + 1 } else { 0 };
            assert!(rounds < MAX_ROUNDS, "the control core spins");
            self.now = due.clamp(self.now, end);
            if due > end {
                return;
            }
        }
    }

    fn round(&mut self) {
        let fdb = self.fdb.handle();
        let now = self.now;
        let mut sent = Vec::new();
        self.control.advance(fdb, now);
        self.control.confirm(self.control.snapshot().generation());
        self.control.poll_transmit(fdb, now, |at, frame| sent.push((at, frame.to_vec())));
        while let Some(event) = self.control.poll_event() {
            assert!(!event.to_string().is_empty());
        }
        for (at, frame) in sent {
            self.overhear(at, frame);
        }
    }

    /// Whatever it has been told, all that it says must be readable.
    fn overhear(&mut self, at: PortNumber, mut frame: Vec<u8>) {
        let said = &mut self.said[at.index()];
        let dialect = CONFIG.settings.ports[at.index() - 1].dialect;
        let is_tagged = matches!(frame[12..14], [0x81, 0] | [0x88, 0xa8]);
        if is_tagged {
            frame.drain(12..16);
        }
        if matches!(Protocol::of(&frame), Some(Protocol::Stp | Protocol::Lldp))
            || frame[12..14] == RARP
        {
            return;
        }
        if Protocol::of(&frame) == Some(Protocol::Mrp) {
            return assert!(REGISTERING.contains(&at.get()), "a declaration on the wrong port");
        }
        if matches!(frame[12..14], [0x08, 0] | [0x86, 0xdd]) {
            return assert!(frame.len() <= LONGEST_FRAME && !CUSTOMERS.contains(&at.get()));
        }
        if Protocol::of(&frame) == Some(Protocol::Lacp) {
            assert!(MEMBERS.contains(&at.get()), "LACP on a port that is no member");
            return;
        }
        if frame.starts_with(&MacAddr::BROADCAST.0) {
            assert!(
                frame.len() <= LONGEST_FRAME
                    && classic::Message::parse(&frame[ETHERNET_HEADER..], dialect).is_ok()
            );
            return;
        }
        match wire::parse(&frame).expect("a frame of its own").1 {
            Message::Hello(_) => {
                said.hello.clone_from(&frame);
                if self.answering.contains(at) {
                    self.answer(at, |_| {});
                }
            }
            Message::Records { records, .. } => {
                let heads = records.map(|record| record.expect("a record of its own").head);
                said.versions.extend(heads.map(|head| ((head.tree, head.route), head.version)));
            }
            Message::Hosts { span, .. } => said.hosts_up_to = span.up_to.max(said.hosts_up_to),
            Message::Unknown => {
                assert!(LATER_KINDS.contains(&frame[MTP_HEADER]), "it does not know its own frame")
            }
        }
    }
}
