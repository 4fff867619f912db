.PHONY: bench deb demo down fuzz lint test up

# For instance: make demo ARGS=--single, or make test ARGS='--test cluster -- --nocapture'
ARGS =
TARGET = $(abspath $(or $(CARGO_TARGET_DIR),target))

demo:
	@scripts/install build demo
	cargo build --locked --package flowpick
	@scripts/privileged "$(TARGET)/debug/flowpick" demo $(ARGS)

test:
	@scripts/install build demo test
	cargo build --locked --workspace --all-targets
	TESTED_BINARY="$(TARGET)/debug/flowpick" cargo test --locked --workspace --no-fail-fast \
		--config "target.'cfg(unix)'.runner = ['$(CURDIR)/scripts/privileged']" $(ARGS)

up:
	@scripts/compose-up

down:
	@scripts/compose down --volumes --remove-orphans

bench:
	@scripts/install build demo bench
	@scripts/peers
	cargo build --locked --release --package flowpick --package flowpick-bench
	@TESTED_BINARY="$(TARGET)/release/flowpick" scripts/privileged "$(TARGET)/release/flowpick-bench" $(ARGS)

fuzz:
	@scripts/fuzz $(ARGS)

# BINARY is one that is already built.
deb:
ifndef BINARY
	@scripts/install build
	cargo build --locked --release --package flowpick
endif
	@scripts/deb "$(or $(BINARY),$(TARGET)/release/flowpick)" "$(TARGET)/deb" $(REVISION)

lint:
	@scripts/install build lint
	cargo fmt --all --check
	shellcheck deploy/compose/roles deploy/compose/switch deploy/debian/p* scripts/* .ci/run tests/tests/kubernetes/container
	"$(TARGET)/venv/bin/python" -m ruff format --check .
	"$(TARGET)/venv/bin/python" -m ruff check .
	"$(TARGET)/venv/bin/python" -m mypy --strict --cache-dir "$(TARGET)/mypy" --exclude '^target/' .
	cargo clippy --locked --workspace --all-targets -- -D warnings
