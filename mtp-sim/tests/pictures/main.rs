//! The SVG pictures can be read: nothing in them hides anything else.
//!
//! The tests leave their pictures in `target/tmp`, to be looked at.

mod drawing;

use drawing::{Area, Drawing, Label, Point};
use mtp_core::topology::{FullTopology, Topology};
use mtp_core::types::{VlanId, VlanSet};
use mtp_sim::generate::Shape;
use mtp_sim::picture::Picture;
use mtp_sim::{Cut, Fault, Network};
use std::path::Path;

/// How far a link stays from a box that it does not end at.
const CLEARANCE: f64 = 4.0;
/// Coordinates are rounded to whole pixels.
const ROUNDING: f64 = 1.5;

fn settled(topology: &FullTopology, faults: &[Fault]) -> Network {
    let mut network = Network::with_bridges(topology, 1);
    network.settle().unwrap();
    for fault in faults {
        network.apply(fault.clone());
    }
    network.settle().unwrap();
    network
}

fn generated(shape: Shape) -> FullTopology {
    shape.build(&VlanId::DEFAULT.into()).unwrap().into()
}

fn repository_file(path: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)).unwrap()
}

fn example(name: &str) -> FullTopology {
    repository_file(&format!("conf/topologies/{name}.topo")).parse().unwrap()
}

fn crosses(link: &[Point], area: &Area) -> bool {
    link.windows(2).any(|piece| area.is_crossed(piece[0], piece[1]))
}

fn grown(area: &Area, by: f64) -> Area {
    Area { low: area.low.map(|it| it - by), high: area.high.map(|it| it + by) }
}

/// Everything that hides something else, or is off the page.
fn flaws(drawing: &Drawing) -> Vec<String> {
    let mut flaws = Vec::new();
    for (index, area) in drawing.boxes.iter().enumerate() {
        if !drawing.page.holds(area) || drawing.boxes[..index].iter().any(|it| it.overlaps(area)) {
            flaws.push(format!("box {index} is on another, or off the page"));
        }
        for link in &drawing.links {
            let ends = [link[0], link[link.len() - 1]];
            let is_own = ends.iter().any(|&end| area.overlaps(&Area::around(end, ROUNDING)));
            if !is_own && crosses(link, &grown(area, CLEARANCE)) {
                flaws.push(format!("the link {ends:?} passes behind box {index}"));
            }
        }
    }
    if drawing.links.iter().flatten().any(|&it| !drawing.page.holds(&Area::around(it, 0.0))) {
        flaws.push("a link leaves the page".into());
    }
    for (index, Label { text, area, owner }) in drawing.labels.iter().enumerate() {
        for other in drawing.labels[..index].iter().filter(|it| it.area.overlaps(area)) {
            flaws.push(format!("the labels {text} and {} overlap", other.text));
        }
        let fits = match owner {
            Some(owner) => drawing.boxes[*owner].holds(area),
            None => drawing.page.holds(area) && !drawing.boxes.iter().any(|it| it.overlaps(area)),
        };
        if !fits {
            flaws.push(format!("the label {text} is on a box's edge, or off the page"));
        }
        if drawing.links.iter().filter(|link| crosses(link, area)).count() > 1 {
            flaws.push(format!("the label {text} is on several links"));
        }
    }
    flaws
}

/// Each link's ends as a reader finds them: the name in the box, and the number beside it.
fn links_shown(drawing: &Drawing) -> Vec<[String; 2]> {
    let end = |link: &[Point], at: Point| {
        let switch = drawing.boxes.iter().position(|it| it.overlaps(&Area::around(at, ROUNDING)));
        let name = drawing.labels.iter().find(|it| switch.is_some() && it.owner == switch);
        let numbers = drawing.labels.iter().filter(|it| crosses(link, &it.area));
        let number = numbers.min_by(|a, b| a.area.distance(at).total_cmp(&b.area.distance(at)));
        [name, number].map(|label| label.map_or("?", |it| &it.text)).join(":")
    };
    let ends = |link: &Vec<Point>| [end(link, link[0]), end(link, link[link.len() - 1])];
    sorted(drawing.links.iter().map(ends).collect())
}

