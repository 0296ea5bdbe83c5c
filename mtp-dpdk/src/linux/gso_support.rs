//! Which interfaces can be sent GSO frames whole.

use super::link::Link;
use std::{fs, sync::LazyLock};

/// On some others, such as VLAN interfaces, a packet socket misplaces the IP header, and the
/// kernel then drops the frame without a word.
const KINDS: [&str; 2] = ["veth", "tun"];
/// The first Linux whose packet sockets can send a GSO frame that has a VLAN tag.
const FIRST_RELEASE: [u32; 2] = [5, 19];

static IS_KERNEL_ABLE: LazyLock<bool> = LazyLock::new(|| {
    fs::read_to_string("/proc/sys/kernel/osrelease").is_ok_and(|release| is_able(&release))
});

/// Whether an interface takes GSO frames. Behind a shaper they would make hellos late.
pub fn takes_gso(link: &Link) -> bool {
    *IS_KERNEL_ABLE && KINDS.contains(&link.kind.as_str()) && link.shaped_rate().is_none()
}

fn is_able(release: &str) -> bool {
    let numbers = release.split(|it: char| !it.is_ascii_digit());
    numbers.map_while(|number| number.parse::<u32>().ok()).ge(FIRST_RELEASE)
}

#[cfg(test)]
mod tests {
    #[test]
    fn releases_are_compared_by_number() {
        let releases =
            ["4.19.0", "5.4.0-150-generic", "5.19-rc1", "5.19.0\n", "6.1.0-18", "10.0", ""];
        assert_eq!(releases.map(super::is_able), [false, false, true, true, true, true, false]);
    }
}
