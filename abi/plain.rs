// SPDX-License-Identifier: MIT

//! C structs to and from bytes, without `unsafe`.

/// A value made of integers alone, laid out as C lays it out.
pub trait Plain: Copy {
    /// The value whose bytes are all zero.
    const ZERO: Self;

    /// Decodes the value at the start of `bytes`, if they are enough.
    fn decode(bytes: &[u8]) -> Option<Self>;

    /// Encodes the value at the start of `bytes`, if they are enough. Padding is not written.
    fn encode(&self, bytes: &mut [u8]) -> Option<()>;
}

macro_rules! integers {
    ($($int:ty)*) => {$(
        impl Plain for $int {
            const ZERO: Self = 0;

            fn decode(bytes: &[u8]) -> Option<Self> {
                bytes.first_chunk().copied().map(Self::from_ne_bytes)
            }

            fn encode(&self, bytes: &mut [u8]) -> Option<()> {
                bytes.first_chunk_mut().map(|chunk| *chunk = self.to_ne_bytes())
            }
        }
    )*};
}

integers!(u8 u16 u32 u64 i32 i64 usize);

impl<T: Plain, const N: usize> Plain for [T; N] {
    const ZERO: Self = [T::ZERO; N];

    fn decode(bytes: &[u8]) -> Option<Self> {
        let mut array = Self::ZERO;
        let chunks = bytes.get(..size_of::<Self>())?.chunks_exact(size_of::<T>());
        for (item, chunk) in array.iter_mut().zip(chunks) {
            *item = T::decode(chunk)?;
        }
        Some(array)
    }

    fn encode(&self, bytes: &mut [u8]) -> Option<()> {
        let chunks = bytes.get_mut(..size_of::<Self>())?.chunks_exact_mut(size_of::<T>());
        self.iter().zip(chunks).try_for_each(|(item, chunk)| item.encode(chunk))
    }
}

/// Defines `#[repr(C)]` structs that are [`Plain`]. A type parameter stands for a pointer's width.
#[macro_export]
macro_rules! plain {
    ($(
        $(#[$meta:meta])*
        pub struct $name:ident $(<$pointer:ident>)? {
            $($(#[$field_meta:meta])* pub $field:ident: $type:ty,)*
        }
    )*) => {$(
        $(#[$meta])*
        #[repr(C)]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name $(<$pointer = usize>)? {
            $($(#[$field_meta])* pub $field: $type,)*
        }

        impl $(<$pointer: $crate::Plain>)? $crate::Plain for $name $(<$pointer>)? {
            const ZERO: Self = Self { $($field: $crate::Plain::ZERO,)* };

            fn decode(bytes: &[u8]) -> Option<Self> {
                let bytes = bytes.get(..size_of::<Self>())?;
                Some(Self {$(
                    $field: $crate::Plain::decode(bytes.get(core::mem::offset_of!(Self, $field)..)?)?,
                )*})
            }

            fn encode(&self, bytes: &mut [u8]) -> Option<()> {
                let bytes = bytes.get_mut(..size_of::<Self>())?;
                $($crate::Plain::encode(
                    &self.$field,
                    bytes.get_mut(core::mem::offset_of!(Self, $field)..)?,
                )?;)*
                Some(())
            }
        }
    )*};
}

/// Names in fixed-size, NUL-padded fields.
pub mod text {
    /// A field that holds `name`, cut short if need be so that it ends in NUL.
    pub fn pack<const N: usize>(name: &[u8]) -> [u8; N] {
        let mut field = [0; N];
        for (slot, byte) in field.iter_mut().zip(name).take(N.saturating_sub(1)) {
            *slot = *byte;
        }
        field
    }

    /// The name in `field`.
    pub fn unpack(field: &[u8]) -> &[u8] {
        field.split(|&byte| byte == 0).next().unwrap_or_default()
    }
}
