# SPDX-License-Identifier: GPL-2.0
# The build's entry points; `make help` lists them. The module's own rules are in Kbuild.

KERNEL ?= pi

# On a Pi, or on any arm64 machine with headers for a running 6.18, build for the running kernel.
ifeq ($(shell uname -m),aarch64)
ifneq ($(shell grep -ls 'Raspberry Pi' /proc/device-tree/model)$(filter 6.18%,$(shell uname -r)),)
KDIR ?= /lib/modules/$(shell uname -r)/build
native := yes
endif
endif

# Elsewhere, and for the tests, the compilers are those of scripts/toolchain.
tool := scripts/toolchain
out := build/kdir-$(shell echo '$(KDIR)' | cksum | cut -d' ' -f1)

.PHONY: overlay module test-module guest run test lint bench clean help

module: ## build/sluice.ko, for KDIR, the running kernel on a Pi, or else the test kernel
ifdef KDIR
	@$(if $(native),,$(tool)) scripts/build-module '$(KDIR)' $(out)
	@cp $(out)/sluice.ko build/
else
module: test-module
	@cp build/$(KERNEL)/sluice.ko build/
endif

overlay: ## build/sluice-uart.dtbo, which gives the mini-UART to Sluice at boot
	@mkdir -p build
	@$(if $(native),,$(tool)) dtc -@ -Wno-unit_address_vs_reg -o build/sluice-uart.dtbo rpi4-uart/sluice-uart-overlay.dts

test-module:
	@headers=$$(scripts/test-kernel $(KERNEL))/headers && \
		$(tool) scripts/build-module "$$headers" build/$(KERNEL)

guest: test-module
	@$(tool) scripts/build-programs

run: ## a shell on an emulated Pi 4 whose terminal runs Sluice
	@scripts/vm --board pi4

test: ## lints, host tests and guest tests; ONLY=WORD picks the suites with WORD in their name
	@$(tool) python3 scripts/run_tests.py $(ONLY)

lint: ## the lints alone
	@$(tool) python3 scripts/run_tests.py lint

bench: ## n_tty against Sluice, into build/bench; ONLY=WORD picks the workloads with WORD in their name
	@$(tool) python3 scripts/bench.py $(ONLY)

clean: ## remove build/; the cache stays
	rm -rf build

help: ## this list
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 14
