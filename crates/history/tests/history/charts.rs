use super::*;

const A: &str = "198.19.0.0/24";
const B: &str = "198.19.1.0/24";

#[tokio::test]
async fn a_chart_has_rates_gaps_and_the_rest_and_counts_a_repeated_step_once() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(folder.path(), "a", AMPLE);
    let start = now() / 5 * 5 - 15;
    for _ in 0..2 {
        record(&history, start, 1000, &[flow(A, 500), flow(B, 100)]);
        record(&history, start + 10, 400, &[flow(B, 200)]);
    }
    history.record(series(Unit::Bytes), Step::of(View { complete: false, ..view(start, 1, &[]) }, 5.0, 0));
    assert!(history.flush().await);

    let chart = chart(&history, ChartQuery { top: 1, ..query(start, start + 15, 5) }).await;
    assert_eq!(chart.times, [start, start + 5, start + 10]);
    assert_eq!(chart.total, [Some(200.0), None, Some(80.0)]);
    assert_eq!(chart.other, [Some(100.0), None, Some(80.0)]);
    let [flow] = &chart.flows[..] else { panic!("{chart:?}") };
    assert_eq!((flow.low, flow.estimate, flow.high, &flow.enters[..]), (250, 500, 1010, &["s1".to_owned()][..]));
    assert_eq!(flow.rates, [Some(100.0), None, Some(0.0)]);
    assert_eq!(flow.highs, [Some(200.0), None, Some(2.0)]);
}

#[tokio::test]
async fn every_length_of_step_gives_the_same_volume_also_once_the_short_ones_have_gone() {
    let folder = tempfile::tempdir().unwrap();
    let (old, recent) = (now() / 86_400 * 86_400 - 3 * 86_400, now() / 5 * 5 - 2000);
    // The second round comes after its longer steps were summed up.
    for round in [0, 5] {
        let history = open(folder.path(), "a", AMPLE);
        for offset in (round..2000).step_by(10) {
            [old, recent].iter().for_each(|start| record(&history, start + offset, 50, &[flow(A, 20)]));
        }
        assert!(history.flush().await);
        let sql = format!("SELECT count(*) FROM steps WHERE length = 5 AND start < {recent}");
        wait_until("the short steps to go", async || count(folder.path(), &sql) == 0).await;
        history.close().await;
    }

    let history = open(folder.path(), "a", AMPLE);
    for step in [5, 60, 900, 21_600] {
        for (start, finest) in [(old, 60), (recent, 5)] {
            let chart = chart(&history, query(start, start + 2000, step)).await;
            assert_eq!((chart.step, chart.flows[0].estimate), (i64::from(step).max(finest), 400 * 20));
            assert!(chart.total.iter().all(|total| *total == Some(10.0)), "{chart:?}");
        }
    }
}

#[tokio::test]
async fn a_monitor_that_is_made_anew_keeps_its_past_apart() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(folder.path(), "a", AMPLE);
    let start = now() / 5 * 5 - 10;
    record(&history, start, 5000, &[]);
    history.record(series(Unit::Packets), Step::of(view(start + 5, 5, &[]), 5.0, 0));
    assert!(history.flush().await);

    let latest = chart(&history, query(start, start + 10, 5)).await;
    assert_eq!((latest.unit, latest.total, latest.definitions.len()), (Unit::Packets, vec![None, Some(1.0)], 2));
    let earlier = chart(&history, ChartQuery { unit: Some(Unit::Bytes), ..query(start, start + 10, 5) }).await;
    assert_eq!(earlier.total, [Some(1000.0), None]);
}

#[tokio::test]
async fn the_files_shrink_to_the_size_limit_and_keep_the_newest_and_the_sums() {
    let folder = tempfile::tempdir().unwrap();
    let bytes = || -> u64 {
        let files = std::fs::read_dir(folder.path()).unwrap();
        files.filter_map(|file| file.ok()?.metadata().ok()).map(|file| file.len()).sum()
    };
    let history = open(folder.path(), "a", AMPLE);
    // By the second answer the writer has tidied, so all of these steps still wait to be summed up at the next start.
    for _ in 0..2 {
        wait_until("the opening", async || history.flush().await).await;
    }
    let flows: Vec<Value> = (0..100).map(|n| flow(&format!("198.19.{n}.0/24"), 1000)).collect();
    let start = now() / 5 * 5 - 2400;
    (0..480).for_each(|step| record(&history, start + step * 5, 100_000, &flows));
    history.append(&[raised(1)]).await;
    wait_until("the writing", async || history.flush().await).await;
    history.close().await;
    wait_until("the closing", async || history.problems() == ["the history is closed"]).await;
    assert!(bytes() > 2_000_000, "{}", bytes());

    let history = open(folder.path(), "a", Retention { bytes: 1_000_000, ..AMPLE });
    wait_until("the files to shrink", async || bytes() <= 1_000_000).await;
    assert_eq!(ids(&history).await, ["1-raised"]);
    assert_eq!(chart(&history, query(start, start + 2400, 5)).await.flows[0].estimate, 480_000);
    assert_eq!(chart(&history, query(start + 2390, start + 2400, 5)).await.total, [Some(20_000.0); 2]);
}
