//! What `/metrics` says of the history.

flowpick_counters::counters! {
    SIZE = gauge("history_size_bytes", "Size of the history on disk");
    HEALTHY = gauge("history_healthy", "1 while the history is being written");
    ERRORS = counter("history_errors", "Failed attempts to write the history");
    SET_ASIDE = counter("history_files_set_aside", "History files that were found damaged");
    EVENTS_DROPPED = dropped("history_row", "event_backlog_full");
    STEPS_DROPPED = dropped("history_row", "step_backlog_full");
    SURPLUS_FLOWS = dropped("flow", "history_step_full");
}
