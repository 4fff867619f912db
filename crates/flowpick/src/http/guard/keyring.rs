//! The server's tokens, kept true to their files, and what each allows.

use std::path::PathBuf;
use std::time::Duration;

use axum::http::{HeaderMap, header};
use flowpick_settings::{Error, Settings};
use serde::Serialize;
use tokio::sync::watch;
use utoipa::ToSchema;

use crate::http::token::Token;

const REREAD: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(in crate::http) enum Access {
    Read,
    Write,
}

/// Why a request has no access.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::http) enum Lack {
    Nothing,
    WrongToken,
    StaleSignIn,
}

struct Key {
    access: Access,
    path: PathBuf,
    token: watch::Sender<Token>,
}

/// Empty if the API is open to all who reach it.
pub(in crate::http) struct Keyring(Vec<Key>);

impl Keyring {
    pub(in crate::http) fn read(settings: &Settings) -> Result<Self, Error> {
        let mut keys: Vec<Key> = Vec::new();
        // Reading comes first, so that a token which later finds its way into both files allows only that.
        for (name, path, access) in [
            ("read-token-file", &settings.http.read_token_file, Access::Read),
            ("token-file", &settings.token_file, Access::Write),
        ] {
            let Some(path) = path.clone() else { continue };
            let token = Token::read(&path).map_err(|error| settings.blame(name, error))?;
            if keys.iter().any(|key| *key.token.borrow() == token) {
                let error = Error::new("it holds the same token as --read-token-file");
                return Err(settings.blame(name, error.with_help("make each its own: openssl rand -hex 32")));
            }
            if token.is_guessable() {
                tracing::warn!("the token in {path:?} is short enough to guess; `openssl rand -hex 32` makes one");
            }
            keys.push(Key { access, path, token: watch::Sender::new(token) });
        }
        Ok(Self(keys))
    }

    /// Takes up new tokens from now on.
    pub(in crate::http) fn follow_files(&self) {
        for Key { path, token, .. } in &self.0 {
            let (path, token) = (path.clone(), token.clone());
            std::thread::spawn(move || {
                let mut was_readable = true;
                loop {
                    std::thread::sleep(REREAD);
                    let old = token.borrow().clone();
                    let read = old.reread(&path);
                    match &read {
                        Ok(new) if token.send_replace(new.clone()) != *new => {
                            tracing::info!("{path:?} has a new token")
                        }
                        Err(error) if was_readable => tracing::warn!("{error}; the old token still holds"),
                        _ => {}
                    }
                    was_readable = read.is_ok();
                }
            });
        }
    }

    pub(in crate::http) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A sign-in's cookie value, for a right token.
    pub(in crate::http) fn pass(&self, offered: &str, expiry: u64) -> Option<String> {
        self.find(|token| token.is(offered)).map(|key| key.token.borrow().pass(expiry))
    }

    /// `cookie` is the name of the sign-in's cookie, and `now` is in Unix seconds.
    pub(in crate::http) fn access(&self, headers: &HeaderMap, cookie: &str, now: u64) -> Result<Access, Lack> {
        if self.is_empty() {
            return Ok(Access::Write);
        }
        let authorization = headers.get(header::AUTHORIZATION).map(|value| value.to_str().unwrap_or_default());
        let bearer = authorization
            .and_then(|value| value.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        // A proxy in front may have asked the browser for an `Authorization` of its own.
        let key = match (bearer, cookie_value(headers, cookie)) {
            (Some((_, offered)), _) => self.find(|token| token.is(offered)).ok_or(Lack::WrongToken),
            (None, Some(pass)) => self.find(|token| token.honours(pass, now)).ok_or(Lack::StaleSignIn),
            (None, None) => Err(Lack::Nothing),
        };
        key.map(|key| key.access)
    }

    fn find(&self, fits: impl Fn(&Token) -> bool) -> Option<&Key> {
        self.0.iter().find(|key| fits(&key.token.borrow()))
    }
}

/// Other programs on the same host set cookies too, and not always in ASCII.
fn cookie_value<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let pairs = headers.get_all(header::COOKIE).iter().flat_map(|value| value.as_bytes().split(|byte| *byte == b';'));
    pairs
        .filter_map(|pair| str::from_utf8(pair).ok())
        .find_map(|pair| pair.trim().strip_prefix(name)?.strip_prefix('='))
}
