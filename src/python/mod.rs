//! The extension behind the Python package `pyplumbline`, whose own code is in `python/`.
//!
//! It knows no estimator. Options come as the flags of `plumbline run`, [`tables`] as columns, and all else
//! as JSON. Nothing here holds the GIL while it works.

mod estimator;
mod fleet;
mod resume;
mod run;
mod tables;

use clap::Parser;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

use crate::cli::run::Flags;
use crate::offline::run::Request;
use crate::{cli, disk, pipeline};

/// The system's allocator hands each table's memory back, and to fault it in again takes longer than to fill it. A
/// program that only links this crate keeps its own.
#[cfg(extension_module)]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

pyo3::create_exception!(pyplumbline, Error, PyException, "Bad input or a bad parameter. The message names the cause.");

impl From<pipeline::Error> for PyErr {
    fn from(error: pipeline::Error) -> Self {
        Error::new_err(cli::printable(&error.to_string()))
    }
}

#[pymodule(name = "_native")]
fn native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("Error", module.py().get_type::<Error>())?;
    module.add_function(wrap_pyfunction!(run::run, module)?)?;
    module.add_function(wrap_pyfunction!(run::save, module)?)?;
    module.add_function(wrap_pyfunction!(fleet::work, module)?)?;
    module.py().import("atexit")?.call_method1("register", (wrap_pyfunction!(clean_up, module)?,))?;
    module.add_class::<estimator::Estimator>()?;
    module.add_class::<fleet::Fleet>()
}

/// An interrupted run may still be at work in the background when Python exits.
#[pyfunction]
fn clean_up() {
    drop(disk::remove_all_scratch());
}

fn request(flags: &[std::ffi::OsString]) -> Result<Request, pipeline::Error> {
    #[derive(Parser)]
    #[command(no_binary_name = true)]
    struct Alone {
        #[command(flatten)]
        flags: Flags,
    }
    let refusal = |error: clap::Error| {
        let text = error.to_string();
        let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
        pipeline::Error::Usage(cause.replace("\n ", ""))
    };
    Alone::try_parse_from(flags).map_err(refusal)?.flags.request()
}
