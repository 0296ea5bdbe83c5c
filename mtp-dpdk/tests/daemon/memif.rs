//! Our memif driver, against DPDK's, against itself, and against a peer that misbehaves.

use crate::support::*;
use mtp_fuzz::memif_peer::{BUFFER, Field, MEMORY, Message, Peer, Ring, SLOTS};
use mtp_perf::process::Process;
use std::path::PathBuf;

/// Hosts a and b are on Linux interfaces, and port 3 is to be a memif.
const WITH_MEMIF: &str = "host a S:1\nhost b S:2\nhost c S:3";
/// Host b is behind another program, which stands in for switch T.
const THROUGH_A_PEER: &str = "host a S:1\nhost x S:2\nhost b T:1";

fn socket(lab: &Test) -> PathBuf {
    lab.file(Node::Switch(0), "memif")
}

fn device(lab: &Test, arguments: &str) -> String {
    format!("net_memif0,socket={},socket-abstract=no,{arguments}", socket(lab).display())
}

fn server(arguments: &str) -> Test {
    let lab = Test::built(WITH_MEMIF);
    lab.set_device(0, 3, &device(&lab, &format!("role=server{arguments}")));
    lab.set(0, 3, "role = 'host'");
    lab.started()
}

fn good_client(lab: &Test, secret: &str) -> Peer {
    let client = Peer::connect(&socket(lab), secret, |_, _| {}).unwrap();
    lab.becomes(0, 3, Status::Hosts);
    client
}

/// A client and host a must each get the other's broadcast. The client's takes twelve slots.
#[track_caller]
fn talks(lab: &Test, client: &mut Peer) {
    let tap = Tap::on_host(lab, 0).unwrap();
    let mut frame = [&[0xff; 6][..], &[2, 0, 0, 0, 0, 9], &[0x88, 0xb5]].concat();
    frame.resize(1500, 0);
    client.send(&frame);
    eventually("the client's frame arrives", || !tap.arrivals().is_empty());
    client.receive();
    tap.send(MacAddr::BROADCAST, 1).unwrap();
    eventually("the host's frame arrives", || {
        client.receive().iter().any(|frame| frame[12..14] == [0x88, 0xb5])
    });
}

#[track_caller]
fn says(lab: &Test, words: &str) {
    eventually(words, || lab.ctl(0, "--json show ports").contains(words));
}

#[test]
fn a_client_needs_the_secret_and_a_free_interface() {
    let lab = server(",secret=sesame");
    says(&lab, "no client has connected");
    let refusal = |secret| Peer::connect(&socket(&lab), secret, |_, _| {}).err().unwrap();
    assert_eq!(refusal("sesam"), "the client's secret is wrong or missing");
    says(&lab, "the client's secret is wrong");
    let mut client = good_client(&lab, "sesame");
    assert_eq!(refusal("sesame"), "interface 0 has a client already");
    talks(&lab, &mut client);
}

#[test]
#[cfg(target_endian = "little")]
fn a_wrong_handshake_is_refused_with_its_cause() {
    let lab = server("");
    type Edit = fn(&mut Message);
    let cases: [(usize, Edit, &str); 9] = [
        (0, |it| it.bytes[4] = 7, "id=7, which no port has"),
        (0, |it| it.bytes[8] = 1, "mode is not Ethernet"),
        (0, |it| it.bytes.truncate(100), "has 100 bytes"),
        (1, |it| it.files.clear(), "a region has no file"),
        (2, |it| it.bytes[2] = 5, "region 5 came out of turn"),
        (3, |it| it.bytes[10] = 1, "a ring is outside"),
        (3, |it| it.bytes[8] = 64, "cookie"),
        (4, |it| it.bytes[12] = 15, "over 2^14 slots"),
        (5, |it| it.bytes[0] = 99, "unknown type 99"),
    ];
    for (which, edit, cause) in cases {
        let edit = |number, message: &mut Message| {
            if number == which {
                edit(message);
            }
        };
        let said = Peer::connect(&socket(&lab), "", edit).err().unwrap();
        assert!(said.contains(cause), "{said}");
    }
    talks(&lab, &mut good_client(&lab, ""));
}

#[test]
fn a_descriptor_outside_the_memory_or_an_overrun_costs_only_frames() {
    let lab = server("");
    let mut client = good_client(&lab, "");
    let wrong = [([0, 2], [60, 0]), ([0, 1], [60, MEMORY - 59]), ([0, 1], [u32::MAX, BUFFER])];
    for (slot, (short, long)) in (0..).zip(wrong) {
        client.describe(Ring::ToServer, slot, short, long);
    }
    client.advance(3);
    eventually("three errors", || lab.port(0, 3).drops.get("rx-error") == Some(&3));
    client.advance(SLOTS + 5);
    eventually("one more", || lab.port(0, 3).drops.get("rx-error") == Some(&4));
    talks(&lab, &mut client);
}

