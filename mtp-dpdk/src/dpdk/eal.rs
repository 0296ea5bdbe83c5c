//! DPDK's environment, which a process can start once.

use super::{calibration, last_error, messages, missing};
use anyhow::{Result, ensure};
use std::ffi::{CStr, CString, c_char};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

/// Proof that DPDK has started. It stays up until the process ends.
#[derive(Clone, Copy, Debug)]
pub struct Eal(());

/// What DPDK's environment abstraction layer (EAL) is started with.
#[derive(Clone, Debug, Default)]
pub struct EalSetup {
    /// Where the calling thread may run. So do DPDK's own threads, if the caller is on no other
    /// cores already.
    pub cores: Vec<usize>,
    /// The bytes of ordinary memory to use. With None, DPDK takes hugepages as it needs them.
    pub plain_memory: Option<usize>,
    /// The PCI devices to use: addresses, with their arguments. No other is touched.
    pub pci: Vec<String>,
    /// More EAL arguments. They replace ours for the cores, the file prefix and the kind of memory.
    pub extra: Vec<String>,
}

impl EalSetup {
    fn arguments(&self) -> Vec<String> {
        let cores: Vec<String> = self.cores.iter().map(usize::to_string).collect();
        let given = |options: &[&str]| {
            self.extra.iter().any(|word| options.iter().any(|option| word.starts_with(option)))
        };
        let mut words = vec!["mtpd".to_owned()];
        if !given(&["-l", "-c", "--lcores"]) {
            words.push(format!("--lcores=0@({})", cores.join(",")));
        }
        if !given(&["--file-prefix"]) {
            words.push("--file-prefix=mtpd".into());
        }
        // Neither way shares a file, so any number of switches can run on one machine.
        match self.plain_memory {
            _ if given(&["--no-huge", "--in-memory"]) => {}
            Some(bytes) => words.extend([
                "--no-huge".into(),
                "--no-shconf".into(),
                format!("-m{}", bytes.div_ceil(1 << 20)),
            ]),
            None => words.push("--in-memory".into()),
        }
        // DPDK would not start if it could use none of its devices. Such a one fails when it is opened.
        let pci: Vec<&String> =
            self.pci.iter().filter(|device| !missing::lacks_firmware(device)).collect();
        // With an empty list DPDK would take every device, and with `--no-pci` none could be added.
        if pci.is_empty() && !given(&["--no-pci"]) {
            words.push("--allow=ffff:ff:1f.7".into());
        }
        words.extend(pci.iter().map(|device| format!("--allow={device}")));
        words.extend(self.extra.iter().cloned());
        words
    }
}

impl Eal {
    /// Starts DPDK. A second call in the same process fails.
    pub fn start(setup: &EalSetup) -> Result<Self> {
        static STARTED: AtomicBool = AtomicBool::new(false);
        ensure!(!STARTED.swap(true, SeqCst), "DPDK can be started only once");
        messages::capture();
        let words = setup.arguments();
        log::debug!("starting {} with: {}", Self::version(), words.join(" "));
        // DPDK may keep and reorder the pointers, so they are never freed.
        let pointers = words.iter().map(|word| CString::new(word.as_str()).map(CString::into_raw));
        let mut pointers = pointers.collect::<Result<Vec<*mut c_char>, _>>()?;
        pointers.push(std::ptr::null_mut());
        let pointers = pointers.leak().as_mut_ptr();
        // SAFETY: these are that many C strings, and this is the only call.
        let start = || unsafe { dpdk_sys::rte_eal_init(words.len() as i32, pointers) };
        // A NIC takes far longer to start anyway, and its driver may want the exact clock.
        if (if setup.pci.is_empty() { calibration::hurried(start) } else { start() }) < 0 {
            let error = format!(
                "DPDK did not start: {}; its arguments were: {}",
                last_error(),
                words[1..].join(" ")
            );
            return Err(missing::explain(error, missing::essentials()));
        }
        Ok(Self(()))
    }

    /// The name and release of the linked DPDK. It need not have started.
    pub fn version() -> String {
        // SAFETY: it returns a static string.
        unsafe { CStr::from_ptr(dpdk_sys::rte_version()) }.to_string_lossy().into_owned()
    }

    /// Gives the calling thread its own cache in every pool. Pin the thread first.
    pub fn register_thread(self) -> Result<()> {
        // SAFETY: DPDK has started.
        let result = unsafe { dpdk_sys::rte_thread_register() };
        ensure!(result == 0, "DPDK has no room for another core");
        Ok(())
    }
}
