//! The basic values: addresses, ports, VLANs, VIDs and time. Each is checked when it is made.

mod bits;
mod mac;
mod port;
mod time;
mod vid;
mod vlan;

pub(crate) use bits::{Bits, TreeSet};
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
    /// Says that `text` is not what was `expected`. Quotes the text, shortened and escaped, so that
    /// the message stays one line.
    pub fn new(text: &str, expected: &str) -> Self {
        let shown: String = text.chars().take(60).collect();
        Self(format!("{shown:?} is not {expected}"))
    }
}

/// Names a word that is not known, and the known one that was probably meant.
pub(crate) fn unknown(kind: &str, word: &str, known: &[&str]) -> BadValue {
    let short: String = word.chars().take(60).collect();
    BadValue(match likely_meant(&short, known) {
        Some(known) => format!("unknown {kind} {short:?}; did you mean {known:?}?"),
        None => format!("unknown {kind} {short:?}; expected one of: {}", known.join(", ")),
    })
}

/// The known word of which this one is most likely a slip, if there is just one.
pub(crate) fn likely_meant<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    /// A word may have a slip for each so many letters, and two at most.
    const LETTERS_PER_SLIP: usize = 3;
    let word: String = word.to_lowercase().chars().take(60).collect();
    let slips = |known: &str| strsim::damerau_levenshtein(&word, &known.to_lowercase());
    let fewest = known.iter().map(|it| slips(it)).min()?;
    let mut nearest = known.iter().filter(|it| slips(it) == fewest);
    let best = nearest.next().filter(|it| fewest <= 2.min(it.len() / LETTERS_PER_SLIP))?;
    nearest.next().is_none().then_some(best)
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
            fn serialize<S: serde::Serializer>(
                &self,
                serializer: S,
            ) -> std::result::Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(
                source: D,
            ) -> std::result::Result<Self, D::Error> {
                <String as serde::Deserialize>::deserialize(source)?
                    .parse()
                    .map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use serde_as_text;

/// An enum that is written as one of some words, in any letter case. The first is the default.
macro_rules! keywords {
    ($(#[$about:meta])* $type:ident { $($(#[$each:meta])* $variant:ident $word:literal,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $type {
            $($(#[$each])* $variant,)*
        }

        impl Default for $type {
            fn default() -> Self {
                [$(Self::$variant),*][0]
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::types::BadValue;

            fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
                match text.trim().to_lowercase().as_str() {
                    $($word => Ok(Self::$variant),)*
                    _ => Err($crate::types::unknown("word", text, &[$($word),*])),
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.write_str([$($word),*][*self as usize])
            }
        }

        $crate::types::serde_as_text!($type);
    };
}
pub(crate) use keywords;
