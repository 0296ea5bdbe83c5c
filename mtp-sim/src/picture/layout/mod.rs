//! Where a panel's switches, links and port numbers go.
//!
//! The switches stand in rows, by their depth in the tree. Each port number has a place of its own
//! beside its box. Links bend only in the gaps between the rows, and pass through a row only where
//! a place is kept for them. So no link meets a box or a number that is not its own.

mod graph;
mod order;
mod ports;
mod spread;

use super::{Panel, Use};
use graph::{Graph, Hop};
use mtp_core::types::PortNumber;
use ports::{Anchor, Edge};

pub const BOX_HEIGHT: f64 = 42.0;
/// From a box's top or bottom to the middle of a port number.
const NUMBER_ABOVE: f64 = 11.0;
/// From a box's side to the middle of a port number.
const NUMBER_BESIDE: f64 = 15.0;
/// From the middle of a row to where links may bend, clear of the port numbers.
const HALF_ROW: f64 = BOX_HEIGHT / 2.0 + 20.0;
const MIN_GAP: f64 = 44.0;
const MAX_GAP: f64 = 600.0;
/// A gap grows until its flattest link has this slope.
const MIN_SLOPE: f64 = 0.22;
/// The share of a gap over which a link turns.
const TURN: f64 = 0.35;
const MIN_SAG: f64 = 10.0;
/// How much lower an arc's control points lie for each pixel of its width.
const SAG: f64 = 0.18;
/// An arc reaches this share of the way down to its control points.
const ARC_DEPTH: f64 = 0.75;

#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

/// A stretch of a link.
pub enum Step {
    Line(Point),
    /// A cubic Bézier curve: two control points and the end.
    Curve([Point; 3]),
}

/// A link's course, from the edge of one box to the edge of another.
pub struct Route {
    pub usage: Use,
    pub start: Point,
    pub steps: Vec<Step>,
}

/// A panel's geometry, with its top left corner at 0, 0.
pub struct Layout {
    pub width: f64,
    pub height: f64,
    /// The middle and the width of each switch's box, in the panel's order.
    pub boxes: Vec<(Point, f64)>,
    pub routes: Vec<Route>,
    /// The middle of each port number.
    pub numbers: Vec<(Point, PortNumber)>,
}

/// A row and the gap under it.
#[derive(Clone, Default)]
struct Band {
    /// The middle of the row.
    y: f64,
    /// The height of the gap's upper part, where the arcs hang.
    arcs: f64,
    /// The height of its lower part, where links go across to their place in the next row.
    descent: f64,
}

/// The places on a link near one node.
struct Stub {
    /// Where it meets the box.
    edge: Point,
    number: Point,
    /// From where it may bend.
    free: Point,
}

impl Layout {
    /// Lays out a panel whose switches need boxes of at least these widths.
    pub fn new(panel: &Panel, mut widths: Vec<f64>) -> Self {
        let mut graph = Graph::new(panel);
        order::untangle(&mut graph);
        let rows = graph.rows();
        // Waypoints have no width.
        widths.resize(graph.depths.len(), 0.0);
        let anchors = ports::anchor(&graph, &graph.columns(&rows), &mut widths);
        let xs = spread::spread(&graph, &rows, &widths, &anchors);
        let (bands, height) = stack(&graph, rows.len(), &xs, &anchors);
        let middle = |node: usize| Point { x: xs[node], y: bands[graph.depths[node]].y };
        let mut layout = Self {
            width: xs.iter().zip(&widths).map(|(x, width)| x + width / 2.0).fold(0.0, f64::max),
            height,
            boxes: (0..panel.switches.len()).map(|node| (middle(node), widths[node])).collect(),
            routes: Vec::new(),
            numbers: Vec::new(),
        };
        for (hop, anchors) in graph.hops.iter().zip(&anchors) {
            let stubs = [0, 1].map(|end| {
                let node = hop.tips[end].node;
                Stub::new(middle(node), widths[node], anchors[end])
            });
            let band = &bands[graph.depths[hop.tips[0].node]];
            layout.add_hop(hop, band, anchors.map(|anchor| anchor.edge), stubs);
        }
        layout
    }

    fn add_hop(&mut self, hop: &Hop, band: &Band, edges: [Edge; 2], stubs: [Stub; 2]) {
        for (tip, stub) in hop.tips.iter().zip(&stubs) {
            self.numbers.extend(tip.port.map(|port| (stub.number, port)));
        }
        let [from, to] = stubs;
        if hop.tips[0].port.is_some() {
            self.routes.push(Route { usage: hop.usage, start: from.edge, steps: Vec::new() });
        }
        let route = self.routes.last_mut().expect("a link's first hop starts at a port");
        let turn = TURN * band.descent;
        let sag = sag(to.free.x - from.free.x);
        let controls = match edges {
            [Edge::Bottom, Edge::Top] => {
                Some([from.free.lower(band.arcs + turn), to.free.lower(-turn)])
            }
            [Edge::Bottom, Edge::Bottom] => Some([from.free.lower(sag), to.free.lower(sag)]),
            _ => None,
        };
        if let Some([first, second]) = controls {
            route.steps.push(Step::Line(from.free));
            route.steps.push(Step::Curve([first, second, to.free]));
        }
        route.steps.push(Step::Line(to.edge));
    }
}

impl Point {
    fn lower(self, by: f64) -> Self {
        Self { y: self.y + by, ..self }
    }
}

impl Stub {
    fn new(middle: Point, width: f64, anchor: Anchor) -> Self {
        let sign = if matches!(anchor.edge, Edge::Top | Edge::Left) { -1.0 } else { 1.0 };
        let (edge, number, free) = if matches!(anchor.edge, Edge::Top | Edge::Bottom) {
            let at = |out: f64| Point { x: middle.x + anchor.offset, y: middle.y + sign * out };
            (at(BOX_HEIGHT / 2.0), at(BOX_HEIGHT / 2.0 + NUMBER_ABOVE), at(HALF_ROW))
        } else {
            let at = |out: f64| Point { x: middle.x + sign * (width / 2.0 + out), ..middle };
            (at(0.0), at(NUMBER_BESIDE), at(0.0))
        };
        Self { edge, number, free }
    }
}

/// How far down the control points of an arc lie. Wider arcs hang lower, so that they nest.
fn sag(run: f64) -> f64 {
    (MIN_SAG + SAG * run.abs()).min(MAX_GAP)
}

/// Returns the rows from the top down, and the height of them all.
fn stack(graph: &Graph, rows: usize, xs: &[f64], anchors: &[[Anchor; 2]]) -> (Vec<Band>, f64) {
    let mut bands = vec![Band::default(); rows];
    for (hop, anchors) in graph.hops.iter().zip(anchors) {
        let [from, to] = [0, 1].map(|end| xs[hop.tips[end].node] + anchors[end].offset);
        let run = (to - from).abs();
        let band = &mut bands[graph.depths[hop.tips[0].node]];
        match anchors[1].edge {
            Edge::Top => band.descent = band.descent.max((MIN_SLOPE * run).clamp(MIN_GAP, MAX_GAP)),
            Edge::Bottom => band.arcs = band.arcs.max(ARC_DEPTH * sag(run)),
            Edge::Left | Edge::Right => {}
        }
    }
    let mut top = 0.0;
    for band in &mut bands {
        band.y = top + HALF_ROW;
        top += 2.0 * HALF_ROW + (band.arcs + band.descent).ceil();
    }
    (bands, top)
}
