//! What a restart of one switch costs.

use crate::keys;
use crate::support::*;

#[test]
fn a_switch_that_said_goodbye_needs_no_quarantine_and_one_that_was_killed_does() {
    for has_key in [false, true] {
        let lab = Test::built("link A:1 B:1\nhost a A:9\nhost b B:9");
        for switch in (0..2).filter(|_| has_key) {
            keys::give(&lab, switch, &["0123456789abcdef"]);
        }
        let lab = lab.started();
        for switch in 0..2 {
            lab.ctl(switch, "set timers.quarantine 10m");
        }
        for switch in [0, 1, 1, 1] {
            lab.restart(switch);
            for switch in 0..2 {
                lab.becomes(switch, 1, Status::Up);
            }
            eventually("hosts talk", || lab.pings(0, 1));
        }
        lab.signal(0, Signal::SIGKILL).unwrap();
        lab.becomes(1, 1, Status::Silent);
        lab.start([0]).unwrap();
        pause(700);
        assert_eq!([0, 1].map(|it| lab.port(it, 1).view.status), [Status::Quarantine; 2]);
    }
}

#[test]
fn a_switch_that_keeps_restarting_is_damped() {
    let lab = Test::up("link A:1 B:1\nhost a A:9\nhost b B:9");
    lab.ctl(0, "set timers.quarantine 10m");
    for _ in 0..5 {
        lab.restart(1);
        lab.becomes(0, 1, Status::Up);
    }
    lab.restart(1);
    pause(700);
    assert_eq!(lab.port(0, 1).view.status, Status::Quarantine);
}
