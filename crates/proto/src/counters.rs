//! What this crate counts.

flowpick_counters::counters! {
    FAILED_HANDSHAKES = dropped("connection", "tls_handshake");
    SURPLUS_CONNECTIONS = dropped("connection", "too_many_connections");
    UNENTITLED_PEERS = dropped("connection", "wrong_certificate");
    FAILED_ACCEPTS = dropped("connection", "accept_failed");
    EARLY_CHILDREN = dropped("connection", "starting");
    SURPLUS_CHILDREN = dropped("connection", "too_many_children");
    SLOW_PEERS = dropped("connection", "queue_full");
    INVALID_MESSAGES = dropped("message", "invalid");
    UNKNOWN_MESSAGES = dropped("message", "unknown_kind");
    SUPERSEDED_MESSAGES = dropped("message", "superseded");
}
