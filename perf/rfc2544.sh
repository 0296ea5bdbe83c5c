#!/usr/bin/env bash
# RFC 2544 throughput, with testpmd as the tester. Run it as root, with hugepages.
#   perf/rfc2544.sh PCI PCI    the tester's two ports, cabled to a switch that is running
#   perf/rfc2544.sh memif      starts target/release/mtpd here, with perf/rfc2544.toml on memif
# TRIAL (seconds), SIZES, LINE (Mbit/s) and CORES (main,sending) change the defaults below.
set -euo pipefail
cd "$(dirname "$0")/.."
trial=${TRIAL:-60} sizes=${SIZES:-64 128 256 512 1024 1280 1518} line=${LINE:-10000} cores=${CORES:-0,0}
folder=$(mktemp -d) switch=
trap '[[ -z $switch ]] || { kill "$switch"; wait; }; rm -rf "$folder"' EXIT

address() { echo "02:00:00:00:25:4$1"; }
memif() { echo "net_memif$1,id=$1,role=$2,socket=$folder/memif,socket-abstract=no"; }
if [[ $* == memif ]]; then
    sed "s|0000:3b:00.0|$(memif 0 server)|; s|0000:3b:00.1|$(memif 1 server)|" perf/rfc2544.toml >"$folder/dut.toml"
    target/release/mtpd -c "$folder/dut.toml" -s "$folder/control" 2>"$folder/dut.log" &
    switch=$!
    sleep 2
    devices=(--no-pci --vdev "$(memif 0 client),mac=$(address 0)" --vdev "$(memif 1 client),mac=$(address 1)")
elif (($# == 2)); then
    devices=(-a "$1" -a "$2")
else
    sed -n '2,5s/^# //p' "$0" >&2
    exit 2
fi

# Sends both ways at a rate, then takes in what is still under way. Sets `sent` and `lost`.
run_trial() {
    local size=$1 rate=$2
    {
        for port in 0 1; do
            printf '%s\n' "mac_addr set $port $(address $port)" "set eth-peer $port $(address $((1 - port)))"
            ((rate == line)) || echo "set port $port queue 0 rate $rate"
        done
        # The pauses count from now, so they must begin once testpmd is reading.
        until grep -qs 'testpmd>' "$folder/log" || [[ -e $folder/ended ]]; do sleep 0.1; done
        sleep 1
        printf '%s\n' "set txpkts $((size - 4))" "set fwd flowgen" "clear port stats all" start
        sleep "$trial"
        printf '%s\n' stop "set fwd rxonly" start
        sleep 2
        printf '%s\n' stop "show port stats all" quit
    } | {
        stdbuf -oL dpdk-testpmd --lcores "0@${cores%,*},1@${cores#*,}" --in-memory "${devices[@]}" -- \
            -i --no-flush-rx --total-num-mbufs=16384 >"$folder/log" 2>&1 || touch "$folder/ended"
    } || true
    read -r sent lost < <(sed -n '/NIC statistics/,$p' "$folder/log" |
        awk '/TX-packets/ { tx += $2 } /RX-packets/ { rx += $2 } END { printf "%.0f %.0f\n", tx, (tx > rx ? tx - rx : 0) }')
    ((sent > 0)) || { tail "$folder/log" >&2; exit 1; }
    unpaced=$(grep -c 'rate_limit.*failed\|rate_limit.*diag' "$folder/log") || true
    rm "$folder/log"
}

printf '%6s %10s %8s %12s\n' bytes limit Mpps lost
for size in $sizes; do
    low=0 high=$line rate=$line
    while :; do
        run_trial "$size" "$rate"
        # A driver without a rate limiter has only the one speed, and the first trial stands.
        ((unpaced == 0)) || break
        ((lost > 0 && low > 0)) || result="$size $rate $sent $lost"
        if ((lost == 0)); then low=$rate; else high=$rate; fi
        ((high - low > line / 200)) || break
        rate=$(((low + high) / 2))
    done
    awk -v seconds="$trial" '{ printf "%6d %10d %8.2f %12d\n", $1, $2, $3 / seconds / 1e6, $4 }' <<<"$result"
done
