//! What lies in folders beside the data, and what their names say.

use crate::support::*;

const ROWS: &str = "t,r\n1,0.1\n2,0.3\n";

#[test]
fn a_partition_that_comes_alone_keeps_its_name() {
    let folder = Folder::with_config(&config(&format!("input = {{ key = 'strategy' }}\n{ALL_RETURNS}")));
    let daemon = folder.serve("--inbox inbox");
    let rows = "strategy,r\na,0.1\nb,0.2\n";
    folder.write("table/date=2024-01-02/part-0.csv", rows);
    folder.write("table/date=2024-01-03/part-0.csv", rows);
    folder.run(&format!("push --url {} table/date=2024-01-02 table/date=2024-01-03/part-0.csv", daemon.url)).ok();
    folder.write("inbox/s/observations/#1.csv#", "date,strategy,r\n2024-01-05,a,0.5\n");
    folder.write("inbox/s/observations/date=2024-01-04/part-0.csv", rows);
    folder.write("inbox/s/observations/date=2024-01-04/desktop.ini", "[.ShellClassInfo]");
    eventually("the third day", || (daemon.report()["rows"] == 3).then_some(()));
    assert_eq!(daemon.report()["last_time"], "2024-01-04");
}

#[test]
fn a_partitions_value_may_be_anything_but_null() {
    let folder = Folder::new();
    for name in ["ma.part", "ma.partial", "ma~"] {
        folder.write(format!("table/strategy={name}/0.csv"), ROWS);
    }
    folder.write("table/strategy=ma~/1.csv.part", "t,r\n3,");
    let check = || folder.run("check table --kind returns --key strategy --json");
    assert!(check().stderr.contains("Unfinished files were left out: `strategy=ma~/1.csv.part`"));
    assert_eq!(check().json()["models"], 3);
    folder.write("table/strategy=__HIVE_DEFAULT_PARTITION__/0.csv", ROWS);
    check().fails(2, &["the key `strategy` is empty"]);
}

#[test]
fn an_archive_from_windows_is_read() {
    let folder = Folder::new();
    folder.write(
        "table.zip",
        zipped(&[(r"out\", ""), (r"out\_SUCCESS", ""), (r"out\Thumbs.db", "x"), (r"out\r.csv", ROWS)]),
    );
    assert_eq!(folder.run("check table.zip --kind returns --json").json()["rows"], 2);
}

#[test]
fn every_part_of_a_lake_table_is_refused() {
    for (mark, data, format) in [
        ("_delta_log/0.json", "year=2020", "Delta Lake"),
        (".hoodie/hoodie.properties", "year=2020", "Hudi"),
        ("metadata/v1.metadata.json", "data/year=2020", "Iceberg"),
    ] {
        let folder = Folder::new();
        folder.write(format!("table/{mark}"), "{}");
        folder.write(format!("table/{data}/part-0.csv"), ROWS);
        for part in ["table".into(), format!("table/{data}"), format!("table/{data}/part-0.csv")] {
            folder.run(&format!("check {part} --kind returns")).fails(2, &[format, "deleted rows", "Python"]);
        }
    }
}
