//! Puts the answers to our own survey together, as their pieces come.

use super::message::Piece;
use crate::datapath::bridge::DropReason;
use crate::types::SwitchId;
use std::collections::{BTreeMap, VecDeque};

/// The most pieces that are kept, those of whole answers included.
const MAX_PIECES: usize = 8192;

/// The pieces of one answer, by their index.
type Pieces = BTreeMap<u8, Vec<u8>>;

#[derive(Clone, Debug, Default)]
pub(super) struct Answers {
    /// By their switch, and the count of pieces that they are to have.
    partial: BTreeMap<(SwitchId, u8), Pieces>,
    whole: VecDeque<(SwitchId, Pieces)>,
    held: usize,
}

impl Answers {
    pub fn add(&mut self, piece: Piece<'_>) -> Result<(), DropReason> {
        if self.held >= MAX_PIECES {
            return Err(DropReason::ControlFull);
        }
        let answer = (piece.from, piece.count);
        let pieces = self.partial.entry(answer).or_default();
        if pieces.insert(piece.index, piece.bytes.into()).is_none() {
            self.held += 1;
        }
        if pieces.len() == usize::from(piece.count) {
            self.whole.extend(self.partial.remove(&answer).map(|pieces| (piece.from, pieces)));
        }
        Ok(())
    }

    /// Takes out an answer that is whole.
    pub fn take(&mut self) -> Option<(SwitchId, Vec<u8>)> {
        let (from, pieces) = self.whole.pop_front()?;
        self.held -= pieces.len();
        Some((from, Vec::from_iter(pieces.into_values()).concat()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_come_in_any_order_and_are_bounded_until_they_are_taken() {
        let piece =
            |from, index, bytes| Piece { from: SwitchId::from_u64(from), index, count: 2, bytes };
        let mut answers = Answers::default();
        for piece in [piece(0, 1, b"b"), piece(0, 1, b"b"), piece(0, 0, b"a")] {
            assert_eq!(answers.take(), None);
            answers.add(piece).unwrap();
        }
        for from in 2..MAX_PIECES as u64 {
            answers.add(piece(from, 0, b"x")).unwrap();
        }
        assert_eq!(answers.add(piece(1, 0, b"x")), Err(DropReason::ControlFull));
        assert_eq!(answers.take(), Some((SwitchId::from_u64(0), b"ab".into())));
        assert_eq!(answers.add(piece(1, 0, b"x")), Ok(()));
        assert_eq!(answers.take(), None);
    }
}
