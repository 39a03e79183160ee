// SPDX-License-Identifier: GPL-2.0

//! Input: runs of text in bulk, and keys one by one.
//!
//! Each step does what can fail before anything else, so that it can be repeated.

use super::echo::EchoOp;
use super::keys::{Key, fold, resumes_on_any_key, translate};
use super::{BYTE_COST, CONTROL_COST, ECHO_FULL, KEY_COST, Ldterm, MESSAGE_COST, Pause};
use abi::termios::*;
use streams::{Context, End, Flush, Kind, Lane, Message, Result, scan};

const SIGINT: u8 = 2;
const SIGQUIT: u8 = 3;
const SIGTSTP: u8 = 20;

/// The far end is asked to pause when there is less room than this.
const THROTTLE_ROOM: usize = 128;
/// Room is counted again after this many bytes, which bounds a run of text.
const MAX_RUN: usize = 4096;
/// Text that waits in the driver is let in when the reader has this little left, not line by line,
/// which would take a worker for each.
pub(crate) const REFILL_AT: usize = 1024;

impl Ldterm {
    /// Takes as many of `bytes` as there is room and budget for, and returns how many. The first
    /// `looked_ahead` have already had their effect on the flow of output.
    #[inline]
    pub(super) fn receive(
        &mut self,
        bytes: &[u8],
        looked_ahead: usize,
        cx: &mut Context<'_>,
    ) -> usize {
        match self.keys.is_raw && self.line.is_empty() && !self.echo.is_fresh {
            true => self.receive_raw(bytes, cx),
            false => self.receive_keys(bytes, looked_ahead, cx),
        }
    }

    #[inline(always)]
    fn receive_raw(&mut self, bytes: &[u8], cx: &mut Context<'_>) -> usize {
        let unread = cx.terminal().unread();
        let mut text = bytes.get(..self.line_limit.saturating_sub(unread + 1)).unwrap_or(bytes);
        if !text.is_empty() {
            match cx.write_up(text, End::Open) {
                Ok(()) => self.untouched = false,
                Err(_) => {
                    text = &[];
                    cx.retry_later();
                }
            }
        }
        self.throttle_if_full(unread + text.len(), cx);
        text.len()
    }

    #[inline(never)]
    fn receive_keys(&mut self, bytes: &[u8], looked_ahead: usize, cx: &mut Context<'_>) -> usize {
        let (mut taken, mut room) = (0, core::mem::take(&mut self.pause.room));
        if self.pause.reprinted > 0 && bytes.first() != Some(&self.pause.next) {
            self.pause.reprinted = 0;
        }
        while let Some(rest @ [first, ..]) = bytes.get(taken..) {
            // As in n_tty, room is counted again only when it is used up.
            if room == 0 {
                room = self.make_room(cx).min(MAX_RUN);
            }
            if room == 0 {
                break;
            }
            if cx.is_spent() {
                self.pause.next = *first;
                if !cx.can_up(Lane::Ordinary) {
                    break;
                }
                // The rest comes at once, so nothing is shown or throttled yet.
                self.pause.room = room;
                return taken;
            }
            let fits = rest.get(..room).unwrap_or(rest);
            let Ok(count) = self.take_next(fits, taken < looked_ahead, cx) else {
                cx.retry_later();
                break;
            };
            (taken, room) = (taken + count, room - count);
            // How much stopped echo is dropped depends on when it is shown, so n_tty's times hold.
            if room == 0 && self.echo.is_fresh {
                self.show_echo(cx);
            }
            self.show_echo_if_full(cx);
        }
        self.finish_batch(cx);
        taken
    }

    /// Takes whole lines, a run of text or a key from the start of `bytes`, and returns how many.
    #[inline(always)]
    fn take_next(
        &mut self,
        bytes: &[u8],
        looked_ahead: bool,
        cx: &mut Context<'_>,
    ) -> Result<usize> {
        let may_be_line = self.keys.has_plain_lines && self.line.is_empty();
        let ascii = if self.quoting { 0 } else { self.keys.ascii_run(bytes) };
        if may_be_line && ascii > 0 && bytes.get(ascii) == Some(&b'\n') {
            return self.take_ascii_lines(bytes, ascii, cx);
        }
        let run = if self.quoting { 0 } else { self.keys.plain_run(bytes, ascii) };
        cx.spend(KEY_COST + run * BYTE_COST);
        match bytes.get(..=run) {
            Some(&[key]) => self.take_key(key, looked_ahead, cx).map(usize::from),
            Some(line @ [text @ .., b'\n']) if may_be_line => {
                self.take_line(line, text, cx).map(|()| line.len())
            }
            _ => self.take_text(bytes.get(..run).unwrap_or(bytes), cx).map(|()| run),
        }
    }

