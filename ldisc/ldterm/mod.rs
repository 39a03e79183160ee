// SPDX-License-Identifier: GPL-2.0

//! `ldterm`: line editing, echo, signals, flow control and output mapping, as n_tty does them.
//!
//! It holds the line that is being typed. Finished lines wait at the head, and count against the
//! same 4,096 bytes as they would in n_tty's buffer.

mod control;
mod ctype;
mod echo;
mod edit;
mod input;
mod keys;
mod output;
mod width;

use abi::ldterm::LDTERM_LINE_DEFAULT;
use abi::termios::*;
use core::fmt;
use echo::Echo;
#[cfg(kernel)]
pub(crate) use input::REFILL_AT;
use keys::Keys;
#[cfg(kernel)]
pub(crate) use keys::as_flow_key;
use output::{Cursor, MAX_BLOCK, OutputBlock};
use streams::sys::{Array, boxed};
use streams::{
    Arguments, Bytes, Context, Definition, Direction, End, Errno, Event, Kind, Message, Module,
    Needs, Put, ReadSettings, Refused, Request, Result,
};

/// The module.
pub static LDTERM: Definition =
    Definition { name: "ldterm", needs: Needs::EAGER, open: |_| Ok(boxed(Ldterm::new())?) };

/// An idle terminal keeps a line buffer of up to this size.
const IDLE_LINE: usize = 256;
/// n_tty shows echo whenever it has this much, without waiting for the end of the input.
const ECHO_BATCH: usize = 256;
/// Echo is shown before the end of the input when there is this much.
const ECHO_FULL: usize = 4096;

// What work is charged to the stream's budget: generous estimates, in instructions.
/// Looking at a byte.
const BYTE_COST: usize = 16;
/// Queueing and mapping a control character or an echo operation.
const CONTROL_COST: usize = 160;
/// A key, a run of text or an erased character.
const KEY_COST: usize = 500;
/// A message for the driver, which may wake a process.
const MESSAGE_COST: usize = 3000;

/// Where the budget ran out in a batch of input, whose rest comes again at once.
#[derive(Default)]
struct Pause {
    /// What was left of the room counted for the batch. It is 0 unless there is a pause.
    room: usize,
    /// The byte that comes next.
    next: u8,
    /// If that is REPRINT, how much of the line it has shown.
    reprinted: usize,
}

struct Ldterm {
    termios: Termios,
    keys: Keys,
    /// The settings have been given once, so a change of mode concerns what is already queued.
    configured: bool,
    line_limit: usize,
    erase_by_width: bool,

    /// The line being typed.
    line: Bytes,
    /// The column at intervals along it, noted when a tab is erased.
    tab_columns: Array<edit::Column>,
    /// LNEXT has been typed.
    quoting: bool,
    /// ECHOPRT has opened a run of erased characters.
    erasing: bool,
    /// Without lines: nothing has been stored since the input was last flushed.
    untouched: bool,
    /// Bytes lost from lines that were too long.
    dropped: u64,
    pause: Pause,

    echo: Echo,
    cursor: Cursor,
    /// STOP is the last thing sent. A tty has its own idea of this, and holds output back itself.
    stopped: bool,
    /// Output is to be started or stopped, once there is memory for saying so.
    pending_flow: Option<bool>,
}

impl Ldterm {
    fn new() -> Self {
        Self {
            termios: Termios::STANDARD,
            keys: Keys::ALL_PLAIN,
            configured: false,
            line_limit: LDTERM_LINE_DEFAULT as usize,
            erase_by_width: false,
            line: Bytes::new(),
            tab_columns: Array::new(),
            quoting: false,
            erasing: false,
            untouched: true,
            dropped: 0,
            pause: Pause::default(),
            echo: Echo::default(),
            cursor: Cursor::default(),
            stopped: false,
            pending_flow: None,
        }
    }

    #[inline]
    fn reads_lines(&self) -> bool {
        self.termios.lflag & (ICANON | EXTPROC) == ICANON
    }

    fn clear_line(&mut self) {
        self.line.release(IDLE_LINE);
        self.tab_columns.truncate(0);
    }

    fn flush_input(&mut self) {
        self.clear_line();
        self.erasing = false;
        self.untouched = true;
        self.pause = Pause::default();
    }

    /// Gives the reader an unfinished line.
    #[inline]
    fn send_partial_line(&mut self, cx: &mut Context<'_>) -> Result {
        if !self.line.is_empty() {
            cx.write_up(&self.line, End::Open)?;
            self.clear_line();
        }
        Ok(())
    }

    fn may_be_stopped(&self, cx: &mut Context<'_>) -> bool {
        self.stopped || cx.terminal().tty().is_some_and(|tty| tty.is_stopped)
    }

    #[inline]
    fn holds_output(&self, cx: &mut Context<'_>) -> bool {
        self.stopped && cx.terminal().tty().is_none() && !cx.is_leaving()
    }

