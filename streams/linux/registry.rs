// SPDX-License-Identifier: GPL-2.0

//! Every open stream, and the modules that can be pushed on one.

use super::{Handle, StreamFile};
use crate::Definition;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use kernel::fs::LocalFile;
use kernel::prelude::*;
use kernel::rbtree::{RBTree, RBTreeNode};
use kernel::sync::{new_mutex, Arc, Mutex};
use kernel_ext::mem::charged;

/// What all streams share. Its lock is never held together with a stream's.
#[pin_data]
pub struct Registry {
    #[pin]
    streams: Mutex<RBTree<u64, Handle>>,
    last_id: AtomicU64,
    pub(super) catalog: &'static [&'static Definition],
}

impl Registry {
    /// A registry of no streams, on which the modules in `catalog` can be pushed.
    pub fn new(catalog: &'static [&'static Definition]) -> Result<Arc<Self>> {
        let last_id = AtomicU64::new(0);
        Arc::pin_init(
            pin_init!(Self { streams <- new_mutex!(RBTree::new()), last_id, catalog }),
            GFP_KERNEL,
        )
    }

    pub(super) fn new_id(&self) -> u64 {
        self.last_id.fetch_add(1, Relaxed) + 1
    }

    pub(super) fn add(&self, stream: &Handle) -> Result {
        let node = RBTreeNode::new(stream.id(), stream.clone(), charged())?;
        self.streams.lock().insert(node);
        Ok(())
    }

    pub(super) fn remove(&self, stream: &Handle) {
        self.streams.lock().remove(&stream.id());
    }

    /// The module called `name`.
    pub(super) fn module(&self, name: &[u8]) -> Result<&'static Definition> {
        self.catalog.iter().copied().find(|module| module.name.as_bytes() == name).ok_or(EINVAL)
    }

    /// The first stream from id `least` on that `wanted` picks.
    pub(super) fn find(&self, least: u64, wanted: impl Fn(&Handle) -> bool) -> Option<Handle> {
        let mut streams = self.streams.lock();
        let mut cursor = streams.cursor_lower_bound(&least)?;
        while !wanted(cursor.current().1) {
            cursor = cursor.move_next()?;
        }
        Some(cursor.current().1.clone())
    }

    /// The stream that `file` is open on, be it a tty's or a `/dev/streams` file's.
    pub fn stream_of(&self, file: &LocalFile) -> Option<Handle> {
        match StreamFile::of(file) {
            Some(opened) => Some(opened.stream.clone()),
            None => self.find(0, |stream| stream.host().owns(file)),
        }
    }
}
