use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// What other packages' files hold, and strict YAML readers refuse.
const OTHERS: &str = r#"
drive:
  ros__parameters:
    max_jerk: .NAN
    limits: [-.inf, +.INF]
    alpha: 0.2
    alpha: 0.3
    1: !!str 010
    tagged: !custom &anchor value
    config: [true, false,
    false, true
]
    description: "<robot>
</robot>"
    script: |
      echo \
---
drive:
  ros__parameters: {}
"#;

fn values(text: &str, node: &str) -> Vec<(String, Value)> {
    let sections = parse(text, Path::new("file.yaml")).unwrap();
    sections.into_iter().filter(|section| section.node() == Some(node)).flat_map(|section| section.values).collect()
}

fn named<const N: usize>(values: [(&str, Value); N]) -> Vec<(String, Value)> {
    values.map(|(name, value)| (name.into(), value)).into()
}

#[test]
fn whatever_other_nodes_hold_is_passed_over() {
    let text = format!("{OTHERS}---\nheading:\n  ros__parameters:\n    use_mag: false");
    assert_eq!(values(&text, "heading"), named([("use_mag", Value::Bool(false))]));
    for nothing in ["", "# a comment", "---\n", "{}"] {
        assert!(parse(nothing, Path::new("file.yaml")).unwrap().is_empty());
    }
}

#[test]
fn the_last_of_a_name_wins_across_repeated_keys() {
    let text = "a: {ros__parameters: {x: bad, g: {y: 1}}}\na: {ros__parameters: {x: 2.5, g: {z: 0x10}}}";
    let expected = [("g.y", Value::Integer(1)), ("x", Value::Float(2.5)), ("g.z", Value::Integer(16))];
    assert_eq!(values(text, "a"), named(expected));
}

#[test]
fn scalars_and_lists_keep_their_meaning() {
    let text = "a: {ros__parameters: {q: '1', s: !!str 2, e: 1e-3, n: ~, l: [1, 2.5], w: [a=b, c], f: nan}}";
    let word = |word: &str| Value::Text(word.into());
    let expected = [word("1"), word("2"), Value::Float(1e-3), Value::Unset, Value::Floats(vec![1.0, 2.5])];
    let found: Vec<_> = values(text, "a").into_iter().map(|(_, value)| value).collect();
    assert_eq!(found, [&expected[..], &[word("a=b c"), word("nan")]].concat());
}

#[test]
fn aliases_are_followed_within_limits() {
    let text = "a: {ros__parameters: &p {x: 1, y: 1}}\nb: {ros__parameters: {y: 2, <<: *p}}";
    assert_eq!(values(text, "b"), named([("x", Value::Integer(1)), ("y", Value::Integer(2))]));
    let chain = |item: fn(usize) -> String| {
        let lines: String = (1..200).map(|level| format!("  k{level}: &k{level} [{}]\n", item(level - 1))).collect();
        parse(&format!("a:\n ros__parameters:\n  k0: &k0 x\n{lines}"), Path::new("file.yaml")).err().unwrap()
    };
    assert!(chain(|below| format!("*k{below}, *k{below}")).contains("aliases"));
    assert!(chain(|below| format!("*k{below}")).contains("aliases"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_file_is_read_or_refused_with_its_place(
        cut in 0..OTHERS.len(),
        damage in r#"[-\[\]{}:,&*!|>'"%@\\?<#\n\r\t a0é]{0,8}"#,
        rest: bool,
    ) {
        let text = format!("{}{damage}{}", &OTHERS[..cut], if rest { &OTHERS[cut..] } else { "" });
        if let Err(cause) = parse(&text, Path::new("file.yaml")) {
            prop_assert!(cause.contains("line") || cause.contains("must stand as"), "{cause}");
        }
    }
}
