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
    for name in ["007", "no", "null", "1e3", "a: b", "#x", "*y", "line\nbreak", " é ", "0x1F", "~"] {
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
fn an_unsound_calibration_is_not_written() {
    let folder = tempfile::tempdir().unwrap();
    assert!(matches!(save(folder.path(), &scale(f64::NAN)), Err(Error::Unsound { .. })));
    assert!(!path::<Scale>(folder.path()).exists());
}
