//! Which tag measured, and where the tags are.

use super::*;
use crate::recording::Recording;
use crate::recording::tests::links_of;

#[test]
fn only_a_column_that_surely_names_the_tag_is_taken_unasked() {
    for (header, cells, fields, expected) in [
        ("t,beacon,range,tag", ["nose", "tail"], "", "nose to a 1.5, tail to b 2.5"),
        ("t,anchor_id,range,TagID", ["7", "8"], "", "7 to a 1.5, 8 to b 2.5"),
        ("t,beacon,range,tag", ["nose", "tail"], "tag=none", "a 1.5, b 2.5"),
        ("t,beacon,range,tag", ["", "second lap"], "", "a 1.5, b 2.5"),
        ("t,beacon,range,source", ["7", "8"], "", "a 1.5, b 2.5"),
        ("t,beacon,range,source", ["7", "8"], "tag=source", "7 to a 1.5, 8 to b 2.5"),
        ("t,tag,range,rssi", ["-70", "-80"], "", "a 1.5, b 2.5"),
    ] {
        let text = format!("{header}\n0.1,a,1.5,{}\n0.2,b,2.5,{}\n", cells[0], cells[1]);
        let options = Options::from_strings(&[], "", "s").unwrap().with_fields(fields).unwrap();
        let (messages, _) = read_files(&[("ranges.csv", text.as_bytes())], &options).unwrap();
        assert_eq!(links_of(&messages), expected, "{header} {fields}");
    }
}

#[test]
fn the_rows_of_one_tag_after_those_of_another_are_one_run() {
    let rows = |tag| (0..50).map(move |row| format!("{}.5,door,3,{tag}\n", START + row));
    let text = format!("t,beacon,range,tag\n{}", rows("nose").chain(rows("tail")).collect::<String>());
    let (messages, _) = read("ranges.csv", text).unwrap();
    assert_eq!(links_of(&messages[..2]), "nose to door 3, tail to door 3");
}

#[test]
fn lever_arms_must_be_sound_for_those_who_ask_for_them() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("ranges.csv"), "t,beacon,range\n0.1,a,1\n0.2,b,2\n").unwrap();
    let tags = |text: &str| {
        fs::write(folder.path().join("tags.csv"), text).unwrap();
        Recording::open(folder.path(), &Options::default()).unwrap().tags().map_err(|error| error.cause)
    };
    let both = [Tag::new("tail", Vector3::new(-0.25, 0.0, 0.0)), Tag::new("nose", Vector3::new(0.5, 0.0, 1.0))];
    assert_eq!(tags("id,tag,x_mm,y,z\n1,tail,-250,0,0\n2,nose,500,0,1\n").unwrap(), both);
    assert_eq!(tags("t,tag,x,y,z\n0.1,nose,1,2,3\n0.2,nose,1,2,4\n").unwrap(), []);
    for (text, cause) in [
        ("tag,x,y\nnose,1,2\n", "tag,x,y,z"),
        ("tag,x,y,z\n,1,2,3\n", "line 2: the tag has no name"),
        ("tag,x,y,z\nnose,1,,3\n", "is not a coordinate"),
        ("tag,x,y,z\nnose,1,2,3\nnose,1,2,4\n", "line 3: `nose` in column `tag` was given another place"),
        ("tag,x,y,z\nnose,250,0,0\n", "x_mm"),
    ] {
        let refusal = tags(text).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}
