//! For whom a certificate speaks: the URIs `flowpick://switch/NAME` and `flowpick://group/NAME` among its names.

use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use tokio_rustls::rustls::pki_types::CertificateDer;
use x509_parser::prelude::{FromDer, GeneralName, X509Certificate};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'*').remove(b':');
const MOST_SHOWN: usize = 4;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Name {
    /// A `*` in the name stands for any text. Without a datapath id, the switch may have any.
    Switch {
        name: String,
        datapath_id: Option<u64>,
    },
    Group(String),
}

impl Name {
    pub fn uri(&self) -> String {
        match self {
            Self::Switch { name, datapath_id } => {
                let pin = datapath_id.map(|id| format!("?datapath-id={id:016x}")).unwrap_or_default();
                format!("flowpick://switch/{}{pin}", utf8_percent_encode(name, ESCAPED))
            }
            Self::Group(name) => format!("flowpick://group/{}", utf8_percent_encode(name, ESCAPED)),
        }
    }

    /// A URI with a condition that this release does not know grants nothing.
    fn from_uri(uri: &str) -> Option<Self> {
        let (kind, rest) = uri.strip_prefix("flowpick://")?.split_once('/')?;
        let (name, query) = rest.split_once('?').map_or((rest, None), |(name, query)| (name, Some(query)));
        let name = percent_decode_str(name).decode_utf8().ok()?.into_owned();
        match (kind, query) {
            ("group", None) => Some(Self::Group(name)),
            ("switch", None) => Some(Self::Switch { name, datapath_id: None }),
            ("switch", Some(query)) => {
                Some(Self::Switch { name, datapath_id: Some(Self::datapath_id(query.strip_prefix("datapath-id=")?)?) })
            }
            _ => None,
        }
    }

    /// Reads a datapath id as switches print it: in hexadecimal, with or without `0x` and colons.
    pub fn datapath_id(text: &str) -> Option<u64> {
        u64::from_str_radix(&text.trim_start_matches("0x").replace(':', ""), 16).ok()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Switch { name, datapath_id: None } => write!(f, "switch {name:?}"),
            Self::Switch { name, datapath_id: Some(id) } => write!(f, "switch {name:?} with datapath id {id:016x}"),
            Self::Group(name) => write!(f, "group {name:?}"),
        }
    }
}

/// All switches and groups for which one certificate speaks.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Names(pub Vec<Name>);

impl Names {
    /// Those of the first certificate in `chain`.
    pub fn of(chain: &[CertificateDer<'_>]) -> Self {
        let Some(Ok((_, certificate))) = chain.first().map(|first| X509Certificate::from_der(first)) else {
            return Self::default();
        };
        let alternatives = certificate.subject_alternative_name().ok().flatten();
        let names = alternatives.iter().flat_map(|extension| &extension.value.general_names);
        Self(
            names
                .filter_map(|name| if let GeneralName::URI(uri) = name { Name::from_uri(uri) } else { None })
                .collect(),
        )
    }

    /// Whether the holder may be `claim`. A claim without a datapath id is judged by its name alone.
    pub fn allow(&self, claim: &Name) -> bool {
        self.0.iter().any(|own| match (own, claim) {
            (Name::Switch { name: pattern, datapath_id: pinned }, Name::Switch { name, datapath_id }) => {
                matches(pattern, name) && pinned.zip(*datapath_id).is_none_or(|(pinned, id)| pinned == id)
            }
            _ => own == claim,
        })
    }
}

impl fmt::Display for Names {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown: Vec<String> = self.0.iter().take(MOST_SHOWN).map(ToString::to_string).collect();
        match self.0.len() {
            0 => f.write_str("no switch or group"),
            1..=MOST_SHOWN => f.write_str(&shown.join(" and ")),
            all => write!(f, "{} and {} more", shown.join(", "), all - MOST_SHOWN),
        }
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    match pattern.split_once('*') {
        Some((start, end)) => name.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
        None => pattern == name,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(uri: &str) -> Names {
        Names(Name::from_uri(uri).into_iter().collect())
    }

    fn switch(name: &str, id: u64) -> Name {
        Name::Switch { name: name.to_owned(), datapath_id: Some(id) }
    }

    #[test]
    fn a_name_speaks_only_for_itself() {
        let group = |name: &str| Name::Group(name.to_owned());
        assert!(names("flowpick://switch/s1").allow(&switch("s1", 7)));
        assert!(names("flowpick://group/rack%201").allow(&group("rack 1")));
        for claim in [switch("s10", 7), switch("S1", 7), group("s1")] {
            assert!(!names("flowpick://switch/s1").allow(&claim), "{claim}");
        }
        assert!(!names("flowpick://group/root").allow(&switch("root", 7)));
        assert!(!names("flowpick://group/*").allow(&group("root")));
        assert!(!names("flowpick://switch/*").allow(&group("root")));
    }

    #[test]
    fn a_star_widens_a_name_and_a_datapath_id_narrows_it() {
        let nodes = names("flowpick://switch/node-*-br");
        assert!(nodes.allow(&switch("node-7-br", 1)));
        assert!(!nodes.allow(&switch("node-br", 1)) && !nodes.allow(&switch("spine-7-br", 1)));
        let pinned = names("flowpick://switch/s1?datapath-id=00:00:00:00:00:00:00:1a");
        assert!(pinned.allow(&switch("s1", 26)) && !pinned.allow(&switch("s1", 27)));
        assert!(!names("flowpick://switch/s1?datapath_id=1a").allow(&switch("s1", 26)));
    }

    #[test]
    fn any_name_survives_being_a_uri() {
        for name in [switch("tcp:[::1]:6653", 1), switch("a/b?c=d%20ü", u64::MAX), Name::Group("Rack 1".to_owned())] {
            assert_eq!(Name::from_uri(&name.uri()), Some(name));
        }
    }
}
