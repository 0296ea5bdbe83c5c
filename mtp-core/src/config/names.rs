//! Finds a port by its number, its name or its device.

use super::Device;
use crate::types::{BadValue, PortNumber, likely_meant};

/// What a switch's ports are called.
#[derive(Clone, Debug, Default)]
pub struct PortNames(Vec<(PortNumber, String)>);

impl PortNames {
    /// Adds a port. Its device may have arguments.
    pub fn add(&mut self, port: PortNumber, device: &str, name: Option<&str>) {
        let device = device.split(',').next().unwrap_or_default();
        self.0.extend([Some(device), name].into_iter().flatten().map(|it| (port, it.into())));
    }

    pub(super) fn contains(&self, port: PortNumber) -> bool {
        self.0.iter().any(|(known, _)| *known == port)
    }

    /// The port that a word stands for. A number stands for itself, even if no port has it.
    pub fn find(&self, word: &str) -> Result<PortNumber, BadValue> {
        let word = word.trim();
        if is_number(word) {
            return word.parse();
        }
        let device = word.parse::<Device>().ok();
        let is_meant =
            |name: &str| name == word || device.as_ref().is_some_and(|it| it.name() == name);
        if let Some((port, _)) = self.0.iter().find(|(_, name)| is_meant(name)) {
            return Ok(*port);
        }
        let known: Vec<&str> = self.0.iter().map(|(_, name)| name.as_str()).collect();
        let hint = likely_meant(word, &known).map(|it| format!("; did you mean {it:?}?"));
        let BadValue(error) = BadValue::new(word, "a port's number, name or device");
        Err(BadValue(error + &hint.unwrap_or_default()))
    }
}

/// Whether a word is taken for a port's number, and so cannot be its name.
pub(super) fn is_number(word: &str) -> bool {
    word.trim_start_matches(['+', '-']).bytes().all(|byte| byte.is_ascii_digit())
}
