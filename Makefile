# Each target installs what it needs first, on Debian or Ubuntu with Rust, as root or with sudo.

export PG PG_CONFIG OLD_PG DESTDIR

.PHONY: help demo quick test install deb bench soak queries lint
.NOTPARALLEL:

help:
	@echo 'make demo      show a small archive on a throwaway cluster, and end in psql'
	@echo 'make quick     run the unit tests and a selection of the others, in about two minutes'
	@echo 'make test      run every test'
	@echo 'make install   install a release build into an existing PostgreSQL'
	@echo 'make deb       build a Debian package in dist/'
	@echo 'make bench     measure against hand-written SQL'
	@echo 'make soak      run a long mixed load, and check the answers'
	@echo 'make queries   compare random queries with the same on plain copies'
	@echo 'make lint      run the formatters and linters'
	@echo
	@echo 'PG=18 or PG_CONFIG=/path/to/pg_config chooses the PostgreSQL.'
	@echo 'ARGS="..." passes options to quick, test, bench, soak and queries.'

demo:
	@scripts/setup build
	@scripts/staged --release scripts/demo

quick:
	@scripts/setup build python
	@scripts/quick $(ARGS)

test:
	@scripts/setup build test
	@scripts/test $(ARGS)

install:
	@scripts/setup build
	@scripts/install --release

deb:
	@scripts/setup build deb
	@scripts/deb

bench:
	@scripts/setup build python pgvector
	@scripts/staged --release .venv/bin/python -m benches $(ARGS)

soak:
	@scripts/setup build python repack
	@scripts/staged --release .venv/bin/python -m tests.soak $(ARGS)

queries:
	@scripts/setup build python
	@scripts/staged --release .venv/bin/python -m tests.queries $(ARGS)

lint:
	@scripts/setup build lint
	@scripts/lint
