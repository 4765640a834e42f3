//! How an IMU joins the ranges, and how it is held against them.

use nalgebra::{Matrix3, Rotation3, UnitQuaternion, Vector3};

use super::aid::{Aid, Joining, Observable};
use super::alignment::{Alignment, Felt, about_z, sway};
use crate::math::robust::quantile;
use crate::range_slam::config::Kernel;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::factors::{Factor, GyroTurn, SpecificForce, TurnWalk, YawPrior, inflation};
use crate::range_slam::measurements::{Log, Step};
use crate::range_slam::model::{AidNoise, Carried, Fit, Gauge, Key, Path, Problem, Shape, Similarity, blend};
use crate::sample::STANDARD_GRAVITY;

/// Standard deviations before any data: a cheap gyro's bias in rad/s, and its accelerometer's in m/s².
const BIASES: (f64, f64) = (0.03, 0.3);
/// Of a tag's lever arm in metres, and of the ranges' delay in seconds.
pub(super) const LEVER_ARM: f64 = 0.3;
const DELAY: f64 = 0.2;
/// Delays are looked for up to this many seconds either way.
const LONGEST_DELAY: f64 = 0.6;
/// The least and the most seconds between knots.
const SPACINGS: (f64, f64) = (0.05, 0.2);
/// The evidence that decides a yaw, a handedness or which way is up: odds of 3000 to 1.
const DECISIVE: f64 = 16.0;
/// An IMU on the tag's body agrees with a path that sways by so many range errors at least this well, and tells
/// its handedness.
const AGREES: (f64, f64) = (2.5, 0.5);
/// A sound IMU has no more than this many times the usual bias, and this many times the typical noise.
const WORST: (f64, f64) = (6.0, 15.0);
/// The cosine of the tilt up to which a map that is known beforehand is taken for upright.
const LEVEL: f64 = 0.9;

#[derive(Debug)]
pub(crate) struct ImuAid;

impl Aid for ImuAid {
    fn observable(&self, _: &Fit) -> Observable {
        Observable { vertical: true, acceleration: true, ..Observable::default() }
    }

    fn has_joined(&self, fit: &Fit) -> bool {
        fit.is_inertial()
    }

    fn unknowns(&self, problem: &Problem, fit @ Fit { map, .. }: &Fit) -> Vec<(Key, f64)> {
        // The antenna's pattern turns with the body too, and would pass for a lever arm.
        let sigma = (LEVER_ARM / inflation(problem, fit).sqrt()).max(LEVER_ARM / 3.0);
        let arm = problem.log.tags.lever_arm(map.first_tag).is_none().then_some((Key::tag(map.first_tag), sigma));
        let tilted = (map.spatial && !map.upright).then_some((Key::GRAVITY, 2.0 * STANDARD_GRAVITY));
        let vectors =
            [(Key::GYRO_BIAS, BIASES.0), (Key::ACCELEROMETER_BIAS, BIASES.1)].into_iter().chain(arm).chain(tilted);
        vectors.flat_map(|(keys, sigma)| keys.map(|key| (key, sigma))).chain([(Key::RANGE_DELAY, DELAY)]).collect()
    }

