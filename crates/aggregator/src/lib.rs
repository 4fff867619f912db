//! Merges its children's reports and hands the plan down.
