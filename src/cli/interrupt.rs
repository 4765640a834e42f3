//! Ctrl-C, `kill` and a closed terminal end the process as they would any other, but leave no scratch folder.

use std::ffi::c_int;
use std::{ptr, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::disk;

/// Should the handlers fail to install, the next run into the same folder clears up.
pub(super) fn clean_up_on_signals() {
    let Ok(mut signals) = Signals::new([SIGINT, SIGTERM, SIGHUP].into_iter().filter(|signal| !is_ignored(*signal)))
    else {
        return;
    };
    thread::spawn(move || {
        for signal in &mut signals {
            let _no_more_scratch = disk::remove_all_scratch();
            let _ = emulate_default_handler(signal);
        }
    });
}

/// Whether the caller has asked that a signal be ignored, as `nohup` does.
#[allow(unsafe_code)]
fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeros are a valid `sigaction`, and with no new action the call only fills in the present one.
    unsafe {
        let mut present: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut present) == 0 && present.sa_sigaction == libc::SIG_IGN
    }
}
