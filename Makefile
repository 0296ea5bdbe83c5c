# Each target installs what it needs first.
.PHONY: build setup demo deb test compat test-package test-pci test-guests soak fuzz prove bench bench-failover

build: setup
	cargo build --release --locked

setup:
	@ci/setup build

demo: build
	@ci/as-root target/release/mtpctl lab demo

test:
	@ci/setup test
	ci/test
	ci/test-recipes veth no-privilege ambient file-capabilities containerlab

# What worked with the commits in ci/released must still work. One part: make compat ARGS=api
compat:
	@ci/setup compat
	ci/compat $(ARGS)

deb: build
	@ci/setup deb
	ci/deb

# The package and cargo install, and then the package on a Debian that has nothing else.
test-package: deb
	@ci/setup test
	ci/test-install
	@ci/setup minimal
	ci/as-root ci/test-minimal

# The package's service in a QEMU guest, on emulated PCI NICs, and a guest on vhost-user.
test-pci: deb
	@ci/setup pci
	ci/pci/prepare
	ci/test --test daemon -- --ignored --nocapture pci::

# Every recipe of docs/guests.md, with QEMU guests. Some of them: make test-guests ARGS='tap vhost-user'
test-guests:
	@ci/setup guests
	cargo build --locked
	ci/test-recipes $(ARGS)

# Half an hour of faults under traffic.
soak:
	@ci/setup test
	SOAK_SECONDS=1800 ci/test --test daemon -- --nocapture soak::

# A minute for each target, or: make fuzz ARGS='SECONDS TARGET...'
fuzz:
	@ci/setup test
	fuzz/run.sh $(ARGS)

# 100,000 hostile runs, as many with old bridges, then the deeper exhaustive search.
prove: build
	target/release/mtpctl sim hostile --runs 100000
	target/release/mtpctl sim hostile --runs 100000 --border
	cargo test --release --locked -p mtp-sim --test exhaustive --test shortest -- --ignored --nocapture

bench:
	@ci/setup bench
	perf/run.sh forwarding $(ARGS)

bench-failover:
	@ci/setup bench
	perf/run.sh failover $(ARGS)
