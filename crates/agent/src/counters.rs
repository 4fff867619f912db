//! What this crate counts for `/metrics`.

use flowpick_counters::Latencies;

flowpick_counters::counters! {
    KERNEL_DROPS = dropped("datagram", "socket_buffer_full");
    MALFORMED_DATAGRAMS = dropped("datagram", "ipfix_malformed");
    FOREIGN_IPFIX = dropped("datagram", "ipfix_wrong_sender");
    MALFORMED_SFLOW = dropped("datagram", "sflow_malformed");
    FOREIGN_SFLOW = dropped("datagram", "sflow_wrong_sender");
    SECOND_AGENT = dropped("datagram", "sflow_second_agent");
    REPEATED_SFLOW = dropped("datagram", "sflow_repeated");
    FORGOTTEN_SOURCES = dropped("sflow_source", "too_many");
    SFLOW_TAKEN = counter("sflow_samples", "sFlow's flow samples, by what became of them", outcome = "taken");
    SFLOW_ELSEWHERE = counter("sflow_samples", "sFlow's flow samples, by what became of them", outcome = "elsewhere");
    SFLOW_NOT_IP = counter("sflow_samples", "sFlow's flow samples, by what became of them", outcome = "not_ip");
    LATE_SAMPLES = dropped("sample", "late");
    THINNED_FLOWS = dropped("flow", "sflow_thinned");
    THINNED_SIGHTINGS = dropped("sighting", "sflow_thinned");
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
