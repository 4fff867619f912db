//! The answer to one scrape. It is made from the current state, so a series goes when its subject does.

mod flows;
mod process;
mod scrape;
mod tree;

pub use scrape::Scrape;

#[cfg(test)]
mod tests {
    use flowpick_detect::{FlowView, KeyFields, State, SwitchStatus, Tree, Unit, View};

    use super::*;

    fn lines(scrape: &Scrape, start: &str) -> Vec<String> {
        scrape.to_string().lines().filter(|line| line.starts_with(start)).map(str::to_owned).collect()
    }

    #[test]
    fn a_name_cannot_end_its_label_or_its_line() {
        let mut scrape = Scrape::default();
        scrape.gauge("x", "X", &[("switch", "a\"} 1\nflowpick_y \u{1b}[2J\\")], 2);
        assert_eq!(lines(&scrape, "flowpick_"), [r#"flowpick_x{switch="a\"} 1\\nflowpick_y \\u{1b}[2J\\"} 2"#]);
    }

    #[test]
    fn namesakes_have_a_series_each_and_a_refused_twin_has_none() {
        let switch = |id: &str, state| SwitchStatus {
            name: "br0".to_owned(),
            datapath_id: id.to_owned(),
            state,
            ..SwitchStatus::default()
        };
        let switches = vec![switch("1", State::Refused), switch("1", State::Up), switch("2", State::Down)];
        let mut scrape = Scrape::default();
        scrape.tree(&Tree { switches, groups: Vec::new() });
        let up = |id, value| format!(r#"flowpick_switch_up{{switch="br0",group="",datapath_id="{id}"}} {value}"#);
        assert_eq!(lines(&scrape, "flowpick_switch_up"), [up(1, 1), up(2, 0)]);
        assert_eq!(lines(&scrape, "flowpick_switch_rules").len(), 1);
        assert_eq!(lines(&scrape, r#"flowpick_switches{state="refused"} 1"#).len(), 1);
    }

    #[test]
    fn only_the_largest_hundred_flows_get_series() {
        let flow = |rank: u16| {
            let (key, volume) = (KeyFields { dport: Some(rank), ..KeyFields::default() }, 1000 - u64::from(rank));
            FlowView { key, estimate: volume, low: 0, high: 0, large: rank < 130, counted: false, enters: Vec::new() }
        };
        let flows: Vec<_> = (0..150).map(flow).collect();
        let view = serde_json::json!({"type": "flows", "monitor": "m", "unit": Unit::Packets, "start": 0, "end": 5,
            "total": 0, "threshold": 871, "complete": true, "flows": flows});
        let mut scrape = Scrape::default();
        scrape.view(&serde_json::from_value::<View>(view).expect("a view"));
        assert_eq!(lines(&scrape, "flowpick_flow_volume").len(), 100);
        assert_eq!(lines(&scrape, r#"flowpick_flow_volume{monitor="m",unit="packets",dport="99"} 901"#).len(), 1);
        assert_eq!(lines(&scrape, r#"flowpick_monitor_omitted_flows{monitor="m",unit="packets"} 30"#).len(), 1);
    }
}
