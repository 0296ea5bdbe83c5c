//! Isolated ports.

use crate::support::*;

#[test]
fn hosts_on_isolated_ports_reach_all_but_each_other() {
    let lab = Test::built("link A:1 B:1\nhost a A:7\nhost b A:8\nhost router A:9\nhost far B:9");
    let lab = lab.started();
    let hosts = Hosts::of(&lab);
    for host in 0..4 {
        let others: Vec<usize> = (0..4).filter(|&other| other != host).collect();
        hosts.reaches(host, &frame(ALL, station(host as u64), &[], 46), &others);
    }
    for port in [7, 8] {
        lab.ctl(0, &format!("set port {port} isolated true"));
    }
    let between = |from, to| frame(station(to), station(from), &[], 46);
    hosts.reaches(0, &between(0, 1), &[]);
    hosts.reaches(1, &between(1, 0), &[]);
    hosts.reaches(0, &between(0, 2), &[2]);
    hosts.reaches(3, &between(3, 1), &[1]);
    hosts.reaches(0, &between(0, 77), &[2, 3]);
    hosts.reaches(0, &frame(ALL, station(0), &[], 46), &[2, 3]);
    hosts.reaches(2, &frame(ALL, station(2), &[], 46), &[0, 1, 3]);
    assert_eq!(lab.port(0, 7).drops["isolated"], 1);
    assert!(
        lab.ctl(0, &format!("trace 7 --to {}", station(1))).contains("both ports are isolated")
    );
    lab.ctl(0, "unset port 8 isolated");
    hosts.reaches(0, &between(0, 1), &[1]);
}
