//! A doubt, or a warning that could overturn the verdict, comes with something to paste, and that works.

use std::process::Command;

use crate::support::*;

fn commands(text: &str) -> Vec<&str> {
    text.lines().filter_map(|line| line.strip_prefix("    realitycheck ")).collect()
}

/// What a shell prints for the command, which must succeed.
fn paste(folder: &Folder, command: &str) -> String {
    let script = format!("{BINARY} {command}");
    let output = Command::new("bash").args(["-c", &script]).current_dir(folder.path("")).output().unwrap();
    assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn returns(seed: u64, scale: f64) -> Vec<f64> {
    Rng::new(seed).normals(400).into_iter().map(|value| value * scale).collect()
}

#[test]
fn the_command_under_a_doubt_settles_it() {
    let prices = Vec::from_iter(returns(1, 0.01).iter().scan(100.0, |price, change| {
        *price *= 1.002 + change;
        Some(*price)
    }));
    let mut coded = returns(2, 0.01);
    coded[100..103].fill(-99.99);
    let gains = Vec::from_iter(returns(3, 0.01).iter().map(|value| value.abs()));
    let bills = Vec::from_iter(returns(4, 1e-6).iter().map(|value| 1e-4 + value));
    for (name, values, flags, fix) in [
        ("a", prices, "--kind=returns", "--kind equity"),
        ("a", coded, "--kind returns", "--missing=-99.99"),
        ("a", returns(5, 2.0), "--kind returns --score log_return", "--percent '*'"),
        ("it's a gain", gains, "--kind returns", r"--except 'it'\''s a gain'"),
        ("rf", bills, "--kind returns --score sharpe --benchmark rf", "--risk-free rf"),
    ] {
        let folder = Folder::new();
        let mut data = Data::of([(name, values)]);
        data.0.extend((name != "a").then(|| ("b".into(), returns(9, 0.01))));
        folder.write("my data.csv", data.csv(0..400));
        let doubted = paste(&folder, &format!("check 'my data.csv' {flags}"));
        let [probable, accepting, ..] = commands(&doubted)[..] else { panic!("{doubted}") };
        assert!(probable.ends_with(fix), "{doubted}");
        let settled = paste(&folder, probable);
        assert!(!settled.contains("No verdict"), "{settled}");
        assert!(paste(&folder, accepting).contains("is accepted"), "{accepting}");
    }
}

#[test]
fn a_config_gets_its_keys_and_a_daemon_its_commands() {
    let folder = Folder::with_config(&config(
        "target = 'return(price, 5)'\nbenchmark.position = '0'\nmodels = [{ position = 'a' }]",
    ));
    folder.write("data.csv", market(1, 300).csv(0..300));
    let text = folder.run("check --config search.toml data.csv").ok();
    assert!(text.contains("under `[[search]]` in the config:\n    horizon = 5\n"), "{text}");
    assert_eq!(commands(&text), ["check --config search.toml data.csv --accept-doubts overlap"]);

    let folder = Folder::with_config(&config("models = [{ returns = '-(-abs(a))' }, { returns = 'a' }]"));
    let daemon = folder.serve("");
    daemon.post("observations", Data::of([("a", returns(1, 0.01))]).csv(0..400)).ok();
    let page = daemon.get("/").text.replace("&#39;", "'").replace("&quot;", "\"");
    assert!(page.contains(r#">accept_doubts = ["too_good"]</code>"#), "{page}");
    let retire = page.split(r#"<code class="paste">realitycheck "#).nth(1).unwrap().split('<').next().unwrap();
    paste(&folder, retire);
    assert_eq!((&daemon.report()["doubts"], &daemon.report()["retired_models"]), (&json!([]), &json!(1)));
}

#[test]
fn a_warning_that_could_overturn_an_edge_is_part_of_the_verdict() {
    let shocks = Rng::new(1).normals(3010);
    let sticky = Vec::from_iter(shocks.iter().scan(0.0, |level, shock| {
        *level = 0.7 * *level + shock;
        Some(0.002 + 0.005 * *level)
    }));
    let folder = Folder::new();
    folder.write("data.csv", Data::of([("a", sticky)]).csv(0..3000));
    let text = paste(&folder, "check data.csv --kind returns --block 4 --report page.html");
    let verdict = text.split("\n\n").nth(1).unwrap();
    assert!(verdict.contains("The edge was found") && verdict.contains("warning: The block length of 4"), "{text}");
    assert_eq!(text.matches("The block length of").count(), 1);
    assert!(!folder.read("page.html").contains(r#"class="verdict edge""#));

    assert!(!paste(&folder, commands(verdict)[0]).contains("The block length of"));
    assert!(folder.read("page.html").contains(r#"class="verdict edge""#));
}
