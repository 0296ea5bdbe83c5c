//! Reads and writes a port's name, description, `shutdown`, `lldp` and `isolated`.

use super::node::Node;
use super::{names, read::Result};
use crate::settings::{LONGEST_NAME, Lldp, PortOptions};
use crate::types::BadValue;
use toml::Table;

/// LLDP carries no more.
const LONGEST_DESCRIPTION: usize = 255;

/// Checks a port's name.
pub fn port_name(text: &str) -> std::result::Result<String, BadValue> {
    let is_good = text.len() <= LONGEST_NAME
        && text == text.trim()
        && !names::is_number(text)
        && !text.contains(char::is_control);
    let expected = format!("a name of 1 to {LONGEST_NAME} bytes, which is no number");
    is_good.then(|| text.into()).ok_or_else(|| BadValue::new(text, &expected))
}

pub(super) fn read([name, description, shutdown, lldp]: [&Node<'_>; 4]) -> Result<PortOptions> {
    let text = description.text()?.filter(|text| !text.is_empty());
    description.refuse_if(
        text.as_ref().is_some_and(|text| text.len() > LONGEST_DESCRIPTION),
        format!("the limit is {LONGEST_DESCRIPTION} bytes"),
    )?;
    let lldp = lldp.checked(|word| match word.trim().to_lowercase().as_str() {
        "true" => Ok(Lldp::Both),
        "false" => Ok(Lldp::Off),
        _ => word.parse(),
    })?;
    Ok(PortOptions {
        name: name.checked(port_name)?,
        description: text,
        shutdown: shutdown.flag()?.unwrap_or(false),
        lldp: lldp.unwrap_or_default(),
        ..PortOptions::default()
    })
}

/// Defaults are left out, so that release 0.1.0 can read the file.
pub(super) fn write(options: &PortOptions) -> Table {
    let keys = [
        ("name", options.name.clone().map(Into::into)),
        ("description", options.description.clone().map(Into::into)),
        ("shutdown", options.shutdown.then(|| true.into())),
        ("lldp", (options.lldp != Lldp::Both).then(|| options.lldp.to_string().into())),
        ("isolated", options.isolated.then(|| true.into())),
        ("multicast_router", options.multicast_router.then(|| true.into())),
        ("group_limit", options.group_limit.map(|limit| (limit as i64).into())),
        ("registration", options.registration.map(|it| it.to_string().into())),
        ("isid", options.isid.map(|isid| i64::from(isid).into())),
    ];
    keys.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect()
}