#[test]
fn a_broken_ring_costs_the_link_until_the_next_client() {
    let lab = server("");
    type Harm = fn(&Peer);
    let cases: [(Harm, &str); 4] = [
        (|it| it.set(Ring::ToClient, Field::Head, 10 * SLOTS), "more than its size apart"),
        (
            |it| {
                for slot in 0..SLOTS {
                    it.describe(Ring::ToClient, slot, [0, 1], [8, BUFFER]);
                }
            },
            "is tiny",
        ),
        (|it| it.memory.set_len(0).unwrap(), "has shrunk"),
        (
            |it| {
                for slot in 0..SLOTS {
                    it.describe(Ring::ToClient, slot, [0, 1], [BUFFER, MEMORY]);
                }
            },
            "outside the shared memory",
        ),
    ];
    for (harm, cause) in cases {
        let mut client = good_client(&lab, "");
        client.receive();
        harm(&client);
        assert_eq!(lab.broadcast(0)[1], 1);
        let said = client.hear().err().unwrap();
        assert!(said.contains(cause), "{said}");
        says(&lab, cause);
    }
    talks(&lab, &mut good_client(&lab, ""));
}

#[test]
fn a_client_that_reads_neither_frames_nor_interrupts_holds_up_no_other_port() {
    let lab = server("");
    let client = good_client(&lab, "");
    // One more write to this eventfd would block.
    let interrupt = &client.interrupts[Ring::ToClient as usize];
    interrupt.write(1).unwrap();
    interrupt.read().unwrap();
    interrupt.write(u64::MAX - 1).unwrap();
    let tap = Tap::on_host(&lab, 0).unwrap();
    for number in 0..100 {
        tap.send(MacAddr::BROADCAST, number).unwrap();
    }
    assert!(lab.pings(0, 1));
    eventually("its drops are counted", || lab.port(0, 3).drops["tx-full"] > 0);
}

#[test]
fn a_client_that_makes_its_interrupts_slow_loses_its_link() {
    use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
    use std::os::fd::AsFd;
    let lab = server("");
    let mut client = good_client(&lab, "");
    let interrupt = client.interrupts[Ring::ToClient as usize].as_fd();
    let copies = [(); 300].map(|()| interrupt.try_clone_to_owned().unwrap());
    let epolls = [(); 300].map(|()| Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).unwrap());
    for epoll in &epolls {
        for copy in &copies {
            epoll.add(copy, EpollEvent::new(EpollFlags::EPOLLIN, 0)).unwrap();
        }
    }
    let tap = Tap::on_host(&lab, 0).unwrap();
    eventually("it is cut off", || {
        tap.send(MacAddr::BROADCAST, 0).unwrap();
        client.receive();
        lab.port(0, 3).view.reason.contains("waking the peer takes too long")
    });
}

#[test]
fn a_server_that_is_removed_frees_its_socket_at_once() {
    let lab = server("");
    let _client = good_client(&lab, "");
    lab.without_loss(|| _ = lab.ctl(0, "unset port 3"));
    assert!(!socket(&lab).exists());
    // An abstract name is free only when the socket is closed.
    for _ in 0..5 {
        lab.ctl(0, "set port 3 device net_memif0,role=server,socket=again role host");
        says(&lab, "no client has connected");
        lab.ctl(0, "unset port 3");
        assert!(!lab.shell(Node::Switch(0), "cat /proc/net/unix").contains("@again"));
    }
    lab.ctl(0, &format!("set port 3 device {} role host", device(&lab, "role=server")));
    talks(&lab, &mut good_client(&lab, ""));
}

#[test]
fn a_switch_that_sleeps_asks_for_interrupts_and_one_that_polls_does_not() {
    let lab = server("");
    assert_eq!(good_client(&lab, "").get(Ring::ToServer, Field::Flags), 0);
    let [control, forwarding] = cores();
    lab.add_to_dpdk(0, &format!("control_core = {control}\nforwarding_cores = [{forwarding}]"));
    lab.restart(0);
    let mut client = good_client(&lab, "");
    assert_eq!(client.get(Ring::ToServer, Field::Flags), 1);
    talks(&lab, &mut client);
}

#[test]
fn two_switches_carry_chains_over_several_queues() {
    let lab = Test::built("link S:1 T:1\nhost a S:2\nhost b T:2");
    for (switch, arguments) in ["role=server", "role=client,bsize=200"].into_iter().enumerate() {
        lab.set_device(switch, 1, &device(&lab, &format!("{arguments},secret=s")));
        lab.set(switch, 1, "queues = 2");
    }
    lab.started().transfer(0, 1, Lab::address(1).into());
}

