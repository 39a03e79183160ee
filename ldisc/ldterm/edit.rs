// SPDX-License-Identifier: GPL-2.0

//! Editing the line that is being typed: ERASE, WERASE, KILL and REPRINT.

use super::ctype::{continues, is_word};
use super::echo::Gesture;
use super::keys::Key;
use super::output::TAB;
use super::{width, Ldterm};
use abi::termios::*;
use streams::Context;

const RUB_OUT: &[u8] = b"\x08 \x08";

impl Ldterm {
    /// Acts on `Erase`, `EraseWord` or `Kill`.
    pub(super) fn erase(&mut self, key: Key, cx: &mut Context<'_>) {
        const STEPWISE_KILL: u32 = ECHO | ECHOE | ECHOK | ECHOKE;
        if self.line.is_empty() {
            return;
        }
        if key == Key::Kill && self.termios.lflag & STEPWISE_KILL != STEPWISE_KILL {
            return self.abandon_line();
        }
        let mut in_word = false;
        // Part of a character is never erased alone.
        while let Some(start) = self.line.iter().rposition(|&byte| !continues(&self.termios, byte))
        {
            let is_word = self.line.get(start).is_some_and(|&byte| is_word(byte));
            if key == Key::EraseWord && in_word && !is_word {
                break;
            }
            in_word |= is_word;
            if self.termios.local(ECHO) {
                self.echo_erasure(key, start);
                self.relieve_echo(cx);
            }
            self.line.truncate(start);
            if key == Key::Erase {
                break;
            }
        }
        if self.line.is_empty() && self.termios.local(ECHO) {
            self.end_erasure();
        }
    }

    /// KILL without rubbing out.
    fn abandon_line(&mut self) {
        self.clear_line();
        if self.termios.local(ECHO) {
            self.end_erasure();
            self.echo.typed(&self.termios, &[self.termios.key(VKILL)]);
            if self.termios.local(ECHOK) {
                self.echo.text(b"\n");
            }
        }
    }

    /// Shows that the last character, which begins at `start`, is gone.
    fn echo_erasure(&mut self, key: Key, start: usize) {
        let Some((before, character @ [first, later @ ..])) = self.line.split_at_checked(start)
        else {
            return;
        };
        if self.termios.local(ECHOPRT) {
            if !core::mem::replace(&mut self.erasing, true) {
                self.echo.text(b"\\");
            }
            self.echo.typed(&self.termios, &[*first]);
            for &byte in later {
                self.echo.text(&[byte]);
                self.echo.gesture(Gesture::Uncount);
            }
        } else if key == Key::Erase && !self.termios.local(ECHOE) {
            self.echo.typed(&self.termios, &[self.termios.key(VERASE)]);
        } else if *first == b'\t' {
            let since_tab = before.rsplit(|&byte| byte == b'\t').next().unwrap_or_default();
            let columns = (self.columns(since_tab) % TAB as usize) as u8;
            self.echo.gesture(match since_tab.len() == before.len() {
                true => Gesture::UntabAfterStart(columns),
                false => Gesture::UntabAfterTab(columns),
            });
        } else {
            for _ in 0..self.columns(character) {
                self.echo.text(RUB_OUT);
            }
        }
    }

    /// How many columns the echo of `text`, which has no tab, took.
    fn columns(&self, text: &[u8]) -> usize {
        let characters = text.chunk_by(|_, &next| continues(&self.termios, next));
        let columns = |character: &[u8]| match *character {
            [first, ..] if first.is_ascii_control() => 2 * usize::from(self.termios.local(ECHOCTL)),
            [first, ..] if continues(&self.termios, first) => 0,
            [_, _, ..] if self.erase_by_width => width::of(character),
            _ => 1,
        };
        characters.map(columns).sum()
    }

    /// Closes the `\.../` that ECHOPRT puts round erased characters.
    #[inline]
    pub(super) fn end_erasure(&mut self) {
        if core::mem::take(&mut self.erasing) {
            self.echo.text(b"/");
        }
    }

    pub(super) fn reprint(&mut self, key: u8, cx: &mut Context<'_>) {
        self.end_erasure();
        self.echo.typed(&self.termios, &[key]);
        self.echo.text(b"\n");
        let line = core::mem::take(&mut self.line);
        for piece in line.chunks(1024) {
            self.echo.typed(&self.termios, piece);
            self.relieve_echo(cx);
        }
        self.line = line;
    }
}
