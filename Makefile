PREFIX ?= /usr/local
BINARY := target/release/respd

.PHONY: build run test lint interop bench fuzz soak valgrind install install-links

build:
	@scripts/toolchain
	cargo build --release --locked

# make run ARGS='--port 7000'
run: build
	$(BINARY) --bind 127.0.0.1 -::1 $(ARGS)

test: lint
	scripts/peers
	cargo test --locked

lint:
	scripts/lint

interop: build
	scripts/interop

# make bench ARGS=--full, or ARGS='race footprint'
bench: build
	scripts/peers
	PYTHONPATH=scripts python3 scripts/bench $(ARGS)

fuzz:
	scripts/fuzz $(ARGS)

soak: build
	python3 scripts/soak.py $(ARGS)

valgrind:
	scripts/valgrind

install: build
	DESTDIR='$(DESTDIR)' scripts/install-files '$(PREFIX)'

# Also adds redis-server, redis-check-rdb and redis-check-aof, as links.
install-links: build
	DESTDIR='$(DESTDIR)' scripts/install-files '$(PREFIX)' --links