/// Starts S with a memif for its port 2. Returns the lab, in which T is not started.
fn before_a_peer(arguments: &str) -> Test {
    let lab = Test::built(THROUGH_A_PEER);
    lab.set_device(0, 2, &device(&lab, arguments));
    lab.set(0, 2, "role = 'host'");
    // The peer's packet socket would pass offloaded segments on as they are.
    lab.shell(Node::Host(2), "ethtool -K eth0 tx off");
    lab.start([0]).unwrap();
    lab
}

#[test]
fn dpdks_driver_is_a_peer_in_either_role_with_chains_queues_and_zero_copy() {
    let cases = [
        ("role=server", "role=client", 1),
        ("role=server", "role=client,bsize=512", 2),
        ("role=server", "role=client,zero-copy=yes", 1),
        ("role=client", "role=server", 1),
    ];
    for (ours, theirs, queues) in cases {
        let lab = before_a_peer(&format!("{ours},secret=s"));
        let mut testpmd = lab.command(Node::Switch(1), "dpdk-testpmd");
        let core = cores()[1];
        testpmd.arg(format!("--lcores=0@{core},1@{core}"));
        testpmd.args(["--no-pci", "--no-huge", "--no-shconf", "--no-telemetry", "-m128"]);
        testpmd.arg("--single-file-segments");
        testpmd.arg(format!("--vdev={}", device(&lab, &format!("{theirs},secret=s"))));
        testpmd.arg(format!("--vdev=net_af_packet0,iface=eth1,qpairs={queues}"));
        testpmd.args([
            "--",
            "--total-num-mbufs=8192",
            "--stats-period=100",
            "--disable-link-check",
        ]);
        testpmd.args([format!("--rxq={queues}"), format!("--txq={queues}")]);
        let log = lab.file(Node::Switch(1), "log");
        let peer = Process::start(&mut testpmd, &log).unwrap();
        eventually(theirs, || lab.pings(0, 2));
        lab.transfer(0, 2, Lab::address(2).into());
        lab.transfer(2, 0, Lab::address(0).into());
        drop(peer);
        lab.becomes(0, 2, Status::NoCarrier);
    }
}

#[test]
#[ignore = "it needs VPP: see CONTRIBUTING.md"]
fn vpps_driver_is_a_peer_in_either_role() {
    let cases = [
        ("role=server", "slave no-zero-copy buffer-size 512"),
        ("role=server", "slave"),
        ("role=server", "slave rx-queues 2 tx-queues 2"),
        ("role=client", "master"),
        ("role=client,bsize=512", "master"),
    ];
    let plugins = std::env::var("VPP_PLUGINS").map(|it| format!("path {it}")).unwrap_or_default();
    for (mode, (ours, theirs)) in
        ["polling", "interrupt"].iter().flat_map(|it| cases.map(|case| (it, case)))
    {
        // VPP joins the two switches' memif ports.
        let lab = Test::built("host a S:1\nhost x S:2\nhost b T:1\nhost y T:2");
        let mut setup = String::new();
        for switch in 0..2 {
            let socket = lab.file(Node::Switch(switch), "memif");
            let socket = socket.display();
            let device = format!("net_memif0,socket={socket},socket-abstract=no,secret=s,{ours}");
            lab.set_device(switch, 2, &device);
            lab.set(switch, 2, "role = 'switch'");
            setup += &format!(
                "create memif socket id {0} filename {socket}
                create interface memif id 0 socket-id {0} secret s {theirs}
                set interface l2 bridge memif{0}/0 1
                set interface state memif{0}/0 up\n",
                switch + 1
            );
        }
        lab.start_all().unwrap();
        let file = |name| lab.file(Node::Host(1), name);
        std::fs::write(file("setup"), setup).unwrap();
        let mut vpp = lab.command(Node::Host(1), "sh");
        vpp.args(["-c", "mount -t tmpfs vpp /dev/shm && exec vpp \"$0\""]).arg(format!(
            "unix {{ nodaemon nosyslog runtime-dir {} startup-config {} cli-listen {} }}
            plugins {{ {plugins} plugin default {{ disable }} plugin memif_plugin.so {{ enable }} }}",
            file("vpp").display(),
            file("setup").display(),
            file("cli").display(),
        ));
        let _vpp = Process::start(&mut vpp, &file("log")).unwrap();
        eventually(theirs, || lab.pings(0, 2));
        for interface in ["memif1/0", "memif2/0"] {
            let mut vppctl = lab.command(Node::Host(1), "vppctl");
            vppctl.arg("-s").arg(file("cli")).args(["set interface rx-mode", interface, mode]);
            assert_eq!(succeed(&mut vppctl), "");
        }
        lab.transfer(0, 2, Lab::address(2).into());
    }
}
