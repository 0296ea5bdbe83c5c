//! Carries the messages of surveys and bulletins over the links that are up.

use super::Engine;
use crate::protocols::mtp::wire::Carried;
use crate::settings::Dialect;
use crate::types::{PortNumber, PortSet};

impl Engine {
    /// The links that can carry them.
    pub(crate) fn message_links(&self) -> PortSet {
        let is_native = |&port: &PortNumber| {
            self.port_at(port).is_some_and(|at| self.ports[at].settings.dialect == Dialect::Native)
        };
        self.links.iter().map(|link| link.port).filter(is_native).collect()
    }

    pub(crate) fn send_message(
        &mut self,
        protocol: Carried,
        port: PortNumber,
        message: &[u8],
        send: &mut impl FnMut(PortNumber, &[u8]),
    ) {
        let Some((at, link)) = self.port_at(port).zip(self.link_at(port)) else { return };
        let mut frame = self.frame(at);
        frame.carry(protocol, self.links[link].peer_nonce, message);
        self.finish(port, &mut frame, send);
    }

    /// The message that the last frame brought.
    #[inline]
    pub(crate) fn take_message(&mut self) -> Option<(Carried, Vec<u8>)> {
        self.message.take()
    }
}