    fn noises(&self) -> &'static [AidNoise] {
        &[AidNoise::Accelerometer, AidNoise::Gyro]
    }

    fn measured_until(&self, log: &Log) -> Option<f64> {
        log.inertial.steps.last().map(|step| step.times.1)
    }

    fn factors<'a>(&self, log: &'a Log, Fit { path, .. }: &Fit, segment: usize) -> Vec<Box<dyn Factor + 'a>> {
        let mut factors = Vec::<Box<dyn Factor>>::new();
        let mean = log.inertial.mean(path.knot(segment), path.spacing);
        let unmeasured =
            [(segment == 0, 1), (mean.is_none(), segment + 2), (segment + 1 == path.segments(), segment + 3)];
        for axis in 0..3 {
            factors.extend(mean.map(|mean| Box::new(GyroTurn { segment, mean, axis }) as _));
            factors
                .extend(unmeasured.iter().filter(|it| it.0).map(|&(_, point)| Box::new(TurnWalk { point, axis }) as _));
        }
        if let Some(force) = SpecificForce::new(&log.inertial, path, segment) {
            factors.extend((0..3).map(|axis| Box::new(force.along(axis)) as _));
        }
        factors
    }

    fn priors(&self, problem: &Problem, fit: &Fit) -> Vec<Box<dyn Factor>> {
        let carried = problem.carried.iter().filter(|_| problem.prior.is_some()).find_map(|carried| match carried {
            Carried::Turn(turn, sigma) => Some(YawPrior { point: fit.path.segments() - 1, turn: *turn, sigma: *sigma }),
            Carried::Curve(..) => None,
        });
        carried.into_iter().map(|prior| Box::new(prior) as _).collect()
    }

    fn is_interrupted(&self, log: &Log, path: &Path, segment: usize, skipped: bool) -> bool {
        skipped || log.inertial.mean(path.knot(segment), path.spacing).is_none()
    }

    /// It may have come loose, so what it felt before no longer speaks for it.
    fn overrule(&self, log: &mut Log) -> Option<Diagnosis> {
        log.inertial.steps.clear();
        Some(Diagnosis::Imu)
    }

    fn join(&self, problem: &Problem, fit: &mut Fit) -> Joining {
        if fit.is_inertial() {
            return Joining::Joined;
        }
        join(problem, fit, DECISIVE)
    }

    fn check(&self, _: &Problem, Fit { map, hyper, .. }: &Fit) -> Option<Diagnosis> {
        let biases = [(Key::GYRO_BIAS, BIASES.0), (Key::ACCELEROMETER_BIAS, BIASES.1)];
        let biased = biases.iter().any(|(keys, usual)| map.vector(*keys).norm() > WORST.0 * usual);
        let noisy = |noise: &AidNoise| hyper.aid_noise[*noise as usize] > WORST.1 * AidNoise::TYPICAL[*noise as usize];
        (biased || self.noises().iter().any(noisy)).then_some(Diagnosis::Imu)
    }

    fn is_blamed_by(&self, fault: &Diagnosis) -> bool {
        matches!(fault, Diagnosis::Imu | Diagnosis::ImuMirrored)
    }
}

/// For a fit that will compete with its own image upside down.
pub(crate) fn join_either_way_up(problem: &Problem, fit: &mut Fit) -> Joining {
    join(problem, fit, f64::MIN)
}

/// Up must be told from down by this much `evidence`.
fn join(problem: &Problem, fit: &mut Fit, evidence: f64) -> Joining {
    if problem.log.inertial.since(problem.span.0).is_empty() {
        return Joining::Waiting;
    }
    let mut joined = Fit { path: fit.path.respaced(problem.span, spacing(problem)), ..fit.clone() };
    let joining = orient(problem, &mut joined, evidence);
    if joining == Joining::Joined {
        // A smooth kernel cannot be resolved on these knots, and would only bend the lever arm.
        joined.hyper.kernel = if problem.config.kernel == Kernel::Auto { Kernel::Matern32 } else { fit.hyper.kernel };
        let (tag, map) = (joined.map.first_tag, &mut joined.map);
        problem.log.tags.lever_arm(tag).iter().for_each(|arm| map.set_vector(Key::tag(tag), arm));
        *fit = joined;
    }
    joining
}

/// The spline cuts a corner by `acceleration · spacing² / 6`. That is kept to a fifth of a range's error.
fn spacing(problem: &Problem) -> f64 {
    let steps = problem.log.inertial.since(problem.span.0);
    let pushes = steps.chunks(16).zip(steps.chunks(16).skip(3)).map(|(a, b)| {
        let mean = |steps: &[Step]| steps.iter().map(|step| step.force).sum::<Vector3<f64>>() / steps.len() as f64;
        (mean(a) - mean(b)).norm()
    });
    let wanted = (1.2 * problem.snapshots.noise / quantile(pushes.collect(), 0.75).max(1e-3)).sqrt();
    problem.spacing(wanted.clamp(SPACINGS.0, SPACINGS.1))
}