fn links_of(topology: &Topology) -> Vec<[String; 2]> {
    sorted(topology.links.iter().map(|link| link.ends.map(|end| topology.end_name(end))).collect())
}

fn sorted(mut links: Vec<[String; 2]>) -> Vec<[String; 2]> {
    for ends in &mut links {
        ends.sort();
    }
    links.sort();
    links
}

/// Checks the picture of a network in which each link is in one panel.
fn check(name: &str, network: &Network) {
    let svg = Picture::new(network, &VlanSet::all()).svg();
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}.svg"));
    std::fs::write(&path, &svg).unwrap();
    let drawing = Drawing::read(&svg);
    assert_eq!(flaws(&drawing), [""; 0], "in {}", path.display());
    assert_eq!(links_shown(&drawing), links_of(network.topology()), "in {}", path.display());
}

#[test]
fn the_examples_are_clear() {
    for name in ["mesh-17", "mesh-8", "two-loops", "two-vlans", "old-bridges"] {
        check(name, &settled(&example(name), &[]));
    }
}

#[test]
fn a_leaf_spine_network_is_clear() {
    check("leaf-spine", &settled(&generated(Shape::LeafSpine { spines: 4, leaves: 12 }), &[]));
}

#[test]
fn parallel_links_and_links_within_a_row_are_clear() {
    let lines = [
        "root R 1",
        "link R:1 A:1\nlink R:2 B:1\nlink R:3 C:1\nlink R:4 D:1",
        "link R:253 A:253\nlink R:254 A:254\nlink R:255 A:255",
        "link A:2 B:2\nlink A:3 C:2\nlink A:4 D:2\nlink B:3 C:3\nlink B:4 D:3\nlink C:4 D:4",
        "link B:100 A:100\nlink A:101 B:101\nlink D:200 A:200",
        "link B:5 E:1\nlink D:5 F:1\nlink E:222 F:222\nlink C:8 C:9",
    ];
    check("parallel", &settled(&lines.join("\n").parse().unwrap(), &[]));
}

#[test]
fn long_names_pvids_and_headings_fit() {
    let text = repository_file("conf/topologies/two-loops.topo");
    let text = text.replace("S1", &"W".repeat(64)).replace("S4", "building-7-floor-3-access-2");
    check("long-names", &settled(&text.parse().unwrap(), &[]));

    let vlans: Vec<String> = (1..40).map(|index| (index * 100).to_string()).collect();
    let line = Shape::Line(14).build(&vlans.join(",").parse().unwrap()).unwrap();
    check("long-pvids", &settled(&line.into(), &[]));
}

#[test]
fn random_networks_with_faults_are_clear() {
    for seed in 0..12 {
        let mut random = fastrand::Rng::with_seed(seed);
        let switches = random.usize(4..24);
        let topology = generated(Shape::Mesh { switches, degree: random.usize(2..6), seed });
        // Links that are down may span many rows.
        let mut faults = vec![Fault::PowerOff(random.usize(..switches))];
        for link in topology.links.iter().filter(|_| random.usize(..5) == 0) {
            faults.push(Fault::Cut(link.ends[0], Cut::Carrier));
        }
        check(&format!("random-{seed}"), &settled(&topology, &faults));
    }
}

#[test]
fn the_manual_has_the_picture_that_is_drawn_today() {
    let network = settled(&example("two-loops"), &[]);
    let svg = Picture::new(&network, &VlanSet::all()).svg();
    assert!(
        svg == repository_file("docs/two-loops.svg"),
        "run: mtpctl sim conf/topologies/two-loops.topo --svg docs/two-loops.svg"
    );
}
