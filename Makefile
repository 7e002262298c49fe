PREFIX ?= /usr/local
BINARY := target/release/respd

# Link the system's OpenSSL where there is one, so that its security updates apply. Otherwise, or with
# OPENSSL_NO_VENDOR=0, cargo builds its own copy. This is expanded late, after `toolchain` has run.
OPENSSL_NO_VENDOR ?= $(shell bash -c 'source scripts/needs.sh; has_system_openssl && echo 1 || echo 0')
export OPENSSL_NO_VENDOR

.PHONY: toolchain build run test lint simulate interop bench fuzz soak valgrind install install-links

toolchain:
	@scripts/toolchain

build: toolchain
	cargo build --release --locked

# make run ARGS='--port 7000'
run: build
	$(BINARY) --bind 127.0.0.1 -::1 $(ARGS)

test: lint
	scripts/portable
	scripts/peers
	cargo test --locked

lint: toolchain
	scripts/lint

# make simulate SEEDS=10000, or SEED=7 for one seed with its logs
simulate: toolchain
	cargo test --locked --profile simulation --lib simulation::runs_on -- --ignored --nocapture

interop: build
	scripts/interop

# make bench ARGS=--full, or ARGS='race footprint'
bench: build
	scripts/peers
	PYTHONPATH=scripts python3 scripts/bench $(ARGS)

fuzz: toolchain
	scripts/fuzz $(ARGS)

soak: build
	python3 scripts/soak.py $(ARGS)

valgrind: toolchain
	scripts/valgrind

install: build
	DESTDIR='$(DESTDIR)' scripts/install-files '$(PREFIX)'

# Also adds the names of the servers and checkers of Redis and Valkey, as links.
install-links: build
	DESTDIR='$(DESTDIR)' scripts/install-files '$(PREFIX)' --links
