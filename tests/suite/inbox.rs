//! The watched folder.

use std::io::Write;

use crate::support::*;

fn wait_for(daemon: &Daemon, key: &str, count: usize) {
    eventually(key, || (daemon.report()[key] == count).then_some(()));
}

#[test]
fn files_go_in_once_in_name_order_and_a_bad_one_blocks_nothing() {
    let data = market(1, 200);
    let folder = Folder::with_config(&config(MARKET));
    let prices = Data(data.0[..3].to_vec());
    folder.write("inbox/s/observations/3.parquet", parquet(&batch(&prices, 100..150)));
    folder.write("inbox/s/observations/1.csv", prices.csv(0..100));
    folder.write("inbox/s/observations/2.csv", "t,price,signal\n100,oops,1\n");
    folder.write("inbox/s/observations/4.csv.part", "not yet");
    folder.write("inbox/s/models/all.json", r#"{"id": "all", "subsets": {"of": ["?"], "size": 1}}"#);
    let daemon = folder.serve("--state state --inbox inbox");
    wait_for(&daemon, "models", 3);
    assert!(folder.read("inbox/s/rejected/observations/2.csv.reason.txt").contains("`oops`"));
    assert_eq!(
        (daemon.report()["rows"].take(), folder.path("inbox/s/rejected/observations/2.csv").exists()),
        (json!(150), true)
    );

    folder.write("inbox/s/series/returns/b.csv", Data(data.0[3..].to_vec()).csv(0..150));
    wait_for(&daemon, "models", 4);
    drop(daemon);
    // Read again, the glob in all.json would now match `b` too.
    folder.write("inbox/s/models/copy.json", folder.read("inbox/s/models/all.json"));
    folder.write("inbox/s/models/last.json", r#"{"id": "last", "position": "a"}"#);
    folder.write("inbox/s/observations/1.csv", prices.csv(0..200));
    let daemon = folder.serve("--state state --inbox inbox");
    eventually("the last file", || daemon.get("/v1/searches/s/models").text.contains(r#""id":"last""#).then_some(()));
    assert_eq!((daemon.report()["rows"].take(), daemon.report()["models"].take()), (json!(200), json!(5)));
    assert_eq!(daemon.metric(r#"input_rows_total{outcome="duplicate",search="s"}"#), Some(150.0));
}

#[test]
fn a_half_written_file_waits_and_holds_back_later_ones() {
    let data = market(2, 100);
    let folder = Folder::with_config(&(config(MARKET) + "[[search]]\nname = 'clock'"));
    let daemon = folder.serve("--inbox inbox --inbox-patience 600");
    for (step, whole) in [parquet(&batch(&data, 0..40)), data.csv(50..90).into_bytes()].into_iter().enumerate() {
        let name = format!("inbox/s/observations/{step}");
        let start = 50 * step;
        folder.write(&name, &whole[..whole.len() - 7]);
        folder.write(format!("{name}b"), data.csv(start + 40..start + 50));
        // Two files in turn, through another search, show that the inbox has had time to look.
        for tick in [2 * step + 1, 2 * step + 2] {
            folder.write(format!("inbox/clock/observations/{tick}"), format!("t,x\n{tick},0\n"));
            eventually("the clock", || (daemon.get("/v1/searches/clock").ok()["rows"] == tick).then_some(()));
        }
        assert_eq!(daemon.report()["rows"], start);
        std::fs::File::options()
            .append(true)
            .open(folder.path(&name))
            .unwrap()
            .write_all(&whole[whole.len() - 7..])
            .unwrap();
        wait_for(&daemon, "rows", start + 50);
    }
    assert_same(&daemon.report()["pvalues"], &json!(run(MARKET, &data).report().pvalues));
}

#[test]
fn a_file_that_is_never_finished_is_set_aside_in_the_end() {
    let data = market(3, 40);
    let folder = Folder::with_config(&config(MARKET));
    folder.write("inbox/s/observations/1.parquet", &parquet(&batch(&data, 0..40))[..500]);
    folder.write("inbox/s/observations/2.csv", data.csv(0..40).trim_end());
    wait_for(&folder.serve("--inbox inbox --inbox-patience 1"), "rows", 40);
    assert!(folder.read("inbox/s/rejected/observations/1.parquet.reason.txt").contains("cut short"));
}

#[test]
fn a_datasets_folder_is_one_table_that_may_grow() {
    let data = market(4, 100);
    let folder = Folder::with_config(&config(MARKET));
    let text = data.csv(0..60);
    for part in 0..2 {
        let lines = text.split_inclusive('\n').enumerate().filter(|(line, _)| *line == 0 || line % 2 == part);
        folder.write(
            format!("inbox/s/observations/set/year=1/{part}.gz"),
            gzipped(String::from_iter(lines.map(|(_, line)| line))),
        );
    }
    folder.write("inbox/s/observations/set/_SUCCESS", "");
    folder.write("inbox/s/observations/worse/0.csv", "t,price\noops,1\n");
    let daemon = folder.serve("--inbox inbox");
    wait_for(&daemon, "rows", 60);
    folder.write("inbox/s/observations/set/year=2/0.parquet", parquet(&batch(&data, 60..100)));
    wait_for(&daemon, "rows", 100);
    assert_same(&daemon.report()["pvalues"], &json!(run(MARKET, &data).report().pvalues));
    eventually("the bad folder", || folder.path("inbox/s/rejected/observations/worse/0.csv").exists().then_some(()));
    assert!(folder.read("inbox/s/rejected/observations/worse.reason.txt").contains("0.csv"));
}

fn wait_for_mean(daemon: &Daemon, mean: f64) {
    eventually("the mean", || (daemon.report()["best"]["advantage"] == mean).then_some(()));
}

#[test]
fn a_file_counts_each_time_that_it_is_dropped() {
    let folder = Folder::with_config(&config(ALL_RETURNS));
    let daemon = folder.serve("--state state --inbox inbox");
    let rows = "t,a\n1,0\n2,0\n";
    folder.write("inbox/s/observations/rows.csv", rows);
    wait_for(&daemon, "rows", 2);
    daemon.post("undo", r#"{"entry": 3}"#).ok();
    folder.write("inbox/s/observations/rows.csv", rows);
    wait_for(&daemon, "rows", 2);
    for (name, value) in [("a", 10.0), ("b", 20.0), ("a", 10.0)] {
        folder.write(format!("inbox/s/revisions/{name}.csv"), format!("t,a\n2,{value}\n"));
        wait_for_mean(&daemon, value / 2.0);
    }
    // Read again, the old export would conflict with the revision.
    folder.write("inbox/s/observations/copy.csv", rows);
    let last_entry = |daemon: &Daemon| daemon.get("/v1/searches/s/log").ok()["entries"].as_array()?.last().cloned();
    eventually("the repeat", || last_entry(&daemon).filter(|line| line["reason"] == "it repeats the file of entry 5"));
    daemon.post("undo", r#"{"entry": 8}"#).ok();
    drop(daemon);

    folder.write("inbox/s/models/last.json", r#"{"returns": "-a"}"#);
    let daemon = folder.serve("--state state --inbox inbox");
    wait_for(&daemon, "models", 2);
    assert_eq!(
        (last_entry(&daemon).unwrap()["entry"].take(), daemon.report()["best"]["advantage"].take()),
        (json!(11), json!(10.0))
    );
}

#[test]
fn a_file_whose_time_is_set_holds_nothing_back() {
    let folder = Folder::with_config(&config(ALL_RETURNS));
    let daemon = folder.serve("--inbox inbox --inbox-patience 600");
    folder.write("inbox/s/observations/1.csv", "t,a\n1,0\n");
    wait_for(&daemon, "rows", 1);
    let file = std::fs::File::open(folder.path("inbox/s/observations/1.csv")).unwrap();
    file.set_modified(std::time::SystemTime::UNIX_EPOCH).unwrap();
    folder.write("inbox/s/observations/2.csv", "t,a\n2,0\n");
    wait_for(&daemon, "rows", 2);
}

#[test]
fn a_search_with_an_inbox_takes_one_descriptor() {
    let searches = (0..150).map(|number| format!("[[search]]\nname = 's{number}'\n"));
    let folder = Folder::with_config(&(config(ALL_RETURNS) + &String::from_iter(searches)));
    let daemon = folder.serve_under("-n 256", "--state state --inbox inbox").map_err(|output| output.stderr).unwrap();
    folder.write("inbox/s/observations/1.csv", "t,a\n1,0\n");
    wait_for(&daemon, "rows", 1);
    assert_eq!(daemon.get("/readyz").status, 200);
}
