use std::fs;
use std::path::PathBuf;
use std::process::Command;

use nix::sched::{CloneFlags, unshare};

use super::*;

fn has_problem(history: &History, words: &str) -> bool {
    history.problems().iter().any(|problem| problem.contains(words))
}

fn set_aside(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).expect("a folder").flatten().map(|entry| entry.path());
    let is_aside = |name: &str| name.contains(".set-aside-") && name.ends_with(|c: char| c.is_ascii_digit());
    paths.filter(|path| path.to_str().is_some_and(is_aside)).collect()
}

fn write_version_1(folder: &Path, then: &str) {
    let connection = rusqlite::Connection::open(folder.join("history.sqlite")).expect("a new file");
    connection.execute_batch(&[include_str!("../data/v1.sql"), then].concat()).expect("the fixture is SQL");
}

#[tokio::test]
async fn a_history_of_version_1_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    write_version_1(folder.path(), "");
    let history = open(folder.path(), "a", AMPLE);

    let recovered = history.recover().await;
    assert_eq!((recovered.open[0].time, recovered.undelivered[0].flow.estimate), (1_700_000_003.2, 5000));
    let chart = chart(&history, query(1_699_999_980, 1_700_000_040, 5)).await;
    assert_eq!((chart.total[0], chart.flows[0].rates[0], chart.flows[0].high), (Some(1200.0), Some(1000.0), 52_000));
    assert_eq!(history.problems(), [""; 0]);
}

#[tokio::test]
async fn a_newer_version_is_reported_and_left_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    write_version_1(folder.path(), "PRAGMA user_version = 999; PRAGMA journal_mode = wal;");
    let before = fs::read(folder.path().join("history.sqlite")).unwrap();

    let history = open(folder.path(), "a", AMPLE);
    assert!(!history.append(&[raised(1)]).await);
    assert_eq!(ids(&history).await, ["1-raised"]);
    assert!(has_problem(&history, "newer flowpick wrote it (version 999"));
    history.close().await;
    assert!(fs::read(folder.path().join("history.sqlite")).unwrap() == before);
}

#[tokio::test]
async fn a_file_that_is_damaged_at_the_start_is_set_aside() {
    let damages: [fn(&mut Vec<u8>); 3] =
        [|file| file.fill(b'x'), |file| file[8192..].fill(0xff), |file| file.truncate(10_000)];
    for damage in damages {
        let folder = tempfile::tempdir().unwrap();
        write_version_1(folder.path(), "");
        let mut file = fs::read(folder.path().join("history.sqlite")).unwrap();
        damage(&mut file);
        fs::write(folder.path().join("history.sqlite"), &file).unwrap();

        let history = open(folder.path(), "a", AMPLE);
        assert!(history.flush().await && history.append(&[raised(1)]).await, "{:?}", history.problems());
        assert!(has_problem(&history, "damaged"));
        assert!(fs::read(&set_aside(folder.path())[0]).unwrap() == file);
    }
}

#[tokio::test]
async fn after_damage_or_deletion_a_new_file_gets_the_recent_events() {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("data");
    let file = folder.join("history.sqlite");
    let history = open(&folder, "a", AMPLE);
    let harms: [(&dyn Fn(), &str); 3] = [
        (&|| fs::write(&file, vec![b'x'; 100_000]).unwrap(), "damaged"),
        (&|| fs::remove_file(&file).unwrap(), "deleted"),
        (&|| fs::rename(&folder, parent.path().join("moved")).unwrap(), "deleted"),
    ];
    for (round, (harm, words)) in harms.into_iter().enumerate() {
        wait_until("the event to be stored", async || history.append(&[raised(round)]).await).await;
        history.flush().await;
        harm();
        history.flush().await;
        wait_until(words, async || history.flush().await && has_problem(&history, words)).await;
        assert_eq!(count(&folder, "SELECT count(*) FROM events"), round as i64 + 1);
    }
    assert_eq!(set_aside(&parent.path().join("moved")).len(), 1);
}

#[tokio::test]
async fn a_file_that_is_emptied_is_reported() {
    let folder = tempfile::tempdir().unwrap();
    let history = open(folder.path(), "a", AMPLE);
    // By the second answer the log has been moved into the file, and nothing is left to rebuild a part of it from.
    for _ in 0..2 {
        wait_until("the opening", async || history.flush().await).await;
    }
    fs::write(folder.path().join("history.sqlite"), "").unwrap();

    wait_until("an event to be stored", async || history.append(&[raised(1)]).await).await;
    assert!(has_problem(&history, "was emptied"), "{:?}", history.problems());
    assert_eq!(count(folder.path(), "SELECT count(*) FROM events"), 1);
}

/// The mounts are those of this thread, and of the threads that it starts.
#[tokio::test]
async fn a_disk_that_is_read_only_or_full_is_reported_and_then_caught_up_with() {
    let folder = tempfile::tempdir().unwrap();
    let mount =
        |words: &str, at: &Path| Command::new("mount").args(words.split(' ')).arg(at).status().unwrap().success();
    if let Err(refusal) = unshare(CloneFlags::CLONE_NEWNS) {
        return flowpick_lab::skip(format!("cannot create a mount namespace: {refusal}"));
    }
    if !(mount("--make-rprivate", Path::new("/")) && mount("-t tmpfs -o ro,size=1m tmpfs", folder.path())) {
        return flowpick_lab::skip("cannot mount a tmpfs");
    }
    let history = open(folder.path(), "a", AMPLE);
    assert!(!history.append(&[raised(0)]).await);
    wait_until("a report", async || has_problem(&history, "Read-only")).await;
    assert!(mount("-o remount,rw", folder.path()));
    wait_until("the first event to be stored", async || history.flush().await).await;

    fs::write(folder.path().join("filler"), vec![1; 2 << 20]).unwrap_err();
    assert!(!history.append(&(1..500).map(raised).collect::<Vec<_>>()).await);
    record(&history, now(), 50, &[]);
    wait_until("a report", async || has_problem(&history, "the disk is full")).await;
    assert_eq!(ids(&history).await.len(), 500);

    fs::remove_file(folder.path().join("filler")).unwrap();
    wait_until("the rest to be stored", async || history.flush().await).await;
    assert_eq!(history.problems(), [""; 0]);
    assert_eq!(count(folder.path(), "SELECT count(*) + (SELECT count(*) FROM steps) FROM events"), 501);
    history.close().await;
    assert!(Command::new("umount").arg(folder.path()).status().unwrap().success());
}
