// SPDX-License-Identifier: GPL-2.0

//! Keeping the module loaded when no open file does.

use crate::bindings;

/// While one exists, the module cannot be unloaded.
///
/// Make it and drop it only in a call on one of the module's files. That file keeps the module's
/// code in place until the call has returned.
pub struct ModuleUse(());

impl ModuleUse {
    /// Counts one more use.
    #[allow(clippy::new_without_default)]
    pub fn new() -> Self {
        // SAFETY: The module is running this code, so it exists.
        unsafe { bindings::module_hold(&raw mut bindings::__this_module) };
        Self(())
    }
}

impl Drop for ModuleUse {
    fn drop(&mut self) {
        // SAFETY: This gives up the use that `new` counted.
        unsafe { bindings::module_release(&raw mut bindings::__this_module) }
    }
}
