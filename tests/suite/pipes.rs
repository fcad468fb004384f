//! `push -` with lines of text that arrive one by one.

use std::io::Write;

use crate::support::*;

/// Writes each step's text, and waits for the daemon to have so many rows while the pipe is still open.
/// Returns the report once it has been closed.
fn feed(keys: &str, flags: &str, steps: &[(&str, usize)]) -> Value {
    let folder = Folder::with_config(&config(&format!("{keys}\n{ALL_RETURNS}")));
    let daemon = folder.serve("");
    let mut push = Running(folder.command(&format!("push - --url {} {flags}", daemon.url)).spawn().unwrap());
    let mut pipe = push.0.stdin.take().unwrap();
    for &(text, rows) in steps {
        pipe.write_all(text.as_bytes()).unwrap();
        eventually(text, || (daemon.report()["rows"] == rows).then_some(()));
    }
    drop(pipe);
    assert!(push.0.wait().unwrap().success());
    daemon.report()
}

#[test]
fn lines_are_committed_as_they_arrive() {
    let expected = feed("", "", &[("t,a\n1,0.5\n2,0.25\n3,0.125\n", 3)]);
    let csv = [("Prices\n\nt;a\r\n1;0,5\r\n2;0,", 1), ("25\r\n", 2), ("3;0,125", 2)];
    assert_eq!(feed("", "", &csv), expected);
    let objects = [("{\"t\": 1, \"a\": 0.5}\n\n", 1), ("{\"t\": 2, \"a\": 0.25}\n{\"t\": 3, \"a\": 0.125}\n", 3)];
    assert_eq!(feed("", "", &objects), expected);
    assert_eq!(feed("", "--header t,a", &[("[1, 0.5]\n", 1), ("[2, 0.25]\n[3, 0.125]\n", 3)]), expected);
    assert_eq!(feed("input.header = 't,a'", "", &[("1,0.5\n", 1), ("2,0.25\n3,0.125\n", 3)]), expected);
    assert_eq!(
        feed(
            "",
            "",
            &[("[\n{\"t\": 1, \"a\": 0.5},\n{\"t\": 2, \"a\": 0.25},\n", 0), ("{\"t\": 3, \"a\": 0.125}]\n", 0)]
        ),
        expected
    );
    assert_eq!(
        feed("input.skip_last = true", "", &[("t,a\n1,0.5\n2,0.25\n", 1), ("3,0.125\n", 2), ("4,9\n", 3)]),
        expected
    );
}

#[test]
fn a_long_tables_newest_time_waits_for_all_its_keys() {
    let expected = feed("", "", &[("t,a,b\n1,0.5,0.1\n2,0.25,0.2\n3,0.125,0.3\n", 3)]);
    let steps = [("t,k,v\n1,a,0.5\n1,b,0.1\n2,a,0.25\n", 1), ("2,b,0.2\n3,a,0.125\n", 2), ("3,b,0.3\n", 2)];
    assert_eq!(feed("input.key = 'k'", "", &steps), expected);
}

#[test]
fn rows_that_fall_in_time_wait_for_the_end() {
    let daemon = Folder::with_config(&config(ALL_RETURNS)).serve("");
    let answer = daemon.post("observations?more=true", "t,a\n9,0.5\n8,0.25\n").ok();
    assert_eq!((&answer["rows"], &answer["held_from_line"]), (&json!(0), &json!(2)));
}
