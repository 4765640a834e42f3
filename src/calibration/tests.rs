use super::*;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Scale {
    name: String,
    factor: f64,
}

impl Sealed for Scale {}

impl Stored for Scale {
    const KIND: &'static str = "scale";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        if self.factor > 0.0 { Ok(()) } else { Err("factor must be positive".into()) }
    }

    fn displaces(&self, older: &Self) -> Option<String> {
        (older.factor > 100.0 * self.factor).then(|| "it was far larger".into())
    }
}

fn scale(factor: f64) -> Scale {
    Scale { name: "a".into(), factor }
}

#[test]
fn values_and_awkward_names_come_back_exactly() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(load::<Scale>(folder.path()).unwrap(), None);
    for name in ["007", "no", "null", "1e3", "a: b", "#x", "*y", "line\nbreak", " é ", "0x1F", "~", "\u{fffd}"] {
        let stored = Scale { name: name.into(), factor: 0.1 + 0.2 };
        save(folder.path(), &stored).unwrap();
        assert_eq!(load(folder.path()).unwrap(), Some(stored));
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn each_displaced_file_is_kept_as_it_was_under_a_name_of_its_own() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(store(folder.path(), &scale(1e6)).unwrap().kept, None);
    let file = path::<Scale>(folder.path());
    for (number, factor) in [(1, 1e3), (2, 1.0)] {
        let older = fs::read_to_string(&file).unwrap() + "# a note\n";
        fs::write(&file, &older).unwrap();
        let (said, copy) =
            (store(folder.path(), &scale(factor)).unwrap().kept.unwrap(), format!("scale.{number}.yaml"));
        assert!(said.contains(&copy) && said.ends_with("since it was far larger"), "{said}");
        assert_eq!(fs::read_to_string(folder.path().join(copy)).unwrap(), older);
        assert_eq!(load(folder.path()).unwrap(), Some(scale(factor)));
    }
    assert_eq!(store(folder.path(), &scale(2.0)).unwrap().kept, None);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 3);
}

#[test]
fn a_file_cut_anywhere_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let file = save(folder.path(), &scale(1.2345)).unwrap();
    let whole = fs::read_to_string(&file).unwrap();
    for length in 0..whole.rfind("end:").unwrap() + 4 {
        fs::write(&file, &whole[..length]).unwrap();
        assert!(matches!(load::<Scale>(folder.path()), Err(Error::Damaged { .. })), "{length}");
    }
}

#[test]
fn refused_files_are_named_and_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let file = save(folder.path(), &scale(2.0)).unwrap();
    let good = fs::read_to_string(&file).unwrap();
    for (text, cause) in [
        (good.replace("version: 1", "version: 2"), "format version 2"),
        (good.replace("kind: scale", "kind: heading"), "`heading`"),
        (good.replace("2.0", "-2.0"), "factor must be positive"),
        ("{{{".into(), "damaged"),
    ] {
        fs::write(&file, &text).unwrap();
        let message = load::<Scale>(folder.path()).unwrap_err().to_string();
        assert!(message.contains("scale.yaml") && message.contains(cause), "{message}");
        assert!(save(folder.path(), &scale(3.0)).is_err());
        assert_eq!(fs::read_to_string(&file).unwrap(), text);
    }
}

#[test]
fn another_code_page_is_refused_in_a_name_and_not_in_a_comment() {
    let folder = tempfile::tempdir().unwrap();
    let file = save(folder.path(), &scale(2.0)).unwrap();
    let good = fs::read_to_string(&file).unwrap();
    let western = |text: String| {
        fs::write(&file, encoding_rs::WINDOWS_1252.encode(&text).0).unwrap();
        load::<Scale>(folder.path())
    };
    assert_eq!(western(format!("# at 20 °C\n{good}")).unwrap(), Some(scale(2.0)));
    assert!(western(good.replace("name: a", "name: tür")).unwrap_err().to_string().contains("not UTF-8"));
}

#[test]
fn an_unsound_calibration_is_not_written() {
    let folder = tempfile::tempdir().unwrap();
    assert!(matches!(save(folder.path(), &scale(f64::NAN)), Err(Error::Unsound { .. })));
    assert!(!path::<Scale>(folder.path()).exists());
}

fn bias(value: f64, sigma: f64) -> crate::gravity::Calibration {
    crate::gravity::Calibration { gyro_bias_rad_per_s: [value; 3], gyro_bias_sigma_rad_per_s: [sigma; 3] }
}

#[test]
fn a_surer_or_another_sensors_calibration_is_kept_but_only_once() {
    let folder = tempfile::tempdir().unwrap();
    let why = |value, sigma| {
        let kept = store(folder.path(), &bias(value, sigma)).unwrap().kept;
        kept.map_or(String::new(), |kept| kept.rsplit("since ").next().unwrap().into())
    };
    assert_eq!([why(0.01, 0.002), why(0.011, 0.0004)], ["", ""]);
    assert_eq!(why(0.01, 0.002), "it knows the gyro bias better");
    assert_eq!(load_file(folder.path().join("gravity.1.yaml")).unwrap(), Some(bias(0.011, 0.0004)));
    assert_eq!([why(0.012, 0.0004), why(0.01, 0.002)], ["", ""]);
    assert_eq!([why(0.1, 0.0004), why(0.01, 0.0004)], ["", "it has another gyro bias"]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 3);
}

#[test]
fn a_file_with_comments_is_kept_and_a_killed_saves_leftover_goes() {
    let folder = tempfile::tempdir().unwrap();
    let file = save(folder.path(), &scale(2.0)).unwrap();
    let noted = format!("# measured on the bench\n{}", fs::read_to_string(&file).unwrap());
    fs::write(&file, &noted).unwrap();
    fs::write(folder.path().join(".saving-Ab3dE9"), "half").unwrap();
    save(folder.path(), &scale(2.0)).unwrap();
    assert_eq!(fs::read_to_string(folder.path().join("scale.1.yaml")).unwrap(), noted);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}
