//! One table in many shapes: long, split across files, packed, or with columns that are no data.

use proptest::prelude::{ProptestConfig, proptest};
use proptest::test_runner::RngSeed;

use crate::support::*;

const CHECK: &str = "--kind returns --json --replicates 99";

/// Returns with gaps. Every row has a value, since a long table could not show one that has none.
fn returns(rng: &mut Rng, rows: usize, columns: usize) -> Data {
    let mut data = Data::draw(Process::Independent, rng, rows, columns);
    for _ in 0..rows / 4 {
        data.0[1 + rng.below(columns - 1)].1[rng.below(rows)] = f64::NAN;
    }
    data
}

fn shuffle<T>(items: &mut [T], rng: &mut Rng) {
    for last in 1..items.len() {
        items.swap(last, rng.below(last + 1));
    }
}

/// The lines `t,strategy,value`, in any order.
fn long_lines(data: &Data, rng: &mut Rng) -> Vec<String> {
    let cells =
        data.0.iter().flat_map(|(name, values)| values.iter().enumerate().map(move |(row, value)| (row, name, value)));
    let mut lines = Vec::from_iter(
        cells.filter(|cell| !cell.2.is_nan()).map(|(row, name, value)| format!("{row},{name},{value:?}\n")),
    );
    shuffle(&mut lines, rng);
    lines
}

/// Files that each have some columns of some rows, and together every cell at least once.
fn pieces(data: &Data, rng: &mut Rng) -> Vec<(String, Vec<u8>)> {
    let cut = 1 + rng.below(data.0.len() - 1);
    let mut files = Vec::new();
    for columns in [0..cut, cut - rng.below(2)..data.0.len()] {
        let text = Data(data.0[columns].to_vec()).csv(0..data.rows());
        let (header, body) = text.split_once('\n').unwrap();
        let mut parts = vec![format!("{header}\n"); 1 + rng.below(3)];
        for line in body.split_inclusive('\n') {
            let part = rng.below(parts.len());
            parts[part] += line;
        }
        for part in parts {
            let bytes = [part.clone().into_bytes(), gzipped(&part), zstandard(&part)][rng.below(3)].clone();
            files.push((format!("parts/bucket={}/part-{}", rng.below(3), files.len()), bytes));
        }
    }
    shuffle(&mut files, rng);
    files
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, max_shrink_iters: 0, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn one_table_gives_one_result_in_every_shape(seed: u32, rows in 30..300usize, columns in 2..6usize) {
        let mut rng = Rng::new(seed.into());
        let data = returns(&mut rng, rows, columns);
        let wide = data.csv(0..rows);
        let (header, body) = wide.split_once('\n').unwrap();
        let long = long_lines(&data, &mut rng);
        let pieces = pieces(&data, &mut rng);
        let folder = Folder::with_config(&config(&format!("bootstrap.replicates = 99\n{ALL_RETURNS}")).replace("'s'", "'check'"));
        for (name, bytes) in &pieces {
            folder.write(name, bytes);
        }
        for (name, _) in &data.0 {
            let own = long.iter().filter(|line| line.contains(&format!(",{name},")));
            folder.write(format!("hive/strategy={name}/0.csv"), format!("t,value\n{}", String::from_iter(own.map(|line| line.replace(&format!(",{name},"), ",")))));
        }
        folder.write("parts/_SUCCESS", "");
        folder.write("wide.csv", &wide);
        folder.write("long.csv", format!("t,strategy,value\n{}", long.concat()));
        folder.write("bare.csv", body);
        folder.write("bare.json", format!("[[{}]]", body.trim_end().replace('\n', "],[")));
        folder.write("parts.zip", zipped(&pieces));
        folder.write("wide.parquet.gz", gzipped(parquet(&batch(&data, 0..rows))));
        folder.write("two.arrows", [legacy_stream(&batch(&data, 0..20)), arrow_stream(&batch(&data, 20..rows))].concat());

        let expected = folder.run(&format!("check wide.csv {CHECK}")).json();
        let singly = Vec::from_iter(pieces.iter().map(|(name, _)| name.as_str())).join(" ");
        assert_same(&folder.run(&format!("check {singly} {CHECK}")).json(), &expected);
        for shape in ["long.csv --key strategy", "hive --key strategy", &format!("bare.csv --header {header}"), &format!("bare.json --header {header}"), "parts", "parts.zip", "wide.parquet.gz", "two.arrows"] {
            println!("{shape}");
            assert_same(&folder.run(&format!("check {shape} {CHECK}")).json(), &expected);
            let daemon = folder.serve("");
            folder.run(&format!("push {shape} --url {}", daemon.url)).ok();
            assert_same(&daemon.get("/v1/searches/check").ok(), &expected);
        }
    }
}

