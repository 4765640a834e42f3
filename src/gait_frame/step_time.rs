//! Step 1: the period of the gait. All three ways give a stride, which is two steps, in samples.

use std::f64::consts::PI;

use nalgebra::Vector3;

use super::lateral::Level;
use super::signal::{LONGEST_LAG, RATE, Signal, along, harmonic, lag_covariance, mean};

/// Multiples of a period correlate about as well as it does, so the first peak that reaches this share
/// of the highest is the period.
const STRONG: f64 = 0.8;
/// The stride of a bout that is under way holds against a longer one down to this share.
const HELD: f64 = 0.6;
/// Two periods within this share of each other are the same.
pub(super) const SAME_PERIOD: f64 = 0.15;
/// The shortest period, in samples: a step at 6 Hz.
const SHORTEST: usize = 8;
/// Sway is there if this share of the energy reverses along one level direction.
const LEAST_SWAY: f64 = 0.02;
/// A correlation beyond this is clear.
const CLEAR: f64 = 0.3;
/// One bounce in a period shorter than this many seconds is a step; no limp is so quick.
const QUICK: f64 = 0.8;
/// The published timings look at the last five seconds.
const PUBLISHED_WINDOW: usize = 250;

/// The period of all three axes together. `previous` is the stride of a bout that is under way.
pub(super) fn from_all_axes(signal: &Signal, correlation: &[f64], previous: Option<f64>) -> Option<f64> {
    let peaks = peaks(correlation);
    let near = |period: f64| {
        let close = peaks.iter().filter(|lag| (**lag as f64 - period).abs() <= SAME_PERIOD * period);
        close.copied().max_by(|a, b| correlation[*a].total_cmp(&correlation[*b]))
    };
    let period = first_strong(&peaks, correlation)?;
    let held = previous.and_then(near).filter(|held| *held < period && correlation[*held] > HELD * correlation[period]);
    let period = held.unwrap_or(period);
    let stride = if is_one_step(signal, period)? { near(2.0 * period as f64)? } else { period };
    Some(refined(correlation, stride))
}

/// A symmetrical gait nearly repeats after one step. That shows in sway that has reversed, or, where
/// there is hardly any sway, in a single quick bounce.
fn is_one_step(signal: &Signal, period: usize) -> Option<bool> {
    let window = signal.window(period)?;
    let up = mean(&signal.raw[window.start - period..window.end]).try_normalize(1e-9)?;
    let [now, halfway, later] =
        [0.0, 0.5, 1.0].map(|share| lag_covariance(&signal.smooth, window.clone(), share * period as f64));
    let reverses = Level::of(&later, &up).least < -LEAST_SWAY * now.trace();
    let bounces_once = along(&halfway, &up) < -CLEAR * along(&now, &up) && (period as f64) < QUICK * RATE;
    Some(reverses || bounces_once)
}

/// As published: a step is the first strong peak in the autocorrelation of |a|.
pub(super) fn from_autocorrelation(raw: &[Vector3<f64>]) -> Option<f64> {
    let lengths = centred_lengths(raw);
    let at = |lag: usize| {
        lengths[lag..].iter().zip(&lengths).map(|(now, before)| now * before).sum::<f64>()
            / (lengths.len() - lag) as f64
    };
    let correlation: Vec<_> = (0..lengths.len().min(LONGEST_LAG) / 2).map(at).collect();
    let step = first_strong(&peaks(&correlation), &correlation)?;
    Some(2.0 * refined(&correlation, step))
}

/// As published: the step frequency is the peak in the spectrum of |a|.
pub(super) fn from_spectrum(raw: &[Vector3<f64>]) -> Option<f64> {
    /// The spectrum is taken at so many multiples of this frequency in hertz, a quarter of its resolution.
    const GRID: (usize, f64) = (122, 0.05);
    let lengths = centred_lengths(raw);
    let hann = |index: usize| (PI * (index as f64 + 0.5) / lengths.len() as f64).sin().powi(2);
    let tapered: Vec<_> =
        lengths.iter().enumerate().map(|(index, length)| Vector3::x() * (length * hann(index))).collect();
    let amplitude = |bin: usize| {
        let [cosine, sine] = harmonic(&tapered, RATE / (bin as f64 * GRID.1));
        cosine.x.hypot(sine.x)
    };
    let spectrum: Vec<_> = (0..=GRID.0).map(amplitude).collect();
    let slowest = (2.0 * RATE / LONGEST_LAG as f64 / GRID.1) as usize + 1;
    let peak = (slowest..GRID.0)
        .filter(|bin| is_peak(&spectrum, *bin))
        .max_by(|a, b| spectrum[*a].total_cmp(&spectrum[*b]))?;
    Some(2.0 * RATE / (refined(&spectrum, peak) * GRID.1))
}

fn centred_lengths(raw: &[Vector3<f64>]) -> Vec<f64> {
    let latest = &raw[raw.len().saturating_sub(PUBLISHED_WINDOW)..];
    let mean = latest.iter().map(Vector3::norm).sum::<f64>() / latest.len() as f64;
    latest.iter().map(|sample| sample.norm() - mean).collect()
}

fn is_peak(values: &[f64], index: usize) -> bool {
    values[index] > values[index - 1] && values[index] >= values[index + 1]
}

/// The lags of the positive peaks after the correlation has first gone negative.
fn peaks(correlation: &[f64]) -> Vec<usize> {
    let first = correlation.iter().position(|value| *value < 0.0).unwrap_or(correlation.len());
    let lags = first.max(SHORTEST)..correlation.len().saturating_sub(1);
    lags.filter(|lag| correlation[*lag] > 0.0 && is_peak(correlation, *lag)).collect()
}

fn first_strong(peaks: &[usize], correlation: &[f64]) -> Option<usize> {
    let highest = peaks.iter().map(|lag| correlation[*lag]).fold(0.0, f64::max);
    peaks.iter().copied().find(|lag| correlation[*lag] >= STRONG * highest)
}

/// The top of the parabola through a peak and its neighbours.
fn refined(values: &[f64], peak: usize) -> f64 {
    let (rise, fall) = (values[peak] - values[peak - 1], values[peak] - values[peak + 1]);
    peak as f64 + 0.5 * (rise - fall) / (rise + fall)
}
