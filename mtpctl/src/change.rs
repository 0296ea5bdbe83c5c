//! `mtpctl set`, `unset` and `reload --dry-run`.

use crate::client::Client;
use crate::output::Output;
use anyhow::Result;
use mtp_core::api::LaterRequest;
use mtp_core::config::Change;

const SET_EXAMPLES: &str = "\
Examples:
  mtpctl set port printer vlan 20
  mtpctl set port 3 name printer description 'second floor'
  mtpctl set port uplink tagged add 30
  mtpctl set port 3 shutdown
  mtpctl set port 9 device eth9 vlan 20 role host
  mtpctl set bridge.ageing 10m
  mtpctl set vlan 10 priority 5
  mtpctl set lag 5 fallback true
  mtpctl set lag 5 ports add 9
  mtpctl set mirror 4 ports add printer
  mtpctl set interface mgmt0 vlan 1 address 192.0.2.200/24";
const UNSET_EXAMPLES: &str = "\
Examples:
  mtpctl unset port 3 shutdown
  mtpctl unset port uplink tagged 30
  mtpctl unset port 9
  mtpctl unset mirror 4
  mtpctl unset bridge.ageing";

/// The commands that change a switch's file.
#[derive(clap::Subcommand)]
#[non_exhaustive]
pub enum Command {
    /// Change keys or add a port, in the running switch and in its file
    #[command(after_help = SET_EXAMPLES, override_usage = "mtpctl set [port|lag|mirror|vlan|interface WHICH] KEY VALUE [KEY VALUE]...")]
    Set(Words),
    /// Put keys back to their defaults or remove a port, in the switch and in its file
    #[command(after_help = UNSET_EXAMPLES, override_usage = "mtpctl unset [port|lag|mirror|vlan|interface WHICH] [KEY]...")]
    Unset(Words),
}

/// What is to be changed.
#[derive(clap::Args)]
pub struct Words {
    /// The table, and its keys as the configuration file has them
    #[arg(required = true, allow_negative_numbers = true)]
    words: Vec<String>,
}

/// Has the switch make the change, and prints what has changed.
pub fn run(command: Command, client: &mut Client, output: &mut Output) -> Result<()> {
    let request = match command {
        Command::Set(Words { words }) => LaterRequest::Set { words },
        Command::Unset(Words { words }) => LaterRequest::Unset { words },
    };
    let answer: Vec<Change> = client.ask_later(&request)?;
    let (warnings, changes): (Vec<_>, Vec<_>) = answer.into_iter().partition(|it| it.is_warning);
    print(&changes, "Nothing changes.", output)?;
    for warning in warnings {
        eprintln!("mtpctl: warning: {}", mtp_core::text::printable(&warning.change));
    }
    Ok(())
}

/// Prints what a reload would change, and what that would disturb.
pub fn dry_run(client: &mut Client, output: &mut Output) -> Result<()> {
    let changes: Vec<Change> = client.ask_later(&LaterRequest::CheckReload)?;
    print(&changes, "A reload would change nothing.", output)?;
    if !output.is_json() && !changes.is_empty() && changes.iter().all(|it| it.disturbs.is_none()) {
        output.line("A reload would disturb nothing.")?;
    }
    Ok(())
}

fn print(changes: &[Change], if_none: &str, output: &mut Output) -> Result<()> {
    output.either(&changes, |output| {
        if changes.is_empty() {
            return output.line(if_none);
        }
        for change in changes {
            output.prose("", &change.change)?;
            if let Some(harm) = &change.disturbs {
                output.prose("  ", &format!("disturbs: {harm}"))?;
            }
        }
        Ok(())
    })
}
