//! Times that are easily misread: quarters, epochs, times of day, zones and clock changes.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, Date32Array, Float64Array, Int32Array, RecordBatch, Time32SecondArray, Time64NanosecondArray,
};

use crate::support::*;

fn check(flags: &str, file: impl AsRef<[u8]>) -> Output {
    Folder::new().pipe(&format!("check - --kind returns --json {flags}"), file.as_ref())
}

fn table(header: &str, times: &[&str]) -> String {
    format!(
        "{header},x\n{}",
        String::from_iter(times.iter().enumerate().map(|(row, time)| format!("{time},0.{row}\n")))
    )
}

#[track_caller]
fn assert_ends(flags: &str, header: &str, times: &[&str], last: &str) {
    let report = check(flags, table(header, times)).json();
    assert_eq!(
        (&report["rows"], &report["last_time"], &report["models"]),
        (&json!(times.len()), &json!(last), &json!(1))
    );
}

#[test]
fn quarters_epochs_and_compact_clocks() {
    assert_ends("", "yyyyq", &["20224"], "2022-10-01");
    assert_ends("", "date", &["20222", "20223", "20224", "20231", "20232"], "2023-04-01");
    assert_ends("--time-format yyyyq", "date", &["20224"], "2022-10-01");
    assert!(check("", table("date", &["20224"])).stderr.contains("yyyyq"));
    assert_ends("", "time", &["1735686000", "1735689600000", "1735693200000000"], "2025-01-01T01:00:00Z");
    assert_ends("", "date,time", &["2024-01-02,130020231029"], "2024-01-02");
    // Milliseconds of early 1970 grow through the sizes of seconds.
    assert_ends("", "time", &["8640000000", "10368000000"], "1970-05-01");
    for times in [
        ["20240102,093000", "20240102,93100"],
        ["20240102,0930", "20240102,0931"],
        ["2024-01-02,93000000", "2024-01-02,93100000"],
    ] {
        assert_ends("", "<DATE>,<TIME>", &times, "2024-01-02T09:31:00Z");
    }
}

#[test]
fn a_typed_time_of_day_joins_its_date() {
    let clocks: [ArrayRef; 3] = [
        Arc::new(Time32SecondArray::from(vec![34_200, 34_260])),
        Arc::new(Time64NanosecondArray::from(vec![34_200_000_000_000, 34_260_000_000_000])),
        Arc::new(Int32Array::from(vec![93_000, 93_100])),
    ];
    for clock in clocks {
        let days: ArrayRef = Arc::new(Date32Array::from(vec![19_724; 2]));
        let rows = RecordBatch::try_from_iter([
            ("time", clock),
            ("date", days),
            ("x", Arc::new(Float64Array::from(vec![0.5, 0.25]))),
        ]);
        assert_eq!(
            check("--timezone Asia/Tokyo", arrow_stream(&rows.unwrap())).json()["last_time"],
            "2024-01-02T00:31:00Z"
        );
    }
}

#[test]
fn a_zone_may_follow_each_time() {
    for time in [
        "20240701 09:30:00 US/Eastern",
        "2024-07-01 09:30 EDT",
        "\"Jul 1, 2024 9:30 AM ET\"",
        "2024-07-01T09:30-04:00[America/New_York]",
    ] {
        assert_ends("", "time", &[time], "2024-07-01T13:30:00Z");
    }
    check("", table("time", &["2024-01-02 08:30 CST"])).fails(2, &["line 2", "`CST`", "--timezone"]);
    assert_ends("--timezone America/Chicago", "time", &["2024-01-02 08:30 CST"], "2024-01-02T14:30:00Z");
    assert_ends("--timezone America/Chicago", "time", &["2024-01-02T08:30Z"], "2024-01-02T08:30:00Z");
    assert_ends("--timezone Asia/Tokyo", "time", &["2024-01-02"], "2024-01-02");
}

const NIGHT: [&str; 6] = [
    "2023-11-05 00:30",
    "2023-11-05 01:00",
    "2023-11-05 01:30",
    "2023-11-05 01:00",
    "2023-11-05 01:30",
    "2023-11-05 02:00",
];

#[test]
fn the_repeated_hour_is_told_apart_by_order() {
    let zone = "--timezone America/New_York";
    let hourly = [NIGHT[1], NIGHT[3], NIGHT[5]];
    let mut falling = NIGHT;
    falling.reverse();
    for times in [&NIGHT[..], &hourly, &falling] {
        let refusal = check("", table("time", times));
        assert!(!refusal.stderr.contains("sort"), "{}", refusal.stderr);
        refusal.fails(2, &["--timezone"]);
        assert_ends(zone, "time", times, "2023-11-05T07:00:00Z");
    }
    let long =
        String::from_iter(NIGHT.iter().enumerate().map(|(row, time)| format!("{time},a,{row}.5\n{time},b,{row}.25\n")));
    assert_eq!(check(&format!("{zone} --key k"), format!("time,k,x\n{long}")).json()["rows"], 6);
    check(zone, table("time", &["2024-03-10 01:30", "2024-03-10 02:30"])).fails(2, &["line 3", "skipped"]);
}

#[test]
fn rows_that_come_singly_through_a_clock_change_may_each_be_sent_twice() {
    let daemon = Folder::with_config(&config(&format!("input.timezone = 'America/New_York'\n{ALL_RETURNS}"))).serve("");
    let whole = table("time", &NIGHT);
    for line in whole.lines().skip(1) {
        let accepted =
            [(); 2].map(|()| daemon.post("observations", format!("time,x\n{line}\n")).ok()["accepted_rows"].take());
        assert_eq!(accepted, [1, 0], "{line}");
    }
    assert_eq!(daemon.post("observations", whole).ok()["duplicate_rows"], 6);
}

#[test]
fn the_zone_in_a_cell_counts() {
    for (cell, query, time) in [
        ("2024-01-02 09:30 EST", "timezone=Europe/Paris", "2024-01-02T14:30:00Z"),
        ("2024-07-02 09:30 ET", "timezone=Europe/Paris", "2024-07-02T13:30:00Z"),
        ("2024-07-02 09:30 EST", "timezone=America/New_York", "2024-07-02T13:30:00Z"),
        ("2024-01-02 09:30 CST", "timezone=Asia/Shanghai", "2024-01-02T01:30:00Z"),
        ("2024-01-02 09:30 America/New_York", "time_format=%25F+%25R+%25Q", "2024-01-02T14:30:00Z"),
    ] {
        let daemon = Folder::with_config(&config(ALL_RETURNS)).serve("");
        daemon.post(&format!("observations?{query}"), format!("time,a\n{cell},0.1\n")).ok();
        assert_eq!(daemon.report()["last_time"], time, "{cell}");
    }
}
