//! What is said of a set of measurements.

#[derive(Debug, PartialEq)]
pub(crate) struct Spread {
    pub(crate) least: f64,
    pub(crate) median: f64,
    pub(crate) p95: f64,
    pub(crate) most: f64,
}

impl Spread {
    pub(crate) fn of(mut values: Vec<f64>) -> Option<Self> {
        values.sort_by(f64::total_cmp);
        let (least, most) = (*values.first()?, *values.last()?);
        Some(Self { least, median: percentile(&values, 50), p95: percentile(&values, 95), most })
    }
}

/// By nearest rank, so it is a value that was measured.
pub(crate) fn percentile(sorted: &[f64], percent: usize) -> f64 {
    sorted[(percent * sorted.len()).div_ceil(100) - 1]
}

#[cfg(test)]
mod tests {
    use super::Spread;

    #[test]
    fn the_95th_percentile_of_24_values_is_the_second_largest() {
        let spread = Spread::of((1..=24).rev().map(f64::from).collect());
        assert_eq!(spread, Some(Spread { least: 1.0, median: 12.0, p95: 23.0, most: 24.0 }));
    }
}
