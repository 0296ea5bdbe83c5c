//! Reads the `[[vlan]]`, `[[lag]]` and `[[mirror]]` tables.

use super::node::{Node, keys};
use super::{PortNames, multicast::SnoopingReader, read::Result};
use crate::settings::*;
use crate::types::{PortNumber, PortSet, VlanId, VlanSet};

/// Reads each VLAN's unicast mode, priority and snooping. The VLAN groups must have been read.
pub(super) fn vlans(list: &Node<'_>, switch: &mut Settings) -> Result<Snooping> {
    let mut reader = SnoopingReader::default();
    let mut with_mode = VlanSet::default();
    let mut with_priority = VlanSet::default();
    for table in list.at_most(VlanId::COUNT)? {
        keys!(table => ids, unicast, priority, snooping, querier);
        // The list is required, even if the table sets nothing.
        ids.new_vlans(&mut VlanSet::default(), "")?;
        reader.read([&ids, &snooping, &querier])?;
        if let Some(mode) = unicast.parse::<Unicast>()? {
            let vlans = ids.new_vlans(&mut with_mode, "has its unicast given twice")?;
            if mode == Unicast::Shortest {
                switch.shortest.add_all(&vlans);
            }
        }
        if let Some(priority) = priority.number(0..=7)? {
            let vlans = ids.new_vlans(&mut with_priority, "has two priorities")?;
            switch.priorities.push((vlans, priority));
        }
    }
    let is_split = |group: &&VlanSet| {
        group.intersects(&switch.shortest) && !group.is_subset_of(&switch.shortest)
    };
    match switch.groups.iter().find(is_split) {
        Some(group) => {
            Err(list
                .error(format!("VLANs {group} share a tree, so give them all the same unicast")))
        }
        None => reader.finish(list),
    }
}

/// Reads a port that exists, and that no mirror sends to.
fn free_port(key: &Node<'_>, ports: &PortNames, switch: &Settings) -> Result<PortNumber> {
    let port = key.port(ports)?;
    key.refuse_if(!ports.contains(port), format!("there is no port {port}"))?;
    let is_mirror = switch.mirrors.iter().any(|mirror| mirror.to == port);
    key.refuse_if(is_mirror, format!("a mirror sends to port {port} already"))?;
    Ok(port)
}

/// Reads the LAGs, whose members must be among the `known` ports. Returns the first ports of those
/// that have a fallback.
pub(super) fn lags(list: &Node<'_>, known: &PortNames, switch: &mut Settings) -> Result<PortSet> {
    let mut with_fallback = PortSet::EMPTY;
    let mut taken = PortSet::EMPTY;
    for table in list.at_most(u8::MAX.into())? {
        keys!(table => ports, lacp, lacp_rate, fallback);
        let lacp = lacp.parse()?.unwrap_or_default();
        let rate = lacp_rate.parse()?.unwrap_or_default();
        let mut lag = LagSettings { ports: Vec::new(), lacp, rate };
        for key in ports.at_most(MAX_MEMBERS)? {
            let port = free_port(&key, known, switch)?;
            key.refuse_if(taken.contains(port), format!("port {port} is a member already"))?;
            taken.insert(port);
            lag.ports.push(port);
        }
        if lag.ports.is_empty() {
            return Err(ports.error("name the members, as in: ports = [1, 2]"));
        }
        if fallback.flag()? == Some(true) {
            fallback.refuse_if(lacp == Lacp::Off, "a LAG without LACP needs no fallback")?;
            with_fallback.insert(lag.ports[0]);
        }
        switch.lags.push(lag);
    }
    Ok(with_fallback)
}

/// Reads the mirrors. The LAGs must have been read.
pub(super) fn mirrors(list: &Node<'_>, known: &PortNames, switch: &mut Settings) -> Result<()> {
    for table in list.at_most(MAX_MIRRORS)? {
        keys!(table => to, ports, direction, vlans);
        let mut mirror = MirrorSettings {
            to: free_port(&to, known, switch)?,
            ports: Vec::new(),
            direction: direction.parse()?.unwrap_or_default(),
            vlans: vlans.vlans()?.unwrap_or_default(),
        };
        let is_source = switch.mirrors.iter().any(|other| other.ports.contains(&mirror.to));
        to.refuse_if(is_source, format!("port {} is mirrored itself", mirror.to))?;
        to.refuse_if(
            switch.lag_of(mirror.to).is_some(),
            "a mirror cannot send to a member of a group",
        )?;
        for key in ports.at_most(u8::MAX.into())? {
            let port = free_port(&key, known, switch)?;
            key.refuse_if(port == mirror.to, "a port cannot mirror itself")?;
            let lead = switch.lag_of(port).map_or(port, |lag| lag.ports[0]);
            key.refuse_if(lead != port, format!("a group is mirrored whole; name port {lead}"))?;
            mirror.ports.push(port);
        }
        if mirror.ports.is_empty() && mirror.vlans.is_empty() {
            return Err(table.error("a mirror needs ports or vlans"));
        }
        switch.mirrors.push(mirror);
    }
    Ok(())
}
