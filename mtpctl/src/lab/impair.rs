//! Gives a cable loss or delay. It needs no netem, which some kernels lack.
//!
//! nftables takes frames out as they leave each end. To be delayed they go to a tap, from which a
//! process of ours sends them on.

use super::{Lab, Node, probe::Tap, system};
use anyhow::{Context, Result, ensure};
use mtp_core::topology::End;
use nix::libc;
use nix::sys::socket::{self, MsgFlags, sockopt};
use serde::{Deserialize, Serialize};
use std::io::{BufRead, BufReader, Read};
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::{Duration, Instant};
use std::{fs, process::Stdio, sync::mpsc, thread};

const LONGEST_DELAY: Duration = Duration::from_secs(10);
/// The most frames on their way in one direction. The tap drops any more.
const MAX_HELD: usize = 16_384;
const LONGEST_FRAME: usize = 1 << 16;
/// The mark of a frame that has been delayed already.
const DELAYED: u32 = 0x6d74;
/// Loss is drawn in so many parts.
const PARTS: f64 = 1e6;

/// What a cable does to the frames in each direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Impairment {
    pub loss_percent: f64,
    pub delay_seconds: f64,
}

/// Reads `5%`, or `5`.
pub(super) fn percent(text: &str) -> Result<f64, String> {
    let number = text.trim().trim_end_matches('%').parse().ok();
    number.filter(|it| (0.0..=100.0).contains(it)).ok_or("give a share from 0% to 100%".into())
}

fn tap_name(interface: &str) -> String {
    format!("late-{interface}")
}

impl Lab {
    /// Impairs the cable at this port, in the place of any earlier impairment.
    pub(super) fn impair(&self, end: End, loss_percent: f64, delay: Duration) -> Result<()> {
        ensure!(delay <= LONGEST_DELAY, "the longest delay is {} s", LONGEST_DELAY.as_secs());
        for (node, interface) in self.cable(end)? {
            self.end_impairment(node, &interface)?;
            let impairment = Impairment { loss_percent, delay_seconds: delay.as_secs_f64() };
            fs::write(
                self.file(node, &format!("{interface}.impaired")),
                serde_json::to_string(&impairment)?,
            )?;
            let kept = ((1.0 - loss_percent / 100.0) * PARTS).round();
            let mut rules = format!("meta mark {DELAYED} accept;");
            if kept < PARTS {
                rules += &format!(" numgen random mod {PARTS} >= {kept} fwd to lo;");
            }
            if !delay.is_zero() {
                self.start_delay(node, &interface, delay)?;
                rules += &format!(" fwd to \"{}\";", tap_name(&interface));
            }
            let chain = format!("type filter hook egress device {interface} priority 1; {rules}");
            let table = format!("table netdev impair_{interface} {{ chain out {{ {chain} }}; }}");
            system::feed(self.command(node, "nft").args(["-f", "-"]), &table)?;
        }
        Ok(())
    }

    fn start_delay(&self, node: Node, interface: &str, delay: Duration) -> Result<()> {
        let mut command = self.command(node, std::env::current_exe()?);
        command.args(["lab", "delay", interface, &humantime::format_duration(delay).to_string()]);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped());
        let said = self.detach(node, &mut command)?.stderr.context("it has no output")?;
        let line = BufReader::new(said).lines().next().transpose()?.unwrap_or_default();
        ensure!(line == "ready", "cannot delay frames: {line}");
        Ok(())
    }

    pub(super) fn impairment(&self, node: Node, interface: &str) -> Option<Impairment> {
        serde_json::from_slice(&fs::read(self.file(node, &format!("{interface}.impaired"))).ok()?)
            .ok()
    }

    pub(super) fn end_impairment(&self, node: Node, interface: &str) -> Result<()> {
        if fs::remove_file(self.file(node, &format!("{interface}.impaired"))).is_ok() {
            let table = format!("table netdev impair_{interface}");
            system::feed(
                self.command(node, "nft").args(["-f", "-"]),
                &format!("add {table}; delete {table}"),
            )?;
            // That ends its process. There is none if there was no delay.
            _ = system::ip(
                Some(&self.namespace(node)),
                [format!("link delete {}", tap_name(interface))],
            );
        }
        Ok(())
    }
}

/// Makes a tap that lasts as long as the file. It takes no offloads, so the kernel finishes each frame.
#[allow(unsafe_code)]
fn open_tap(name: &str) -> Result<fs::File> {
    let file =
        fs::File::options().read(true).write(true).open("/dev/net/tun").context("/dev/net/tun")?;
    let mut request = [0_u8; size_of::<libc::ifreq>()];
    ensure!(name.len() < libc::IFNAMSIZ, "{name} is too long a name");
    request[..name.len()].copy_from_slice(name.as_bytes());
    let flags = (libc::IFF_TAP | libc::IFF_NO_PI) as u16;
    request[libc::IFNAMSIZ..][..size_of::<u16>()].copy_from_slice(&flags.to_ne_bytes());
    // SAFETY: the kernel reads and writes one `ifreq` there.
    nix::errno::Errno::result(unsafe {
        libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr())
    })?;
    Ok(file)
}

/// Sends on an interface what comes to its tap, that much later. It ends when the tap is deleted.
pub(super) fn delay(interface: &str, delay: Duration) -> Result<()> {
    let name = tap_name(interface);
    let mut tap = open_tap(&name)?;
    system::ip(
        None,
        ["addrgenmode none", "mtu 10100 arp off up"].map(|it| format!("link set {name} {it}")),
    )?;
    let out = OwnedFd::from(Tap::open(interface)?);
    socket::setsockopt(&out, sockopt::Mark, &DELAYED)?;
    socket::setsockopt(&out, sockopt::RcvBuf, &0)?;
    let (held, due) = mpsc::sync_channel::<(Instant, Vec<u8>)>(MAX_HELD);
    thread::spawn(move || {
        for (time, frame) in due {
            thread::sleep(time.saturating_duration_since(Instant::now()));
            _ = socket::send(out.as_raw_fd(), &frame, MsgFlags::empty());
        }
    });
    eprintln!("ready");
    let mut frame = vec![0; LONGEST_FRAME];
    while let Ok(length) = tap.read(&mut frame) {
        held.send((Instant::now() + delay, frame[..length].into()))?;
    }
    Ok(())
}
