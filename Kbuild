# SPDX-License-Identifier: GPL-2.0
# Run by way of the Makefile, which finds the kernel and the Rust-for-Linux source.

# The module's crates, each after those that it uses.
crates := abi kernel_ext streams ldisc pty rpi4_uart

dir-kernel_ext := rust
dir-rpi4_uart := rpi4-uart
uses-rpi4_uart := kernel_ext
uses-streams := abi kernel_ext
uses-ldisc := abi kernel_ext streams
uses-pty := abi kernel_ext streams

ROOT ?= sluice.rs

include $(src)/rust/flags.mk
include $(src)/rust/$(if $(filter runtime,$(GOAL)),runtime,module).mk
