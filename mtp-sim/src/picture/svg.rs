//! The picture as SVG.

use super::layout::{BOX_HEIGHT, Layout, Point, Route, Step};
use super::{Panel, Picture, Use, is_root};
use mtp_core::types::{PortNumber, VlanSet};
use std::fmt::Write;

const MARGIN: f64 = 16.0;
const MIN_WIDTH: f64 = 600.0;
const MIN_BOX_WIDTH: f64 = 84.0;
/// The room on each side of the text in a box.
const PADDING: f64 = 6.0;
const HEADING_FONT: f64 = 17.0;
const HEADING_LINE: f64 = 24.0;
const NAME_FONT: f64 = 13.0;
const PVID_FONT: f64 = 11.0;
const NUMBER_FONT: f64 = 10.0;
const NUMBER_HEIGHT: f64 = 14.0;
const LEGEND_COLUMN: f64 = 150.0;
const LEGEND_HEIGHT: f64 = 32.0;
const LEGEND: [(Use, &str); 4] = [
    (Use::Tree, "forwards"),
    (Use::Spare, "spare path"),
    (Use::Idle, "not in use"),
    (Use::Down, "down"),
];
const OFF: &str = "off";

impl Picture<'_> {
    /// The picture as an SVG document.
    pub fn svg(&self) -> String {
        let layouts: Vec<Layout> =
            self.panels.iter().map(|(_, panel)| self.layout(panel)).collect();
        let width = layouts.iter().map(|it| it.width + 2.0 * MARGIN).fold(MIN_WIDTH, f64::max);
        let width = width.ceil();
        let mut body = String::new();
        let mut top = 0.0;
        for ((vlans, panel), layout) in self.panels.iter().zip(&layouts) {
            for line in heading(vlans, width - 2.0 * MARGIN) {
                top += HEADING_LINE;
                _ = writeln!(
                    body,
                    r#"<text x="{MARGIN}" y="{top}" font-size="{HEADING_FONT}" font-weight="bold">{line}</text>"#
                );
            }
            let left = (width - layout.width) / 2.0;
            _ = writeln!(body, r#"<g transform="translate({left:.0} {top})">"#);
            self.draw_panel(&mut body, panel, layout);
            body += "</g>\n";
            top += layout.height;
        }
        draw_legend(&mut body, top + LEGEND_HEIGHT / 2.0);
        let size = format!(r#"width="{width}" height="{}""#, top + LEGEND_HEIGHT);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" {size} font-family=\"sans-serif\" font-size=\"{NAME_FONT}\">\n<rect {size} fill=\"white\"/>\n{body}</svg>\n"
        )
    }

    fn layout(&self, panel: &Panel) -> Layout {
        let widths = panel.switches.iter().map(|(switch, pvid)| {
            let name = text_width(&self.topology.switches[*switch], NAME_FONT);
            let pvid = text_width(pvid.as_deref().unwrap_or(OFF), PVID_FONT);
            (name.max(pvid) + 2.0 * PADDING).max(MIN_BOX_WIDTH)
        });
        Layout::new(panel, widths.collect())
    }

    fn draw_panel(&self, out: &mut String, panel: &Panel, layout: &Layout) {
        // The tree goes on top of the other links.
        let (tree, others): (Vec<&Route>, Vec<&Route>) =
            layout.routes.iter().partition(|route| route.usage == Use::Tree);
        for route in others.into_iter().chain(tree) {
            draw_link(out, route);
        }
        for &(middle, port) in &layout.numbers {
            draw_number(out, port, middle);
        }
        for ((switch, pvid), &(middle, width)) in panel.switches.iter().zip(&layout.boxes) {
            draw_switch(out, &self.topology.switches[*switch], pvid.as_deref(), middle, width);
        }
    }
}

