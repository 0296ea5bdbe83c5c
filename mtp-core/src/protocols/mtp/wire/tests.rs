//! Tests of the wire format, against literal bytes.

use super::*;
use crate::types::{Role, Root, RootId, Vid, VlanId, VlanSet};
use std::time::Duration;

// These bytes are the format: a neighbour of another release sends and expects them.
const HELLO: &str = "034d54500000 020000000a07 8850 4d 01 0030 020000000001 07 00 1111111111111111
    01 0014 00 04 00000009 000186a0 0001 0000000000000000
    02 000f 020000000002 03 2222222222222222
    03 0004 0001 0003";
const RECORDS: &str =
    "034d54500000 020000000a07 8850 4d 01 005f 020000000001 07 00 1111111111111111
    05 0008 2222222222222222
    06 003c 000a 0000000000000005 0000000000000004 07 00000002
        01 00000003 0001 020000000009 02 0207
        01 020000000001 00000006 0001 020000000009 01 01
    07 0012 0014 0000000000000002 0000000000000003";

fn bytes(hex: &str) -> Vec<u8> {
    let digits: String = hex.split_whitespace().collect();
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

fn port_id(switch: u64, port: u8) -> PortId {
    PortId { switch: MacAddr::from_u64(2 << 40 | switch), port: PortNumber::new(port).unwrap() }
}

fn sender() -> Sender {
    Sender { id: port_id(1, 7), nonce: 0x1111_1111_1111_1111 }
}

fn writer() -> Writer {
    Writer::new(MacAddr([2, 0, 0, 0, 10, 7]), sender())
}

fn vid(cost: u32, ports: &[u8]) -> Vid {
    Vid::new(Root::new(RootId::new(1).unwrap(), port_id(9, 1).switch), cost, ports).unwrap()
}

#[test]
fn a_hello_has_these_bytes() {
    let hello = Hello {
        role: Role::Auto,
        state: PortState::Ready,
        sequence: 9,
        interval: Duration::from_millis(100),
        untagged: VlanId::new(1),
        groups: 0,
        heard: [Heard { id: port_id(2, 3), nonce: 0x2222_2222_2222_2222 }].into_iter().collect(),
        vlans: VlanList::encode(&"1-3".parse().unwrap()),
        name: b"",
        tpid: USUAL_TPID,
        shortest: VlanList::default(),
        freshness: None,
    };
    let mut out = writer();
    let frame = bytes(HELLO);
    out.hello(&hello);
    assert_eq!(out.finish(), frame);
    let (from, Message::Hello(read)) = parse(&frame).unwrap() else { panic!("not a hello") };
    assert_eq!((from, read), (sender(), hello));
}

#[test]
fn records_have_these_bytes() {
    let body =
        Some(Body { ack_wanted: true, claim: true, joined: true, flush: 2, ..Body::default() });
    let full = RecordHead { tree: VlanId::new(10).unwrap(), route: None, version: 5, ack: 4, body };
    let bare =
        RecordHead { tree: VlanId::new(20).unwrap(), route: None, version: 2, ack: 3, body: None };
    let dead = DeadPrefix { prefix: vid(0, &[1]), declarer: sender().id.switch, sequence: 6 };
    let mut out = writer();
    let frame = bytes(RECORDS);
    out.epoch(0x2222_2222_2222_2222);
    out.record(&full, &[vid(3, &[2, 7])], &[dead]);
    out.record(&bare, &[], &[]);
    assert_eq!(out.finish(), frame);

    let (_, Message::Records { nonce, records }) = parse(&frame).unwrap() else { panic!() };
    let records: Vec<_> = records.map(Result::unwrap).collect();
    assert_eq!((nonce, records[0].head, records[1].head), (0x2222_2222_2222_2222, full, bare));
    assert!(records[0].offers().eq([vid(3, &[2, 7])]) && records[0].dead().eq([dead]));
}

#[test]
fn the_largest_record_fits_a_frame() {
    let long = vid(0, &[255; 32]);
    let dead = [DeadPrefix { prefix: long, declarer: sender().id.switch, sequence: 0 }; MAX_DEAD];
    let body = Some(Body { group: 1, ..Body::default() });
    let mut out = writer();
    out.epoch(1);
    let room = out.room();
    let head = RecordHead {
        tree: VlanId::DEFAULT,
        route: Some(MacAddr::BROADCAST),
        version: 1,
        ack: 0,
        body,
    };
    out.record(&head, &[long; MAX_OFFERS], &dead);
    assert_eq!(room - out.room(), Writer::record_size(&[long; MAX_OFFERS], &dead));
}

#[test]
fn scattered_vlans_travel_as_a_bitmap() {
    let odd: VlanSet = VlanSet::all().iter().step_by(2).collect();
    assert_eq!(VlanList::encode(&odd).decode(), odd);
}

#[test]
fn unknown_elements_are_passed_over_and_other_versions_refused() {
    let mut frame = bytes(&format!("{HELLO} 63 0002 abcd"));
    frame[17] += 5;
    assert!(matches!(parse(&frame), Ok((_, Message::Hello(_)))));
    frame[15] = 2;
    assert_eq!(parse(&frame).unwrap_err(), WireError::Version(2));
    frame[14] = 3;
    assert_eq!(parse(&frame).unwrap_err(), WireError::Foreign);
}

#[test]
fn damaged_frames_are_refused_or_read_within_the_limits() {
    let mut random = fastrand::Rng::with_seed(3);
    for original in [bytes(HELLO), bytes(RECORDS)] {
        assert!((0..original.len()).all(|length| parse(&original[..length]).is_err()));
        for _ in 0..50_000 {
            let mut frame = original.clone();
            for _ in 0..3 {
                frame[random.usize(14..original.len())] = random.u8(..);
            }
            match parse(&frame) {
                Ok((_, Message::Records { records, .. })) => records.flatten().for_each(|record| {
                    assert!(record.offers().count() <= MAX_OFFERS);
                    assert!(record.dead().count() <= MAX_DEAD);
                }),
                Ok((_, Message::Hello(hello))) => assert!(hello.vlans.decode().len() <= 4094),
                _ => {}
            }
        }
    }
}

#[test]
fn the_largest_hellos_fit_a_frame() {
    let odd = VlanList::encode(&VlanSet::all().iter().step_by(2).collect());
    let Ok((_, Message::Hello(small))) = parse(bytes(HELLO).leak()) else { panic!() };
    let heard = small.heard[0];
    let freshness = Some(Freshness { life: 1, count: 1, challenge: 1, echoes: [1; 16].into() });
    let hello = Hello { vlans: odd.clone(), tpid: 0x88a8, freshness, ..small };
    let speakers: ArrayVec<u32, MAX_SPEAKERS> = [1; MAX_SPEAKERS].into();
    let border = Some(BorderInfo { heard: speakers.clone(), sent: speakers, ..Default::default() });
    let address = MacAddr(*writer().finish()[6..].first_chunk().unwrap());
    let extras = Extras { mtu: Some(1), boot: Some(1), border, address, ..Extras::default() };

    let mut link = writer();
    link.hello(&Hello { name: &[b'x'; 64], shortest: odd, ..hello.clone() });
    link.extras(&Extras {
        welcomes_back: true,
        root_boots: [(heard.id.switch, 1); MAX_ROOT_BOOTS].into(),
        reads_tails: true,
        beats: Some(BeatInfo {
            allowance: hello.interval,
            wanted: hello.interval,
            agreed: hello.interval,
            sends: true,
            watches: true,
            is_lag: true,
            forgives: true,
        }),
        ..extras.clone()
    });
    assert_eq!(link.room(), 0);

    let range = (VlanId::DEFAULT, VlanId::DEFAULT);
    let roots = [(range, vid(0, &[]).root()); MAX_RANGES].into();
    let extras = Extras { roots, defers: [range; MAX_RANGES].into(), ..extras };
    let hello = Hello { heard: [heard; MAX_HEARD].into(), ..hello };
    let mut segment = writer();
    segment.hello(&hello);
    segment.extras(&extras);
    let mut copy = writer();
    copy.copy(&segment, VlanId::DEFAULT);
    assert!(copy.room() > 0);
    assert_eq!(parse_copy(copy.finish()), Ok(Some((VlanId::DEFAULT, hello))));
    assert_eq!(Extras::parse(copy.bytes()), Ok(extras));
    assert!(matches!(parse(copy.bytes()), Ok((_, Message::Unknown))));
}
