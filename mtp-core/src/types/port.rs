//! Port numbers, port roles and sets of ports.

use super::{BadValue, SwitchId, keywords, parse_number};
use serde::{Deserialize, Serialize};
use std::{fmt, num::NonZeroU8, ops, str::FromStr};

/// A port's number on its switch, 1 to 255.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PortNumber(NonZeroU8);

impl PortNumber {
    /// Port 1.
    pub const MIN: Self = Self(NonZeroU8::MIN);

    pub(crate) const MAX: Self = Self(NonZeroU8::MAX);

    /// The port of this number, or `None` for 0.
    #[inline]
    pub fn new(number: u8) -> Option<Self> {
        NonZeroU8::new(number).map(Self)
    }

    /// The number, from 1 to 255.
    #[inline]
    pub fn get(self) -> u8 {
        self.0.get()
    }

    /// The port's place in an array of 256.
    #[inline]
    pub fn index(self) -> usize {
        self.get().into()
    }
}

impl FromStr for PortNumber {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        parse_number(text, Self::new, "a port number from 1 to 255")
    }
}

impl fmt::Display for PortNumber {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// One port of one switch. On a shared segment, the port with the lowest id serves the hosts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PortId {
    /// The switch that has the port.
    pub switch: SwitchId,
    /// The port's number on that switch.
    pub port: PortNumber,
}

impl fmt::Display for PortId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} port {}", self.switch, self.port)
    }
}

keywords! {
    /// What a port may be joined to.
    Role {
        /// Hosts or a switch: the port listens to find out which.
        Auto "auto",
        /// Hosts only. The port never becomes a switch link.
        Host "host",
        /// Another switch only. The port never serves hosts.
        Switch "switch",
    }
}

/// A set of one switch's ports, as a bitmap.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct PortSet([u64; 4]);

impl PortSet {
    /// No port.
    pub const EMPTY: Self = Self([0; 4]);
    /// Every port from 1 to 255.
    pub const ALL: Self = Self([!1, !0, !0, !0]);

    /// The set of one port. It is made in registers, since a set that is changed in memory and read
    /// at once stalls the core.
    #[inline]
    pub fn only(port: PortNumber) -> Self {
        let word = |at: usize| u64::from(port.index() / 64 == at) << (port.index() % 64);
        Self([word(0), word(1), word(2), word(3)])
    }

    /// Whether the port is in the set.
    #[inline]
    pub fn contains(&self, port: PortNumber) -> bool {
        self.0[port.index() / 64] >> (port.index() % 64) & 1 == 1
    }

    /// A bit for each of 64 ports, from `64 * index` on.
    #[inline(always)]
    pub(crate) fn word(&self, index: usize) -> u64 {
        self.0[index]
    }

    /// Adds a port.
    #[inline]
    pub fn insert(&mut self, port: PortNumber) {
        self.0[port.index() / 64] |= 1 << (port.index() % 64);
    }

    /// Removes a port.
    #[inline]
    pub fn remove(&mut self, port: PortNumber) {
        self.0[port.index() / 64] &= !(1 << (port.index() % 64));
    }

    /// Adds the port if `member` is true, and otherwise removes it.
    #[inline]
    pub fn set(&mut self, port: PortNumber, member: bool) {
        if member { self.insert(port) } else { self.remove(port) }
    }

    /// The same set without one port.
    #[inline]
    pub fn without(mut self, port: PortNumber) -> Self {
        self.remove(port);
        self
    }

    /// Whether the set has no port.
    #[inline]
    pub fn is_empty(&self) -> bool {
        *self == Self::EMPTY
    }

    /// How many ports the set has.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Its port, if it has just one.
    #[inline(always)]
    pub(crate) fn sole(self) -> Option<PortNumber> {
        let (word, bits) = match self.0 {
            [bits, 0, 0, 0] => (0, bits),
            [0, bits, 0, 0] => (1, bits),
            [0, 0, bits, 0] => (2, bits),
            [0, 0, 0, bits] => (3, bits),
            _ => return None,
        };
        let is_one = bits != 0 && bits & (bits - 1) == 0;
        is_one.then(|| PortNumber::new((word * u64::BITS + bits.trailing_zeros()) as u8))?
    }

    /// The ports, lowest first.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = PortNumber> + Clone {
        // By hand, since `for` over a `flat_map` is slow, and a flood loops over this.
        let mut word = 0;
        let mut bits = self.0[0];
        std::iter::from_fn(move || {
            while bits == 0 {
                word += 1;
                bits = *self.0.get(word)?;
            }
            let bit = bits.trailing_zeros() as usize;
            bits &= bits - 1;
            PortNumber::new((word * 64 + bit) as u8)
        })
    }
}

/// Implements an operator on sets by combining their words.
macro_rules! word_by_word {
    ($operator:ident, $method:ident, $($combine:tt)+) => {
        impl ops::$operator for PortSet {
            type Output = Self;

            #[inline]
            fn $method(self, other: Self) -> Self {
                // Spelt out, since a closure here is not always inlined.
                let [a, b, c, d] = self.0;
                let [e, f, g, h] = other.0;
                Self([a $($combine)+ e, b $($combine)+ f, c $($combine)+ g, d $($combine)+ h])
            }
        }
    };
}
word_by_word!(BitAnd, bitand, &);
word_by_word!(BitOr, bitor, |);
word_by_word!(Sub, sub, &!);

impl FromIterator<PortNumber> for PortSet {
    fn from_iter<I: IntoIterator<Item = PortNumber>>(ports: I) -> Self {
        let mut set = Self::EMPTY;
        for port in ports {
            set.insert(port);
        }
        set
    }
}

impl fmt::Debug for PortSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_set().entries(self.iter().map(PortNumber::get)).finish()
    }
}
