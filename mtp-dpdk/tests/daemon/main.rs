//! Real daemons in real network namespaces. They need root, and take turns.

mod commands;
mod drivers;
mod errors;
mod operation;
mod recovery;
mod support;
mod traffic;
