# SPDX-License-Identifier: GPL-2.0
# Builds what a kernel with CONFIG_RUST would have provided: core, kernel and the crates between.
#
# RFL is the pinned rust/ tree. RUNTIME is the output directory; its name is a digest of all
# that goes into it, so the rules here need no prerequisites but each other.

rustc_minor := $(shell $(RUSTC) --version | cut -d. -f2)
rustc_since = $(shell test $(rustc_minor) -ge $1 && echo $2)
libcore := $(shell $(RUSTC) --print sysroot)/lib/rustlib/src/rust/library/core/src/lib.rs

# The kernel's configuration describes whichever rustc its builder had, if any. Describe ours.
rust_cfg := @$(RUNTIME)/cfg --cfg CONFIG_RUST --cfg CONFIG_RUSTC_HAS_COERCE_POINTEE \
	$(call rustc_since,88,--cfg CONFIG_RUSTC_HAS_SPAN_FILE) \
	$(call rustc_since,89,--cfg CONFIG_RUSTC_HAS_FILE_WITH_NUL) \
	$(call rustc_since,91,--cfg CONFIG_RUSTC_HAS_FILE_AS_C_STR)

rust_env := RUSTC_BOOTSTRAP=1 OBJTREE=$(RUNTIME) RUST_MODFILE=sluice
rust_replaced := --edition=% --target=% -Ctarget-feature=% -Cembed-bitcode=% -Clto=% \
	-Cdebuginfo=% -Zdwarf-version=% -Zbinary_dep_depinfo=% -Coverflow-checks=%
rust_target := $(filter-out $(rust_replaced),$(KBUILD_RUSTFLAGS)) $(rust_cfg) --cfg MODULE \
	--target=aarch64-unknown-none-softfloat -Zunstable-options --sysroot=/dev/null -L$(RUNTIME) \
	$(if $(CONFIG_KASAN),$(RUSTFLAGS_KASAN) -Coverflow-checks=y)

# Libraries hold bitcode alone: machine code is made once, for the whole module.
rust_library := --crate-type rlib -Clinker-plugin-lto

quiet_cmd_runtime_crate = RUSTC   $(notdir $@)
      cmd_runtime_crate = $(rust_env) $(RUSTC) $(rust_target) $(rust_library) --cap-lints allow \
	--edition=$(or $(edition),2021) --crate-name $* $(args) -o $@

quiet_cmd_runtime_macro = RUSTC P $(notdir $@)
      cmd_runtime_macro = $(rust_env) $(RUSTC) $(rust_cfg) --cap-lints allow --edition=2021 \
	--crate-type proc-macro --extern proc_macro --crate-name $* $(args) -o $@

bindgen_c_flags = -w --target=aarch64-linux-gnu -nostdinc -std=gnu11 -funsigned-char -fshort-wchar \
	-fno-builtin -D__BINDGEN__ -DMODULE -DKBUILD_MODNAME='"sluice"' $(LINUXINCLUDE) -I$(RFL) \
	-include $(srctree)/include/linux/compiler_types.h $(filter -D%,$(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS))
bindgen_types = $(shell grep -Ev '^\#|^$$' $(RFL)/bindgen_parameters)
bindgen_helpers := --blocklist-type '.*' --allowlist-var '' --allowlist-function 'rust_helper_.*'

quiet_cmd_bindgen = BINDGEN $(notdir $@)
      cmd_bindgen = mkdir -p $(@D); $(BINDGEN) $(args) --rust-target 1.82 --use-core \
	--with-derive-default --ctypes-prefix ffi --no-layout-tests --no-debug '.*' \
	--enable-function-attribute-detection -o $@ -- $(bindgen_c_flags); \
	sed -Ei -e 's/pub const RUST_CONST_HELPER_/pub const /' \
		-e 's/pub fn rust_helper_(\w*)/\#[link_name="rust_helper_\1"] pub fn \1/' $@

quiet_cmd_runtime_asm = CPP     $(notdir $@)
      cmd_runtime_asm = mkdir -p $(@D); $(CPP) $(c_flags) -Wp,-MMD,/dev/null -xc -C -P $(RFL)/kernel/$(@F).S | \
	sed '1,/^\/\/ Cut here.$$/d' >$@

lib = $(foreach name,$1,$(RUNTIME)/lib$(name).$(if $(filter macros pin_init_internal,$(name)),so,rlib))
externs = $(addprefix --extern ,$1)

# $(call runtime_crate,name,root and flags,crates that it uses)
define runtime_crate
$(call lib,$1): private args = $2 $(call externs,$3)
$(call lib,$1): $(call lib,$3 $4)
endef

base := core compiler_builtins
$(call lib,core): private edition = $(call rustc_since,87,2024)
$(eval $(call runtime_crate,core,$(libcore) --cfg no_fp_fmt_parse))
$(eval $(call runtime_crate,compiler_builtins,$(RFL)/compiler_builtins.rs,,core))
$(eval $(call runtime_crate,macros,$(RFL)/macros/lib.rs))
$(eval $(call runtime_crate,pin_init_internal,$(RFL)/pin-init/internal/src/lib.rs --cfg kernel))
$(eval $(call runtime_crate,pin_init,$(RFL)/pin-init/src/lib.rs --cfg kernel,pin_init_internal macros,$(base)))
$(eval $(call runtime_crate,build_error,$(RFL)/build_error.rs,,$(base)))
$(eval $(call runtime_crate,ffi,$(RFL)/ffi.rs,,$(base)))
$(eval $(call runtime_crate,bindings,$(RFL)/bindings/lib.rs,ffi pin_init))
$(eval $(call runtime_crate,uapi,$(RFL)/uapi/lib.rs,ffi pin_init))
$(eval $(call runtime_crate,kernel,$(RFL)/kernel/lib.rs,ffi pin_init build_error macros bindings uapi))

generated := $(RUNTIME)/rust
$(generated)/bindings/bindings_generated.rs: private args = $(src)/rust/bindings.h $(bindgen_types)
$(generated)/bindings/bindings_helpers_generated.rs: private args = $(RFL)/helpers/helpers.c $(bindgen_helpers)
$(generated)/uapi/uapi_generated.rs: private args = $(RFL)/uapi/uapi_helper.h $(bindgen_types)

$(call lib,bindings): $(addprefix $(generated)/bindings/bindings_,generated.rs helpers_generated.rs)
$(call lib,uapi): $(generated)/uapi/uapi_generated.rs
$(call lib,kernel): $(patsubst %,$(generated)/kernel/generated_arch_%_asm.rs,static_branch warn reachable)

$(RUNTIME)/cfg:
	$(Q)mkdir -p $(@D); grep -v '=CONFIG_RUST' $(objtree)/include/generated/rustc_cfg >$@

$(RUNTIME)/lib%.rlib: $(RUNTIME)/cfg
	$(call cmd,runtime_crate)

$(RUNTIME)/lib%.so: $(RUNTIME)/cfg
	$(call cmd,runtime_macro)

$(generated)/%_generated.rs:
	$(call cmd,bindgen)

$(generated)/kernel/%_asm.rs:
	$(call cmd,runtime_asm)
