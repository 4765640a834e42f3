//! The command line: flags in, a short summary out.

mod eval;
mod info;
#[cfg(unix)]
mod interrupt;
mod parameters;
pub(crate) mod run;
mod simulate;
mod tuning;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

/// Finds gravity, heading, IMU mounting, and a path among range beacons, in a recording
#[derive(Debug, Parser)]
#[command(name = "plumbline", version)]
enum Command {
    /// Run the estimators over recordings
    Run(run::Arguments),
    /// Show what a recording holds, what is odd in it, and which estimators could run
    Info(info::Arguments),
    /// Make a recording with ground truth
    Simulate(simulate::Arguments),
    /// Measure the errors of a run against ground truth
    Eval(eval::Arguments),
    /// List every parameter, in Markdown
    Parameters,
}

/// Exit status 0 means that the work was done, converged or not; 2 is bad usage or bad input.
pub fn main() -> ExitCode {
    #[cfg(unix)]
    interrupt::clean_up_on_signals();
    let result = match Command::parse() {
        Command::Run(arguments) => run::run(&arguments),
        Command::Info(arguments) => info::run(&arguments),
        Command::Simulate(arguments) => simulate::run(&arguments),
        Command::Eval(arguments) => eval::run(&arguments),
        Command::Parameters => {
            show(&parameters::page());
            Ok(())
        }
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("plumbline: {}", printable(&error.to_string()));
            ExitCode::from(2)
        }
    }
}

/// Prints text for people. A reader that has left, such as `head`, is no error.
fn show(text: &str) {
    let _ = io::stdout().write_all(printable(text).as_bytes());
}

/// Names come from recordings, and must not steer the terminal.
pub(crate) fn printable(text: &str) -> String {
    text.replace(|character: char| character.is_control() && character != '\n', "\u{fffd}")
}
