// SPDX-License-Identifier: GPL-2.0

//! What the streams above a link do with their channels.

use super::channel::{Channel, Holder, State, OUTBOX};
use super::{after, Link, Phase};
use crate::sys::boxed;
use crate::{Bytes, Errno, Kind, List, Message, Outcome, Request, Result};
use abi::mux::{MuxOptions, MUX_MAX_CHANNEL, MUX_RESPONDER};
use abi::termios::*;

/// How long a closed channel's output may stand still before it is dropped, in milliseconds.
pub(super) const LINGER_TIME: u32 = 15_000;

/// Names one use of a channel. It does nothing once that is over, even if the channel is in use
/// again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket {
    dlci: u8,
    serial: u64,
}

/// What a channel's user must be told.
pub(super) enum News<U> {
    /// There is input to pull, or room for output.
    Ready(U),
    /// The channel has hung up.
    Ended {
        /// Who had it.
        user: U,
        /// The last of its input.
        input: List,
        /// Why it never connected.
        error: Option<Errno>,
    },
}

impl<U: Clone> Link<U> {
    /// A ticket with which to [`Self::claim`] `channel`.
    pub fn ticket(&mut self, channel: u32) -> Result<Ticket> {
        if !(1..=MUX_MAX_CHANNEL).contains(&channel) {
            return Err(Errno::INVAL);
        }
        self.last_serial += 1;
        Ok(Ticket { dlci: channel as u8, serial: self.last_serial })
    }

    /// Gives the channel to `user`, and connects it if that is this end's job. DTR and RTS go up
    /// if it is `ready`. EAGAIN means that its last connection is still ending.
    pub fn claim(&mut self, Ticket { dlci, serial }: Ticket, user: &U, ready: bool) -> Result {
        if matches!(self.phase, Phase::Closing | Phase::Over) {
            return Err(Errno::NXIO);
        }
        let slot = self.channels.get_mut(usize::from(dlci)).ok_or(Errno::INVAL)?;
        match slot.as_deref().map(|channel| (&channel.holder, channel.state)) {
            Some((Holder::Gone { .. }, _) | (_, State::Ended(_))) => return Err(Errno::AGAIN),
            Some((Holder::User { .. }, _)) => return Err(Errno::BUSY),
            Some((Holder::Nobody, _)) => {}
            None => *slot = Some(boxed(Channel::new())?),
        }
        self.start();
        let step = (self.is_initiator() && self.phase == Phase::Up).then(|| self.first_step());
        self.edit(dlci, |channel, options| {
            channel.holder = Holder::User { serial, user: user.clone() };
            channel.set_lines(if ready { TIOCM_DTR | TIOCM_RTS } else { 0 }, options);
            if let (State::Waiting, Some(step)) = (channel.state, step) {
                channel.enter(step, options);
            }
        });
        self.newsworthy.put(dlci, true);
        Ok(())
    }

    fn held(&mut self, ticket: Ticket) -> Option<&mut Channel<U>> {
        self.channel(ticket.dlci).filter(
            |channel| matches!(channel.holder, Holder::User { serial, .. } if serial == ticket.serial),
        )
    }

    fn edit_held<T>(
        &mut self,
        ticket: Ticket,
        change: impl FnOnce(&mut Channel<U>, &MuxOptions) -> T,
    ) -> Option<T> {
        self.held(ticket)?;
        self.edit(ticket.dlci, change)
    }

    /// Whether the channel is connected.
    pub fn has_connected(&mut self, ticket: Ticket) -> bool {
        self.held(ticket).is_some_and(|channel| channel.state == State::Connected)
    }

    /// Gives the channel up. It disconnects once its output has gone.
    pub(super) fn release(&mut self, ticket: Ticket) {
        self.edit_held(ticket, |channel, options| {
            channel.holder = Holder::Gone { deadline: after(LINGER_TIME) };
            channel.suspended = false;
            channel.discard_input(options);
            // One that has asked to connect, or has something to say, sees that through.
            let unheard = matches!(channel.state, State::Waiting | State::Negotiating);
            if unheard && (channel.outbox.is_empty() || options.role == MUX_RESPONDER) {
                channel.enter(State::Ended(None), options);
            }
        });
    }

    /// How much output the channel would take.
    pub(super) fn room(&mut self, ticket: Ticket) -> usize {
        let closing = self.phase == Phase::Closing;
        self.held(ticket).filter(|_| !closing).map_or(0, |channel| {
            // Whoever asks may decide that this is too little.
            channel.wants_room |= channel.outbox.len() > OUTBOX / 4;
            OUTBOX.saturating_sub(channel.outbox.len())
        })
    }

    /// How much output the channel holds. Its user will hear when that is less.
    pub(super) fn unsent(&mut self, ticket: Ticket) -> usize {
        self.held(ticket).map_or(0, |channel| {
            channel.wants_room |= !channel.outbox.is_empty();
            channel.outbox.len()
        })
    }

