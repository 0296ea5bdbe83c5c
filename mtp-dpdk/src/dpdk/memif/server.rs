//! The server's side of the handshake: it checks a client, and maps that client's memory.

use super::arguments::Role;
use super::channel::{Channel, Received, out_of_turn};
use super::interrupt::Interrupt;
use super::link::{Connection, Link};
use super::message::{ETHERNET, Hello, Init, MAX_LOG2_SLOTS, Message, Placement, VERSION};
use super::region::Region;
use super::ring::{Memory, Ring};
use anyhow::{Context, Result, ensure};
use std::time::{Duration, Instant};

/// How long a client may take to ask for an interface, and again to finish its handshake.
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_REGIONS: u16 = 16;
/// A client may have this many rings each way, or as many as the port has queues. Each is an open
/// file of ours.
const MAX_RINGS: usize = 16;

/// Greets a new client, and returns what it asks for.
pub(super) fn greet(channel: &Channel) -> Result<Init> {
    let hello = Hello {
        name: super::own_name(),
        min_version: VERSION,
        max_version: VERSION,
        max_region: MAX_REGIONS - 1,
        max_ring_to_client: super::MAX_QUEUES - 1,
        max_ring_to_server: super::MAX_QUEUES - 1,
        max_log2_slots: MAX_LOG2_SLOTS,
    };
    channel.send(&Message::Hello(hello), "", None)?;
    match receive(channel, Instant::now() + PATIENCE)?.0 {
        Message::Init(init) => Ok(init),
        other => Err(out_of_turn(&other)),
    }
}

/// Fails unless a client may have the interface.
pub(super) fn admit(link: &Link, init: &Init) -> Result<()> {
    ensure!(link.arguments.secret.admits(&init.secret), "the client's secret is wrong or missing");
    ensure!(init.version == VERSION, "the client does not speak memif 2.0");
    ensure!(init.mode == ETHERNET, "the client's mode is not Ethernet");
    Ok(())
}

/// The rest of the handshake, once the client has the interface.
pub(super) fn shake_hands(link: &Link, channel: &Channel, init: Init) -> Result<Connection> {
    let deadline = Instant::now() + PATIENCE;
    let max_rings = MAX_RINGS.max(link.queues.tx.len()).max(link.queues.rx.len());
    let mut regions = Vec::new();
    let mut rx = Vec::new();
    let mut tx = Vec::new();
    loop {
        channel.send(&Message::Ack, "", None)?;
        match receive(channel, deadline)? {
            (Message::AddRegion { index, size }, file) => {
                ensure!(usize::from(index) == regions.len(), "region {index} came out of turn");
                ensure!(index < MAX_REGIONS, "the client has over {MAX_REGIONS} regions");
                regions.push(Region::map(&file.context("a region has no file")?, size)?);
            }
            (Message::AddRing(ring), file) => {
                let rings = if ring.leads_to_server { &mut rx } else { &mut tx };
                let index = usize::from(ring.index);
                ensure!(index == rings.len(), "ring {index} came out of turn");
                ensure!(index < max_rings, "the client has over {max_rings} queues");
                rings.push((ring, Interrupt::of(file.context("a ring has no interrupt")?)?));
            }
            (Message::Connect, _) => break,
            (other, _) => return Err(out_of_turn(&other)),
        }
    }
    // Two cores cannot send on one ring.
    let queues = link.queues.tx.len();
    ensure!(tx.len() >= queues, "the port has {queues} queues, and the client reads {}", tx.len());
    tx.truncate(queues);
    let memory = Memory::new(regions);
    let place = |(placement, interrupt): (Placement, Interrupt)| {
        let ring = Ring::at(&memory, placement, Role::Server, interrupt)?;
        ensure!(ring.has_cookie(), "a ring lacks memif's cookie");
        Ok(ring)
    };
    let rx = rx.into_iter().map(place).collect::<Result<_>>()?;
    let tx = tx.into_iter().map(place).collect::<Result<_>>()?;
    channel.send(&Message::Connected, &link.name, None)?;
    Ok(Connection { peer: init.name, memory, rx, tx })
}

fn receive(channel: &Channel, deadline: Instant) -> Result<Received> {
    let received = channel.receive(Some(deadline.saturating_duration_since(Instant::now())))?;
    received.with_context(|| format!("the handshake took over {} s", PATIENCE.as_secs()))
}
