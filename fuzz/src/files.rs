//! A file is refused in one line, or reads back as it is written.

use mtp_core::config::{Config, Flags, FullConfig, PortNumbers};
use mtp_core::control::ControlPlane;
use mtp_core::datapath::bridge::punt::Protocol;
use mtp_core::datapath::fdb::Fdb;
use mtp_core::protocols::mtp::engine::Engine;
use mtp_core::protocols::mtp::wire;
use mtp_core::text::{FileError, decode};
use mtp_core::topology::FullTopology;
use mtp_core::types::{Instant, MacAddr};

fn read<T>(bytes: &[u8], parse: impl FnOnce(&str) -> Result<T, FileError>) -> Option<T> {
    let result = decode(bytes).and_then(|text| parse(&text));
    if let Err(error) = &result {
        assert!(!error.message.contains(char::is_control), "{error:?}");
    }
    result.ok()
}

fn from_toml(text: &str) -> Result<FullConfig, FileError> {
    FullConfig::from_toml(text, &Flags::default(), &PortNumbers::new())
}

fn runs(config: FullConfig) {
    let written = config.to_toml();
    assert_eq!(from_toml(&written).as_ref(), Ok(&config), "{written}");
    mtp_core::budget::Budget::of(&config).bytes(true);
    let ports: Vec<_> = config.devices.keys().copied().collect();
    let now = Instant::ZERO;
    let fdb = Fdb::new(16, 1);
    let engine = Engine::new(MacAddr::from_u64(2), config.settings.clone(), 1, now);
    let mut control = ControlPlane::new(engine, now);
    control.configure_stp(config.stp.clone(), now);
    control.configure_options(&config, now);
    for port in ports {
        control.set_carrier(port, true, now);
    }
    control.advance(fdb.handle(), now);
    control.confirm(control.snapshot().generation());
    control.poll_transmit(fdb.handle(), now, |_, frame| {
        let is_tagged = frame[12..14] == [0x81, 0];
        let frame = &[&frame[..12], &frame[if is_tagged { 16 } else { 12 }..]].concat();
        assert!(Protocol::of(frame).is_some(), "a neighbour would forward it");
        assert!(!frame.starts_with(&wire::DESTINATION.0) || wire::parse(frame).is_ok());
    });
}

/// Any bytes as a configuration file.
pub fn config(bytes: &[u8]) {
    if let Some(config) = read(bytes, from_toml) {
        runs(config);
    }
}

/// Any bytes as a `vlan.conf`.
pub fn vlan_conf(bytes: &[u8]) {
    if let Some(config) = read(bytes, |text| Config::from_vlan_conf(text, &Flags::default())) {
        runs(config.into());
    }
}

/// Any bytes as a topology file.
pub fn topology(bytes: &[u8]) {
    if let Some(topology) = read(bytes, str::parse::<FullTopology>) {
        assert_eq!(topology.settings().len(), topology.switches.len());
        assert_eq!(topology.to_string().parse(), Ok(topology));
    }
}
