// SPDX-License-Identifier: GPL-2.0

//! streams

#![no_std]
