//! The frames that the services have made. They leave at a pace that crowds out no hello.

use crate::control::border::as_sent_by;
use crate::datapath::snapshot::Snapshot;
use crate::types::{Instant, PortNumber, VlanId};
use std::{collections::VecDeque, time::Duration};

const AT_ONCE: usize = 16;
/// The time that each frame takes.
const PACE: Duration = Duration::from_micros(25);
const MIN_FRAME: usize = 60;

#[derive(Clone, Debug, Default)]
pub(super) struct Outbox {
    frames: VecDeque<(PortNumber, Vec<u8>)>,
    send_at: Instant,
}

impl Outbox {
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    /// Takes an untagged frame. It gets the tag that its VLAN has on the port, if it is in one.
    pub fn push(
        &mut self,
        port: PortNumber,
        vlan: Option<VlanId>,
        frame: &[u8],
        snapshot: &Snapshot,
    ) {
        let mut frame =
            vlan.map_or_else(|| frame.into(), |it| as_sent_by(port, frame, it, snapshot));
        frame.resize(frame.len().max(MIN_FRAME), 0);
        self.frames.push_back((port, frame));
    }

    pub fn transmit(&mut self, now: Instant, send: &mut impl FnMut(PortNumber, &[u8])) {
        if self.wake_at() <= now {
            let count = self.frames.len().min(AT_ONCE);
            self.send_at = now + PACE * count as u32;
            for (port, frame) in self.frames.drain(..count) {
                send(port, &frame);
            }
        }
    }

    #[inline]
    pub fn wake_at(&self) -> Instant {
        if self.is_empty() { Instant::NEVER } else { self.send_at }
    }
}
