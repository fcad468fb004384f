//! Workbooks are read as their author sees them.

use crate::support::*;

const OF_A_LIBRARY: &str = r#"<calcPr fullCalcOnLoad="1"/>"#;

fn check(properties: &str, sheets: &[String], flags: &str) -> Output {
    Folder::new().pipe(&format!("check - --kind returns --json {flags}"), &workbook_with(properties, sheets))
}

fn merged(csv: &str, ranges: &[&str]) -> [String; 1] {
    let ranges = String::from_iter(ranges.iter().map(|range| format!(r#"<mergeCell ref="{range}"/>"#)));
    [format!("{}<mergeCells>{ranges}</mergeCells>", sheet(csv))]
}

#[test]
fn merged_cells_reach_over_their_range() {
    let header =
        merged("fast,5,,10,\nslow,50,100,50,100\nt\n1,0.1,0.2,0.3,0.5\n2,0.1,0.2,0.3,0.5", &["B1:C1", "D1:E1"]);
    assert_eq!(check("", &header, "").json()["best"]["id"], "10_100");

    let index = merged("Backtests\nstrategy,t,r\na,1,0.5\n,2,0.25\nb,1,0.1\n,2,0.1", &["A1:C1", "A3:A4", "A5:A6"]);
    let report = check("", &index, "--key strategy").json();
    assert_eq!((&report["models"], &report["best"]["advantage"]), (&json!(2), &json!(0.375)));
}

#[test]
fn formulas_without_results_are_refused_where_they_count() {
    for result in ["", "0"] {
        let rows = [sheet(&format!("t,a,b\n1,0.1,={result}\n2,0.3,={result}"))];
        check(OF_A_LIBRARY, &rows, "").fails(2, &["cell C2", "open and save it once"]);
        assert_eq!(check(OF_A_LIBRARY, &rows, "--ignore b").json()["models"], 1);
        let footer = [sheet(&format!("t,a\n1,0.1\n2,0.3\nTotal,={result}"))];
        assert_eq!(check(OF_A_LIBRARY, &footer, "").json()["rows"], 2);
    }
    assert_eq!(check("", &[sheet("t,a\n1,=0\n2,=0")], "").json()["rows"], 2);
    assert_eq!(check(OF_A_LIBRARY, &[sheet("t,a\n1,=0\n2,=0.5")], "").json()["best"]["advantage"], 0.25);
}

#[test]
fn a_cell_that_is_shown_in_percent_is_divided_once() {
    let report = check("", &[sheet("t,a\n1,%0.25\n2,75")], "--percent a").json();
    assert_eq!(report["best"]["advantage"], 0.5);
}

#[test]
fn days_count_from_the_workbooks_own_zero() {
    let of_xlsxwriter = format!(r#"<workbookPr defaultThemeVersion="124226"/>{OF_A_LIBRARY}"#);
    for (properties, days, last) in [
        ("", ["@-10590", "@-10225"], "1872-01-01"),
        (&of_xlsxwriter, ["@-10591", "@-10226"], "1872-01-01"),
        (r#"<workbookPr date1904="1"/>"#, ["42368", "42369"], "2020-01-01"),
        (r#"<workbookPr date1904="1"/>"#, ["@42368", "@42369"], "2020-01-01"),
    ] {
        let rows = [sheet(&format!("date,a\n{},0.1\n{},0.2", days[0], days[1]))];
        assert_eq!(check(properties, &rows, "").json()["last_time"], last, "{days:?}");
    }
}

#[test]
fn the_table_is_found_behind_a_cover_and_beside_a_stray_cell() {
    let stray = r#"<c r="XFD3"><v>7</v></c></row><row r="4">"#;
    let rows = sheet("t,a\n1,0.1\n2,0.2\n3,0.3").replace(r#"</row><row r="4">"#, stray);
    let output = check("", &[sheet(""), sheet("metric,value\nSharpe,1.2"), rows], "");
    assert!(output.stderr.contains("Only the sheet `Data3`") && output.stderr.contains("`XFD3`"), "{}", output.stderr);
    assert_eq!(output.json()["rows"], 3);
}
