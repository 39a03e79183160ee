// SPDX-License-Identifier: GPL-2.0

//! Searching bytes a word at a time. Kernel code may not use the vector unit.

const ONES: u64 = u64::from_ne_bytes([0x01; 8]);
const TOPS: u64 = u64::from_ne_bytes([0x80; 8]);
/// Most lines and frames end within this many bytes, which are searched with no loop to count.
const WINDOW: usize = 128;

/// Where the first hit in `pair` is. `suspects` sets the top bit of the first byte in a word that is
/// one; what it says of later bytes does not matter.
#[inline(always)]
fn first_in(pair: &[u8; 16], suspects: impl Fn(u64) -> u64) -> Option<usize> {
    let pair = u128::from_le_bytes(*pair);
    let (low, high) = (suspects(pair as u64), suspects((pair >> 64) as u64));
    ((low | high) & TOPS != 0).then(|| {
        let (word, before) = if low & TOPS != 0 { (low, 0) } else { (high, 8) };
        before + (word & TOPS).trailing_zeros() as usize / 8
    })
}

/// The same in a `window`. `visit` is shown each pair of words that is searched, and where it is.
#[inline(always)]
fn first_in_window(
    window: &[u8; WINDOW],
    suspects: impl Fn(u64) -> u64,
    mut visit: impl FnMut(usize, [u8; 16]),
) -> Option<usize> {
    for start in (0..WINDOW / 16).map(|index| 16 * index) {
        let pair = *window.get(start..)?.first_chunk()?;
        visit(start, pair);
        if let Some(at) = first_in(&pair, &suspects) {
            return Some(start + at % 16);
        }
    }
    None
}

/// The length of the longest prefix without a hit.
#[inline(always)]
fn span(bytes: &[u8], suspects: impl Fn(u64) -> u64, hit: impl Fn(u8) -> bool) -> usize {
    let mut rest = bytes;
    while let Some((window, after)) = rest.split_first_chunk() {
        if let Some(at) = first_in_window(window, &suspects, |_, _| {}) {
            return bytes.len() - rest.len() + at;
        }
        rest = after;
    }
    while let Some((pair, after)) = rest.split_first_chunk() {
        if let Some(at) = first_in(pair, &suspects) {
            return bytes.len() - rest.len() + at;
        }
        rest = after;
    }
    if let Some(last) = bytes.last_chunk() {
        // This overlaps bytes that are known to be clear.
        return bytes.len() - 16 + first_in(last, &suspects).unwrap_or(16);
    }
    let word = bytes.first_chunk().map(|word| suspects(u64::from_le_bytes(*word)) & TOPS);
    let clear = word.map_or(0, |found| found.trailing_zeros() as usize / 8);
    clear + bytes.iter().skip(clear).take_while(|&&byte| !hit(byte)).count()
}

#[inline(always)]
fn equal(word: u64, byte: u8) -> u64 {
    let difference = word ^ (ONES * u64::from(byte));
    difference.wrapping_sub(ONES) & !difference
}

/// How many bytes come before the first that is not printable ASCII.
#[inline(always)]
pub fn printable(bytes: &[u8]) -> usize {
    let suspects = |word: u64| word.wrapping_sub(ONES * 0x20) | word.wrapping_add(ONES);
    span(bytes, suspects, |byte| !(0x20..0x7f).contains(&byte))
}

/// Copies whole lines with a return before each newline, and returns how many bytes it has read and
/// written. It stops at a line with another character below space, and may at one that is not ASCII
/// or is near the end of either slice. It may overwrite more of `to` than it says.
#[inline(always)]
pub fn copy_lines(from: &[u8], to: &mut [u8]) -> (usize, usize) {
    let sizes = (from.len(), to.len());
    let (mut rest, mut room, mut left) = (from, to, sizes);
    while let (Some(window), Some(slot)) =
        (rest.first_chunk(), room.first_chunk_mut::<{ WINDOW + 1 }>())
    {
        let copy =
            |at, pair: [u8; 16]| slot.split_at_mut(at).1.split_at_mut(16).0.copy_from_slice(&pair);
        let Some(at) = first_in_window(window, |word| word.wrapping_sub(ONES * 0x20), copy) else {
            (rest, room) = (rest.split_at(WINDOW).1, room.split_at_mut(WINDOW).1);
            continue;
        };
        let (Some(b'\n'), Some(end)) = (window.get(at), slot.get_mut(at..at + 2)) else { break };
        end.copy_from_slice(b"\r\n");
        (rest, room) = (rest.split_at(at + 1).1, room.split_at_mut(at + 2).1);
        left = (rest.len(), room.len());
    }
    (sizes.0 - left.0, sizes.1 - left.1)
}

/// How many bytes come before the first that is one of `stops`.
#[inline]
pub fn until<const N: usize>(bytes: &[u8], stops: [u8; N]) -> usize {
    let suspects = |word| stops.iter().fold(0, |found, &stop| found | equal(word, stop));
    span(bytes, suspects, |byte| stops.contains(&byte))
}

/// Gives `visit` the index of each zero, counting from `at`. It is cheap even if all are zeroes.
#[inline(always)]
pub fn each_zero(mut bytes: &[u8], mut at: usize, mut visit: impl FnMut(usize)) {
    let has_zero = |pair: u128| (equal(pair as u64, 0) | equal((pair >> 64) as u64, 0)) & TOPS != 0;
    let last = bytes.last_chunk();
    while let Some((pair, rest)) = bytes.split_first_chunk() {
        let pair = u128::from_le_bytes(*pair);
        if has_zero(pair) {
            for (word, at) in [(pair as u64, at), ((pair >> 64) as u64, at.wrapping_add(8))] {
                // Unlike `equal`, this is right about every byte.
                let mut zeroes = !((word & !TOPS).wrapping_add(!TOPS) | word) & TOPS;
                while zeroes != 0 {
                    visit(at.wrapping_add(zeroes.trailing_zeros() as usize / 8));
                    zeroes &= zeroes - 1;
                }
            }
        }
        (bytes, at) = (rest, at.wrapping_add(16));
    }
    if last.is_none_or(|pair| has_zero(u128::from_le_bytes(*pair))) {
        (at..).zip(bytes).filter(|(_, &byte)| byte == 0).for_each(|(at, _)| visit(at));
    }
}
