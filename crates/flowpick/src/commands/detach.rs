//! `flowpick detach`.

use flowpick_settings::Settings;
use flowpick_terminal::{plural, printable};

use crate::failure::Failure;
use crate::{output, switches};

/// One switch that cannot be reached does not keep the others from being cleaned.
pub(crate) async fn run(settings: &Settings) -> Result<(), Failure> {
    let (mut text, mut failures) = (String::new(), Vec::new());
    for switch in switches::all(settings)? {
        let name = printable(&switch.endpoint.target.to_string());
        match flowpick_agent::detach(switch.endpoint).await {
            Ok(removed) => {
                let things = [(removed.rules, "rule"), (removed.groups, "group"), (removed.collectors, "collector")];
                let things: Vec<String> = things
                    .iter()
                    .filter(|(count, _)| *count > 0)
                    .map(|(count, thing)| plural(*count as u64, thing))
                    .collect();
                text += &match things.join(", ") {
                    none if none.is_empty() => format!("{name}: nothing of flowpick's was there\n"),
                    things => format!("{name}: removed {things}\n"),
                };
            }
            Err(error) => failures.push(error.into()),
        }
    }
    let printed = output::text(&text);
    Failure::all(failures).and(printed)
}
