//! The last seconds of acceleration, evenly sampled and filtered, and the sums taken over them.

use std::collections::VecDeque;
use std::f64::consts::{PI, SQRT_2, TAU};
use std::ops::Range;

use nalgebra::{Complex, Matrix3, Vector3};

/// Samples per second. A trot's fifth harmonic is below half of it.
pub(super) const RATE: f64 = 50.0;
/// The samples from one analysis to the next.
pub(super) const HOP: usize = 25;
/// The longest lag in samples: a little over the stride of the slowest gait.
pub(super) const LONGEST_LAG: usize = 210;
/// A lag is judged over two of its periods, and over at least so many hops.
const FEWEST_HOPS: usize = 5;
const MOST_HOPS: usize = (2 * LONGEST_LAG).div_ceil(HOP);
/// No lag is judged on fewer samples, nor on less than one period.
const FEWEST_SAMPLES: usize = 75;
/// The longest window and its lag, and the hops that pass before a bout is confirmed.
const KEPT: usize = MOST_HOPS * HOP + LONGEST_LAG + 6 * HOP;
/// Gravity and changes of posture lie below this, in hertz.
const POSTURE_HZ: f64 = 0.2;
/// Above this, in hertz, lie the impacts of the feet, whose timing varies too much for finding a period.
const IMPACT_HZ: f64 = 5.0;

/// A second-order Butterworth filter.
#[derive(Clone, Debug)]
struct Filter {
    feed: [f64; 3],
    back: [f64; 2],
    state: [Vector3<f64>; 2],
}

impl Filter {
    fn new(corner_hz: f64, numerator: fn(f64) -> [f64; 3]) -> Self {
        let k = (PI * corner_hz / RATE).tan();
        let scale = 1.0 + SQRT_2 * k + k * k;
        let back = [2.0 * (k * k - 1.0) / scale, (1.0 - SQRT_2 * k + k * k) / scale];
        Self { feed: numerator(k * k).map(|factor| factor / scale), back, state: Default::default() }
    }

    fn pass(&mut self, input: Vector3<f64>) -> Vector3<f64> {
        // Noise-free rest would decay into subnormal numbers, which are a hundred times slower.
        let output = (self.feed[0] * input + self.state[0]).map(|value| if value.abs() < 1e-30 { 0.0 } else { value });
        self.state[0] = self.feed[1] * input - self.back[0] * output + self.state[1];
        self.state[1] = self.feed[2] * input - self.back[1] * output;
        output
    }
}

/// An unbroken stretch of samples, of which the oldest are dropped.
#[derive(Clone, Debug)]
pub(super) struct Signal {
    /// As measured.
    pub raw: Vec<Vector3<f64>>,
    /// Without gravity.
    pub motion: Vec<Vector3<f64>>,
    /// Without impacts too.
    pub smooth: Vec<Vector3<f64>>,
    /// The number of samples dropped from the front.
    pub dropped: usize,
    /// The mean of the first hop, which spares the filters a step of 1 g.
    offset: Option<Vector3<f64>>,
    high_pass: Filter,
    low_pass: Filter,
    /// For each of the last hops, newest first, the sums of products of `smooth` at every lag.
    products: VecDeque<[f64; LONGEST_LAG + 1]>,
}

impl Default for Signal {
    fn default() -> Self {
        Self {
            raw: Vec::new(),
            motion: Vec::new(),
            smooth: Vec::new(),
            dropped: 0,
            offset: None,
            high_pass: Filter::new(POSTURE_HZ, |_| [1.0, -2.0, 1.0]),
            low_pass: Filter::new(IMPACT_HZ, |square| [square, 2.0 * square, square]),
            products: VecDeque::new(),
        }
    }
}

impl Signal {
    /// Takes a sample, and returns whether it completes a hop.
    pub fn push(&mut self, acceleration: Vector3<f64>) -> bool {
        self.raw.push(acceleration);
        if self.raw.len() < self.len() + HOP {
            return false;
        }
        if self.len() >= 2 * KEPT {
            [&mut self.raw, &mut self.motion, &mut self.smooth]
                .into_iter()
                .for_each(|samples| drop(samples.drain(..KEPT)));
            self.dropped += KEPT;
        }
        let first = self.len();
        let offset = *self.offset.get_or_insert_with(|| mean(&self.raw));
        for raw in &self.raw[first..] {
            let motion = self.high_pass.pass(raw - offset);
            self.motion.push(motion);
            self.smooth.push(self.low_pass.pass(motion));
        }
        let products = std::array::from_fn(|lag| {
            let later = &self.smooth[first.max(lag).min(first + HOP)..];
            let pairs = later.iter().zip(&self.smooth[first.saturating_sub(lag)..]);
            pairs.map(|(now, before)| now.component_mul(before)).sum::<Vector3<f64>>().sum()
        });
        self.products.truncate(MOST_HOPS - 1);
        self.products.push_front(products);
        true
    }

