//! The released description of a load, which cannot grow. [`Workload`] has taken its place.
#![allow(deprecated, missing_docs)]

use super::workload::{Pattern, Size, Workload};
use super::{Load, frames};
use anyhow::Result;
use mtp_core::types::VlanId;
use std::path::Path;

#[deprecated = "the benchmark no longer uses it"]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tags {
    None,
    Trunk,
    AccessToTrunk,
    EveryVlan,
}

#[deprecated = "the benchmark no longer uses it"]
#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    pub hosts: u32,
    pub bytes: usize,
    pub tags: Tags,
    pub flood: bool,
    pub links: usize,
    pub shortest: bool,
}

impl Traffic {
    pub const PLAIN: Self = Self {
        hosts: 10_000,
        bytes: 64,
        tags: Tags::None,
        flood: false,
        links: 0,
        shortest: false,
    };

    pub fn ports(&self) -> usize {
        self.workload().ports()
    }

    pub fn is_tagged(&self, port: usize) -> bool {
        self.workload().is_tagged(port)
    }

    pub fn host(side: usize, host: u32) -> [u8; 6] {
        frames::host(side, host)
    }

    fn workload(&self) -> Workload {
        Workload {
            hosts: self.hosts,
            size: Size::Fixed(self.bytes),
            access: match self.tags {
                Tags::None => 2,
                Tags::AccessToTrunk => 1,
                Tags::Trunk | Tags::EveryVlan => 0,
            },
            vlans: if self.tags == Tags::EveryVlan { VlanId::COUNT as u16 } else { 1 },
            pattern: if self.flood { Pattern::Flood } else { Pattern::Pairs },
            links: self.links,
            shortest: self.shortest,
            ..Workload::PLAIN
        }
    }
}

impl Load {
    #[doc(hidden)]
    #[deprecated = "the benchmark no longer uses it"]
    pub fn connect(socket: &Path, traffic: Traffic, queues: usize) -> Result<Self> {
        Self::attach(socket, traffic.workload(), queues)
    }
}
