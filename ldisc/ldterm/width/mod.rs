// SPDX-License-Identifier: GPL-2.0

//! How many columns a character takes on the screen.

mod table;

/// The width of one UTF-8 character. A terminal shows a malformed one in a single column.
pub(super) fn of(bytes: &[u8]) -> usize {
    let Some(character) = core::str::from_utf8(bytes).ok().and_then(|text| text.chars().next())
    else {
        return 1;
    };
    let is = |edges: &[u32]| edges.partition_point(|&edge| edge <= character.into()) % 2 == 1;
    match (is(table::ZERO), is(table::WIDE)) {
        (true, _) => 0,
        (_, true) => 2,
        _ => 1,
    }
}
