//! The keys that `top` heeds.

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::termios::{LocalFlags, SetArg, Termios, tcgetattr, tcsetattr};
use std::io::{stdin, stdout};
use std::os::fd::AsFd;
use std::time::Duration;

/// The lines of the screen that are not the table's rows: with those above, the hint and the cursor.
const OTHER_LINES: usize = super::FIXED_LINES + 2;
const USUAL_HEIGHT: usize = 24;

pub enum Key {
    Quit,
    /// By so many rows down.
    Scroll(isize),
}

/// Keys arrive one by one and unseen, Ctrl-C among them, until this is dropped.
pub struct Keyboard(Termios);

/// How many rows of the table fit the screen.
pub fn page() -> usize {
    let height = terminal_size::terminal_size_of(stdout()).map(|(_, height)| height.0.into());
    height.unwrap_or(USUAL_HEIGHT).saturating_sub(OTHER_LINES).max(1)
}

impl Keyboard {
    pub fn take() -> Option<Self> {
        let old = tcgetattr(stdin()).ok()?;
        let mut raw = old.clone();
        raw.local_flags -= LocalFlags::ICANON | LocalFlags::ECHO | LocalFlags::ISIG;
        tcsetattr(stdin(), SetArg::TCSANOW, &raw).ok().map(|()| Self(old))
    }

    fn next_byte(&self, wait: Duration) -> Option<u8> {
        let input = stdin();
        let wait = PollTimeout::try_from(wait).unwrap_or(PollTimeout::MAX);
        // A terminal that has gone gives no byte, and that quits.
        let mut byte = [b'q'];
        let is_ready = poll(&mut [PollFd::new(input.as_fd(), PollFlags::POLLIN)], wait) == Ok(1);
        is_ready.then(|| nix::unistd::read(&input, &mut byte)).map(|_| byte[0])
    }

    /// None if no key is pressed in that time.
    pub fn next_key(&self, wait: Duration) -> Option<Key> {
        let mut byte = self.next_byte(wait)?;
        // An arrow or a page key is Escape, a bracket, and then the byte that tells which.
        if byte == b'\x1b' && self.next_byte(Duration::ZERO).is_some() {
            byte = self.next_byte(Duration::ZERO).unwrap_or(byte);
        }
        let page = page().cast_signed();
        Some(Key::Scroll(match byte {
            b'q' | b'Q' | b'\x03' | b'\x04' => return Some(Key::Quit),
            b'j' | b'B' => 1,
            b'k' | b'A' => -1,
            b' ' | b'6' => page,
            b'b' | b'5' => -page,
            b'G' | b'F' => isize::MAX,
            b'g' | b'H' => isize::MIN,
            _ => 0,
        }))
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        _ = tcsetattr(stdin(), SetArg::TCSANOW, &self.0);
    }
}
