//! Lets a port's name or device stand wherever a command takes its number.

use crate::client::Client;
use anyhow::Result;
use mtp_core::api::{PortDetails, Request};
use mtp_core::config::PortNames;
use mtp_core::types::{BadValue, PortNumber};
use std::any::TypeId;
use std::sync::{Arc, Mutex, PoisonError};

/// Asks a switch what its ports are called.
pub fn ask(client: &mut Client) -> Result<PortNames> {
    let mut names = PortNames::default();
    for port in client.ask::<Vec<PortDetails>>(&Request::ShowPorts)? {
        names.add(port.row.view.number, &port.row.device, port.name.as_deref());
    }
    Ok(names)
}

/// Has every argument that is a port, of a command and of its subcommands, read by `find`.
fn with_parser(
    command: clap::Command,
    find: impl Fn(&str) -> Result<PortNumber, BadValue> + Clone + Send + Sync + 'static,
) -> clap::Command {
    let command = command.mut_args(|argument| {
        let is_port = argument.get_value_parser().type_id() == TypeId::of::<PortNumber>();
        if is_port { argument.value_parser(find.clone()) } else { argument }
    });
    command.mut_subcommands(|inner| with_parser(inner, find.clone()))
}

/// Reads the command line. If that names a port by more than its number, it asks the switch, which
/// `connect` finds from a first reading.
pub fn parse<T: clap::Parser>(connect: impl FnOnce(&T) -> Result<Client>) -> Result<T> {
    let read = |command: clap::Command| {
        T::from_arg_matches(&command.get_matches()).unwrap_or_else(|error| error.exit())
    };
    let words = Arc::new(Mutex::new(Vec::new()));
    let noted = words.clone();
    let first = read(with_parser(T::command(), move |word| {
        Ok(word.parse().unwrap_or_else(|_| {
            noted.lock().unwrap_or_else(PoisonError::into_inner).push(word.to_owned());
            PortNumber::MIN
        }))
    }));
    let words = words.lock().unwrap_or_else(PoisonError::into_inner);
    if words.is_empty() {
        return Ok(first);
    }
    let names = ask(&mut connect(&first)?)?;
    for word in words.iter() {
        names.find(word)?;
    }
    Ok(read(with_parser(T::command(), move |word| names.find(word))))
}
