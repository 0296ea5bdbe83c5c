use super::message::{Message, Query, Wish};
use crate::datapath::groups::Group;
use crate::text::from_hex;
use crate::types::MacAddr;
use internet_checksum::checksum;
use std::time::Duration;

const SENDER: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);

/// An IGMP message to all hosts, with its checksums filled in.
fn igmp(hex: &str) -> Vec<u8> {
    let mut body = from_hex(&hex.replace(' ', "")).unwrap();
    let sum = checksum(&body);
    body[2..4].copy_from_slice(&sum);
    let mut header =
        [0x45, 0, 0, 20 + body.len() as u8, 0, 0, 0, 0, 1, 2, 0, 0, 10, 0, 0, 1, 224, 0, 0, 1];
    let sum = checksum(&header);
    header[10..12].copy_from_slice(&sum);
    [&[1, 0, 0x5e, 0, 0, 1][..], &SENDER.0, &[8, 0], &header, &body, &[0xaa; 9]].concat()
}

fn query(hex: &str) -> (Duration, Option<(u8, Duration)>) {
    let Ok(Message::Query(query, SENDER)) = Message::parse(&igmp(hex)) else { panic!("{hex}") };
    (query.response, query.pace)
}

#[test]
fn each_version_of_a_query_gives_its_times() {
    let seconds = Duration::from_secs;
    assert_eq!(query("1100 0000 00000000"), (seconds(10), None));
    assert_eq!(query("11c8 0000 00000000"), (seconds(20), None));
    assert_eq!(query("1189 0000 00000000 0b7d0000"), (seconds(20), Some((3, seconds(125)))));
    assert_eq!(query("110a 0000 00000000 02ff0000"), (seconds(1), Some((2, seconds(31_744)))));
    for unanswered in ["1164 0000 00000000 0200", "1164 0000 00000000 027d0001 0a000001"] {
        assert!(Message::parse(&igmp(unanswered)).is_err());
    }
}

#[test]
fn our_queries_read_back() {
    for (source, group) in [("192.0.2.1", "239.129.2.3"), ("fe80::1", "ff05::1:3")] {
        for group in [None, group.parse().ok()] {
            let query = Query {
                source: source.parse().unwrap(),
                group,
                response: Duration::from_secs(10),
                pace: Some((2, Duration::from_secs(256))),
            };
            let mut frame = query.encode(SENDER);
            assert_eq!(Message::parse(&frame), Ok(Message::Query(query, SENDER)));
            *frame.last_mut().unwrap() ^= 1;
            assert!(Message::parse(&frame).is_err());
        }
    }
}

#[test]
fn each_record_of_a_report_is_a_join_or_a_leave() {
    let report = igmp(
        "2200 0000 0000 0007  04000000 ef000001  03000000 ef000002  01010001 ef000003 0a000001 00000000
         06000001 ef000004 0a000001  05000000 ef000005  09000000 ef000006  04000000 e00000fb"
            .replace('\n', "")
            .as_str(),
    );
    let wishes = [(1, Wish::Join), (2, Wish::Leave), (3, Wish::Join), (4, Wish::Leave)];
    let wishes = wishes.map(|(last, wish)| (Group::of_ip([239, 0, 0, last].into()).unwrap(), wish));
    assert_eq!(Message::parse(&report), Ok(Message::Report(wishes.into())));
    assert!(Message::parse(&igmp("2200 0000 0000 0002  04000000 ef000001")).is_err());
}
