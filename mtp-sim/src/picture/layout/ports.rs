//! Gives each end of a link a place of its own on the edge of its switch's box.

use super::graph::{Graph, Hop};
use std::collections::HashMap;

/// The least distance between two ports on one edge. It has room for three digits.
const PITCH: f64 = 26.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Edge {
    Top,
    Bottom,
    Left,
    Right,
}

/// Where a hop meets a node.
#[derive(Clone, Copy)]
pub struct Anchor {
    pub edge: Edge,
    /// How far it is to the right of the node's middle.
    pub offset: f64,
}

/// The groups of hops on an edge, from left to right.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Heading {
    Leftward,
    OtherRow,
    Rightward,
    Back,
}

/// Returns the anchors of each hop, and widens the boxes that have too little room for theirs.
pub fn anchor(graph: &Graph, columns: &[usize], widths: &mut [f64]) -> Vec<[Anchor; 2]> {
    let edges = choose_edges(graph, columns);
    let mut tops = vec![Vec::new(); widths.len()];
    let mut bottoms = tops.clone();
    for (index, hop) in graph.hops.iter().enumerate() {
        for (end, tip) in hop.tips.iter().enumerate() {
            let entry = (rank(graph, columns, hop, end), index, end);
            match edges[index][end] {
                Edge::Top => tops[tip.node].push(entry),
                Edge::Bottom => bottoms[tip.node].push(entry),
                Edge::Left | Edge::Right => {}
            }
        }
    }
    let mut anchors: Vec<[Anchor; 2]> =
        edges.iter().map(|pair| pair.map(|edge| Anchor { edge, offset: 0.0 })).collect();
    for (node, width) in widths.iter_mut().enumerate().filter(|(_, width)| **width > 0.0) {
        *width = width.max(tops[node].len().max(bottoms[node].len()) as f64 * PITCH);
        for entries in [&mut tops[node], &mut bottoms[node]] {
            entries.sort();
            let pitch = *width / entries.len() as f64;
            for (slot, &(_, index, end)) in entries.iter().enumerate() {
                anchors[index][end].offset = (slot as f64 + 0.5) * pitch - *width / 2.0;
            }
        }
    }
    anchors
}

/// A lone link to the next switch in the row goes straight across. Others in a row hang below it.
fn choose_edges(graph: &Graph, columns: &[usize]) -> Vec<[Edge; 2]> {
    let pair = |hop: &Hop| {
        let [a, b] = hop.tips.map(|tip| tip.node);
        (a.min(b), a.max(b))
    };
    let mut parallel = HashMap::new();
    for hop in &graph.hops {
        *parallel.entry(pair(hop)).or_insert(0) += 1;
    }
    let edges = |hop: &Hop| {
        let [a, b] = hop.tips.map(|tip| columns[tip.node]);
        if !graph.is_level(hop) {
            [Edge::Bottom, Edge::Top]
        } else if a.abs_diff(b) != 1 || parallel[&pair(hop)] > 1 {
            [Edge::Bottom, Edge::Bottom]
        } else if a < b {
            [Edge::Right, Edge::Left]
        } else {
            [Edge::Left, Edge::Right]
        }
    };
    graph.hops.iter().map(edges).collect()
}

/// Sorts the hops on an edge so that they do not cross each other: short arcs lie inside long ones.
fn rank(graph: &Graph, columns: &[usize], hop: &Hop, end: usize) -> (Heading, isize, isize) {
    let near = columns[hop.tips[end].node] as isize;
    let far = columns[hop.tips[1 - end].node] as isize;
    let link = hop.link as isize;
    if !graph.is_level(hop) {
        (Heading::OtherRow, far, link)
    } else if far < near {
        (Heading::Leftward, -far, -link)
    } else if far > near {
        (Heading::Rightward, -far, link)
    } else {
        (Heading::Back, 0, link)
    }
}
