//! What both mounting jobs write: the live table, the summary and the figures.

use nalgebra::Vector3;
use serde_json::json;

use super::Context;
use crate::mounting::Mounting;
use crate::offline::Error;
use crate::offline::figure::{Figure, Layer, Thinned};
use crate::offline::outcome::Outcome;
use crate::offline::paste::roll_pitch_yaw;
use crate::offline::table::Table;
use crate::sample::Stamp;

const HEADER: &str = "t,qw,qx,qy,qz,sigma_forward,sigma_left,sigma_up,quality,converged,stale,sign_is_guess";
/// The convergence figure is cut off at so many degrees, so that its end can be read.
const TOP_OF_FIGURE: f64 = 30.0;

/// Follows the live estimate through a recording.
pub(super) struct Log {
    table: Option<Table>,
    revision: u64,
    last: Option<Stamp>,
    /// Seconds since the first sample. It runs on where the clock jumps back.
    elapsed: f64,
    history: Thinned<(f64, Option<Mounting>)>,
    first_converged: Option<f64>,
}

impl Log {
    /// Writes a row to `file` in the live pass, for each mounting that the node would publish.
    pub fn create(context: &Context<'_>, file: &str) -> Result<Self, Error> {
        let table = context.pass.live().then(|| context.out.table(file, HEADER)).transpose()?;
        Ok(Self { table, revision: 0, last: None, elapsed: 0.0, history: Thinned::default(), first_converged: None })
    }

    pub fn elapsed(&self) -> f64 {
        self.elapsed
    }

    /// Takes the estimate after an IMU sample.
    pub fn update(&mut self, stamp: Stamp, revision: u64, estimate: Option<Mounting>) -> Result<(), Error> {
        self.elapsed += self.last.replace(stamp).map_or(0.0, |last| stamp.seconds_since(last).max(0.0));
        self.history.push(|| (self.elapsed, estimate));
        let changed = std::mem::replace(&mut self.revision, revision) != revision;
        let Some(mounting) = estimate.filter(|_| changed) else { return Ok(()) };
        self.first_converged = self.first_converged.or(mounting.converged.then_some(self.elapsed));
        let Mounting { body_from_sensor: q, sigma, quality, converged, stale, sign_is_guess, .. } = mounting;
        let [converged, stale, guess] = [converged, stale, sign_is_guess].map(f64::from);
        let row = [q.w, q.i, q.j, q.k, sigma.x, sigma.y, sigma.z, quality, converged, stale, guess];
        self.table.as_mut().map_or(Ok(()), |table| table.row(stamp, &row))
    }

    /// Ends the table and describes the final `mounting`. Text to paste is only given for one that has converged.
    pub fn finish(mut self, mounting: Option<&Mounting>, outcome: &mut Outcome) -> Result<(), Error> {
        self.table.take().map_or(Ok(()), Table::finish)?;
        let Some(mounting) = mounting else { return Ok(()) };
        let (rotation, angles) = (mounting.body_from_sensor, roll_pitch_yaw(&mounting.body_from_sensor));
        outcome.set_vector("forward", &mounting.forward());
        outcome.set_vector("left", &mounting.left());
        outcome.set_vector("up", &mounting.up());
        outcome.set("quaternion_wxyz", json!([rotation.w, rotation.i, rotation.j, rotation.k]));
        outcome.set("quality", mounting.quality);
        outcome.set("uncertainty_deg", mounting.uncertainty().to_degrees());
        outcome.set_vector("sigma_deg", &mounting.sigma.map(f64::to_degrees));
        outcome.set("stale", mounting.stale);
        outcome.set("sign_is_guess", mounting.sign_is_guess);
        if let Some(seconds) = self.first_converged {
            outcome.set("converged_after_s", seconds);
        }
        if mounting.converged {
            let ([roll, pitch, yaw], within) = (angles.map(f64::to_degrees), mounting.uncertainty().to_degrees());
            outcome
                .findings
                .push(format!("roll {roll:.1}°, pitch {pitch:.1}°, yaw {yaw:.1}° in base_link, ± {within:.1}°"));
            outcome.mounting = Some(rotation);
            outcome.figures.push(axes_figure("The sensor's axes from above", ["right", "forward"], mounting, |axis| {
                [-axis.y, axis.x]
            }));
            outcome.figures.push(axes_figure(
                "The sensor's axes from the right",
                ["forward", "up"],
                mounting,
                |axis| [axis.x, axis.z],
            ));
        }
        outcome.figures.push(self.convergence_figure(mounting));
        Ok(())
    }

    fn convergence_figure(&self, last: &Mounting) -> Figure {
        let line = |angle: &dyn Fn(&Mounting) -> f64| {
            let degrees = |mounting: &Mounting| angle(mounting).to_degrees().min(TOP_OF_FIGURE);
            Layer::Line(self.history.points(|(time, mounting)| [*time, mounting.as_ref().map_or(f64::NAN, degrees)]))
        };
        Figure::over_time("Convergence of the live mounting", &format!("degrees (cut off at {TOP_OF_FIGURE})"))
            .with("uncertainty", line(&Mounting::uncertainty))
            .with("distance from the final answer", line(&|mounting| mounting.angle_to(last)))
    }
}

fn axes_figure(title: &str, labels: [&str; 2], mounting: &Mounting, view: fn(Vector3<f64>) -> [f64; 2]) -> Figure {
    let circle = (0..=72).map(|step| f64::from(5 * step).to_radians().sin_cos().into()).collect();
    let tips = [("x", 0), ("y", 1), ("z", 2)]
        .map(|(name, axis)| (name.to_owned(), view(mounting.body_from_sensor * Vector3::ith(axis, 1.0))));
    let arms = tips.iter().flat_map(|(_, tip)| [[0.0, 0.0], *tip, [f64::NAN; 2]]).collect();
    Figure::plane(title, labels[0], labels[1])
        .with("unit length", Layer::Line(circle))
        .with("sensor axes", Layer::Line(arms))
        .with("their tips", Layer::Places(tips.into()))
}
