//! What this crate counts.

flowpick_counters::counters! {
    FAILED_HANDSHAKES = dropped("connection", "tls_handshake");
    SURPLUS_CONNECTIONS = dropped("connection", "too_many_connections");
    UNENTITLED_PEERS = dropped("connection", "wrong_certificate");
}
