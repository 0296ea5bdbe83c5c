//! Gives each switch a row, and cuts each link into hops that skip no row.

use crate::picture::{Panel, Use, is_root};
use mtp_core::types::PortNumber;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

/// One end of a hop.
#[derive(Clone, Copy)]
pub struct Tip {
    pub node: usize,
    /// None at a waypoint.
    pub port: Option<PortNumber>,
}

/// A piece of a link, within one row or from one row down to the next.
pub struct Hop {
    /// The link's index in the panel.
    pub link: usize,
    pub usage: Use,
    pub tips: [Tip; 2],
}

/// A panel as a forest of nodes. The first nodes are the panel's switches. The others are
/// waypoints, each of which keeps a place free for a link that passes through a row.
pub struct Graph {
    /// Each node's row.
    pub depths: Vec<usize>,
    /// Each node's children from left to right, and last the nodes of the top row.
    pub families: Vec<Vec<usize>>,
    /// The hops, link by link and from the top down.
    pub hops: Vec<Hop>,
}

impl Graph {
    pub fn new(panel: &Panel) -> Self {
        let nodes: HashMap<usize, usize> =
            panel.switches.iter().enumerate().map(|(node, (switch, _))| (*switch, node)).collect();
        let mut links = Vec::new();
        for (link, (ends, usage)) in panel.links.iter().enumerate() {
            let tips =
                ends.map(|end| Some(Tip { node: *nodes.get(&end.switch)?, port: Some(end.port) }));
            if let [Some(a), Some(b)] = tips {
                links.push(Hop { link, usage: *usage, tips: [a, b] });
            }
        }
        let count = panel.switches.len();
        let mut graph =
            Self { depths: vec![0; count], families: vec![Vec::new(); count], hops: Vec::new() };
        let tops = graph.hang_switches(panel, &links);
        for link in links {
            graph.add_link(link);
        }
        graph.families.push(tops);
        graph
    }

    /// The nodes of each row. Children follow their parents' order, so tree links never cross.
    pub fn rows(&self) -> Vec<Vec<usize>> {
        let mut rows = Vec::new();
        let mut row = self.families.last().cloned().unwrap_or_default();
        while !row.is_empty() {
            let next = row.iter().flat_map(|&node| &self.families[node]).copied().collect();
            rows.push(row);
            row = next;
        }
        rows
    }

    /// Each node's position in its row.
    pub fn columns(&self, rows: &[Vec<usize>]) -> Vec<usize> {
        let mut columns = vec![0; self.depths.len()];
        for row in rows {
            for (column, &node) in row.iter().enumerate() {
                columns[node] = column;
            }
        }
        columns
    }

    /// Whether a hop stays within one row.
    pub fn is_level(&self, hop: &Hop) -> bool {
        self.depths[hop.tips[0].node] == self.depths[hop.tips[1].node]
    }

    /// Hangs each switch under its parent in the tree, or else under a neighbour. Returns the
    /// switches that hang from none.
    fn hang_switches(&mut self, panel: &Panel, links: &[Hop]) -> Vec<usize> {
        let count = panel.switches.len();
        let mut neighbours = vec![Vec::new(); count];
        for link in links {
            let [a, b] = link.tips;
            neighbours[a.node].push((a.port, b.node, link.usage));
            neighbours[b.node].push((b.port, a.node, link.usage));
        }
        let is_top = |node: &usize| panel.switches[*node].1.as_deref().is_some_and(is_root);
        // The best path has the fewest links that are off the tree, and then the fewest links.
        let start = |node: usize| Reverse((0, 0, None, node, None::<usize>));
        let mut paths: BinaryHeap<_> = (0..count).filter(is_top).map(start).collect();
        let mut hung = vec![false; count];
        let mut tops = Vec::new();
        // Some parts may have no root, such as old bridges on their own.
        let mut others = (0..count).map(start);
        while let Some(Reverse(path)) = paths.pop().or_else(|| others.next()) {
            let (detours, depth, _, node, parent) = path;
            if std::mem::replace(&mut hung[node], true) {
                continue;
            }
            self.depths[node] = depth;
            match parent {
                Some(parent) => self.families[parent].push(node),
                None => tops.push(node),
            }
            for &(port, next, usage) in &neighbours[node] {
                let detours = detours + usize::from(usage != Use::Tree);
                paths.push(Reverse((detours, depth + 1, port, next, Some(node))));
            }
        }
        tops
    }

    fn add_link(&mut self, mut link: Hop) {
        link.tips.sort_by_key(|tip| self.depths[tip.node]);
        let [mut upper, lower] = link.tips;
        for depth in self.depths[upper.node] + 1..self.depths[lower.node] {
            let waypoint = Tip { node: self.depths.len(), port: None };
            self.depths.push(depth);
            self.families.push(Vec::new());
            self.families[upper.node].push(waypoint.node);
            self.hops.push(Hop { tips: [upper, waypoint], ..link });
            upper = waypoint;
        }
        self.hops.push(Hop { tips: [upper, lower], ..link });
    }
}
