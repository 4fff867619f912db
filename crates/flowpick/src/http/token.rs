//! A bearer token, and the sign-ins that are made with it.

use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use flowpick_settings::{Error, read_text};
use ring::hmac;
use subtle::ConstantTimeEq;

/// Has no `Debug`, so that it cannot end up in a log.
#[derive(Clone, PartialEq)]
pub(super) struct Token(String);

impl Token {
    pub(super) fn read(path: &Path) -> Result<Self, Error> {
        let wrong = |problem: String| {
            Error::new(problem).with_help("the file holds one word of ASCII; make one with: openssl rand -hex 32")
        };
        let text = read_text(path).map_err(|error| wrong(format!("cannot read {path:?}: {error}")))?;
        match text.trim() {
            "" => Err(wrong(format!("{path:?} is empty"))),
            token if token.bytes().all(|byte| byte.is_ascii_graphic()) => Ok(Self(token.to_owned())),
            _ => Err(wrong(format!("{path:?} holds more than one word, or more than ASCII"))),
        }
    }

    /// What the file holds now. A file that is caught half written must not open the API to guessing.
    pub(super) fn reread(&self, path: &Path) -> Result<Self, Error> {
        let new = Self::read(path)?;
        if new.is_guessable() && !self.is_guessable() {
            return Err(Error::new(format!("the new token in {path:?} is short enough to guess")));
        }
        Ok(new)
    }

    pub(super) fn is_guessable(&self) -> bool {
        self.0.len() < 16
    }

    /// The value of an `Authorization` header.
    pub(super) fn header(&self) -> String {
        format!("Bearer {}", self.0)
    }

    pub(super) fn is(&self, offered: &str) -> bool {
        offered.trim().as_bytes().ct_eq(self.0.as_bytes()).into()
    }

    /// Proves until `expiry`, in Unix seconds, that its holder knew the token. Nothing is stored, so a pass holds on
    /// every replica and through restarts, and a new token voids it.
    pub(super) fn pass(&self, expiry: u64) -> String {
        let key = hmac::Key::new(hmac::HMAC_SHA256, self.0.as_bytes());
        let signature = hmac::sign(&key, format!("flowpick sign-in until {expiry}").as_bytes());
        format!("{expiry}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))
    }

    pub(super) fn honours(&self, pass: &str, now: u64) -> bool {
        let expiry = pass.split('.').next().and_then(|digits| digits.parse().ok()).filter(|expiry| now < *expiry);
        expiry.is_some_and(|expiry| self.pass(expiry).as_bytes().ct_eq(pass.as_bytes()).into())
    }
}

#[cfg(test)]
mod tests {
    use super::Token;

    #[test]
    fn a_short_token_replaces_only_another_short_one() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let after = |old: &str, new: &str| {
            std::fs::write(&file, new).unwrap();
            Token(old.to_owned()).reread(file.path()).ok().map(|token| token.0)
        };
        assert_eq!(after("0123456789abcdef", "01"), None);
        assert_eq!(after("0123456789abcdef", "fedcba9876543210\n").unwrap(), "fedcba9876543210");
        assert_eq!(after("sesame", "barley").unwrap(), "barley");
    }

    #[test]
    fn a_pass_holds_only_for_its_token_and_until_its_expiry() {
        let token = Token("sesame".to_owned());
        let pass = token.pass(1000);
        assert!(token.honours(&pass, 999));
        assert!(!token.honours(&pass, 1000));
        assert!(!token.honours(&pass.replacen("1000", "2000", 1), 999));
        assert!(!Token("barley".to_owned()).honours(&pass, 999));
    }
}
