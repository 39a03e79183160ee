// SPDX-License-Identifier: GPL-2.0

//! A first-in, first-out list of messages, linked through the messages themselves.

use crate::Message;

/// A list that never allocates.
///
/// It is two stacks, so that each message has one owner and no `unsafe` is needed. `back` is
/// turned over on to `front` when that runs out, which costs each message one move.
#[derive(Default)]
pub(crate) struct List {
    /// The oldest first. Empty only if `back` is.
    front: Option<Message>,
    /// The newest first.
    back: Option<Message>,
}

#[inline]
fn push(stack: &mut Option<Message>, mut message: Message) {
    // A message outside a list has no `next`, so there is nothing to drop, nor code to drop it.
    core::mem::forget(core::mem::replace(&mut message.next, stack.take()));
    core::mem::forget(stack.replace(message));
}

#[inline]
fn pop(stack: &mut Option<Message>) -> Option<Message> {
    let mut message = stack.take()?;
    *stack = message.next.take();
    Some(message)
}

fn walk(stack: &Option<Message>) -> impl Iterator<Item = &Message> {
    core::iter::successors(stack.as_ref(), |message| message.next.as_ref())
}

fn turn_over(from: &mut Option<Message>, onto: &mut Option<Message>) {
    while let Some(message) = pop(from) {
        push(onto, message);
    }
}

impl List {
    /// Whether there are no messages.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.front.is_none()
    }

    /// The oldest message.
    #[inline]
    pub(crate) fn first(&self) -> Option<&Message> {
        self.front.as_ref()
    }

    /// The oldest message.
    #[inline]
    pub(crate) fn first_mut(&mut self) -> Option<&mut Message> {
        self.front.as_mut()
    }

    /// The newest message, unless finding it would take a search.
    #[inline]
    pub(crate) fn last_mut(&mut self) -> Option<&mut Message> {
        self.back.as_mut().or(self.front.as_mut().filter(|only| only.next.is_none()))
    }

    /// Takes what [`Self::last_mut`] finds, if `is_wanted`.
    pub(crate) fn pop_last_if(&mut self, is_wanted: impl Fn(&Message) -> bool) -> Option<Message> {
        self.last_mut().filter(|last| is_wanted(last))?;
        pop(&mut self.back).or_else(|| pop(&mut self.front))
    }

    /// Adds `message` as the newest.
    #[inline]
    pub(crate) fn push_back(&mut self, message: Message) {
        push(if self.is_empty() { &mut self.front } else { &mut self.back }, message);
    }

    /// Adds `message` as the oldest.
    #[inline]
    pub(crate) fn push_front(&mut self, message: Message) {
        push(&mut self.front, message);
    }

    /// Takes the oldest message.
    #[inline]
    pub(crate) fn pop_front(&mut self) -> Option<Message> {
        let message = pop(&mut self.front)?;
        if self.front.is_none() && self.back.is_some() {
            turn_over(&mut self.back, &mut self.front);
        }
        Some(message)
    }

    /// Adds `message` behind every message whose band is as high.
    pub(crate) fn insert_by_band(&mut self, message: Message) {
        if self.last_mut().is_some_and(|last| last.band >= message.band) {
            return self.push_back(message);
        }
        let mut ahead = None;
        while self.first().is_some_and(|first| first.band >= message.band) {
            let Some(first) = self.pop_front() else { break };
            push(&mut ahead, first);
        }
        self.push_front(message);
        turn_over(&mut ahead, &mut self.front);
    }

    /// Shows `visit` the messages, oldest first, for as long as it asks for more.
    #[inline(always)]
    pub(crate) fn scan(&mut self, mut visit: impl FnMut(&Message) -> bool) {
        let mut seen = None;
        while self.first().is_some_and(&mut visit) {
            let Some(first) = self.pop_front() else { break };
            push(&mut seen, first);
        }
        turn_over(&mut seen, &mut self.front);
        // It is empty, and this spares the code to drop it.
        core::mem::forget(seen);
    }

    /// Every message, in no particular order.
    pub(crate) fn unordered(&self) -> impl Iterator<Item = &Message> {
        walk(&self.front).chain(walk(&self.back))
    }

    /// Every message, oldest first.
    pub(crate) fn iter(&mut self) -> impl Iterator<Item = &Message> {
        if self.back.is_some() {
            let (mut newer, mut older) = (None, None);
            turn_over(&mut self.back, &mut newer);
            turn_over(&mut self.front, &mut older);
            turn_over(&mut older, &mut newer);
            self.front = newer;
        }
        walk(&self.front)
    }
}

impl Drop for List {
    /// One by one: dropping a chain would recurse.
    fn drop(&mut self) {
        while self.pop_front().is_some() {}
    }
}
