# SPDX-License-Identifier: GPL-2.0
# Cross-builds the C tests and examples for the guest. scripts/run_tests.py describes their
# `guest:` and `cc:` lines.

find = $(shell find * \( -name build -o -name target \) -prune -o $1 -print)
sources := $(wildcard tests/c/*.c) $(call find,-path '*examples/*.c')
includes := $(call find,-type d -name include)
flags := -O2 -Wall -Wextra -Werror -pthread $(addprefix -I,$(includes))

# $(call line,KEY,FILE): what follows "KEY:" in a comment of FILE.
line = $(shell sed -nE 's, *\*/$$,,; s,^(//|/\*| \*) $1: ,,p' $2)

musl_lib := $(SLUICE_MUSL)/usr/lib/aarch64-linux-musl
cc-arm64 := aarch64-linux-gnu-gcc
cc-armhf := arm-linux-gnueabihf-gcc -static
# musl has no <linux/...>, so those come last, from the cross compiler. Ours come late too, or
# our <stropts.h> would hide musl's.
cc-musl := aarch64-linux-gnu-gcc -static -B$(musl_lib) -L$(musl_lib) -nostdinc \
	-isystem $(SLUICE_MUSL)/usr/include/aarch64-linux-musl \
	-idirafter $(shell aarch64-linux-gnu-gcc -print-file-name=include) \
	$(addprefix -idirafter ,$(includes) /usr/aarch64-linux-gnu/include)

all:

# $(call program,SOURCE,ABI,NAME,MORE ARGUMENTS)
define program
all: build/guest/bin/$3
build/guest/bin/$3: $1 $(filter %.c %.a,$4) scripts/c-programs.mk
	mkdir -p build/c $$(@D)
	$(cc-$2) $(flags) -MM -MP -MT $$@ $1 $(filter-out %.a -l% -L%,$4) >build/c/$3.d
	$(cc-$2) $(flags) -s -o $$@ $1 $4
endef

name = $(basename $(notdir $1))$(addprefix -,$(filter-out arm64,$2))
$(foreach source,$(sources),$(foreach abi,$(or $(call line,guest,$(source)),arm64), \
	$(if $(cc-$(abi)),,$(error $(source): "$(abi)" is none of arm64, armhf and musl)) \
	$(eval $(call program,$(source),$(abi),$(call name,$(source),$(abi)),$(call line,cc,$(source))))))

-include $(wildcard build/c/*.d)
