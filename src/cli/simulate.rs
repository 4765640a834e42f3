//! `plumbline simulate`.

use std::path::PathBuf;

use clap::ValueEnum;

use super::show;
use crate::offline::{Error, truth};
use crate::sim::Preset;

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    scene: Preset,
    /// A folder for CSV files and the truth, or NAME.mcap, whose truth goes to NAME.truth
    #[arg(long, value_name = "PATH")]
    out: PathBuf,
    /// Decides the noise, the mounting and the route
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Error> {
    let name = arguments.scene.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default();
    let scene = arguments.scene.scene(arguments.seed);
    let (count, notes) = truth::simulate(&name, &scene, &arguments.out)?;
    show(&format!(
        "{name}: {count} messages over {:.0} s in {}, ground truth in {}\n",
        scene.motion.duration,
        arguments.out.display(),
        truth::folder(&arguments.out).display()
    ));
    notes.iter().for_each(|note| show(&format!("warning: {note}\n")));
    Ok(())
}