    /// Gives the reader lines of printable ASCII, of which the first has `len` bytes before its
    /// newline. Returns how many bytes they make.
    #[inline(never)]
    fn take_ascii_lines(
        &mut self,
        bytes: &[u8],
        mut len: usize,
        cx: &mut Context<'_>,
    ) -> Result<usize> {
        let (mut rest, has_echo) = (bytes, self.termios.local(ECHO | ECHONL));
        while let Some((line @ [_, .., b'\n'], after)) = rest.split_at_checked(len + 1) {
            match cx.write_up(line, End::Delim) {
                Err(errno) if rest.len() == bytes.len() => return Err(errno),
                Err(_) => break,
                Ok(()) => rest = after,
            }
            cx.spend(KEY_COST + len * BYTE_COST);
            if has_echo && self.echo_ascii_line(line) || cx.is_spent() {
                break;
            }
            len = scan::printable(rest);
        }
        Ok(bytes.len() - rest.len())
    }

    /// Returns whether there is now so much echo that it must be shown.
    #[inline]
    fn echo_ascii_line(&mut self, line: &[u8]) -> bool {
        if self.echoes() {
            self.end_erasure();
            self.echo.line(line);
        } else {
            self.echo.text(b"\n");
        }
        self.echo.len() >= ECHO_FULL
    }

    /// Takes a break, or else a byte with an error. Returns `false` if it must wait.
    pub(super) fn receive_fault(&mut self, bad_byte: Option<u8>, cx: &mut Context<'_>) -> bool {
        let overflowing = self.room(cx.terminal().unread()) == 0;
        if cx.is_spent() || self.make_room(cx) == 0 {
            return false;
        }
        cx.spend(KEY_COST);
        self.pause = Pause::default();
        let termios = self.termios;
        let marked = termios.input(PARMRK);
        let step = match bad_byte {
            Some(_) if overflowing => return true,
            Some(byte) if !termios.input(INPCK) => self.store(&[byte], cx),
            Some(_) if termios.input(IGNPAR) => Ok(()),
            None if termios.input(IGNBRK) => Ok(()),
            None if termios.input(BRKINT) => self.interrupt(SIGINT, cx),
            _ if marked => self.store(&[0xff, 0, bad_byte.unwrap_or(0)], cx),
            _ => self.store(&[0], cx),
        };
        self.quoting &= step.is_err();
        self.finish_batch(cx);
        step.inspect_err(|_| cx.retry_later()).is_ok()
    }

    /// Lets ^S and ^Q through, ahead of input that there is no room for. That input is in no hurry
    /// if taking it will do nothing but store it.
    pub(super) fn look_ahead(&mut self, bytes: &[u8], cx: &mut Context<'_>) {
        // After so many turns all the echo is out that can be, and only the last key matters.
        const MAX_TURNS: usize = 4;
        let termios = &self.termios;
        let (start, stop) = (termios.key(VSTART), termios.key(VSTOP));
        let is_flow = termios.input(IXON);
        let mut is_text = !termios.local(ECHO | ECHONL) && !termios.input(IXANY);
        let skips =
            self.keys.printable_plain && scan::printable(&[start]) + scan::printable(&[stop]) == 0;
        let mut rest = if is_flow || (is_text && !self.keys.all_plain) { bytes } else { &[] };
        let (mut flow, mut turns, mut cost) = (None, 0, rest.len());
        let skips_lines = skips && self.keys.has_plain_lines && start != b'\n' && stop != b'\n';
        while let Some(&[byte, ref after @ ..]) =
            rest.get(if skips { scan::printable(rest) } else { 0 }..)
        {
            (rest, cost) = (after, cost + 4 * BYTE_COST);
            if byte == b'\n' && skips_lines {
                continue;
            }
            // Here alone n_tty takes NUL for a key that is disabled.
            if is_flow && (byte == start || byte == stop) && flow != Some(byte == start) {
                (flow, turns) = (Some(byte == start), turns + 1);
                if turns <= MAX_TURNS {
                    self.set_flow_or_retry(byte == start, cx);
                }
            }
            is_text &= matches!(self.keys.of(byte), Key::Plain | Key::Text | Key::Newline);
        }
        if let Some(on) = flow.filter(|_| turns > MAX_TURNS) {
            self.set_flow_or_retry(on, cx);
        }
        cx.spend(cost);
        if is_text {
            cx.terminal().refill_at(REFILL_AT);
        }
    }

