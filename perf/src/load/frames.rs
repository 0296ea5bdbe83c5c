//! The frames of a workload: how they are made, and how they are judged when they come back.
//!
//! After the EtherType, each frame states its ingress port, its length without a tag, and its VLAN.

use super::services::{self, LongStart, WRAPPING};
use super::workload::{Pattern, Service, Size, Workload};
use std::ops::Range;

/// The part of a frame that is written and checked.
pub(crate) type Start = [u8; 24];

const TPID: [u8; 2] = [0x81, 0];
const ETHERTYPE: [u8; 2] = [0x88, 0xb6];
const MARKER: u8 = 0xa5;
const FCS: usize = 4;
const TAG: usize = 4;
const SOURCE_AT: usize = 6;
const TYPE_AT: usize = 12;
/// Where a frame has its source address.
pub(crate) const SOURCE: Range<usize> = SOURCE_AT..TYPE_AT;
const TCI_AT: usize = 14;
/// Where a frame states its length and its VLAN, from its EtherType.
const LENGTH_AFTER: usize = 4;
const VLAN_AFTER: usize = 6;
/// A host's address begins with this byte, and then with this one plus its side.
const LOCAL: u8 = 2;
const FIRST_SIDE: u8 = 0x10;
const IMIX: [usize; 12] = [64, 594, 64, 64, 594, 64, 1518, 64, 594, 64, 64, 594];
/// The first state of the xorshift generator that picks hosts.
const SEED: u64 = 88_172_645_463_325_252;

/// A host's MAC address. Host numbers are scattered over it, so that no FDB is flattered by a
/// pattern.
#[inline(always)]
pub(crate) fn host(side: usize, host: u32) -> [u8; 6] {
    let [a, b, c, d] = host.wrapping_mul(2_654_435_761).to_le_bytes();
    [LOCAL, FIRST_SIDE + side as u8, a, b, c, d]
}

/// The frame with this number that enters this port, before its addresses and VLAN are filled in.
pub(crate) fn template(workload: &Workload, port: usize, number: usize) -> Vec<u8> {
    let bytes = match workload.size {
        Size::Fixed(bytes) => bytes,
        Size::Imix => IMIX[number % IMIX.len()],
    };
    let untagged = bytes - FCS - if workload.access == 0 { TAG } else { 0 };
    let mut frame = vec![0xff; TYPE_AT];
    if workload.is_tagged(port) {
        frame.extend([TPID, [0; 2]].concat());
    }
    let length = untagged + frame.len() - TYPE_AT;
    frame.extend([ETHERTYPE, [MARKER, port as u8], (untagged as u16).to_le_bytes()].concat());
    frame.resize(length, 0);
    match workload.service {
        Some(Service::Groups) => services::group_template(frame),
        Some(Service::Backbone) if port == 1 => services::wrapped_template(&frame),
        _ => frame,
    }
}

/// How the hosts are chosen.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    /// Each host in turn sends to one that has sent before.
    Counting,
    Random,
}

/// The frames from one side to another in one VLAN.
#[derive(Clone)]
struct Flow {
    sources: Range<u32>,
    destinations: Range<u32>,
    vlan: [u8; 2],
    to: u8,
}

/// Addresses the frames that enter one port.
pub(crate) struct Sender {
    side: usize,
    is_tagged: bool,
    floods: bool,
    vlans: u32,
    /// Equally many to each side that it talks to.
    flows: Vec<Flow>,
    /// One in each of its VLANs.
    lessons: Vec<Flow>,
    counted: u32,
    random: u64,
}

impl Sender {
    pub fn new(workload: &Workload, side: usize) -> Self {
        let ours = workload.vlans_on(side);
        let mut flows = Vec::new();
        for to in (0..workload.sides).filter(|&to| to != side) {
            if workload.pattern != Pattern::AnyToAny && to != side ^ 1 {
                continue;
            }
            let shared = workload.vlans_on(to).filter(|vlan| ours.contains(vlan));
            flows.extend(shared.cycle().take(workload.vlans.into()).map(|vlan| Flow {
                sources: workload.hosts_in(side, vlan),
                destinations: workload.hosts_in(to, vlan),
                vlan: vlan.to_be_bytes(),
                to: to as u8,
            }));
        }
        let lesson = |vlan: u16| flows.iter().find(|flow| flow.vlan == vlan.to_be_bytes()).cloned();
        Self {
            side,
            is_tagged: workload.is_tagged(side),
            floods: workload.pattern == Pattern::Flood,
            vlans: workload.vlans.into(),
            lessons: ours.filter_map(lesson).collect(),
            flows,
            counted: 0,
            random: SEED.rotate_left(side as u32),
        }
    }

