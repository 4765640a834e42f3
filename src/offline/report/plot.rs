//! Draws a [`Figure`] as inline SVG.

use std::error::Error;
use std::f64::consts::TAU;
use std::fmt::{self, Write};
use std::ops::Range;

use nalgebra::{Matrix2, Vector2};
use plotters::prelude::*;

use super::Text;
use crate::offline::figure::{Figure, Layer};

const WIDTH: u32 = 600;
const HEIGHT_OVER_TIME: u32 = 280;
const HEIGHT_OF_PLANE: u32 = 440;
/// A figure with more places than this gets twice the width and height, and a name only where it covers nothing.
const CROWD: usize = 40;
/// The pixels that a letter of a name takes.
const LETTER: (i32, i32) = (9, 16);
/// Pixels for the labels left of and below the plot, and around all of it.
const LABELS: (u32, u32) = (58, 40);
const MARGIN: u32 = 8;
/// The Okabe-Ito colours, which readers with any colour vision tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(70, 70, 70),
];
/// The radius, in standard deviations, that holds 95 % of a normal distribution in the plane.
const RADIUS_95: f64 = 2.4477;
/// Small ellipses would hide under their dots, so they are magnified until their radius is nearly this
/// share of the picture. The legend says so.
const ELLIPSE: f64 = 0.035;
const MAGNIFICATIONS: [f64; 8] = [2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0];

type Point = (f64, f64);