fn check(flags: &str, text: impl AsRef<[u8]>) -> Output {
    Folder::new().pipe(&format!("check - --json {flags}"), text.as_ref())
}

/// Twenty dated lines, each with these further cells.
fn dated(header: &str, cells: impl Fn(usize) -> String) -> String {
    format!("{header}\n{}", String::from_iter((0..20).map(|row| format!("2024-01-{:02},{}\n", row + 1, cells(row)))))
}

fn noise(row: usize) -> f64 {
    (row as f64 * 12.3).sin() / 100.0
}

#[test]
fn a_table_that_needs_a_key_names_it() {
    let fails = |text: &str, parts: &[&str]| check("--kind returns", text).fails(2, parts);
    fails(
        "date,desk,r\n2024-01-01,a,0.1\n2024-01-02,a,0.2\n2024-01-01,b,0.3\n2024-01-02,b,0.4\n",
        &["line 4", "--key desk"],
    );
    fails(
        "date,code,r\n2024-01-01,7,0.1\n2024-01-01,9,0.2\n2024-01-02,7,0.3\n2024-01-02,9,0.4\n",
        &["line 3", "--key code"],
    );
    // No time repeats here, and the two would be one model.
    let in_turn = "date,Ticker,r\n2024-01-01,A,0.1\n2024-01-02,B,0.2\n";
    fails(in_turn, &["--key Ticker", "input.ignore"]);
    check("--kind returns --key tickr", in_turn).fails(2, &["no key column `tickr`", "--key Ticker"]);
    assert_eq!(
        ["--key ticker", "--ignore ticker"]
            .map(|flag| check(&format!("--kind returns {flag}"), in_turn).json()["models"].take()),
        [2, 1]
    );
    let windows = "id,ds,cutoff,y\na,2,1,0.1\na,3,1,0.2\na,3,2,0.3\na,4,2,0.4\n";
    fails(windows, &["`cutoff`", "one horizon"]);
    check("--kind returns --key id", windows).fails(2, &["line 4", "`cutoff`"]);

    let fields = "t,k,a,b\n1,x,0.1,0.2\n1,y,0.3,0.5\n";
    assert_eq!(check("--kind returns --key k", fields).json()["best"]["id"], "b[y]");
    let folder = Folder::new();
    for (path, text) in
        [("model=a/1.csv", "t,r\n1,0.1\n"), ("model=a/2.csv", "t,r\n2,0.1\n"), ("model=b/1.csv", "t,r\n3,0.1\n")]
    {
        folder.write(format!("hive/{path}"), text);
    }
    folder.run("check hive --kind returns").fails(2, &["--key model"]);
}

#[test]
fn series_with_their_own_dates_are_joined_on_them() {
    let expected =
        check("--kind returns", "date,a,b\n2024-01-01,0.1,0.4\n2024-01-02,0.2,\n2024-01-03,0.3,0.5\n").json();
    let body = "2024-01-01,0.1,2024-01-01,0.4\n2024-01-02,0.2,2024-01-03,0.5\n2024-01-03,0.3,,\n";
    for header in ["Date,a,Date,b", "Date,a,Date.1,b", "day_a,a,day_b,b", "a,,b,\nDate,PX_LAST,Date,PX_LAST"] {
        assert_eq!(check("--kind returns", format!("{header}\n{body}")).json(), expected, "{header}");
    }
    check("--kind returns", format!("Date,a,Date,a\n{body}")).fails(2, &["two columns", "`a`"]);
    let values_first = "a,Date,b,Date.1\n0.1,2024-01-01,0.4,2024-01-01\n0.2,2024-01-02,0.5,2024-01-03\n";
    check("--kind returns", values_first).fails(2, &["`Date` and `Date.1`", "before its values"]);
    let trades = check(
        "--kind returns",
        "entry,a,exit,b\n2024-01-01,1,2024-01-02,1\n2024-01-02,1,2024-01-03,1\n2024-01-03,1,2024-01-04,1\n",
    );
    assert!(trades.stderr.contains("name it `entry` too"), "{}", trades.stderr);
    assert_eq!(trades.json()["rows"], 3);
}

