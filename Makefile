# SPDX-License-Identifier: GPL-2.0
# The build's entry points; `make help` lists them. The module's own rules are in Kbuild.

KERNEL ?= pi
PREFIX ?= /usr/local
export PREFIX

# On a Pi, or on any arm64 machine with headers for a running 6.18, build for the running kernel.
ifeq ($(shell uname -m),aarch64)
ifneq ($(shell grep -ls 'Raspberry Pi' /proc/device-tree/model)$(filter 6.18%,$(shell uname -r)),)
KDIR ?= /lib/modules/$(shell uname -r)/build
native := yes
endif
endif

# Elsewhere, and for the tests, the compilers are those of scripts/toolchain.
tool := scripts/toolchain
compilers := $(if $(native),,$(tool))

# $(call kbuild,OUTPUT,ARGUMENTS) runs Kbuild for KDIR, or else for the test kernel.
headers = $(if $(KDIR),'$(KDIR)',"$$(scripts/test-kernel $(KERNEL))/headers")
kbuild = kdir=$(headers) && $(compilers) scripts/build-module "$$kdir" $1 $2
out := build/$(if $(KDIR),kdir-$(shell echo '$(KDIR)' | cksum | cut -d' ' -f1),$(KERNEL))

# No target here is a file.
.PHONY: $(shell sed -n 's/^\([a-z-]*\):.*/\1/p' Makefile)

module: ## build/sluice.ko, for KDIR, the running kernel on a Pi, or else the test kernel
	@$(call kbuild,$(out))
	@cp $(out)/sluice.ko build/

overlay: ## build/sluice-uart.dtbo, which gives the mini-UART to Sluice at boot
	@mkdir -p build
	@$(compilers) dtc -@ -Wno-unit_address_vs_reg -o build/sluice-uart.dtbo rpi4-uart/sluice-uart-overlay.dts

guest:
	@kdir=$$(scripts/test-kernel $(KERNEL))/headers && $(tool) scripts/build-module "$$kdir" build/$(KERNEL)
	@$(tool) scripts/build-programs

run: ## a shell on an emulated Pi 4 whose terminal runs Sluice
	@scripts/vm --board pi4

test: ## lints, host tests and guest tests; ONLY=WORD picks the suites with WORD in their name
	@$(tool) python3 scripts/run_tests.py $(ONLY)

lint: ## the lints alone
	@$(tool) python3 scripts/run_tests.py lint

bench: ## n_tty against Sluice, into build/bench; ONLY=WORD picks the workloads with WORD in their name
	@$(tool) python3 scripts/bench.py $(ONLY)

deb: ## the Debian packages, in build/
	@$(compilers) scripts/build-packages

test-install: deb stage ## install, use and purge the packages in a Debian guest (slow)
	@tests/install/from-git
	@scripts/test-install build/*.deb

stage: module overlay ## what make install would install, in build/stage
	@rm -rf build/stage
	@$(compilers) scripts/stage tools build/stage '$(PREFIX)'
	@$(compilers) scripts/stage library build/stage '$(PREFIX)'
	@$(compilers) scripts/stage module build/stage '$(PREFIX)'

# Under sudo the build stays the user's: it is their checkout, their cache and their cargo.
install: ## the module, the overlay, the programs and the library, without packages
	@$(if $(and $(SUDO_USER),$(filter 0,$(shell id -u))),runuser -u '$(SUDO_USER)' --) $(MAKE) --no-print-directory stage
	@scripts/install

uninstall: ## remove what make install installed
	@scripts/install --undo

rustdoc: ## the kernel side's documentation in build/rustdoc/html, the library's in build/cargo/doc
	@$(call kbuild,build/rustdoc,GOAL=rustdoc)
	@$(compilers) cargo doc --quiet --locked --no-deps -p sluice -p sluice-abi

rust-analyzer: ## rust-project.json, which describes the kernel side to an editor
	@$(call kbuild,build/rust-analyzer,GOAL=rust-analyzer)

clean: ## remove build/; the cache stays
	rm -rf build

help: ## this list
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 15
