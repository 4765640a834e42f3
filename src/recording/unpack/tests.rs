//! Archives, workbooks and JSON records give what the same tables give as CSV.

use std::fs;
use std::io::{Cursor, Write};

use zip::write::{SimpleFileOptions, ZipWriter};

use crate::recording::tests::{Rolling, mutated, read_all, scene};
use crate::recording::{Options, Recording, read_anchors, write};
use crate::sample::Stamp;
use crate::sample::message::Message;
use crate::sim::Noise;

type Named<'a> = (&'a str, Vec<u8>);

fn zip(files: &[Named<'_>]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Each sheet from lines of cells that commas part. A number behind `@` has the format of a date.
fn workbook(sheets: &[(&str, String)]) -> Vec<u8> {
    let cell =
        |(column, text): (u8, &str), row: usize| match (format!("{}{row}", char::from(column)), text.strip_prefix('@'))
        {
            _ if text.is_empty() => String::new(),
            (at, Some(days)) => format!(r#"<c r="{at}" s="1"><v>{days}</v></c>"#),
            (at, _) if text.parse::<f64>().is_ok() => format!(r#"<c r="{at}"><v>{text}</v></c>"#),
            (at, _) => format!(r#"<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>"#),
        };
    let row = |(row, line): (usize, &str)| {
        format!(r#"<row r="{row}">{}</row>"#, String::from_iter((b'B'..).zip(line.split(',')).map(|it| cell(it, row))))
    };
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |id: &str, what: &str, target: &str| {
        format!(r#"<Relationship Id="{id}" Type="{kind}/{what}" Target="{target}"/>"#)
    };
    let (mut parts, mut listed, mut links) = (Vec::new(), String::new(), String::new());
    for (number, (name, lines)) in sheets.iter().enumerate() {
        listed += &format!(r#"<sheet name="{name}" sheetId="{number}" r:id="r{number}"/>"#);
        links += &link(&format!("r{number}"), "worksheet", &format!("worksheets/{number}.xml"));
        let rows = String::from_iter((1..).zip(lines.lines()).map(row));
        parts.push((
            &*format!("xl/worksheets/{number}.xml").leak(),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ));
    }
    parts.extend([
        ("_rels/.rels", format!("<Relationships>{}</Relationships>", link("r", "officeDocument", "xl/workbook.xml"))),
        ("xl/workbook.xml", format!(r#"<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>")),
        (
            "xl/styles.xml",
            r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#.into(),
        ),
    ]);
    zip(&Vec::from_iter(parts.into_iter().map(|(name, text)| (name, text.into_bytes()))))
}

/// Six seconds at 50 Hz, from the time and the axes of acceleration and rate.
fn rolling(row: impl Fn(f64, [f64; 3], [f64; 3]) -> String) -> Vec<String> {
    let at = |row: i32| Rolling(f64::from(row) / 50.0);
    (0..300).map(at).map(|at| row(at.0, at.acceleration().into(), at.rate().into())).collect()
}

fn csv(header: &str, row: impl Fn(f64, String, String) -> String) -> String {
    let axes = |[x, y, z]: [f64; 3]| format!("{x},{y},{z}");
    format!("{header}\n{}\n", rolling(|t, a, w| row(t, axes(a), axes(w))).join("\n"))
}

/// Reads the only file, or the folder of several. Errors are given from that folder on.
fn read(files: &[Named<'_>]) -> Result<(Vec<Message>, Vec<String>), String> {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    let path = if let [(name, _)] = files { folder.path().join(name) } else { folder.path().into() };
    read_all(&path).map_err(|error| error.to_string().replace(folder.path().to_str().unwrap(), ""))
}

#[track_caller]
fn assert_rolls(name: &str, bytes: impl Into<Vec<u8>>) -> Vec<Message> {
    let (messages, notes) = read(&[(name, bytes.into())]).unwrap();
    assert_eq!(Rolling::check(&messages), Ok(false), "{notes:?}");
    messages
}

#[test]
fn an_archive_is_read_as_the_folder_or_the_file_in_it() {
    let files = [
        ("walk/Accelerometer.csv", csv("time,x,y,z", |t, a, _| format!("{t},{a}")).into()),
        ("walk/Gyroscope.csv", csv("time,x,y,z", |t, _, w| format!("{t},{w}")).into()),
        ("__MACOSX/walk/._Gyroscope.csv", vec![0, 5, 22, 7]),
        ("../imu.csv", b"outside".into()),
    ];
    assert_rolls("walk.zip", zip(&files));
    let bag = tempfile::Builder::new().suffix(".mcap").tempfile().unwrap();
    write(bag.path(), &scene(50)).unwrap();
    let zipped = zip(&[("a/b/drive.mcap", fs::read(bag.path()).unwrap())]);
    assert_eq!(read(&[("drive.zip", zipped)]).unwrap().0, read_all(bag.path()).unwrap().0);

    let faulty = zip(&[("walk/imu.csv", b"t,ax,ay,az\n1,0,oops,9\n".into())]);
    assert!(read(&[("walk.zip", faulty.clone())]).unwrap_err().starts_with("/walk.zip/walk/imu.csv: line 2"));
    assert!(read(&[("walk.zip", faulty[..60].into())]).unwrap_err().contains("cut short"));
}

#[test]
fn an_archive_past_the_limit_is_refused() {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("xl/workbook.xml", SimpleFileOptions::default()).unwrap();
    let mut bytes = archive.finish().unwrap().into_inner();
    // The directory's entry states the unpacked size 24 bytes after its start.
    let entry = bytes.windows(4).position(|four| four == b"PK\x01\x02").unwrap();
    bytes[entry + 24..entry + 28].copy_from_slice(&(3_u32 << 30).to_le_bytes());
    assert!(read(&[("walk.xlsx", bytes)]).unwrap_err().contains("limit of 2 GiB"));
}

#[test]
fn a_workbook_is_read_with_its_titles_dates_and_sheets() {
    let titled =
        csv("Walk 3\n\nTime,ax,ay,az,gx,gy,gz,note", |t, a, w| format!("@{},{a},{w}", 45_000.5 + t / 86_400.0));
    let messages = assert_rolls("walk.xlsx", workbook(&[("Sheet1", titled.clone()), ("Sheet2", String::new())]));
    assert_eq!(messages[1].stamp, Stamp::from_nanos(1_678_881_600_020_000_000));
    let sheets = [
        ("Accelerometer", csv("t,x,y,z", |t, a, _| format!("@{},{a}", t / 86_400.0))),
        ("Gyroscope", csv("t,x,y,z", |t, _, w| format!("{t},{w}"))),
    ];
    assert_rolls("walk.xlsx", workbook(&sheets));
    let faulty = workbook(&[("Sheet1", titled.replacen(",0.001,", ",oops,", 1))]);
    assert!(read(&[("walk.xlsx", faulty)]).unwrap_err().starts_with("/walk.xlsx: line 4: `oops`"));
}

#[test]
fn beside_csv_files_only_a_workbook_with_a_documented_name_counts() {
    let folder = tempfile::tempdir().unwrap();
    let anchors = folder.path().join("anchors.xlsx");
    fs::write(folder.path().join("ranges.csv"), "t,beacon,range\n1,7,2\n").unwrap();
    fs::write(&anchors, workbook(&[("Sheet1", "beacon,x,y,z\n7,1,2,3".into())])).unwrap();
    fs::write(folder.path().join("ranges.xlsx"), "not read").unwrap();
    fs::write(folder.path().join("settings.json"), "{\"not read").unwrap();
    let recording = Recording::open(folder.path(), &Options::default()).unwrap();
    assert_eq!((&*recording.anchors()[0].beacon, recording.anchors()[0].position.z), ("7", 3.0));
    assert_eq!(read_anchors(&anchors).unwrap(), recording.anchors());
}

#[test]
fn json_records_in_their_usual_forms() {
    let nested = rolling(|t, [x, y, z], w| {
        let stamp = 1_700_000_000_000_000_001 + (t * 1e3).round() as i64 * 1_000_000;
        let late = if t > 1.0 { r#""note": "a, \"b\"\n", "level": null, "# } else { "" };
        format!(r#"{{{late}"stamp": {stamp}, "acc": {{"x": "{x}", "y": {y}, "z": {z}}}, "gyro": {w:?}}}"#)
    });
    let messages = assert_rolls("walk.json", format!("\u{feff}[\n{}\n]", nested.join(",\n")));
    assert_eq!(messages[0].stamp.nanos(), 1_700_000_000_000_000_001);
    assert_eq!(assert_rolls("walk.log", nested.join("\r\n") + "\n{\"stamp\": 17"), messages);
    assert_eq!(assert_rolls("walk.json", format!(r#"{{"rate": 50, "samples": [{}]}}"#, nested.join(","))), messages);

    let record = |sensor, t, [x, y, z]: [f64; 3]| {
        format!(r#"{{"sensor": "{sensor}", "seconds_elapsed": "{t}", "z": {z}, "y": {y}, "x": {x}}}"#)
    };
    let records = [
        rolling(|t, a, _| record("AccelerometerUncalibrated", t, a.map(|axis| axis / -9.80665))),
        rolling(|t, _, w| record("Gyroscope", t, w)),
        vec![r#"{"sensor": "Metadata", "version": "3", "platform": "ios"}"#.into()],
    ];
    assert_rolls("walk.json", format!("[{}]", records.concat().join(",")));

    let refusal = |text: String| read(&[("walk.json", text.into())]).unwrap_err();
    assert!(refusal(r#"{"t": [1, 2], "ax": [3, 4]}"#.into()).contains("holds no records"));
    assert!(refusal(format!("[{}", nested[0])).contains("cut short"));
    assert!(refusal(format!("[{}1{}]", r#"{"a":"#.repeat(50), "}".repeat(50))).contains("limit of 32"));
}

#[test]
fn any_other_binary_is_refused_as_what_it_is() {
    let mut noise = Noise::new(1, 0);
    let random = Vec::from_iter((0..4000).map(|_| noise.uniform(0.0, 256.0) as u8));
    for (start, what) in [
        (&b"H Product:Blackbox flight data recorder\nH Field I name:time,ax,ay,az\n"[..], "Blackbox"),
        (b"PAR1", "Parquet"),
        (b"\x89PNG\r\n\x1a\n", "png"),
        (b"t,ax,ay,az\n1,2,3,4\n", "binary"),
    ] {
        for name in ["imu.csv", "log.dat"] {
            let refusal = read(&[(name, [start, &random].concat())]).unwrap_err();
            assert!(refusal.contains(what), "{refusal}");
        }
    }
    // Raw floats have fewer control codes than noise has, and many bytes that are no UTF-8.
    let floats = (0..4000).flat_map(|row| (1_767_225_600.0 + f64::from(row) / 100.0).to_le_bytes());
    assert!(read(&[("times.dat", floats.collect())]).unwrap_err().contains("binary"));
    let beside = [("imu.csv", b"t,ax,ay,az\n1,0,0,9.8\n".into()), ("LOG1.TXT", random)];
    assert!(read(&beside).unwrap().1[0].contains("LOG1.TXT is passed over: it is binary"));
}

#[test]
fn mutated_files_end_in_rows_or_a_refusal_that_names_them() {
    let table = csv("t,ax,ay,az", |t, a, _| format!("{t},{a}"))[..900].to_owned();
    let records = rolling(|t, a, _| format!(r#"{{"t": {t}, "acc": {a:?}}}"#))[..20].join("\n");
    let mut noise = Noise::new(2, 0);
    for (name, bytes) in [
        ("a.zip", zip(&[("imu.csv", table.clone().into())])),
        ("a.xlsx", workbook(&[("imu", table)])),
        ("a.json", records.into()),
    ] {
        for _ in 0..100 {
            match read(&[(name, mutated(&bytes, &mut noise))]) {
                Ok((messages, _)) => assert!(messages.len() <= 30),
                Err(refusal) => assert!(refusal.starts_with(&format!("/{name}")), "{refusal}"),
            }
        }
    }
}
