//! Keeps one switch true to the plan, and reports what it saw.
