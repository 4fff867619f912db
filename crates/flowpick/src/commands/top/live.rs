//! The live screen. A thread asks the API, so that the keys work while an answer is slow.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use flowpick_detect::{State, Tree, View};
use flowpick_terminal::{Input, Screen, notice, tree_table, view_table};

use super::REFRESH;
use crate::failure::Failure;
use crate::http::Client;
use crate::signals::Stop;

type Answer = Result<(View, Tree), Failure>;

pub(super) fn show(client: Client, names: Vec<String>, mut chosen: usize, top: usize) -> Result<(), Failure> {
    let (choose, choices) = mpsc::channel();
    let (answer, answers) = mpsc::sync_channel(1);
    let first = names[chosen].clone();
    std::thread::spawn(move || ask(&client, first, top, &choices, &answer));

    crate::block_on(async {
        let stop = Stop::on_signals()?;
        let broken = |error| Failure::because("cannot use the terminal", error).with_help("add --once or --json");
        let mut screen = Screen::enter().map_err(broken)?;
        let (mut latest, mut trouble, mut input) = (None, None, Input::Redraw);
        while input != Input::Quit && !stop.is_requested() {
            if let Input::Next | Input::Previous = input {
                chosen = (chosen + if input == Input::Next { 1 } else { names.len() - 1 }) % names.len();
                // The thread ends only after this loop does.
                let _ = choose.send(names[chosen].clone());
            }
            match answers.try_recv() {
                Ok(Ok(picture)) => (latest, trouble, input) = (Some(picture), None, Input::Redraw),
                Ok(Err(failure)) => (trouble, input) = (Some(failure), Input::Redraw),
                Err(_) => {}
            }
            if input != Input::Timeout {
                let text = page(latest.as_ref(), trouble.as_ref(), screen.width());
                screen.draw(&text, "q quit   Tab next monitor   ↑↓ scroll").map_err(broken)?;
            }
            input = screen.wait(Duration::from_millis(50)).map_err(broken)?;
        }
        Ok(())
    })
}

fn ask(client: &Client, mut monitor: String, top: usize, choices: &Receiver<String>, answers: &SyncSender<Answer>) {
    while answers.send(client.view(&monitor, top).and_then(|view| Ok((view, client.tree()?)))).is_ok() {
        match choices.recv_timeout(REFRESH) {
            Ok(choice) => monitor = choices.try_iter().last().unwrap_or(choice),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

fn page(latest: Option<&(View, Tree)>, trouble: Option<&Failure>, width: usize) -> String {
    let mut text = String::new();
    if let Some(failure) = trouble {
        text += &notice(&format!("not live: {}", failure.message()), width);
    }
    if let Some((view, tree)) = latest {
        // The tree may be below the edge of the screen.
        let ailing = tree.switches.iter().filter(|switch| switch.state != State::Up || !switch.problems.is_empty());
        let ailing = ailing.count() + tree.groups.iter().filter(|group| !group.problems.is_empty()).count();
        if ailing > 0 {
            text += &notice(&format!("members with a problem: {ailing}; see below the flows"), width);
        }
        text += &format!("{}\n{}", view_table(view, width), tree_table(tree, width));
    }
    text
}
