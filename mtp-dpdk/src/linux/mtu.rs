//! Derives a port's MTU from its interface's, which both the operator and we may change.

use super::link::{self, Link};
use anyhow::{Context, Result};
use mtp_core::datapath::bridge::BACKBONE_ROOM;
use mtp_core::settings::DEFAULT_MTU;

/// The largest MTU that a port takes from its interface. Every buffer must hold such a frame.
pub const MAX_MTU: u16 = 10_000;
/// The least MTU of a link between switches.
const MTP_NEEDS: u16 = 1280;
/// The bytes of three VLAN tags. Linux allows a frame one tag of 802.1Q's past the MTU, and no
/// other.
const THREE_TAGS: u32 = 12;
/// The same, with a backbone's wrapping.
const WRAPPED: u32 = THREE_TAGS + BACKBONE_ROOM as u32;

/// One interface's MTU.
#[derive(Debug)]
pub struct Mtu {
    /// The port's MTU in the configuration.
    wanted: Option<u16>,
    /// The interface's MTU as we last saw or set it.
    seen: u32,
    /// The same without our room for tags.
    own: u32,
    /// What it was before we raised it. None once the operator has set another.
    before: Option<u32>,
}

impl Mtu {
    /// Raises the interface's MTU if that is less than the one wanted.
    pub fn take(link: &Link, wanted: Option<u16>) -> Result<Self> {
        let mut this = Self { wanted, seen: link.mtu, own: link.mtu, before: None };
        let usual = u32::from(DEFAULT_MTU);
        match wanted.map(u32::from) {
            Some(wanted) if link.mtu < wanted => {
                this.raise(link, wanted)
                    .with_context(|| format!("{} refuses an MTU of {wanted}", link.name))?;
                this.own = wanted;
            }
            // A switch that was killed has left its room for tags behind.
            None if [usual + THREE_TAGS, usual + WRAPPED].contains(&link.mtu) => this.own = usual,
            _ => {}
        }
        Ok(this)
    }

    /// The port's MTU.
    pub fn of_port(&self) -> u16 {
        self.own.min(self.wanted.unwrap_or(MAX_MTU).into()) as u16
    }

    /// Takes in the interface's MTU as it is now.
    pub fn follow(&mut self, link: &Link) {
        if link.mtu != self.seen {
            *self = Self { wanted: self.wanted, seen: link.mtu, own: link.mtu, before: None };
        }
    }

    /// Raises the interface's MTU so that the longest frame fits with stacked tags. Returns a
    /// warning if the interface refuses.
    pub fn make_room_for_tags(&mut self, link: &Link) -> Option<String> {
        self.make_room(link, THREE_TAGS, "with stacked tags")
    }

    /// The same for a frame that a backbone edge has wrapped.
    pub fn make_room_for_wrapping(&mut self, link: &Link) -> Option<String> {
        self.make_room(link, WRAPPED, "with a backbone header")
    }

    fn make_room(&mut self, link: &Link, room: u32, which: &str) -> Option<String> {
        let needed = u32::from(self.of_port()) + room;
        let name = &link.name;
        (self.seen < needed && self.raise(link, needed).is_err())
            .then(|| format!("{name} refuses an MTU of {needed}, so long frames {which} are lost"))
    }

    fn raise(&mut self, link: &Link, mtu: u32) -> nix::Result<()> {
        link::set_mtu(link.index, mtu)?;
        self.before.get_or_insert(self.seen);
        self.seen = mtu;
        Ok(())
    }

    /// Says why the interface's MTU does not suit the port, if it does not.
    pub fn warning(&self, name: &str) -> Option<String> {
        let has = format!("{name} has an MTU of {}", self.own);
        match self.wanted {
            Some(wanted) if self.own < wanted.into() => Some(format!(
                "{has}, below the {wanted} that is configured; run: ip link set {name} mtu {wanted}"
            )),
            None if self.own > MAX_MTU.into() => {
                Some(format!("{has}, and a port carries at most {MAX_MTU}"))
            }
            None if self.own < MTP_NEEDS.into() => Some(format!(
                "{has}; a switch link needs {MTP_NEEDS}, and a port whose hellos do not fit stays blocked"
            )),
            _ => None,
        }
    }

    /// Gives the interface the MTU that it had, unless the operator has set another since.
    pub fn restore(&mut self, link: &Link) {
        self.follow(link);
        if let Some(mtu) = self.before.take() {
            _ = link::set_mtu(link.index, mtu);
        }
    }
}
