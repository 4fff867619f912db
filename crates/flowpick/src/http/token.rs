//! The bearer token of `--token-file`.

use flowpick_settings::{Error, Settings, read_text};
use subtle::ConstantTimeEq;

/// Has no `Debug`, so that it cannot end up in a log.
#[derive(Clone)]
pub(crate) struct Token(String);

impl Token {
    pub(crate) fn read(settings: &Settings) -> Result<Option<Self>, Error> {
        let Some(path) = &settings.token_file else { return Ok(None) };
        let wrong = |problem: String| {
            let help = "the file holds one word of ASCII; make one with: openssl rand -hex 32";
            settings.blame("token-file", Error::new(problem).with_help(help))
        };
        let text = read_text(path).map_err(|error| wrong(format!("cannot read {path:?}: {error}")))?;
        match text.trim() {
            "" => Err(wrong(format!("{path:?} is empty"))),
            token if token.bytes().all(|byte| byte.is_ascii_graphic()) => Ok(Some(Self(token.to_owned()))),
            _ => Err(wrong(format!("{path:?} holds more than one word, or more than ASCII"))),
        }
    }

    /// The value of an `Authorization` header.
    pub(crate) fn header(&self) -> String {
        format!("Bearer {}", self.0)
    }

    pub(crate) fn admits(&self, header: &str) -> bool {
        header.split_once(' ').is_some_and(|(scheme, token)| {
            scheme.eq_ignore_ascii_case("bearer") && token.trim().as_bytes().ct_eq(self.0.as_bytes()).into()
        })
    }
}
