//! What the HTTP server turns away, and how reloads end.

flowpick_counters::counters! {
    UNAUTHORIZED = dropped("http_request", "unauthorized");
    READ_ONLY = dropped("http_request", "read_only");
    FOREIGN_PAGE = dropped("http_request", "foreign_page");
    MALFORMED = dropped("http_request", "malformed");
    TOO_LARGE = dropped("http_request", "too_large");
    TOO_MANY = dropped("http_request", "too_many");
    TOO_SLOW = dropped("http_request", "too_slow");
    CROWDED_OUT = dropped("http_connection", "too_many");
    HTTPS_HANDSHAKE = dropped("http_connection", "tls_handshake");
    RELOADS_APPLIED = counter("config_reloads", "Times that the configuration was read again", outcome = "applied");
    RELOADS_REFUSED = counter("config_reloads", "Times that the configuration was read again", outcome = "refused");
    RELOAD_FAILED = gauge("config_reload_failed", "1 while the latest configuration is refused");
}
