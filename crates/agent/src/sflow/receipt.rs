//! What became of the samples in a batch of datagrams.

use crate::counters;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Receipt {
    pub(crate) samples: u64,
    pub(crate) lost: u64,
    /// The lost samples for which no other stands in.
    pub(crate) unseen: u64,
    pub(crate) malformed: u64,
    /// The packets that all samples stand for, and those samples that were not handed on, by reason.
    pub(super) packets: f64,
    pub(super) early: u64,
    pub(super) unreadable: u64,
    pub(super) late: u64,
    pub(super) elsewhere: u64,
    pub(super) not_ip: u64,
}

impl Receipt {
    pub(super) fn count(&self) {
        counters::LOST_SAMPLES.add(self.lost);
        counters::EARLY_SAMPLES.add(self.early);
        counters::MALFORMED_SAMPLES.add(self.unreadable);
        counters::LATE_SAMPLES.add(self.late);
        counters::SFLOW_ELSEWHERE.add(self.elsewhere);
        counters::SFLOW_NOT_IP.add(self.not_ip);
        counters::SFLOW_TAKEN
            .add(self.samples - self.early - self.unreadable - self.late - self.elsewhere - self.not_ip);
    }
}
