// SPDX-License-Identifier: GPL-2.0

//! ldisc

#![no_std]
