#!/usr/bin/env bash
# Fuzzes each target in turn, under a cap on memory and time. It stops at the first finding.
#   fuzz/run.sh [SECONDS [TARGET...]]
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH=$PATH:$PWD/target/tools/bin CARGO_PROFILE_RELEASE_LTO=off CARGO_PROFILE_RELEASE_CODEGEN_UNITS=16
command -v cargo-fuzz >/dev/null || cargo install --locked --root target/tools cargo-fuzz
targets=("${@:2}")
((${#targets[@]})) || mapfile -t targets < <(cargo fuzz list)
for target in "${targets[@]}"; do
    found=target/fuzz/corpus/$target
    mkdir -p "$found"
    [[ ! -d fuzz/corpus/$target ]] || cp "fuzz/corpus/$target"/* "$found"
    # A sanitizer would need a nightly compiler.
    cargo fuzz run --sanitizer none --features libfuzzer --target-dir target/fuzz "$target" "$found" -- \
        -max_total_time="${1:-60}" -timeout=10 -rss_limit_mb=1024 -max_len=2048 -len_control=0 -print_final_stats=1
done
