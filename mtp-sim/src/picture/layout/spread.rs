//! Spreads the nodes along their rows, so that links are short and boxes stay apart.

use super::graph::Graph;
use super::ports::{Anchor, Edge};
use crate::picture::Use;

const GAP: f64 = 32.0;
/// Room for a link that goes straight across, with both its port numbers.
const LINKED_GAP: f64 = 96.0;
/// If no row has more nodes than this, there is room to make every gap that wide.
const SHORT_ROW: usize = 3;
const SWEEPS: usize = 30;
/// How much harder a tree link pulls than another.
const TREE_PULL: f64 = 3.0;
/// How hard a node holds on to its place. Without it, one with no links would have none.
const INERTIA: f64 = 0.01;

/// A link's wish that a node be `offset` to the right of another.
#[derive(Clone)]
struct Pull {
    other: usize,
    offset: f64,
    weight: f64,
}

/// Neighbours in a row that press against each other, and so move as one.
struct Block {
    nodes: usize,
    weight: f64,
    /// The sum of the shifts that its nodes want, each times its weight.
    moment: f64,
}

impl Block {
    fn shift(&self) -> f64 {
        self.moment / self.weight
    }
}

/// Returns the x of each node's middle. The leftmost box begins at 0.
pub fn spread(
    graph: &Graph,
    rows: &[Vec<usize>],
    widths: &[f64],
    anchors: &[[Anchor; 2]],
) -> Vec<f64> {
    let gap = if rows.iter().all(|row| row.len() <= SHORT_ROW) { LINKED_GAP } else { GAP };
    let mut gaps = vec![gap; widths.len()];
    let mut pulls = vec![Vec::new(); widths.len()];
    for (hop, anchors) in graph.hops.iter().zip(anchors) {
        let weight = if hop.usage == Use::Tree { TREE_PULL } else { 1.0 };
        for (near, far) in [(0, 1), (1, 0)] {
            let node = hop.tips[near].node;
            if anchors[near].edge == Edge::Right {
                gaps[node] = LINKED_GAP;
            } else if !graph.is_level(hop) {
                let offset = anchors[far].offset - anchors[near].offset;
                pulls[node].push(Pull { other: hop.tips[far].node, offset, weight });
            }
        }
    }
    let mut packed = vec![0.0; widths.len()];
    for row in rows {
        let mut left = -row.iter().map(|&node| widths[node] + gaps[node]).sum::<f64>() / 2.0;
        for &node in row {
            packed[node] = left + widths[node] / 2.0;
            left += widths[node] + gaps[node];
        }
    }
    let mut xs = packed.clone();
    for _ in 0..SWEEPS {
        for row in rows.iter().chain(rows.iter().rev()) {
            relax(row, &packed, &pulls, &mut xs);
        }
    }
    let left = xs.iter().zip(widths).map(|(x, width)| x - width / 2.0).fold(f64::MAX, f64::min);
    xs.iter().map(|x| x - left).collect()
}

/// Moves a row's nodes to where their links pull them. None shifts further from its packed place
/// than its right neighbour does, so no gap shrinks. This is isotonic regression.
fn relax(row: &[usize], packed: &[f64], pulls: &[Vec<Pull>], xs: &mut [f64]) {
    let mut blocks: Vec<Block> = Vec::new();
    for &node in row {
        let moment = INERTIA * (xs[node] - packed[node]);
        let mut block = Block { nodes: 1, weight: INERTIA, moment };
        for pull in &pulls[node] {
            block.weight += pull.weight;
            block.moment += pull.weight * (xs[pull.other] + pull.offset - packed[node]);
        }
        while let Some(left) = blocks.pop_if(|left| left.shift() > block.shift()) {
            block.nodes += left.nodes;
            block.weight += left.weight;
            block.moment += left.moment;
        }
        blocks.push(block);
    }
    let shifts = blocks.iter().flat_map(|block| std::iter::repeat_n(block.shift(), block.nodes));
    for (&node, shift) in row.iter().zip(shifts) {
        xs[node] = packed[node] + shift;
    }
}
