//! A seeded hash that can be undone, so that a bucket need not store the whole key.

use crate::types::{MacAddr, VlanId};

/// An address in a VLAN: 48 bits as they lie in a frame, then 12.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(u64);

impl Key {
    /// The key of an address in a VLAN.
    pub fn new(vlan: VlanId, MacAddr([a, b, c, d, e, f]): MacAddr) -> Self {
        Self::from_frame(vlan.get(), u64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
    }

    /// `bytes` is eight bytes of a frame, read little-endian, that begin with the address.
    #[inline(always)]
    pub(crate) fn from_frame(vlan: u16, bytes: u64) -> Self {
        Self(bytes & 0xffff_ffff_ffff | u64::from(vlan) << 48)
    }

    /// Its VLAN, unless the 12 bits name none.
    pub fn vlan(self) -> Option<VlanId> {
        VlanId::new((self.0 >> 48) as u16)
    }

    /// Its address.
    pub fn mac(self) -> MacAddr {
        let [bytes @ .., _, _] = self.0.to_le_bytes();
        MacAddr(bytes)
    }
}

/// A key's 60 bits, mixed, at the top of a word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hashed(pub(super) u64);

#[derive(Clone, Copy, Debug)]
pub(super) struct Hasher {
    /// Odd numbers times 16: multiplying by one permutes 60 bits and moves them to the top.
    factors: [u64; 2],
    inverses: [u64; 2],
    homes: u32,
}

const LOW_60: u64 = u64::MAX >> 4;

impl Hasher {
    pub fn new(seed: u64, homes: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let odd = [random.u64(..) | 1, random.u64(..) | 1];
        // Newton's method doubles the correct low bits with each step.
        let inverse = |odd: u64| {
            (0..5).fold(odd, |x, _| x.wrapping_mul(2_u64.wrapping_sub(odd.wrapping_mul(x))))
        };
        Self { factors: odd.map(|odd| odd << 4), inverses: odd.map(inverse), homes: homes as u32 }
    }

    pub fn homes(&self) -> usize {
        self.homes as usize
    }

    #[inline(always)]
    pub fn hash(&self, key: Key) -> Hashed {
        let mixed = key.0.wrapping_mul(self.factors[0]);
        Hashed((mixed >> 4 ^ mixed >> 34).wrapping_mul(self.factors[1]))
    }

    pub fn key(&self, hashed: Hashed) -> Key {
        let folded = (hashed.0 >> 4).wrapping_mul(self.inverses[1]) & LOW_60;
        Key((folded ^ folded >> 30).wrapping_mul(self.inverses[0]) & LOW_60)
    }

    #[inline(always)]
    pub fn home(&self, hashed: Hashed) -> usize {
        // Vector instructions multiply 32 bits by 32.
        (((hashed.0 >> 32) * u64::from(self.homes)) >> 32) as usize
    }
}
