//! Headless Chromium, driven over WebDriver. Elements are named by XPath.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use data_encoding::BASE64;
use serde_json::{Value, json};
use subgate_testkit::{Client, Port, Running, eventually, until};
use tempfile::TempDir;

use crate::steps::text;

/// WebDriver's fixed name for an element's handle.
const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";
pub const ENTER: char = '\u{E007}';
/// Widths in pixels.
pub const DESKTOP: u64 = 1280;
pub const PHONE_SCREEN: u64 = 390;

const FLAGS: [&str; 9] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--hide-scrollbars",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    // The browser ends when this pipe closes, so a failed test leaves none behind.
    "--remote-debugging-pipe",
];

pub struct Browser {
    session: Client,
    _driver: Running,
    _profile: TempDir,
}

impl Browser {
    pub async fn start() -> Self {
        let (port, profile) = (Port::reserve(), TempDir::with_prefix("subgate-browser.").unwrap());
        let mut command = Command::new("chromedriver");
        let driver = Running::start(command.arg(format!("--port={}", port.address().port())));
        let client = Client::new(&port.url());
        until(async || client.get("/status").try_send().await.is_ok()).await;

        let mut args = FLAGS.map(str::to_owned).to_vec();
        args.push(format!("--user-data-dir={}", profile.path().display()));
        // We own the profile, and Chromium's sandbox refuses to run as root.
        if profile.path().metadata().unwrap().uid() == 0 {
            args.push("--no-sandbox".to_owned());
        }
        let wanted =
            json!({"goog:chromeOptions": {"args": args}, "goog:loggingPrefs": {"browser": "ALL"}});
        let request = json!({"capabilities": {"alwaysMatch": wanted}});
        let opened = client.post("/session").json(&request).await.expect(200);
        let url = format!("{}/session/{}", port.url(), text(&opened["value"]["sessionId"]));
        let browser = Self { session: Client::new(&url), _driver: driver, _profile: profile };
        browser.resize(DESKTOP).await;
        browser
    }

    pub async fn open(&self, url: &str) {
        self.command("/url", json!({"url": url})).await;
    }

    /// Clicks the link, button or disclosure with this text.
    pub async fn click(&self, label: &str) {
        let kinds = "self::a or self::button or self::summary";
        let control = self.find(&format!("//*[{kinds}][normalize-space() = '{label}']")).await;
        self.command(&format!("{control}/click"), json!({})).await;
    }

    pub async fn type_into(&self, name: &str, keys: &str) {
        let input = self.find(&format!("//input[@name = '{name}']")).await;
        self.command(&format!("{input}/value"), json!({"text": keys})).await;
    }

    /// Waits for the element, and gives as much of its text as can be seen.
    pub async fn read(&self, xpath: &str) -> String {
        let path = format!("{}/text", self.find(xpath).await);
        text(&self.session.get(&path).await.expect(200)["value"]).to_owned()
    }

    /// Replaces an input's value. Typing a date would depend on the browser's locale.
    pub async fn fill(&self, name: &str, value: &str) {
        self.evaluate(&format!("document.querySelector('[name={name}]').value = '{value}'")).await;
    }

    pub async fn choose(&self, name: &str, option: &str) {
        let option = self.find(&format!("//select[@name = '{name}']/option[. = '{option}']")).await;
        self.command(&format!("{option}/click"), json!({})).await;
    }

    /// The text of each element that a CSS selector matches now.
    pub async fn texts(&self, selector: &str) -> Vec<String> {
        let all = format!("[...document.querySelectorAll('{selector}')].map(it => it.innerText)");
        serde_json::from_value(self.evaluate(&all).await).unwrap()
    }

    /// How many pixels down the first element that a CSS selector matches begins.
    pub async fn top_of(&self, selector: &str) -> f64 {
        let top = format!("document.querySelector('{selector}').getBoundingClientRect().top");
        self.evaluate(&top).await.as_f64().unwrap()
    }

    pub async fn resize(&self, width: u64) {
        let screen =
            json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false});
        self.devtools("Emulation.setDeviceMetricsOverride", screen).await;
    }

    /// Saves the whole page as a PNG.
    pub async fn save(&self, path: &Path) {
        let shot =
            self.devtools("Page.captureScreenshot", json!({"captureBeyondViewport": true})).await;
        std::fs::write(path, BASE64.decode(text(&shot["data"]).as_bytes()).unwrap()).unwrap();
    }

    /// Goes to a new tab, and gives the one that it left.
    pub async fn new_tab(&self) -> Value {
        self.switch_to(&self.command("/window/new", json!({"type": "tab"})).await["handle"]).await
    }

    /// Gives the tab that it left.
    pub async fn switch_to(&self, tab: &Value) -> Value {
        let left = self.session.get("/window").await.expect(200)["value"].take();
        self.command("/window", json!({"handle": tab})).await;
        left
    }

    async fn devtools(&self, method: &str, parameters: Value) -> Value {
        self.command("/goog/cdp/execute", json!({"cmd": method, "params": parameters})).await
    }

    pub async fn evaluate(&self, expression: &str) -> Value {
        let script = json!({"script": format!("return {expression}"), "args": []});
        self.command("/execute/sync", script).await
    }

    /// Closes it, and gives what it complained of: a blocked style, say, or a missing file.
    pub async fn quit(self) -> Value {
        let complaints = self.command("/se/log", json!({"type": "browser"})).await;
        self.session.request(reqwest::Method::DELETE, "").await.expect(200);
        let is_complaint = |entry: &&Value| entry["level"] == "SEVERE";
        complaints.as_array().unwrap().iter().filter(is_complaint).cloned().collect()
    }

    async fn find(&self, xpath: &str) -> String {
        let query = json!({"using": "xpath", "value": xpath});
        eventually(async || {
            let found = self.session.post("/element").json(&query).await.json;
            Some(format!("/element/{}", found["value"][ELEMENT].as_str()?))
        })
        .await
    }

    async fn command(&self, path: &str, body: Value) -> Value {
        self.session.post(path).json(&body).await.expect(200)["value"].take()
    }
}
