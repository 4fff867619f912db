//! What alerts add to `/metrics`.

flowpick_counters::counters! {
    RAISED = counter("alert_events", "Events that this replica decided", event = "raised");
    CLEARED = counter("alert_events", "Events that this replica decided", event = "cleared");
    DELIVERED = counter("webhook_attempts", "Requests to webhooks", outcome = "delivered");
    FAILED = counter("webhook_attempts", "Requests to webhooks", outcome = "failed");
    WAITING = gauge("webhook_queue_length", "Events that wait for their webhook");
    OVER_LIMIT = dropped("event", "alert_limit");
    QUEUE_FULL = dropped("event", "webhook_queue_full");
    GIVEN_UP = dropped("event", "webhook_given_up");
}
