// SPDX-License-Identifier: GPL-2.0

//! What each input byte means, worked out once for each change of settings.

use super::ctype::to_lower;
use abi::termios::*;
use streams::scan;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Key {
    /// Text that can be taken in bulk.
    Plain,
    /// Text that must be taken by itself.
    Text,
    /// Changed by ISTRIP or IUCLC into a byte that has to be looked up in turn.
    Folded,
    Ignored,
    Start,
    Stop,
    Interrupt,
    Quit,
    Suspend,
    Erase,
    EraseWord,
    Kill,
    Quote,
    Reprint,
    Newline,
    EndOfFile,
    EndOfLine,
}

pub(super) struct Keys {
    table: [Key; 256],
    pub(super) all_plain: bool,
    pub(super) printable_plain: bool,
    /// Input is only stored.
    pub(super) is_raw: bool,
    /// Text and a newline make a line as they stand, and do nothing else.
    pub(super) has_plain_lines: bool,
}

/// Applies ISTRIP and IUCLC.
pub(super) fn fold(termios: &Termios, byte: u8) -> u8 {
    let byte = if termios.input(ISTRIP) { byte & 0x7f } else { byte };
    if termios.input(IUCLC) && termios.local(IEXTEN) {
        return to_lower(byte);
    }
    byte
}

/// Whether any key starts output that is stopped.
#[inline]
pub(super) fn resumes_on_any_key(termios: &Termios) -> bool {
    termios.iflag & (IXON | IXANY) == IXON | IXANY && !termios.local(EXTPROC)
}

/// Applies ICRNL and INLCR.
pub(super) fn translate(termios: &Termios, byte: u8) -> u8 {
    match byte {
        b'\r' if termios.input(ICRNL) => b'\n',
        b'\n' if termios.input(INLCR) => b'\r',
        _ => byte,
    }
}

/// What `byte` amounts to when nobody will read again, and only the flow of output matters.
#[cfg(kernel)]
pub(crate) fn as_flow_key(termios: &Termios, byte: u8) -> u8 {
    let byte = fold(termios, byte);
    let is_exempt = [VSTOP, VINTR, VQUIT, VSUSP].iter().any(|&key| termios.key(key) == byte);
    if termios.input(IXANY) && !is_exempt {
        return termios.key(VSTART);
    }
    byte
}

/// When one byte is given several meanings, the first here wins.
fn meaning(termios: &Termios, typed: u8) -> Key {
    let byte = translate(termios, typed);
    let (flow, signals) = (termios.input(IXON), termios.local(ISIG));
    let (lines, extended) = (termios.local(ICANON), termios.local(IEXTEN));
    let is = |index| termios.key(index) == byte;
    let meanings = [
        (flow && termios.key(VSTART) == typed, Key::Start),
        (flow && termios.key(VSTOP) == typed, Key::Stop),
        (signals && termios.key(VINTR) == typed, Key::Interrupt),
        (signals && termios.key(VQUIT) == typed, Key::Quit),
        (signals && termios.key(VSUSP) == typed, Key::Suspend),
        (typed == b'\r' && termios.input(IGNCR), Key::Ignored),
        (lines && is(VERASE), Key::Erase),
        (lines && is(VWERASE) && (extended || is(VKILL)), Key::EraseWord),
        (lines && is(VKILL), Key::Kill),
        (lines && extended && is(VLNEXT), Key::Quote),
        (lines && extended && termios.local(ECHO) && is(VREPRINT), Key::Reprint),
        (lines && byte == b'\n', Key::Newline),
        (lines && is(VEOF), Key::EndOfFile),
        (lines && (is(VEOL) || (extended && is(VEOL2))), Key::EndOfLine),
        (byte != typed || (byte == 0xff && termios.input(PARMRK)), Key::Text),
    ];
    meanings.into_iter().find(|&(holds, _)| holds).map_or(Key::Plain, |(_, key)| key)
}

impl Keys {
    pub(super) const ALL_PLAIN: Self = Self {
        table: [Key::Plain; 256],
        all_plain: true,
        printable_plain: true,
        is_raw: false,
        has_plain_lines: false,
    };

    pub(super) fn new(termios: &Termios) -> Self {
        let mut table = [Key::Plain; 256];
        let candidates = termios.cc.iter().chain(b"\r\n\xff");
        // NUL is how a control character is disabled.
        for &byte in candidates.filter(|&&byte| byte != 0 && !termios.local(EXTPROC)) {
            if let Some(key) = table.get_mut(usize::from(byte)) {
                *key = meaning(termios, byte);
            }
        }
        if termios.input(ISTRIP | IUCLC) {
            for (key, _) in
                table.iter_mut().zip(0..=u8::MAX).filter(|&(_, byte)| fold(termios, byte) != byte)
            {
                *key = Key::Folded;
            }
        }
        let plain = |keys: &[Key]| keys.iter().all(|&key| key == Key::Plain);
        let (all_plain, is_marked) = (plain(&table), termios.input(PARMRK));
        let resumes = resumes_on_any_key(termios);
        let ends_lines = table.get(usize::from(b'\n')) == Some(&Key::Newline);
        Self {
            all_plain,
            is_raw: all_plain && !termios.local(ICANON | ECHO) && !is_marked && !resumes,
            has_plain_lines: ends_lines && !is_marked && !resumes,
            printable_plain: table.get(0x20..0x7f).is_some_and(plain),
            table,
        }
    }

    #[inline]
    pub(super) fn of(&self, byte: u8) -> Key {
        self.table.get(usize::from(byte)).copied().unwrap_or(Key::Plain)
    }

    /// How many of the first bytes are printable ASCII, if all of that is [`Key::Plain`].
    #[inline(always)]
    pub(super) fn ascii_run(&self, bytes: &[u8]) -> usize {
        if self.printable_plain { scan::printable(bytes) } else { 0 }
    }

    /// How many bytes come before the first that is not [`Key::Plain`], which is at least `run`.
    #[inline]
    pub(super) fn plain_run(&self, bytes: &[u8], mut run: usize) -> usize {
        // Where one byte is not printable ASCII, more are likely to follow.
        const STRIDE: usize = 32;
        if self.all_plain {
            return bytes.len();
        }
        loop {
            let stride = bytes.get(run..).unwrap_or_default().iter().take(STRIDE);
            let plain = stride.take_while(|&&byte| self.of(byte) == Key::Plain).count();
            run += plain;
            if plain < STRIDE {
                return run;
            }
            run += self.ascii_run(bytes.get(run..).unwrap_or_default());
        }
    }
}
