//! `report.html`: one offline page that answers "did it work?".

mod plot;

use std::fmt::{self, Write};
use std::path::Path;

use super::outcome::Outcome;
use super::results::Results;
pub(super) use plot::figure;

/// The page loads nothing and runs nothing, whatever a recording's names hold.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";
/// A table of more rows than the first number shows the second, and folds the rest away.
const LONG_TABLE: (usize, usize) = (40, 15);

/// The whole page for the recording `input`.
pub(crate) fn page(input: &Path, results: &Results) -> String {
    let mut html = String::new();
    // Writing to a string cannot fail.
    let _ = write_page(&mut html, input, results);
    html
}

fn write_page(html: &mut String, input: &Path, results: &Results) -> fmt::Result {
    let name = input.file_name().unwrap_or(input.as_os_str()).to_string_lossy();
    head(html, &name, "")?;
    writeln!(html, "<nav>")?;
    for (estimator, outcome) in &results.outcomes {
        let detail = outcome.reason.as_ref().or(outcome.findings.first()).map_or("", String::as_str);
        let verdict = if outcome.reason.is_none() { "converged" } else { "not converged" };
        card(html, (estimator, estimator), outcome.reason.is_none(), verdict, detail)?;
    }
    input_card(html, results)?;
    writeln!(html, "</nav>")?;
    // What worked comes first: an estimator that does not apply has little to show.
    for converged in [true, false] {
        for (estimator, outcome) in results.outcomes.iter().filter(|(_, outcome)| outcome.reason.is_none() == converged)
        {
            section(html, estimator, outcome)?;
        }
    }
    input_section(html, results)?;
    writeln!(html, "</body></html>")
}

/// Opens a page, with any `style` of its own.
pub(super) fn head(html: &mut String, title: &str, style: &str) -> fmt::Result {
    let (title, common) = (Text(title), include_str!("style.css"));
    writeln!(
        html,
        r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>plumbline: {title}</title><style>{common}{style}</style></head><body>
<header><h1>{title}</h1><p>plumbline {}</p></header>"#,
        env!("CARGO_PKG_VERSION")
    )
}

/// Leads to the section `id`.
pub(super) fn card(
    html: &mut String,
    (id, name): (&str, &str),
    good: bool,
    verdict: &str,
    detail: &str,
) -> fmt::Result {
    let (class, mark) = if good { ("good", "✓") } else { ("open", "!") };
    writeln!(
        html,
        r##"<a class="card {class}" href="#{id}"><b>{}</b><span class="verdict">{mark} {verdict}</span><span>{}</span></a>"##,
        Text(name),
        Text(detail)
    )
}

fn input_card(html: &mut String, results: &Results) -> fmt::Result {
    let (received, used) =
        results.streams.iter().fold((0, 0), |sum, stream| (sum.0 + stream.counts.received, sum.1 + stream.counts.used));
    let verdict = match results.warnings().len() {
        0 => "clean".into(),
        1 => "1 warning".into(),
        count => format!("{count} warnings"),
    };
    card(
        html,
        ("input", "input"),
        results.warnings().is_empty(),
        &verdict,
        &format!("{used} of {received} messages used"),
    )
}

fn section(html: &mut String, estimator: &str, outcome: &Outcome) -> fmt::Result {
    writeln!(html, r#"<section id="{estimator}"><h2>{estimator}</h2>"#)?;
    let next = outcome.reason.as_deref().unwrap_or_else(|| next_step(estimator));
    let class = if outcome.reason.is_none() { "good" } else { "open" };
    writeln!(html, r#"<p class="next {class}">{}</p>"#, Text(next))?;
    list(html, &outcome.findings)?;
    writeln!(html, r#"<div class="figures">"#)?;
    for figure in &outcome.figures {
        plot::figure(html, figure)?;
    }
    writeln!(html, "</div>")?;
    for rows in &outcome.tables {
        table(html, rows)?;
    }
    for (title, text) in &outcome.snippets {
        writeln!(html, "<h3>{}</h3><pre>{}</pre>", Text(title), Text(text))?;
    }
    writeln!(html, "</section>")
}

/// What to do with an estimator's answer.
fn next_step(estimator: &str) -> &'static str {
    match estimator {
        "gravity" => "Tilt is ready to use: gravity in sensor axes is in gravity.csv and gravity_smoothed.csv.",
        "heading" => "Give the node this folder's calibration/ as calibration_dir, and it starts calibrated.",
        "range_slam" => "Give the node this folder's calibration/ as calibration_dir to localise in this map.",
        _ => "Paste the mounting into your robot's description, or give the node calibration/ as calibration_dir.",
    }
}

fn input_section(html: &mut String, results: &Results) -> fmt::Result {
    writeln!(html, r#"<section id="input"><h2>input</h2>"#)?;
    let mut rows = vec![["role", "source", "received", "used", "dropped"].map(String::from).to_vec()];
    for stream in &results.streams {
        let (received, used) = (stream.counts.received, stream.counts.used);
        let counts = [received, used, received - used].map(|count| count.to_string());
        rows.push([&[stream.sensor.role().into(), stream.source.clone()], &counts[..]].concat());
    }
    table(html, &rows)?;
    list(html, &results.warnings())?;
    writeln!(html, "</section>")
}

pub(super) fn list(html: &mut String, items: &[String]) -> fmt::Result {
    write!(html, "<ul>")?;
    items.iter().try_for_each(|item| write!(html, "<li>{}</li>", Text(item)))?;
    writeln!(html, "</ul>")
}

fn table(html: &mut String, rows: &[Vec<String>]) -> fmt::Result {
    if rows.len() > 1 + LONG_TABLE.0 {
        let (shown, folded) = rows.split_at(1 + LONG_TABLE.1);
        whole_table(html, shown.iter())?;
        write!(html, "<details><summary>{} more rows</summary>", folded.len())?;
        whole_table(html, rows[..1].iter().chain(folded))?;
        return writeln!(html, "</details>");
    }
    whole_table(html, rows.iter())
}

fn whole_table<'a>(html: &mut String, rows: impl Iterator<Item = &'a Vec<String>>) -> fmt::Result {
    write!(html, "<table>")?;
    for (index, row) in rows.enumerate() {
        let tag = if index == 0 { "th" } else { "td" };
        write!(html, "<tr>")?;
        row.iter().try_for_each(|cell| write!(html, "<{tag}>{}</{tag}>", Text(cell)))?;
        writeln!(html, "</tr>")?;
    }
    writeln!(html, "</table>")
}

/// Shows as the text that it is, wherever in a page it stands.
pub(super) struct Text<'a>(pub &'a str);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(character)),
            _ => f.write_char(character),
        })
    }
}
