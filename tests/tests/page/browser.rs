//! Headless Chromium inside the lab, used as a person would use it.

use std::path::{Path, PathBuf};
use std::{env, fs};

use fantoccini::actions::{InputSource, KeyAction, KeyActions};
use fantoccini::wd::WebDriverCompatibleCommand;
use fantoccini::{Client, ClientBuilder, Locator};
use flowpick_lab::{Lab, Process, find_tool, or_skip, wait_for};
use flowpick_tests::Daemon;
use hyper_util::client::legacy::connect::HttpConnector;
use serde_json::{Value, json};
use tokio::runtime::{self, Runtime};
use url::Url;

const DRIVER_PORT: u16 = 9515;
pub(crate) const DESKTOP: (u32, u32) = (1280, 900);
pub(crate) const PHONE: (u32, u32) = (360, 740);

pub(crate) struct Browser {
    client: Client,
    runtime: Runtime,
    downloads: PathBuf,
    _driver: Process,
}

/// One of chromedriver's own commands.
#[derive(Debug)]
struct Extension(&'static str, Value);

impl WebDriverCompatibleCommand for Extension {
    fn endpoint(&self, base: &Url, session: Option<&str>) -> Result<Url, url::ParseError> {
        base.join(&format!("session/{}/{}", session.unwrap_or_default(), self.0))
    }

    fn method_and_body(&self, _: &Url) -> (http::Method, Option<String>) {
        (http::Method::POST, Some(self.1.to_string()))
    }
}

impl Browser {
    /// `None` if the test is skipped.
    pub(crate) fn start(lab: &Lab) -> Option<Self> {
        let chromium = or_skip(find_tool("chromium", "chromium"))?;
        let mut command = lab.command(or_skip(find_tool("chromedriver", "chromium-driver"))?);
        command.arg(format!("--port={DRIVER_PORT}"));
        command.envs(["HOME", "TMPDIR", "XDG_CONFIG_HOME", "XDG_CACHE_HOME"].map(|name| (name, lab.folder())));
        let mut driver = or_skip(lab.spawn("chromedriver", &mut command))?;
        or_skip(driver.wait_until("chromedriver to answer", |_| lab.get(DRIVER_PORT, "/status").is_ok()))?;

        // Chromium has no sandbox for root. Driven through a pipe, it ends when the driver does.
        let arguments = ["--headless", "--no-sandbox", "--disable-gpu", "--remote-debugging-pipe"];
        let mut builder = ClientBuilder::new(HttpConnector::new());
        builder.capabilities(serde_json::Map::from_iter([
            ("goog:chromeOptions".to_owned(), json!({"binary": chromium, "args": arguments})),
            ("goog:loggingPrefs".to_owned(), json!({"browser": "ALL"})),
        ]));
        let runtime = runtime::Builder::new_current_thread().enable_all().build().expect("a runtime");
        let client = runtime.block_on(builder.connect(&format!("http://127.0.0.1:{DRIVER_PORT}")));
        let downloads = lab.folder().join("downloads");
        let browser = Self { client: client.expect("Chromium starts"), runtime, downloads, _driver: driver };
        browser
            .devtools("Browser.setDownloadBehavior", json!({"behavior": "allow", "downloadPath": browser.downloads}));
        browser.emulate(DESKTOP, "light");
        Some(browser)
    }

    fn extension(&self, path: &'static str, body: Value) -> Value {
        self.runtime.block_on(self.client.issue_cmd(Extension(path, body))).expect("chromedriver obeys")
    }

    fn devtools(&self, command: &str, parameters: Value) {
        self.extension("goog/cdp/execute", json!({"cmd": command, "params": parameters}));
    }

    /// A screen of this size, on a system whose theme is `light` or `dark`.
    pub(crate) fn emulate(&self, (width, height): (u32, u32), theme: &str) {
        let metrics = json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.devtools("Emulation.setDeviceMetricsOverride", metrics);
        let features = json!([{"name": "prefers-color-scheme", "value": theme}]);
        self.devtools("Emulation.setEmulatedMedia", json!({"features": features}));
    }

    pub(crate) fn open(&self, server: &Daemon, query: &str) {
        let url = format!("http://127.0.0.1:{}/{query}", server.port);
        self.runtime.block_on(self.client.goto(&url)).expect("the page loads");
    }

    pub(crate) fn reload(&self) {
        self.runtime.block_on(self.client.refresh()).expect("the page loads");
    }

    pub(crate) fn back(&self) {
        self.runtime.block_on(self.client.back()).expect("there is a way back");
    }

    pub(crate) fn evaluate(&self, expression: &str) -> Value {
        self.runtime.block_on(self.client.execute(&format!("return {expression}"), vec![])).expect("the script runs")
    }

    #[track_caller]
    fn patiently<T>(&self, what: &str, probe: impl FnMut() -> Option<T>) -> T {
        let waited = wait_for(what, probe);
        let Ok(found) = waited else {
            let (url, text) = (self.evaluate("location.href"), self.evaluate("document.body.innerText"));
            panic!("waited in vain for {what} at {url}:\n{text}\n{:?}", self.console());
        };
        found
    }

    #[track_caller]
    pub(crate) fn wait_until(&self, expression: &str) {
        self.patiently(expression, || (self.evaluate(expression) == true).then_some(()));
    }

    /// Waits for a visible element that shows all of `words`, and returns its text.
    #[track_caller]
    pub(crate) fn sees(&self, selector: &str, words: &[&str]) -> String {
        let all = format!("[...document.querySelectorAll({})]", json!(selector));
        let script = format!("{all}.filter((node) => node.checkVisibility()).map((node) => node.innerText ?? '')");
        self.patiently(&format!("{selector} with {words:?}"), || {
            let texts: Vec<String> = serde_json::from_value(self.evaluate(&script)).ok()?;
            texts.into_iter().find(|text| words.iter().all(|word| text.contains(word)))
        })
    }

    #[track_caller]
    pub(crate) fn counts(&self, selector: &str, count: usize) {
        self.wait_until(&format!("document.querySelectorAll({}).length === {count}", json!(selector)));
    }

    #[track_caller]
    pub(crate) fn click(&self, selector: &str) {
        let click = async || self.client.find(Locator::Css(selector)).await?.click().await;
        self.patiently(&format!("a click on {selector}"), || self.runtime.block_on(click()).ok());
    }

    /// Presses keys, wherever the focus is.
    pub(crate) fn press(&self, keys: &str) {
        let strokes = keys.chars().flat_map(|value| [KeyAction::Down { value }, KeyAction::Up { value }]);
        let actions = strokes.fold(KeyActions::new("keyboard".to_owned()), InputSource::then);
        self.runtime.block_on(self.client.perform_actions(actions)).expect("the keys are pressed");
    }

    /// Types over what a field holds.
    #[track_caller]
    pub(crate) fn fill(&self, selector: &str, text: &str) {
        self.click(selector);
        self.evaluate("document.activeElement.select()");
        self.devtools("Input.insertText", json!({"text": text}));
    }

    /// Clicks a link, and returns the text of the CSV file that it saves.
    #[track_caller]
    pub(crate) fn download(&self, selector: &str) -> String {
        self.click(selector);
        let file = self.patiently("a download", || {
            let mut files = fs::read_dir(&self.downloads).ok()?.flatten().map(|entry| entry.path());
            files.find(|path| {
                path.extension().is_some_and(|it| it == "csv") && path.metadata().is_ok_and(|it| it.len() > 0)
            })
        });
        let text = fs::read_to_string(&file).expect("the download is text");
        fs::remove_file(file).expect("the download is ours");
        text
    }

    /// What came to the console since the last call: exceptions, failed requests and breaches of the page's policy.
    pub(crate) fn console(&self) -> Vec<String> {
        let entries = self.extension("se/log", json!({"type": "browser"}));
        let entries = entries.as_array().into_iter().flatten();
        entries.filter(|entry| entry["level"] != "DEBUG").map(|entry| entry["message"].to_string()).collect()
    }

    /// Asserts that the view fits a phone and a desktop, and that all of it came from its own server.
    #[track_caller]
    pub(crate) fn inspect(&self, name: &str) {
        for (size, theme, screen) in [(PHONE, "dark", "phone"), (DESKTOP, "light", "desktop")] {
            self.emulate(size, theme);
            self.wait_until("document.documentElement.scrollWidth <= document.documentElement.clientWidth");
            if let Some(folder) = env::var_os("SCREENSHOTS") {
                let picture = self.runtime.block_on(self.client.screenshot()).expect("a screenshot");
                fs::write(Path::new(&folder).join(format!("{name}-{screen}.png")), picture).expect("the folder exists");
            }
        }
        let origins = "[...new Set(performance.getEntriesByType('resource').map(({name}) => new URL(name).origin))]";
        assert_eq!(self.evaluate(origins), self.evaluate("[location.origin]"));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.runtime.block_on(self.client.clone().close());
    }
}
