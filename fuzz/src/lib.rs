//! The fuzz targets. Each is a function that takes any bytes, and panics if it finds a fault.
//!
//! | Target | What the bytes become |
//! |---|---|
//! | [`frames`], [`classic`], [`lacp`], [`bpdus`], [`lldp`], [`survey`] | Frames into the ports of a running switch. |
//! | [`snooping`], [`mrp`], [`backbone`], [`bulletins`] | The same, for multicast, registration and backbone services. |
//! | [`lies`] | Well-formed MTP frames from two neighbours that say anything. |
//! | [`config`], [`vlan_conf`], [`topology`] | A file. |
//! | [`request`] | Lines on the control socket. |
//! | [`memif()`] | What a memif peer says, and writes to the shared memory. |
//!
//! Start reading at `switch.rs`: one switch of `mtp-core`'s own control plane and bridge, with
//! made-up neighbours. The targets here and in `liar.rs` use it, and it uses none of them.
//! `files.rs` has the targets for files. `targets/` wraps each for libFuzzer, and `tests/seeded.rs`
//! runs them on seeded input without it.
//!
//! # Example
//!
//! To replay an input, call its target. A bad file must be refused without a panic:
//!
//! ```
//! let input = "port = [{ device = 'a', vlan = 5000 }]";
//! assert!(mtp_core::config::Config::from_toml(input, &Default::default()).is_err());
//! assert!(std::panic::catch_unwind(|| mtp_fuzz::config(input.as_bytes())).is_ok());
//! ```

#![warn(missing_docs)]

mod files;
mod liar;
mod memif;
mod services;
mod switch;

pub use files::{config, topology, vlan_conf};
pub use liar::lies;
pub use memif::{memif, peer as memif_peer};
pub use services::{backbone, bulletins, mrp, snooping};

use mtp_core::api::Request;
use mtp_core::control::trace;
use mtp_core::protocols::mtp::classic::Message;
use mtp_core::protocols::mtp::engine::Status;
use mtp_core::protocols::survey::Description;
use mtp_core::settings::Dialect;
use mtp_core::types::{MacAddr, PortSet, VlanId};
use std::time::Duration;
use switch::{FLOODS, MEMBERS, NEIGHBOUR, SPEAKS_STP, Switch, port};

/// Where a native MTP frame has the length of its elements, and where those begin.
const LENGTH_AT: usize = 16;
const MTP_HEADER: usize = 34;

// What a byte of choices says to `frames`.
const PORT_BITS: u8 = 0x07;
const WRAP_IN_MTP: u8 = 0x08;
const ADD_EPOCH: u8 = 0x10;

/// Splits the input into frames, each after a byte of choices and a byte of length.
fn pieces(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let ([choice, length], rest) = bytes.split_first_chunk()?;
        let piece;
        (piece, bytes) = rest.split_at(rest.len().min((*length).into()));
        Some((*choice, piece))
    })
}

/// How long the switch runs after a frame.
fn moment(choice: u8) -> Duration {
    Duration::from_millis([0, 1, 30, 1100][usize::from(choice >> 6)])
}

/// Any frame into any port: as it is, or as the elements of an MTP frame from the neighbour.
pub fn frames(bytes: &[u8]) {
    let mut switch = Switch::new();
    for (choice, piece) in pieces(bytes) {
        let at = port(choice & PORT_BITS);
        let mut writer = switch.writer(at);
        if choice & ADD_EPOCH != 0 {
            writer.epoch(switch.nonce(at));
        }
        let length = usize::from(writer.finish()[LENGTH_AT + 1]);
        let mut wrapped = [&writer.bytes()[..MTP_HEADER + length], piece].concat();
        wrapped[LENGTH_AT..LENGTH_AT + 2]
            .copy_from_slice(&((length + piece.len()) as u16).to_be_bytes());
        switch.receive(at, if choice & WRAP_IN_MTP == 0 { piece } else { &wrapped });
        switch.run_for(moment(choice));
    }
}

/// Any frame from a prototype, in either variant of the classic dialect.
pub fn classic(bytes: &[u8]) {
    let mut switch = Switch::new();
    for (choice, piece) in pieces(bytes) {
        let (at, dialect) =
            [(4, Dialect::Classic), (5, Dialect::ClassicMulti)][usize::from(choice & 1)];
        if let Ok(message) = Message::parse(piece, dialect) {
            assert_eq!(Message::parse(&message.payload(dialect), dialect), Ok(message));
        }
        let source = MacAddr::from_u64(NEIGHBOUR + u64::from(choice & 2));
        switch.receive(port(at), &[&[0xff; 6][..], &source.0, &[0x88, 0x50], piece].concat());
        switch.run_for(moment(choice));
    }
}

