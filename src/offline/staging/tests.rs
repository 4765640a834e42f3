//! A run replaces only its own files, whether it is alone, meets another, or is broken off.

use std::sync::mpsc;
use std::thread;

use super::*;

const LEDGER: &str = "summary.json";

fn begin(out: &Path, files: &[&str], text: &str) -> Result<Staging, Error> {
    let staging = Staging::within(out, LEDGER, |_| None, || Err(Error::Usage("taken".into())))?;
    files.iter().try_for_each(|name| staging.write(name, text))?;
    Ok(staging)
}

fn run(out: &Path, files: &[&str], text: &str) -> Result<Vec<String>, Error> {
    begin(out, files, text)?.commit(&mut json!({"run": text}))
}

/// Every file but the ledger with its text, hidden ones too.
fn content(out: &Path) -> String {
    let names = ledger::files(out).unwrap().into_iter().filter(|name| name != LEDGER);
    Vec::from_iter(names.map(|name| format!("{name}={}", fs::read_to_string(out.join(&name)).unwrap()))).join(" ")
}

#[test]
fn only_what_a_run_wrote_and_nobody_changed_is_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path();
    run(out, &["a", "b", "c", "d"], "first").unwrap();
    ["b", "d", "e"].iter().for_each(|name| fs::write(out.join(name), "mine").unwrap());
    assert!(run(out, &["a", "e"], "second").unwrap_err().to_string().contains("e: no earlier run wrote"));
    assert_eq!(content(out), "a=first b=mine c=first d=mine e=mine");
    assert_eq!(run(out, &["a", "b"], "second").unwrap().len(), 2);
    assert_eq!(content(out), "a=second b=second b.1=mine d.1=mine e=mine");
}

#[test]
fn a_ledger_reaches_no_file_outside_its_folder() {
    let folder = tempfile::tempdir().unwrap();
    let (out, outside) = (folder.path().join("out"), folder.path().join("outside"));
    fs::create_dir(&out).unwrap();
    fs::write(&outside, "mine").unwrap();
    let listed = json!({"../outside": crc32fast::hash(b"mine"), outside.to_str().unwrap(): null});
    fs::write(out.join(LEDGER), json!({"output": {"crc32": listed}}).to_string()).unwrap();
    run(&out, &["a"], "first").unwrap();
    assert_eq!(fs::read_to_string(outside).unwrap(), "mine");
}

#[test]
fn a_ledger_without_checksums_implies_its_files() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(LEDGER), "{}").unwrap();
    fs::write(folder.path().join("a"), "old").unwrap();
    assert!(run(folder.path(), &["b"], "new").unwrap_err().to_string().contains(LEDGER));
    let staging = Staging::within(folder.path(), LEDGER, |_| Some(vec!["a".into()]), || Ok(())).unwrap();
    staging.write("b", "new").unwrap();
    staging.commit(&mut json!({})).unwrap();
    drop(staging);
    assert_eq!(content(folder.path()), "b=new");
}

#[test]
fn moves_that_are_broken_off_leave_no_ledger_and_the_next_run_finishes_them() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path();
    run(out, &["a", "old", "z"], "first").unwrap();
    let staging = begin(out, &["a", "z"], "second").unwrap();
    fs::create_dir(staging.path().join("m")).unwrap();
    staging.write("m/n", "second").unwrap();
    // A file in the place of a folder stops the moves halfway.
    fs::write(out.join("m"), "").unwrap();
    staging.commit(&mut json!({"run": "second"})).unwrap_err();
    drop(staging);
    assert!(!out.join(LEDGER).exists() && content(out).contains("a=second"));

    fs::remove_file(out.join("m")).unwrap();
    fs::write(out.join("z"), "mine").unwrap();
    drop(begin(out, &[], "").unwrap());
    assert_eq!(content(out), "a=second m/n=second z=second z.1=mine");
    assert!(fs::read_to_string(out.join(LEDGER)).unwrap().contains("second"));
}

#[test]
fn what_a_killed_run_left_unfinished_goes_and_other_hidden_folders_stay() {
    let folder = tempfile::tempdir().unwrap();
    for name in [".running-Ab3dE9", ".running-notes"] {
        fs::create_dir(folder.path().join(name)).unwrap();
        fs::write(folder.path().join(name).join("a"), "half").unwrap();
    }
    run(folder.path(), &["a"], "whole").unwrap();
    assert_eq!(content(folder.path()), ".running-notes/a=half a=whole");
}

#[test]
fn a_second_run_waits_for_the_first_and_then_replaces_all_of_it() {
    let folder = tempfile::tempdir().unwrap();
    let (out, (sender, is_waiting)) = (folder.path(), mpsc::channel());
    let first = begin(out, &["a", "b"], "first").unwrap();
    thread::scope(|scope| {
        scope.spawn(move || {
            let waiting = || sender.send(()).map_err(|_| Error::Usage("nobody listens".into()));
            let second = Staging::within(out, LEDGER, |_| None, waiting).unwrap();
            second.write("b", "second").unwrap();
            second.commit(&mut json!({})).unwrap();
        });
        is_waiting.recv().unwrap();
        first.commit(&mut json!({})).unwrap();
        drop(first);
    });
    assert_eq!(content(out), "b=second");
}
