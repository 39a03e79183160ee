// SPDX-License-Identifier: GPL-2.0

//! Searching bytes a word at a time. Kernel code may not use the vector unit.

const ONES: u64 = u64::from_ne_bytes([0x01; 8]);
const TOPS: u64 = u64::from_ne_bytes([0x80; 8]);

/// The length of the longest prefix without a hit. `suspects` sets the top bit of the first byte in
/// a word that is one; what it says of later bytes does not matter.
#[inline(always)]
fn span(bytes: &[u8], suspects: impl Fn(u64) -> u64, hit: impl Fn(u8) -> bool) -> usize {
    let mut rest = bytes;
    while let Some((pair, after)) = rest.split_first_chunk() {
        let pair = u128::from_le_bytes(*pair);
        if (suspects(pair as u64) | suspects((pair >> 64) as u64)) & TOPS != 0 {
            break;
        }
        rest = after;
    }
    while let Some((word, after)) = rest.split_first_chunk() {
        let found = suspects(u64::from_le_bytes(*word)) & TOPS;
        if found != 0 {
            return bytes.len() - rest.len() + found.trailing_zeros() as usize / 8;
        }
        rest = after;
    }
    bytes.len() - rest.len() + rest.iter().take_while(|&&byte| !hit(byte)).count()
}

#[inline(always)]
fn equal(word: u64, byte: u8) -> u64 {
    let difference = word ^ (ONES * u64::from(byte));
    difference.wrapping_sub(ONES) & !difference
}

/// How many bytes come before the first that is not printable ASCII.
#[inline]
pub fn printable(bytes: &[u8]) -> usize {
    let suspects = |word: u64| word.wrapping_sub(ONES * 0x20) | word.wrapping_add(ONES);
    span(bytes, suspects, |byte| !(0x20..0x7f).contains(&byte))
}

/// How many bytes come before the first that is one of `stops`.
#[inline]
pub fn until<const N: usize>(bytes: &[u8], stops: [u8; N]) -> usize {
    let suspects = |word| stops.iter().fold(0, |found, &stop| found | equal(word, stop));
    span(bytes, suspects, |byte| stops.contains(&byte))
}
