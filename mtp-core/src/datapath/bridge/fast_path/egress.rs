//! The fast path's third pass: whether the entries that were found still count, and so which port
//! a frame leaves by.

use super::Findings;
use crate::datapath::bridge::{BURST, Ingress};
use crate::datapath::fdb::{EntryMeta, Generation};
use crate::types::{PortNumber, PortSet};

/// Where a frame goes: a port's number, and what must be done first.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Egress(u16);

impl Egress {
    pub const SLOW_PATH: Self = Self(0);
    /// Its tag must be put on or taken off.
    const TURNS: u16 = 0x100;
    /// Its source must be learnt.
    const TEACHES: u16 = 0x200;

    #[inline(always)]
    pub fn new(port: u8, turns: bool, teaches: bool) -> Self {
        let work = u16::from(turns) * Self::TURNS + u16::from(teaches) * Self::TEACHES;
        Self(u16::from(port) | work)
    }

    /// None for the slow path.
    #[inline(always)]
    pub fn port(self) -> Option<PortNumber> {
        PortNumber::new(self.0 as u8)
    }

    /// The port, if the frame has only to be queued there once its tag is right.
    #[inline(always)]
    pub fn port_unless_it_teaches(self) -> Option<PortNumber> {
        if self.0 < Self::TEACHES { self.port() } else { None }
    }

    /// Whether it has a port, and a source to learn first.
    #[inline(always)]
    pub fn teaches(self) -> bool {
        self.0 >= Self::TEACHES && self.port().is_some()
    }

    /// The same once its source has been learnt.
    #[inline(always)]
    pub fn taught(self) -> Self {
        Self(self.0 & !Self::TEACHES)
    }

    #[inline(always)]
    pub fn turns(self) -> bool {
        self.0 & Self::TURNS != 0
    }

    /// Whether the frame leaves as it came, and changes nothing.
    #[inline(always)]
    pub fn is_plain(self) -> bool {
        (1..Self::TURNS).contains(&self.0)
    }
}

/// What the snapshot says of each frame's VLAN and ports.
#[repr(align(64))]
pub(super) struct Verdicts {
    /// The lowest bit says whether both ports are open.
    open: [u16; BURST],
    pub flushes: [u16; BURST],
    /// The egress port's current generation, and its native VLAN.
    generations: [Generation; BURST],
    natives: [u16; BURST],
}

impl Default for Verdicts {
    fn default() -> Self {
        Self {
            open: [0; _],
            flushes: [0; _],
            generations: [Generation::default(); _],
            natives: [0; _],
        }
    }
}

impl Findings {
    /// Reads only the words of the snapshot that have each frame's two ports. With `WORDS` of 1, no
    /// port above 63 may be open.
    #[inline(always)]
    pub(super) fn consult<const WORDS: usize>(&mut self, count: usize, from: &Ingress<'_>) {
        let rules = from.snapshot.rules();
        let barred = from.snapshot.layout().unusual | from.snapshot.isolated_from(from.port);
        let exits = PortSet::ALL - PortSet::only(from.port) - barred;
        let place = |port: u8| (usize::from(port / 64) % WORDS, port % 64);
        let (our_word, our_bit) = place(from.port.get());
        let verdicts = &mut self.verdicts;
        for index in 0..count.min(BURST) {
            let Some(vlan) = rules.vlan(self.headers.vlans[index]) else {
                verdicts.open[index] = 0;
                continue;
            };
            let to = self.destinations.ports[index];
            let (word, bit) = place(to);
            let may_leave = (vlan.open_word(word) & exits.word(word)) >> bit;
            verdicts.open[index] = (may_leave & vlan.open_word(our_word) >> our_bit) as u16;
            verdicts.flushes[index] = vlan.flushes();
            verdicts.generations[index] = rules.port(to).generation_after(vlan.flushes());
            verdicts.natives[index] = rules.port(to).untagged;
        }
    }

    /// Decides for frames that follow their VLAN's tree. This loop becomes vector instructions.
    #[inline(always)]
    pub(super) fn decide(&mut self, count: usize, highest: u8, from: &Ingress<'_>) {
        let Self { headers, sources, destinations, verdicts, egresses } = self;
        let rule = *from.snapshot.port(from.port);
        let port = from.port.get();
        let tick = from.table.tick();
        for (index, decided) in egresses[..count.min(BURST)].iter_mut().enumerate() {
            let to = destinations.ports[index];
            let is_fast = (verdicts.open[index] & 1 == 1)
                & (to <= highest)
                & destinations.metas[index].is_of(verdicts.generations[index]);
            // What a source's entry holds if learning would not change it.
            let learnt = EntryMeta::new(rule.generation_after(verdicts.flushes[index]), tick);
            let teaches = (sources.ports[index] != port) | (sources.metas[index] != learnt);
            let wants_tag = verdicts.natives[index] != headers.vlans[index];
            let egress = Egress::new(to, wants_tag != headers.are_tagged[index], teaches);
            // A product, since the compiler would make a branch of a choice.
            *decided = Egress(egress.0 * u16::from(is_fast));
        }
    }
}
