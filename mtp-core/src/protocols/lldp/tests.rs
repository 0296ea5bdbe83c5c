use super::{Agent, Identity, PortIdentity, agent::MAX_NEIGHBOURS, pdu::Pdu};
use crate::datapath::bridge::DropReason;
use crate::settings::Lldp;
use crate::text::from_hex;
use crate::types::{Instant, MacAddr, PortNumber, PortSet, VlanId};
use std::time::Duration;

const PORT: PortNumber = PortNumber::MIN;

fn at(seconds: u64) -> Instant {
    Instant::ZERO + Duration::from_secs(seconds)
}

fn configure(agent: &mut Agent, name: &str, mode: Lldp, now: Instant) {
    let vlan = Some(VlanId::DEFAULT);
    let port =
        PortIdentity { number: PORT, mode, name: name.into(), description: String::new(), vlan };
    let addresses = vec![[192, 0, 2, 1].into()];
    let identity = Identity { id: MacAddr::from_u64(1), name: "s", addresses, ports: vec![port] };
    agent.configure(&identity, PortSet::ALL, now);
}

fn agent() -> Agent {
    let mut agent = Agent::new();
    configure(&mut agent, "p", Lldp::Both, at(0));
    agent
}

fn sent(agent: &mut Agent, now: Instant) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    agent.poll_transmit(now, |_| MacAddr::from_u64(2), |_, frame| frames.push(frame.to_vec()));
    frames
}

fn neighbour(id: u8, time_to_live: u16) -> Vec<u8> {
    let pdu =
        Pdu { chassis_id: vec![7, id], port_id: vec![7, b'x'], time_to_live, ..Pdu::default() };
    pdu.frame(MacAddr::from_u64(3))
}

#[test]
fn a_frame_has_these_bytes() {
    let expected =
        "0180c200000e 000000000002 88cc  0207 04 000000000001  0402 05 70  0602 0079  0a01 73";
    let end = "0e04 00040004  100c 05 01 c0000201 01 00000000 00  fe06 0080c201 0001  0000";
    let frame = sent(&mut agent(), at(0)).remove(0);
    assert!(
        frame.starts_with(&from_hex(expected).unwrap()) && frame.ends_with(&from_hex(end).unwrap())
    );
    assert_eq!(Pdu::parse(&frame).unwrap().frame(MacAddr::from_u64(2)), frame);
}

#[test]
fn a_new_link_and_a_new_neighbour_each_get_four_quick_frames() {
    let mut agent = agent();
    let mut times = Vec::new();
    for second in 0..80 {
        if second == 40 || second == 50 {
            agent.handle_frame(PORT, &neighbour(1, 120), at(second)).unwrap();
        }
        times.extend(sent(&mut agent, at(second)).iter().map(|_| second));
    }
    assert_eq!(times, [0, 1, 2, 3, 33, 40, 41, 42, 43, 73]);
}

#[test]
fn neighbours_are_bounded_and_go_when_they_say() {
    let mut agent = agent();
    for id in 0..MAX_NEIGHBOURS as u8 {
        agent.handle_frame(PORT, &neighbour(id, 10 + u16::from(id)), at(0)).unwrap();
    }
    assert_eq!(agent.handle_frame(PORT, &neighbour(99, 120), at(0)), Err(DropReason::LldpPoliced));
    agent.handle_frame(PORT, &neighbour(5, 0), at(1)).unwrap();
    assert_eq!([1, 10, 25].map(|now| agent.rows(PORT, at(now)).len()), [15, 14, 0]);
    agent.handle_frame(PORT, &neighbour(99, 120), at(1)).unwrap();
}

#[test]
fn a_port_takes_back_its_old_name() {
    let mut agent = agent();
    let mut said = |name, mode| {
        configure(&mut agent, name, mode, at(0));
        let pdus = sent(&mut agent, at(0)).into_iter().map(|frame| Pdu::parse(&frame).unwrap());
        pdus.map(|pdu| format!("{} {}", pdu.port_text(), pdu.time_to_live)).collect::<Vec<_>>()
    };
    assert_eq!(said("q", Lldp::Both), ["p 0", "q 121"]);
    assert_eq!(said("q", Lldp::Receive), ["q 0"]);
    assert_eq!(said("q", Lldp::Off), [""; 0]);
}
