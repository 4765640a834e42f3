//! The ways in which things move: cars, walkers, hands, robots, drones and animals.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use nalgebra::{UnitQuaternion, Vector3};

use super::Noise;
use super::motion::{Motion, Profile, derivative};
use crate::sample::STANDARD_GRAVITY;

/// How far a car's body leans on its springs, in radians per m/s².
const SUSPENSION: f64 = 0.003;

impl Motion {
    /// Lying still.
    pub fn rest(duration: f64, world_from_body: UnitQuaternion<f64>) -> Self {
        Self::from_path(duration, |_| Vector3::zeros(), move |_| world_from_body)
    }

    /// A multirotor that waits for three seconds, then sweeps `reach` metres either way about every `period`
    /// seconds, and slowly yaws.
    pub fn multirotor(duration: f64, reach: f64, period: f64, seed: u64) -> Self {
        let mut noise = Noise::new(seed, 105);
        let [x, y] = [0; 2].map(|_| (TAU / period * noise.uniform(0.7, 1.3), noise.uniform(0.0, TAU)));
        let path = move |time: f64| {
            let sweep = |(rate, phase): (f64, f64)| reach * (rate * under_way(time) + phase).sin();
            Vector3::new(sweep(x), sweep(y), 0.5 * (0.4 * under_way(time)).sin())
        };
        Self::flying(duration, path, |time| (0.1 * under_way(time)).sin())
    }

    /// A multirotor that hovers for three seconds, then roams a room of 12 m by 10 m between 0.6 m and 3 m up, and yaws
    /// whatever its course.
    pub fn flight(duration: f64, seed: u64) -> Self {
        let mut noise = Noise::new(seed, 106);
        let mut wave = |size: f64, period: f64| {
            let (rate, phase) = (TAU / period * noise.uniform(0.85, 1.15), noise.uniform(0.0, TAU));
            move |time: f64| size * (rate * under_way(time) + phase).sin()
        };
        let sweeps =
            [[wave(3.5, 17.0), wave(0.7, 5.5)], [wave(2.8, 11.0), wave(0.6, 4.3)], [wave(1.0, 7.5), wave(0.2, 3.4)]];
        let turns = [wave(3.0, 37.0), wave(0.6, 8.0)];
        let path =
            move |time: f64| Vector3::from(sweeps.map(|[slow, quick]| slow(time) + quick(time))) + 1.8 * Vector3::z();
        Self::flying(duration, path, move |time| turns[0](time) + turns[1](time))
    }

    /// A multirotor leans until its thrust meets its acceleration and the drag of its rotors.
    fn flying(
        duration: f64,
        path: impl Fn(f64) -> Vector3<f64> + Copy + Send + Sync + 'static,
        yaw: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        /// The deceleration by rotor drag for each m/s, in 1/s.
        const DRAG: f64 = 0.3;
        Self::from_path(duration, path, move |time| {
            let velocity = |time| derivative(&path, time);
            let thrust = derivative(&velocity, time) + DRAG * velocity(time) + STANDARD_GRAVITY * Vector3::z();
            let lean = UnitQuaternion::rotation_between(&Vector3::z(), &thrust).unwrap_or_default();
            lean * UnitQuaternion::from_euler_angles(0.0, 0.0, yaw(time))
        })
    }

    /// A sprung vehicle that does not slip. Speed is negative in reverse; grade is radians uphill.
    pub fn drive(duration: f64, speed: Profile, yaw: Profile, grade: Profile) -> Self {
        let (course, slope, pace) = (yaw.clone(), grade.clone(), speed.clone());
        let velocity = move |time| {
            UnitQuaternion::from_euler_angles(0.0, -slope.at(time), course.at(time)) * Vector3::x() * pace.at(time)
        };
        Self::from_velocity(duration, velocity, move |time| {
            let roll = SUSPENSION * speed.at(time) * yaw.rate(time);
            let pitch = -grade.at(time) - SUSPENSION * speed.rate(time);
            UnitQuaternion::from_euler_angles(roll, pitch, yaw.at(time))
        })
    }

