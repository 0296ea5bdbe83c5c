//! VLAN ids and sets of them.

use super::{BadValue, Bits, parse_number, serde_as_text};
use serde::{Deserialize, Serialize};
use std::{fmt, num::NonZeroU16, str::FromStr};

/// A VLAN, 1 to 4094.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u16")]
pub struct VlanId(NonZeroU16);

impl VlanId {
    /// VLAN 1, which a port carries unless it is configured otherwise.
    pub const DEFAULT: Self = Self(NonZeroU16::MIN);
    /// How many VLANs there are, which is also the highest id.
    pub const COUNT: usize = 4094;

    /// The VLAN of this id, or `None` if it is not from 1 to 4094.
    #[inline]
    pub fn new(id: u16) -> Option<Self> {
        NonZeroU16::new(id).filter(|id| usize::from(id.get()) <= Self::COUNT).map(Self)
    }

    /// The id, from 1 to 4094.
    #[inline]
    pub fn get(self) -> u16 {
        self.0.get()
    }

    /// The id, as an index into an array.
    #[inline]
    pub fn index(self) -> usize {
        self.get().into()
    }
}

const EXPECTED: &str = "a VLAN from 1 to 4094";

impl TryFrom<u16> for VlanId {
    type Error = BadValue;

    fn try_from(id: u16) -> Result<Self, BadValue> {
        Self::new(id).ok_or_else(|| BadValue::new(&id.to_string(), EXPECTED))
    }
}

impl FromStr for VlanId {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        parse_number(text, Self::new, EXPECTED)
    }
}

impl fmt::Display for VlanId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// Any number of VLANs, written as `10,20-29`.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct VlanSet(Bits);

impl VlanSet {
    /// Every VLAN from 1 to 4094.
    pub fn all() -> Self {
        let mut set = Self::default();
        set.0.insert_range(1, VlanId::COUNT);
        set
    }

    /// Adds a VLAN. Returns whether it is new.
    pub fn insert(&mut self, vlan: VlanId) -> bool {
        self.0.insert(vlan.index())
    }

    /// Adds the VLANs `first..=last`, or nothing if the range runs backwards.
    pub fn insert_range(&mut self, first: VlanId, last: VlanId) {
        if first <= last {
            self.0.insert_range(first.index(), last.index());
        }
    }

    /// Removes a VLAN. Returns whether it was there.
    pub fn remove(&mut self, vlan: VlanId) -> bool {
        self.0.remove(vlan.index())
    }

    /// Adds every VLAN of `other`.
    pub fn add_all(&mut self, other: &Self) {
        self.0.add_all(&other.0);
    }

    /// Whether the VLAN is in the set.
    pub fn contains(&self, vlan: VlanId) -> bool {
        self.0.contains(vlan.index())
    }

    /// Whether the set has no VLAN.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many VLANs the set has.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The lowest VLAN, if there is any.
    pub fn first(&self) -> Option<VlanId> {
        self.iter().next()
    }

    /// Whether the two sets have a VLAN in common.
    pub fn intersects(&self, other: &Self) -> bool {
        self.0.intersects(&other.0)
    }

    /// Whether `other` has every VLAN of this set.
    pub fn is_subset_of(&self, other: &Self) -> bool {
        self.without(other).next().is_none()
    }

    /// The VLANs, lowest first.
    pub fn iter(&self) -> impl Iterator<Item = VlanId> + '_ {
        self.0.iter().filter_map(|id| VlanId::new(id as u16))
    }

    /// The members that `other` lacks.
    pub fn without<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = VlanId> + 'a {
        self.0.without(&other.0).filter_map(|id| VlanId::new(id as u16))
    }

    /// The members that `other` has too.
    pub(crate) fn intersection(&self, other: &Self) -> Self {
        Self(self.0.select(&other.0, true))
    }

    /// The members that `other` lacks, as a set.
    pub(crate) fn difference(&self, other: &Self) -> Self {
        Self(self.0.select(&other.0, false))
    }

    /// A bit for each id from 0, lowest bit first, without the zeros at the end.
    pub(crate) fn bitmap(&self) -> Vec<u8> {
        self.0.bitmap()
    }

    pub(crate) fn add_bitmap(&mut self, bytes: &[u8]) {
        self.0.add_bitmap(bytes);
        self.0.remove(0);
        self.0.remove(VlanId::COUNT + 1);
    }

    /// The first and last VLAN of each unbroken run.
    pub fn ranges(&self) -> impl Iterator<Item = (VlanId, VlanId)> + '_ {
        let mut members = self.iter().peekable();
        std::iter::from_fn(move || {
            let first = members.next()?;
            let mut last = first;
            while let Some(next) = members.next_if(|next| next.get() == last.get() + 1) {
                last = next;
            }
            Some((first, last))
        })
    }
}

impl FromIterator<VlanId> for VlanSet {
    fn from_iter<I: IntoIterator<Item = VlanId>>(vlans: I) -> Self {
        let mut set = Self::default();
        for vlan in vlans {
            set.insert(vlan);
        }
        set
    }
}

impl From<VlanId> for VlanSet {
    fn from(vlan: VlanId) -> Self {
        Self::from_iter([vlan])
    }
}

impl FromStr for VlanSet {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let mut set = Self::default();
        if text.trim().eq_ignore_ascii_case("all") {
            return Ok(Self::all());
        }
        if text.trim().is_empty() {
            return Ok(set);
        }
        for part in text.split(',') {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            if first.trim().is_empty() || last.trim().is_empty() {
                return Err(BadValue::new(text, "a VLAN list such as 10,20-29"));
            }
            let first: VlanId = first.parse()?;
            let last: VlanId = last.parse()?;
            if first > last {
                return Err(BadValue(format!(
                    "{first}-{last} runs backwards; write {last}-{first}"
                )));
            }
            set.insert_range(first, last);
        }
        Ok(set)
    }
}

impl fmt::Display for VlanSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (first, last)) in self.ranges().enumerate() {
            write!(out, "{}{first}", if index == 0 { "" } else { "," })?;
            if first != last {
                write!(out, "-{last}")?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for VlanSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{{{self}}}")
    }
}

serde_as_text!(VlanSet);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_are_read_loosely_and_written_tightly() {
        let set: VlanSet = " 20 - 29, 10,11 ,4094".parse().unwrap();
        assert_eq!((set.to_string().as_str(), set.len()), ("10-11,20-29,4094", 13));
        assert_eq!("ALL".parse::<VlanSet>().unwrap().len(), 4094);
    }

    #[test]
    fn bad_lists_name_the_cause() {
        let error = |text: &str| text.parse::<VlanSet>().unwrap_err().to_string();
        assert_eq!(error("1,4095"), "\"4095\" is not a VLAN from 1 to 4094");
        assert_eq!(error("9-3"), "9-3 runs backwards; write 3-9");
        assert_eq!(error("1,,2"), "\"1,,2\" is not a VLAN list such as 10,20-29");
    }
}
