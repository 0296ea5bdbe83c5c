//! The targets for snooping, registration, backbone services and bulletins.

use crate::switch::{CUSTOMERS, FLOODS, GROUP_LIMIT, NEIGHBOUR, OURS, REGISTERING, Switch, port};
use crate::{moment, pieces};
use internet_checksum::checksum;
use mtp_core::protocols::mtp::engine::Status;
use mtp_core::types::{MacAddr, PortSet, VlanId};

const SOURCE: [u8; 6] = [2, 0, 0, 0, 0, 99];

/// Lets the switch run. Whatever it has heard, its links stay up, and its limits hold.
fn run_and_check(switch: &mut Switch, choice: u8) {
    switch.run_for(moment(choice));
    let control = &switch.control;
    assert_eq!([1, 2].map(|at| control.engine().status(port(at))), [Some(Status::Up); 2]);
    for at in REGISTERING.map(port) {
        let row = control.registration_row(at).expect("it is configured");
        let allowed = &control.engine().settings().port(at).expect("it is configured").vlans;
        let is_open = |&vlan: &VlanId| control.snapshot().open_ports(vlan).contains(at);
        assert!((1..=5).filter_map(VlanId::new).filter(is_open).all(|it| allowed.contains(it)));
        assert!(row.declared.is_subset_of(allowed));
        assert!(row.groups.len().max(control.groups_on(at)) <= GROUP_LIMIT);
    }
}

/// Fills in a checksum, if the bytes have room for it.
fn sealed(mut bytes: Vec<u8>, at: usize, pseudo_header: &[u8]) -> Vec<u8> {
    if bytes.len() >= at + 2 {
        bytes[at..at + 2].fill(0);
        let sum = checksum(&[pseudo_header, &bytes].concat());
        bytes[at..at + 2].copy_from_slice(&sum);
    }
    bytes
}

fn igmp(message: &[u8], sender: u8) -> Vec<u8> {
    let [high, low] = (20 + message.len() as u16).to_be_bytes();
    let header = vec![0x45, 0, high, low, 0, 0, 0, 0, 1, 2, 0, 0, 192, 0, 2, sender, 224, 0, 0, 1];
    [&[8, 0][..], &sealed(header, 10, &[]), &sealed(message.into(), 2, &[])].concat()
}

fn mld(message: &[u8], sender: u8) -> Vec<u8> {
    let addresses = [0xfe80 << 112 | u128::from(sender), 0xff02 << 112 | 1].map(u128::to_be_bytes);
    let length = message.len() as u16;
    let pseudo_header = [addresses.as_flattened(), &length.to_be_bytes(), &[0, 58]].concat();
    let start = [&[0x86, 0xdd, 0x60, 0, 0, 0][..], &(length + 8).to_be_bytes(), &[0, 1]].concat();
    let message = sealed(message.into(), 2, &pseudo_header);
    [&start, addresses.as_flattened(), &[58, 0, 5, 2, 0, 0, 1, 0], &message].concat()
}

/// Any IGMP or MLD message with the right checksums, or any IP packet, into host ports and a link.
pub fn snooping(bytes: &[u8]) {
    let mut switch = Switch::new();
    for (choice, piece) in pieces(bytes) {
        let at = [REGISTERING[0], REGISTERING[1], 1, FLOODS][usize::from(choice & 3)];
        let tag: &[u8] = if REGISTERING.contains(&at) { &[] } else { &[0x81, 0, 0, 2] };
        let (to, mut packet) = match choice & 4 {
            0 => ([1, 0, 0x5e, 0, 0, 1], igmp(piece, choice & 0x10)),
            _ => ([0x33, 0x33, 0, 0, 0, 1], mld(piece, choice & 0x10)),
        };
        if choice & 8 != 0 {
            packet.splice(2.., piece.iter().copied());
        }
        switch.receive(port(at), &[&to, &SOURCE, tag, &packet].concat());
        run_and_check(&mut switch, choice);
    }
}

/// Any declaration of VLANs or of groups, in both encodings.
pub fn mrp(bytes: &[u8]) {
    let mut switch = Switch::new();
    for (choice, piece) in pieces(bytes) {
        let is_of_groups = choice >> 1 & 1;
        let to = [1, 0x80, 0xc2, 0, 0, 0x21 - is_of_groups];
        let start = match choice & 1 {
            0 => vec![0x88, 0xf5 + is_of_groups],
            _ => [&(5 + piece.len() as u16).to_be_bytes()[..], &[0x42, 0x42, 3, 0, 1]].concat(),
        };
        let at = port(REGISTERING[usize::from(choice & 1)]);
        switch.receive(at, &[&to[..], &SOURCE, &start, piece].concat());
        run_and_check(&mut switch, choice);
    }
}

/// Any frame from a customer, and any wrapped one from the backbone. None may leave its service.
pub fn backbone(bytes: &[u8]) {
    let mut switch = Switch::new();
    for (choice, piece) in pieces(bytes) {
        let mut barred = PortSet::from_iter(CUSTOMERS.map(port));
        let exits = if choice & 2 == 0 {
            switch.receive(port(CUSTOMERS[usize::from(choice & 1)]), piece)
        } else {
            if let [_, 0, 1, service @ ..2, ..] = *piece {
                barred.remove(port(CUSTOMERS[usize::from(service)]));
            }
            let group = [1, 0x1e, 0x83, 0, 1, choice & 1];
            let to = if choice & 4 == 0 { MacAddr::from_u64(OURS).0 } else { group };
            let edge = [2, 0, 0, 0, 1, choice & 0x18];
            let tags = [0x81, 0, 0, 3, 0x88, 0xe7];
            switch.receive(port(FLOODS), &[&to, &edge, &tags, piece].concat())
        };
        assert!((exits & barred).is_empty(), "a frame has left its service");
        run_and_check(&mut switch, choice);
    }
}

/// Any post from a neighbour, in its own name or in ours.
pub fn bulletins(bytes: &[u8]) {
    const ELEMENT: u8 = 30;
    let mut switch = Switch::new();
    for (number, (choice, piece)) in (0_u64..).zip(pieces(bytes)) {
        let (topic, text) = piece.split_at(piece.len().min(1));
        let origin = if choice & 2 == 0 { NEIGHBOUR + u64::from(choice & 4) } else { OURS };
        let number = if choice & 0x10 == 0 { number } else { !number >> (choice & 1) };
        let life = if choice & 8 == 0 { [0xff; 2] } else { [0, 20] };
        let post =
            [topic, &MacAddr::from_u64(origin).0, &number.to_be_bytes(), &life, text].concat();
        switch.receive_element(
            port(1 + (choice & 1)),
            ELEMENT,
            if choice & 0x20 == 0 { &post } else { piece },
        );
        run_and_check(&mut switch, choice);
    }
}