    /// A car in a hilly town: it waits, then speeds up, brakes, turns and now and then stops.
    pub fn car(duration: f64, seed: u64) -> Self {
        let mut noise = Noise::new(seed, 100);
        let (mut time, mut course, mut slope) = (5.0, noise.uniform(-PI, PI), 0.0);
        let (mut speed, mut yaw, mut grade) = (vec![(time, 0.0)], vec![(time, course)], vec![(time, slope)]);
        for block in 1.. {
            let (cruise, corner) = (noise.uniform(10.0, 16.0), noise.uniform(4.0, 6.0));
            time += noise.uniform(7.0, 10.0);
            speed.push((time, cruise));
            time += noise.uniform(3.0, 10.0);
            speed.push((time, cruise));
            time += noise.uniform(6.0, 8.0);
            slope = noise.uniform(-0.03, 0.03) - 0.5 * slope;
            grade.push((time, slope));
            if block % 3 == 0 {
                speed.extend([(time + 2.0, 0.0), (time + 8.0, 0.0)]);
                time += 12.0;
            }
            speed.push((time, corner));
            yaw.push((time, course));
            grade.push((time + 0.1, slope));
            let side = if noise.uniform(0.0, 1.0) < 0.65 { 1.0 } else { -1.0 };
            course += side * FRAC_PI_2 * noise.uniform(0.7, 1.2);
            time += noise.uniform(5.0, 7.0);
            speed.push((time, corner));
            yaw.push((time, course));
            if time > duration {
                break;
            }
        }
        Self::drive(duration, Profile::new(speed), Profile::new(yaw), Profile::new(grade))
    }

    /// A person's trunk at `step_hz`. Where `effort` is 1 they walk at 1.3 m/s, and at 0 they stand.
    pub fn walk(duration: f64, step_hz: f64, effort: Profile, yaw: Profile) -> Self {
        let step = TAU * step_hz;
        let (course, pace) = (yaw.clone(), effort.clone());
        let velocity = move |time: f64| {
            // As in an inverted pendulum, the trunk is slowest where it is highest.
            let phase = step * time;
            let forward = 1.3 - 1.4 / step * phase.cos();
            let sideways = 0.9 / (step / 2.0) * (phase / 2.0).sin();
            let upward = -2.0 / step * phase.sin() - 0.25 / step * (2.0 * phase + 1.0).sin();
            UnitQuaternion::from_euler_angles(0.0, 0.0, course.at(time))
                * Vector3::new(forward, sideways, upward)
                * pace.at(time)
        };
        Self::from_velocity(duration, velocity, move |time| {
            let (phase, size) = (step * time, 0.02 * effort.at(time));
            let twist = 2.0 * size * (phase / 2.0).cos();
            UnitQuaternion::from_euler_angles(size * (phase / 2.0).sin(), size * phase.sin(), yaw.at(time) + twist)
        })
    }

    /// A person who stands for a moment, then strolls round corners.
    pub fn walker(duration: f64, step_hz: f64, seed: u64) -> Self {
        let mut noise = Noise::new(seed, 101);
        let mut yaw = vec![(0.0, noise.uniform(-PI, PI))];
        while let Some(&(time, course)) = yaw.last().filter(|(time, _)| *time < duration) {
            let corner = time + noise.uniform(8.0, 14.0);
            yaw.extend([(corner, course), (corner + 3.0, course + noise.uniform(0.8, 1.9))]);
        }
        Self::walk(duration, step_hz, Profile::new([(3.0, 0.0), (5.0, 1.0)]), Profile::new(yaw))
    }

    /// A device that is picked up after three seconds and turned every way by hand.
    pub fn tumble(duration: f64, seed: u64) -> Self {
        let mut noise = Noise::new(seed, 102);
        let phases: [f64; 6] = std::array::from_fn(|_| noise.uniform(0.0, TAU));
        let lift = Profile::new([(3.0, 0.0), (9.0, 1.0)]);
        let wave = move |index: usize, rate: f64, time: f64| lift.at(time) * (rate * time + phases[index]).sin();
        let sway = wave.clone();
        Self::from_path(
            duration,
            move |time| 0.12 * Vector3::new(sway(0, 2.1, time), sway(1, 2.9, time), sway(2, 1.7, time)),
            move |time| {
                UnitQuaternion::from_euler_angles(
                    3.0 * wave(3, 0.53, time),
                    1.5 * wave(4, 0.79, time),
                    3.2 * wave(5, 0.31, time),
                )
            },
        )
    }

