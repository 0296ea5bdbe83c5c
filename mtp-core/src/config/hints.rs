//! What people type from habit, and the line that they meant.

/// Letters that a word processor or a web page puts in the place of plain ones.
const LOOK_ALIKES: [(&[char], &str, &str); 4] = [
    (&['\u{a0}', '\u{202f}', '\u{2007}'], "a no-break space", "a plain space"),
    (&['\u{201c}', '\u{201d}', '\u{201e}', '\u{2018}', '\u{2019}'], "a curly quote", "a plain \""),
    (&['\u{2013}', '\u{2014}', '\u{2011}', '\u{2212}'], "a typographic dash", "a plain -"),
    (&['\u{200b}', '\u{feff}', '\u{ad}'], "an invisible character", "nothing there"),
];
const LONGEST_VALUE: usize = 60;

/// Names the first letter in the text that only looks right.
pub(super) fn look_alike(text: &str) -> Option<String> {
    text.chars().find_map(|letter| {
        let (_, name, plain) =
            LOOK_ALIKES.iter().find(|(letters, ..)| letters.contains(&letter))?;
        Some(format!("there is {name} (U+{:04X}) in it; type {plain}", u32::from(letter)))
    })
}

/// Says what is wrong with a line that is not TOML, if that is a usual mistake.
pub(super) fn for_line(line: &str) -> Option<String> {
    let code = line.split('#').next().unwrap_or_default();
    if let Some(hint) = look_alike(code) {
        return Some(hint);
    }
    let (key, value) = code.split_once('=')?;
    let key = key.trim();
    let value = value.trim();
    let is_bare = |it: char| it.is_ascii_alphanumeric() || " -_.,:/=".contains(it);
    let needs_quotes = (1..=LONGEST_VALUE).contains(&value.len())
        && key.len() <= LONGEST_VALUE
        && code.trim().chars().all(is_bare)
        && value.parse::<toml::Value>().is_err()
        && format!("{key} = 0").parse::<toml::Table>().is_ok();
    needs_quotes.then(|| format!("text needs quotes; write: {key} = \"{value}\""))
}

/// The right line for a port's key that another kind of switch has.
pub(super) fn for_port_key(key: &str, value: &str) -> Option<String> {
    let value: String = value.chars().take(LONGEST_VALUE).collect();
    let is_number = value.parse::<u16>().is_ok();
    let list = if is_number { value.clone() } else { format!("{value:?}") };
    Some(match key.to_lowercase().replace('-', "_").as_str() {
        "pvid" | "native" | "native_vlan" | "untagged" | "access" | "access_vlan" | "tag" => {
            format!("for a port's untagged VLAN, write: vlan = {list}")
        }
        "vlans" | "trunk" | "trunks" | "allowed" | "allowed_vlans" | "vids" => {
            format!("for a port's tagged VLANs, write: tagged = {list}")
        }
        "mvrp" | "gvrp" => format!("write: registration = \"{}\"", key.to_lowercase()),
        "mrouter" => "write: multicast_router = true".into(),
        "snooping" | "igmp_snooping" | "querier" => "that key belongs in a [[vlan]] table".into(),
        "interface" | "dev" | "iface" => format!("write: device = {value:?}"),
        _ => return None,
    })
}

/// The right line for a `mode` that another kind of switch has.
pub(super) fn for_mode(mode: &str) -> Option<&'static str> {
    match mode.trim().to_lowercase().as_str() {
        "trunk" | "hybrid" => {
            Some("a trunk needs no mode; name its VLANs, as in: tagged = \"10,20-29\"")
        }
        "access" => Some("an access port needs no mode; name its VLAN, as in: vlan = 10"),
        _ => None,
    }
}
