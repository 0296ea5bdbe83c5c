//! Stage 2: notes which port a frame's source is behind.

use super::{Ingress, classify::Data};
use crate::table::{Learnt, Mark};

#[inline]
pub(super) fn learn(data: &Data, from: &Ingress<'_>) {
    if from.snapshot.static_port(data.vlan, data.source.mac()).is_some() {
        return;
    }
    let stamp = |port| data.view.stamp(from.snapshot.port(port));
    let counters = from.counters.port(from.port);
    match from.table.learn(data.source, from.port, Mark::new(stamp(from.port), from.table.tick())) {
        Learnt::Moved(old, mark) if mark.bears(stamp(old)) => counters.moves.add(1),
        // What was flushed has not moved: it was forgotten.
        Learnt::New | Learnt::Moved(..) => counters.learnt.add(1),
        Learnt::Full => counters.table_full.add(1),
        Learnt::Refreshed => {}
    }
}
