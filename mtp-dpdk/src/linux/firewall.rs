//! Keeps the IP packets that come in by a port from the machine's own sockets and routes.
//!
//! A packet socket gets only a copy of each frame, and the kernel goes on to deliver the frame
//! itself. So we give nftables this, in a table that ends with the socket that made it:
//!
//! ```text
//! chain port { type filter hook prerouting priority -450; iif INDEX drop }
//! ```
//!
//! It is a rule for IP, and not for the device, so VLAN and macvlan interfaces on the port still work.

use super::netlink::{self, attribute, message, nested, text_attribute};
use nix::sys::socket::SockProtocol;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, Weak};

const CHAIN: &str = "port";
/// Before fragments are put together, and before connections are tracked.
const PRIORITY: i32 = -450;
const NFT_TABLE_F_OWNER: i32 = 2;

// The attributes, as in `linux/netfilter/nf_tables.h`.
const TABLE_NAME: u16 = 1;
const TABLE_FLAGS: u16 = 2;
const CHAIN_TABLE: u16 = 1;
const CHAIN_NAME: u16 = 3;
const CHAIN_HOOK: u16 = 4;
const CHAIN_TYPE: u16 = 7;
const HOOK_NUMBER: u16 = 1;
const HOOK_PRIORITY: u16 = 2;
const RULE_TABLE: u16 = 1;
const RULE_CHAIN: u16 = 2;
const RULE_EXPRESSIONS: u16 = 4;
const LIST_ELEMENT: u16 = 1;
const EXPRESSION_NAME: u16 = 1;
const EXPRESSION_DATA: u16 = 2;
const META_REGISTER: u16 = 1;
const META_KEY: u16 = 2;
const CMP_REGISTER: u16 = 1;
const CMP_OPERATOR: u16 = 2;
const CMP_DATA: u16 = 3;
const IMMEDIATE_REGISTER: u16 = 1;
const IMMEDIATE_DATA: u16 = 2;
const DATA_VALUE: u16 = 1;
const DATA_VERDICT: u16 = 2;
const VERDICT_CODE: u16 = 1;

/// The rule for one interface. It lasts until this is dropped, or the process is killed.
#[derive(Debug)]
pub struct Firewall {
    table: String,
    owner: Arc<OwnedFd>,
}

/// The socket that owns our tables, for the network namespace that was last used. To close one takes
/// the kernel 10 ms, and it closes one at a time, so the ports share it.
static OWNER: Mutex<(Option<PathBuf>, Weak<OwnedFd>)> = Mutex::new((None, Weak::new()));

impl Firewall {
    /// Has the kernel drop the IP packets from the interface with this index.
    pub fn raise(index: u32) -> nix::Result<Self> {
        // While an interface passes from one port to another, it has two tables.
        static MADE: AtomicU64 = AtomicU64::new(0);
        let name = format!("mtpd-{}-{index}-{}", std::process::id(), MADE.fetch_add(1, Relaxed));
        let table = [text_attribute(TABLE_NAME, &name), number(TABLE_FLAGS, NFT_TABLE_F_OWNER)];
        let hook =
            [number(HOOK_NUMBER, libc::NF_INET_PRE_ROUTING), number(HOOK_PRIORITY, PRIORITY)];
        let chain = [
            text_attribute(CHAIN_TABLE, &name),
            text_attribute(CHAIN_NAME, CHAIN),
            nested(CHAIN_HOOK, &hook),
            text_attribute(CHAIN_TYPE, "filter"),
        ];
        let rule = [
            text_attribute(RULE_TABLE, &name),
            text_attribute(RULE_CHAIN, CHAIN),
            nested(RULE_EXPRESSIONS, &drop_from(index)),
        ];
        let steps = [
            step(libc::NFT_MSG_NEWTABLE, &table),
            step(libc::NFT_MSG_NEWCHAIN, &chain),
            step(libc::NFT_MSG_NEWRULE, &rule),
        ];
        let mut last = OWNER.lock().unwrap_or_else(PoisonError::into_inner);
        let namespace = std::fs::read_link("/proc/thread-self/ns/net").ok();
        let owner = match last.1.upgrade().filter(|_| namespace.is_some() && namespace == last.0) {
            Some(owner) => owner,
            None => Arc::new(netlink::open(SockProtocol::NetlinkNetFilter)?),
        };
        *last = (namespace, Arc::downgrade(&owner));
        transact(&owner, &steps)?;
        Ok(Self { table: name, owner })
    }
}

impl Drop for Firewall {
    fn drop(&mut self) {
        let _one_at_a_time = OWNER.lock().unwrap_or_else(PoisonError::into_inner);
        let table = [text_attribute(TABLE_NAME, &self.table)];
        if let Err(error) = transact(&self.owner, &[step(libc::NFT_MSG_DELTABLE, &table)]) {
            log::warn!(
                "cannot delete the nftables table {}: {error}; \
                 its interface may take no IP packets until the switch stops",
                self.table
            );
        }
    }
}

fn transact(socket: &OwnedFd, steps: &[Vec<u8>]) -> nix::Result<()> {
    let [begin, end] = [libc::NFNL_MSG_BATCH_BEGIN, libc::NFNL_MSG_BATCH_END].map(batch_mark);
    let result = netlink::exchange(socket, &[begin, steps.concat(), end].concat());
    // Each step can leave an error, and the next caller would take it for its own.
    for _ in steps.iter().filter(|_| result.is_err()) {
        _ = netlink::answers(socket);
    }
    result.map(drop)
}

/// The expressions of `iif INDEX drop`.
fn drop_from(index: u32) -> [Vec<u8>; 3] {
    let load = [number(META_REGISTER, libc::NFT_REG_1), number(META_KEY, libc::NFT_META_IIF)];
    let compare = [
        number(CMP_REGISTER, libc::NFT_REG_1),
        number(CMP_OPERATOR, libc::NFT_CMP_EQ),
        nested(CMP_DATA, &[attribute(DATA_VALUE, &index.to_ne_bytes())]),
    ];
    let verdict = [
        number(IMMEDIATE_REGISTER, libc::NFT_REG_VERDICT),
        nested(IMMEDIATE_DATA, &[nested(DATA_VERDICT, &[number(VERDICT_CODE, libc::NF_DROP)])]),
    ];
    [expression("meta", &load), expression("cmp", &compare), expression("immediate", &verdict)]
}

fn expression(name: &str, data: &[Vec<u8>]) -> Vec<u8> {
    nested(LIST_ELEMENT, &[text_attribute(EXPRESSION_NAME, name), nested(EXPRESSION_DATA, data)])
}

fn number(kind: u16, value: i32) -> Vec<u8> {
    attribute(kind, &value.to_be_bytes())
}

/// The message that begins or ends a transaction. Its body is an `nfgenmsg`.
fn batch_mark(kind: i32) -> Vec<u8> {
    message(kind as u16, 0, &[0, 0, 0, libc::NFNL_SUBSYS_NFTABLES as u8])
}

/// The message that makes or deletes an object for both IPv4 and IPv6.
fn step(kind: i32, attributes: &[Vec<u8>]) -> Vec<u8> {
    let body = [vec![libc::NFPROTO_INET as u8, 0, 0, 0], attributes.concat()].concat();
    message((libc::NFNL_SUBSYS_NFTABLES << 8 | kind) as u16, libc::NLM_F_CREATE, &body)
}