#[test]
fn columns_that_are_no_data_are_no_models_unless_they_are_asked_for() {
    let counters: [fn(usize) -> usize; 4] = [|row| row, |row| 500 - row, |row| row + row / 4, |row| row * 7 % 20];
    for counter in counters {
        let output =
            check("--kind returns", dated("date,whatever,a", |row| format!("{},{}", counter(row), noise(row))));
        assert!(output.stderr.contains("row counter"), "{}", output.stderr);
        assert_eq!(output.json()["models"], 1);
    }
    let positions = dated("date,n,y", |row| format!("{},{}", row % 2, noise(row)));
    assert_eq!(check("--kind position --target y", positions).json()["models"], 1);
    let forecasts = dated("ds,cutoff,y,m,m-lo-80,m-hi-80,slow", |row| format!("{},{},0,-1,1,0.5", row / 5, noise(row)));
    assert_eq!(check("--kind forecast --target y", &forecasts).json()["models"], 2);
    assert_eq!(check("--kind forecast --target y --score quantile=0.1", &forecasts).json()["models"], 4);

    let counted = dated("date,trend,a", |row| format!("{row},{}", noise(row)));
    let asking = Folder::with_config(&config(&ALL_RETURNS.replace("}]", "}, { returns = 'a * trend' }]")));
    assert_eq!(asking.pipe("check - --config search.toml --json", counted.as_bytes()).json()["models"], 3);
    let daemon = Folder::with_config(&config(ALL_RETURNS)).serve("");
    daemon.post("observations", &counted).ok();
    assert_eq!(daemon.post("observations", "date,trend,a\n2024-01-21,20,0.01\n").ok()["models"], 1);
}

#[test]
fn a_model_that_starts_late_is_counted_or_its_padding_is_named() {
    let late =
        |word: &str| dated("date,a,late", |row| format!("{},{}", noise(row), if row < 15 { word } else { "2.5" }));
    let expected = check("--kind returns", late("")).json();
    for word in ["#N/A N/A", "#N/A Field Not Applicable", "n.d.", "#DIV/0!", "$$ER: 4540"] {
        assert_eq!(check("--kind returns", late(word)).json(), expected, "{word}");
    }
    check("--kind returns", late("B")).fails(2, &["`late`", "line 2", "`B`", "--missing"]);
    for (word, flag) in [("B", "--missing C,B"), ("-99.990", "--missing -99.99")] {
        assert_eq!(check(&format!("--kind returns {flag}"), late(word)).json(), expected, "{word}");
    }
    let percent =
        check("--kind returns --percent l* --missing=-99.99", late("-99.99").replacen("2.5\n", "2.5%\n", 1)).json();
    assert_near(number(&percent["best"]["advantage"]), 5.0 * 0.025 / 20.0, 1e-15);
}

#[test]
fn headers_of_two_levels_none_or_with_twins() {
    let best = |header: &str| {
        check("--kind returns", format!("{header}\n2024-01-01,1,3,2\n2024-01-02,1,3,2\n")).json()["best"]["id"].take()
    };
    assert_eq!(best("fast,5,5,10\nslow,20,50,20"), "5_50");
    assert_eq!(best("fast,5,10,15\nslow,20,30,40\nsymbol,X,X,X"), "10_30");
    assert_eq!(best(",a,a,b\n,x,y,x"), "a_y");

    let bare = "2024.01.02,09:30,1.5\n2024.01.02,09:31,2.5\n";
    check("--kind returns", bare).fails(2, &["line 1", "3 columns", "--header"]);
    check("--kind returns --header time,a", bare).fails(2, &["3 cells", "2 names"]);
    check("--kind returns", "[[1, 2], [2, 3]]").fails(2, &["--header"]);
    assert_eq!(check("--kind returns --header date,time,a", bare).json()["last_time"], "2024-01-02T09:31:00Z");

    let twins = |model: &str| {
        Folder::with_config(&config(&format!("models = [{{ returns = '{model}' }}]")))
            .pipe("check - --config search.toml", b"t,a,Plot,Plot\n1,2,3,4\n")
    };
    twins("a").ok();
    twins("plot + 1").fails(2, &["two columns", "`Plot`"]);
}

#[test]
fn columns_of_one_name_are_one_series_rivals_or_a_revision() {
    let folder = Folder::new();
    folder.write("slow.csv", dated("date,returns", |row| noise(row).to_string()));
    folder.write("fast.csv.gz", gzipped(dated("date,returns", |row| (0.1 + noise(row)).to_string())));
    folder.write(
        "corrected.csv",
        dated("date,returns", |row| if row == 7 { "5".into() } else { noise(row).to_string() }),
    );
    let check = |files: &str| folder.run(&format!("check {files} --kind returns --json"));
    let rivals = check("slow.csv fast.csv.gz").json();
    assert_eq!((&rivals["models"], &rivals["best"]["id"]), (&json!(2), &json!("fast")));
    assert_eq!(check("fast.csv.gz slow.csv").json(), rivals);
    assert_eq!(check("slow.csv slow.csv").json(), check("slow.csv").json());
    check("slow.csv corrected.csv").fails(2, &["corrected.csv", "2024-01-08", "--revise"]);
    assert_eq!(check("slow.csv corrected.csv --revise").json()["best"], check("corrected.csv").json()["best"]);

    folder.write("monday.csv", "t,a\n1,1\n2,100\n");
    folder.write("tuesday.csv", "t,a\n1,1\n2,3\n3,100\n");
    let settled = check("monday.csv tuesday.csv --skip-last").json();
    assert_eq!((&settled["rows"], &settled["best"]["advantage"]), (&json!(2), &json!(2.0)));
}

