//! Names that cannot hold a bad value.

mod bits;
mod mac;
mod port;
mod time;
mod vid;
mod vlan;

pub(crate) use bits::Bits;
pub use mac::{MacAddr, SwitchId};
pub use port::{PortId, PortNumber, PortSet, Role};
pub use time::Instant;
pub use vid::{MAX_HOPS, Rank, Root, RootId, Vid};
pub use vlan::{VlanId, VlanSet};

/// Why a piece of text is not the value it should be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BadValue(pub String);

impl BadValue {
    /// Quotes the text, shortened and escaped, so that the message stays one line.
    pub fn new(text: &str, expected: &str) -> Self {
        let shown: String = text.chars().take(60).collect();
        Self(format!("{shown:?} is not {expected}"))
    }
}

/// Reads a decimal number and passes it through a checking constructor.
fn parse_number<N: std::str::FromStr, T>(
    text: &str,
    check: impl FnOnce(N) -> Option<T>,
    expected: &str,
) -> Result<T, BadValue> {
    text.trim().parse().ok().and_then(check).ok_or_else(|| BadValue::new(text.trim(), expected))
}

/// Stores a type in JSON as the text that people see.
macro_rules! serde_as_text {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
                String::deserialize(source)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use serde_as_text;
