//! Stamps, and the order of streams.

use super::*;

#[test]
fn zero_stamps_give_way_to_the_time_of_receipt() {
    let seconds = || ticks(0..5).chain(ticks(30_000..30_005));
    let passed = pass(seconds().map(|seconds| Message { stamp: Stamp::default(), ..imu(seconds) }));
    assert_eq!(passed.stamps(), stamps(seconds()));
    assert_eq!(passed.faults(), [(Fault::ZeroStamp, 10), (Fault::Gap, 1)]);
}

#[test]
fn a_clock_that_starts_at_zero_is_believed() {
    let passed = pass(ticks(0..5).map(|seconds| Message { stamp: Stamp::from_seconds(seconds), ..imu(seconds) }));
    assert_eq!(passed.stamps(), ticks(0..5).map(Stamp::from_seconds).collect::<Vec<_>>());
    assert_eq!(passed.faults(), []);
}

#[test]
fn bursts_are_counted_and_can_be_spaced_evenly() {
    let bursts = || (0..100).map(|index| imu(f64::from(index / 5) * 0.05));
    let passed = pass(bursts());
    assert_eq!((passed.samples().len(), passed.faults()), (100, vec![(Fault::SharedStamp, 80)]));
    assert!(passed.said().contains("input.imu_period"));
}

#[test]
fn a_fixed_period_gives_bursts_their_true_times_even_if_it_is_a_little_off() {
    for (burst, period) in [(1, 0.01), (5, 0.01), (10, 0.0102), (20, 0.009)] {
        let on_arrival = (0..2000).map(|index| imu(f64::from(index / burst * burst + burst - 1) / 100.0));
        let spaced = through(Config { imu_period: Some(period), ..Config::default() }, Sensor::Imu, on_arrival);
        assert_eq!(spaced.faults(), []);
        assert!(spaced.stamps().is_sorted_by(|one, next| one < next));
        for (found, truth) in spaced.stamps().iter().zip(stamps(ticks(0..2000))).skip(1000) {
            assert!(found.seconds_since(truth).abs() < 1e-4, "{burst} {period}: {found} is not {truth}");
        }
    }
}

#[test]
fn a_late_batch_is_dropped_but_a_clock_that_was_set_back_restarts() {
    let late = pass(ticks(0..100).chain(ticks(110..160)).chain(ticks(100..110)).chain(ticks(160..200)).map(imu));
    assert_eq!((late.restarts(), late.faults()), (0, vec![(Fault::Late, 10)]));
    for step in [10, 150] {
        let set_back = pass(ticks(0..200).chain(ticks(200 - step..400)).map(imu));
        assert_eq!((set_back.restarts(), set_back.faults()), (1, vec![(Fault::JumpedBack, 1)]));
        assert_eq!(set_back.samples().len(), 400 + step as usize);
    }
}

#[test]
fn a_late_sample_is_dropped_without_a_restart() {
    let passed = pass([0.0, 0.02, 0.01, 0.03].map(imu));
    assert_eq!((passed.samples().len(), passed.restarts(), passed.faults()), (3, 0, vec![(Fault::Late, 1)]));
}

#[test]
fn a_lone_wild_stamp_costs_only_its_own_sample() {
    for wild in [-1e6, 1.9, 30.0, 1e6] {
        let passed = pass(ticks(0..10).chain([wild]).chain(ticks(10..20)).map(imu));
        assert_eq!((passed.stamps(), passed.faults()), (stamps(ticks(0..20)), vec![(Fault::StrayStamp, 1)]));
    }
}

#[test]
fn a_looping_bag_restarts_once_and_loses_no_lead_sample() {
    let lap = || ticks(0..500).flat_map(|seconds| [mag(seconds), imu(seconds)]);
    let passed = pass(lap().chain(lap()));
    assert_eq!((passed.restarts(), passed.gate.counts(Sensor::Imu).used), (1, 1000));
    let second_lap = passed.events.split(|event| *event == Event::Restart).nth(1).unwrap();
    assert_eq!(second_lap, pass(lap()).events);
    assert!(passed.said().contains("jumped back by 5.0 s"));
}

#[test]
fn a_magnetometer_alone_restarts_too() {
    assert_eq!(pass(ticks(0..500).chain(ticks(0..500)).map(mag)).restarts(), 1);
}