    /// Starts or stops output.
    fn set_flow(&mut self, on: bool, cx: &mut Context<'_>) -> Result {
        cx.spend(MESSAGE_COST);
        if !on {
            let stop = Message::new(Kind::Stop)?;
            self.show_overdue_echo(cx);
            cx.down(stop);
        } else if self.may_be_stopped(cx) {
            cx.down(Message::new(Kind::Start)?);
        }
        self.pending_flow = None;
        if core::mem::replace(&mut self.stopped, !on) && on {
            cx.terminal().resume_output();
        }
        if on {
            self.show_echo(cx);
        }
        Ok(())
    }

    /// As [`Self::set_flow`], for a caller who cannot try again.
    fn set_flow_or_retry(&mut self, on: bool, cx: &mut Context<'_>) {
        if self.set_flow(on, cx).is_err() {
            self.pending_flow = Some(on);
            cx.retry_later();
        }
    }

    /// Shows as much of the echo as there is room for.
    fn show_echo(&mut self, cx: &mut Context<'_>) {
        self.echo.is_fresh = false;
        let mut waits = self.holds_output(cx);
        if !waits {
            self.send_echo(cx);
        }
        if !waits && self.echo.len() > 0 {
            // Next to a tty the rest waits, as under n_tty, for more echo, a write or ^Q. But
            // n_tty's driver is never busy, and this one may have been until a moment ago.
            waits = cx.terminal().tty().is_none_or(|tty| tty.is_busy) || !cx.terminal().is_lowest();
            if !waits {
                self.send_echo(cx);
            }
        }
        self.echo.trim(cx);
        if waits && self.echo.len() > 0 {
            cx.wait();
        }
    }

    #[inline]
    fn send_echo(&mut self, cx: &mut Context<'_>) {
        if self.echo.show(usize::MAX, &self.termios, &mut self.cursor, cx).is_err() {
            cx.retry_later();
        }
    }

    /// Before output is stopped or flushed, shows the echo that n_tty would already have shown.
    fn show_overdue_echo(&mut self, cx: &mut Context<'_>) {
        if self.echo.is_fresh && !self.holds_output(cx) {
            let overdue = self.echo.len() / ECHO_BATCH * ECHO_BATCH;
            let _ = self.echo.show(overdue, &self.termios, &mut self.cursor, cx);
        }
    }

    #[inline]
    fn show_echo_if_full(&mut self, cx: &mut Context<'_>) {
        if self.echo.len() >= ECHO_FULL {
            self.show_echo(cx);
        }
    }

    /// Sends down as many of `bytes` as there is room for, after any echo, and returns how many.
    #[inline(always)]
    fn write(&mut self, bytes: &[u8], cx: &mut Context<'_>) -> Result<usize> {
        match self.termios.output(OPOST) || self.echo.len() > 0 || self.stopped || bytes.is_empty()
        {
            true => self.map_and_write(bytes, cx),
            false => cx.terminal().write(bytes),
        }
    }

    #[inline(never)]
    fn map_and_write(&mut self, bytes: &[u8], cx: &mut Context<'_>) -> Result<usize> {
        if self.echo.len() > 0 {
            self.show_echo(cx);
        }
        if self.holds_output(cx) || bytes.is_empty() {
            return Ok(0);
        }
        if !self.termios.output(OPOST) {
            return cx.terminal().write(bytes);
        }
        if cx.is_spent() {
            return Ok(0);
        }
        // Under ONOCR any amount of input may make no output.
        let bytes = bytes.get(..MAX_BLOCK).unwrap_or(bytes);
        let mut out = OutputBlock::new(bytes.len(), cx)?;
        let taken = self.cursor.map(&self.termios, bytes, None, &mut out);
        out.send(cx);
        Ok(taken)
    }

    fn read_settings(&self) -> ReadSettings {
        let termios = &self.termios;
        let (min, time) = (termios.key(VMIN), termios.key(VTIME));
        let canonical = termios.local(ICANON);
        ReadSettings {
            min: if canonical { 1 } else { min },
            time: if canonical { 0 } else { time },
            poll_min: if self.reads_lines() || time != 0 { 1 } else { min },
            eof: (canonical && termios.local(EXTPROC)).then(|| termios.key(VEOF)),
            sensitive: !termios.local(ECHO),
            // n_tty takes a ring that is full for one with nothing to look through.
            capacity: (self.line_limit == LDTERM_LINE_DEFAULT as usize)
                .then_some(LDTERM_LINE_DEFAULT as u16),
        }
    }

    fn service(&mut self, cx: &mut Context<'_>) -> Result {
        if let Some(on) = self.pending_flow {
            self.set_flow_or_retry(on, cx);
        }
        // A later key of a paused batch may yet stop or discard the echo.
        match self.pause.room {
            0 => self.show_echo(cx),
            _ => self.echo.is_fresh = true,
        }
        if !self.reads_lines() {
            self.send_partial_line(cx)?;
        }
        Ok(())
    }

