//! OpenFlow 1.3 on the wire, in both directions.