/// Any slow-protocol frame into a LAG's members, whose carriers come and go.
pub fn lacp(bytes: &[u8]) {
    const HEADER: [u8; 14] = [0x01, 0x80, 0xc2, 0, 0, 2, 2, 0, 0, 0, 0, 99, 0x88, 0x09];
    let mut switch = Switch::new();
    for (choice, piece) in pieces(bytes) {
        switch.receive(port(MEMBERS[usize::from(choice & 1)]), &[&HEADER, piece].concat());
        for (without, member) in (1..).zip(MEMBERS) {
            switch.control.set_carrier(port(member), choice >> 1 & 7 != without, switch.now);
        }
        switch.run_for(moment(choice));
        let lag_map = switch.control.snapshot().lag_map();
        let lag = lag_map.lag_of(port(MEMBERS[0])).expect("it is configured");
        assert!(
            (lag.active - lag_map.collecting).is_empty(),
            "a member sends, and does not collect"
        );
        let has_no_member = switch.control.engine().status(lag.lead) == Some(Status::NoMember);
        assert_eq!(has_no_member, lag.active.is_empty());
    }
}

/// Any BPDU into ports that flood them or speak spanning tree, and into a link, tagged or not.
pub fn bpdus(bytes: &[u8]) {
    const IEEE: [u8; 6] = [0x01, 0x80, 0xc2, 0, 0, 0];
    const CISCO: [u8; 6] = [0x01, 0, 0x0c, 0xcc, 0xcc, 0xcd];
    let mut switch = Switch::new();
    for (choice, piece) in pieces(bytes) {
        let at = port([SPEAKS_STP, FLOODS, 1, 6][usize::from(choice & 3)]);
        let is_cisco = choice & 4 != 0;
        let llc: &[u8] =
            if is_cisco { &[0xaa, 0xaa, 3, 0, 0, 0x0c, 1, 0x0b] } else { &[0x42, 0x42, 3] };
        let tag: &[u8] = if choice & 8 == 0 { &[] } else { &[0x81, 0, 0, 2] };
        let length = ((llc.len() + piece.len()) as u16).to_be_bytes();
        let source = [2, 0, 0, 0, 1, choice & 0x10];
        let destination = if is_cisco { CISCO } else { IEEE };
        switch.receive(at, &[&destination, &source, tag, &length, llc, piece].concat());
        switch.run_for(moment(choice));
        let row = switch.control.stp_row(port(SPEAKS_STP), switch.now).expect("it is configured");
        assert_eq!(row.root.as_deref(), Some("0/02:4d:54:50:00:00"), "a BPDU has moved the root");
        assert_eq!(switch.control.engine().status(port(2)), Some(Status::Up));
    }
}

/// Any line on the control socket. A trace is also carried out.
pub fn request(bytes: &[u8]) {
    for request in bytes.split(|&byte| byte == b'\n').flat_map(serde_json::from_slice::<Request>) {
        let text = serde_json::to_string(&request).expect("it can be written");
        assert_eq!(serde_json::from_str::<Request>(&text).ok().as_ref(), Some(&request));
        if let Request::Trace { port, mut start, length } = request {
            let Switch { control, fdb, .. } = Switch::new();
            let engine = control.engine();
            let ports: Vec<_> = PortSet::ALL.iter().filter_map(|it| engine.port_view(it)).collect();
            start.resize(length.into(), 0);
            trace(start, port, engine.snapshot(), fdb.handle(), &ports);
        }
    }
}

/// Any LLDP frame into a host port, a link and a LAG's member.
pub fn lldp(bytes: &[u8]) {
    const HEADER: [u8; 14] = [0x01, 0x80, 0xc2, 0, 0, 0x0e, 2, 0, 0, 0, 0, 99, 0x88, 0xcc];
    const MAX_NEIGHBOURS: usize = 16;
    let mut switch = Switch::new();
    for (choice, piece) in pieces(bytes) {
        let at = port([3, 3, 1, MEMBERS[1]][usize::from(choice & 3)]);
        // A chassis id, a port id and a time to live, so that the rest is read.
        let required = [2, 2, 7, piece.len() as u8, 4, 2, 7, b'p', 6, 2, 0, choice];
        let start: &[u8] = if choice & 4 == 0 { &required } else { &[] };
        switch.receive(at, &[&HEADER, start, piece].concat());
        switch.run_for(moment(choice));
        let rows = switch.control.lldp_rows(at, switch.now);
        assert!(rows.len() <= MAX_NEIGHBOURS && serde_json::to_string(&rows).is_ok());
        assert_eq!(switch.control.engine().status(port(1)), Some(Status::Up));
    }
}

/// Any message of a survey from a neighbour, while the switch has one of its own under way.
pub fn survey(bytes: &[u8]) {
    const ELEMENT: u8 = 28;
    let mut switch = Switch::new();
    let id = switch.control.engine().id();
    let own = switch.control.start_survey(0, VlanId::DEFAULT, switch.now);
    assert_eq!(Description::parse(id, &own).expect("it can read itself").links.len(), 2);
    let mut changed = own.clone();
    for (choice, piece) in pieces(bytes) {
        let at = port(1 + (choice & 1));
        let asker = MacAddr::from_u64(id.to_u64() + u64::from(choice & 2));
        switch.receive_element(
            at,
            ELEMENT,
            &[&[choice >> 2 & 3][..], &asker.0, &[0; 4], piece].concat(),
        );
        switch.run_for(moment(choice));
        while let Some((from, answer)) = switch.control.take_survey_answer() {
            _ = Description::parse(from, &answer);
        }
        changed[piece.len() % own.len()] = choice;
        _ = Description::parse(id, &changed);
    }
}
