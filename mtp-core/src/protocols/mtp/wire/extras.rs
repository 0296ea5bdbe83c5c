//! The optional elements of a hello. A switch of an earlier release sends none, and skips them.

use super::{BeatInfo, HEADER, LENGTH_AT, Reader, WireError, Writer, element};
use crate::types::{MacAddr, Root, RootId, SwitchId, VlanId, VlanSet};
use arrayvec::ArrayVec;

/// The most ranges of VLANs in each list.
pub(crate) const MAX_RANGES: usize = 16;
/// The most roots whose boot ids one hello passes on.
pub(crate) const MAX_ROOT_BOOTS: usize = 4;
/// The most speakers in each of a hello's two lists.
pub(crate) const MAX_SPEAKERS: usize = 3;

/// The first and the last VLAN of a range.
type Range = (VlanId, VlanId);
/// A switch's root in each of some ranges of VLANs.
pub(crate) type Roots = ArrayVec<(Range, Root), MAX_RANGES>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extras {
    /// The port's MTU.
    pub mtu: Option<u16>,
    /// A random number that the sender's switch drew when it started.
    pub boot: Option<u64>,
    /// The boot ids of the roots of the sender's trees.
    pub root_boots: ArrayVec<(SwitchId, u64), MAX_ROOT_BOOTS>,
    /// On a shared segment: the sender's root in each VLAN.
    pub roots: Roots,
    /// On a shared segment: the VLANs in which the sender lets the other ports go first.
    pub defers: ArrayVec<Range, MAX_RANGES>,
    pub border: Option<BorderInfo>,
    /// The sender reads the tails of records.
    pub reads_tails: bool,
    pub beats: Option<BeatInfo>,
    /// The receiver has only restarted, so the link needs no quarantine.
    pub welcomes_back: bool,
    /// The source of the hello's frame. It is not sent as an element.
    pub address: MacAddr,
}

/// What a port says of BPDUs. A speaker is a number for a bridge port that sends them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct BorderInfo {
    /// It reads BPDUs, and does not just drop them.
    pub listens: bool,
    /// It floods BPDUs and its hello names every root, so it may serve beside another part's port.
    pub may_join: bool,
    /// It leads to old bridges.
    pub is_border: bool,
    /// The speakers whose BPDUs it has lately heard, and those whose BPDUs it has sent.
    pub heard: ArrayVec<u32, MAX_SPEAKERS>,
    pub sent: ArrayVec<u32, MAX_SPEAKERS>,
}

impl BorderInfo {
    fn parse(mut value: Reader<'_>) -> Result<Self, WireError> {
        let flags = value.u8()?;
        let flag = |bit: u8| flags >> bit & 1 == 1;
        let mut speakers = || {
            let count = usize::from(value.u8()?);
            list(Reader(value.bytes(count * size_of::<u32>())?), |it| it.u32())
        };
        Ok(Self {
            listens: flag(0),
            may_join: flag(1),
            is_border: flag(2),
            heard: speakers()?,
            sent: speakers()?,
        })
    }

    fn write(&self, out: &mut Writer) {
        let flags = [self.is_border, self.may_join, self.listens];
        out.put(&[flags.into_iter().fold(0, |bits, flag| bits << 1 | u8::from(flag))]);
        for speakers in [&self.heard, &self.sent] {
            out.put(&[speakers.len() as u8]);
            for speaker in speakers {
                out.put(&speaker.to_be_bytes());
            }
        }
    }
}

