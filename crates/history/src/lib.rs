//! Events and large flows over time, in SQLite.
