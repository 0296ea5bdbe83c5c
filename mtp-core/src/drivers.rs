//! Which of DPDK's drivers and which firmware a device needs, and the packages that hold them.
//!
//! A driver is a library of its own, and is named here as that is: `net_ice` for `librte_net_ice.so`.

use crate::config::Device;

/// The drivers without which no switch starts, whatever its ports are.
pub const ESSENTIAL: &[&str] = &["mempool_ring", "bus_pci"];

/// The folders in which the ice driver looks for its firmware, from the root.
pub const ICE_FOLDERS: [&str; 2] =
    ["lib/firmware/updates/intel/ice/ddp", "lib/firmware/intel/ice/ddp"];
/// Where that firmware comes from, as a line for root's shell.
pub const INSTALL_ICE_FIRMWARE: &str = "apt install firmware-misc-nonfree  # it is in non-free-firmware; after Debian 12: firmware-intel-misc";

/// The drivers of virtual devices. A device's name begins with its driver's. memif's is our own.
const VIRTUAL: [&str; 10] = [
    "net_af_packet",
    "net_af_xdp",
    "net_bond",
    "net_failsafe",
    "net_null",
    "net_pcap",
    "net_ring",
    "net_tap",
    "net_vhost",
    "net_virtio",
];

const INTEL: u16 = 0x8086;

/// The driver of a virtual device, if it is a known one.
pub fn of_virtual(device: &Device) -> Option<&'static str> {
    VIRTUAL.into_iter().find(|driver| device.name().starts_with(driver))
}

/// The drivers of which a PCI device needs one, by its `vendor` and `device` files in sysfs. There
/// are none if the vendor is not known.
pub fn of_pci(vendor: &str, model: &str) -> &'static [&'static str] {
    let id =
        |text: &str| u16::from_str_radix(text.trim().trim_start_matches("0x"), 16).unwrap_or(0);
    match (id(vendor), id(model)) {
        // The 800 series, such as the E810. 0x1889 is its virtual function.
        (INTEL, 0x0dbd | 0x0dcd | 0x124c..=0x124f | 0x151d | 0x1591..=0x1593 | 0x1599..=0x159b)
        | (INTEL, 0x1888 | 0x188a..=0x189a | 0x579c..=0x579f) => &["net_ice"],
        (INTEL, _) => &["net_e1000", "net_i40e", "net_iavf", "net_igc", "net_ixgbe"],
        (0x15b3, 0x1003 | 0x1004 | 0x1007) => &["net_mlx4"],
        (0x15b3, _) => &["net_mlx5"],
        (0x14e4, _) => &["net_bnx2x", "net_bnxt"],
        (0x1af4, _) => &["net_virtio"],
        (0x15ad, _) => &["net_vmxnet3"],
        (0x1d0f, _) => &["net_ena"],
        (0x1ae0, _) => &["net_gve"],
        (0x1077, _) => &["net_qede"],
        (0x1137, _) => &["net_enic"],
        (0x1425, _) => &["net_cxgbe"],
        (0x1924, _) => &["net_sfc"],
        _ => &[],
    }
}

/// Whether a device with these drivers lacks its firmware. `files` are the names in [`ICE_FOLDERS`].
pub fn lacks_firmware(
    device: &Device,
    drivers: &[&str],
    files: impl IntoIterator<Item = String>,
) -> bool {
    // It may be compressed, or be for one NIC and bear its serial number.
    let is_firmware = |name: String| {
        let serial = name.strip_prefix("ice-").and_then(|rest| rest.split_once(".pkg"));
        name.starts_with("ice.pkg")
            || serial.is_some_and(|(digits, _)| u64::from_str_radix(digits, 16).is_ok())
    };
    drivers == ["net_ice"]
        && device.argument("safe-mode-support") != Some("1")
        && !files.into_iter().any(is_firmware)
}

/// The number of DPDK's ABI, if this is the name of its main library, as `librte_eal.so.23.0` is.
pub fn abi_of(file: &str) -> Option<u32> {
    file.strip_prefix("librte_eal.so.")?.split('.').next()?.parse().ok()
}

/// The command that installs these drivers on Debian.
pub fn install(drivers: &[&str], abi: u32) -> String {
    let package = |driver: &&str| {
        let gap = if driver.ends_with(|last: char| last.is_ascii_digit()) { "-" } else { "" };
        format!("librte-{}{gap}{abi}", driver.replace('_', "-"))
    };
    format!("apt install {}", drivers.iter().map(package).collect::<Vec<_>>().join(" "))
}
