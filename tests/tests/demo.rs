//! `flowpick demo` shows the right numbers, and leaves nothing behind however it ends.

use std::fs;
use std::path::PathBuf;

use flowpick_lab::{Lab, Process, Signal, or_skip, wait_until};
use flowpick_tests::{flowpick, lab, run_to_end};

struct Demo {
    process: Process,
    temporary: PathBuf,
}

impl Demo {
    /// `None` if the test is skipped.
    fn start(lab: &Lab, words: &str) -> Option<Self> {
        let temporary = lab.folder().join("tmp");
        if fs::create_dir(&temporary).is_ok() {
            // Only to learn whether this machine can run them.
            or_skip(lab.open_vswitch().and(lab.etcd()))?;
        }
        let process = or_skip(lab.spawn("demo", flowpick(lab, &format!("demo {words}")).env("TMPDIR", &temporary)))?;
        Some(Self { process, temporary })
    }

    /// Everything that it starts inherits its `TMPDIR`.
    fn processes(&self) -> usize {
        let variable = format!("TMPDIR={}\0", self.temporary.display());
        let all = fs::read_dir("/proc").into_iter().flatten().flatten();
        let environments = all.filter_map(|process| fs::read(process.path().join("environ")).ok());
        environments.filter(|environment| String::from_utf8_lossy(environment).contains(&variable)).count()
    }

    fn left_nothing(&self) -> bool {
        self.processes() == 0 && fs::read_dir(&self.temporary).is_ok_and(|mut files| files.next().is_none())
    }
}

#[test]
fn without_a_terminal_it_prints_its_numbers_beside_the_true_ones() {
    let Some(lab) = lab() else { return };
    for (words, pointed_out) in [("--single --seconds 8", 0), ("--seconds 8", 2)] {
        let Some(mut demo) = Demo::start(&lab, words) else { return };

        assert_eq!(demo.process.wait_for_exit().unwrap().code(), Some(0));

        let table = demo.process.output();
        println!("{table}");
        let rows: Vec<&str> = table.lines().filter(|line| line.starts_with("udp ")).collect();
        assert_eq!(rows.len(), 8);
        assert!(!table.contains("not found") && table.contains("each as it was sent"));
        assert_eq!(
            rows.iter().filter(|row| row.ends_with("split") || row.ends_with("sequential")).count(),
            pointed_out
        );
        let mean = table.split_once("Mean error: ").and_then(|(_, rest)| rest.split_once('%')).unwrap().0;
        assert!(mean.parse::<f64>().unwrap() <= 2.0);
        assert!(demo.left_nothing());
    }
}

#[test]
fn it_leaves_nothing_behind_whenever_and_however_it_is_stopped() {
    let Some(lab) = lab() else { return };
    let cases = [
        ("Building", Signal::SIGINT),
        ("Sending", Signal::SIGINT),
        ("Sending", Signal::SIGTERM),
        ("Sending", Signal::SIGKILL),
    ];
    for (phase, signal) in cases {
        let Some(mut demo) = Demo::start(&lab, "--seconds 120") else { return };
        demo.process.wait_until(phase, |process| process.log().contains(phase)).unwrap();
        assert!(!demo.left_nothing());
        if phase == "Sending" {
            // The demo has a namespace of its own, so the lab stands for the user's machine.
            assert!(demo.process.log().contains("The page is at http://127.0.0.1:8440"));
            assert!(lab.get(8440, "/api/v1/monitors").unwrap().1.contains("victims"));
        }

        let status = demo.process.stop(signal).unwrap();

        if signal == Signal::SIGKILL {
            wait_until("the kernel and the sweeper to clean up", || demo.left_nothing()).unwrap();
        } else {
            assert!(status.success() && demo.left_nothing());
        }
    }
}

#[test]
fn without_the_rights_for_a_namespace_it_says_what_it_needs() {
    let Some(lab) = lab() else { return };
    // In a user namespace that maps nobody, a process has no capabilities and may create no further namespace.
    let plain = flowpick(&lab, "demo");
    let mut command = lab.command("unshare");
    command.arg("--user").arg(plain.get_program()).args(plain.get_args());

    run_to_end(&lab, &mut command).fails(1, &["network namespace", "root", "CAP_SYS_ADMIN"]);
}
