// SPDX-License-Identifier: GPL-2.0

//! Input that does not reach the stream: all of it while the tty seems closed, and XON and XOFF on a
//! stack whose `ldterm`, if it has one, does not see the wire.

use super::Discipline;
use abi::termios::*;
use core::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};
use kernel_ext::tty::{Tty, ldisc::mark};
use streams::linux::Locked;

const DROPS_ALL: u8 = 1;
const TAKES_FLOW_KEYS: u8 = 2;

#[derive(Default)]
pub(super) struct Filter {
    mode: AtomicU8,
    /// How much of the input that waits in the driver has had its keys acted on.
    looked_ahead: AtomicUsize,
}

impl Filter {
    #[inline]
    pub(super) fn is_active(&self) -> bool {
        self.mode.load(Relaxed) != 0
    }

    fn has(&self, mode: u8) -> bool {
        self.mode.load(Relaxed) & mode != 0
    }

    /// Returns whether it was on.
    fn set(&self, mode: u8, on: bool) -> bool {
        let old = match on {
            true => self.mode.fetch_or(mode, Relaxed),
            false => self.mode.fetch_and(!mode, Relaxed),
        };
        old & mode != 0
    }

    pub(super) fn drops_all(&self) -> bool {
        self.has(DROPS_ALL)
    }

    pub(super) fn set_drops_all(&self, on: bool) {
        self.set(DROPS_ALL, on);
    }

    pub(super) fn flush(&self) {
        self.looked_ahead.store(0, Relaxed);
    }

    /// Follows a change of settings, before `stream` has it.
    ///
    /// Every tty starts with IXON, and a program that pops `ldterm` for a binary protocol need not
    /// clear it. So it counts only once flow control has been turned on for the stack as it is.
    pub(super) fn configure(&self, tty: &Tty, stream: &mut Locked<'_>, new: &Termios) {
        let turned_on = new.iflag & !stream.termios().iflag & (IXON | IXOFF) != 0;
        if !new.input(IXON) && self.set(TAKES_FLOW_KEYS, false) {
            // Nothing could start the output again.
            tty.set_stopped(false);
        } else if new.input(IXON) && turned_on && !ldterm_sees_wire(stream) {
            self.set(TAKES_FLOW_KEYS, true);
        }
    }
}

fn ldterm_sees_wire(stream: &mut Locked<'_>) -> bool {
    stream.head().settings.is_some() && !stream.is_framed()
}

/// The first XON or XOFF in some input: its place, and whether it is XOFF.
fn find_key(termios: &Termios, bytes: &[u8], marks: Option<&[u8]>) -> Option<(usize, bool)> {
    let (start, stop) = (termios.key(VSTART), termios.key(VSTOP));
    let is_good = |at| marks.is_none_or(|marks| marks.get(at) == Some(&mark::NORMAL));
    // NUL is how a control character is disabled.
    let is_key = |byte| byte != 0 && (byte == start || byte == stop);
    let (at, &key) = bytes.iter().enumerate().find(|&(at, &byte)| is_key(byte) && is_good(at))?;
    Some((at, key != start))
}

/// Acts on the keys in some input.
fn obey<'a>(tty: &Tty, termios: &Termios, mut bytes: &'a [u8], mut marks: Option<&'a [u8]>) {
    let mut stops = None;
    while let Some((at, is_stop)) = find_key(termios, bytes, marks) {
        (bytes, marks) = skip(bytes, marks, at + 1);
        stops = Some(is_stop);
    }
    if termios.input(IXANY) && !bytes.is_empty() {
        stops = Some(false);
    }
    stops.inspect(|&stops| tty.set_stopped(stops));
}

fn skip<'a>(bytes: &'a [u8], marks: Option<&'a [u8]>, by: usize) -> (&'a [u8], Option<&'a [u8]>) {
    let rest = |of: &'a [u8]| of.get(by..).unwrap_or_default();
    (rest(bytes), marks.map(rest))
}

impl Discipline {
    /// The settings, if XON and XOFF are to be taken here.
    fn flow_settings(&self) -> Option<Termios> {
        let mut stream = self.stream.lock();
        if ldterm_sees_wire(&mut stream) {
            self.filter.set(TAKES_FLOW_KEYS, false);
        }
        self.filter.has(TAKES_FLOW_KEYS).then(|| *stream.termios())
    }

    #[cold]
    pub(super) fn receive_filtered(&self, tty: &Tty, bytes: &[u8], marks: Option<&[u8]>) -> usize {
        if self.filter.drops_all() {
            tty.wake_peer();
            return bytes.len();
        }
        let Some(termios) = self.flow_settings() else { return self.deliver(tty, bytes, marks) };
        // The keys act at once, even those behind input that there is no room for.
        let seen = self.filter.looked_ahead.load(Relaxed);
        let (fresh, fresh_marks) = skip(bytes, marks, seen);
        obey(tty, &termios, fresh, fresh_marks);

        let mut taken = 0;
        while taken < bytes.len() {
            let (rest, marks) = skip(bytes, marks, taken);
            let len = find_key(&termios, rest, marks).map_or(rest.len(), |(at, _)| at);
            let (run, marks) = (rest.get(..len), marks.and_then(|marks| marks.get(..len)));
            let count = if len > 0 { self.deliver(tty, run.unwrap_or(rest), marks) } else { 0 };
            taken += count;
            if count < len {
                break;
            }
            taken += usize::from(len < rest.len());
        }
        self.filter.looked_ahead.store(seen.saturating_sub(taken), Relaxed);
        if taken > 0 {
            tty.wake_peer();
        }
        taken
    }

    /// Returns whether the stream is to be spared this first sight of input.
    #[cold]
    pub(super) fn lookahead_filtered(&self, tty: &Tty, bytes: &[u8], marks: Option<&[u8]>) -> bool {
        let Some(termios) = self.flow_settings() else { return self.filter.drops_all() };
        self.filter.looked_ahead.fetch_add(bytes.len(), Relaxed);
        obey(tty, &termios, bytes, marks);
        true
    }
}
