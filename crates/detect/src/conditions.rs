//! The paper's conditions for a threshold to be detectable at a sample rate.

use crate::{Algorithm, Detection, Monitor, SampleRate};

/// Says why `monitor`'s threshold cannot be met at a fixed rate, given a window that held `total`.
///
/// With probability p and a volume N, a flow of share T shows a sampled share within 3·√(T(1−p)/(Np)) of T. The paper
/// asks that this margin leave the flow above zero, and above the suspect share t.
pub fn paper_warning(detection: &Detection, monitor: &Monitor, total: f64) -> Option<String> {
    let (SampleRate::OneIn(given), SampleRate::OneIn(rate)) = (detection.rate, detection.rate_in(monitor.unit)) else {
        return None;
    };
    let threshold = monitor.threshold.volume(total);
    if total <= 0.0 || threshold > total || detection.algorithm == Algorithm::Exact {
        return None;
    }
    let suspect = if detection.algorithm == Algorithm::Paper { detection.suspect_share * total } else { 0.0 };
    let name = &monitor.name;
    if suspect >= threshold {
        return Some(format!(
            "monitor {name:?}: the suspect share is not below the threshold, so a flow gets its rule only once it is \
             large; lower --suspect-share"
        ));
    }
    let thinnest = 1.0 + (threshold - suspect).powi(2) / (9.0 * threshold);
    (rate > 1 && rate as f64 >= thinnest).then(|| {
        format!(
            "monitor {name:?} may miss large flows: at --rate {given}, a flow at the threshold of {threshold:.0} {} \
             gives only {:.1} samples; use --rate {:.0} or less, a longer window, or a higher threshold",
            monitor.unit,
            threshold / rate as f64,
            ((thinnest.ceil() - 1.0).max(1.0) * given as f64 / rate as f64).floor().max(1.0),
        )
    })
}