    /// A ground robot that sets off after four seconds and weaves through a yard of 30 m by 20 m.
    pub fn robot(duration: f64, seed: u64) -> Self {
        let phase = Noise::new(seed, 103).uniform(0.0, TAU);
        let course = move |angle: f64| {
            let radius = 1.0 + 0.35 * (2.5 * angle + phase).sin();
            Vector3::new(11.0 * radius * angle.cos(), 7.5 * radius * angle.sin(), 0.0)
        };
        let progress = |time: f64| {
            let driven = (time - 4.0).max(0.0);
            let eased = driven - 3.0 * (driven / 3.0).tanh();
            0.16 * (eased + 0.4 / 0.7 * (0.7 * eased).sin())
        };
        Self::from_path(
            duration,
            move |time| course(progress(time)),
            move |time| facing(derivative(&course, progress(time))),
        )
    }

    /// A ground robot that loops about a forecourt for a minute, drives east through a door at the origin, and loops
    /// about a hall of 40 m by 24 m for another.
    pub fn into_hall(seed: u64) -> Self {
        /// Seconds from one corner to the next.
        const LEG: f64 = 6.0;
        #[rustfmt::skip]
        const CORNERS: [[f64; 2]; 23] = [
            [-44.0, -16.0], [-42.0, -4.0], [-36.0, 10.0], [-24.0, 15.0], [-13.0, 6.0], [-15.0, -9.0], [-28.0, -14.0],
            [-35.0, -3.0], [-26.0, 6.0], [-17.0, 2.0], [-8.0, 0.0], [0.0, 0.0], [7.0, 0.0], [15.0, 8.0], [27.0, 9.0],
            [36.0, 2.0], [30.0, -9.0], [19.0, -7.0], [17.0, 3.0], [27.0, 5.0], [28.0, -4.0], [16.0, -9.0], [7.0, -6.0],
        ];
        let mut noise = Noise::new(seed, 107);
        let corners = CORNERS.map(|[x, y]| {
            let leeway = if y == 0.0 { 0.0 } else { 1.5 };
            Vector3::new(x + noise.uniform(-leeway, leeway), y + noise.uniform(-leeway, leeway), 0.0)
        });
        // A cubic B-spline rounds the corners.
        let course = move |legs: f64| {
            let first = (legs as usize).min(corners.len() - 4);
            let (on, left) = (legs - first as f64, 1.0 + first as f64 - legs);
            let inner = |share: f64| 4.0 - 6.0 * share.powi(2) + 3.0 * share.powi(3);
            let weights = [left.powi(3), inner(on), inner(left), on.powi(3)];
            corners[first..].iter().zip(weights).map(|(corner, weight)| corner * weight / 6.0).sum::<Vector3<f64>>()
        };
        let path = move |time| course(under_way(time) / LEG);
        Self::from_path(120.0, path, move |time| facing(derivative(&course, under_way(time) / LEG)))
    }

    /// A heavy animal that runs in wide curves through a room, for 20 s.
    pub fn cat() -> Self {
        Self::animal(|time| {
            let (angle, radius) = (0.36 * time, 5.5 + 2.0 * (0.27 * time + 0.6).sin());
            Vector3::new(1.2 * radius * angle.cos(), radius * angle.sin(), 0.0)
        })
    }

    /// A light animal that darts from side to side on its way round the same room, for 20 s.
    pub fn mouse() -> Self {
        Self::animal(|time| {
            let (angle, radius) = (0.36 * time + 0.5, 5.0 + 1.8 * (1.15 * time).sin());
            Vector3::new(1.2 * radius * angle.cos(), radius * angle.sin(), 0.0)
        })
    }

    fn animal(path: fn(f64) -> Vector3<f64>) -> Self {
        Self::from_path(20.0, path, move |time| facing(derivative(&path, time)))
    }
}

/// The seconds of travel of what waits for three, and then eases up to speed.
fn under_way(time: f64) -> f64 {
    (time - 3.0).max(0.0) - 3.0 * ((time - 3.0).max(0.0) / 3.0).tanh()
}

fn facing(direction: Vector3<f64>) -> UnitQuaternion<f64> {
    UnitQuaternion::from_euler_angles(0.0, 0.0, direction.y.atan2(direction.x))
}
