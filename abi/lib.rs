// SPDX-License-Identifier: GPL-2.0

//! abi

#![no_std]