#[test]
fn archives_and_workbooks_unpack_within_the_limit() {
    let sheet = check("--kind returns --decimal comma", workbook(SHEET)).json();
    assert_eq!((&sheet["last_time"], &sheet["best"]["advantage"]), (&json!("2024-01-15T12:00:00Z"), &json!(0.75)));
    check("--kind returns --sheet Dta", workbook(SHEET)).fails(2, &["no sheet `Dta`", "`Data1`"]);

    let daemon = Folder::with_config(&format!("limits.decoded_bytes = 3_000_000\n{}", config(""))).serve("");
    let blank = "\n".repeat(2_000_000);
    let far_cell =
        workbook(r#"<row r="1"><c r="A1"><v>1</v></c></row><row r="1000000"><c r="XFD1000000"><v>1</v></c></row>"#);
    let padded = format!("t,a\n1,2\n{blank}");
    for bomb in [
        gzipped(blank.repeat(2)),
        zstandard(blank.repeat(2)),
        zipped(&[("a", &padded), ("b", &padded)]),
        workbook(blank.repeat(2)),
    ] {
        daemon.post("observations", bomb).fails(413, &["limits.decoded_bytes"]);
    }
    // Empty cells take no memory, however far apart the others are.
    assert_eq!(daemon.post("observations", far_cell).ok()["rows"], 0);
    let nested = (0..6).fold(b"t,a\n1,2\n".to_vec(), |bytes, _| gzipped(bytes));
    daemon.post("observations", nested).fails(400, &["packed more than"]);
    daemon.post("observations?timezon=UTC", "t,a\n1,2\n").fails(400, &["did you mean `timezone`?"]);
    daemon.post("observations?timezone=Mars", "t,a\n1,2\n").fails(400, &["America/New_York"]);
}

#[test]
fn check_alone_describes_the_data_and_suggests_a_command_that_runs() {
    let folder = Folder::new();
    folder.write("returns.csv.gz", gzipped(dated("day,market,a", |row| format!("{},{}", noise(row), noise(row + 50)))));
    folder.write("curves.csv", dated("day,a", |row| (100.0 + noise(row)).to_string()));
    for (file, format, flags) in
        [("returns.csv.gz", "gzip, CSV", "--kind returns --benchmark market"), ("curves.csv", "CSV", "--kind equity")]
    {
        let text = folder.run(&format!("check {file}")).ok();
        let command = format!("check {file} {flags}");
        assert!(
            [format, "`day`", "20 rows, from 2024-01-01 to 2024-01-20", &command]
                .iter()
                .all(|part| text.contains(part)),
            "{text}"
        );
        folder.run(&command).ok();
        folder.run(&format!("check {file} --json")).fails(2, &[flags]);
    }
}

#[test]
fn a_glob_says_what_it_leaves_out_for_its_letter_case() {
    let table = "t,s1,s2,S3,S4\n1,0.1,0.2,0.3,0.4\n2,0.2,0.1,0.0,0.1\n";
    let keys =
        |of: &str| config(&format!("models = [{{ columns = {{ of = {of}, except = ['S4'], kind = 'returns' }} }}]"));
    let check = |of: &str| {
        let folder = Folder::with_config(&keys(of));
        folder.write("data.csv", table);
        let output = folder.run("check --config search.toml data.csv --json");
        (output.stderr.contains("`s*` leaves out `S3`, since"), output.json()["models"].clone())
    };
    assert_eq!([check("['s*']"), check("['s*', 'S*']")], [(true, json!(2)), (false, json!(3))]);

    let folder = Folder::with_config(&config(""));
    let daemon = folder.serve("");
    daemon.post("observations", table).ok();
    let answer = daemon.post("models", r#"{"columns": {"of": ["s*"], "kind": "returns"}}"#).ok();
    assert!(answer["notes"][0].as_str().unwrap().contains("`s*` leaves out `S3`, `S4`"), "{answer}");
}