    /// How many bytes can be taken. One place is kept for the end of a line, and under PARMRK a
    /// byte may need three.
    #[inline]
    fn room(&self, unread: usize) -> usize {
        let free = self.line_limit.saturating_sub(unread + self.line.len());
        (if self.termios.input(PARMRK) { free.div_ceil(3) } else { free }).saturating_sub(1)
    }

    /// As [`Self::room`], but a line that fills the buffer alone gives up its last byte, so that
    /// it can still be edited, ended or interrupted.
    #[inline]
    fn make_room(&mut self, cx: &mut Context<'_>) -> usize {
        let unread = cx.terminal().unread();
        let room = self.room(unread);
        if room > 0 || unread > 0 || !self.reads_lines() {
            return room;
        }
        let kept = self.line.len().min(self.line_limit - 1);
        self.dropped = self.dropped.wrapping_add((self.line.len() - kept) as u64);
        self.cut_line(kept);
        1
    }

    #[inline]
    fn finish_batch(&mut self, cx: &mut Context<'_>) {
        if self.echo.is_fresh {
            self.show_echo(cx);
        }
        if self.line.len() >= self.line_limit {
            self.make_room(cx);
        }
        self.throttle_if_full(cx.terminal().unread(), cx);
    }

    #[inline]
    fn throttle_if_full(&self, unread: usize, cx: &mut Context<'_>) {
        if unread > 0 && unread + self.line.len() + THROTTLE_ROOM > self.line_limit {
            cx.terminal().throttle();
        }
    }

    #[inline]
    fn at_line_start(&self) -> bool {
        if self.reads_lines() {
            return self.line.is_empty();
        }
        self.untouched
    }

    /// Adds to the line or, when there are no lines, gives to the reader.
    #[inline]
    fn store(&mut self, bytes: &[u8], cx: &mut Context<'_>) -> Result {
        if self.reads_lines() {
            self.line.mark_sensitive(!self.termios.local(ECHO));
            return self.line.extend(bytes);
        }
        self.send_partial_line(cx)?;
        cx.write_up(bytes, End::Open)?;
        self.untouched = false;
        Ok(())
    }

    /// Stores a typed byte. Under PARMRK 0xff is doubled, to tell it from a mark.
    fn store_typed(&mut self, byte: u8, cx: &mut Context<'_>) -> Result {
        match byte {
            0xff if self.termios.input(PARMRK) && !self.termios.local(EXTPROC) => {
                self.store(&[byte, byte], cx)
            }
            _ => self.store(&[byte], cx),
        }
    }

    #[inline]
    fn echoes(&self) -> bool {
        self.termios.lflag & (ECHO | EXTPROC) == ECHO
    }

    #[inline]
    fn echo_typed(&mut self, bytes: &[u8], starts_line: bool) {
        if starts_line {
            self.echo.op(EchoOp::StartLine);
        }
        self.echo.typed(&self.termios, bytes);
    }

    #[inline]
    fn resume_on_any_key(&mut self, cx: &mut Context<'_>) -> Result {
        if resumes_on_any_key(&self.termios) && self.may_be_stopped(cx) {
            return self.set_flow(true, cx);
        }
        Ok(())
    }

    #[inline]
    fn take_text(&mut self, text: &[u8], cx: &mut Context<'_>) -> Result {
        self.resume_on_any_key(cx)?;
        let starts_line = self.at_line_start();
        self.store(text, cx)?;
        if self.echoes() {
            self.end_erasure();
            self.echo_typed(text, starts_line);
        }
        Ok(())
    }