/// Roughly how many metres the IMU rises and falls.
pub(crate) fn climb(problem: &Problem, path: &Path) -> f64 {
    let path = Path::over(problem.span, SPACINGS.1, |time| path.at(time));
    Felt::new(&problem.log.inertial, &path, Vector3::zeros()).map_or(0.0, |felt| felt.climb())
}

/// A frame for the path, with what speaks for it.
struct Candidate {
    frame: Matrix3<f64>,
    alignment: Alignment,
}

struct Search<'a> {
    felt: &'a Felt,
    accelerations: Vec<Vector3<f64>>,
}

impl Search<'_> {
    fn at(&self, frame: Matrix3<f64>) -> Candidate {
        Candidate { alignment: self.felt.align(&self.accelerations, &frame), frame }
    }

    /// The best frame of all, and the evidence for it over its mirror images in a vertical and in the level plane.
    fn blind(&self, fit: &Fit) -> (Candidate, [f64; 2]) {
        let beacons = Shape::of(fit.map.beacons().map(|beacon| fit.map.place(beacon)), fit.map.spatial);
        let path = Shape::of(fit.path.points.iter().copied(), fit.map.spatial);
        let ups = [path.normal(), path.axes[1].0, path.axes[0].0, beacons.normal()];
        let levelled = |up| Rotation3::rotation_between(up, &Vector3::z()).unwrap_or_default().into_inner();
        let frames: Vec<_> =
            if fit.map.spatial { ups.iter().map(levelled).collect() } else { vec![Matrix3::identity()] };
        let refined = |mut candidate: Candidate| {
            for _ in 0..2 * usize::from(fit.map.spatial) {
                candidate = self.at(self.felt.best_frame(&self.accelerations, &candidate.alignment));
            }
            candidate
        };
        let best =
            best(frames.iter().flat_map(|frame| [*frame, mirror(1) * frame]).map(|frame| refined(self.at(frame))));
        let over = |axis| best.alignment.evidence() - self.at(mirror(axis) * best.frame).alignment.evidence();
        let margins = [over(1), if fit.map.spatial { over(2) } else { f64::INFINITY }];
        (best, margins)
    }
}

fn mirror(axis: usize) -> Matrix3<f64> {
    Similarity::mirror(&Vector3::zeros(), &Vector3::ith(axis, 1.0)).turn
}

fn best(candidates: impl Iterator<Item = Candidate>) -> Candidate {
    let best = candidates.max_by(|a, b| a.alignment.evidence().total_cmp(&b.alignment.evidence()));
    best.expect("there is always a frame to try")
}

