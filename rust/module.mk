# SPDX-License-Identifier: GPL-2.0
# Builds Sluice's own crates and bundles them with the runtime.
#
# Most of the runtime names symbols that a stock kernel does not export, so only what the module
# reaches may stay. It is dropped before code generation, by link-time optimisation for Rust and
# by scripts/used-helpers for C. The linker's garbage collection would instead drop the
# alternatives, bug, jump and exception tables of the code that stays: nothing refers to them.

ifdef LINT
always-y := lint.rmeta
suffix := rmeta
own_rustc := $(CLIPPY_DRIVER) -Dwarnings --crate-type rlib --emit=metadata
own_library :=
else
obj-m := sluice.o
sluice-y := bundle.o used_helpers.o rust/log.o
suffix := rlib
own_rustc := $(RUSTC)
own_library := $(rust_library)
endif

ccflags-y := -I$(RFL)/helpers
CFLAGS_REMOVE_used_helpers.o := -Wmissing-prototypes -Wmissing-declarations

crate_dir = $(src)/$(or $(dir-$1),$1)
crate_files = $(shell find $(call crate_dir,$1) -name tests -prune -o -name '*.rs' -print)
own = $(patsubst %,$(obj)/lib%.$(suffix),$1)
own_helpers := $(wildcard $(src)/rust/helpers/*.c)

own_flags = $(rust_target) --edition=2021 --cfg kernel -L$(obj) $(call externs,kernel pin_init) \
	-Zcrate-attr='feature(arbitrary_self_types,asm_goto,derive_coerce_pointee,used_with_arg)'
own_env = $(rust_env) SLUICE_HELPERS=$(abspath $(obj))/own_helpers.rs CLIPPY_CONF_DIR=$(src)/rust

quiet_cmd_own_crate = $(if $(LINT),CLIPPY ,RUSTC  ) $*
      cmd_own_crate = $(own_env) $(own_rustc) $(own_flags) $(own_library) --crate-name $* \
	$(call externs,$(uses-$*)) $(call crate_dir,$*)/lib.rs -o $@

root_crate = $(own_env) $(own_rustc) $(own_flags) -Zcrate-attr=no_std --crate-name sluice \
	$(call externs,$(crates)) $(src)/$(ROOT) -o $@

quiet_cmd_lint = CLIPPY  sluice
      cmd_lint = $(root_crate)

# Without CONFIG_RUST, printk has no %pA: rust/log.c stands in.
quiet_cmd_bundle = LTO     $@
      cmd_bundle = $(root_crate) --crate-type staticlib -Clto=fat --emit=obj; \
	$(OBJCOPY) --redefine-sym _printk=sluice_printk --redefine-sym _dev_printk=sluice_dev_printk $@; \
	echo 'source_$@ := $(src)/$(ROOT)' >$(dot-target).cmd

quiet_cmd_used_helpers = GEN     $@
      cmd_used_helpers = $(NM) -u $< | $(src)/scripts/used-helpers $(RFL)/helpers/*.c $(own_helpers) >$@

rules := $(src)/Kbuild $(src)/rust/module.mk

$(foreach crate,$(crates),$(eval \
	$(call own,$(crate)): $(call crate_files,$(crate)) $(call own,$(uses-$(crate)))))
$(call own,kernel_ext): $(obj)/own_helpers.rs

$(obj)/own_helpers.rs: private args = $@.c $(bindgen_helpers)
$(obj)/own_helpers.rs: $(own_helpers)
	$(Q)cat $^ >$@.c
	$(call cmd,bindgen)

# RUNTIME's name changes with its content, so remember which one the crates were built on.
filechk_runtime = echo $(RUNTIME)
$(obj)/runtime.name: $(call lib,kernel) FORCE
	$(call filechk,runtime)

$(call own,$(crates)): $(obj)/lib%.$(suffix): $(obj)/runtime.name $(rules)
	$(call cmd,own_crate)

$(obj)/lint.rmeta: $(src)/$(ROOT) $(call own,$(crates))
	$(call cmd,lint)

$(obj)/bundle.o: $(src)/$(ROOT) $(call own,$(crates))
	$(call cmd,bundle)

$(obj)/used_helpers.c: $(obj)/bundle.o $(own_helpers) $(src)/scripts/used-helpers
	$(call cmd,used_helpers)
