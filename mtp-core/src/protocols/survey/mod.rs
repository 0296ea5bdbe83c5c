//! The survey, by which one switch learns what all the others are joined to.
//!
//! A question is flooded over the switch links. Each switch answers with its [`Description`], which
//! goes back the way that the question came. Nothing is sent unless somebody asks, and nothing here
//! blocks a port. The messages travel in MTP frames, and so are signed as those are.

mod answers;
mod description;
mod message;
mod surveyor;

pub(crate) use description::Configured;
pub use description::{DescribedLink, DescribedPort, DescribedTree, Description};
pub(crate) use surveyor::Surveyor;
