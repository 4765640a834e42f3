//! Gravity and heading allocate nothing per sample. The only test in its file, so that no other
//! thread allocates while it counts.

use std::alloc::System;
use std::hint::black_box;

use plumbline::Estimator;
use plumbline::gravity::{self, GravityEstimator, Method};
use plumbline::heading::{self, HeadingEstimator};
use plumbline::sample::Sample;
use plumbline::sim::Preset;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn allocations<E: Estimator, T>(config: E::Config, samples: &[Sample], estimate: fn(&E) -> T) -> usize {
    let mut estimator = E::new(config).unwrap();
    let region = Region::new(ALLOCATOR);
    for sample in samples {
        estimator.update(sample);
        black_box(estimate(&estimator));
    }
    let change = region.change();
    change.allocations + change.reallocations
}

#[test]
fn no_sample_allocates() {
    for preset in [Preset::Robot, Preset::Tumble] {
        let samples = preset.scene(1).samples();
        for method in [Method::Filtered, Method::Keypoints] {
            let mut config = gravity::Config::default();
            config.method = method;
            assert_eq!(allocations(config, &samples, GravityEstimator::estimate), 0, "{preset:?}, {method:?}");
        }
        assert_eq!(allocations(heading::Config::default(), &samples, HeadingEstimator::estimate), 0, "{preset:?}");
        assert!(
            allocations(gravity::Config::default(), &samples, GravityEstimator::undecided) > 0,
            "the counter counts"
        );
    }
}
