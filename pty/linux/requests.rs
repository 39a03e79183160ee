// SPDX-License-Identifier: GPL-2.0

//! The terminal's ioctls that nobody else knows, which an owner with `mesg` answers.

use super::pair::Pair;
use crate::{Call, Event, Line};
use kernel::prelude::*;
use kernel::types::ScopeGuard;
use kernel::uaccess::{UserPtr, UserSlice};
use kernel_ext::process::is_privileged;
use kernel_ext::tty::driver::Request;
use kernel_ext::wait::Timeout;
use streams::sys::Array;
use streams::{Errno, Kind, Message};

/// The most ioctls that may await their answers.
const MAX_REQUESTS: usize = 16;
/// How long each waits, in milliseconds.
const TIMEOUT: u32 = 15_000;

enum Progress {
    Unsent(Message),
    Sent,
    Answered(Message),
}

/// The ioctls in progress, by their ids.
#[derive(Default)]
pub(super) struct Requests {
    open: Array<(u32, Progress)>,
    last_id: u32,
}

impl Requests {
    fn add(&mut self, command: u32, privileged: bool, mut message: Message) -> Result<u32> {
        if self.open.len() >= MAX_REQUESTS {
            return Err(Errno::NOSR.into());
        }
        self.last_id = self.last_id.wrapping_add(1);
        message.kind = Kind::Ioctl { id: self.last_id, command, privileged };
        self.open.push((self.last_id, Progress::Unsent(message)))?;
        Ok(self.last_id)
    }

    fn find(&mut self, id: u32) -> Option<&mut Progress> {
        self.open.iter_mut().find(|(its, _)| *its == id).map(|(_, progress)| progress)
    }

    /// The message for request `id`, unless its caller has given up.
    pub(super) fn send(&mut self, id: u32) -> Option<Message> {
        match core::mem::replace(self.find(id)?, Progress::Sent) {
            Progress::Unsent(message) => Some(message),
            _ => None,
        }
    }

    /// Keeps the first answer to request `id`.
    pub(super) fn answer(&mut self, id: u32, answer: Message) {
        if let Some(progress @ Progress::Sent) = self.find(id) {
            *progress = Progress::Answered(answer);
        }
    }

    fn take_answer(&mut self, id: u32) -> Option<Message> {
        let progress = self.find(id).filter(|it| matches!(it, Progress::Answered(_)))?;
        match core::mem::replace(progress, Progress::Sent) {
            Progress::Answered(answer) => Some(answer),
            _ => None,
        }
    }
}

impl Pair {
    pub(super) fn ask_owner(&self, request: &Request<'_>) -> Result<isize> {
        let argument = |len| UserSlice::new(UserPtr::from_addr(request.argument), len);
        let mut message = Message::new(Kind::Data)?;
        let (taken, returned) = abi::ioctl::sizes(request.command);
        match (taken, returned) {
            (0, 0) => message.bytes.extend(&(request.argument as i32).to_ne_bytes())?,
            _ => message.bytes.fill(&mut argument(taken).reader(), taken)?,
        }
        let (hangups, privileged) = (self.line(Line::hangups), is_privileged());
        self.await_event_room()?;
        let id = self.requests.lock().add(request.command, privileged, message)?;
        let _open = ScopeGuard::new(|| self.requests.lock().open.retain(|(its, _)| *its != id));
        let is_sent = self.change(|line| line.record(Event::Ioctl(id)));

        let answer = self.waiters.until(Timeout::millis(Some(TIMEOUT)), |timeout| {
            let answer = self.requests.lock().take_answer(id);
            self.line(|line| match () {
                () if answer.is_some() => Ok(()),
                () if line.hangups() != hangups => Err(EIO),
                () if line.call() != Call::Up || !line.output.is_listening() => Err(ENOTTY),
                () if !is_sent => Err(Errno::NOSR.into()),
                () if timeout.is_over() => Err(Errno::TIME.into()),
                () => Ok(()),
            })?;
            Ok(answer)
        });
        // Restarting the call would send the request a second time.
        let mut answer =
            answer.map_err(|error| if error == ERESTARTSYS { EINTR } else { error })?;
        answer.bytes.truncate(returned);
        match answer.kind {
            Kind::Ack { value: value @ 0.., .. } => {
                argument(returned).writer().write_slice(&answer.bytes).map(|()| value as isize)
            }
            Kind::Nak { errno, .. } => Err(Errno::from_peer(errno.0.into()).into()),
            _ => Err(Errno::PROTO.into()),
        }
    }
}
