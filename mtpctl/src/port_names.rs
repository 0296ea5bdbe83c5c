//! Lets a port's name or device stand wherever a command takes its number.

use crate::client::Client;
use anyhow::Result;
use clap::error::ContextKind;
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

/// A better error for a subcommand that is cut too short, which clap calls unrecognised.
fn ambiguity(top: &clap::Command, error: &clap::Error) -> Option<clap::Error> {
    let word = error.get(ContextKind::InvalidSubcommand)?.to_string();
    // Only the usage line tells whose subcommand it was to be.
    let usage = error.get(ContextKind::Usage)?.to_string();
    let path = usage.lines().next()?.split_whitespace();
    let parent = path.fold(top, |command, name| command.find_subcommand(name).unwrap_or(command));
    let fits = |command: &&clap::Command| {
        command.get_all_aliases().chain([command.get_name()]).any(|name| name.starts_with(&word))
    };
    let names = Vec::from_iter(parent.get_subcommands().filter(fits).map(clap::Command::get_name));
    let text = format!("'{word}' is ambiguous; it could be: {}\n", names.join(", "));
    (names.len() > 1).then(|| clap::Error::raw(error.kind(), text))
}

/// Reads the command line. If that names a port by more than its number, it asks the switch, which
/// `connect` finds from a first reading.
pub fn parse<T: clap::Parser>(connect: impl FnOnce(&T) -> Result<Client>) -> Result<T> {
    let read = |command: clap::Command| {
        let matches = command
            .try_get_matches()
            .map_err(|error| ambiguity(&T::command(), &error).unwrap_or(error));
        matches.and_then(|it| T::from_arg_matches(&it)).unwrap_or_else(|error| error.exit())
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
