// SPDX-License-Identifier: GPL-2.0

//! Searching bytes a word at a time. Kernel code may not use the vector unit.

const ONES: u64 = u64::from_ne_bytes([0x01; 8]);
const TOPS: u64 = u64::from_ne_bytes([0x80; 8]);

/// The length of the longest prefix without a hit. `suspects` sets the top bit of the first byte in
/// a word that is one; what it says of later bytes does not matter.
#[inline(always)]
fn span(bytes: &[u8], suspects: impl Fn(u64) -> u64, hit: impl Fn(u8) -> bool) -> usize {
    let first_in = |pair: &[u8; 16]| {
        let pair = u128::from_le_bytes(*pair);
        let (low, high) = (suspects(pair as u64), suspects((pair >> 64) as u64));
        let first = |word: u64| (word & TOPS).trailing_zeros() as usize / 8;
        ((low | high) & TOPS != 0)
            .then(|| if low & TOPS != 0 { first(low) } else { 8 + first(high) })
    };
    let Some(last) = bytes.last_chunk() else {
        let word = bytes.first_chunk().map(|word| suspects(u64::from_le_bytes(*word)) & TOPS);
        let clear = word.map_or(0, |found| found.trailing_zeros() as usize / 8);
        return clear + bytes.iter().skip(clear).take_while(|&&byte| !hit(byte)).count();
    };
    let mut rest = bytes;
    while let Some((pair, after)) = rest.split_first_chunk() {
        if let Some(at) = first_in(pair) {
            return bytes.len() - rest.len() + at;
        }
        rest = after;
    }
    // This overlaps bytes that are known to be clear.
    bytes.len() - 16 + first_in(last).unwrap_or(16)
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
