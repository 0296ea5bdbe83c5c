//! Real daemons in real network namespaces. They need root, and take turns.

mod capture;
mod commands;
mod drivers;
mod errors;
mod inspect;
mod operation;
mod pci;
mod recovery;
mod reload;
mod servers;
mod support;
mod traffic;
