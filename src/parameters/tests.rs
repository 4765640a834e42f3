use super::*;

choice! {
    enum Gait {
        Walk = "walk",
        Trot = "trot",
    }
}

parameters! {
    struct Inner {
        /// How many legs.
        legs: usize = 4, "", 2.0..=8.0;
    }
}

parameters! {
    struct Outer {
        /// How long
        /// it looks.
        window: f64 = 1.0, "s", 0.1..=10.0;
        /// Shares a prefix with `window`.
        window_scale: Option<f64> = None, "", 0.5..=2.0;
        /// How it moves.
        gait: Gait = Gait::Walk;
        /// A list.
        taps: Vec<f64> = Vec::new(), "", 0.0..=1.0;
        /// A group.
        body: Inner = Inner::default();
    }
}

fn text(text: &str) -> Value {
    Value::Text(text.into())
}

#[test]
fn every_type_is_set_from_text() {
    let mut config = Outer::default();
    for (name, value) in
        [("window", "2"), ("window_scale", "0.9"), ("gait", "trot"), ("taps", "[0.5, 1]"), ("body.legs", "6")]
    {
        config.set(name, &text(value)).unwrap();
    }
    let body = Inner { legs: 6 };
    assert_eq!(config, Outer { window: 2.0, window_scale: Some(0.9), gait: Gait::Trot, taps: vec![0.5, 1.0], body });
    config.set("window_scale", &text("auto")).unwrap();
    assert_eq!(config.window_scale, None);
}

#[test]
fn an_integer_serves_for_a_float() {
    let mut config = Outer::default();
    config.set("window", &Value::Integer(3)).unwrap();
    assert_eq!(config.window, 3.0);
}

#[test]
fn a_misspelt_name_is_refused_with_the_nearest() {
    for (given, meant) in [("widnow", "window"), ("legs", "body.legs"), ("body.leg", "body.legs")] {
        let error = Outer::default().set(given, &Value::Integer(3)).unwrap_err();
        assert_eq!(error, ParameterError::Unknown { name: given.into(), nearest: meant.into() });
    }
}

#[test]
fn a_bad_value_is_refused_with_what_is_valid() {
    let mut config = Outer::default();
    let error = config.set("window", &Value::Float(11.0)).unwrap_err();
    assert_eq!(error.to_string(), "parameter `window` cannot be 11.0: it takes a number from 0.1 to 10");
    assert!(config.set("gait", &text("run")).unwrap_err().to_string().contains("`walk`, `trot`"));
    assert!(config.set("gait", &Value::Unset).unwrap_err().to_string().contains("cannot be empty"));
    assert!(config.set("window", &Value::Float(f64::NAN)).is_err());
    assert!(config.set("body.legs", &Value::Float(2.5)).is_err());
    assert_eq!(config, Outer::default());
}

#[test]
fn fields_written_directly_are_validated() {
    assert_eq!(Outer::default().validate(), Ok(()));
    assert!(Outer { body: Inner { legs: 1 }, ..Outer::default() }.validate().is_err());
}

#[test]
fn specs_carry_the_definition() {
    let spec = &Outer::default().specs()[0];
    assert_eq!((&*spec.about, spec.unit, &spec.value), ("How long it looks.", "s", &Value::Float(1.0)));
}
