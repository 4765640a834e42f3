//! `plumbline parameters`: the reference page, made from the definitions.

use std::fmt::Write;

use crate::parameters::{Parameters, Spec};
use crate::pipeline::options::{Common, Replay};
use crate::pipeline::{KINDS, input_specs};

const INTRODUCTION: &str = "\
# Parameters

<!-- Made by `plumbline parameters > docs/parameters.md` from the definitions in the source. -->

The defaults need no tuning. A node takes its parameters from a ROS parameter file or from `-p KEY:=VALUE`. The command
line takes the same file with `--params`, and single values with `--set NODE.KEY=VALUE`; `--set input.KEY=VALUE` reaches
every estimator. A misspelt name or a value out of range is refused by name. An integer serves for a float.
";

/// The page in Markdown.
pub(super) fn page() -> String {
    let shared = [Common::default().specs(), input_specs()].concat();
    let mut page = String::from(INTRODUCTION);
    for kind in &KINDS {
        let own: Vec<_> = (kind.specs)().into_iter().filter(|spec| !shared.contains(spec)).collect();
        section(&mut page, kind.name, &own);
    }
    section(&mut page, "All five nodes", &shared);
    section(&mut page, "replay", &Replay::default().specs());
    page
}

fn section(page: &mut String, title: &str, specs: &[Spec]) {
    let _ = writeln!(page, "\n## {title}\n\n| Parameter | Default | Unit | Takes | Meaning |\n|---|---|---|---|---|");
    // An estimator that holds another takes its parameters under that one's name.
    let nested =
        |spec: &Spec| KINDS.iter().map(|kind| kind.name).find(|name| spec.name.starts_with(&format!("{name}.")));
    for spec in specs.iter().filter(|spec| nested(spec).is_none()) {
        let Spec { name, value, unit, expected, about } = spec;
        let _ = writeln!(page, "| `{name}` | `{value}` | {unit} | {expected} | {} |", about.replace('|', "\\|"));
    }
    if let Some(name) = specs.iter().find_map(nested) {
        let _ = writeln!(
            page,
            "| `{name}.*` | | | | The estimator's parameters of [{name}](#{name}), for the copy that this node runs. |"
        );
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_manual_is_current() {
        let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/parameters.md")).unwrap();
        assert!(manual == super::page(), "run `cargo run -- parameters > docs/parameters.md`");
    }
}
