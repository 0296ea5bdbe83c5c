//! Reads the shapes back from an SVG picture.

/// How many straight pieces stand for a curve.
const PIECES: usize = 24;

pub type Point = [f64; 2];

/// An upright rectangle.
#[derive(Clone, Copy, Debug)]
pub struct Area {
    pub low: Point,
    pub high: Point,
}

impl Area {
    pub fn around([x, y]: Point, reach: f64) -> Self {
        Self { low: [x - reach, y - reach], high: [x + reach, y + reach] }
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        (0..2).all(|axis| self.low[axis] < other.high[axis] && other.low[axis] < self.high[axis])
    }

    pub fn holds(&self, other: &Self) -> bool {
        (0..2).all(|axis| self.low[axis] <= other.low[axis] && other.high[axis] <= self.high[axis])
    }

    pub fn distance(&self, [x, y]: Point) -> f64 {
        (x - x.clamp(self.low[0], self.high[0])).hypot(y - y.clamp(self.low[1], self.high[1]))
    }

    /// Whether the straight line between two points passes through it.
    pub fn is_crossed(&self, from: Point, to: Point) -> bool {
        let mut enters = 0.0_f64;
        let mut leaves = 1.0_f64;
        for axis in 0..2 {
            let run = to[axis] - from[axis];
            let a = (self.low[axis] - from[axis]) / run;
            let b = (self.high[axis] - from[axis]) / run;
            enters = enters.max(a.min(b));
            leaves = leaves.min(a.max(b));
        }
        enters < leaves
    }
}

#[derive(Debug)]
pub struct Label {
    pub text: String,
    pub area: Area,
    /// The box that it is written in, if it is a name or a PVID.
    pub owner: Option<usize>,
}

pub struct Drawing {
    pub page: Area,
    pub boxes: Vec<Area>,
    pub labels: Vec<Label>,
    /// Each link as a chain of points.
    pub links: Vec<Vec<Point>>,
}

impl Drawing {
    pub fn read(svg: &str) -> Self {
        let size = [number(svg, "width"), number(svg, "height")];
        let page = Area { low: [0.0; 2], high: size };
        let mut drawing = Self { page, boxes: Vec::new(), labels: Vec::new(), links: Vec::new() };
        let mut origin = [0.0; 2];
        for line in svg.lines() {
            let mut owner = None;
            for tag in line.split('<') {
                let corner = || [origin[0] + number(tag, "x"), origin[1] + number(tag, "y")];
                match tag.split([' ', '>']).next().unwrap() {
                    "g" => origin = points(attribute(tag, "transform").unwrap(), [0.0; 2])[0],
                    "/g" => origin = [0.0; 2],
                    "rect" if attribute(tag, "stroke").is_some() => {
                        let low = corner();
                        let high = [low[0] + number(tag, "width"), low[1] + number(tag, "height")];
                        owner = Some(drawing.boxes.len());
                        drawing.boxes.push(Area { low, high });
                    }
                    "text" => drawing.labels.push(label(tag, corner(), owner)),
                    // A path with text on its line is a sample in the legend.
                    "path" if !line.contains("<text") => {
                        drawing.links.push(flatten(attribute(tag, "d").unwrap(), origin));
                    }
                    _ => {}
                }
            }
        }
        drawing
    }
}

fn attribute<'a>(tag: &'a str, name: &str) -> Option<&'a str> {
    tag.split_once(&format!(" {name}=\""))?.1.split('"').next()
}

fn number(tag: &str, name: &str) -> f64 {
    attribute(tag, name).unwrap().parse().unwrap()
}

fn points(text: &str, origin: Point) -> Vec<Point> {
    let words = text.split(|letter: char| !letter.is_ascii_digit() && letter != '-');
    let numbers: Vec<f64> = words.filter_map(|word| word.parse().ok()).collect();
    numbers.chunks(2).map(|pair| [origin[0] + pair[0], origin[1] + pair[1]]).collect()
}

/// Measures text about as DejaVu Sans sets it.
fn label(tag: &str, [x, y]: Point, owner: Option<usize>) -> Label {
    let text = tag.split_once('>').unwrap().1.to_string();
    let font = attribute(tag, "font-size").map_or(13.0, |size| size.parse().unwrap());
    let ems = |letter: char| match letter {
        '.' | ',' | ' ' => 0.32,
        'W' => 1.1,
        _ => 0.64,
    };
    let width = font * text.chars().map(ems).sum::<f64>();
    let left = if attribute(tag, "text-anchor").is_some() { x - width / 2.0 } else { x };
    let area = Area { low: [left, y - 0.8 * font], high: [left + width, y + 0.2 * font] };
    Label { text, area, owner }
}

/// Follows a path of absolute lines and Bézier curves.
fn flatten(path: &str, origin: Point) -> Vec<Point> {
    let mut steps = path.split(['M', 'L', 'Q', 'C']).skip(1).map(|step| points(step, origin));
    let mut chain = steps.next().unwrap();
    for mut controls in steps {
        let pieces = if controls.len() == 1 { 1 } else { PIECES };
        controls.insert(0, chain[chain.len() - 1]);
        chain.extend((1..=pieces).map(|piece| bezier(&controls, piece as f64 / pieces as f64)));
    }
    chain
}

fn bezier(controls: &[Point], share: f64) -> Point {
    if let [point] = controls {
        return *point;
    }
    let from = bezier(&controls[..controls.len() - 1], share);
    let to = bezier(&controls[1..], share);
    [0, 1].map(|axis| from[axis] + share * (to[axis] - from[axis]))
}