/// Turns the fit upright where its frame is free, and gives it its turns, the gyro's bias and the ranges' delay.
fn orient(problem: &Problem, fit: &mut Fit, upward: f64) -> Joining {
    let Some(felt) = Felt::new(&problem.log.inertial, &fit.path, fit.map.vector(Key::GYRO_BIAS)) else {
        return Joining::Waiting;
    };
    let search = |delay: f64| Search { felt: &felt, accelerations: felt.of_path(&fit.path, delay) };
    let mut delay = fit.map[Key::RANGE_DELAY];
    let rough = search(delay).blind(fit).0;
    if rough.alignment.level.evidence() > DECISIVE {
        let steps = (LONGEST_DELAY / DELAY * 2.0) as i32;
        let evidence = |delay: f64| search(delay).at(rough.frame).alignment.evidence() - (delay / DELAY).powi(2);
        let trials = (-steps..=steps).map(|step| f64::from(step) * DELAY / 2.0).map(|delay| (delay, evidence(delay)));
        delay = trials.fold((delay, evidence(delay)), |best, trial| if trial.1 > best.1 { trial } else { best }).0;
    }
    let search = search(delay);
    let (blind, margins) = search.blind(fit);
    let noise = problem.reading_noise(fit);
    let (level, fixed) = (blind.alignment.level, problem.fixed(&fit.map));
    let lively = sway(&fit.path) > AGREES.0 * noise && level.samples > 2.0 * DECISIVE;
    let curved = Shape::of(fit.path.points.iter().copied(), fit.map.spatial).axes[1].1 > 4.0 * AGREES.0 * noise;
    if lively && (level.correlation < AGREES.1 || (curved && margins[0] < DECISIVE)) {
        return Joining::SetAside(Diagnosis::Imu);
    }
    let decided = level.correlation > AGREES.1 && level.evidence() > DECISIVE;
    let carried = problem.carried.iter().find_map(|carried| match carried {
        Carried::Turn(turn, _) if problem.prior.is_some() => Some(*turn),
        _ => None,
    });

    let mut tilt = UnitQuaternion::identity();
    let chosen = if !decided && carried.is_none() {
        return Joining::Waiting;
    } else if problem.prior.is_none() && fixed.len() < fit.map.axes() {
        if margins[0] < DECISIVE || margins[1] < upward {
            return Joining::Waiting;
        }
        let pairs: Vec<_> = fixed.iter().map(|place| (blind.frame * place, *place)).collect();
        let back = Similarity::between(&pairs, Gauge::Yaw, false);
        problem.transform_free(fit, &Similarity { turn: back.turn * blind.frame, ..back });
        (fit.map.upright, tilt) = (true, about_z(back.yaw()));
        blind
    } else {
        // Beacons that are known beforehand leave open at most a mirror image in their own line or plane.
        let shape = Shape::of(fixed.iter().copied(), fit.map.spatial);
        let image = (problem.prior.is_none() && shape.thickness() < noise).then(|| shape.mirror());
        let ours = best([Matrix3::identity()].into_iter().chain(image.map(|image| image.turn)).map(|it| search.at(it)));
        let beaten = blind.alignment.evidence() > ours.alignment.evidence() + DECISIVE;
        if beaten && blind.frame.determinant() < 0.0 && margins.iter().all(|margin| *margin > DECISIVE) {
            return Joining::SetAside(Diagnosis::ImuMirrored);
        } else if beaten && blind.frame.m33 < LEVEL && blind.frame.determinant() > 0.0 {
            tilt = Rotation3::from_matrix_unchecked(blind.frame.transpose()).into();
            fit.map.upright = false;
            fit.map.set_vector(Key::GRAVITY, &((tilt * Vector3::z() - Vector3::z()) * STANDARD_GRAVITY));
            blind
        } else {
            let trusted = fit.map.upright || problem.anchors_heard() >= fit.map.axes() || carried.is_some();
            let agrees = ours.alignment.level.evidence() > DECISIVE || carried.is_some();
            let confirmed = blind.frame.determinant() > 0.0 && margins.iter().all(|margin| *margin > DECISIVE);
            if !(agrees && (trusted || confirmed)) {
                return Joining::Waiting;
            }
            image.filter(|image| image.turn == ours.frame).iter().for_each(|image| problem.transform_free(fit, image));
            fit.map.upright |= !fit.map.spatial || problem.anchors_heard() >= 3;
            ours
        }
    };
    let mut path = Path::over(problem.span, fit.path.spacing, |time| {
        let (first, weights, _) = fit.path.basis(time + delay);
        blend(&fit.path.points[first..], weights)
    });
    path.turns = felt.turns(&if decided { chosen.alignment } else { chosen.alignment.steady() });
    if let Some((carried, last)) = carried.filter(|_| !decided).zip(path.turns.last()) {
        tilt = carried * last.inverse();
    }
    path.turns.iter_mut().for_each(|turn| *turn = tilt * *turn);
    fit.path = path;
    fit.map[Key::RANGE_DELAY] = delay;
    if problem.prior.is_none_or(|prior| prior.covariance_of(Key::GYRO_BIAS[0], Key::GYRO_BIAS[0]) == 0.0) {
        fit.map.set_vector(Key::GYRO_BIAS, &felt.gyro_bias);
    }
    Joining::Joined
}
