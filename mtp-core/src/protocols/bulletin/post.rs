//! One post, and the message that carries it.

use super::LIFETIME;
use crate::protocols::reader::{Reader, WireError};
use crate::types::{Instant, SwitchId};
use std::time::Duration;

/// With the headers and a signature, it fits the narrowest link.
pub(crate) const LONGEST_POST: usize = 1024;

/// What a post is about. A switch passes on the topics that it does not know, too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Topic(pub u8);

/// A switch has one post on each topic at most.
pub(super) type PostId = (Topic, SwitchId);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Post {
    /// It rises with each version, and may wrap.
    pub number: u64,
    pub until: Instant,
    pub text: Vec<u8>,
}

impl Post {
    pub fn is_newer_than(&self, number: u64) -> bool {
        self.number.wrapping_sub(number).cast_signed() > 0
    }

    pub fn parse(message: &[u8], now: Instant) -> Result<(PostId, Self), WireError> {
        let mut reader = Reader(message);
        let id = (Topic(reader.u8()?), reader.mac()?);
        let number = reader.u64()?;
        let life = Duration::from_millis(reader.u16()?.into()).min(LIFETIME);
        if reader.0.len() > LONGEST_POST {
            return Err(WireError::Bad("post"));
        }
        Ok((id, Self { number, until: now + life, text: reader.0.into() }))
    }

    pub fn encode(&self, (Topic(topic), origin): PostId, now: Instant) -> Vec<u8> {
        let life = (self.until - now).as_millis() as u16;
        [&[topic][..], &origin.0, &self.number.to_be_bytes(), &life.to_be_bytes(), &self.text]
            .concat()
    }
}
