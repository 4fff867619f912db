//! Keeps each monitor's outlook up to date, and says which counters must be read in every slot for that.

use std::cmp::Reverse;
use std::sync::Arc;

use flowpick_detect::{Detection, FlowView, KeyFields, Monitor, Outlook, Summary, Tally, View};
use flowpick_link::Watch;
use foldhash::{HashMap, HashSet};

use crate::Picture;
use crate::slide::Slid;
use crate::views::Span;

/// A span that is older than this many slots is not slid on, which would cost as much as summing it again.
const FURTHEST_SLIDE: u64 = 50;
/// When there is no time to sum every window, those with a webhook are summed this many times as often.
const PRECEDENCE: u64 = 10;

/// What is known of one window, for all the monitors that measure it.
#[derive(Debug)]
struct Post {
    measure: Monitor,
    span: Arc<Span>,
    /// The number of the sums that `span` is from.
    sums: u64,
    slides: Vec<Slid>,
    /// The picture's count of reports when `slides` were made.
    reports: u64,
}

/// The monitors that measure one window, by their places in the settings, and its post once it has been summed.
#[derive(Debug)]
struct Group {
    places: Vec<usize>,
    is_urgent: bool,
    post: Option<Post>,
}

/// Summing a window costs as much as the window is long, and sliding it on costs little. So [`Self::look`] only slides,
/// and the caller gives [`Self::refresh`] as much time as it can spare.
#[derive(Debug, Default)]
pub struct Lookout {
    /// The settings from which `groups` are.
    detection: Option<Arc<Detection>>,
    groups: Vec<Group>,
    /// By monitor's name, with the number of the sums that it is from.
    outlooks: HashMap<String, (u64, Arc<Outlook>)>,
}

impl Lookout {
    /// Sums the window that is most out of date, and says whether there was one.
    pub fn refresh(&mut self, picture: &Picture) -> bool {
        self.regroup(&picture.plan.detection);
        let need = |group: &Group| {
            let age = match &group.post {
                Some(post) if post.sums == picture.sums.number => return None,
                Some(post) => 1 + (picture.sums.end - post.span.end.0).0,
                None => u64::from(u32::MAX),
            };
            Some(if group.is_urgent { age * PRECEDENCE } else { age })
        };
        let needs = self.groups.iter_mut().filter_map(|group| Some((need(group)?, group)));
        let Some((_, group)) = needs.min_by_key(|(need, _)| Reverse(*need)) else { return false };
        let monitor = &picture.plan.detection.monitors[group.places[0]];
        let (measure, span) = (monitor.clone(), picture.span(monitor));
        group.post = Some(Post { measure, span, sums: picture.sums.number, slides: Vec::new(), reports: 0 });
        true
    }

    fn regroup(&mut self, detection: &Arc<Detection>) {
        if self.detection.replace(detection.clone()).is_some_and(|known| Arc::ptr_eq(&known, detection)) {
            return;
        }
        let mut posts: Vec<Post> = self.groups.drain(..).filter_map(|group| group.post).collect();
        for (place, monitor) in detection.monitors.iter().enumerate() {
            match self.groups.iter_mut().find(|group| detection.monitors[group.places[0]].measures_as(monitor)) {
                Some(group) => {
                    group.places.push(place);
                    group.is_urgent |= monitor.is_urgent();
                }
                None => {
                    let post = posts.extract_if(.., |post| post.measure.measures_as(monitor)).next();
                    self.groups.push(Group { places: vec![place], is_urgent: monitor.is_urgent(), post });
                }
            }
        }
    }

    /// The outlook of each monitor whose window has been summed. One that has not changed is the same as last time.
    pub fn look(&mut self, picture: &Picture) -> Vec<Arc<Outlook>> {
        let (monitors, step) = (&picture.plan.detection.monitors, picture.plan.detection.poll_slots());
        self.regroup(&picture.plan.detection);
        let mut earlier = std::mem::take(&mut self.outlooks);
        for Group { places, is_urgent, post } in &mut self.groups {
            let Some(post) = post else { continue };
            let moved = post.slide(picture, step, *is_urgent);
            for monitor in places.iter().map(|place| &monitors[*place]) {
                let valid = |(sums, old): &(u64, Arc<Outlook>)| !moved && *sums == post.sums && old.monitor == *monitor;
                let outlook = earlier.remove(&monitor.name).filter(valid);
                let outlook = outlook.unwrap_or_else(|| (post.sums, Arc::new(post.outlook(picture, monitor))));
                self.outlooks.insert(monitor.name.clone(), outlook);
            }
        }
        monitors.iter().filter_map(|monitor| Some(self.outlooks.get(&monitor.name)?.1.clone())).collect()
    }

    /// What agents must read in every slot, so that no count rule delays a webhook. It follows from the last look.
    pub fn watches(&self, picture: &Picture) -> Vec<Watch> {
        let watch = |(index, lane)| {
            let outlooks = self.outlooks.values().map(|(_, outlook)| outlook);
            let mut urgent = outlooks.filter(|outlook| outlook.monitor.is_urgent() && outlook.monitor.lane() == lane);
            let mut watch = Watch { lane: u8::try_from(index).ok()?, surge: u64::MAX, flows: Vec::new() };
            widen(&mut watch, picture, urgent.next()?);
            urgent.for_each(|outlook| widen(&mut watch, picture, outlook));
            watch.flows.sort_unstable();
            watch.flows.dedup();
            if watch.flows.len() > Watch::MOST_FLOWS {
                (watch.surge, watch.flows) = (0, Vec::new());
            }
            Some(watch)
        };
        picture.plan.detection.lanes().into_iter().enumerate().filter_map(watch).collect()
    }
}