    /// Has [`Order::Counting`] begin again with the first host.
    pub fn rewind(&mut self) {
        self.counted = 0;
    }

    /// Fills in the next frame's addresses and VLAN. Returns the side that it is for.
    #[inline(always)]
    pub fn address(&mut self, frame: &mut Start, order: Order) -> usize {
        self.random ^= self.random << 13;
        self.random ^= self.random >> 7;
        self.random ^= self.random << 17;
        let mut bits = self.random;
        // The product's high half is the number drawn, and its low half serves the next draw.
        let mut draw = |count: u32| {
            let product = u128::from(bits) * u128::from(count);
            bits = product as u64;
            (product >> 64) as u32
        };
        let count = |hosts: &Range<u32>| hosts.end - hosts.start;
        let flow;
        let source;
        let destination;
        if order == Order::Random {
            flow = &self.flows[draw(self.flows.len() as u32) as usize];
            source = draw(count(&flow.sources));
            destination = draw(count(&flow.destinations));
        } else {
            let lessons = self.lessons.len() as u32;
            flow = &self.lessons[(self.counted % lessons) as usize];
            source = self.counted / lessons % count(&flow.sources);
            destination = draw((self.counted / 2 / self.vlans).min(count(&flow.destinations)));
            self.counted += 1;
        }
        if !self.floods {
            let address = host(flow.to.into(), flow.destinations.start + destination);
            frame[..SOURCE_AT].copy_from_slice(&address);
        }
        frame[SOURCE].copy_from_slice(&host(self.side, flow.sources.start + source));
        if self.is_tagged {
            frame[TCI_AT..][..2].copy_from_slice(&flow.vlan);
            frame[TYPE_AT + TAG + VLAN_AFTER..][..2].copy_from_slice(&flow.vlan);
        } else {
            frame[TYPE_AT + VLAN_AFTER..][..2].copy_from_slice(&flow.vlan);
        }
        flow.to.into()
    }
}

/// How our frames come out of one port.
#[derive(Clone, Copy)]
pub(crate) struct Judge {
    /// The destination address's second byte, which names the side.
    side_byte: u8,
    is_tagged: bool,
    native_vlan: [u8; 2],
}

impl Judge {
    pub fn new(workload: &Workload, port: usize) -> Self {
        let side_byte = FIRST_SIDE + workload.side_of(port) as u8;
        Self {
            side_byte: if workload.pattern == Pattern::Flood { 0xff } else { side_byte },
            is_tagged: workload.is_tagged(port),
            native_vlan: workload.vlans_on(port).start.to_be_bytes(),
        }
    }

    /// The same as [`Self::is_right`], for a frame to a group.
    #[inline(always)]
    pub fn is_right_group(&self, frame: &LongStart) -> Option<bool> {
        services::is_right_group(frame, self.side_byte)
    }

    /// The same for one that has been wrapped.
    #[inline(always)]
    pub fn is_right_wrapped(&self, frame: &LongStart, length: usize) -> Option<bool> {
        let (inner, is_wrapping_right) = services::unwrapped(frame)?;
        Some(self.is_right(inner, length.wrapping_sub(WRAPPING))? && is_wrapping_right)
    }

    /// Whether a frame is whole and at the right port, or None if it is the switch's own.
    #[inline(always)]
    pub fn is_right(&self, frame: &Start, length: usize) -> Option<bool> {
        let from = frame[SOURCE_AT + 1].wrapping_sub(FIRST_SIDE);
        // A port's random address may look like a host's, but LLDP's and MTP's groups do not.
        if frame[SOURCE_AT] != LOCAL || from >= FIRST_SIDE || matches!(frame[0], 1 | 3) {
            return None;
        }
        let states = |at: usize, length: usize, vlan: [u8; 2]| {
            let mut expected = [ETHERTYPE[0], ETHERTYPE[1], MARKER, from, 0, 0, vlan[0], vlan[1]];
            expected[LENGTH_AFTER..VLAN_AFTER].copy_from_slice(&(length as u16).to_le_bytes());
            frame[at..][..expected.len()] == expected
        };
        let is_whole = if self.is_tagged {
            let vlan = [frame[TCI_AT], frame[TCI_AT + 1]];
            frame[TYPE_AT..TCI_AT] == TPID && states(TYPE_AT + TAG, length.wrapping_sub(TAG), vlan)
        } else {
            states(TYPE_AT, length, self.native_vlan)
        };
        Some(is_whole && frame[1] == self.side_byte)
    }
}
