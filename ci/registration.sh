#!/usr/bin/env bash
# shellcheck disable=SC2154
# The recipes mvrp and gvrp of ci/test-recipes: a guest's kernel declares VLANs to one switch, and
# tshark sees what a second switch declares to its own neighbour.

# The times of the frames on an interface that pass a filter.
times_of() {
    tshark -r "$work/capture" -Y "frame.interface_name == \"$1\" && $2" -Tfields -eframe.time_epoch 2>/dev/null
}

# Says how long the second switch took to follow the guest. `most` is the limit in seconds.
follows() {
    local what=$1 most=$2 filter=$3 asked told
    asked=$(times_of vm0 "eth.src == 02:00:00:00:01:02 && $filter" | sed -n 1p)
    told=$(times_of far "$filter" | sed -n 1p)
    [[ $asked && $told ]] || fail "There is no $what in the capture"
    awk -v what="$what" -v most="$most" -v asked="$asked" -v told="$told" \
        'BEGIN { printf "The %s was passed on in %.3f s.\n", what, told - asked; exit !(told > asked && told - asked < most) }' ||
        fail "That is not within $most s"
}

has_column() { mtpctl -s "$1" --json show registrations | tr -d ' \n' | grep -qF "\"$2\":\"$3\""; }

registers() {
    local protocol=$1 join leave capture
    need tshark
    prepare_guest 8021q
    run_block tap
    make_host other eth9 10.0.20.1
    ip link add link-a type veth peer name link-b
    ip link add far type veth peer name neighbour
    ip link set neighbour up
    local trunk="role = 'host', tagged = '10,20', registration = '$protocol'"
    echo "port = [{ device = 'vm0', $trunk }, { device = 'link-a', tagged = '10,20,30' }]" >"$work/a.toml"
    echo "port = [{ device = 'far', $trunk }, { device = 'link-b', tagged = '10,20,30' },
        { device = 'eth9', vlan = 20 }]" >"$work/b.toml"
    mtpd --name b -c "$work/b.toml" &>"$work/b.log" &
    start_switch mtpd -c "$work/a.toml"
    boot_guest "$(block tap-guest)"
    tshark -q -i vm0 -i far -w "$work/capture" &>"$work/tshark.log" &
    capture=$!
    eventually grep -q 'Capture started' "$work/tshark.log"

    for vlan in 10 20 30; do
        on guest "ip link add link eth0 name v$vlan type vlan id $vlan $protocol on; ip link set v$vlan up"
    done
    on guest "ip address add 10.0.20.2/24 dev v20"
    eventually has_column b declared 10,20
    eventually has_column mtpd refused 30
    eventually on guest "ping -c1 -W1 10.0.20.1"
    # The switch asks for every declaration again in this time, and the kernel must answer.
    sleep 17
    has_column b declared 10,20 || fail "A VLAN has lapsed"
    on guest "ip link delete v10"
    eventually has_column b declared 20
    sleep 1
    kill -INT "$capture"
    wait "$capture"

    if [[ $protocol == mvrp ]]; then
        join='mrp-mvrp.vid == 10 && mrp-mvrp.three_packed_event <= 3'
        leave='mrp-mvrp.vid == 10 && mrp-mvrp.three_packed_event == 5'
    else
        join='gvrp.attribute_value == 10 && gvrp.attribute_event in {1, 2}'
        leave='gvrp.attribute_value == 10 && gvrp.attribute_event in {3, 4}'
    fi
    follows declaration 1 "$join"
    follows withdrawal 2 "$leave"
    [[ -z $(times_of far _ws.malformed) ]] || fail "tshark cannot read our frames"
}