#[test]
fn a_gap_is_measured_and_nothing_is_lost_to_it() {
    for length in [1.0, 3e7] {
        let passed = pass(ticks(0..100).chain(ticks(99..199).map(|seconds| seconds + length)).map(imu));
        assert_eq!((passed.samples().len(), passed.faults()), (200, vec![(Fault::Gap, 1)]));
        assert!(passed.said().contains(&format!("{length:.2} s")));
    }
}

#[test]
fn a_sensor_that_stops_is_named_and_the_others_go_on() {
    let heard =
        |silent: Sensor| {
            let all = ticks(0..2000).flat_map(|seconds| [imu(seconds), mag(seconds)]);
            pass(all.filter(|message| {
                message.sensor() != silent || !(5.0..15.0).contains(&message.stamp.seconds_since(START))
            }))
        };
    for silent in [Sensor::Imu, Sensor::Mag] {
        let passed = heard(silent);
        assert_eq!((passed.samples().len(), passed.restarts()), (3000, 0));
        assert_eq!(passed.faults(), [(Fault::Gap, 1), (Fault::Stopped, 1)]);
        assert!(passed.gate.notices().iter().all(|notice| notice.sensor == silent));
    }
}

#[test]
fn clocks_seconds_apart_are_measured_and_can_be_mended() {
    for (offset, words) in [(18.0, "18.0 s ahead of"), (-5.0, "5.0 s behind")] {
        let messages = || ticks(0..300).flat_map(|seconds| [imu(seconds), mag(seconds + offset)]);
        let said = pass(messages()).said();
        assert!(
            said.contains(words) && said.contains(&format!("add {:.1} to input.mag_time_offset", -offset)),
            "{said}"
        );
        let mended = through(Config { mag_time_offset: -offset, ..Config::default() }, Sensor::Imu, messages());
        assert_eq!(mended.faults(), []);
    }
}

#[test]
fn files_whose_clocks_differ_are_noticed_by_their_spans() {
    let merged = |mags: std::ops::Range<i32>| {
        let mut messages: Vec<_> = ticks(0..6000).map(imu).chain(ticks(mags).map(mag)).collect();
        messages.sort_by_key(|message| message.stamp);
        pass(messages).said()
    };
    assert!(merged(1800..7800).contains("add -18.0 to input.mag_time_offset"));
    assert!(merged(360_000..361_000).contains("add -3600.0 to input.mag_time_offset"));
    assert_eq!(merged(1800..6000), "");
}

#[test]
fn a_step_of_all_clocks_is_not_a_sensor_that_stopped() {
    let passed = pass(ticks(0..500).chain(ticks(9000..9500)).flat_map(|seconds| [imu(seconds), mag(seconds)]));
    assert_eq!(passed.faults(), [(Fault::Gap, 1), (Fault::Gap, 1)]);
}

#[test]
fn the_order_of_arrival_does_not_matter() {
    let messages = Preset::Robot.scene(1).messages();
    for lead in [Sensor::Imu, Sensor::Range] {
        let mut noise = Noise::new(1, 0);
        let delays = Sensor::ALL.map(|_| noise.uniform(0.0, 0.09));
        let mut delayed = messages.clone();
        delayed.sort_by_key(|message| message.stamp.plus_seconds(delays[message.sensor() as usize]));
        assert_ne!(delayed, messages);
        let events = |messages| through(Config::default(), lead, messages).events;
        assert!(events(delayed) == events(messages.clone()));
    }
}

#[test]
fn the_lead_never_waits() {
    let (mut gate, mut events) = (Gate::new(Config::default(), Sensor::Imu), Vec::new());
    for seconds in ticks(0..100) {
        gate.push(&mag(seconds), &mut events);
        gate.push(&imu(seconds), &mut events);
        assert!(
            matches!(events.last(), Some(Event::Sample(Sample::Imu(imu))) if imu.stamp == START.plus_seconds(seconds))
        );
    }
}

#[test]
fn ranges_every_few_seconds_do_not_have_the_others_called_silent() {
    let pings = (0..8).map(|ping| range(10.0 * f64::from(ping), "buoy", 50.0 + f64::from(ping)));
    let mut messages: Vec<_> = ticks(0..8000).map(imu).chain(pings).collect();
    messages.sort_by_key(|message| message.stamp);
    let passed = through(Config::default(), Sensor::Range, messages);
    assert!(passed.faults().iter().all(|(fault, _)| *fault != Fault::Stopped), "{}", passed.said());
}