impl Extras {
    /// Reads a whole Ethernet frame that holds a hello. What is past a list's limit is left out.
    pub fn parse(frame: &[u8]) -> Result<Self, WireError> {
        let from = |at: usize| frame.get(at..).map(Reader).ok_or(WireError::Truncated);
        let length = from(LENGTH_AT)?.u16()?;
        let mut elements = Reader(from(HEADER)?.bytes(length.into())?);
        let mut extras = Self { address: from(size_of::<MacAddr>())?.mac()?, ..Self::default() };
        while !elements.0.is_empty() {
            match elements.element()? {
                (element::MTU, mut value) => extras.mtu = Some(value.u16()?),
                (element::BOOT, mut value) => extras.boot = Some(value.u64()?),
                (element::ROOT_BOOTS, value) => {
                    extras.root_boots = list(value, |it| Ok((it.mac()?, it.u64()?)))?;
                }
                (element::ROOTS, value) => {
                    extras.roots = list(value, |it| Ok((range(it)?, root(it)?)))?;
                }
                (element::DEFERS, value) => extras.defers = list(value, range)?,
                (element::BORDER, value) => extras.border = Some(BorderInfo::parse(value)?),
                (element::TAILS, _) => extras.reads_tails = true,
                (element::WELCOME_BACK, _) => extras.welcomes_back = true,
                (element::BEAT_INFO, value) => extras.beats = Some(BeatInfo::parse(value)?),
                _ => {}
            }
        }
        Ok(extras)
    }

    /// The VLANs in which the sender defers.
    pub fn deferred_vlans(&self) -> VlanSet {
        let mut vlans = VlanSet::default();
        for &(first, last) in &self.defers {
            vlans.insert_range(first, last);
        }
        vlans
    }
}

fn list<T, const MOST: usize>(
    mut value: Reader<'_>,
    item: impl Fn(&mut Reader<'_>) -> Result<T, WireError>,
) -> Result<ArrayVec<T, MOST>, WireError> {
    let mut items = ArrayVec::new();
    while !value.0.is_empty() && !items.is_full() {
        items.push(item(&mut value)?);
    }
    Ok(items)
}

pub(super) fn range(value: &mut Reader<'_>) -> Result<Range, WireError> {
    VlanId::new(value.u16()?).zip(VlanId::new(value.u16()?)).ok_or(WireError::Bad("VLAN"))
}

fn root(value: &mut Reader<'_>) -> Result<Root, WireError> {
    Ok(Root::new(RootId::new(value.u16()?).ok_or(WireError::Bad("root"))?, value.mac()?))
}

impl Writer {
    /// Adds to a hello. There is room, since only a link's hello has a name and a second list of
    /// VLANs, and only a segment's has many ports.
    pub(crate) fn extras(&mut self, extras: &Extras) {
        if let Some(mtu) = extras.mtu {
            self.element(element::MTU, |out| out.put(&mtu.to_be_bytes()));
        }
        if let Some(boot) = extras.boot {
            self.element(element::BOOT, |out| out.put(&boot.to_be_bytes()));
        }
        self.list(element::ROOT_BOOTS, &extras.root_boots, |out, (switch, boot)| {
            out.put(&switch.0);
            out.put(&boot.to_be_bytes());
        });
        self.list(element::ROOTS, &extras.roots, |out, (range, root)| {
            out.range(range);
            out.put(&root.id().get().to_be_bytes());
            out.put(&root.switch().0);
        });
        self.list(element::DEFERS, &extras.defers, Self::range);
        if let Some(border) = &extras.border {
            self.element(element::BORDER, |out| border.write(out));
        }
        if extras.reads_tails {
            self.element(element::TAILS, |_| {});
        }
        if extras.welcomes_back {
            self.element(element::WELCOME_BACK, |_| {});
        }
        if let Some(beats) = &extras.beats {
            self.element(element::BEAT_INFO, |out| beats.write(out));
        }
    }

    fn list<T: Copy>(&mut self, kind: u8, items: &[T], write: impl Fn(&mut Self, T)) {
        if !items.is_empty() {
            self.element(kind, |out| {
                for &item in items {
                    write(out, item);
                }
            });
        }
    }

    pub(super) fn range(&mut self, (first, last): Range) {
        self.put(&first.get().to_be_bytes());
        self.put(&last.get().to_be_bytes());
    }
}
