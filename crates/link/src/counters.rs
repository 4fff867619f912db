//! What this crate counts for `/metrics`.

flowpick_counters::counters! {
    SHED_REPORTS = dropped("report", "no_parent");
    FORGOTTEN_REPORTS = dropped("report", "clock_jump");
    HELD_SIGHTINGS = dropped("sighting", "parent_behind");
    SILENT_PARENTS = dropped("connection", "parent_silent");
}