    /// Takes what it can of `bytes`, and returns how many.
    pub(super) fn write(&mut self, ticket: Ticket, bytes: &[u8]) -> usize {
        let part = bytes.get(..self.room(ticket)).unwrap_or(bytes);
        let stored = self.edit_held(ticket, |channel, _| {
            let stored = channel.outbox.extend(part).is_ok();
            channel.wants_room |= !stored || part.len() < bytes.len();
            stored
        });
        if stored == Some(false) {
            self.await_memory();
        }
        stored.filter(|&stored| stored).map_or(0, |_| part.len())
    }

    /// Takes output that the stream still held when it closed, whether or not there is room.
    pub(super) fn bequeath(&mut self, ticket: Ticket, bytes: &[u8]) {
        self.edit_held(ticket, |channel, _| channel.outbox.extend(bytes));
    }

    /// The next message of input.
    pub(super) fn pull(&mut self, ticket: Ticket) -> Option<Message> {
        self.held(ticket).filter(|channel| channel.has_input())?;
        self.edit(ticket.dlci, Channel::dequeue)?
    }

    /// Acts on a message that is not data, as [`crate::Driver::put`] does.
    pub(super) fn put(&mut self, ticket: Ticket, message: Message) -> Outcome {
        let outcome = self.edit_held(ticket, |channel, options| {
            match message.kind {
                Kind::Stop | Kind::Start => channel.suspended = matches!(message.kind, Kind::Stop),
                Kind::Flush(flush) if flush.band.unwrap_or(0) == 0 => {
                    if flush.read {
                        channel.discard_input(options);
                    }
                    if flush.write {
                        channel.outbox = Bytes::new();
                    }
                }
                // A break travels on channel 0, where it would overtake the data.
                Kind::Break if !channel.outbox.is_empty() || channel.owes_break => {
                    channel.wants_room = true;
                    return Outcome::Hold(message);
                }
                Kind::Break => {
                    channel.owes_break = channel.state == State::Connected;
                    channel.announce(options);
                }
                // So does a hangup. Raising a line never waits, or two ends could wait for each other.
                Kind::Modem(lines) if !channel.outbox.is_empty() && channel.would_lower(lines) => {
                    channel.wants_room = true;
                    return Outcome::Hold(message);
                }
                Kind::Modem(lines) => channel.set_lines(lines, options),
                _ => return Outcome::unknown(message),
            }
            Outcome::Done
        });
        match outcome {
            Some(Outcome::Done) | None => self.look_for_news(ticket),
            Some(other) => return other,
        }
        Outcome::Done
    }

    /// A flush may have made room, and RTS may have freed input.
    fn look_for_news(&mut self, ticket: Ticket) {
        let has_room = |it: &Channel<U>| it.wants_room && it.outbox.is_empty();
        if self.held(ticket).is_some_and(|it| has_room(it) || it.has_input()) {
            self.newsworthy.put(ticket.dlci, true);
        }
    }

    /// Answers the ioctls on the modem lines, as [`crate::Driver::control`] does.
    pub(super) fn control(
        &mut self,
        ticket: Ticket,
        request: &mut Request<'_>,
    ) -> Option<Result<i32>> {
        let result = self.edit_held(ticket, |channel, options| {
            let (lines, given) = (channel.lines(), request.argument::<u32>());
            let wanted = match request.command {
                TIOCMGET => return Some(request.reply(&lines)),
                TIOCMSET => given,
                TIOCMBIS => given.map(|given| lines | given),
                TIOCMBIC => given.map(|given| lines & !given),
                _ => return None,
            };
            Some(wanted.map(|wanted| channel.set_lines(wanted, options)).map(|()| 0))
        })??;
        self.look_for_news(ticket);
        Some(result)
    }

    /// Whether the worker has something to do, or a timer to set.
    pub fn needs_worker(&self) -> bool {
        self.newsworthy.0 | self.ended.0 != 0
            || self.has_output()
            || self.changed
            || self.deadline().is_some_and(|deadline| self.alarm.is_none_or(|at| deadline < at))
    }

    /// The next thing that a user must be told.
    pub(super) fn take_news(&mut self) -> Option<News<U>> {
        while let Some(dlci) = self.ended.first() {
            self.ended.put(dlci, false);
            self.changed = true;
            *self.frame_sizes.get_mut(usize::from(dlci))? = self.options.frame_size as u16;
            let channel = &mut *self.channels.get_mut(usize::from(dlci))?.take()?;
            if let (Holder::User { user, .. }, State::Ended(error)) =
                (&channel.holder, channel.state)
            {
                let input = core::mem::take(&mut channel.inbox);
                return Some(News::Ended { user: user.clone(), input, error });
            }
        }
        while let Some(dlci) = self.newsworthy.first() {
            self.newsworthy.put(dlci, false);
            if let Some(Holder::User { user, .. }) = self.channel(dlci).map(|it| &it.holder) {
                return Some(News::Ready(user.clone()));
            }
        }
        None
    }
}
