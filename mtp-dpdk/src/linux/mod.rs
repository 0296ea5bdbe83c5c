//! Linux interfaces as ports.
//!
//! DPDK's own `net_af_packet` reports no carrier, cannot be slept on, and passes on the partial
//! checksums and 64 KiB GSO frames that a veth host sends. So these are packet sockets that fill mbufs.

pub(crate) mod addresses;
mod firewall;
mod gso_support;
mod hold;
mod interface;
mod link;
mod lock;
mod mtu;
mod netlink;
mod offload;
mod receiver;
mod segmenter;
mod sender;
mod silence;
#[allow(unsafe_code)]
mod socket;
mod tap;
mod underlay;
mod watch;

pub use interface::Interface;
pub(crate) use interface::Needs;
pub(crate) use link::Link;
pub(crate) use lock::Taken;
pub use receiver::Receiver;
pub(crate) use segmenter::Segmenter;
pub use sender::Sender;
pub(crate) use tap::Taps;
pub(crate) use underlay::Underlay;
pub use watch::CarrierWatch;
