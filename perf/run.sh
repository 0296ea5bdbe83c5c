#!/usr/bin/env bash
# Builds, lends the machine hugepages, runs one benchmark as root, and takes them back.
#   perf/run.sh forwarding|failover|scale [--help]
set -euo pipefail
cd "$(dirname "$0")/.."
cargo build --release --locked --workspace

pages=/sys/kernel/mm/hugepages/hugepages-2048kB
had=$(<"$pages/nr_hugepages")
set_pages() { echo "$1" | ci/as-root tee "$pages/nr_hugepages" >/dev/null; }
trap 'set_pages "$had"' EXIT
needed=1536
set_pages $((had + needed))
if (($(<"$pages/free_hugepages") < needed)); then
    echo "The benchmarks need 3 GiB of hugepages, and the machine cannot spare them." >&2
    exit 2
fi
mkdir -p target/bench
ci/as-root target/release/mtp-perf "$@"
