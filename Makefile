# Everything that is built goes under build/, the installed package included.
BUILD := $(CURDIR)/build
export PATH := $(BUILD)/bin:$(PATH):$(HOME)/.cargo/bin
export R_LIBS := $(BUILD)/library$(if $(R_LIBS),:$(R_LIBS))
export CARGO_TARGET_DIR := $(BUILD)/cargo
export MIXSTRAP_TARGET_DIR := $(CARGO_TARGET_DIR)
ifneq ($(wildcard ../shared/data),)
export MIXSTRAP_REFERENCE_DATA ?= $(abspath ../shared/data)
endif
ifeq ($(shell uname),Linux)
export LC_ALL := C.UTF-8
endif
MANIFEST := --manifest-path src/rust/Cargo.toml

CURRENT := bash tools/current.sh

.PHONY: demo test test-rust test-r soak lint bench docs site dist check install setup setup-develop
.PHONY: cross test-conda bench-conda test-current soak-current bench-current check-current install-current setup-current

demo: install
	Rscript tools/demo.R "$(BUILD)/demo.png"

test: test-rust test-r

test-rust: setup-develop install
	R_HOME="$$(R RHOME)" cargo test $(MANIFEST) --release --locked --workspace

test-r: setup-develop install
	Rscript tools/test.R '$(ONLY)'

soak: setup-develop install
	Rscript tools/soak.R $(or $(CASES),3000) $(SEED)

lint: setup-develop install
	Rscript tools/layers.R
	cargo fmt $(MANIFEST) --all --check
	for peer in glmm diffsol; do cargo fmt --manifest-path bench/$$peer/Cargo.toml --check || exit; done
	R_HOME="$$(R RHOME)" cargo clippy $(MANIFEST) --locked --all-targets -- --deny warnings
	Rscript tools/lint.R

bench: export MIXSTRAP_GLMM := $(BUILD)/peer/release/glmm-peer
bench: export MIXSTRAP_DIFFSOL := $(BUILD)/peer/release/diffsol-peer
bench: setup-develop install
	for peer in glmm diffsol; do cargo build --manifest-path bench/$$peer/Cargo.toml --release --locked --target-dir "$(BUILD)/peer" || exit; done
	for part in $(or $(ONLY),refits statistics features scale structures events equations fitters crossed sharing first-fit); do Rscript bench/$$part.R || exit; done

docs: setup-develop
	Rscript tools/docs.R

site: install
	bash tools/setup.sh site
	Rscript tools/site.R "$(BUILD)/site"

dist: setup-develop install
	bash tools/dist.sh "$(BUILD)"

check: dist
	bash tools/check.sh "$(BUILD)"

install: setup build/library/installed

# A folder stands for the files that have left it. The stamp has the time of the start, so that an edit meanwhile counts.
SOURCES := DESCRIPTION NAMESPACE configure tools/configure.R src/Makevars.in src/entrypoint.c $(wildcard src/rust/*.*)
build/library/installed: $(SOURCES) $(shell find R man data inst src/rust/core src/rust/bindings) | setup
	mkdir -p "$(@D)" && touch "$@.new"
	R CMD INSTALL --clean --library="$(@D)" .
	mv "$@.new" "$@"

setup:
	bash tools/setup.sh run

setup-develop:
	bash tools/setup.sh develop

# The same on the current stack. `--old-file` tells the inner make what has been done already.
INSIDE := $(CURRENT) run make --old-file=setup --old-file=setup-develop

test-current: install-current
	$(INSIDE) --old-file=install demo test-r ONLY='$(ONLY)'

soak-current: install-current
	$(INSIDE) --old-file=install soak CASES='$(CASES)' SEED='$(SEED)'

bench-current: install-current
	for peer in glmm diffsol; do cargo fetch --manifest-path bench/$$peer/Cargo.toml --locked || exit; done
	$(INSIDE) --old-file=install bench ONLY='$(ONLY)'

check-current: install-current
	$(INSIDE) --old-file=install check

install-current: setup-current
	$(INSIDE) install

setup-current: setup
	$(CURRENT) setup

# mmrm is not in Debian. Its tests and its benchmark run under conda-forge's R.
test-conda:
	bash tools/conda.sh Rscript tools/test.R mmrm

bench-conda:
	bash tools/conda.sh Rscript bench/fitters.R

# Other platforms, under emulators. It needs micromamba.
cross: install
	bash tools/setup.sh cross
	bash tools/cross.sh $(ONLY)
