//! The name and the meaning of every drop.

macro_rules! drops {
    ($($variant:ident $name:literal $meaning:literal,)*) => {
        /// Every way to lose a frame.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum DropReason {
            $(#[doc = $meaning] $variant,)*
        }

        impl DropReason {
            /// Every reason, in the order in which they are shown.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in `show ports`, in JSON and in metrics.
            pub fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }

            /// What it means, for people.
            pub fn meaning(self) -> &'static str {
                [$($meaning),*][self as usize]
            }
        }
    };
}

drops! {
    Runt "runt" "shorter than its Ethernet header",
    TooLong "too-long" "longer than the MTU of the port it came in by",
    BadSource "bad-source" "its source is a group address or all zeros",
    WrongVlan "wrong-vlan" "the port does not carry its VLAN",
    PortClosed "port-closed" "the port is closed for its VLAN",
    LinkLocal "link-local" "addressed to 01:80:c2:00:00:01 to 0f, which no bridge forwards",
    TaggedMtp "tagged-mtp" "an MTP frame with a VLAN tag",
    SamePort "same-port" "its destination is behind the port it came in by",
    NoWayOut "no-way-out" "no other port is open for its VLAN, or its static port is closed",
    EgressMtu "egress-mtu" "longer than the MTU of the port it was to leave by",
    NoBuffer "no-buffer" "the pool of buffers was empty",
    TxFull "tx-full" "the port did not take it: its queue was full, its link down, or its peer refused it",
    RxMissed "rx-missed" "the device or the kernel dropped it before the switch could read it",
    RxError "rx-error" "the device found it damaged",
    TxError "tx-error" "the device took it, and could not send it",
    BadOffload "bad-offload" "the kernel left work on it that the switch cannot finish",
    ControlFull "control-full" "an MTP frame that found a queue to or from the control core full",
    MtpUnreadable "mtp-unreadable" "an MTP frame that could not be read",
    MtpStale "mtp-stale" "an MTP frame that was overtaken, or of a link that is not up",
    MtpPoliced "mtp-policed" "the port sent the control core more frames than it may",
    MtpForged "mtp-forged" "an MTP frame without a good signature, or not shown to be new",
    Bpdu "bpdu" "a spanning-tree frame, at a port that drops them, guards against them or ends them",
    StormBroadcast "storm-broadcast" "over the port's limit for broadcast",
    StormMulticast "storm-multicast" "over the port's limit for multicast",
    StormUnknown "storm-unknown" "over the port's limit for unknown unicast",
    QueueFull "queue-full" "its class's egress queue was full",
    QueueStale "queue-stale" "it had waited a second in an egress queue",
    MemberIdle "member-idle" "it came in by a member that its group does not use",
    LacpUnreadable "lacp-unreadable" "a frame for LACP that could not be read",
    LeaseExpired "lease-expired" "the control core had been silent for a second",
    QueueFlushed "queue-flushed" "its tree changed while it waited in an egress queue",
    BpduPoliced "bpdu-policed" "the port received more BPDUs than it may",
    BpduRepeated "bpdu-repeated" "a BPDU that was passed on less than half a second ago",
    BpduUnreadable "bpdu-unreadable" "a frame for spanning tree that could not be read",
    Isolated "isolated" "it was to go from one isolated port to another",
    LldpUnreadable "lldp-unreadable" "an LLDP frame that could not be read",
    LldpPoliced "lldp-policed" "the port received more LLDP frames, or neighbours, than it may",
    NoListener "no-listener" "no port has joined its multicast group, or leads to a router or a switch",
    SnoopingUnreadable "snooping-unreadable" "an IGMP or MLD message that could not be read",
    SnoopingPoliced "snooping-policed" "the port received more IGMP and MLD messages than it may",
    GroupLimit "group-limit" "it asked for a multicast group beyond its port's limit",
    MrpUnreadable "mrp-unreadable" "a declaration that could not be read, or is not in its port's protocol",
    MrpPoliced "mrp-policed" "the port received more declarations than it may",
    UnknownService "unknown-service" "wrapped for this edge, which has no port in its service",
}