    fn configure(&mut self, termios: &Termios, cx: &mut Context<'_>) {
        let old = core::mem::replace(&mut self.termios, *termios);
        self.keys = Keys::new(termios);
        self.pause = Pause::default();
        cx.terminal().set_reading(Some(self.read_settings()));
        if !core::mem::replace(&mut self.configured, true) {
            return;
        }
        if (old.lflag ^ termios.lflag) & ECHOCTL != 0 || (old.iflag ^ termios.iflag) & IUTF8 != 0 {
            self.tab_columns.truncate(0);
        }
        if (old.lflag ^ termios.lflag) & (ICANON | EXTPROC) != 0 {
            if self.send_partial_line(cx).is_err() {
                cx.retry_later();
            }
            cx.terminal().regroup(self.reads_lines());
            (self.quoting, self.erasing) = (false, false);
            self.untouched = cx.terminal().unread() == 0;
        }
        // Nothing could start the output again.
        if old.input(IXON) && !termios.input(IXON) {
            self.set_flow_or_retry(true, cx);
        }
    }
}

impl Module for Ldterm {
    fn up(&mut self, mut message: Message, cx: &mut Context<'_>) -> Put {
        let is_input = matches!(message.kind, Kind::Data | Kind::Break | Kind::RxError { .. })
            && message.band == 0;
        if !is_input || cx.is_leaving() {
            if is_input && self.send_partial_line(cx).is_err() {
                return Err(Refused::NoMemory(message));
            }
            cx.up(message);
            return Ok(());
        }
        message.bytes.mark_sensitive(!self.termios.local(ECHO));
        let done = match message.kind {
            Kind::Break => self.receive_fault(None, cx),
            Kind::RxError { .. } => {
                self.receive_fault(Some(message.bytes.first().copied().unwrap_or(0)), cx)
            }
            _ => {
                let taken = self.receive(&message.bytes, 0, cx);
                message.bytes.advance(taken);
                message.bytes.is_empty()
            }
        };
        if !done {
            return Err(Refused::Full(message));
        }
        cx.recycle(message);
        Ok(())
    }

    fn down(&mut self, mut message: Message, cx: &mut Context<'_>) -> Put {
        let untouched =
            !self.termios.output(OPOST) && self.echo.len() == 0 && !self.holds_output(cx);
        if !message.is_data() || message.band != 0 || message.bytes.is_empty() || untouched {
            cx.down(message);
            return Ok(());
        }
        while !message.bytes.is_empty() {
            match self.write(&message.bytes, cx) {
                Ok(0) => return Err(Refused::Full(message)),
                Ok(taken) => message.bytes.advance(taken),
                Err(Errno::NOSR) => return Err(Refused::NoMemory(message)),
                // The driver has failed, and the writer has long gone.
                Err(_) => break,
            }
        }
        cx.recycle(message);
        Ok(())
    }

    fn put_bytes(
        &mut self,
        direction: Direction,
        bytes: &[u8],
        cx: &mut Context<'_>,
    ) -> Option<Result<usize>> {
        Some(match direction {
            Direction::Up => Ok(self.receive(bytes, cx.terminal().looked_ahead(), cx)),
            Direction::Down => self.write(bytes, cx),
        })
    }

    fn event(&mut self, event: Event<'_>, cx: &mut Context<'_>) -> Result {
        match event {
            Event::Service => return self.service(cx),
            Event::Termios(termios) => self.configure(termios, cx),
            Event::Lookahead(bytes) => self.look_ahead(bytes, cx),
            Event::Flush(flush) if flush.read && flush.band.unwrap_or(0) == 0 => {
                // The rest of the batch is gone, so its end will not show the echo.
                if self.pause.room > 0 {
                    cx.wait();
                }
                self.flush_input();
            }
            Event::Close => {
                self.send_partial_line(cx)?;
                // ^Q will mean nothing from now on.
                self.set_flow(true, cx)?;
                cx.terminal().set_reading(None);
            }
            Event::Flush(_) | Event::Observe(_) => {}
        }
        Ok(())
    }

    fn ioctl(&mut self, request: &mut Request<'_>, cx: &mut Context<'_>) -> Option<Result<i32>> {
        self.answer(request, cx)
    }

    fn set_arguments(&mut self, arguments: &mut Arguments<'_>) -> Result {
        self.parse(arguments)
    }

    fn arguments(&self, out: &mut dyn fmt::Write) -> Option<fmt::Result> {
        Some(self.write_arguments(out))
    }

    fn held(&self, direction: Direction) -> usize {
        match direction {
            Direction::Up if !self.reads_lines() => self.line.len(),
            _ => 0,
        }
    }

    fn counters(&self, report: &mut dyn FnMut(&str, u64)) {
        report("dropped", self.dropped);
    }
}
