//! Finds DPDK by pkg-config, compiles the shim and generates the bindings.

use std::{env, error::Error, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=shim");
    let mut config = pkg_config::Config::new();
    config.atleast_version("22.11").cargo_metadata(false).env_metadata(true);
    let dpdk = config.probe("libdpdk").map_err(|error| {
        eprintln!("{error}");
        "DPDK 22.11 or later was not found; run: make setup"
    })?;
    // The crate passes over `-include` and `-march`, and DPDK's headers need both.
    let output = std::process::Command::new(env::var("PKG_CONFIG").unwrap_or("pkg-config".into()))
        .args(["--cflags", "libdpdk"])
        .output()?;
    let flags = String::from_utf8(output.stdout)?;

    let mut shim = cc::Build::new();
    shim.flags(flags.split_whitespace()).opt_level(3).define("_GNU_SOURCE", None);
    let files = ["fast", "kernel", "log", "pool", "port", "steer"];
    shim.files(files.map(|name| format!("shim/{name}.c"))).try_compile("shim")?;
    for folder in &dpdk.link_paths {
        println!("cargo::rustc-link-search=native={}", folder.display());
    }
    // Linked dynamically, DPDK loads its drivers from its own plug-in folder.
    for library in &dpdk.libs {
        println!("cargo::rustc-link-lib=dylib={library}");
    }

    bindgen::builder()
        .header("shim/shim.h")
        .clang_args(flags.split_whitespace())
        .allowlist_item("(mtp|MTP)_.*")
        .allowlist_function("rte_(eal_init|thread_register|strerror|version|dev_probe|get_tsc_hz)")
        .allowlist_function(
            "rte_(pktmbuf_pool_create|pktmbuf_(copy|free_bulk)|mempool_(avail|in_use)_count)",
        )
        .allowlist_function("rte_eth_dev_(start|stop|close|get_port_by_name|rx_intr_ctl_q_get_fd)")
        // Their layouts differ between releases. The shim gives the offsets that we need.
        .blocklist_type("rte_(mbuf|mempool)")
        .allowlist_recursively(false)
        .prepend_enum_name(false)
        .generate_comments(false)
        .generate()?
        .write_to_file(PathBuf::from(env::var("OUT_DIR")?).join("bindings.rs"))?;
    Ok(())
}
