//! Chooses kernel, width, amplitude and noise by the marginal likelihood of the ranges.

mod evidence;
mod multipath;

use self::evidence::{Evidence, Parameter};
pub(crate) use self::multipath::{
    allow_for_persistence, along_path, dilution_along, lasting_error, persistence, widened,
};

use super::config::{Config, Kernel};
use super::model::{DECISIVE, Fit, Hyperparameters, Key, Problem, Shape, order, set_width, widest};
use crate::math::robust::scatter;

/// The spectral density of acceleration, in m²/s³, of a ground robot, a runner and a drone.
const AGILITIES: [f64; 3] = [0.1, 1.0, 10.0];

/// A loose first guess: the kernel whose spread and speed are those of the unsmoothed path.
pub(crate) fn first_guess(problem: &Problem, fit: &Fit) -> Hyperparameters {
    let residuals = problem.readings.iter().filter_map(|reading| Some(fit.residual(reading)? * reading.weight()));
    // The start has spent some of the errors on its own positions.
    let noise = (1.5 * scatter(residuals)).max(problem.least_noise());
    let points = &fit.path.points;
    let amplitude = Shape::of(points.iter().copied(), fit.map.spatial).length().max(noise);
    let squares: f64 = points.windows(2).map(|pair| (pair[1] - pair[0]).norm_squared()).sum();
    let step = (squares / (points.len() * fit.map.axes()) as f64).sqrt();
    let width = (3f64.sqrt() * amplitude / step).clamp(2.0, widest(problem.config.kernel)) * fit.path.spacing;
    Hyperparameters { kernel: Kernel::Matern32, width, amplitude, noise, ..fit.hyper }.overridden_by(problem.config)
}

fn parameters(config: &Config, fit: &Fit, evidence: &Evidence) -> Vec<Parameter> {
    let (aided, free) = (fit.shows.joins_places(), config.regularisation.is_none());
    // The likelihood takes errors for independent, so it cannot measure those that persist.
    let noise = (config.range_noise.is_none() && fit.hyper.persistence == 1.0).then_some(Parameter::Noise);
    let of_aids = evidence.noises.iter().copied().map(Parameter::Aid);
    let kernel = [
        free.then_some(Parameter::Amplitude),
        set_width(config).is_none().then_some(Parameter::Width),
        (free && fit.path.level_share() < 1.0).then_some(Parameter::Vertical),
    ];
    // The kernel stays as the ranges alone chose it, for the times when an aid is late or missing.
    noise.into_iter().chain(of_aids).chain(kernel.into_iter().flatten().filter(|_| !aided)).collect()
}

/// Tunes the hyperparameters, among all kernels if `any_kernel`, and returns the path's degrees of freedom.
pub(crate) fn tune(problem: &Problem, fit: &mut Fit, held: &[Key], any_kernel: bool) -> f64 {
    let mut evidence = Evidence::new(problem, fit, held, order(fit.hyper.kernel));
    let mut parameters = parameters(problem.config, fit, &evidence);
    let (mut best, mut least) = evidence.search(fit.hyper, &parameters);
    // An aid that feels the acceleration chooses the knots itself.
    let freedom = if fit.shows.acceleration { f64::MAX } else { evidence.freedom(&best) };
    if any_kernel && problem.config.kernel == Kernel::Auto {
        parameters.retain(|parameter| *parameter != Parameter::Noise);
        // From rough to smooth, for as long as that helps. Each is narrower than the last for the same motion.
        for (kernel, narrowing) in [(Kernel::Matern52, 0.5), (Kernel::Gaussian, 0.5)] {
            if set_width(problem.config).is_some_and(|width| width > widest(kernel) * fit.path.spacing) {
                break;
            }
            if order(kernel) != evidence.order {
                evidence = Evidence::new(problem, fit, held, order(kernel));
            }
            let amplitude = best.amplitude.min(Shape::of(fit.path.points.iter().copied(), fit.map.spatial).length());
            let width = best.width * narrowing * (amplitude / best.amplitude).powf(0.5);
            let start = evidence.varied(&Hyperparameters { kernel, width, amplitude, ..best }, Parameter::Width, 0.0);
            let (hyper, cost) = evidence.search(start, &parameters);
            if cost >= least {
                break;
            }
            (best, least) = (hyper, cost);
        }
    }
    fit.hyper = best;
    freedom
}

/// A kernel for any path through the map, whose acceleration has the spectral density `agility`.
/// That of the Matérn 3/2 kernel is `4 amplitude² (√3 / width)³`.
fn roaming(problem: &Problem, fit: &Fit, like: Hyperparameters, agility: f64) -> Hyperparameters {
    let width = 3f64.sqrt() * (4.0 * problem.typical_range.powi(2) / agility).cbrt();
    let narrowing = (widest(problem.config.kernel) * fit.path.spacing / width).min(1.0);
    let (width, amplitude) = (width * narrowing, problem.typical_range * narrowing.powf(1.5));
    Hyperparameters { kernel: Kernel::Matern32, width, amplitude, vertical: 1.0, ..like }.overridden_by(problem.config)
}

/// Keeps the `mapped` hyperparameters, unless the ranges, too few to tune on, clearly call for a more agile kernel.
pub(crate) fn keep_or_loosen(problem: &Problem, fit: &mut Fit, held: &[Key], mapped: Hyperparameters) {
    let others = AGILITIES.map(|agility| roaming(problem, fit, mapped, agility));
    let evidence = Evidence::new(problem, fit, held, order(others[0].kernel).max(order(mapped.kernel)));
    let costs = others.into_iter().filter(|_| fit.has_moved()).map(|hyper| (hyper, evidence.of(&hyper) + DECISIVE));
    let best = costs.fold((mapped, evidence.of(&mapped)), |best, other| if other.1 < best.1 { other } else { best });
    fit.hyper = best.0;
}

/// What to go on with. A rest says nothing about the motion to come, so that gets a ground robot's kernel.
pub(crate) fn ready_to_move(problem: &Problem, fit: &Fit) -> Hyperparameters {
    if problem.prior.is_some() || fit.has_moved() { fit.hyper } else { roaming(problem, fit, fit.hyper, AGILITIES[0]) }
}
