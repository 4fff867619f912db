//! Why a switch refused a message.

use std::fmt;

/// Shown by its name in the specification, such as `OFPFMFC_TABLE_FULL`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ErrorCode {
    pub kind: u16,
    pub code: u16,
}

impl ErrorCode {
    pub const INCOMPATIBLE: Self = Self { kind: 0, code: 0 };
    pub const BAD_VERSION: Self = Self { kind: 1, code: 0 };
    pub const BAD_MESSAGE_TYPE: Self = Self { kind: 1, code: 1 };
    pub const BAD_MULTIPART: Self = Self { kind: 1, code: 2 };
    pub const BAD_EXPERIMENTER: Self = Self { kind: 1, code: 3 };
    pub const BAD_LENGTH: Self = Self { kind: 1, code: 6 };
    pub const BUFFER_UNKNOWN: Self = Self { kind: 1, code: 8 };
    pub const BAD_REQUEST_TABLE: Self = Self { kind: 1, code: 9 };
    pub const BAD_PORT: Self = Self { kind: 1, code: 11 };
    pub const BAD_PACKET: Self = Self { kind: 1, code: 12 };
    pub const BAD_ACTION_TYPE: Self = Self { kind: 2, code: 0 };
    pub const BAD_ACTION_EXPERIMENTER: Self = Self { kind: 2, code: 2 };
    pub const BAD_OUT_PORT: Self = Self { kind: 2, code: 4 };
    pub const BAD_ARGUMENT: Self = Self { kind: 2, code: 5 };
    pub const TOO_MANY_ACTIONS: Self = Self { kind: 2, code: 7 };
    pub const BAD_OUT_GROUP: Self = Self { kind: 2, code: 9 };
    pub const MATCH_INCONSISTENT: Self = Self { kind: 2, code: 10 };
    pub const BAD_SET_TYPE: Self = Self { kind: 2, code: 13 };
    pub const BAD_SET_ARGUMENT: Self = Self { kind: 2, code: 15 };
    pub const UNKNOWN_INSTRUCTION: Self = Self { kind: 3, code: 0 };
    pub const UNSUPPORTED_INSTRUCTION: Self = Self { kind: 3, code: 1 };
    pub const BAD_GOTO_TABLE: Self = Self { kind: 3, code: 2 };
    pub const BAD_FIELD: Self = Self { kind: 4, code: 6 };
    pub const BAD_MASK: Self = Self { kind: 4, code: 8 };
    pub const BAD_PREREQUISITE: Self = Self { kind: 4, code: 9 };
    pub const TABLE_FULL: Self = Self { kind: 5, code: 1 };
    pub const BAD_TABLE: Self = Self { kind: 5, code: 2 };
    pub const OVERLAP: Self = Self { kind: 5, code: 3 };
    pub const BAD_FLAGS: Self = Self { kind: 5, code: 7 };
    pub const GROUP_EXISTS: Self = Self { kind: 6, code: 0 };
    pub const INVALID_GROUP: Self = Self { kind: 6, code: 1 };
    pub const WEIGHT_UNSUPPORTED: Self = Self { kind: 6, code: 2 };
    pub const OUT_OF_GROUPS: Self = Self { kind: 6, code: 3 };
    pub const OUT_OF_BUCKETS: Self = Self { kind: 6, code: 4 };
    pub const CHAINING_UNSUPPORTED: Self = Self { kind: 6, code: 5 };
    pub const GROUP_LOOP: Self = Self { kind: 6, code: 7 };
    pub const UNKNOWN_GROUP: Self = Self { kind: 6, code: 8 };
    pub const CHAINED_GROUP: Self = Self { kind: 6, code: 9 };
    pub const BAD_GROUP_TYPE: Self = Self { kind: 6, code: 10 };
}

/// For each kind of error, the prefix of its names, and the names in the order of their codes.
const NAMES: [(&str, &str); 14] = [
    ("OFPHFC", "INCOMPATIBLE EPERM"),
    (
        "OFPBRC",
        "BAD_VERSION BAD_TYPE BAD_MULTIPART BAD_EXPERIMENTER BAD_EXP_TYPE EPERM BAD_LEN BUFFER_EMPTY \
         BUFFER_UNKNOWN BAD_TABLE_ID IS_SLAVE BAD_PORT BAD_PACKET MULTIPART_BUFFER_OVERFLOW",
    ),
    (
        "OFPBAC",
        "BAD_TYPE BAD_LEN BAD_EXPERIMENTER BAD_EXP_TYPE BAD_OUT_PORT BAD_ARGUMENT EPERM TOO_MANY BAD_QUEUE \
         BAD_OUT_GROUP MATCH_INCONSISTENT UNSUPPORTED_ORDER BAD_TAG BAD_SET_TYPE BAD_SET_LEN BAD_SET_ARGUMENT",
    ),
    (
        "OFPBIC",
        "UNKNOWN_INST UNSUP_INST BAD_TABLE_ID UNSUP_METADATA UNSUP_METADATA_MASK BAD_EXPERIMENTER \
         BAD_EXP_TYPE BAD_LEN EPERM",
    ),
    (
        "OFPBMC",
        "BAD_TYPE BAD_LEN BAD_TAG BAD_DL_ADDR_MASK BAD_NW_ADDR_MASK BAD_WILDCARDS BAD_FIELD BAD_VALUE \
         BAD_MASK BAD_PREREQ DUP_FIELD EPERM",
    ),
    ("OFPFMFC", "UNKNOWN TABLE_FULL BAD_TABLE_ID OVERLAP EPERM BAD_TIMEOUT BAD_COMMAND BAD_FLAGS"),
    (
        "OFPGMFC",
        "GROUP_EXISTS INVALID_GROUP WEIGHT_UNSUPPORTED OUT_OF_GROUPS OUT_OF_BUCKETS CHAINING_UNSUPPORTED \
         WATCH_UNSUPPORTED LOOP UNKNOWN_GROUP CHAINED_GROUP BAD_TYPE BAD_COMMAND BAD_BUCKET BAD_WATCH EPERM",
    ),
    ("OFPPMFC", "BAD_PORT BAD_HW_ADDR BAD_CONFIG BAD_ADVERTISE EPERM"),
    ("OFPTMFC", "BAD_TABLE BAD_CONFIG EPERM"),
    ("OFPQOFC", "BAD_PORT BAD_QUEUE EPERM"),
    ("OFPSCFC", "BAD_FLAGS BAD_LEN EPERM"),
    ("OFPRRFC", "STALE UNSUP BAD_ROLE"),
    (
        "OFPMMFC",
        "UNKNOWN METER_EXISTS INVALID_METER UNKNOWN_METER BAD_COMMAND BAD_FLAGS BAD_RATE BAD_BURST BAD_BAND \
         BAD_BAND_VALUE OUT_OF_METERS OUT_OF_BANDS",
    ),
    ("OFPTFFC", "BAD_TABLE BAD_METADATA BAD_TYPE BAD_LEN BAD_ARGUMENT EPERM"),
];

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, code } = *self;
        match NAMES.get(usize::from(kind)).map(|(prefix, names)| (prefix, names.split(' ').nth(code.into()))) {
            Some((prefix, Some(name))) => write!(f, "{prefix}_{name}"),
            Some((prefix, None)) => write!(f, "{prefix} code {code}"),
            None if kind == u16::MAX => write!(f, "experimenter error {code}"),
            None => write!(f, "error type {kind} code {code}"),
        }
    }
}
