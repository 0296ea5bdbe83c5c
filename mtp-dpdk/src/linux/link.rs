//! Reads and changes an interface by its index, which a renaming leaves alone.

use super::netlink::{self, ask, attribute, find, short, text, text_attribute, word};
use anyhow::{Context, Result, bail};
use mtp_core::types::MacAddr;
use nix::errno::Errno;

/// The size of an `ifinfomsg`, and the offsets of its fields. An `ifaddrmsg` and a `tcmsg` have
/// their index at the same offset.
const LINK_HEADER: usize = 16;
const HARDWARE_AT: usize = 2;
pub(super) const INDEX_AT: usize = 4;
pub(super) const FLAGS_AT: usize = 8;
pub(super) const CHANGED_FLAGS_AT: usize = 12;
/// The size of an `ifaddrmsg`, and the offset of its scope.
const ADDRESS_HEADER: usize = 8;
const SCOPE_AT: usize = 3;
/// The size of a `tcmsg`, and the offset of its parent.
const QDISC_HEADER: usize = 20;
const PARENT_AT: usize = 12;
const ROOT_QDISC: u32 = u32::MAX;
/// The attribute that holds a `tc_tbf_qopt`, and the offset of the rate in that.
const TCA_TBF_PARMS: u16 = 1;
const TBF_RATE_AT: usize = 8;

/// What the kernel says of an interface.
#[derive(Clone, Debug)]
pub struct Link {
    pub index: u32,
    pub name: String,
    altnames: Vec<String>,
    /// None unless it is an Ethernet interface.
    pub(super) address: Option<MacAddr>,
    pub(super) flags: i32,
    pub(super) mtu: u32,
    /// The index of the bridge, bond or the like that it is in.
    pub(super) master: Option<u32>,
    /// Its type, such as `veth`. A NIC has none.
    pub(super) kind: String,
    qdisc: String,
}

/// An `ifinfomsg` that sets the flags in `change` as they are in `flags`.
pub(super) fn header(index: u32, flags: i32, change: i32) -> Vec<u8> {
    [[0; 4], index.to_ne_bytes(), flags.to_ne_bytes(), change.to_ne_bytes()].concat()
}

impl Link {
    /// Finds an interface by its name or by one of its alternative names.
    pub fn find(name: &str) -> Result<Self> {
        let kind =
            if name.len() < libc::IFNAMSIZ { libc::IFLA_IFNAME } else { libc::IFLA_ALT_IFNAME };
        match Self::get(&[header(0, 0, 0), text_attribute(kind, name)].concat()) {
            Err(Errno::ENODEV) => bail!("there is no interface {name}; list them with: ip link"),
            other => other.with_context(|| format!("cannot look for the interface {name}")),
        }
    }

    /// Finds an interface by its index.
    pub fn at(index: u32) -> nix::Result<Self> {
        Self::get(&header(index, 0, 0))
    }

    fn get(request: &[u8]) -> nix::Result<Self> {
        let answers = ask(libc::RTM_GETLINK, 0, request)?;
        answers.first().and_then(|body| Self::parse(body)).ok_or(Errno::EBADMSG)
    }

    fn parse(body: &[u8]) -> Option<Self> {
        let attributes = body.get(LINK_HEADER..)?;
        let value = |kind| find(attributes, kind);
        let is_ethernet = short(body, HARDWARE_AT)? == libc::ARPHRD_ETHER;
        let address = value(libc::IFLA_ADDRESS).and_then(|bytes| bytes.try_into().ok());
        let altnames = netlink::attributes(value(libc::IFLA_PROP_LIST).unwrap_or_default());
        let info = value(libc::IFLA_LINKINFO).unwrap_or_default();
        Some(Self {
            index: word(body, INDEX_AT)?,
            name: text(value(libc::IFLA_IFNAME)?),
            altnames: altnames.map(|(_, name)| text(name)).collect(),
            address: address.filter(|_| is_ethernet).map(MacAddr),
            flags: word(body, FLAGS_AT)?.cast_signed(),
            mtu: word(value(libc::IFLA_MTU)?, 0)?,
            master: value(libc::IFLA_MASTER).and_then(|bytes| word(bytes, 0)),
            kind: find(info, libc::IFLA_INFO_KIND).map(text).unwrap_or_default(),
            qdisc: value(libc::IFLA_QDISC).map(text).unwrap_or_default(),
        })
    }

    /// Whether it has been set up. It may still have no carrier.
    pub fn is_up(&self) -> bool {
        self.flags & libc::IFF_UP != 0
    }

    pub fn is_tap(&self) -> bool {
        self.kind == "tun" && self.address.is_some()
    }

    /// Its name, and then its alternative names.
    pub fn names(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.name).chain(&self.altnames)
    }

    /// Whether it has an IPv4 address, and whether an IPv6 address other than its link-local one.
    pub(super) fn has_ip_addresses(&self) -> nix::Result<(bool, bool)> {
        let mut addresses = ask(libc::RTM_GETADDR, libc::NLM_F_DUMP, &[0; ADDRESS_HEADER])?;
        addresses.retain(|body| word(body, INDEX_AT) == Some(self.index));
        let of = |family: i32| addresses.iter().filter(move |body| i32::from(body[0]) == family);
        let has_ipv6 = of(libc::AF_INET6).any(|body| body[SCOPE_AT] != libc::RT_SCOPE_LINK);
        Ok((of(libc::AF_INET).next().is_some(), has_ipv6))
    }

    /// The bytes a second to which its qdisc holds it, if that is a shaper. It is 0 for a shaper
    /// whose rate depends on the frame's class.
    pub(super) fn shaped_rate(&self) -> Option<u64> {
        match self.qdisc.as_str() {
            "tbf" => Some(self.tbf_rate().unwrap_or(0).into()),
            "htb" | "hfsc" | "cake" | "netem" => Some(0),
            _ => None,
        }
    }

    fn tbf_rate(&self) -> Option<u32> {
        let qdiscs = ask(libc::RTM_GETQDISC, libc::NLM_F_DUMP, &[0; QDISC_HEADER]).ok()?;
        let root = qdiscs.iter().find(|body| {
            word(body, INDEX_AT) == Some(self.index) && word(body, PARENT_AT) == Some(ROOT_QDISC)
        })?;
        let options = find(root.get(QDISC_HEADER..)?, libc::TCA_OPTIONS)?;
        word(find(options, TCA_TBF_PARMS)?, TBF_RATE_AT)
    }
}

/// Sets or clears one `IFF_*` flag of an interface.
pub(super) fn set_flag(index: u32, flag: i32, on: bool) -> nix::Result<()> {
    ask(libc::RTM_SETLINK, 0, &header(index, if on { flag } else { 0 }, flag)).map(drop)
}

/// Sets an interface's MTU.
pub(super) fn set_mtu(index: u32, mtu: u32) -> nix::Result<()> {
    let request = [header(index, 0, 0), attribute(libc::IFLA_MTU, &mtu.to_ne_bytes())].concat();
    ask(libc::RTM_SETLINK, 0, &request).map(drop)
}
