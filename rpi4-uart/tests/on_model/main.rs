// SPDX-License-Identifier: GPL-2.0

//! The driver's logic against a model of the chip, for what QEMU does not emulate.

mod bench;
mod chip;
mod console;
mod data;
mod flow;
mod known_faults;
mod rs485;
mod settings;
