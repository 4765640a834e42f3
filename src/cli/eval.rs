//! `plumbline eval`.

use std::path::PathBuf;

use serde_json::{Map, Value, json};

use super::show;
use crate::offline::eval::{Score, evaluate};
use crate::offline::{Error, truth};

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// The result folder of a run
    #[arg(value_name = "DIR")]
    results: PathBuf,
    /// The folder with the ground truth, or a simulated .mcap file
    #[arg(long, value_name = "PATH")]
    truth: PathBuf,
    /// Leave the first so many seconds of the path out
    #[arg(long, value_name = "SECONDS", default_value_t = 0.0)]
    after: f64,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Error> {
    let scores = evaluate(&arguments.results, &truth::folder(&arguments.truth), arguments.after)?;
    if arguments.json {
        let entry = |Score { key, value, coverage, over_sigma, horizontal }| {
            (
                key.into(),
                json!({"error": value, "coverage": coverage, "over_sigma": over_sigma, "horizontal": horizontal}),
            )
        };
        show(&format!("{:#}\n", Value::from(Map::from_iter(scores.into_iter().map(entry)))));
    } else {
        for Score { key, value, coverage, over_sigma, horizontal } in scores {
            let notes = [
                coverage.map(|share| format!("over {:.0} % of the scored time", 100.0 * share)),
                over_sigma.map(|ratio| format!("{ratio:.1} times the stated sigma")),
                horizontal.map(|metres| format!("{metres:.3} without heights")),
            ];
            let line = format!("{key:24}{value:8.3}  {}", Vec::from_iter(notes.into_iter().flatten()).join("; "));
            show(&format!("{}\n", line.trim_end()));
        }
    }
    Ok(())
}
