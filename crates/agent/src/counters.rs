//! What this crate counts for `/metrics`.

use flowpick_counters::Latencies;

flowpick_counters::counters! {
    KERNEL_DROPS = dropped("datagram", "socket_buffer_full");
    MALFORMED_DATAGRAMS = dropped("datagram", "ipfix_malformed");
    FOREIGN_IPFIX = dropped("datagram", "ipfix_wrong_sender");
    EVICTED_TEMPLATES = dropped("template", "too_many");
    LOST_SAMPLES = dropped("sample", "lost");
    MALFORMED_SAMPLES = dropped("sample", "malformed");
    EARLY_SAMPLES = dropped("sample", "not_programmed");
    UNKEYED_SAMPLES = dropped("sample", "too_many_flows");
    MALFORMED_MESSAGES = dropped("message", "openflow_malformed");
    SKIPPED_REPORTS = dropped("report", "clock_leap");
    RULES_WITHOUT_ROOM = dropped("rule", "table_full");
    REFUSED_RULES = dropped("rule", "refused");
    LOST_SWITCHES = dropped("connection", "switch_lost");
    FAILED_HANDSHAKES = dropped("connection", "switch_tls_handshake");
}

/// From the arrival of a plan to the switch's confirmation of a count rule that is new in it.
pub static PLAN_LATENCY: Latencies = Latencies::new();
