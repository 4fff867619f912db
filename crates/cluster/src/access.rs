//! TLS and passwords for etcd.

use std::io;
use std::path::{Path, PathBuf};

use etcd_client::{Channel, Client, ConnectOptions};
use flowpick_proto::Transport;

/// What a member needs to be let into etcd.
#[derive(Debug, Clone, Default)]
pub struct Access {
    /// For the endpoints that begin with `https://`.
    pub tls: Option<Transport>,
    pub login: Option<Login>,
}

/// The password is read for each connection, so that it can change, and is kept nowhere that could be printed.
#[derive(Debug, Clone)]
pub struct Login {
    pub user: String,
    pub password_file: PathBuf,
    pub read: fn(&Path) -> io::Result<String>,
}

impl Login {
    /// The file's first line that is not blank.
    pub fn password(&self) -> Result<String, String> {
        let unusable = |cause| format!("cannot read etcd's password from {}: {cause}", self.password_file.display());
        let text = (self.read)(&self.password_file).map_err(|error| unusable(error.to_string()))?;
        let line = text.lines().map(str::trim).find(|line| !line.is_empty());
        line.map(str::to_owned).ok_or_else(|| unusable("it is empty".to_owned()))
    }
}

impl Access {
    pub(crate) async fn reach(&self, endpoint: &str) -> Result<Channel, String> {
        let channel = match (endpoint.strip_prefix("https://"), &self.tls) {
            (Some(address), Some(tls)) => tls.channel(address).await,
            (Some(_), None) => Err("no certificate authority is given".to_owned()),
            (None, _) => Transport::default().channel(endpoint.trim_start_matches("http://")).await,
        };
        channel.map(Channel::Tonic)
    }

    pub(crate) async fn log_in(&self, channel: Channel) -> Result<Client, etcd_client::Error> {
        // A member of etcd that is cut off from the others would otherwise leave the watch silent.
        let options = ConnectOptions::new().with_require_leader(true);
        if let Some(login) = &self.login {
            let password = login.password().map_err(|cause| etcd_client::Error::IoError(io::Error::other(cause)))?;
            match Client::from_channel(channel.clone(), Some(options.clone().with_user(&login.user, password))).await {
                // So members can get their passwords first, and etcd can start to ask for them later.
                Err(error) if error.to_string().contains("authentication is not enabled") => {}
                client => return client,
            }
        }
        Client::from_channel(channel, Some(options)).await
    }
}

/// Adds what to do to etcd's reason, where that is about access.
pub(crate) fn advise(endpoint: &str, cause: &str) -> String {
    let says = |words: &[&str]| words.iter().any(|words| cause.contains(words));
    let advice = if says(&["user name is empty"]) {
        "it requires a login, so give --etcd-user and --etcd-password-file"
    } else if says(&["invalid user ID or password"]) {
        "check --etcd-user and --etcd-password-file"
    } else if says(&["permission denied"]) {
        "give this process's user the role that docs/security.md shows"
    } else if says(&["its certificate is from an unknown"]) {
        "give its authority as --etcd-ca"
    } else if says(&["this process's certificate", "asks for a certificate"]) {
        "give one that it trusts as --etcd-cert and --etcd-key"
    } else if says(&["does not speak TLS", "hung up during the TLS"]) {
        "if it has no TLS, write http://"
    } else if endpoint.starts_with("http://") && says(&["reset", "roken pipe", "closed", "frame"]) {
        "if it requires TLS, write https://"
    } else {
        return cause.to_owned();
    };
    format!("{cause}; {advice}")
}
