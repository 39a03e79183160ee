# SPDX-License-Identifier: GPL-2.0
# Builds what a kernel with CONFIG_RUST would have provided: core, kernel and the crates between.
#
# RUNTIME's name is a digest of all that goes into it, and it starts empty, so the rules here need
# no prerequisites but each other.

libcore := $(shell $(RUSTC) --print sysroot)/lib/rustlib/src/rust/library/core/src/lib.rs

quiet_cmd_runtime_crate = RUSTC   $(notdir $@)
      cmd_runtime_crate = $(rust_env) $(RUSTC) $(rust_target) $(rust_library) --cap-lints allow \
	--edition=$(or $(edition),2021) --crate-name $* $(args) -o $@

quiet_cmd_runtime_macro = RUSTC P $(notdir $@)
      cmd_runtime_macro = $(rust_env) $(RUSTC) $(rust_cfg) --cap-lints allow --edition=2021 \
	--crate-type proc-macro --extern proc_macro --crate-name $* $(args) -o $@

quiet_cmd_runtime_asm = CPP     $(notdir $@)
      cmd_runtime_asm = mkdir -p $(@D); $(CPP) $(c_flags) -Wp,-MMD,/dev/null -xc -C -P $(RFL)/kernel/$(@F).S | \
	sed '1,/^\/\/ Cut here.$$/d' >$@

lib = $(foreach name,$1,$(RUNTIME)/lib$(name).$(if $(filter macros pin_init_internal,$(name)),so,rlib))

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
# no_builtins keeps it out of the bundle, so that a failed build_assert! fails the link.
$(eval $(call runtime_crate,build_error,$(RFL)/build_error.rs -Zcrate-attr=no_builtins,,$(base)))
$(eval $(call runtime_crate,ffi,$(RFL)/ffi.rs,,$(base)))
$(eval $(call runtime_crate,bindings,$(RFL)/bindings/lib.rs,ffi pin_init))
$(eval $(call runtime_crate,uapi,$(RFL)/uapi/lib.rs,ffi pin_init))
$(eval $(call runtime_crate,kernel,$(RFL)/kernel/lib.rs,ffi pin_init build_error macros bindings uapi))

$(obj)/: $(call lib,kernel)

generated := $(RUNTIME)/rust
$(generated)/bindings/bindings_generated.rs: private args = $(src)/rust/bindings.h $(bindgen_types)
$(generated)/bindings/bindings_helpers_generated.rs: private args = $(RFL)/helpers/helpers.c $(bindgen_helpers)
# The constants and DRM's types are all that the kernel crate wants of uapi. The rest would
# add a quarter to the build.
$(generated)/uapi/uapi_generated.rs: private args = $(RFL)/uapi/uapi_helper.h $(bindgen_types) \
	--allowlist-var '[A-Z0-9_]+' --allowlist-type 'drm_.*'

$(call lib,bindings): $(addprefix $(generated)/bindings/bindings_,generated.rs helpers_generated.rs)
$(call lib,uapi): $(generated)/uapi/uapi_generated.rs
$(call lib,kernel): $(patsubst %,$(generated)/kernel/generated_arch_%_asm.rs,static_branch warn reachable)

$(RUNTIME)/cfg:
	$(Q)grep -v '=CONFIG_RUST' $(objtree)/include/generated/rustc_cfg >$@

# rustc's bare target loads a possibly unaligned word byte by byte. The kernel's C does not.
$(RUNTIME)/arm64.json:
	$(Q)$(RUSTC) -Zunstable-options --print target-spec-json --target aarch64-unknown-none-softfloat | \
		sed 's/+strict-align,//' >$@

$(RUNTIME)/lib%.rlib: $(RUNTIME)/cfg $(RUNTIME)/arm64.json
	$(call cmd,runtime_crate)

$(RUNTIME)/lib%.so: $(RUNTIME)/cfg
	$(call cmd,runtime_macro)

$(generated)/%_generated.rs:
	$(call cmd,bindgen)

$(generated)/kernel/%_asm.rs:
	$(call cmd,runtime_asm)
