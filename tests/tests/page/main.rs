//! The web page in real Chromium, against live traffic. With `SCREENSHOTS` set to a folder, each view is saved there.

mod browser;
mod editing;
mod flows;
