//! Stage 2: notes which port a frame's source is behind.

use super::{Ingress, LearnEvents, classify::Data, shortest};
use crate::datapath::fdb::{EntryMeta, Key, Learnt, Remote};
use crate::datapath::snapshot::Mode;
use crate::types::{PortNumber, VlanId};

#[inline(always)]
pub(super) fn learn(data: &Data, from: &Ingress<'_>, learn_events: &mut LearnEvents) {
    let Ingress { port, snapshot, table: fdb, .. } = *from;
    if let Some(home) = snapshot.static_port(data.vlan, data.source.mac()) {
        if home == port && data.routing.mode != Mode::Tree {
            shortest::report_static(data, from, learn_events);
        }
        return;
    }
    if snapshot.expects_echoes(port) && doubt_own_host(data, from) {
        return;
    }
    let counters = from.counters.port(port);
    let is_full = |limit: usize| {
        fdb.count_on(port) >= limit
            && fdb.lookup(data.source).is_none_or(|(known, _)| known != port)
    };
    if snapshot.layout().policy(port).mac_limit.is_some_and(is_full) {
        // An entry on another port would keep the host's frames from being flooded to it.
        if fdb.lookup(data.source).is_some()
            && (data.routing.mode == Mode::Tree || shortest::may_learn(data, from, learn_events))
        {
            fdb.forget(data.source);
        }
        return counters.table_full.add(1);
    }
    if data.routing.mode != Mode::Tree && !shortest::may_learn(data, from, learn_events) {
        return;
    }
    let generation = data.view.generation(snapshot.port(port));
    note(data.source, EntryMeta::new(generation, fdb.tick()), from);
}

/// Whether no static address, echo, limit, route or backbone bears on what this port learns.
#[inline(always)]
pub(super) fn is_plain(from: &Ingress<'_>) -> bool {
    let layout = from.snapshot.layout();
    layout.statics.is_empty()
        && layout.adverts.is_none()
        && from.snapshot.backbone().is_none()
        && layout.policy(from.port).mac_limit.is_none()
        && !from.snapshot.expects_echoes(from.port)
}

/// Writes the entry, and counts what that did.
#[inline(always)]
pub(super) fn note(source: Key, meta: EntryMeta, from: &Ingress<'_>) {
    let Ingress { port, snapshot, table: fdb, .. } = *from;
    let counters = from.counters.port(port);
    let was_current = |old: PortNumber, meta: EntryMeta| {
        let view = snapshot.vlan(source.vlan().map_or(0, VlanId::get));
        meta.is_of(view.generation(snapshot.port(old))) || Remote::of((old, meta)).is_some()
    };
    match fdb.learn(source, port, meta) {
        Learnt::Moved(old, meta) if was_current(old, meta) => counters.moves.add(1),
        // What was flushed has not moved: it was forgotten.
        Learnt::New | Learnt::Moved(..) => counters.learnt.add(1),
        Learnt::Full => counters.table_full.add(1),
        Learnt::Refreshed => {}
    }
}

/// A frame by a link with the source of one of our hosts is an echo, or the host has moved. Either
/// guess could hide it for good, so its frames go both ways until it speaks again. Returns whether
/// the source is such a host.
#[cold]
fn doubt_own_host(data: &Data, from: &Ingress<'_>) -> bool {
    let Ingress { snapshot, table: fdb, .. } = *from;
    let Some(home) = shortest::local_port(data.source, snapshot, fdb) else {
        return fdb.lookup(data.source).is_some_and(|(port, meta)| {
            snapshot.host_ports().contains(port)
                && snapshot.behind_links(data.vlan, port, meta).is_some()
        });
    };
    // With shortest paths, an advertisement tells of a move.
    if data.routing.mode == Mode::Tree {
        fdb.learn(
            data.source,
            home,
            EntryMeta::new(snapshot.in_doubt(&data.view, home), fdb.tick()),
        );
    }
    true
}
