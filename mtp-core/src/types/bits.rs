//! Fixed-size bit sets, for VLANs and for the indexes of trees.

/// A set of numbers below 4,096 that finds its first member in constant time.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Bits {
    /// Bit n is set when word n is not zero.
    summary: u64,
    words: [u64; 64],
}

impl Default for Bits {
    fn default() -> Self {
        Self { summary: 0, words: [0; 64] }
    }
}

impl Bits {
    /// Adds a number. Returns whether it is new.
    pub fn insert(&mut self, number: usize) -> bool {
        let new = !self.contains(number);
        self.words[number / 64] |= 1 << (number % 64);
        self.summary |= 1 << (number / 64);
        new
    }

    /// Removes a number. Returns whether it was there.
    pub fn remove(&mut self, number: usize) -> bool {
        let present = self.contains(number);
        let word = &mut self.words[number / 64];
        *word &= !(1 << (number % 64));
        self.summary &= !(u64::from(*word == 0) << (number / 64));
        present
    }

    /// Adds the number if `member` is true, and otherwise removes it.
    pub fn set(&mut self, number: usize, member: bool) {
        if member {
            self.insert(number);
        } else {
            self.remove(number);
        }
    }

    pub fn contains(&self, number: usize) -> bool {
        self.words[number / 64] >> (number % 64) & 1 == 1
    }

    pub fn is_empty(&self) -> bool {
        self.summary == 0
    }

    pub fn len(&self) -> usize {
        ones(self.summary).map(|word| self.words[word].count_ones() as usize).sum()
    }

    /// The first member that `other` lacks.
    pub fn first_without(&self, other: &Self) -> Option<usize> {
        ones(self.summary).find_map(|word| {
            ones(self.words[word] & !other.words[word]).next().map(|bit| word * 64 + bit)
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        ones(self.summary).flat_map(|word| ones(self.words[word]).map(move |bit| word * 64 + bit))
    }

    /// The members that `other` lacks.
    pub fn without<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = usize> + 'a {
        ones(self.summary).flat_map(|word| {
            ones(self.words[word] & !other.words[word]).map(move |bit| word * 64 + bit)
        })
    }

    pub fn add_all(&mut self, other: &Self) {
        for word in ones(other.summary) {
            self.words[word] |= other.words[word];
        }
        self.summary |= other.summary;
    }

    /// The members that `other` has too, or with `is_in` false those that it lacks.
    pub fn select(&self, other: &Self, is_in: bool) -> Self {
        let mut selected = Self::default();
        for word in ones(self.summary) {
            let mask = if is_in { other.words[word] } else { !other.words[word] };
            selected.words[word] = self.words[word] & mask;
            selected.summary |= u64::from(selected.words[word] != 0) << word;
        }
        selected
    }

    pub fn intersects(&self, other: &Self) -> bool {
        ones(self.summary & other.summary).any(|word| self.words[word] & other.words[word] != 0)
    }

    /// A bit for each number, lowest first, up to the last byte that has any.
    pub fn bitmap(&self) -> Vec<u8> {
        let mut bytes = self.words.map(u64::to_le_bytes).as_flattened().to_vec();
        bytes.truncate(bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
        bytes
    }

    pub fn add_bitmap(&mut self, bytes: &[u8]) {
        for (index, (word, bytes)) in
            self.words.iter_mut().zip(bytes.chunks(size_of::<u64>())).enumerate()
        {
            *word |= bytes.iter().rev().fold(0, |word, &byte| word << u8::BITS | u64::from(byte));
            self.summary |= u64::from(*word != 0) << index;
        }
    }

    /// Adds `first..=last` a word at a time.
    pub fn insert_range(&mut self, first: usize, last: usize) {
        for word in first / 64..=last / 64 {
            let low = first.max(word * 64) % 64;
            let high = last.min(word * 64 + 63) % 64;
            self.words[word] |= (u64::MAX << low) & (u64::MAX >> (63 - high));
            self.summary |= 1 << word;
        }
    }
}

/// A set of tree indexes below 8,192: room for every VLAN's tree and for every route.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct TreeSet([Bits; 2]);

/// How many numbers one [`Bits`] holds.
const HALF: usize = 4096;

impl TreeSet {
    pub fn insert(&mut self, tree: usize) -> bool {
        self.0[tree / HALF].insert(tree % HALF)
    }

    pub fn remove(&mut self, tree: usize) -> bool {
        self.0[tree / HALF].remove(tree % HALF)
    }

    pub fn set(&mut self, tree: usize, member: bool) {
        self.0[tree / HALF].set(tree % HALF, member);
    }

    pub fn contains(&self, tree: usize) -> bool {
        self.0[tree / HALF].contains(tree % HALF)
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(Bits::is_empty)
    }

    pub fn first_without(&self, other: &Self) -> Option<usize> {
        (0..2).find_map(|half| Some(half * HALF + self.0[half].first_without(&other.0[half])?))
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        self.0[0].iter().chain(self.0[1].iter().map(|tree| HALF + tree))
    }

    pub fn add_all(&mut self, other: &Self) {
        for (ours, theirs) in self.0.iter_mut().zip(&other.0) {
            ours.add_all(theirs);
        }
    }
}

/// The positions of a word's set bits, lowest first.
#[inline]
pub(super) fn ones(mut word: u64) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros() as usize)?;
        word &= word - 1;
        Some(bit)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    #[test]
    fn agrees_with_a_plain_set() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut bits = Bits::default();
        let mut plain = BTreeSet::new();
        for _ in 0..20_000 {
            let number = random.usize(..4096);
            match random.u8(..100) {
                0 => {
                    let last = (number + random.usize(..130)).min(4095);
                    bits.insert_range(number, last);
                    plain.extend(number..=last);
                }
                1..10 => assert_eq!(bits.insert(number), plain.insert(number)),
                _ => assert_eq!(bits.remove(number), plain.remove(&number)),
            }
            assert_eq!(
                (bits.first_without(&Bits::default()), bits.len()),
                (plain.first().copied(), plain.len())
            );
        }
        assert!(bits.iter().eq(plain.iter().copied()));
        for &number in plain.iter() {
            assert!(bits.remove(number));
        }
        assert_eq!(bits, Bits::default());
    }
}