/// The most room that text needs. The viewer picks the font, so this allows for a wide one: DejaVu
/// Sans Bold.
fn text_width(text: &str, font: f64) -> f64 {
    let ems = |letter: char| match letter {
        '.' | ',' | ' ' => 0.38,
        'm' | 'w' | 'M' | 'W' | '%' | '@' => 1.11,
        '0'..='9' | '-' | '_' => 0.7,
        'a'..='z' => 0.72,
        _ if letter.is_ascii() => 0.88,
        _ => 1.35,
    };
    font * text.chars().map(ems).sum::<f64>()
}

/// A panel's heading, in lines that fit the width.
fn heading(vlans: &VlanSet, width: f64) -> Vec<String> {
    let mut lines = Vec::new();
    let mut line = String::from("VLAN ");
    let mut used = text_width(&line, HEADING_FONT);
    for range in vlans.to_string().split_inclusive(',') {
        let needed = text_width(range, HEADING_FONT);
        if used + needed > width {
            lines.push(std::mem::take(&mut line));
            used = 0.0;
        }
        line += range;
        used += needed;
    }
    lines.push(line);
    lines
}

fn stroke(usage: Use) -> String {
    let (colour, width, dashes, _) = usage.look();
    format!(r#"fill="none" stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dashes}""#)
}

fn draw_legend(out: &mut String, y: f64) {
    for (index, (usage, meaning)) in LEGEND.into_iter().enumerate() {
        let x = MARGIN + index as f64 * LEGEND_COLUMN;
        _ = writeln!(
            out,
            r#"<path d="M{x} {y}h36" {}/><text x="{}" y="{}">{meaning}</text>"#,
            stroke(usage),
            x + 44.0,
            y + 4.0
        );
    }
}

fn draw_link(out: &mut String, route: &Route) {
    let pair = |point: Point| format!("{:.0} {:.0}", point.x, point.y);
    _ = write!(out, r#"<path d="M{}"#, pair(route.start));
    for step in &route.steps {
        _ = match step {
            Step::Line(end) => write!(out, "L{}", pair(*end)),
            Step::Curve(points) => write!(out, "C{}", points.map(pair).join(" ")),
        };
    }
    _ = writeln!(out, r#"" {}/>"#, stroke(route.usage));
}

fn draw_number(out: &mut String, port: PortNumber, Point { x, y }: Point) {
    let number = port.to_string();
    let width = text_width(&number, NUMBER_FONT).max(NUMBER_HEIGHT);
    _ = write!(
        out,
        r#"<rect x="{:.0}" y="{:.0}" width="{width:.0}" height="{NUMBER_HEIGHT}" rx="5" fill="white"/>"#,
        x - width / 2.0,
        y - NUMBER_HEIGHT / 2.0
    );
    _ = writeln!(
        out,
        r#"<text x="{x:.0}" y="{:.0}" font-size="{NUMBER_FONT}" text-anchor="middle">{number}</text>"#,
        y + 4.0
    );
}

fn draw_switch(out: &mut String, name: &str, pvid: Option<&str>, middle: Point, width: f64) {
    let Point { x, y } = middle;
    let name = name.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let fill = pvid.map_or("#f6dada", |pvid| if is_root(pvid) { "#cfe6f7" } else { "#f4f6f8" });
    _ = write!(
        out,
        r##"<rect x="{:.0}" y="{:.0}" width="{width:.0}" height="{BOX_HEIGHT}" rx="7" fill="{fill}" stroke="#444"/>"##,
        x - width / 2.0,
        y - BOX_HEIGHT / 2.0
    );
    _ = write!(
        out,
        r#"<text x="{x:.0}" y="{:.0}" text-anchor="middle" font-weight="bold">{name}</text>"#,
        y - 3.0
    );
    _ = writeln!(
        out,
        r#"<text x="{x:.0}" y="{:.0}" text-anchor="middle" font-size="{PVID_FONT}">{}</text>"#,
        y + 13.0,
        pvid.unwrap_or(OFF)
    );
}
