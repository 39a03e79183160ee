// SPDX-License-Identifier: GPL-2.0

//! The work that a link's worker does, and the order in which it takes its locks.

use super::{Link, News, Wire};
use crate::Stream;

/// The most rounds before a worker lets other work in.
const MAX_ROUNDS: usize = 64;

/// How a worker reaches a link and the streams around it. It makes one call at a time, so a lock
/// that a call takes is the only one held.
pub trait Surroundings {
    /// Stands for a channel's stream.
    type User: Clone;

    /// Calls `visit` with the link.
    fn link<T>(&self, visit: impl FnOnce(&mut Link<Self::User>) -> T) -> T;
    /// Calls `visit` with the lower stream, and then runs that.
    fn lower<T>(&self, visit: impl FnOnce(&mut Stream) -> T) -> T;
    /// Calls `visit` with a channel's stream, and then runs that.
    fn upper(&self, user: &Self::User, visit: impl FnOnce(&mut Stream));
}

impl Wire {
    /// Moves what can move. Returns whether it has stopped only to let other work in.
    pub fn pump(&mut self, around: &impl Surroundings) -> bool {
        around.link(Link::tick);
        if self.is_time_to_probe() {
            around.lower(Stream::back_enable);
        }
        (0..MAX_ROUNDS).all(|_| self.round(around))
    }

    /// Input comes first, so that a request to pause is heeded before more is sent.
    fn round(&mut self, around: &impl Surroundings) -> bool {
        let (unread, lost) = around.lower(|lower| (self.read(lower), has_failed(lower)));
        let blocked = around.link(|link| {
            self.deliver(link);
            if lost && link.is_listening() {
                link.hang_up();
            }
            !link.is_listening()
        });
        let untold = tell_users(around);
        let wanted = self.has_output() || around.link(|link| link.has_output());
        let budget = if wanted { around.lower(|lower| self.budget(lower)) } else { 0 };
        let sent = budget > 0 && {
            around.link(|link| self.collect(link, budget));
            around.lower(|lower| self.write(lower))
        };
        sent || untold || if blocked { around.link(|link| link.is_listening()) } else { unread }
    }

    /// Ends the link at once. Its last words are queued on the lower stream, and its channels hang
    /// up.
    pub fn finish(&mut self, around: &impl Surroundings) {
        around.link(|link| self.farewell(link));
        around.lower(|lower| self.flush(lower));
        while tell_users(around) {}
    }
}

/// Whether nothing more will come of `lower`.
fn has_failed(lower: &mut Stream) -> bool {
    let head = lower.head();
    head.inbox.is_empty() && (head.hung_up || head.read_error.or(head.write_error).is_some())
}

/// Users can keep making news, so it stops after a while. Returns whether it did.
fn tell_users(around: &impl Surroundings) -> bool {
    let news = core::iter::from_fn(|| around.link(Link::take_news));
    let told = news.take(MAX_ROUNDS).map(|news| match news {
        News::Ready(user) => around.upper(&user, |stream| {
            stream.back_enable();
            stream.run();
            stream.pull();
        }),
        News::Ended { user, mut input, error } => around.upper(&user, |stream| {
            // A stream that has closed meanwhile must be given nothing.
            if stream.is_severed() {
                return;
            }
            while let Some(message) = input.pop_front() {
                stream.receive(message);
            }
            let head = stream.head();
            (head.read_error, head.write_error) = (error, error);
            stream.sever();
        }),
    });
    told.count() == MAX_ROUNDS
}