    /// The samples of whole hops.
    pub fn len(&self) -> usize {
        self.motion.len()
    }

    /// The latest samples on which a period of `lag` samples is judged, if there are enough.
    pub fn window(&self, lag: usize) -> Option<Range<usize>> {
        let count = (hops(lag) * HOP).min(self.len().checked_sub(lag)?);
        (count >= lag.max(FEWEST_SAMPLES)).then(|| self.len() - count..self.len())
    }

    /// The autocorrelation of all three axes together, from -1 to 1, at every lag that has a window.
    pub fn autocorrelation(&self) -> Vec<f64> {
        let first = self.len().saturating_sub(MOST_HOPS * HOP + LONGEST_LAG);
        let mut energy = vec![0.0];
        for (index, sample) in self.smooth[first..].iter().enumerate() {
            energy.push(energy[index] + sample.norm_squared());
        }
        let between = |start: usize, end: usize| energy[end - first] - energy[start - first];
        let at = |lag: usize| {
            let Range { start, end } = self.window(lag)?;
            let products: f64 = self.products.iter().take(hops(lag)).map(|products| products[lag]).sum();
            Some(2.0 * products / (between(start, end) + between(start - lag, end - lag) + 1e-9))
        };
        (0..=LONGEST_LAG).map_while(at).collect()
    }
}

fn hops(lag: usize) -> usize {
    (2 * lag).div_ceil(HOP).clamp(FEWEST_HOPS, MOST_HOPS)
}

pub(super) fn mean(samples: &[Vector3<f64>]) -> Vector3<f64> {
    samples.iter().sum::<Vector3<f64>>() / samples.len() as f64
}

/// The variance along a unit vector.
pub(super) fn along(covariance: &Matrix3<f64>, axis: &Vector3<f64>) -> f64 {
    axis.dot(&(covariance * axis))
}

/// The covariance of some samples, and its two periodic parts. C(τ) is the covariance at lag τ.
pub(super) struct Rhythm {
    pub covariance: Matrix3<f64>,
    /// What is the same in every step: (C(stride) + C(step)) / 2.
    pub repeating: Matrix3<f64>,
    /// What changes sign from one step to the next: (C(stride) - C(step)) / 2.
    pub reversing: Matrix3<f64>,
}

impl Rhythm {
    /// `range` must not start before `stride`.
    pub fn of(samples: &[Vector3<f64>], range: &Range<usize>, stride: f64) -> Self {
        let [covariance, step, stride] =
            [0.0, 0.5, 1.0].map(|share| lag_covariance(samples, range.clone(), share * stride));
        Self { covariance, repeating: (stride + step) / 2.0, reversing: (stride - step) / 2.0 }
    }
}

/// The symmetrised mean of a(t) a(t - lag)ᵀ over `range`, which must not start before `lag`.
pub(super) fn lag_covariance(samples: &[Vector3<f64>], range: Range<usize>, lag: f64) -> Matrix3<f64> {
    let (whole, part, count) = (lag as usize, lag.fract(), range.len() as f64);
    let product = |index: usize| {
        let before = samples[index - whole].lerp(&samples[(index - whole).saturating_sub(1)], part);
        samples[index] * before.transpose()
    };
    let sum: Matrix3<f64> = range.map(product).sum();
    (sum + sum.transpose()) / (2.0 * count)
}

/// The amplitudes of the cosine and the sine of this period, in samples, that `samples` hold.
pub(super) fn harmonic(samples: &[Vector3<f64>], period: f64) -> [Vector3<f64>; 2] {
    let (sin, cos) = (TAU / period).sin_cos();
    let (mut phase, mut sums) = (Complex::new(2.0 / samples.len() as f64, 0.0), [Vector3::zeros(); 2]);
    for sample in samples {
        sums = [sums[0] + phase.re * sample, sums[1] + phase.im * sample];
        phase *= Complex::new(cos, sin);
    }
    sums
}