    /// Gives the reader a `line` that needs no editing, which is `text` and a newline.
    #[inline]
    fn take_line(&mut self, line: &[u8], text: &[u8], cx: &mut Context<'_>) -> Result {
        cx.write_up(line, End::Delim)?;
        if self.echoes() {
            self.end_erasure();
            self.echo_typed(text, true);
        }
        if self.termios.local(ECHO | ECHONL) {
            self.echo.text(b"\n");
        }
        Ok(())
    }

    /// Returns `false` if the key's work outlasts the budget, and it must come again.
    fn take_key(&mut self, byte: u8, looked_ahead: bool, cx: &mut Context<'_>) -> Result<bool> {
        let typed = fold(&self.termios, byte);
        let key = if self.quoting { Key::Plain } else { self.keys.of(typed) };
        match key {
            Key::Start | Key::Stop if looked_ahead => return Ok(true),
            Key::Start | Key::Stop => return self.set_flow(key == Key::Start, cx).map(|()| true),
            Key::Interrupt => return self.take_signal_key(SIGINT, typed, cx).map(|()| true),
            Key::Quit => return self.take_signal_key(SIGQUIT, typed, cx).map(|()| true),
            Key::Suspend => return self.take_signal_key(SIGTSTP, typed, cx).map(|()| true),
            _ => self.resume_on_any_key(cx)?,
        }

        let byte = if key == Key::Plain { typed } else { translate(&self.termios, typed) };
        let starts_line = self.at_line_start();
        match key {
            Key::Newline => {
                self.end_line(byte, End::Delim, cx)?;
                if self.termios.local(ECHO | ECHONL) {
                    self.echo.text(b"\n");
                }
            }
            Key::EndOfFile => self.end_line(0, End::Eof, cx)?,
            Key::EndOfLine => {
                self.end_line(byte, End::Delim, cx)?;
                if self.echoes() {
                    self.echo_typed(&[byte], starts_line);
                }
            }
            Key::Erase | Key::EraseWord | Key::Kill => return self.erase(key, cx),
            Key::Reprint => return Ok(self.reprint(byte, cx)),
            Key::Quote => {
                self.quoting = true;
                if self.echoes() {
                    self.end_erasure();
                    if self.termios.local(ECHOCTL) {
                        self.echo.text(b"^\x08");
                    }
                }
            }
            Key::Ignored => {}
            _ => {
                self.store_typed(byte, cx)?;
                self.quoting = false;
                if self.echoes() {
                    self.end_erasure();
                    match (key, byte) {
                        (Key::Text, b'\n') => self.echo.text(b"\n"),
                        _ => self.echo_typed(&[byte], starts_line),
                    }
                }
            }
        }
        Ok(true)
    }

    #[inline]
    fn end_line(&mut self, terminator: u8, end: End, cx: &mut Context<'_>) -> Result {
        let len = self.line.len();
        self.store_typed(terminator, cx)?;
        cx.write_up(&self.line, end).inspect_err(|_| self.line.truncate(len))?;
        self.clear_line();
        Ok(())
    }

    fn take_signal_key(&mut self, signal: u8, key: u8, cx: &mut Context<'_>) -> Result {
        let resumes = self.termios.input(IXON) && self.may_be_stopped(cx);
        let start = resumes.then(|| Message::new(Kind::Start)).transpose()?;
        self.interrupt(signal, cx)?;
        if let Some(start) = start {
            self.stopped = false;
            cx.down(start);
            cx.terminal().resume_output();
        }
        if self.termios.local(ECHO) {
            self.echo.typed(&self.termios, &[key]);
        } else {
            self.show_echo(cx);
        }
        Ok(())
    }

    fn interrupt(&mut self, signal: u8, cx: &mut Context<'_>) -> Result {
        cx.spend(2 * MESSAGE_COST);
        let signal = Message::new(Kind::Signal(signal))?;
        if !self.termios.local(NOFLSH) {
            let flush = Message::new(Kind::Flush(Flush::WRITE))?;
            self.show_overdue_echo(cx);
            cx.spend(self.echo.len() * CONTROL_COST / 2);
            self.echo.clear();
            self.flush_input();
            cx.terminal().flush_above(Flush::BOTH);
            cx.flush_below(Flush::WRITE);
            cx.down(flush);
        }
        cx.up(signal);
        Ok(())
    }
}
