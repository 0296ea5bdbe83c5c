-- A Wireshark dissector for mtpd's frames and the classic dialect's, as the manual lays them out.
-- Copy it into ~/.local/lib/wireshark/plugins/, or use: tshark -X lua_script:mtp.lua
local mtp = Proto("mtp", "Meshed Tree Protocol")

local ROLES = { [0] = "auto", "host", "switch" }
local STATES = { [0] = "down", "listening", "hosts", "quarantine", "ready" }
local f = {}
local function field(kind, name, label, ...)
    f[name] = ProtoField[kind]("mtp." .. name, label, ...)
end
field("uint8", "version", "Version")
field("uint16", "length", "Length of the elements")
field("ether", "switch", "Switch")
field("uint8", "port", "Port")
field("uint64", "nonce", "Sender's half of the epoch", base.HEX)
field("uint8", "element", "Element")
field("uint8", "role", "Role", base.DEC, ROLES)
field("uint8", "state", "State", base.DEC, STATES)
field("uint32", "sequence", "Sequence")
field("uint32", "interval", "Interval, microseconds")
field("uint16", "untagged", "Untagged VLAN")
field("uint64", "groups", "Digest of the groups", base.HEX)
field("ether", "heard.switch", "Switch")
field("uint8", "heard.port", "Port")
field("uint64", "heard.nonce", "Its half of the epoch", base.HEX)
field("string", "vlans", "VLANs")
field("string", "name", "Name")
field("uint64", "epoch", "Receiver's half of the epoch", base.HEX)
field("uint16", "tree", "Tree")
field("uint64", "record.version", "Version")
field("uint64", "record.ack", "Ack")
field("bool", "ack_wanted", "Ack wanted", 8, nil, 1)
field("bool", "claim", "Claim", 8, nil, 2)
field("bool", "joined", "Takes part", 8, nil, 4)
field("uint32", "flush", "Flush counter")
field("uint64", "group", "Digest of the group", base.HEX)
field("string", "offer", "Offer")
field("string", "dead", "Dead prefix")
field("uint32", "cost", "Cost")
field("ether", "root", "Root's switch")
field("ether", "declarer", "Declared by")
field("uint32", "dead.sequence", "Sequence")
field("bool", "all_route", "All on this side route", 8, nil, 16)
field("uint16", "last_tree", "Last tree")
field("bool", "path_marks", "All on the way to the root mark their flushes", 8, nil, 1)
field("string", "old_path", "PVID before the move")
field("uint32", "beats.allowance", "Allowance, microseconds")
field("uint32", "beats.wanted", "Beat wanted, microseconds")
field("uint32", "beats.agreed", "Beat agreed, microseconds")
field("bool", "beats.sends", "Sends beats", 8, nil, 1)
field("bool", "beats.watches", "Watches for beats", 8, nil, 2)
field("bool", "beats.lag", "Beats on each member", 8, nil, 4)
field("bool", "beats.forgives", "Needs no quarantine", 8, nil, 8)
field("bool", "beat.deaf", "Hears nothing", 8, nil, 1)
field("ether", "survey.asker", "Asked by")
field("uint32", "survey.number", "Survey", base.HEX)
field("ether", "survey.from", "Answer from")
field("uint8", "bulletin.topic", "Topic")
field("ether", "bulletin.from", "Posted by")
field("uint64", "bulletin.number", "Number")
field("uint16", "bulletin.life", "Milliseconds left")
field("bytes", "signature", "Signature")
field("uint64", "life", "Life", base.HEX)
field("uint64", "count", "Hellos in this life")
field("uint64", "challenge", "Challenge", base.HEX)
field("uint64", "echo", "Challenge heard", base.HEX)
field("uint16", "tpid", "Type of tag", base.HEX)
field("string", "shortest", "Shortest-path VLANs")
field("uint16", "mtu", "MTU")
field("uint64", "boot", "Boot id", base.HEX)
field("uint16", "root_id", "Root id")
field("string", "defers", "VLANs in which it defers")
field("bool", "border.listens", "Reads BPDUs", 8, nil, 1)
field("bool", "border.may_join", "May serve beside another part", 8, nil, 2)
field("bool", "border.is_border", "Leads to old bridges", 8, nil, 4)
field("uint16", "copy", "Copy for VLAN")
field("uint32", "border.heard", "Speaker heard", base.HEX)
field("uint32", "border.sent", "Speaker sent", base.HEX)
field("ether", "relay.switch", "Came in at switch")
field("uint8", "relay.port", "Came in at port")
field("uint8", "relay.hops", "Links crossed")
field("bytes", "relay.bpdu", "BPDU")
field("ether", "route", "Route to")
field("uint64", "hosts.after", "Changes after")
field("uint64", "hosts.up_to", "Changes up to")
field("uint64", "hosts.ack", "Ack")
field("ether", "host", "Host")
field("uint16", "host.vlan", "VLAN")
field("ether", "host.switch", "Switch")
field("uint32", "host.sequence", "Sequence")
field("bool", "host.gone", "Withdrawn", 8, nil, 1)
field("uint8", "classic", "Classic message", base.DEC, { "JOIN", "HELLO", "VID", "HOST" })
mtp.fields = f

