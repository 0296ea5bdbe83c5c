//! Keeps the kernel's own network stack off a port.

use super::firewall::Firewall;
use super::link::{self, Link};
use std::fs;

/// What we have done to an interface, so that the kernel neither talks nor listens on it.
#[derive(Debug, Default)]
pub struct Silence {
    stopped_arp: bool,
    stopped_ipv6: bool,
    firewall: Option<Firewall>,
}

fn ipv6_sysctl(link: &Link) -> String {
    format!("/proc/sys/net/ipv6/conf/{}/disable_ipv6", link.name)
}

pub fn is_ipv6_on(link: &Link) -> bool {
    fs::read_to_string(ipv6_sysctl(link)).is_ok_and(|value| value.trim() == "0")
}

impl Silence {
    /// Turns IPv6 and ARP off, and drops IP packets. Left alone, the kernel would send IPv6
    /// solicitations, answer ARP and deliver broadcasts. Returns a warning if it still listens.
    pub fn impose(&mut self, link: &Link) -> Option<String> {
        let mut warning = None;
        if is_ipv6_on(link) {
            let name = &link.name;
            match fs::write(ipv6_sysctl(link), "1") {
                Ok(()) => self.stopped_ipv6 = true,
                Err(error) => {
                    warning = Some(format!(
                        "this machine still speaks IPv6 on {name} ({error}); \
                         run: sysctl net/ipv6/conf/{name}/disable_ipv6=1"
                    ));
                }
            }
        }
        if link.flags & libc::IFF_NOARP == 0 {
            self.stopped_arp |= link::set_flag(link.index, libc::IFF_NOARP, true).is_ok();
        }
        if self.firewall.is_none() {
            match Firewall::raise(link.index) {
                Ok(firewall) => self.firewall = Some(firewall),
                Err(error) => {
                    return Some(format!(
                        "IP packets from {} can reach this machine's own sockets, since nftables \
                         refused our rule ({error}); that needs CAP_NET_ADMIN, and Linux 5.12 \
                         with nf_tables",
                        link.name
                    ));
                }
            }
        }
        warning
    }

    /// Undoes it. Returns whether ARP is on now: someone else may have turned it off.
    pub fn lift(&mut self, link: &Link) -> bool {
        self.firewall = None;
        let stopped_arp = std::mem::take(&mut self.stopped_arp);
        if std::mem::take(&mut self.stopped_ipv6) {
            _ = fs::write(ipv6_sysctl(link), "0");
        }
        link.flags & libc::IFF_NOARP == 0
            || stopped_arp && link::set_flag(link.index, libc::IFF_NOARP, false).is_ok()
    }
}
