//! The list of the page's files.

pub(crate) struct Asset {
    pub path: &'static str,
    pub text: &'static str,
}

impl Asset {
    pub(crate) fn media_type(&self) -> &'static str {
        match self.path.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript; charset=utf-8",
        }
    }
}

macro_rules! assets {
    ($($path:literal),* $(,)?) => {
        &[$(Asset { path: $path, text: include_str!(concat!("../assets/", $path)) }),*]
    };
}

pub(crate) static INDEX: Asset = Asset { path: "index.html", text: include_str!("../index.html") };

pub(crate) static ASSETS: &[Asset] = assets![
    "api.js",
    "chart/charts.js",
    "chart/colours.js",
    "chart/geometry.js",
    "chart/plot.js",
    "dom.js",
    "feeds.js",
    "header.js",
    "icon.svg",
    "keyboard.js",
    "keys.js",
    "main.js",
    "parts.js",
    "place.js",
    "style/chart.css",
    "style/controls.css",
    "style/layout.css",
    "style/tables.css",
    "style/theme.css",
    "theme.js",
    "units.js",
    "views/events.js",
    "views/filters.js",
    "views/flow.js",
    "views/flows.js",
    "views/history.js",
    "views/monitor-form.js",
    "views/monitors.js",
    "views/sign-in.js",
    "views/switches.js",
];

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use super::*;

    fn count_files(path: &Path) -> usize {
        fs::read_dir(path).map_or(1, |folder| folder.map(|entry| count_files(&entry.unwrap().path())).sum())
    }

    #[test]
    fn every_file_is_listed() {
        assert_eq!(ASSETS.len(), count_files(&Path::new(env!("CARGO_MANIFEST_DIR")).join("assets")));
    }
}
