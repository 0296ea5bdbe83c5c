//! `mtpctl set` and `unset`. A change is checked, written to the file and applied, or else refused
//! whole.

mod document;
mod file;
mod lines;
mod lists;
mod source;
#[cfg(test)]
mod tests;

pub(super) use document::Verb;

use super::{Daemon, devices::Opener, lock, options, reload::is_same_path};
use anyhow::{Context, Result, anyhow, ensure};
use document::Editor;
use file::ConfigFile;
use log::Level;
use mtp_core::config::{Change, Flags, FullConfig, PortNumbers};
use mtp_core::text;
use mtp_core::types::PortSet;

/// Who asks for a change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    /// Root, or the switch's own user.
    Owner,
    /// A member of the control group.
    Group,
}

/// Fails if the change would have the switch open a file that it did not before. Of a device, only
/// the arguments can name one.
fn refuse_new_files(old: &FullConfig, new: &FullConfig) -> Result<()> {
    ensure!(is_same_path(&old.key_file, &new.key_file), "only root may change key_file");
    let is_interface = |port| new.interfaces.iter().any(|it| it.port == port);
    for (_, port) in new.devices.iter().filter(|&(&port, _)| !is_interface(port)) {
        let is_known = old.devices.values().any(|old| old.device == port.device);
        ensure!(
            is_known || port.device.text() == port.device.name(),
            "only root may give a device arguments, since those can name files"
        );
    }
    Ok(())
}

/// Fails if a key changes that a flag overrides. No other check would see it, yet a start without the
/// flag would obey it. Both configurations must have been read without the flags.
fn refuse_overridden(flags: &Flags, old: &FullConfig, new: &FullConfig) -> Result<()> {
    let keys = [
        ("name", "--name", flags.name.is_some() && old.name != new.name),
        (
            "control_socket",
            "--socket",
            flags.socket.is_some() && !is_same_path(&old.control_socket, &new.control_socket),
        ),
        (
            "log_config",
            "--log-config",
            flags.log_config.is_some() && !is_same_path(&old.log_config, &new.log_config),
        ),
        ("root", "--root", !flags.roots.is_empty() && old.settings.roots != new.settings.roots),
    ];
    for (key, flag, is_changed) in keys {
        ensure!(!is_changed, "the switch was started with {flag}, which overrides {key}");
    }
    Ok(())
}

impl Daemon {
    /// Carries out `set` or `unset`, and returns what has changed, and then any warnings.
    pub(super) fn edit(&self, verb: Verb, words: &[String], caller: Caller) -> Result<Vec<Change>> {
        let mut opener = lock(&self.opener);
        let changes = self.try_edit(&mut opener, verb, words, caller);
        self.follow_devices(&mut opener);
        for change in changes.iter().flatten().filter(|it| !it.is_warning) {
            self.journal.note(Level::Info, "set", change.port, change.change.clone());
        }
        changes
    }

    fn try_edit(
        &self,
        opener: &mut Opener,
        verb: Verb,
        words: &[String],
        caller: Caller,
    ) -> Result<Vec<Change>> {
        let path = self.options.toml_file().context(
            "this switch has no TOML file; save one with: mtpctl show config, and start it with -c",
        )?;
        file::check_letters(words)?;
        let file = ConfigFile::read(path)?;
        let running = self.config().clone();
        let numbers = self.running_names(&running);
        let flags = self.options.flags()?;
        let read = |text: &str, flags: &Flags, numbers: &PortNumbers| {
            FullConfig::from_toml(&text::decode(&file.encode(text))?, flags, numbers)
        };
        let parse = |text: &str, numbers: &PortNumbers| read(text, &flags, numbers);
        let mut old = parse(&file.text, &numbers).map_err(|error| anyhow!(error.in_file(path)))?;
        old.settings.keys.clone_from(&running.settings.keys);
        ensure!(
            running.changes_to(&old, PortSet::EMPTY).is_empty(),
            "{} has changes that are not in force; see: mtpctl reload --dry-run, and reload first",
            path.display()
        );

        let editor_after = |verb| {
            let mut editor = Editor::new(&file.text, &old)?;
            editor.apply(verb, &Vec::from_iter(words.iter().map(String::as_str))).map(|()| editor)
        };
        let mut editor = editor_after(verb)?;
        let edited = |editor: &Editor<'_>| {
            parse(editor.source.text(), &numbers)
                .map_err(|error| anyhow!(explain(&error.message, editor.named.as_deref())))
        };
        if verb == Verb::Unset
            && let Err(error) = edited(&editor_after(Verb::Probe)?)
            && error.to_string().contains("unknown key")
        {
            return Err(error);
        }
        let mut new = edited(&editor)?;
        let keeps_numbers = |text: &str, config: &FullConfig| {
            parse(text, &PortNumbers::new())
                .is_ok_and(|at_restart| at_restart.devices == config.devices)
        };
        let needs_numbers = !keeps_numbers(editor.source.text(), &new);
        if needs_numbers {
            editor.pin_numbers(&new)?;
            new = edited(&editor)?;
        }
        let unflagged = |text| read(text, &Flags::default(), &numbers);
        refuse_overridden(
            &flags,
            &unflagged(&file.text).map_err(|error| anyhow!(error.in_file(path)))?,
            &unflagged(editor.source.text())
                .map_err(|error| anyhow!(explain(&error.message, None)))?,
        )?;
        if caller == Caller::Group {
            refuse_new_files(&old, &new)?;
        }
        if is_same_path(&old.key_file, &new.key_file) {
            new.settings.keys.clone_from(&running.settings.keys);
        } else {
            options::read_keys(&mut new)?;
        }
        let warnings = options::warnings(&new);
        let plan = self.plan(new, opener)?;
        let mut changes = self.changes(&plan)?;
        if needs_numbers || !keeps_numbers(&file.text, &old) {
            changes.push(Change::harmless(
                "the file now keeps the ports' numbers over a restart".into(),
            ));
        }
        if changes.is_empty() && verb == Verb::Unset && editor.source.text() != file.text {
            changes.push(Change::harmless("that had no effect, and is out of the file now".into()));
        }
        if !changes.is_empty() {
            self.carry_out(plan, opener, || file.replace(&file.encode(editor.source.text())))?;
            changes.extend(warnings.into_iter().map(Change::warning));
        }
        Ok(changes)
    }
}

/// Says what is wrong with a changed file. The user has `named` a table, and not by its place, so
/// `port[3].vlan: ...` becomes `vlan: ...`.
fn explain(message: &str, named: Option<&str>) -> String {
    match named.and_then(|table| message.strip_prefix(table)) {
        Some(rest) => rest.trim_start_matches(['.', ':', ' ']).into(),
        None => format!("with that change the file would be wrong: {message}"),
    }
}