local malformed = ProtoExpert.new("mtp.malformed", "The frame cannot be read", expert.group.MALFORMED, expert.severity.ERROR)
mtp.experts = { malformed }

-- Takes fields off the front of a range. It raises an error at the range's end.
local Reader = {}
Reader.__index = Reader

local function reader(range, tree)
    return setmetatable({ range = range, tree = tree, at = 0 }, Reader)
end

function Reader:left()
    return self.range and self.range:len() - self.at or 0
end

function Reader:take(count)
    assert(count <= self:left())
    self.at = self.at + count
    return count > 0 and self.range:range(self.at - count, count) or nil
end

function Reader:add(name, count)
    local range = self:take(count)
    self.tree:add(f[name], range)
    return range
end

-- Adds a VID under the given name, and returns it as text with its item.
function Reader:path(name)
    local start, id, root = self.at, self:take(2):uint(), self:take(6)
    local text = id == 65535 and "auto" or tostring(id)
    for _ = 1, self:take(1):uint() do
        text = text .. "." .. self:take(1):uint()
    end
    local item = self.tree:add(f[name], self.range:range(start, self.at - start), text)
    item:add(f.root, root)
    return text, item
end

local function vlan_runs(r, runs, name)
    local texts = {}
    for _, run in ipairs(runs) do
        texts[#texts + 1] = run[1] == run[2] and tostring(run[1]) or run[1] .. "-" .. run[2]
    end
    r.tree:add(f[name or "vlans"], table.concat(texts, ","))
end

local function vlan_ranges(r, name)
    local runs = {}
    while r:left() >= 4 do
        runs[#runs + 1] = { r:take(2):uint(), r:take(2):uint() }
    end
    vlan_runs(r, runs, name)
end

local function vlan_bitmap(r, name)
    local runs = {}
    for vlan = 1, math.min(4094, r:left() * 8 - 1) do
        if r.range:range(math.floor(vlan / 8), 1):bitfield(vlan % 8, 1) == 1 then
            local last = runs[#runs]
            if last and last[2] == vlan - 1 then last[2] = vlan else runs[#runs + 1] = { vlan, vlan } end
        end
    end
    vlan_runs(r, runs, name)
end

local function hello(r)
    r:add("role", 1)
    local state = r:add("state", 1):uint()
    r:add("sequence", 4)
    r:add("interval", 4)
    r:add("untagged", 2)
    r:add("groups", 8)
    return "Hello, " .. (STATES[state] or "?")
end

local function heard(r)
    r:add("heard.switch", 6)
    r:add("heard.port", 1)
    r:add("heard.nonce", 8)
end

local function record_head(r)
    local tree = r:add("tree", 2):uint()
    r:add("record.version", 8)
    r:add("record.ack", 8)
    return tree
end

local function tail(r)
    r:add("last_tree", 2)
    if r:add("path_marks", 1):bitfield(6, 1) == 1 then r:path("old_path") end
end

local function record(r)
    local text, flags = "Tree " .. record_head(r), r:take(1)
    for _, name in ipairs({ "ack_wanted", "claim", "joined", "all_route" }) do
        r.tree:add(f[name], flags)
    end
    r:add("flush", 4)
    if flags:bitfield(4, 1) == 1 then r:add("group", 8) end
    if flags:bitfield(6, 1) == 1 then text = text .. " claim" end
    for _ = 1, r:take(1):uint() do
        local cost = r:take(4)
        local vid, item = r:path("offer")
        item:add(f.cost, cost)
        text = text .. " " .. vid
    end
    for _ = 1, r:take(1):uint() do
        local declarer, sequence = r:take(6), r:take(4)
        local vid, item = r:path("dead")
        item:add(f.declarer, declarer)
        item:add(f["dead.sequence"], sequence)
        text = text .. " dead " .. vid
    end
    if flags:bitfield(2, 1) == 1 then tail(r) end
    return text
end

local function route(rest)
    return function(r) return "Route to " .. tostring(r:add("route", 6):ether()) .. ": " .. rest(r) end
end

local function bare_ack(r)
    local text = "Ack of tree " .. record_head(r)
    if r:left() > 0 then tail(r) end
    return text
end

local function freshness(r)
    r:add("life", 8)
    r:add("count", 8)
    r:add("challenge", 8)
    for _ = 1, r:take(1):uint() do r:add("echo", 8) end
end

local function hosts(r)
    for _, name in ipairs({ "epoch", "hosts.after", "hosts.up_to", "hosts.ack" }) do r:add(name, 8) end
    local count = r:take(1):uint()
    for _ = 1, count do
        local vlan, host = r:take(2), r:take(6)
        local item = r.tree:add(f.host, host)
        item:add(f["host.vlan"], vlan)
        item:add(f["host.switch"], r:take(6))
        item:add(f["host.sequence"], r:take(4))
        item:add(f["host.gone"], r:take(1))
    end
    return "Hosts: " .. count
end

local function root_boots(r)
    while r:left() > 0 do
        r:add("root", 6)
        r:add("boot", 8)
    end
end

local function roots(r)
    while r:left() > 0 do
        vlan_ranges(reader(r:take(4), r.tree))
        r:add("root_id", 2)
        r:add("root", 6)
    end
end

local function border(r)
    local flags = r:take(1)
    for _, name in ipairs({ "listens", "may_join", "is_border" }) do
        r.tree:add(f["border." .. name], flags)
    end
    for _, name in ipairs({ "border.heard", "border.sent" }) do
        for _ = 1, r:take(1):uint() do r:add(name, 4) end
    end
end

local function relay(r)
    r:add("epoch", 8)
    r:add("relay.switch", 6)
    r:add("relay.port", 1)
    r:add("untagged", 2)
    r:add("relay.hops", 1)
    vlan_ranges(reader(r:take(4 * r:take(2):uint()), r.tree))
    r:add("relay.bpdu", r:take(2):uint())
    return "Relayed BPDU"
end

local function beat_terms(r)
    for _, name in ipairs({ "allowance", "wanted", "agreed" }) do r:add("beats." .. name, 4) end
    local flags = r:take(1)
    for _, name in ipairs({ "sends", "watches", "lag", "forgives" }) do
        r.tree:add(f["beats." .. name], flags)
    end
end

local function survey(r)
    r:add("epoch", 8)
    local is_answer = r:take(1):uint() == 2
    r:add("survey.asker", 6)
    r:add("survey.number", 4)
    if not is_answer then return "Survey of VLAN " .. r:add("tree", 2):uint() end
    r:take(1)
    return "Survey's answer from " .. tostring(r:add("survey.from", 6):ether())
end

local function bulletin(r)
    r:add("epoch", 8)
    local topic = r:add("bulletin.topic", 1):uint()
    local from = r:add("bulletin.from", 6):ether()
    r:add("bulletin.number", 8)
    r:add("bulletin.life", 2)
    return "Bulletin " .. topic .. " from " .. tostring(from)
end

local function beat(r)
    r:add("beat.deaf", 1)
    return "Beat"
end

-- Each returns what the packet list should say of it, if anything.
local ELEMENTS = {
    [1] = { "hello", hello },
    [2] = { "a port heard", heard },
    [3] = { "VLANs", vlan_ranges },
    [4] = { "VLANs", vlan_bitmap },
    [5] = { "epoch", function(r) r:add("epoch", 8) end },
    [6] = { "record", record },
    [7] = { "bare ack", bare_ack },
    [8] = { "name", function(r) r.tree:add_packet_field(f.name, r:take(r:left()), ENC_UTF_8) end },
    [9] = { "signature", function(r) r:add("signature", 16) end },
    [10] = { "freshness", freshness },
    [11] = { "type of tag", function(r) r:add("tpid", 2) end },
    [12] = { "shortest-path VLANs", function(r) vlan_ranges(r, "shortest") end },
    [13] = { "shortest-path VLANs", function(r) vlan_bitmap(r, "shortest") end },
    [14] = { "route's record", route(record) },
    [15] = { "route's bare ack", route(bare_ack) },
    [16] = { "hosts", hosts },
    [17] = { "MTU", function(r) r:add("mtu", 2) end },
    [18] = { "boot id", function(r) r:add("boot", 8) end },
    [19] = { "roots' boot ids", root_boots },
    [20] = { "roots", roots },
    [21] = { "VLANs in which it defers", function(r) vlan_ranges(r, "defers") end },
    [22] = { "border", border },
    [23] = { "relayed BPDU", relay },
    [24] = { "copy", function(r) return "Copy for VLAN " .. r:add("copy", 2):uint() end },
    [25] = { "reads tails", function() end },
    [26] = { "terms of beats", beat_terms },
    [27] = { "beat", beat },
    [28] = { "survey", survey },
    [29] = { "welcome back", function() end },
    [30] = { "bulletin", bulletin },
}

local function native(r, summary)
    assert(r:take(1):string() == "M" and r:add("version", 1):uint() == 1)
    local length = r:add("length", 2):uint()
    r:add("switch", 6)
    r:add("port", 1)
    r:take(1)
    r:add("nonce", 8)
    local elements = reader(r:take(length), r.tree)
    while elements:left() > 0 do
        local start, kind = elements.at, elements:take(1):uint()
        local value, known = elements:take(elements:take(2):uint()), ELEMENTS[kind]
        local item = r.tree:add(f.element, elements.range:range(start, elements.at - start), kind)
        item:append_text(known and " (" .. known[1] .. ")" or " (unknown)")
        summary[#summary + 1] = known and known[2](reader(value, item)) or nil
    end
end

-- Reads a list of VIDs, and adds nothing to the tree: it may be the wrong variant.
local function classic_vids(range, has_tree)
    local r, list = reader(range), {}
    local operation, count = r:take(1):uint(), r:take(1):uint()
    list.is_add, list.tree = operation == 1, has_tree and r:take(1)
    assert((operation == 1 or operation == 2) and (not has_tree or list.tree:uint() <= 2))
    for at = 1, count do
        list[at] = { cost = list.is_add and r:take(1), vid = r:take(r:take(1):uint()) }
        assert(list[at].vid:raw():match("^%d[%d.]*$"))
    end
    return list
end

local function in_tree(r, range)
    if not range or range:uint() == 0 then return "" end
    r.tree:add(f.tree, range)
    return ", tree " .. range:uint()
end

local CLASSIC = {
    function() return "Join" end,
    function(r) return "Hello" .. in_tree(r, r:left() > 0 and r:take(1)) end,
    function(r)
        -- No field names the variant. Read as the wrong one, a length falls among the digits.
        local rest = r:take(r:left())
        local is_single, list = pcall(classic_vids, rest, false)
        list = is_single and list or classic_vids(rest, true)
        local text = list.is_add and "Add" or "Delete"
        for _, entry in ipairs(list) do
            local item = r.tree:add(list.is_add and f.offer or f.dead, entry.vid)
            if entry.cost then item:add(f.cost, entry.cost) end
            text = text .. " " .. entry.vid:string()
        end
        return text .. in_tree(r, list.tree)
    end,
    function(r)
        local is_gone = r:add("cost", 1):uint() == 100
        r:add("host.sequence", 1)
        local host, switch = r:add("host", 6):ether(), r:add("host.switch", 6):ether()
        return "Host " .. tostring(host) .. (is_gone and " gone from " or " at ") .. tostring(switch)
    end,
}

local function either(r, summary)
    if not CLASSIC[r.range:range(0, 1):uint()] then return native(r, summary) end
    summary[1] = CLASSIC[r:add("classic", 1):uint()](r)
end

function mtp.dissector(buffer, info, root)
    local tree, summary = root:add(mtp, buffer()), {}
    if not pcall(either, reader(buffer(), tree), summary) then
        tree:add_proto_expert_info(malformed)
        summary[#summary + 1] = "[malformed]"
    end
    info.cols.protocol = "MTP"
    info.cols.info = table.concat(summary, "; ")
    return buffer:len()
end

DissectorTable.get("ethertype"):add(0x8850, mtp)
