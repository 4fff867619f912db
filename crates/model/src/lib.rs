//! A strict model of an OpenFlow 1.3 switch.
