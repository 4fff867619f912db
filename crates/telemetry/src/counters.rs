//! What this crate counts for `/metrics`.

flowpick_counters::counters! {
    EXPORTED_SPANS = counter("exported_spans", "Spans that the collector took");
    FAILED_SPANS = dropped("span", "export_failed");
    SURPLUS_SPANS = dropped("span", "queue_full");
}
