//! What this crate counts for `/metrics`.

flowpick_counters::counters! {
    PLANS = counter("plans", "Plans handed to children");
    REPORTS = counter("reports", "Reports taken from children");
    EARLY_REPORTS = dropped("report", "ahead_of_clock");
    LATE_REPORTS = dropped("report", "slot_sealed");
    REPEATED_REPORTS = dropped("report", "repeated");
    REWOUND_REPORTS = dropped("report", "clock_rewound");
    THINNED_FLOWS = dropped("flow", "thinned");
    THINNED_SIGHTINGS = dropped("sighting", "thinned");
    STRAY_SIGHTINGS = dropped("sighting", "unknown_lane");
    SURPLUS_ENTRIES = dropped("name", "too_many_entries");
    SURPLUS_GAPS = dropped("name", "too_many_gaps");
    REFUSED_CHILDREN = dropped("connection", "child_refused");
    SILENT_CHILDREN = dropped("connection", "child_silent");
    UNTRACED_PLANS = dropped("trace", "over_limit");
}
