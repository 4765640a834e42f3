//! Chooses kernel, width, amplitude and noise by the marginal likelihood of the ranges.

mod evidence;

use self::evidence::{Evidence, Knob};
use super::batch::Given;
use super::fit::Fit;
use super::frame::Shape;
use super::kernel::{Model, order, set_width, widest};
use super::measurement::REJECTED;
use super::solver::scatter;
use super::{Config, Kernel};

/// The least noise that is believed, as a share of the typical range, so that exact ranges divide by no zero.
pub(super) const LEAST_NOISE: f64 = 1e-4;
/// Below this many readings, the uncertainty of the beacons matters to the choice.
pub(super) const FEW_READINGS: usize = 400;
/// The spectral density of acceleration, in m²/s³, of a ground robot, a runner and a drone.
const AGILITIES: [f64; 3] = [0.1, 1.0, 10.0];
/// The most ranges in a row that may count as one.
const MOST_PERSISTENCE: f64 = 30.0;

/// A loose first model: the kernel whose spread and speed are those of the unsmoothed path.
pub(super) fn first_model(given: &Given, fit: &Fit) -> Model {
    let residuals = given.readings.iter().filter_map(|reading| Some(fit.residual(reading)? * reading.count.sqrt()));
    // The start has spent some of the errors on its own positions.
    let noise = (1.5 * scatter(residuals)).max(LEAST_NOISE * given.reach);
    let points = &fit.path.points;
    let amplitude = Shape::of(points.iter().copied(), fit.site.spatial).length().max(noise);
    let squares: f64 = points.windows(2).map(|pair| (pair[1] - pair[0]).norm_squared()).sum();
    let stride = (squares / (points.len() * fit.site.axes()) as f64).sqrt();
    let width = (3f64.sqrt() * amplitude / stride).clamp(2.0, widest(given.config.kernel)) * fit.path.spacing;
    Model { kernel: Kernel::Matern32, width, amplitude, noise, ..fit.model }.obeying(given.config)
}

fn knobs(config: &Config, fit: &Fit) -> Vec<Knob> {
    let (odometry, free) = (!fit.path.turns.is_empty(), config.regularisation.is_none());
    [
        // The likelihood takes errors for independent, so it cannot measure those that persist.
        (Knob::Noise, config.range_noise.is_none() && fit.model.persistence == 1.0),
        (Knob::Odometry(0), odometry),
        (Knob::Odometry(1), odometry),
        (Knob::Odometry(2), odometry),
        // The kernel stays as the ranges alone chose it, for the times when odometry is late or missing.
        (Knob::Amplitude, free && !odometry),
        (Knob::Width, set_width(config).is_none() && !odometry),
        (Knob::Vertical, free && fit.site.spatial && !odometry),
    ]
    .into_iter()
    .filter_map(|(knob, wanted)| wanted.then_some(knob))
    .collect()
}

/// Tunes the model, among all kernels if `any_kernel`, and returns the path's degrees of freedom.
pub(super) fn tune(given: &Given, fit: &mut Fit, held: &[usize], any_kernel: bool) -> f64 {
    let mut knobs = knobs(given.config, fit);
    let mut evidence = Evidence::new(given, fit, held, order(fit.model.kernel));
    let (mut best, mut least) = evidence.search(fit.model, &knobs);
    let freedom = evidence.freedom(&best);
    if any_kernel && given.config.kernel == Kernel::Auto {
        knobs.retain(|knob| *knob != Knob::Noise);
        // From rough to smooth, for as long as that helps. Each is narrower than the last for the same motion.
        for (kernel, narrowing) in [(Kernel::Matern52, 0.5), (Kernel::Gaussian, 0.5)] {
            if set_width(given.config).is_some_and(|width| width > widest(kernel) * fit.path.spacing) {
                break;
            }
            if order(kernel) != evidence.order {
                evidence = Evidence::new(given, fit, held, order(kernel));
            }
            let amplitude = best.amplitude.min(Shape::of(fit.path.points.iter().copied(), fit.site.spatial).length());
            let width = best.width * narrowing * (amplitude / best.amplitude).powf(0.5);
            let start = evidence.turned(&Model { kernel, width, amplitude, ..best }, Knob::Width, 0.0);
            let (model, cost) = evidence.search(start, &knobs);
            if cost >= least {
                break;
            }
            (best, least) = (model, cost);
        }
    }
    fit.model = best;
    freedom
}

/// A kernel for any path through the site, whose acceleration has the spectral density `agility`.
/// That of the Matérn 3/2 kernel is `4 amplitude² (√3 / width)³`.
fn roaming(given: &Given, fit: &Fit, like: Model, agility: f64) -> Model {
    let width = 3f64.sqrt() * (4.0 * given.reach.powi(2) / agility).cbrt();
    let narrowing = (widest(given.config.kernel) * fit.path.spacing / width).min(1.0);
    let (width, amplitude) = (width * narrowing, given.reach * narrowing.powf(1.5));
    Model { kernel: Kernel::Matern32, width, amplitude, vertical: 1.0, ..like }.obeying(given.config)
}

/// Takes the `believed` model, unless the ranges, too few to tune on, clearly call for a more agile one.
pub(super) fn believe(given: &Given, fit: &mut Fit, held: &[usize], believed: Model) {
    /// In χ²: odds of 20 000 to 1.
    const CLEARLY: f64 = 20.0;
    let others = AGILITIES.map(|agility| roaming(given, fit, believed, agility));
    let evidence = Evidence::new(given, fit, held, order(others[0].kernel).max(order(believed.kernel)));
    let costs = others.into_iter().filter(|_| fit.has_moved()).map(|model| (model, evidence.of(&model) + CLEARLY));
    let best =
        costs.fold((believed, evidence.of(&believed)), |best, other| if other.1 < best.1 { other } else { best });
    fit.model = best.0;
}

/// The model to go on with. A rest says nothing about the motion to come, so that gets a ground robot's kernel.
pub(super) fn ready_to_move(given: &Given, fit: &Fit) -> Model {
    if given.belief.is_some() || fit.has_moved() { fit.model } else { roaming(given, fit, fit.model, AGILITIES[0]) }
}

/// The residuals that are not rejected, each as that of a single range, with its beacon.
fn errors<'a>(given: &Given<'a>, fit: &'a Fit) -> impl Iterator<Item = (usize, f64)> {
    let errors = given
        .readings
        .iter()
        .filter_map(|reading| Some((reading.beacon, fit.residual(reading)? * reading.count.sqrt())));
    errors.filter(|(_, error)| error.abs() < REJECTED * fit.model.noise)
}

/// How many ranges in a row share one error, from how far each repeats that of the one before to the same beacon.
pub(super) fn persistence(given: &Given, fit: &Fit) -> f64 {
    let mut last = vec![0.0; fit.site.placed.len()];
    let (mut products, mut squares, mut count) = (0.0, 0.0, 0.0_f64);
    for (beacon, error) in errors(given, fit) {
        products += error * std::mem::replace(&mut last[beacon], error);
        squares += error * error;
        count += 1.0;
    }
    let correlation = products / squares;
    if correlation > 3.0 / count.sqrt() {
        ((1.0 + correlation) / (1.0 - correlation).max(0.0)).min(MOST_PERSISTENCE)
    } else {
        1.0
    }
}

/// Multipath changes only as the tag moves, so at a high rate many ranges share one error. Taken for
/// independent, they would make the path follow that error, and every covariance too small.
pub(super) fn allow_for_persistence(given: &Given, fit: &mut Fit) {
    fit.model = Model { persistence: persistence(given, fit), ..fit.model }.obeying(given.config);
}
