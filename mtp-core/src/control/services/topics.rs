//! What the services post on the bulletin board, as `docs/protocol.md` lays it out.

use crate::protocols::bulletin::{Board, LONGEST_POST, Topic};
use crate::protocols::mrp::{Attribute, Kind, MAX_GROUPS};
use crate::protocols::snooping::BorderRouters;
use crate::types::{SwitchId, VlanId, VlanSet};

/// The switch has ports that register, and so asks the others for their members.
const WANTED: Topic = Topic(1);
const MEMBERS: Topic = Topic(2);
const BACKBONE: Topic = Topic(3);
/// The first of four topics, in the order of [`BorderRouters`].
const BORDER_ROUTERS: u8 = 4;
/// The VLANs in which the switch wants every group.
const ALL_GROUPS: Topic = Topic(8);
/// The first of the topics that list group addresses, each after its VLAN.
const GROUPS: u8 = 16;
const GROUPS_IN_POST: usize = LONGEST_POST / size_of::<u64>();
const GROUP_TOPICS: usize = MAX_GROUPS / GROUPS_IN_POST;
const ADDRESS_BITS: u32 = 48;

fn read_vlans(board: &Board, topic: Topic) -> VlanSet {
    let mut vlans = VlanSet::default();
    for text in board.read(topic) {
        vlans.add_bitmap(text);
    }
    vlans
}

/// Members are posted only while another switch wants them.
pub(super) fn post_members(board: &mut Board, wants_others: bool, members: &VlanSet) {
    board.post(WANTED, Vec::from_iter(wants_others.then_some(1)));
    let is_wanted = board.read(WANTED).next().is_some();
    board.post(MEMBERS, if is_wanted { members.bitmap() } else { Vec::new() });
}

pub(super) fn read_members(board: &Board) -> VlanSet {
    read_vlans(board, MEMBERS)
}

/// What a backbone edge says of itself.
#[derive(Clone, Debug, Default)]
pub(super) struct EdgePost {
    /// The largest MTU of its customers.
    pub mtu: u16,
    /// It changes when the edge starts, and when one of its ports leaves a service.
    pub epoch: u32,
    /// Its backbone VLANs.
    pub vlans: VlanSet,
}

pub(super) fn post_backbone(board: &mut Board, EdgePost { mtu, epoch, vlans }: &EdgePost) {
    let text = [&mtu.to_be_bytes()[..], &epoch.to_be_bytes(), &vlans.bitmap()].concat();
    board.post(BACKBONE, if vlans.is_empty() { Vec::new() } else { text });
}

pub(super) fn read_backbone(board: &Board) -> impl Iterator<Item = (SwitchId, EdgePost)> {
    board.read_with_origins(BACKBONE).filter_map(|(edge, text)| {
        let (mtu, rest) = text.split_first_chunk()?;
        let (epoch, bitmap) = rest.split_first_chunk()?;
        let mut vlans = VlanSet::default();
        vlans.add_bitmap(bitmap);
        let mtu = u16::from_be_bytes(*mtu);
        Some((edge, EdgePost { mtu, epoch: u32::from_be_bytes(*epoch), vlans }))
    })
}

pub(super) fn post_border_routers(board: &mut Board, routers: &BorderRouters) {
    for (topic, vlans) in (BORDER_ROUTERS..).zip(routers) {
        board.post(Topic(topic), vlans.bitmap());
    }
}

pub(super) fn read_border_routers(board: &Board) -> BorderRouters {
    std::array::from_fn(|index| read_vlans(board, Topic(BORDER_ROUTERS + index as u8)))
}

/// For the groups that do not fit, the switch asks for every group of their VLANs.
pub(super) fn post_groups(board: &mut Board, attributes: &[Attribute]) {
    let mut all_groups = VlanSet::default();
    let mut words = Vec::new();
    for (vlan, attribute) in attributes.iter().filter_map(|it| Some((it.context?, it))) {
        if attribute.kind == Kind::Group && words.len() < MAX_GROUPS {
            words.push((u64::from(vlan.get()) << ADDRESS_BITS | attribute.value).to_be_bytes());
        } else {
            all_groups.insert(vlan);
        }
    }
    board.post(ALL_GROUPS, all_groups.bitmap());
    let mut posts = words.chunks(GROUPS_IN_POST);
    for topic in (GROUPS..).take(GROUP_TOPICS) {
        board.post(Topic(topic), posts.next().unwrap_or_default().concat());
    }
}

pub(super) fn read_groups(board: &Board) -> impl Iterator<Item = Attribute> + '_ {
    let all_groups =
        Vec::from_iter(read_vlans(board, ALL_GROUPS).iter().map(Attribute::all_groups));
    let posts = (GROUPS..).take(GROUP_TOPICS).flat_map(|topic| board.read(Topic(topic)));
    let group = |bytes: &[u8; 8]| {
        let word = u64::from_be_bytes(*bytes);
        let context = Some(VlanId::new((word >> ADDRESS_BITS) as u16)?);
        Some(Attribute { context, kind: Kind::Group, value: word % (1 << ADDRESS_BITS) })
    };
    let groups = posts.flat_map(|text| text.as_chunks().0).filter_map(group);
    all_groups.into_iter().chain(groups.filter(|it| it.is_allowed()))
}