/// Adds the rules of the flows that are near the threshold. Any other must gain the rest of it before it is large, and
/// one of the switches then sees at least an even share of that.
fn widen(watch: &mut Watch, picture: &Picture, Outlook { monitor, view, .. }: &Outlook) {
    let near = Outlook::NEAR * view.threshold as f64;
    let surge = (view.threshold as f64 - near) / picture.switches.max(1) as f64;
    // A round number, since a share's volume changes all the time, and each change makes a new plan.
    watch.surge = watch.surge.min(1 << (surge as u64).max(1).ilog2());
    let nearing: HashSet<&KeyFields> =
        view.flows.iter().take_while(|flow| flow.estimate as f64 >= near).map(|flow| &flow.key).collect();
    if !nearing.is_empty() {
        let ruled = picture.ruled_for(monitor).into_iter();
        watch
            .flows
            .extend(ruled.filter(|(flow, _)| nearing.contains(&monitor.key.fields(flow))).flat_map(|(_, rules)| rules));
    }
}

impl Post {
    /// Follows both the slowest child and the fastest, so that neither delays the other. Says whether anything changed.
    fn slide(&mut self, picture: &Picture, step: u64, every_slot: bool) -> bool {
        let mut ends = picture.reported.map(|end| if every_slot { end } else { end.floor(step) }).to_vec();
        ends.dedup();
        ends.retain(|end| self.span.end < *end && *end <= self.span.end + FURTHEST_SLIDE);
        let same_ends = self.slides.iter().map(|slid| slid.end).eq(ends.iter().copied());
        if same_ends && (ends.is_empty() || self.reports == picture.reports) {
            return false;
        }
        let slide = |end| Slid::of(&picture.ledger, &self.measure, &self.span, end, step);
        (self.slides, self.reports) = (ends.into_iter().map(slide).collect(), picture.reports);
        true
    }

    fn outlook(&self, picture: &Picture, monitor: &Monitor) -> Outlook {
        let (settled, mut flows, mut unlisted) = list(picture, monitor, &self.span.summary);
        let mut view = self.span.frame(settled);
        for slid in &self.slides {
            let (newer, gainers, cut) = list(picture, monitor, &slid.summary);
            (view.start, view.end) = (slid.start.start().as_secs_f64(), slid.end.start().as_secs_f64());
            // The newer total lacks what has not been read or reported yet, which must not make a share look larger.
            (view.total, view.threshold) = (view.total.max(newer.total), view.threshold.max(newer.threshold));
            flows.extend(gainers);
            unlisted = unlisted.max(cut);
        }
        if !self.slides.is_empty() {
            flows.sort_by_key(|(flow, _)| Reverse(flow.estimate));
            let mut seen = HashSet::default();
            flows.retain(|(flow, _)| seen.insert(flow.key.clone()));
            flows.iter_mut().for_each(|(flow, _)| flow.large = flow.estimate >= view.threshold);
            unlisted = unlisted.max(shorten(&mut flows, Outlook::MOST_FLOWS));
        }
        let tallies;
        (view.flows, tallies) = flows.into_iter().unzip();
        let unlisted = unlisted.max(self.span.cut.round() as u64);
        let Span { lag, quiet, .. } = *self.span;
        Outlook { monitor: monitor.clone(), view, tallies, lag, quiet, full: self.is_full(picture), unlisted }
    }

    fn is_full(&self, Picture { ledger, .. }: &Picture) -> bool {
        let start = self.measure.window.slots().map_or(self.span.end - 1, |slots| self.span.end - slots);
        ledger.first.is_some_and(|first| first.max(ledger.start_of(&self.measure)) <= start)
    }
}

/// A view without its flows, the flows that an outlook lists, and the largest estimate among the rest.
fn list(picture: &Picture, monitor: &Monitor, summary: &Summary) -> (View, Vec<(FlowView, Tally)>, u64) {
    let near = Outlook::NEAR * monitor.threshold.volume(summary.totals.volume);
    let nearing = summary.flows.values().filter(|kept| kept.tally.volume() >= near).count();
    let listed = nearing.clamp(Outlook::FEWEST_FLOWS, Outlook::MOST_FLOWS);
    let mut tallies = Vec::new();
    let mut view = picture.rank_with(monitor, summary, listed + 1, |key| tallies.push(summary.get(key).tally));
    let mut flows = view.flows.drain(..).zip(tallies).collect();
    let unlisted = shorten(&mut flows, listed);
    (view, flows, unlisted)
}

/// Returns the largest estimate that is cut off.
fn shorten(flows: &mut Vec<(FlowView, Tally)>, length: usize) -> u64 {
    let cut = flows.get(length).map_or(0, |(flow, _)| flow.estimate);
    flows.truncate(length);
    cut
}