/// Writes the figure with its caption and legend, or nothing if it has no points.
pub(in crate::offline) fn figure(html: &mut String, figure: &Figure) -> fmt::Result {
    let Some((x, y)) = bounds(figure) else { return Ok(()) };
    let zoom = magnification(figure, x.end - x.start);
    let Ok(svg) = draw(figure, x, y, zoom) else { return Ok(()) };
    html.push_str(if is_crowded(figure) { r#"<figure class="large">"# } else { "<figure>" });
    write!(html, "<figcaption><b>{}</b>", Text(&figure.title))?;
    for ((name, layer), RGBColor(red, green, blue)) in figure.layers.iter().zip(COLOURS.iter().cycle()) {
        let magnified = matches!(layer, Layer::Ellipses(_)) && zoom > 1.0;
        let note = if magnified { format!(", drawn {zoom} times too large") } else { String::new() };
        if !centres(layer).is_empty() {
            write!(html, r#"<span><i style="background:rgb({red},{green},{blue})"></i>{}{note}</span>"#, Text(name))?;
        }
    }
    writeln!(html, "</figcaption>{svg}</figure>")
}

fn draw(figure: &Figure, x: Range<f64>, y: Range<f64>, zoom: f64) -> Result<String, Box<dyn Error>> {
    let mut svg = String::new();
    {
        let canvas = SVGBackend::with_string(&mut svg, size(figure)).into_drawing_area();
        let mut chart = ChartBuilder::on(&canvas)
            .margin(MARGIN)
            .y_label_area_size(LABELS.0)
            .x_label_area_size(LABELS.1)
            .build_cartesian_2d(x.clone(), y.clone())?;
        let font = ("sans-serif", 15).into_font().color(&RGBColor(70, 80, 92));
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(230, 234, 238))
            .axis_style(RGBColor(170, 178, 186))
            .label_style(font.clone())
            .x_labels(8)
            .y_labels(7)
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .x_desc(&figure.x_label)
            .y_desc(&figure.y_label)
            .draw()?;
        let (stroke, radius) = if is_crowded(figure) { (1, 2) } else { (2, 4) };
        let named = room_for_names(figure, |point| chart.backend_coord(&point));
        for ((_, layer), colour) in figure.layers.iter().zip(COLOURS.iter().cycle()) {
            let points = centres(layer);
            match layer {
                Layer::Line(line) => {
                    let pieces = line.split(|point| !drawable(point)).filter(|piece| !piece.is_empty());
                    let path = |piece: &[[f64; 2]]| piece.iter().map(|&[x, y]| (x, y)).collect::<Vec<_>>();
                    chart.draw_series(pieces.map(|piece| PathElement::new(path(piece), colour.stroke_width(stroke))))?
                }
                Layer::Dots(_) => {
                    chart.draw_series(points.iter().map(|dot| Circle::new(*dot, 2, colour.mix(0.6).filled())))?
                }
                Layer::Places(places) => {
                    chart.draw_series(points.iter().map(|place| Circle::new(*place, radius, colour.filled())))?;
                    chart.draw_series(places.iter().filter(|(name, _)| named.contains(&name)).map(
                        |(name, [x, y])| {
                            EmptyElement::at((*x, *y))
                                + plotters::element::Text::new(name.clone(), (7, -15), font.clone())
                        },
                    ))?
                }
                Layer::Ellipses(ellipses) => chart.draw_series(
                    (ellipses.iter().filter_map(|(centre, covariance)| outline(centre, covariance, zoom)))
                        .map(|outline| PathElement::new(outline, colour.stroke_width(1))),
                )?,
            };
        }
        canvas.present()?;
    }
    Ok(svg)
}

fn places(figure: &Figure) -> impl DoubleEndedIterator<Item = &Vec<(String, [f64; 2])>> {
    figure.layers.iter().filter_map(|(_, layer)| if let Layer::Places(places) = layer { Some(places) } else { None })
}

fn is_crowded(figure: &Figure) -> bool {
    places(figure).map(Vec::len).sum::<usize>() > CROWD
}

fn size(figure: &Figure) -> (u32, u32) {
    let scale = 1 + u32::from(is_crowded(figure));
    (scale * WIDTH, scale * if figure.equal_axes { HEIGHT_OF_PLANE } else { HEIGHT_OVER_TIME })
}

/// The names to write. In a crowd they keep clear of each other, and those of later layers come first. The more
/// places a layer has, the further apart its names are, so that they stay landmarks and do not hide the picture.
fn room_for_names(figure: &Figure, pixel: impl Fn(Point) -> (i32, i32)) -> Vec<&String> {
    let (mut names, mut taken) = (Vec::new(), Vec::<(i32, i32, i32)>::new());
    for layer in places(figure).rev() {
        let margin = if layer.len() > CROWD { (layer.len() as i32 / 4).min(6 * LETTER.1) } else { 0 };
        for (name, place) in layer.iter().filter(|(_, place)| drawable(place)) {
            let (left, top) = pixel((place[0], place[1]));
            let right = left + LETTER.0 * (1 + name.chars().count().min(100) as i32);
            let clear = |other: &(i32, i32, i32)| {
                other.0 > right + margin || other.1 < left - margin || (other.2 - top).abs() > LETTER.1 + margin
            };
            if !is_crowded(figure) || taken.iter().all(clear) {
                taken.push((left, right, top));
                names.push(name);
            }
        }
    }
    names
}

/// A tick's value without the noise in its last digits.
fn tick(value: &f64) -> String {
    let rounded = (value * 1e9).round() / 1e9 + 0.0;
    if rounded.abs() < 1e8 { rounded.to_string() } else { format!("{rounded:.2e}") }
}

/// Beyond this the arithmetic of axes would overflow; no real quantity comes near.
fn drawable(point: &[f64; 2]) -> bool {
    point.iter().all(|value| value.abs() < 1e15)
}

fn centres(layer: &Layer) -> Vec<Point> {
    let points = match layer {
        Layer::Line(points) | Layer::Dots(points) => points.clone(),
        Layer::Places(places) => places.iter().map(|(_, place)| *place).collect(),
        Layer::Ellipses(ellipses) => ellipses.iter().map(|(centre, _)| [centre.x, centre.y]).collect(),
    };
    points.into_iter().filter(drawable).map(|[x, y]| (x, y)).collect()
}

/// The ranges of both axes, with room around the points.
fn bounds(figure: &Figure) -> Option<(Range<f64>, Range<f64>)> {
    let points: Vec<Point> = figure.layers.iter().flat_map(|(_, layer)| centres(layer)).collect();
    let extent = |coordinate: fn(&Point) -> f64| {
        let low = points.iter().map(coordinate).reduce(f64::min)?;
        let high = points.iter().map(coordinate).reduce(f64::max)?;
        Some(((low + high) / 2.0, ((high - low) / 2.0).max(1e-6 * high.abs()).max(1e-3)))
    };
    let ((x, mut half_x), (y, mut half_y)) = (extent(|point| point.0)?, extent(|point| point.1)?);
    half_y *= 1.12;
    if figure.equal_axes {
        let aspect =
            f64::from(size(figure).0 - LABELS.0 - 2 * MARGIN) / f64::from(size(figure).1 - LABELS.1 - 2 * MARGIN);
        half_y = half_y.max(1.2 * half_x / aspect);
        half_x = half_y * aspect;
    }
    Some((x - half_x..x + half_x, y - half_y..y + half_y))
}

/// The factor that makes the figure's median ellipse visible.
fn magnification(figure: &Figure, width: f64) -> f64 {
    let mut radii: Vec<f64> = Vec::new();
    for (_, layer) in &figure.layers {
        if let Layer::Ellipses(ellipses) = layer {
            radii.extend(ellipses.iter().map(|(_, covariance)| RADIUS_95 * (covariance.trace() / 2.0).sqrt()));
        }
    }
    radii.retain(|radius| *radius > 0.0);
    radii.sort_by(f64::total_cmp);
    let Some(median) = radii.get(radii.len() / 2) else { return 1.0 };
    // Many of them must leave each other room.
    let share = ELLIPSE.min(0.2 / (radii.len() as f64).sqrt());
    MAGNIFICATIONS.into_iter().rfind(|zoom| zoom * median <= share * width).unwrap_or(1.0)
}

fn outline(centre: &Vector2<f64>, covariance: &Matrix2<f64>, zoom: f64) -> Option<Vec<Point>> {
    const CORNERS: u32 = 32;
    let shape = covariance.cholesky()?.l() * RADIUS_95 * zoom;
    let corner = |index: u32| {
        let (sin, cos) = (TAU * f64::from(index) / f64::from(CORNERS)).sin_cos();
        let corner = centre + shape * Vector2::new(cos, sin);
        drawable(&corner.into()).then_some((corner.x, corner.y))
    };
    (0..=CORNERS).map(corner).collect()
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    fn drawn(layer: Layer) -> String {
        let mut html = String::new();
        figure(&mut html, &Figure::plane("map", "x", "y").with("things", layer)).unwrap();
        html
    }

    #[test]
    fn an_ellipse_holds_95_percent() {
        let covariance = Matrix2::new(4.0, 1.0, 1.0, 0.5);
        for (x, y) in outline(&Vector2::new(1.0, 2.0), &covariance, 1.0).unwrap() {
            let offset = Vector2::new(x - 1.0, y - 2.0);
            let squared = offset.dot(&(covariance.try_inverse().unwrap() * offset));
            assert_relative_eq!(1.0 - (-squared / 2.0).exp(), 0.95, epsilon = 1e-4);
        }
    }

    #[test]
    fn tiny_ellipses_are_magnified_and_say_so() {
        let ellipses = [0.0, 100.0].map(|x| (Vector2::new(x, 0.0), Matrix2::identity() * 0.0025));
        assert!(drawn(Layer::Ellipses(ellipses.to_vec())).contains("drawn 20 times too large"));
    }

    #[test]
    fn degenerate_data_draws_without_nan() {
        assert_eq!(drawn(Layer::Line(vec![[f64::NAN, 1.0], [f64::INFINITY, 1e300]])), "");
        let html = drawn(Layer::Dots(vec![[3.0, 3.0], [f64::NAN, 0.0]]));
        assert!(html.contains("<circle") && !html.contains("NaN"));
    }

    #[test]
    fn a_crowd_keeps_every_dot_and_the_names_that_matter() {
        let grid = (0..1024).map(|index| (format!("b{index}"), [f64::from(index / 32), f64::from(index % 32)]));
        let crowd = Figure::plane("map", "x", "y").with("all", Layer::Places(grid.collect()));
        let mut html = String::new();
        figure(&mut html, &crowd.with("few", Layer::Places(vec![("odd one".into(), [9.5, 9.5])]))).unwrap();
        assert_eq!(html.matches("<circle").count(), 1025);
        assert!(html.contains("odd one") && (10..60).contains(&html.matches("\nb").count()), "{html}");
    }

    #[test]
    fn names_stay_text() {
        let html = drawn(Layer::Places(vec![("</svg><script>".into(), [0.0, 0.0])]));
        assert!(html.contains("&lt;script&gt;") && !html.contains("<script"));
    }
}
