//! Orders each switch's children so that few links cross.

use super::graph::Graph;

const MAX_TRIALS: usize = 600;
/// How many pairs of hops all the trials may compare. A large network gets few trials, or none.
const MAX_COMPARISONS: usize = 4_000_000;
/// The same network always gives the same picture.
const SEED: u64 = 1;

/// Moves children at random, and keeps the best order. If none is better, they stay by port.
pub fn untangle(graph: &mut Graph) {
    let movable: Vec<usize> =
        (0..graph.families.len()).filter(|&node| graph.families[node].len() > 1).collect();
    let trials = (MAX_COMPARISONS / graph.hops.len().saturating_pow(2).max(1)).min(MAX_TRIALS);
    if movable.is_empty() || trials == 0 {
        return;
    }
    let mut random = fastrand::Rng::with_seed(SEED);
    let mut best = graph.families.clone();
    let mut least = tangles(graph);
    for _ in 0..trials {
        if least == 0 {
            break;
        }
        let parent = movable[random.usize(..movable.len())];
        let before = graph.families[parent].clone();
        let child = graph.families[parent].remove(random.usize(..before.len()));
        graph.families[parent].insert(random.usize(..before.len()), child);
        let now = tangles(graph);
        // A move that changes nothing stands, since it may open the way to a better one.
        if now > least {
            graph.families[parent] = before;
        } else if now < least {
            least = now;
            best.clone_from(&graph.families);
        }
    }
    graph.families = best;
}

/// Counts the crossings, and the links that must bend around a node of their own row.
fn tangles(graph: &Graph) -> usize {
    let rows = graph.rows();
    let columns = graph.columns(&rows);
    let mut count = 0;
    // Number the nodes clockwise around the gap under a row. Hops cross if their ends alternate.
    let mut gaps = vec![Vec::new(); rows.len()];
    for hop in &graph.hops {
        let [a, b] = hop.tips.map(|tip| columns[tip.node]);
        let gap = &mut gaps[graph.depths[hop.tips[0].node]];
        if graph.is_level(hop) {
            count += usize::from(a.abs_diff(b) > 1);
            gap.push((a.min(b), a.max(b)));
        } else {
            gap.push((a, usize::MAX - b));
        }
    }
    for gap in &gaps {
        for (start, end) in gap {
            count += gap.iter().filter(|(a, b)| start < a && a < end && end < b).count();
        }
    }
    count
}
